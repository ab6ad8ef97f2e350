"""The node and pipe tables of a network, under the headers and units that people give them."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.series.grids import as_text, read_grid
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.tables import Table, named_table
from thermohydraulic_mpc.series.units import to_si

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame
Row: TypeAlias = dict[str, Any]
# For each field its unit, or None for text, and the other headers under which it is found.
Fields: TypeAlias = dict[str, tuple[str | None, tuple[str, ...]]]
NODE_FIELDS: Fields = {
    "name": (None, ("node", "node_name", "node_id", "id", "junction")),
    "kind": (None, ("type", "role", "node_type")),
    "x": ("m", ("x_position", "x_coordinate")),
    "y": ("m", ("y_position", "y_coordinate")),
    "height": ("m", ("elevation", "z", "z_position")),
    "demand_factor": ("", ()),
    "heat_demand": ("W", ("demand",)),
}
PIPE_FIELDS: Fields = {
    "name": (None, ("pipe", "pipe_name", "pipe_id", "id")),
    "from": (None, ("from_node", "start", "start_node", "beginning_node", "source", "node_1")),
    "to": (None, ("to_node", "end", "end_node", "ending_node", "target", "node_2")),
    "length": ("m", ("pipe_length",)),
    "inner_diameter": ("m", ("diameter", "internal_diameter")),
    "roughness": ("m", ()),
    "minor_loss": ("", ()),
    "loss_coefficient": ("W/m/K", ("heat_loss_coefficient",)),
    "insulation_thickness": ("m", ()),
    "insulation_conductivity": ("W/m/K", ()),
    "wall_thickness": ("m", ()),
    "wall_conductivity": ("W/m/K", ()),
    "wall_heat_capacity": ("J/m/K", ()),
    "nominal_mass_flow": ("kg/s", ()),
}
# In metres. Anything larger was written in millimetres without saying so.
LARGEST = {
    "inner_diameter": 3.0,
    "roughness": 0.01,
    "insulation_thickness": 1,
    "wall_thickness": 0.2,
}
_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))\s*")
_SUFFIXED = re.compile(r"(.*)[_ ](mm|cm|m|km|w|kw)", re.IGNORECASE)


def read_rows(
    source: TableSource,
    what: str,
    fields: Fields,
    required: set[str],
    renamed: Mapping[str, str],
    decimal: str | None,
) -> list[Row]:
    """The table's rows in SI units, without their empty cells. `place` says where each is."""
    place, table = _table(source, what, fields, renamed)
    headers = _match_headers(table.names, fields, renamed, place)
    for field in sorted(required - headers.keys()):
        raise InputError(
            f"{place} has no column for '{field}', only {some_of(table.names, 12)}. "
            f"Rename one, or name it in {what}_columns."
        )
    table.rows = (
        table.rows[[not _is_remark(cells, len(headers)) for cells in table.rows.to_numpy()]]
        if len(table.rows)
        else table.rows
    )
    rows: list[Row] = [{"place": f"{place}, row {line}"} for line in table.rows.index]
    for field, (position, unit) in headers.items():
        cells, target = table.rows[position], fields[field][0]
        if target is None:
            for row, cell in zip(rows, cells, strict=True):
                row.update({field: cell} if cell else {})
            continue
        with within(f"{place}, column '{table.names[position]}'"):
            usual = "." if table.separator == "," and "," not in "".join(cells) else None
            values, unreadable = numbers(cells, decimal, table.all_samples(), usual)
            values = values * (to_si(1.0, _spelt(unit), target) if unit and target else 1.0)
        for row, cell, number, is_wrong in zip(
            rows, cells, values.tolist(), unreadable, strict=True
        ):
            if is_wrong:
                raise InputError(f"{row['place']}: {field} is '{cell}'. Write a number.")
            if number > LARGEST.get(field, number):
                raise InputError(
                    f"{row['place']}: {field} is {number:g} m, which is not plausible. Put the "
                    f"unit into the header, as in '{field} [mm]'."
                )
            row.update({} if math.isnan(number) else {field: number})
    for row in rows:
        for field in sorted(required - row.keys()):
            raise InputError(f"{row['place']}: '{field}' is empty. Fill it in.")
    if not rows:
        raise InputError(f"{place} has no rows. Add some.")
    return rows


def _table(
    source: TableSource, what: str, fields: Fields, renamed: Mapping[str, str]
) -> tuple[str, Table]:
    if isinstance(source, pd.DataFrame):
        if source.index.name is not None and source.index.name not in source.columns:
            source = source.reset_index()
        cells = [
            ["" if pd.isna(cell) else as_text(cell) for cell in row]
            for row in source.to_numpy(object)
        ]
        rows = pd.DataFrame(cells, range(1, len(cells) + 1), range(source.shape[1]), dtype=object)
        return f"the {what} table", Table(list(map(str, source.columns)), rows, ",")
    known = {name for field, (_, others) in fields.items() for name in (field, *others)}
    known.update(_split(header)[0] for header in renamed.values())
    with within(source):
        return str(source), named_table(
            read_grid(Path(source)), lambda cell: _split(cell)[0] in known
        )


def _is_remark(cells: Sequence[str], fields: int) -> bool:
    """An empty row, a comment, or a sentence below the table."""
    filled = [cell for cell in cells if cell]
    if not filled or filled[0].startswith("#") and not filled[0][1:].isalnum():
        return True
    return len(filled) == 1 < fields and ": " in filled[0]


def _spelt(unit: str) -> str:
    """A header in one letter case has lost the case of its unit."""
    if unit.isupper() or unit.islower():
        unit = re.sub(r"(?<![a-z])[wj]|(?<=k)[wj]|k(?![a-z])", lambda m: m[0].upper(), unit.lower())
    return unit


def _split(header: str) -> tuple[str, str | None]:
    name, unit = header.strip(), None
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1], match[2] or match[3]
    elif match := _SUFFIXED.fullmatch(name):
        name, unit = match[1], match[2].lower().replace("w", "W")
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_"), unit


def _match_headers(
    headers: list[str], fields: Fields, renamed: Mapping[str, str], place: str
) -> dict[str, tuple[int, str | None]]:
    for field in renamed.keys() - fields.keys():
        raise InputError(f"{place}: '{field}' is not a field. {suggestion(field, fields)}")
    split = [_split(header) for header in headers]
    taken = {_split(header)[0] for header in renamed.values()}
    matched = {}
    for field, (_, others) in fields.items():
        names = {_split(renamed[field])[0]} if field in renamed else {field, *others} - taken
        found = [position for position, (name, _) in enumerate(split) if name in names]
        found = [position for position in found if split[position][0] == field] or found
        if len(found) > 1:
            raise InputError(
                f"{place}: {some_of(repr(headers[i]) for i in found)} could each be '{field}'. "
                "Remove or rename all but one."
            )
        if found:
            matched[field] = found[0], split[found[0]][1]
        elif field in renamed:
            raise InputError(
                f"{place} has no column '{renamed[field]}'. {suggestion(renamed[field], headers)}"
            )
    if "loss_coefficient" in fields and "u_value" in {name for name, _ in split} - taken:
        warnings.warn(
            f"{place}: the U-value is not used, as tables mean different things by it. Name it in "
            "pipe_columns as the loss_coefficient or the insulation_conductivity.",
            stacklevel=2,
        )
    return matched
