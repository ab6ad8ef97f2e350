"""The air temperature by interval, as it was measured and as a forecast would have had it."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.control.demand.readings import DAY, Intervals, Log, last_known

# In seconds: how slowly walls follow the air, and how long a temperature holds in a gap.
WALL_LAG, LONGEST_HOLD = DAY, 6 * 3600.0
# The days before an interval over which the walls are followed.
LEAD_IN_DAYS = 7


class Temperatures(NamedTuple):
    """`air` is NaN in long gaps. `walls` lags behind it."""

    air: Vector
    walls: Vector


class Weather:
    def __init__(self, intervals: Intervals) -> None:
        self.measured, self.forecast = Log(intervals, 1), Log(intervals, 1)
        self._length, self._day = intervals.length, intervals.per_day

    def past(self, first: int, end: int) -> Temperatures:
        """In these intervals. A forecast stands in where nothing was measured."""
        return self._completed(first, end, np.zeros(0), fills_gaps=False)

    def ahead(
        self, first: int, origins: Indices, leads: Indices, told: Vector | None
    ) -> Temperatures:
        """What forecasts from these origins, all after `first`, take for these leads.

        `told` is the weather forecast from the one origin on. A rehearsal has None, and takes what
        had been forecast, or else what was measured.
        """
        targets = origins + leads - 1
        end, is_rehearsal = int(targets.max()) + 1, told is None
        if told is None:
            told = _either(self.forecast, self.measured, first, end)
        air, walls = self._completed(first, end, told, fills_gaps=not is_rehearsal)
        # Up to the origin, the walls have followed the measured air.
        before = origins - 1 - first
        offset = np.nan_to_num(self.past(first, int(origins.max())).walls[before] - walls[before])
        offset *= np.exp(-leads * self._length / WALL_LAG)
        return Temperatures(air[targets - first], walls[targets - first] + offset)

    def _completed(self, first: int, end: int, told: Vector, fills_gaps: bool) -> Temperatures:
        """`told` replaces the last values. A short gap holds, and a long one repeats a day."""
        lead_in = LEAD_IN_DAYS * self._day
        air = _either(self.measured, self.forecast, first - lead_in, end)
        air[len(air) - len(told) :] = told
        last = last_known(air)
        is_held = (last >= 0) & (np.arange(len(air)) - last <= LONGEST_HOLD / self._length)
        filled = air[np.where(last >= 0, last, np.isnan(air).argmin())]
        for row in np.flatnonzero(~is_held & (last >= 0)).tolist():
            filled[row] = filled[max(row - self._day, 0)]
        kept = np.exp(-self._length / WALL_LAG)
        walls = lfilter([1 - kept], [1, -kept], filled - filled[0]) + filled[0]
        return Temperatures(
            np.where(is_held | fills_gaps, filled, np.nan)[lead_in:], walls[lead_in:]
        )


def _either(preferred: Log, other: Log, first: int, end: int) -> Vector:
    values = preferred.between(first, end)[:, 0]
    return np.where(np.isnan(values), other.between(first, end)[:, 0], values)
