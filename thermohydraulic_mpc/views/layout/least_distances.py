"""The linear program behind both layers and coordinates (Gansner, Koutsofios, North and Vo)."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from thermohydraulic_mpc.errors import SolveError


class LeastDistances:
    """Places points on a line, none below zero. With whole distances, the places are whole."""

    def __init__(self) -> None:
        self._costs: list[float] = []
        self._entries: list[tuple[int, int, float]] = []
        self._least: list[float] = []

    def point(self, cost: float = 0.0) -> int:
        """A new one. `cost` pulls it towards zero."""
        self._costs.append(cost)
        return len(self._costs) - 1

    def _at_least(self, least: float, *terms: tuple[int, float]) -> None:
        self._entries += [(len(self._least), point, factor) for point, factor in terms]
        self._least.append(least)

    def keep_apart(self, first: int, second: int, distance: float, weight: float = 0.0) -> None:
        """`second - first >= distance`, and each unit of that difference costs `weight`."""
        self._at_least(distance, (second, 1), (first, -1))
        self._costs[second] += weight
        self._costs[first] -= weight

    def attract(self, first: int, second: int, weight: float, distance: float = 0.0) -> None:
        """Add `weight * abs(second - first - distance)` to the cost."""
        gap = self.point(weight)
        self._at_least(distance, (gap, 1), (second, 1), (first, -1))
        self._at_least(-distance, (gap, 1), (second, -1), (first, 1))

    def solve(self) -> list[int]:
        rows, columns, factors = zip(*self._entries, strict=True)
        matrix = coo_array((factors, (rows, columns)), (len(self._least), len(self._costs)))
        # The simplex method ends in a corner, where as many lines as possible are straight.
        result = linprog(self._costs, -matrix, -np.array(self._least), method="highs-ds")
        if not result.success:
            raise SolveError(f"The diagram could not be laid out: {result.message}")
        return [round(place) for place in result.x]
