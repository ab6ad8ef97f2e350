"""Small functions, each applied to many sets of entries of the same arguments."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Any

import casadi
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.compiled import BufferedFunction
from thermohydraulic_mpc.algebra.vectorised import Vectorised, can_vectorise

FEWEST_FOR_NUMPY = 300


class Mapped:
    """One function for each family, applied to each of its instances.

    Args:
        functions: of one vector: an instance's entries of the arguments, then its coefficients.
        places: for each family, where in the joined arguments each instance finds those entries.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        functions: Sequence[casadi.Function],
        places: Sequence[Indices],
        coefficients: Sequence[Vector],
    ) -> None:
        self._sizes = sizes
        self._families = list(zip(functions, places, coefficients, strict=True))
        # NumPy is quicker for each instance, and CasADi for each call. The largest come first.
        large = list(takewhile(_suits_numpy, self._families))
        self._large = [Vectorised(*family) for family in large]
        small = self._families[len(large) :]
        self._small = BufferedFunction(*self._graph(small)) if small or not large else None
        self._ends = np.cumsum([0, *(len(at) * f.nnz_out(0) for f, at, _ in large)]).tolist()
        self._count = sum(len(at) * function.nnz_out(0) for function, at, _ in self._families)

    @cached_property
    def function(self) -> casadi.Function:
        """All of it in CasADi, for a solver there."""
        inputs, output = self._graph(self._families)
        return casadi.Function("remainder", inputs, [output])

    def _graph(self, families: Sequence[Any]) -> tuple[list[casadi.MX], casadi.MX]:
        inputs = [casadi.MX.sym("argument", size) for size in self._sizes]
        joined, parts = casadi.vertcat(*inputs), [casadi.MX(0, 1)]
        for function, places, coefficients in families:
            entries = casadi.reshape(joined[places.ravel().tolist()], *places.T.shape)
            arguments = casadi.vertcat(entries, casadi.DM(coefficients.T))
            # CasADi drops entries that are zero whatever the arguments.
            parts.append(casadi.vec(casadi.densify(function.map(len(places))(arguments))))
        return inputs, casadi.vertcat(*parts)

    def __call__(self, *arguments: Vector) -> Vector:
        if self._small and not self._large:
            return self._small(*arguments)
        joined, results = np.concatenate(arguments), np.empty(self._count)
        for family, (start, end) in zip(self._large, pairwise(self._ends), strict=True):
            family.evaluate(joined, results[start:end])
        if self._small:
            results[self._ends[-1] :] = self._small(*arguments)
        return results


def _suits_numpy(family: tuple[casadi.Function, Indices, Vector]) -> bool:
    return len(family[1]) >= FEWEST_FOR_NUMPY and can_vectorise(family[0])
