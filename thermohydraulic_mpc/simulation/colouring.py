"""Slopes by finite differences in many parameters, with few evaluations."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Vector

RELATIVE_STEP = 1e-6


class ColouredDifferences:
    """Parameters that reach no common row are changed together (Curtis, Powell and Reid).

    Which rows a parameter reaches is found once, by where a NaN in its place arrives. Unlike a
    difference, that also finds a slope which happens to be zero at the time.

    Args:
        function: of the parameters.
        typical: values for them.
    """

    def __init__(self, function: Callable[[Vector], Vector], typical: Vector) -> None:
        is_defined = np.isfinite(function(typical))
        self._shape = len(is_defined), len(typical)
        reached: list[Indices] = []
        taken: list[set[int]] = []
        self._colours = np.zeros(len(typical), np.intp)
        for parameter in range(len(typical)):
            marked = typical.copy()
            marked[parameter] = np.nan
            reached.append(np.flatnonzero(is_defined & np.isnan(function(marked))))
            rows = set(reached[-1].tolist())
            colour = next((c for c, used in enumerate(taken) if not used & rows), len(taken))
            if colour == len(taken):
                taken.append(set())
            taken[colour] |= rows
            self._colours[parameter] = colour
        self._count = len(taken)
        self._rows = np.concatenate([np.zeros(0, np.intp), *reached])
        self._columns = np.repeat(np.arange(len(typical)), [len(rows) for rows in reached])

    def __call__(self, function: Callable[[Vector], Vector], at: Vector) -> sparse.csr_array:
        steps = RELATIVE_STEP * np.maximum(np.abs(at), 1.0)
        changed = [function(at + steps * (self._colours == c)) for c in range(self._count)]
        # Last, so that a function which keeps its parameters is left with these.
        differences = np.reshape(changed, (self._count, self._shape[0])) - function(at)
        slopes = differences[self._colours[self._columns], self._rows] / steps[self._columns]
        return sparse.csr_array((slopes, (self._rows, self._columns)), self._shape)
