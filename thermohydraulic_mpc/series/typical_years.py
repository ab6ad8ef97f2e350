"""A year that stands for any, laid over the dates of a run."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.times import Times

#: A year without 29 February, in which a typical year's rows are first put.
TYPICAL_YEAR = 2001
MOST_ROWS = 5_000_000


def in_typical_year(wall: Times) -> Times:
    """The same days and times of day. 29 February becomes NaT."""
    own = pd.DatetimeIndex(wall)
    parts = pd.DataFrame({"year": TYPICAL_YEAR, "month": own.month, "day": own.day})
    days = pd.to_datetime(parts, errors="coerce").to_numpy().astype("M8[s]")
    return np.asarray(days + (wall - wall.astype("M8[D]")))


def is_typical(wall: Times) -> bool:
    """Whether the rows run through one year, with its months taken from different years."""
    own = pd.DatetimeIndex(wall).dropna()
    if not 365 <= len(own) <= 366 * 1440:
        return False
    # The row at the end of a month's last hour already bears the next month's date.
    months = own[own.day == 15].to_period("M").unique()
    return list(months.month) == list(range(1, 13)) and months.year.nunique() > 2


def laid_over_years(
    wall: Times, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> tuple[NDArray[np.intp], Times]:
    """The rows, repeated for all days of the period, and their times. 29 February is the 28th."""
    if start is None:
        warnings.warn(
            f"This typical year is shown as {TYPICAL_YEAR}. Give start to move it.", stacklevel=2
        )
        return np.arange(len(wall)), wall
    last = end.year if end else start.year + 1
    if len(wall) * (last - start.year + 1) > MOST_ROWS:
        raise InputError("the period is too long to repeat a typical year over it. Shorten it.")
    first_day, last_day = f"{start.year - 1:04}-12-31", f"{last + 1:04}-01-01"
    days = pd.date_range(first_day, last_day, unit="s")
    own = pd.DatetimeIndex(wall)
    by_day = pd.Series(np.arange(len(own))).groupby((100 * own.month + own.day).to_numpy()).indices
    picked = [
        by_day.get(228 if key == 229 else key, np.zeros(0, np.intp))
        for key in 100 * days.month + days.day
    ]
    rows = np.concatenate(picked)
    midnights = np.repeat(days.to_numpy(), list(map(len, picked)))
    return rows, midnights + (wall - wall.astype("M8[D]"))[rows]
