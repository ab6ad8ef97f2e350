"""Readings at any times, as means over the equal intervals in which a forecaster learns."""

import math
from dataclasses import dataclass

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector

DAY = 86400.0
# In seconds. Finer readings are averaged, as they would add work and tell nothing of tomorrow.
SHORTEST_INTERVAL = 900.0
# In seconds. Times since 1970 are floats, whose last digits mean nothing.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Intervals:
    """Number i starts `phase + i * length` seconds after 1970."""

    length: float
    phase: float

    @classmethod
    def suiting(
        cls, step: float, spacing: float, meter_edge: float, step_edge: float
    ) -> "Intervals":
        """No shorter than a step or a meter's row, and in time with the longer of the two."""
        unit = max(step, spacing)
        length = unit * math.ceil(SHORTEST_INTERVAL / unit - ROUNDING)
        return cls(length, (meter_edge if spacing >= length else step_edge) % length)

    @property
    def per_day(self) -> int:
        """If they are longer than a day, each stands for one."""
        return max(round(DAY / self.length), 1)

    def holding(self, seconds: float) -> int:
        return math.floor((seconds - self.phase + ROUNDING) / self.length)

    def after(self, seconds: float) -> int:
        """The first that starts at this time or later."""
        return math.ceil((seconds - self.phase - ROUNDING) / self.length)

    def edges(self, first: int, end: int) -> Vector:
        return self.phase + self.length * np.arange(first, end + 1.0)


@dataclass(frozen=True)
class Rows:
    """Each row of `values` holds from its start to its end. They ascend, and do not overlap."""

    starts: Vector
    ends: Vector
    values: Vector

    def where(self, chosen: slice | np.ndarray) -> "Rows":
        return Rows(self.starts[chosen], self.ends[chosen], self.values[chosen])

    def until(self, seconds: float) -> "Rows":
        """Those that are complete by then."""
        return self.where(self.ends <= seconds + ROUNDING)

    def means(self, edges: Vector, least_share: float = 0.5) -> Vector:
        """A row between each pair of edges, with NaN where too little of that time has a value."""
        rows = self.where(
            slice(
                np.searchsorted(self.ends, edges[0], "right"),
                np.searchsorted(self.starts, edges[-1]),
            )
        )
        if not len(rows.starts) or len(edges) < 2:
            return np.full((len(edges) - 1, self.values.shape[1]), np.nan)
        cuts = np.union1d(edges, np.clip(np.append(rows.starts, rows.ends), edges[0], edges[-1]))
        row = np.searchsorted(rows.starts, cuts[:-1], "right") - 1
        is_read = ((row >= 0) & (cuts[:-1] < rows.ends[row]))[:, None] & ~np.isnan(rows.values[row])
        firsts = np.searchsorted(cuts, edges)
        shares = is_read * (np.diff(cuts) / np.repeat(np.diff(edges), np.diff(firsts)))[:, None]
        covered = np.add.reduceat(shares, firsts[:-1])
        sums = np.add.reduceat(shares * np.where(is_read, rows.values[row], 0.0), firsts[:-1])
        return np.asarray(sums / np.where(covered >= least_share, covered, np.nan))

    def replaced(self, new: "Rows") -> "Rows":
        """With the new rows in place of those that start in the time which they span."""
        before = self.where(slice(np.searchsorted(self.starts, new.starts[0] - ROUNDING)))
        after = self.where(slice(np.searchsorted(self.starts, new.ends[-1] - ROUNDING), None))
        return Rows(
            np.concatenate([before.starts, new.starts, after.starts]),
            np.concatenate([np.minimum(before.ends, new.starts[0]), new.ends, after.ends]),
            np.concatenate([before.values, new.values, after.values]),
        )


class Log:
    """Some series side by side, as they were given and as a mean for each interval."""

    def __init__(self, intervals: Intervals, columns: int) -> None:
        self.intervals = intervals
        self.rows = Rows(np.zeros(0), np.zeros(0), np.zeros((0, columns)))
        self._days: dict[int, Vector] = {}

    def add(self, rows: Rows) -> None:
        if len(rows.starts):
            self.rows = self.rows.replaced(rows)
            changed = self.intervals.holding(rows.starts[0]) // self.intervals.per_day
            self._days = {day: means for day, means in self._days.items() if day < changed}

    def cut(self, seconds: float) -> None:
        """Forget the rows that are not complete by then."""
        self.rows, self._days = self.rows.until(seconds), {}

    def settled(self, seconds: float) -> int:
        """The first interval that has a part in a row which is not complete by then."""
        row = np.searchsorted(self.rows.ends, seconds + ROUNDING, "right")
        return self.intervals.holding(min([seconds, *self.rows.starts[row : row + 1]]))

    def between(self, first: int, end: int) -> Vector:
        """A row for each of these intervals."""
        per_day = self.intervals.per_day
        days = range(first // per_day, end // per_day + 1)
        for day in days:
            if day not in self._days:
                edges = self.intervals.edges(day * per_day, (day + 1) * per_day)
                self._days[day] = self.rows.means(edges)
        return np.concatenate([self._days[day] for day in days])[first % per_day :][: end - first]


def last_known(values: Vector) -> Indices:
    """For each row, the last one up to it that has a value, or -1."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.maximum.accumulate(np.where(np.isnan(values), -1, rows), axis=0)
