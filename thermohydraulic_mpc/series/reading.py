"""One reader for time series, whoever made the file."""

import os
import re
import warnings
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.averaging import means_over
from thermohydraulic_mpc.series.columns import Column, choose, unit_of, value_columns
from thermohydraulic_mpc.series.defects import Record, mended, usual_steps
from thermohydraulic_mpc.series.grids import read_grid
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.prices import currency_of_column
from thermohydraulic_mpc.series.publishers import Conventions, recognise
from thermohydraulic_mpc.series.stated_units import normalised
from thermohydraulic_mpc.series.tables import Table
from thermohydraulic_mpc.series.timeline import TYPICAL_YEAR, Timeline, read_timeline
from thermohydraulic_mpc.series.times import SECOND, Times
from thermohydraulic_mpc.series.units import (
    AMOUNTS,
    PRICE,
    currency_of,
    is_amount,
    is_price,
    kind_of,
    to_si,
)
from thermohydraulic_mpc.series.zones import time_zone, to_utc, zone_in

MISSING_NUMBERS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
MOST_STEPS = 1_000_000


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


def read_series(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    part: str | None = None,
    start: Any = None,
    end: Any = None,
    step: float | None = None,
) -> pd.Series:
    """A price, a temperature or a power from a file, in SI units and by time in UTC.

    `attrs["unit"]` of the result is "K", "W", or for a price its currency for each joule, such as
    "EUR/J". A price also has `attrs["currency"]`, its ISO code, and is never converted.
    Short gaps are filled, with a warning.

    Args:
        column: any part of its name that no other has. Not needed if only one column fits.
        unit, timezone, day_first, decimal: for what the file does not tell. The last is "." or ",".
        part: a sheet of a workbook, or a file in a zip file.
        start, end: the period in use, with a zone or else in UTC. Defects outside it do not
            matter. A typical year is laid over it, and elapsed times count from its start.
        step: seconds. If given, the result is the mean of each step from `start` to `end`.
    """
    source = Source(Path(path), column, unit, timezone, day_first, decimal, part)
    start, end = _instant(start, "start"), _instant(end, "end")
    if start is not None and end is not None and end <= start:
        raise InputError("end is not after start. Correct one.")
    if step is None:
        with within(path):
            return mended(read_record(source, None, "", start, end), start, end)
    if (
        start is None
        or end is None
        or not 1 <= (end - start).total_seconds() / (step or np.inf) <= MOST_STEPS
    ):
        raise InputError(f"step needs a start and an end, with 1 to {MOST_STEPS:,} steps between.")
    return read_steps(source, pd.date_range(start, end, freq=pd.Timedelta(seconds=step)))


def read_steps(
    source: Source, edges: pd.DatetimeIndex, target: str | None = None, purpose: str = ""
) -> pd.Series:
    """The mean in each step, in the SI unit `target`. `purpose` names the input that it is for.

    The target `PRICE` takes any currency, and one like "GBP/J" no other.
    """
    with within(source.path):
        record = read_record(source, target, purpose, edges[0], edges[-1])
        rows = mended(record, edges[0], edges[-1])
    means = pd.Series(means_over(rows, edges), edges[:-1].rename("time"), name=rows.name)
    means.attrs = rows.attrs
    return means


def _instant(given: Any, name: str) -> pd.Timestamp | None:
    if given is None:
        return None
    try:
        found = pd.to_datetime(given, format="ISO8601", utc=True)
    except (TypeError, ValueError):
        found = pd.NaT
    if pd.isna(found):
        raise InputError(f"{name} is {given!r}. Write it like 2021-02-08T00:00:00Z.")
    return found


def read_record(
    source: Source,
    target: str | None,
    purpose: str,
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
) -> Record:
    if source.decimal not in (None, ".", ","):
        raise InputError(f"decimal is {source.decimal!r}. Give '.' or ','.")
    if source.unit is not None:
        given_unit = normalised(source.unit)
        target = target or kind_of(given_unit) or PRICE
        to_si(1.0, given_unit, AMOUNTS.get(target, target) if is_amount(given_unit) else target)
    given_zone = None if source.timezone is None else time_zone(source.timezone)
    table, conventions = recognise(read_grid(source.path, source.part))
    day_first = conventions.day_first if source.day_first is None else source.day_first
    timeline = read_timeline(table, day_first)
    columns = value_columns(table, timeline.columns + conventions.ignored, timeline.wall)
    sought = f"{currency_of(given_unit)}/J" if source.unit and target == PRICE else target
    column = choose(columns, source.column, sought, purpose, conventions.usual)
    unit = unit_of(column, source.unit)
    target = target or kind_of(unit)
    if target is None:
        raise InputError(f"'{column.name}' is in {unit}. Choose a price, a temperature or a power.")
    if column.rows is not None:
        table.rows = table.rows[column.rows]
        timeline.wall, timeline.offsets = timeline.wall[column.rows], timeline.offsets[column.rows]
    if is_price(target):
        to_si(1.0, unit, PRICE)
        target = f"{currency_of_column(table, column, unit, target)}/J"
    values, unreadable = _values(table, column, source.decimal, target, conventions)
    zone = _stated_zone(table, timeline, conventions, np.isfinite(values), given_zone)
    rows = np.arange(len(values))
    if timeline.kind == "typical":
        rows = _lay_over_years(timeline, start, end)
    times = to_utc(timeline.wall, timeline.offsets, zone, given_zone)
    if timeline.kind == "elapsed":
        times = _from_start(times, start)
    lines, values = table.rows.index.to_numpy()[rows], values[rows]
    record = Record(column.name, target, times, values, lines, timeline.offsets, purpose)
    _note_defects(record, table, timeline, column, rows, unreadable[rows])
    steps = usual_steps(times)
    if timeline.marks_ends:
        record.times = times - np.nan_to_num(steps).astype(np.int64) * SECOND
    if target in AMOUNTS and is_amount(unit):
        record.values = _as_power(record, steps, unit)
    else:
        record.values = to_si(values, unit, PRICE if is_price(target) else target)
    record.written_unit = unit
    return record


def _stated_zone(
    table: Table,
    timeline: Timeline,
    conventions: Conventions,
    has_value: NDArray[np.bool_],
    given: tzinfo | None,
) -> tzinfo | None:
    headers = [table.names[column] for column in timeline.columns]
    if not np.isnan(timeline.offsets).any() or (
        conventions.zone and "utc" not in headers[0].lower()
    ):
        return conventions.zone
    texts = [headers[0], " ".join(headers), table.notes.get("timezone", "")]
    if given is None:
        # A zone after a time of day, as in "Exported at 12:00 UTC", is not that of the rows.
        texts += [
            line
            for line in table.title.splitlines()
            if not re.search(r"(?<![-+\d])\d\d?:\d\d", line)
        ]
    return next(
        filter(None, (zone_in(text, timeline.wall, has_value, given) for text in texts)), None
    )


def _values(
    table: Table, column: Column, decimal: str | None, target: str, conventions: Conventions
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    cells = table.rows[column.position]
    marks = [re.sub(r"[^.,]", "", cell) for cell in table.sample(column.position)]
    usual = None
    if table.separator == "," and "," not in "".join(marks):
        usual = "."
    elif target in ("K", "EUR/J", "GBP/J", "CHF/J", "USD/J") and 2 * sum(map(bool, marks)) > len(
        marks
    ):
        # No temperature, and no price in these currencies, runs into thousands in most rows.
        usual = "any"
    with within(f"column '{column.name}'"):
        values, unreadable = numbers(cells, decimal, table.all_samples(), usual)
    values[np.isin(values, [*MISSING_NUMBERS, conventions.missing or np.nan])] = np.nan
    return values, unreadable


def _lay_over_years(
    timeline: Timeline, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> NDArray[np.intp]:
    """Repeat the year, in place, and give each new row's old one. 29 February repeats the 28th."""
    if start is None:
        warnings.warn(
            f"This typical year is shown as {TYPICAL_YEAR}. Give start to move it.", stacklevel=2
        )
        return np.arange(len(timeline.wall))
    last = (end or start + pd.Timedelta(days=365)).year
    days = pd.date_range(f"{start.year - 1}-12-31", f"{last + 1}-01-01")
    own = pd.DatetimeIndex(timeline.wall)
    by_day = pd.Series(np.arange(len(own))).groupby((100 * own.month + own.day).to_numpy()).indices
    picked = [
        by_day.get(228 if key == 229 else key, np.zeros(0, np.intp))
        for key in 100 * days.month + days.day
    ]
    rows = np.concatenate(picked)
    midnights = np.repeat(days.to_numpy().astype("M8[s]"), list(map(len, picked)))
    timeline.wall = midnights + (timeline.wall - timeline.wall.astype("M8[D]"))[rows]
    timeline.offsets = timeline.offsets[rows]
    return rows


def _from_start(times: Times, start: pd.Timestamp | None) -> Times:
    if start is None:
        warnings.warn(
            "These elapsed times are shown from 1970. Give start to move them.", stacklevel=2
        )
        return times
    return times + int(start.timestamp()) * SECOND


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


def _as_power(record: Record, steps: NDArray[np.float64], unit: str) -> NDArray[np.float64]:
    known = record.values[np.argsort(record.times, kind="stable")]
    rises = np.diff(known[np.isfinite(known)])
    if len(rises) > 20 and np.all(rises >= 0) and np.mean(rises > 0) > 0.5:
        raise InputError(
            f"'{record.name}' only rises, like a meter's reading. Give the energy of each interval."
        )
    return np.asarray(to_si(record.values, unit, AMOUNTS[record.unit]) / steps)
