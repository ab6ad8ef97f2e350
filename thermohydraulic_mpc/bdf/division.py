"""Control steps, divided into the substeps on which a model is discretised."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.bdf.stencil import Stencil, derivative_weights, stencils
from thermohydraulic_mpc.indexing import tail_length

#: One count for every step, or those of the first steps, of which the last holds from then on.
Counts = int | tuple[int, ...]
#: What "auto" takes where it has no data to estimate the error from.
USUAL_COUNTS = (12, 6, 3, 2)


def equal_count(substeps: int | str) -> int:
    """The equal substeps with which a simulation stands in for a controller's."""
    return USUAL_COUNTS[0] if isinstance(substeps, str) else substeps


def even_points(first: float, last: float, elements: int) -> list[float]:
    # Pyomo accumulates steps and rounds them to six decimals, which loses points on short spans.
    inner = (first + (last - first) * count / elements for count in range(1, elements))
    return [first, *(float(f"{point:.15g}") for point in inner), last]


def _count_of_each(substeps: Counts, steps: int) -> list[int]:
    listed = substeps if isinstance(substeps, tuple) else (int(substeps),)
    return [*listed, *[listed[-1]] * steps][:steps]


class Division:
    """Controls jump where a step ends, and so the formula restarts there, unless `substeps` is 1.

    Args:
        ends: the start, and the end of each step. The last `tail` steps lie beyond the horizon.

    Attributes:
        points: the start, and the end of each substep.
        step_of: for each point, the number of its step. That of the start is zero.
        at_end: for each of the `ends`, its position among the points.
    """

    def __init__(self, ends: Sequence[float], substeps: Counts = 1, tail: int = 0) -> None:
        self.ends, self.substeps, self.tail = list(ends), substeps, tail
        self._counts = np.array([1, *_count_of_each(substeps, len(ends) - 1)], np.intp)
        self.points = [ends[0]]
        for (start, end), count in zip(pairwise(ends), self._counts[1:].tolist(), strict=True):
            self.points += even_points(start, end, count)[1:]
        self.step_of: Indices = np.repeat(np.arange(len(ends)), self._counts)
        self.at_end: Indices = np.cumsum(self._counts) - 1

    @classmethod
    def of(cls, time: ContinuousSet) -> "Division":
        """That which a time set has."""
        info = time.get_discretization_info()
        return cls(*info.get("division", (list(time), 1, tail_length(time))))

    @property
    def tail_points(self) -> int:
        """How many of the last points lie beyond the horizon."""
        return int(self.at_end[-1] - self.at_end[-1 - self.tail])

    @cached_property
    def at_start(self) -> Indices:
        """For each point, the position of the first substep of its step."""
        return np.asarray((self.at_end - self._counts + 1)[self.step_of])

    def sums(self, by_substep: Vector) -> Vector:
        """From a row for each substep, their sum in each step."""
        return np.asarray(np.add.reduceat(by_substep, self.at_end[:-1]))

    def shifted(self, steps: int) -> Indices:
        """For each point, the one as far into a later or earlier step, or itself if there is none.

        Steps beyond the horizon do not count as later ones.
        """
        own, step = np.arange(len(self.points)), self.step_of
        last = len(self.ends) - 1 - (self.tail if steps > 0 else 0)
        other = np.clip(step + steps, 0, len(self.ends) - 1)
        to_go = (self.at_end[step] - own) * self._counts[other] // self._counts[step]
        exists = (step + steps >= 1) & (step + steps <= last)
        return np.where(exists, self.at_end[other] - to_go, own)

    def formulas(self, past: Sequence[float], order: int) -> dict[float, Stencil]:
        """For each point but the first, the (time, weight) pairs of its derivative."""
        if self.substeps == 1:
            return stencils(self.points, past, order)
        formulas = {}
        for position, first in enumerate(self.at_start.tolist()[1:], 1):
            window = self.points[max(first - 1, position - order) : position + 1]
            weights = derivative_weights(window, window[-1])
            formulas[window[-1]] = list(zip(window, weights, strict=True))
        return formulas
