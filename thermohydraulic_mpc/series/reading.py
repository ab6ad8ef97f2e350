"""One reader for time series, whoever made the file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.averaging import means_over
from thermohydraulic_mpc.series.defects import mended
from thermohydraulic_mpc.series.records import SeriesFiles, Source, read_record

MOST_STEPS = 1_000_000


def read_series(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    part: str | None = None,
    meter: bool | None = None,
    time_marks: str | None = None,
    start: Any = None,
    end: Any = None,
    step: float | None = None,
) -> pd.Series:
    """Read a time series of a price, a temperature, a power or an irradiance from a file.

    The file's layout, its unit and its time zone are recognised as far as it tells them, and the
    arguments supply the rest. An energy is turned into its power. Short gaps are filled, with a
    warning.

    Args:
        path: A CSV, XLSX, JSON, EPW or Parquet file, or ENTSO-E's XML. It may be zipped.
        column: Any part of the column's name that no other has. It is not needed if only one column
            fits.
        unit: The unit of the values, such as `"EUR/MWh"` or `"degC"`, if the file states none.
        timezone: The zone of the times, such as `"Europe/Berlin"` or `"UTC+1"`, if the file states
            none.
        day_first: Whether the day comes before the month, for dates that leave it open.
        decimal: The decimal mark, `"."` or `","`, for numbers that leave it open.
        part: A sheet of a workbook, a file in a zip file, or a key above a table in JSON.
        meter: Whether an energy is a meter's running total, and not that of each interval.
        time_marks: What a row's time is to its value: the `"start"` or the `"end"` of its interval,
            or the `"instant"` of a reading.
        start: The start of the period in use, with a zone or else in UTC. Defects outside the
            period do not matter. A typical year is laid over it, and elapsed times count from its
            start.
        end: The end of that period.
        step: The length of a step in s. If it is given, the result is the mean of each step from
            `start` to `end`.

    Returns:
        The values in SI units, indexed by time in UTC. Their `attrs["unit"]` is `"K"`, `"W"`,
        `"W/m^2"`, `"kg/J"` for a CO2 intensity, or a currency for each joule, such as `"EUR/J"`. A
        price is never converted, and has its ISO code in `attrs["currency"]`. A row holds until the
        next, unless `attrs["interpolated"]` says that the rows are readings at an instant.

    Raises:
        InputError: If the file cannot be read without a guess, or has a defect in the period. The
            message names the argument that would settle it.
    """
    source = Source(Path(path), column, unit, timezone, day_first, decimal, part, meter, time_marks)
    start, end = _period(start, end)
    if step is None:
        with within(path):
            rows = mended(read_record(source, None, "", start, end), start, end)
        return rows if end is None else rows[rows.index < end]
    return read_steps(source, step_edges(start, end, step))


def step_edges(start: Any, end: Any, step: float) -> pd.DatetimeIndex:
    start, end = _period(start, end)
    if (
        start is None
        or end is None
        or not 1 <= (end - start).total_seconds() / (step or np.inf) <= MOST_STEPS
    ):
        raise InputError(f"step needs a start and an end, with 1 to {MOST_STEPS:,} steps between.")
    return pd.date_range(start, end, freq=pd.Timedelta(seconds=step))


def read_steps(
    source: Source,
    edges: pd.DatetimeIndex,
    target: str | None = None,
    purpose: str = "",
    files: SeriesFiles | None = None,
) -> pd.Series:
    """The mean in each step, in the SI unit `target`. `purpose` names the input that it is for.

    The target `PRICE` takes any currency, and one like "GBP/J" no other.
    """
    with within(source.path):
        record = read_record(source, target, purpose, edges[0], edges[-1], files)
        rows = mended(record, edges[0], edges[-1])
    means = pd.Series(means_over(rows, edges), edges[:-1].rename("time"), name=rows.name)
    means.attrs = {key: value for key, value in rows.attrs.items() if key != "interpolated"}
    return means


def _period(start: Any, end: Any) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    start, end = _instant(start, "start"), _instant(end, "end")
    if start is not None and end is not None and end <= start:
        raise InputError("end is not after start. Correct one.")
    return start, end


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
