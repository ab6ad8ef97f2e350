"""The columns of a network's tables, under the headers and units that people give them."""

import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any, TypeAlias

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.series.stated_units import normalised
from thermohydraulic_mpc.series.units import to_si


@dataclass(frozen=True)
class Field:
    """What a column can stand for.

    Attributes:
        unit: its SI unit, "" for a ratio, or None for text.
        synonyms: the other headers under which it is found.
        largest: anything larger was written in a thousandth of the unit without saying so.
        is_weight: only its ratio between rows counts, so that it may be in any unit.
    """

    unit: str | None
    synonyms: tuple[str, ...] = ()
    largest: float = float("inf")
    is_weight: bool = False


Fields: TypeAlias = dict[str, Field]
#: Arguments of Consumer, for which a node may have its own value.
SUBSTATION_FIELDS: Fields = {
    "return_temperature": Field("K"),
    "temperature_drop": Field("delta_K"),
    "supply_temperature_limit": Field("K"),
    "min_pressure_difference": Field("Pa"),
    "bypass_mass_flow": Field("kg/s"),
}
#: A valve holds one of these.
VALVE_FIELDS = ("temperature_drop", "return_temperature")
DEMAND_FIELDS: Fields = {
    "demand_factor": Field(""),
    "demand_share": Field("", is_weight=True),
    "heat_demand": Field("W", ("demand",)),
}
CONSUMER_FIELDS: Fields = {**DEMAND_FIELDS, **SUBSTATION_FIELDS}
SUBSTATION_TABLE_FIELDS: Fields = {
    "name": Field(None, ("substation", "substation_id", "sub_id", "consumer", "consumer_id", "id")),
    "node": Field(None, ("supply_node", "inlet_node", "node_id", "from", "from_node")),
    "return_node": Field(None, ("outlet_node", "to", "to_node")),
    **CONSUMER_FIELDS,
}
NODE_FIELDS: Fields = {
    "name": Field(None, ("node", "node_name", "node_id", "id", "junction")),
    "kind": Field(None, ("type", "role", "node_type")),
    "x": Field("m", ("x_position", "x_coordinate")),
    "y": Field("m", ("y_position", "y_coordinate")),
    "height": Field("m", ("elevation", "z", "z_position")),
    **CONSUMER_FIELDS,
}
PIPE_FIELDS: Fields = {
    "name": Field(None, ("pipe", "pipe_name", "pipe_id", "id")),
    "from": Field(None, ("from_node", "start", "start_node", "beginning_node", "source", "node_1")),
    "to": Field(None, ("to_node", "end", "end_node", "ending_node", "target", "node_2")),
    "length": Field("m", ("pipe_length",)),
    "inner_diameter": Field("m", ("diameter", "internal_diameter"), largest=3),
    "roughness": Field("m", largest=0.01),
    "minor_loss": Field(""),
    "loss_coefficient": Field("W/m/K", ("heat_loss_coefficient",)),
    "insulation_thickness": Field("m", largest=1),
    "insulation_conductivity": Field("W/m/K", largest=10),
    "wall_thickness": Field("m", largest=0.2),
    "wall_conductivity": Field("W/m/K"),
    "wall_heat_capacity": Field("J/m/K"),
    "nominal_mass_flow": Field("kg/s"),
    "casing_thickness": Field("m", largest=0.2),
    "casing_conductivity": Field("W/m/K"),
    "burial_depth": Field("m", largest=50),
    "soil_conductivity": Field("W/m/K", largest=20),
    "in_air": Field(None),
    "is_supply": Field(None),
}
# Words that add nothing to what a header means.
FILLERS = {"pipe", "node", "absolute", "thermal", "value", "meters", "metres", "watts"}
# Shorter words are units, or too alike to tell a slip from another word.
SHORTEST_WORD = 4
_BRACKETS = {"]": "[", ")": "("}
_SUFFIXED = re.compile(r"(.*)[_ ](mm|cm|m|km|w|kw|c|k|pa|kpa|bar)", re.IGNORECASE)


def split_header(header: str) -> tuple[str, str | None]:
    """Its name in lower case and with underscores, and its unit if it states one."""
    name, unit = header.strip(), None
    if (opening := _BRACKETS.get(name[-1:])) and opening in name:
        name, _, unit = name[:-1].partition(opening)
    elif match := _SUFFIXED.fullmatch(name):
        name, unit = match[1], match[2].lower()
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_"), unit


def without_unit(header: str) -> str:
    """A name as it is written, before any unit in brackets."""
    opening = _BRACKETS.get(header[-1:])
    return header.rpartition(opening)[0].strip() if opening and opening in header else header


def in_si(values: Any, unit: str | None, field: Field) -> Any:
    if field.is_weight or not unit or unit.strip() in ("", "-", "–", "1"):
        return values
    if field.unit:
        return to_si(values, _spelt(unit, field), field.unit)
    if unit.strip() != "%":
        raise InputError(f"this is a plain number, not one in '{unit}'. Leave the unit out.")
    return values / 100


def _spelt(unit: str, field: Field) -> str:
    """A header in one letter case, or in capitalised words, has lost the case of its unit."""
    if field.unit in ("K", "delta_K", "W"):
        return normalised(unit)
    if unit.isupper() or unit.islower() or unit.capitalize() == unit:
        capitals = r"(?<![a-z])[wj]|(?<=k)[wj]|k(?![a-z])|p(?=a$)|m(?=pa$)"
        unit = re.sub(capitals, lambda match: match[0].upper(), unit.lower())
    return unit


def match_headers(
    headers: list[str], fields: Fields, renamed: Mapping[str, str], place: str
) -> dict[str, tuple[int, str | None]]:
    """For each field that the table has, the position and the unit of its column."""
    for field in renamed.keys() - fields.keys():
        raise InputError(f"{place}: '{field}' is not a field. {suggestion(str(field), fields)}")
    split = [split_header(header) for header in headers]
    wanted = {field: split_header(str(header)) for field, header in renamed.items()}
    taken = {name for name, _ in wanted.values()}
    matched = {}
    for field, known in fields.items():
        name, unit = wanted.get(field, (field, None))
        names = {name} if field in wanted else {field, *known.synonyms} - taken
        found = [position for position, header in enumerate(split) if header[0] in names]
        found = [position for position in found if split[position][0] == name] or found
        if unit:
            found = [position for position in found if split[position][1] in (unit, None)]
        if len(found) > 1:
            raise InputError(
                f"{place}: {some_of(repr(headers[i]) for i in found)} could each be '{field}'. "
                "Remove or rename all but one."
            )
        if found:
            matched[field] = found[0], split[found[0]][1] or unit
        elif field in renamed:
            header = str(renamed[field])
            raise InputError(f"{place} has no column '{header}'. {suggestion(header, headers)}")
    return matched


def report_unused(
    unused: list[str], lacking: Fields, required: Collection[str], place: str, what: str
) -> None:
    """Refuse a table that lacks a required field, and warn of headers that nearly name one."""
    meant = {
        field: header
        for header in unused
        for field, known in lacking.items()
        if _nearly_names(header, field, known)
    }
    remedy = f"name it in {what}_columns"
    for field in sorted(lacking.keys() & required):
        advice = (
            f"Did you mean '{meant[field]}'? Rename it, or {remedy}."
            if field in meant
            else f"Add one, or {remedy}."
        )
        others = f" These are not known: {some_of(unused, 12)}." if unused else ""
        raise InputError(f"{place} has no column for '{field}'.{others} {advice}")
    for field, header in meant.items():
        warnings.warn(
            f"{place}: the column '{header}' is not used. Did you mean '{field}'? If so, rename "
            f"it, or {remedy}.",
            stacklevel=2,
        )
    if what == "pipe" and "u_value" in (split_header(header)[0] for header in unused):
        warnings.warn(
            f"{place}: the U-value is not used, as tables mean different things by it. Name it in "
            "pipe_columns as the loss_coefficient or the insulation_conductivity.",
            stacklevel=2,
        )


def _nearly_names(header: str, name: str, field: Field) -> bool:
    """Whether it has a name's words, though misspelt, cut short, run together or in any order."""
    words = split_header(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", header[:100]))[0].split("_")
    for known in (name, *field.synonyms):
        if len(known) < SHORTEST_WORD:
            continue
        if _likeness("".join(words), known.replace("_", "")) >= 0.9:
            return True
        parts = known.split("_")
        others = [word for word in words if not any(_resembles(word, part) for part in parts)]
        if field.unit is not None:
            others = [word for word in others if word not in FILLERS and len(word) >= SHORTEST_WORD]
        if not others and all(any(_resembles(word, part) for word in words) for part in parts):
            return True
    return False


def _resembles(word: str, known: str) -> bool:
    if min(len(word), len(known)) < SHORTEST_WORD - 1 or word[0] != known[0]:
        return word == known
    return known.startswith(word) or sorted(word) == sorted(known) or _likeness(word, known) >= 0.8


def _likeness(first: str, second: str) -> float:
    return SequenceMatcher(None, first, second).ratio()
