"""Hours and market periods that are numbered through each day, which may have 23 or 25 hours."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.times import SECOND, Times
from thermohydraulic_mpc.series.zones import clock_to_utc

HOUR, DAY = 3600, 86400
# As in H07, HE 7, 3A and 3B for the hour that autumn repeats, and the span 07 - 08.
_DECORATED = re.compile(r"(?:he?|hour|q)? ?(\d{1,3}) ?(?:[ab*x]|h|([-–] ?\d\d?))?", re.IGNORECASE)


@dataclass
class Numbered:
    """Seconds from midnight to each row's start, and from there to the time its number names."""

    starts: NDArray[np.float64]
    length: int


def read_hours(cells: pd.Series, ends: bool | None) -> Numbered:
    """A number names its hour's end if the header says that it `ends`, or days count from 1."""
    hours, are_spans = _numbers(cells)
    if ends is None:
        is_whole_day = np.any(hours >= 24) or np.isin(np.arange(1, 24), hours).all()
        ends = bool(is_whole_day and not np.any(hours < 1))
    length = HOUR if ends and not are_spans else 0
    if length:
        hours[1:][(hours[1:] == 0) & (hours[:-1] == 23)] = 24
    # Some markets call the repeated hour 25, and leave it in its place.
    repeated = 1 + np.flatnonzero((hours[1:-1] == 25) & (hours[2:] == hours[:-2] + 1))
    hours[repeated] = hours[repeated - 1]
    return Numbered(HOUR * hours - length, length)


def read_periods(cells: pd.Series, name: str) -> Numbered | None:
    """Periods that count from 1, if the header or the last number of a day tells their length."""
    periods = _numbers(cells)[0]
    known = periods[np.isfinite(periods)]
    if not len(known) or known.min() < 1:
        return None
    lengths = [s for s in (900, 1800, HOUR) if known.max() * s in (DAY - HOUR, DAY, DAY + HOUR)]
    lengths += [900] * bool(re.search("quarter|viertel", name, re.IGNORECASE))
    return Numbered((periods - 1) * lengths[0], lengths[0]) if lengths else None


def _numbers(cells: pd.Series) -> tuple[NDArray[np.float64], bool]:
    found = {cell: _DECORATED.fullmatch(cell) for cell in pd.unique(cells)}
    bare = {cell: match[1] if match else cell for cell, match in found.items()}
    are_spans = any(match and match[2] for match in found.values())
    return numbers(cells.map(bare), None, usual=".")[0], are_spans


def on_days_of_change(
    times: Times, wall: Times, starts: NDArray[np.float64], zone: tzinfo, length: int
) -> Times:
    """The `times` in UTC, put right on days whose rows are counted through a clock change.

    The other way is to follow the clock, by leaving a number out in spring and repeating one in
    autumn. Such days are right already.
    """
    rows = np.flatnonzero(~np.isnat(wall))
    midnights = wall[rows] - np.round(starts[rows]).astype(np.int64) * SECOND
    days, day_of_row = np.unique(midnights, return_inverse=True)
    # Where the clock skips midnight, the day begins an hour before 01:00.
    begins, ends = (
        np.fmin(clock_to_utc(at, zone, True), clock_to_utc(at + HOUR * SECOND, zone, True))
        for at in (days, days + DAY * SECOND)
    )
    seconds = (ends - begins) / SECOND
    overlong = (starts[rows] >= DAY) & (seconds[day_of_row] <= DAY)
    if length and overlong.any():
        raise InputError(
            f"{midnights[overlong][0].astype('M8[D]')} has more than 24 hours, but in {zone} the "
            "clock is not put back that day. Give the local timezone, such as 'Europe/Berlin'."
        )
    times = times.copy()
    for day in np.flatnonzero(np.abs(seconds - DAY) > 0):
        own = rows[day_of_row == day]
        last = starts[own].max()
        if seconds[day] < DAY:
            is_counted = last < seconds[day] and np.isnat(times[own]).any()
        else:
            is_counted = len(set(starts[own])) == len(own) and not DAY - HOUR <= last < DAY
        # Hours that count from 0 are those of the clock, unless they fill the day exactly.
        if is_counted and (length or last >= seconds[day] - HOUR):
            times[own] = begins[day] + np.round(starts[own]).astype(np.int64) * SECOND
    return times
