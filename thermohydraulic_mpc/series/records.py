"""A file's column as a record: its rows in SI units and in UTC, with their defects noted."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.amounts import as_rates, is_running_total
from thermohydraulic_mpc.series.columns import Column, choose, unit_of, value_columns
from thermohydraulic_mpc.series.conventions import Conventions, TimeMarks
from thermohydraulic_mpc.series.defects import Record
from thermohydraulic_mpc.series.grids import read_grid
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.placing import from_start, placed, stated_marks, stated_zone
from thermohydraulic_mpc.series.prices import currency_of_column
from thermohydraulic_mpc.series.publishers import recognise
from thermohydraulic_mpc.series.stated_units import normalised
from thermohydraulic_mpc.series.tables import Table
from thermohydraulic_mpc.series.timeline import Timeline, read_timeline
from thermohydraulic_mpc.series.times import SECOND
from thermohydraulic_mpc.series.typical_years import laid_over_years
from thermohydraulic_mpc.series.units import (
    AMOUNTS,
    PRICE,
    currency_of,
    is_amount,
    is_price,
    kind_of,
    to_si,
)
from thermohydraulic_mpc.series.zones import time_zone

MISSING_NUMBERS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
#: No temperature, and no price in these currencies, runs into thousands in most rows.
BELOW_THOUSANDS = ("K", "EUR/J", "GBP/J", "CHF/J", "USD/J")


@dataclass(frozen=True)
class Source:
    """A file, and what it may not tell. The fields are those of `read_series`."""

    path: Path
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    part: str | None = None
    meter: bool | None = None
    time_marks: str | None = None


@dataclass(frozen=True)
class SeriesFile:
    """What all columns of a file share."""

    table: Table
    conventions: Conventions
    timeline: Timeline
    columns: list[Column]


class SeriesFiles:
    """Reads each file once, however many of its columns are wanted."""

    def __init__(self) -> None:
        self._read: dict[tuple[Path, str | None, bool | None], SeriesFile] = {}

    def opened(self, source: Source) -> SeriesFile:
        key = source.path, source.part, source.day_first
        if key not in self._read:
            table, conventions = recognise(read_grid(source.path, source.part))
            timeline = read_timeline(table, conventions, source.day_first)
            others = timeline.columns + conventions.ignored
            columns = value_columns(table, others, timeline.wall, conventions.label)
            self._read[key] = SeriesFile(table, conventions, timeline, columns)
        return self._read[key]


def read_record(
    source: Source,
    target: str | None,
    purpose: str,
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
    files: SeriesFiles | None = None,
) -> Record:
    target = _checked_options(source, target)
    given_zone = None if source.timezone is None else time_zone(source.timezone)
    file = (files or SeriesFiles()).opened(source)
    table, conventions, timeline = file.table, file.conventions, file.timeline
    column = _column(source, file, target, purpose)
    if column.rows is not None:
        table, timeline = replace(table, rows=table.rows[column.rows]), timeline.only(column.rows)
    unit = unit_of(column, source.unit)
    target = _si_unit(table, column, unit, target)
    values, unreadable = _values(table, column, source.decimal, target)

    zone = stated_zone(table, timeline, conventions, column.name, np.isfinite(values), given_zone)
    marks = cast(TimeMarks | None, source.time_marks)
    marks = marks or stated_marks(table, timeline, conventions, column.position)
    if source.meter and not is_amount(unit):
        raise InputError(f"'{column.name}' is in {unit}, which no meter adds up. Leave meter out.")
    is_total = source.meter
    if is_total is None:
        is_known = column.position in conventions.time_marks or conventions.durations is not None
        is_total = (
            is_amount(unit) and not is_known and is_running_total(column.name, timeline, values)
        )
    if is_total:
        marks = "instant"
    rows = np.arange(len(values))
    if timeline.kind == "typical":
        rows, wall = laid_over_years(timeline.wall, start, end)
        timeline = timeline.only(rows)
        timeline.wall = wall
    times, steps = placed(timeline, marks, zone, given_zone)
    times = times + conventions.delays.get(column.position, 0) * SECOND
    if timeline.kind == "elapsed":
        times = from_start(times, start)
    if conventions.durations is not None:
        steps = numbers(table.rows[conventions.durations], ".")[0][rows]

    lines = table.rows.index.to_numpy()[rows]
    record = Record(column.name, target, times, steps, values[rows], lines, timeline.offsets)
    record.purpose, record.written_unit = purpose, unit
    _note_defects(record, table, timeline, column, rows, unreadable[rows])
    if is_amount(unit):
        return as_rates(record, is_total)
    record.values = to_si(record.values, unit, PRICE if is_price(target) else target)
    if marks == "instant":
        record.is_interpolated = True
        record.reaches_back = timeline.lead + conventions.delays.get(column.position, 0)
    return record


def _checked_options(source: Source, target: str | None) -> str | None:
    """The SI unit that is sought, which the user's unit may tell."""
    if source.decimal not in (None, ".", ","):
        raise InputError(f"decimal is {source.decimal!r}. Give '.' or ','.")
    if source.time_marks not in (None, *get_args(TimeMarks)):
        raise InputError(f"time_marks is {source.time_marks!r}. Give 'start', 'end' or 'instant'.")
    if source.meter not in (None, True, False):
        raise InputError(f"meter is {source.meter!r}. Give true or false.")
    if source.unit is not None:
        unit = normalised(source.unit)
        target = target or kind_of(unit) or PRICE
        _check_kind(unit, target)
    return target


def _check_kind(unit: str, target: str) -> None:
    to_si(1.0, unit, AMOUNTS.get(target, target) if is_amount(unit) else target)


def _column(source: Source, file: SeriesFile, target: str | None, purpose: str) -> Column:
    if source.unit and target == PRICE:
        target = f"{currency_of(normalised(source.unit))}/J"
    return choose(file.columns, source.column, target, purpose, file.conventions.usual)


def _si_unit(table: Table, column: Column, unit: str, target: str | None) -> str:
    target = target or kind_of(unit)
    if target is None:
        raise InputError(
            f"'{column.name}' is in {unit}. Choose a price, a temperature, a power or an "
            "irradiance."
        )
    _check_kind(unit, PRICE if is_price(target) else target)
    return f"{currency_of_column(table, column, unit, target)}/J" if is_price(target) else target


def _values(
    table: Table, column: Column, decimal: str | None, target: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    cells = table.rows[column.position]
    marks = [re.sub(r"[^.,]", "", cell) for cell in table.sample(column.position)]
    usual = None
    if table.separator == "," and "," not in "".join(marks):
        usual = "."
    elif target in BELOW_THOUSANDS and 2 * sum(map(bool, marks)) > len(marks):
        usual = "any"
    with within(f"column '{column.name}'"):
        values, unreadable = numbers(cells, decimal, table.all_samples(), usual)
    values[np.isin(values, MISSING_NUMBERS)] = np.nan
    # Nothing that is read here comes near this, and its conversion could overflow.
    too_large = np.abs(values) > 1e30
    return np.where(too_large, np.nan, values), unreadable | too_large


def _note_defects(
    record: Record,
    table: Table,
    timeline: Timeline,
    column: Column,
    rows: NDArray[np.intp],
    unreadable: NDArray[np.bool_],
) -> None:
    """A row without a time is a defect at the time of the row before it. Notes below are none."""
    cells, clock = (
        table.rows[column.position].to_numpy()[rows],
        table.rows[timeline.columns[0]].to_numpy()[rows],
    )
    dated = np.flatnonzero(~np.isnat(record.times))
    if len(dated) <= len(rows) / 2:
        row = np.flatnonzero(np.isnat(record.times))[0]
        raise InputError(
            f"line {record.lines[row]}: '{clock[row]}' is not a time. Write it like "
            "2021-02-08T00:00:00Z."
        )
    for row in np.flatnonzero(unreadable & ~np.isnat(record.times)):
        record.defects.append(
            (
                record.times[row],
                f"line {record.lines[row]}: '{cells[row]}' is not a number. Correct it.",
            )
        )
    for row in np.flatnonzero(np.isnat(record.times) & np.isfinite(record.values)):
        if row > dated[-1] and not clock[row][:1].isdigit():
            continue
        problem = "is not a time. Correct it."
        if not np.isnat(timeline.wall[row]):
            problem = (
                "is in the hour that the time zone skips. If the file keeps one offset all year, "
                "give that as timezone, like 'UTC+1'."
            )
        near = record.times[dated[max(int(np.searchsorted(dated, row)) - 1, 0)]]
        record.defects.append((near, f"line {record.lines[row]}: '{clock[row]}' {problem}"))
        if not np.isnat(timeline.wall[row]) and len(record.defects) < 3:
            # The zone is then wrong for half of the year, and not just for this row.
            warnings.warn(record.defects[-1][1], stacklevel=2)
