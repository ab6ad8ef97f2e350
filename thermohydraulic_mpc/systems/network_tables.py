"""The node and pipe tables of a network, under the headers and units that people give them."""

import re
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.series.tables import read_table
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
    source: TableSource, what: str, fields: Fields, required: set[str], renamed: Mapping[str, str]
) -> list[Row]:
    """The table's rows in SI units, without their empty cells. `place` says where each is."""
    if isinstance(source, pd.DataFrame):
        place, table = f"the {what} table", source
        if table.index.name is not None and table.index.name not in table.columns:
            table = table.reset_index()
    else:
        place, table = str(source), read_table(Path(source))
    headers = _match_headers([str(header) for header in table.columns], fields, renamed, place)
    for field in sorted(required - headers.keys()):
        raise InputError(
            f"{place} has no column for '{field}', only {some_of(map(str, table.columns), 12)}. "
            f"Rename one, or name it in {what}_columns."
        )
    rows: list[Row] = [{"place": f"{place}, row {number + 1}"} for number in range(len(table))]
    for field, (position, unit) in headers.items():
        cells = table.iloc[:, position].tolist()
        filled = [(row, cell) for row, cell in zip(rows, cells, strict=True) if _is_filled(cell)]
        target = fields[field][0]
        factor = _factor(unit, target, f"{place}, column '{table.columns[position]}'")
        for row, cell in filled:
            row[field] = name_of(cell) if target is None else _number(cell, factor, field, row)
    rows = [row for row in rows if len(row) > 1]
    for row in rows:
        for field in sorted(required - row.keys()):
            raise InputError(f"{row['place']}: '{field}' is empty. Fill it in.")
    if not rows:
        raise InputError(f"{place} has no rows. Add some.")
    return rows


def name_of(cell: Any) -> str:
    """Pandas turns a column of whole numbers with a gap into floats, which are the same names."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _is_filled(cell: Any) -> bool:
    return not pd.isna(cell) and bool(str(cell).strip())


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


def _factor(unit: str | None, target: str | None, place: str) -> float:
    if not unit or not target:
        return 1.0
    try:
        return float(to_si(1.0, unit, target))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _number(cell: Any, factor: float, field: str, row: Row) -> float:
    try:
        number = float(cell) * factor
    except (TypeError, ValueError):
        raise InputError(f"{row['place']}: {field} is '{cell}'. Write a number.") from None
    if number > LARGEST.get(field, number):
        raise InputError(
            f"{row['place']}: {field} is {number:g} m, which is not plausible. Put the unit into "
            f"the header, as in '{field} [mm]'."
        )
    return number
