"""What the index of a Series or DataFrame says of the time of its rows."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.averaging import step_means

# Whole numbers are seconds if they lie this far apart, or this share of a step.
SECONDS_APART, SHARE_OF_A_STEP = 60.0, 0.1
# Row numbers may be strided this far without a warning, as those of every fourth quarter-hour.
LONGEST_STRIDE = 4
# Seconds since 1970 stay below this until the year 5000.
LATEST_SECOND = 1e11
# The share of a step by which a logger's clock may end short of it.
JITTER = 0.01
_TIME_IN_TEXT = re.compile(r"\d:\d\d|\d[-./]\d\d?[-./]\d")
_REMEDY = "Index it by dates, by seconds, or with reset_index(drop=True) by a row for each step."


@dataclass(frozen=True)
class Timeline:
    """The times of some rows, each of which holds until the next.

    Attributes:
        start: the label from which `seconds` count: a Timestamp, a Timedelta or a number.
        seconds: ascending.
        rows: the position of the row for each of them.
        end: the seconds until which the last row holds.
    """

    start: Any
    seconds: Vector
    rows: Indices
    end: float

    def label(self, seconds: Any) -> Any:
        """The label of one time, or an index of several."""
        if isinstance(self.start, float):
            return self.start + seconds
        return self.start + pd.to_timedelta(seconds, unit="s")

    def lead_over(self, other: "Timeline") -> float | None:
        """The seconds by which it starts before the other. None if only one has dates."""
        own, theirs = self.start, other.start
        if isinstance(own, pd.Timestamp) != isinstance(theirs, pd.Timestamp):
            return None
        if not isinstance(own, pd.Timestamp):
            own, theirs = (pd.to_timedelta(start, unit="s") for start in (own, theirs))
        elif own.tz is None or theirs.tz is None:
            own, theirs = own.tz_localize(None), theirs.tz_localize(None)
        return float((theirs - own).total_seconds())

    def contested(self, values: Vector, until: float) -> str | None:
        """Says at which time there are rows that disagree, if there is one."""
        ordered = values[self.rows]
        known = np.isfinite(ordered)
        times, ordered = self.seconds[known], ordered[known]
        clashes = times[1:][(np.diff(times) == 0) & (np.diff(ordered) != 0) & (times[1:] < until)]
        return f"has different values for {self.label(clashes[0])}" if len(clashes) else None

    def means(self, values: Vector, edges: Vector) -> Vector:
        """The mean between each pair of edges, or NaN where a part of that time has no value."""
        times, ordered, end = self.seconds, values[self.rows], self.end
        known = np.isfinite(ordered)
        kept = known | ~np.isin(times, times[known])
        spacing, step = np.diff(times[known]), edges[1] - edges[0]
        # Hourly values in a quarter-hourly table leave three cells in four empty, and lack nothing.
        if known[0] and len(spacing) and np.all(spacing == spacing[0]) and 0 < spacing[0] <= step:
            kept, end = known, times[known][-1] + spacing[0]
        times = np.concatenate([[-np.inf], times[kept], [end + JITTER * step]])
        return step_means(times, np.concatenate([[np.nan], ordered[kept], [np.nan]]), edges)

    def has_a_row_a_step(self, step: float) -> bool:
        steps = np.arange(len(self.rows))
        is_even = np.allclose(self.seconds, step * steps, rtol=0, atol=1e-6 * step)
        return is_even and np.array_equal(self.rows, steps)


def timeline(index: pd.Index, step: float, span: float) -> Timeline | None:
    """None for row numbers and other labels, which stand for a row a step.

    `span` is the seconds that the rows are asked to cover. The earliest row is the present, except
    that negative seconds are the past.
    """
    if not len(index):
        return None
    ends = (index + 1).to_timestamp() if isinstance(index, pd.PeriodIndex) else None
    index = _as_times(index)
    if index.hasnans:
        raise InputError("its index lacks a time in some rows. Drop them, or give their times.")
    start = index.min()
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy(float)
        if not _are_seconds(numbers, step, span):
            return None
        start = max(float(start), 0.0)
        seconds = numbers - start
    elif index.dtype.kind in "mM":
        start = max(start, pd.Timedelta(0)) if index.dtype.kind == "m" else start
        seconds = (index - start).total_seconds().to_numpy()
    else:
        return None
    rows, distinct = np.argsort(seconds, kind="stable"), np.unique(seconds)
    if ends is not None:
        end = (ends.max() - start).total_seconds()
    else:
        end = distinct[-1] + (distinct[-1] - distinct[-2] if len(distinct) > 1 else step)
    return Timeline(start, seconds[rows], rows, float(end))


def _as_times(index: pd.Index) -> pd.Index:
    """Periods and intervals by their starts, and dates that are objects or ISO text as dates."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.IntervalIndex):
        return index.left
    if index.dtype.kind in "iufmM":
        return index
    index = pd.Index(list(index), tupleize_cols=False)
    if index.dtype.kind in "iufmM" or not _TIME_IN_TEXT.search(first := str(index[0])):
        return index
    with suppress(TypeError, ValueError):
        # The offsets of local times differ across a change of the clocks.
        has_zone = pd.Timestamp(first).tz is not None
        return pd.to_datetime(index.astype(str), format="ISO8601", utc=has_zone)
    raise InputError(f"its index has labels such as {first!r}, which are not read. {_REMEDY}")


def _are_seconds(numbers: Vector, step: float, span: float) -> bool:
    distinct = np.unique(numbers)
    are_whole = bool(np.all(distinct == np.round(distinct)))
    spacing = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
    if spacing == 1 and (are_whole or len(distinct) == 1):
        return False
    if np.abs(distinct).max() > LATEST_SECOND:
        raise InputError(f"its index reaches {distinct[-1]:g}, too much for seconds. {_REMEDY}")
    if spacing >= min(SECONDS_APART, SHARE_OF_A_STEP * step):
        return True
    covers = distinct[-1] - distinct[0] + spacing >= span
    if covers and (spacing > LONGEST_STRIDE or not are_whole):
        return True
    if covers or not are_whole:
        raise InputError(
            f"its index advances by {spacing:g}, and it is not clear in what unit. {_REMEDY}"
        )
    if spacing > LONGEST_STRIDE:
        warnings.warn(
            f"An index that advances by {spacing:g} is too short for seconds, and is taken for "
            f"row numbers. {_REMEDY}",
            stacklevel=2,
        )
    return False


def in_steps(
    table: pd.DataFrame, step: float, span: float, like: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The table with a row for each step that it covers, from the start of `like` or its own."""
    times = timeline(table.index, step, span)
    if times is None:
        return table
    theirs = None if like is None else timeline(like.index, step, span)
    lead = (times.lead_over(theirs) if theirs else None) or 0.0
    if lead < 0:
        raise InputError(
            f"it starts at {times.start}, after the inputs. Give it from {times.label(lead)} on."
        )
    if not lead and times.has_a_row_a_step(step):
        return table
    edges = lead + step * np.arange(max((times.end - lead) / step + JITTER, 1.0) // 1 + 1)
    columns = {}
    for name, column in table.items():
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if clash := times.contested(values, lead + span):
            raise InputError(f"'{name}' {clash}. Keep one, or give local times their time zone.")
        columns[name] = times.means(values, edges)
    return pd.DataFrame(columns, pd.Index(times.label(edges[:-1]), name=table.index.name))


def one_number(name: str, given: Any) -> Any:
    """What is given for one step. Rows are refused, as they do not say which of them is now."""
    if isinstance(given, float) or np.ndim(given) == 0:
        return given
    if np.size(given) != 1:
        raise InputError(
            f"'{name}' has {np.size(given)} values, and a plant takes one for a step. Give their "
            "mean over the step, or leave that to closed_loop or simulate."
        )
    return np.ravel(given)[0]
