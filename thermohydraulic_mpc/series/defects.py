"""Gaps, conflicts and implausible values, judged only within the period that is used."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.series.times import Times
from thermohydraulic_mpc.series.units import is_price, plausible_range

LONGEST_FILLED_GAP = 6 * 3600
MOST_FILLED_ROWS = 2_000_000
Seconds = NDArray[np.int64]


@dataclass
class Record:
    """A column as it was read, row by row, in the SI unit `unit`. Times are in UTC.

    Attributes:
        steps: the seconds that each row stands for.
        is_interpolated: the rows are readings at an instant.
        reaches_back: seconds before its instant for which the first such reading also stands.
        defects: the rows that could not be read, each with a time and a message.
        cautions: likewise, what was mended in them.
    """

    name: str
    unit: str
    times: Times
    steps: NDArray[np.float64]
    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    offsets: NDArray[np.float64]
    purpose: str = ""
    written_unit: str = ""
    is_interpolated: bool = False
    reaches_back: int = 0
    defects: list[tuple[Any, str]] = field(default_factory=list)
    cautions: list[tuple[Any, str]] = field(default_factory=list)


def _stamp(seconds: Any) -> str:
    return f"{np.datetime64(int(seconds), 's')}Z"


def _steps_after(seconds: Seconds) -> NDArray[np.float64]:
    """For ascending times, how long a row usually holds near each. The resolution may change."""
    spacing = pd.Series(np.diff(seconds), dtype=float)
    if not len(spacing):
        return np.full(len(seconds), np.nan)
    usual = (
        spacing.rolling(9, center=True, min_periods=1)
        .quantile(0.5, interpolation="lower")
        .to_numpy()
    )
    if len(spacing) < 3 or np.mean(usual == spacing) < 0.5:
        # A schedule of changes or a logger's samples have no grid from which a row could be
        # missing.
        is_long = (spacing > 20 * usual) & (spacing > LONGEST_FILLED_GAP) & (len(spacing) > 10)
        usual = np.where(is_long, usual, spacing)
    usual = np.where(spacing < 1.5 * usual, spacing, usual)
    return np.append(usual, usual[-1])


def usual_steps(times: Times, backwards: bool = False) -> NDArray[np.float64]:
    """Seconds after each time, or before it, that its row stands for, whatever their order."""
    seconds, known = times.astype(np.int64) * (-1 if backwards else 1), ~np.isnat(times)
    distinct, steps = np.unique(seconds[known]), np.full(len(times), np.nan)
    steps[known] = _steps_after(distinct)[np.searchsorted(distinct, seconds[known])]
    return steps


def mended(record: Record, start: pd.Timestamp | None, end: pd.Timestamp | None) -> pd.Series:
    """The rows that cover the period, in order, with short gaps filled.

    Without a period, the whole file is only being looked at, and a long gap is left open.
    """
    dated = np.flatnonzero(~np.isnat(record.times))
    rows = dated[np.isfinite(record.values[dated])]
    if not len(rows):
        raise InputError(f"'{record.name}' has no values. Choose another column.")
    rows = rows[np.argsort(record.times[rows], kind="stable")]
    seconds = record.times[rows].astype(np.int64)
    ends = seconds + np.nan_to_num(record.steps[rows]).astype(np.int64)
    if start is not None and 0 < seconds[0] - start.timestamp() <= record.reaches_back:
        rows, ends = np.append(rows[0], rows), np.append(seconds[0], ends)
        seconds = np.append(int(start.timestamp()), seconds)
    low, high = _period(record, seconds[0], ends[-1], start, end)
    is_whole = start is None and end is None
    for time, message in record.defects:
        if is_whole or low <= time.astype(np.int64) < high:
            raise InputError(message)
    _warn_of_cautions(record, low, high)
    _warn_of_empty_ends(record, seconds[0], ends[-1], start is None, end is None)
    first = np.searchsorted(seconds, seconds[np.searchsorted(seconds, low, "right") - 1])
    last = max(np.searchsorted(seconds, high), first + 1) if end is not None else len(rows)
    if last < len(rows) and (
        ends[last - 1] < high
        or (record.is_interpolated and seconds[last] - ends[last - 1] <= LONGEST_FILLED_GAP)
    ):
        # The period ends in a gap or between two readings, which the next row closes.
        last = np.searchsorted(seconds, seconds[last], "right")
    rows, seconds, ends = rows[first:last], seconds[first:last], ends[first:last]
    _check_plausible(record, rows)
    kept = _without_repeats(record, rows, seconds, is_whole)
    times, values = _filled(record, seconds[kept], ends[kept], record.values[rows[kept]], is_whole)
    is_needed = (np.append(low, times[:-1]) if record.is_interpolated else times) < high
    used = (np.append(times[1:], high + 1) > low) & (is_needed | (end is None))
    index = pd.DatetimeIndex(times[used].astype("M8[s]"), name="time").tz_localize("UTC")
    series = pd.Series(values[used], index, name=record.name)
    series.attrs["unit"] = record.unit
    if is_price(record.unit):
        series.attrs["currency"] = record.unit[:3]
    if record.is_interpolated:
        series.attrs["interpolated"] = True
    return series


def _warn_of_cautions(record: Record, low: int, high: int) -> None:
    times: dict[str, list[str]] = {}
    for time, caution in record.cautions:
        if low <= time.astype(np.int64) <= high:
            times.setdefault(caution, []).append(f"{time}Z")
    for caution, stamps in times.items():
        warnings.warn(
            f"In '{record.name}', {caution} at {some_of(stamps)}. The power there is worked out "
            "from the readings around it.",
            stacklevel=2,
        )


def _warn_of_empty_ends(
    record: Record, first: int, last: int, shows_first: bool, shows_last: bool
) -> None:
    """Rows without a value before the first that has one, or after the last, cannot be filled."""
    seconds = record.times[~np.isnat(record.times)].astype(np.int64)
    spans = [f"before {_stamp(first)}"] * bool(shows_first and seconds.min() < first)
    spans += [f"from {_stamp(last)} on"] * bool(shows_last and seconds.max() >= last > first)
    if spans:
        warnings.warn(
            f"'{record.name}' has no values {' and '.join(spans)}. Those rows are left out.",
            stacklevel=2,
        )


def _period(
    record: Record, first: int, last: int, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> tuple[int, int]:
    low = first if start is None else int(start.timestamp())
    high = max(last, low + 1) if end is None else int(end.timestamp())
    if low < first or high <= first:
        raise InputError(
            f"'{record.name}' begins at {_stamp(first)}, after the start at "
            f"{_stamp(min(low, high))}. Start "
            "later, or extend the file."
        )
    if high > last and (start is not None or end is not None):
        raise InputError(
            f"'{record.name}' ends at {_stamp(last)}, and is needed until {_stamp(high)}, "
            "which for "
            "a run includes its last horizon. Extend the file, or start earlier or run fewer steps."
        )
    return low, high


def _check_plausible(record: Record, rows: NDArray[np.intp]) -> None:
    if record.unit != "K":
        return
    low, high = plausible_range(f"{record.purpose} {record.name}")
    for row in rows[(record.values[rows] < low) | (record.values[rows] > high)][:1]:
        raise InputError(
            f"line {record.lines[row]}: in {record.written_unit}, '{record.name}' is "
            f"{record.values[row] - 273.15:.5g} degC, which is not a plausible temperature. Check "
            "the unit, or empty the cell if it marks a missing value."
        )


def _without_repeats(
    record: Record, rows: NDArray[np.intp], seconds: Seconds, is_whole: bool
) -> NDArray[np.bool_]:
    kept = np.append(True, np.diff(seconds) > 0)
    differs = ~kept[1:] & (np.diff(record.values[rows]) != 0)
    for position in np.flatnonzero(differs):
        pair = rows[position : position + 2]
        offsets = record.offsets[pair]
        message = (
            f"lines {record.lines[pair[0]]} and {record.lines[pair[1]]} have different values for "
            f"{_stamp(seconds[position])}"
        )
        if not abs(offsets[0] - offsets[1]) > 0:
            raise InputError(
                f"{message}. Keep one. If the clock changed then, give the local timezone and "
                "keep the rows in order."
            )
        if not is_whole:
            raise InputError(f"{message}. Their offsets differ: correct the wrong one.")
        likelier = int(np.argmax([np.sum(record.offsets == offset) for offset in offsets]))
        kept[position : position + 2] = np.arange(2) == likelier
        warnings.warn(
            f"In '{record.name}', {message}. Line {record.lines[pair[likelier]]} is shown, as its "
            "offset is the usual one, but a run over that time is refused.",
            stacklevel=2,
        )
    return kept


def _filled(
    record: Record, seconds: Seconds, ends: Seconds, values: NDArray[np.float64], is_whole: bool
) -> tuple[Seconds, NDArray[np.float64]]:
    gaps = np.flatnonzero(ends[:-1] < seconds[1:])
    is_long = seconds[gaps + 1] - ends[gaps] > LONGEST_FILLED_GAP

    def listed(chosen: NDArray[np.intp]) -> str:
        spans = (f"{_stamp(ends[gap])} to {_stamp(seconds[gap + 1])}" for gap in chosen)
        return f"'{record.name}' has no values from {some_of(spans, 20)}"

    if is_long.any():
        hours = LONGEST_FILLED_GAP // 3600
        message = f"{listed(gaps[is_long])}. Only gaps of up to {hours} h are filled"
        if not is_whole:
            raise InputError(f"{message}. Fill it in, or use another period.")
        warnings.warn(f"{message}, so a run over that time is refused.", stacklevel=2)
    short = gaps[~is_long]
    if not len(short):
        return seconds, values
    # At most a row a minute, so that a file of scattered seconds cannot grow without bound.
    steps = np.maximum(ends[short] - seconds[short], 60)
    if np.sum((seconds[short + 1] - ends[short]) / steps) > MOST_FILLED_ROWS:
        raise InputError(f"{listed(short)}. That is too much to fill. Use a shorter period.")
    warnings.warn(f"{listed(short)}. They are interpolated.", stacklevel=2)
    added = list(map(np.arange, ends[short], seconds[short + 1], steps))
    times = np.sort(np.concatenate([seconds, *added]))
    return times, np.interp(times, seconds, values)
