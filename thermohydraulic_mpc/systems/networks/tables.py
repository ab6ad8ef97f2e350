"""The node and pipe tables of a network, as rows in SI units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.grids import Grid, as_text, read_grid
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.tables import Table, named_table
from thermohydraulic_mpc.systems.networks.columns import (
    Field,
    Fields,
    in_si,
    match_headers,
    report_unused,
    split_header,
)

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame
Row: TypeAlias = dict[str, Any]


class GridReader:
    """Reads each file, or each sheet of one, only once."""

    def __init__(self) -> None:
        self._grids: dict[tuple[Path, str | None], Grid] = {}

    def __call__(self, path: str | PathLike[str], sheet: object, sheet_key: str) -> Grid:
        key = Path(path), None if sheet is None else as_text(sheet)
        if key not in self._grids:
            self._grids[key] = read_grid(*key, part_key=sheet_key)
        return self._grids[key]


@dataclass(frozen=True)
class TableReader:
    """What the tables of one network share. `sheets` are by table, such as "pipes"."""

    read_grid: GridReader
    sheets: Mapping[str, str]
    decimal: str | None

    def rows(
        self,
        source: TableSource,
        what: str,
        fields: Fields,
        required: set[str],
        renamed: Mapping[str, str] | None,
    ) -> list[Row]:
        """The table's rows in SI units, without their empty cells. `place` says where each is."""
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        place, table = self._table(source, what, fields, renamed or {})
        return _rows(place, table, what, fields, required, renamed or {}, self.decimal)

    def _table(
        self, source: TableSource, what: str, fields: Fields, renamed: Mapping[str, str]
    ) -> tuple[str, Table]:
        if isinstance(source, pd.DataFrame):
            return f"the {what} table", _as_table(source)
        if not isinstance(source, str | PathLike):
            raise InputError(f"{what}s is a {type(source).__name__}. Give a DataFrame or a file.")
        known = {name for own, field in fields.items() for name in (own, *field.synonyms)}
        known.update(split_header(str(header))[0] for header in renamed.values())
        sheet = self.sheets.get(f"{what}s")
        place = str(source) if sheet is None else f"{source}, sheet {sheet}"
        with within(place):
            grid = self.read_grid(source, sheet, f"sheets.{what}s")
            return place, named_table(grid, lambda cell: split_header(cell)[0] in known)


def _rows(
    place: str,
    table: Table,
    what: str,
    fields: Fields,
    required: set[str],
    renamed: Mapping[str, str],
    decimal: str | None,
) -> list[Row]:
    headers = match_headers(table.names, fields, renamed, place)
    used = {position for position, _ in headers.values()}
    unused = [name for position, name in enumerate(table.names) if name and position not in used]
    lacking = {name: field for name, field in fields.items() if name not in headers}
    report_unused(unused, lacking, required, place, what)
    table.rows = (
        table.rows[[not _is_remark(cells, len(headers)) for cells in table.rows.to_numpy()]]
        if len(table.rows)
        else table.rows
    )
    rows: list[Row] = [{"place": f"{place}, row {line}"} for line in table.rows.index]
    for field, (position, unit) in headers.items():
        cells = table.rows[position]
        if fields[field].unit is None:
            for row, cell in zip(rows, cells, strict=True):
                row.update({field: cell} if cell else {})
            continue
        with within(f"{place}, column '{table.names[position]}'"):
            usual = "." if table.separator == "," and "," not in "".join(cells) else None
            values, unreadable = numbers(cells, decimal, table.all_samples(), usual)
            values = in_si(values, unit, fields[field])
        for row, cell, number, is_wrong in zip(
            rows, cells, values.tolist(), unreadable, strict=True
        ):
            if is_wrong:
                raise InputError(f"{row['place']}: {field} is '{cell}'. Write a number.")
            _check_size(number, field, fields[field], row["place"])
            row.update({} if math.isnan(number) else {field: number})
    for row in rows:
        for field in sorted(required - row.keys()):
            raise InputError(f"{row['place']}: '{field}' is empty. Fill it in.")
    if not rows:
        raise InputError(f"{place} has no rows. Add some.")
    return rows


def _check_size(number: float, name: str, field: Field, place: str) -> None:
    if number > field.largest:
        raise InputError(
            f"{place}: {name} is {number:g} {field.unit}, which is not plausible. Put the unit "
            f"into the header, as in '{name} [m{field.unit}]'."
        )


def _as_table(source: pd.DataFrame) -> Table:
    if source.index.name is not None and source.index.name not in source.columns:
        source = source.reset_index()
    cells = [
        ["" if pd.isna(cell) else as_text(cell) for cell in row] for row in source.to_numpy(object)
    ]
    rows = pd.DataFrame(cells, range(1, len(cells) + 1), range(source.shape[1]), dtype=object)
    return Table(list(map(str, source.columns)), rows, ",")


def _is_remark(cells: Sequence[str], fields: int) -> bool:
    """An empty row, a comment, or a sentence below the table."""
    filled = [cell for cell in cells if cell]
    if not filled or filled[0].startswith("#") and not filled[0][1:].isalnum():
        return True
    return len(filled) == 1 < fields and ": " in filled[0]
