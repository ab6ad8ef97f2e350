"""Finding a data sheet's values, each with its two temperatures, however they are laid out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.series.data_sheets.labels import (
    FIELDS,
    QUANTITIES,
    SIDES,
    Temperature,
    field_of,
    names_inlet,
    temperatures_in,
    unit_of,
)
from thermohydraulic_mpc.series.grids import Grid
from thermohydraulic_mpc.series.numbers import is_missing, is_number, numbers
from thermohydraulic_mpc.series.tables import Table, named_table, plain
from thermohydraulic_mpc.series.units import converts, number_and_unit

MOST_CELLS = 100_000


class NoLayout(InputError):
    """Nothing in the cells looks like a data sheet."""


@dataclass(frozen=True)
class Entry:
    """One number of one of the `QUANTITIES`. Entries with the same `point` belong together."""

    place: str
    point: object
    source: Temperature
    outlet: Temperature
    quantity: str
    number: float
    unit: str | None


@dataclass
class Layouts:
    """Reads a grid as a list of points or as crossed tables, also with rows and columns swapped.

    Attributes:
        columns: by field, the header that the user has named for it.
        inlet_header: that of the water's temperature, if it says that this is the inlet's.
    """

    cooling: bool
    columns: Mapping[str, str]
    decimal: str | None
    inlet_header: str | None = field(default=None, init=False)

    def entries(self, grid: Grid) -> list[Entry]:
        if grid.cells.size > MOST_CELLS:
            raise NoLayout(f"it has more than {MOST_CELLS:,} cells. Keep only the machine's table.")
        swapped = grid.cells.T.set_axis(range(len(grid.cells)), axis=1)
        swapped.index += 1
        turns = (grid, "row"), (Grid(swapped, grid.separator), "column")
        for read in (self._listed, self._crossed):
            for turned, line in turns:
                if found := read(turned, line):
                    return found
        raise NoLayout(self._what_is_missing(grid))

    def _field(self, header: str) -> str | None:
        if is_number(header):
            return None
        for name, wanted in self.columns.items():
            if plain(header) == plain(wanted) or _without_unit(header) == _without_unit(wanted):
                return name
        found = field_of(header, self.cooling)
        return None if found in self.columns else found

    def _unit(self, name: str, header: str) -> str | None:
        return unit_of(header) or unit_of(self.columns.get(name, ""))

    def _what_is_missing(self, grid: Grid) -> str:
        rows = grid.cells.iloc[:50].to_numpy().tolist()
        headers = max(rows, key=lambda row: sum(bool(self._field(cell)) for cell in row))
        known = set(map(self._field, headers))
        for name in self.columns.keys() - known:
            wanted = self.columns[name]
            return f"it has no column '{wanted}'. {suggestion(wanted, filter(None, headers))}"
        lacking = [name for name in (*SIDES, "heat") if name not in known]
        if not lacking:
            return "it has no rows of numbers. Add some."
        return (
            f"no column was found for {' or '.join(lacking)} among {some_of(map(repr, headers))}. "
            f"Use the headers {', '.join(FIELDS[:-1])} or cop, or name yours in columns. A grid "
            "needs a title like 'heat [kW]'."
        )

    def _listed(self, grid: Grid, line: str) -> list[Entry]:
        """A row for each point, which has two temperatures or a label like A7/W35."""
        top = grid.cells.to_numpy().tolist()
        is_labelled = any(_is_point(cell) for row in top for cell in row)
        if not any(self._may_head_a_list(row, is_labelled) for row in top):
            return []
        table = named_table(grid, lambda cell: bool(self._field(cell)))
        table.rows = table.rows.loc[[not _is_remark(row) for row in table.rows.to_numpy().tolist()]]
        at = self._positions(table)
        conditions = self._conditions(table, at, line)
        found = []
        for name in at.keys() & QUANTITIES if conditions else ():
            values, unit = self._column(table, at[name], line), table.names[at[name]]
            for row, sides, number in zip(table.rows.index, conditions, values, strict=True):
                if np.isnan(number):
                    continue
                if np.isnan([side.number for side in sides]).any():
                    raise InputError(f"{line} {row}: a temperature is missing. Fill it in.")
                found.append(
                    Entry(f"{line} {row}", row, *sides, name, number, self._unit(name, unit))
                )
        return found

    def _may_head_a_list(self, row: list[str], is_labelled: bool) -> bool:
        known = {self._field(cell) for cell in row if not _is_point(cell)}
        return "heat" in known and (is_labelled or known >= set(SIDES))

    def _positions(self, table: Table) -> dict[str, int]:
        at: dict[str, int] = {}
        fields = list(map(self._field, table.names))
        for name in FIELDS:
            found = [i for i, known in enumerate(fields) if known == name]
            if name in SIDES and len(found) > 1:
                found = [i for i in found if unit_of(table.names[i])] or found
                # A source counts as it arrives, and the water as it leaves.
                wanted = name == "source_temperature"
                found = [i for i in found if names_inlet(table.names[i]) == wanted] or found
            if len(found) > 1:
                raise InputError(
                    f"{some_of(repr(table.names[i]) for i in found)} could each be {name}. Name "
                    "the right one in columns."
                )
            if found:
                at[name] = found[0]
            elif wanted_header := self.columns.get(name):
                remedy = suggestion(wanted_header, table.names)
                raise InputError(f"it has no column '{wanted_header}'. {remedy}")
        return at

    def _conditions(
        self, table: Table, at: Mapping[str, int], line: str
    ) -> list[tuple[Temperature, Temperature]]:
        if at.keys() >= set(SIDES):
            header = table.names[at["outlet_temperature"]]
            self.inlet_header = header if names_inlet(header) else None
            sources, outlets = (
                [
                    Temperature(number, self._unit(side, table.names[at[side]]))
                    for number in self._column(table, at[side], line)
                ]
                for side in SIDES
            )
            return list(zip(sources, outlets, strict=True))
        for column in table.rows:
            pairs = list(map(temperatures_in, table.rows[column]))
            if any(len(pair) == 2 for pair in pairs):
                unknown = Temperature(np.nan), Temperature(np.nan)
                return [(pair[0], pair[1]) if len(pair) == 2 else unknown for pair in pairs]
        return []

    def _column(self, table: Table, position: int, line: str) -> list[float]:
        cells, name = table.rows[position], table.names[position]
        if self._field(name) in SIDES:
            cells = cells.str.replace(r"^[ABWabw] ?(?=[-+−]?\d)", "", regex=True)
        places = [f"{line} {row}, '{name}'" for row in cells.index]
        with within(f"'{name}'"):
            values, unreadable = self._numbers(cells, list(table.all_samples()), table.separator)
        return _readable(values, unreadable, list(cells), places)

    def _numbers(self, cells: pd.Series, others: list[str], separator: str) -> tuple[Any, Any]:
        usual = "." if separator == "," and "," not in "".join(cells) else None
        return numbers(cells, self.decimal, others, usual)

    def _crossed(self, grid: Grid, line: str) -> list[Entry]:
        """One temperature down the first column, and the other in the headers or in titles."""
        found = list(self._crossings(grid))
        if not any(label.quantity == "heat" for _, _, label, _ in found):
            return []
        places = [f"{line} {row}" for row, *_ in found]
        split = [_number_and_unit(cell) for *_, cell in found]
        cells = [number for number, _ in split]
        values = _readable(*self._numbers(pd.Series(cells), [], grid.separator), cells, places)
        pairs = [(down, label.temperature) for _, down, label, _ in found if label.temperature]
        if not _source_comes_first(pairs, self.cooling):
            pairs = [(across, down) for down, across in pairs]
        return [
            Entry(place, None, *pair, label.quantity, number, unit or label.unit)
            for place, pair, (_, _, label, _), number, (_, unit) in zip(
                places, pairs, found, values, split, strict=True
            )
            if label.quantity and not np.isnan(number)
        ]

    def _crossings(self, grid: Grid) -> Iterator[tuple[int, Temperature, "_Label", str]]:
        """Each cell that has a quantity and two temperatures, with its row."""
        headers: list[list[str]] = []
        labels: list[_Label] = []
        title, corner_unit = _Label(), None
        for row, cells in zip(grid.cells.index, self._keyed_first(grid), strict=True):
            down = _row_temperature(cells)
            if down is None:
                if labels and re.match(r"\W*\d", cells[0]) and any(map(is_number, cells[1:])):
                    raise InputError(f"'{cells[0]}' is no temperature. Write the number alone.")
                if any(cells[1:]):
                    headers.append(cells)
                elif not cells[0].startswith("#"):
                    title = title.updated(self._label(cells[0], alone=False))
                continue
            if headers:
                labels = self._labels(headers)
                stated = (unit_of(cell) for above in headers for cell in above if cell)
                corner_unit = next((u for u in stated if u and converts(u, "K")), corner_unit)
                headers = []
            for own, cell in zip(labels, cells[1:], strict=False):
                label = title.updated(own)
                if own != _Label() and label.quantity and label.temperature:
                    across = label.temperature._replace(unit=label.temperature.unit or corner_unit)
                    down = down._replace(unit=down.unit or corner_unit)
                    yield row, down, replace(label, temperature=across), cell

    def _keyed_first(self, grid: Grid) -> list[list[str]]:
        """The rows, with the column of temperatures in front if headers like "COP W35" name it."""
        rows = grid.cells.to_numpy().tolist()
        for row in rows:
            keys = [i for i, cell in enumerate(row) if self._field(cell) in SIDES]
            if len(keys) == 1 and any(x.quantity and x.temperature for x in map(self._label, row)):
                return [[one[keys[0]], *one[: keys[0]], *one[keys[0] + 1 :]] for one in rows]
        return list(rows)

    def _label(self, text: str, alone: bool = True) -> "_Label":
        name, found = self._field(text), temperatures_in(text, alone)
        temperature = found[0] if len(found) == 1 else None
        unit = self._unit(name or "", text)
        if name in QUANTITIES:
            return _Label(name, unit, temperature)
        is_power = unit is not None and converts(unit, "W")
        return _Label(None, unit if is_power else None, temperature)

    def _labels(self, headers: list[list[str]]) -> list["_Label"]:
        """For each column but the first. A header above others spans the empty cells after it."""
        labels = [_Label()] * (len(headers[0]) - 1)
        for row in headers:
            spanning = replace(self._label(row[0]), temperature=None)
            corner = spanning
            names_quantities = row is headers[-1] and any(self._label(c).quantity for c in row[1:])
            for column, cell in enumerate(row[1:]):
                own = self._label(cell)
                if names_quantities and not own.quantity and not is_missing(cell):
                    # It names something else, such as a flow.
                    labels[column] = _Label()
                    continue
                if cell or row is headers[-1]:
                    spanning = corner.updated(own) if cell else _Label()
                labels[column] = labels[column].updated(spanning)
        return labels


@dataclass(frozen=True)
class _Label:
    """What a title or the headers above a column say."""

    quantity: str | None = None
    unit: str | None = None
    temperature: Temperature | None = None

    def updated(self, later: "_Label") -> "_Label":
        unit = later.unit if later.quantity else later.unit or self.unit
        return _Label(later.quantity or self.quantity, unit, later.temperature or self.temperature)


def _without_unit(header: str) -> str:
    return plain(re.sub(r"[\[(][^\[(]*[\])]\s*$", "", header))


def _is_point(cell: str) -> bool:
    return not is_number(cell) and len(temperatures_in(cell)) == 2


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not filled or filled[0].startswith("# ") or (len(filled) == 1 and not is_number(*filled))


def _row_temperature(cells: list[str]) -> Temperature | None:
    """That of a row of values, whose first cell holds nothing else."""
    is_bare = re.fullmatch(r"[ABWabw]? ?[-+−–]?[\d.,]+ ?(°|º|deg)? ?[CFK℃]?", cells[0])
    found = temperatures_in(cells[0]) if (is_bare or is_number(cells[0])) and any(cells[1:]) else []
    return found[0] if found else None


def _number_and_unit(cell: str) -> tuple[str, str | None]:
    found = number_and_unit(cell)
    if found and found[1] and converts(found[1], "W"):
        return cell.removesuffix(found[1]).strip(), found[1]
    return cell, None


def _readable(values: Any, wrong: Any, cells: list[str], places: list[str]) -> list[float]:
    for i in np.flatnonzero(wrong):
        raise InputError(f"{places[i]}: '{cells[i]}' is no number. Write one, or leave it empty.")
    return list(values.tolist())


def _source_comes_first(pairs: list[tuple[Temperature, Temperature]], cooling: bool) -> bool:
    """By their letters, or else as a heat pump's outlet is the warmer, and a chiller's source."""
    for first, second in pairs:
        if first.side != second.side:
            return first.side == SIDES[0] or second.side == SIDES[1]
    return (sum(second.number - first.number for first, second in pairs) > 0) != cooling
