"""New starting flows from the best plan so far.

Local optima differ mostly in which pipes run at which time. Each move changes that, and treats
pipes alike that are alike in the plan: the coldest decides the cost, so none gains alone.
"""

from itertools import cycle

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.coordinates import Coordinates


class MultiStart:
    """Takes two moves in turn. They are seeded, so that a run repeats exactly."""

    def __init__(self, coordinates: Coordinates) -> None:
        self._coordinates = coordinates
        self._random = np.random.default_rng(0)
        stages, self._stage = np.unique(coordinates.stage[coordinates.curved], return_inverse=True)
        self._count = len(stages)
        self._moves = cycle([self._level, self._reorder])

    def __call__(self, x: Vector) -> Vector:
        coordinates = self._coordinates
        position = coordinates.of(x[coordinates.columns])
        position[coordinates.curved] = next(self._moves)(position[coordinates.curved])
        perturbed = x.copy()
        perturbed[coordinates.columns] = coordinates.values(position)
        return perturbed

    def _by_step(self, spread: float) -> Vector:
        return self._random.normal(0.0, spread, self._count)[self._stage]

    def _level(self, flows: Vector) -> Vector:
        return float(flows.mean()) * np.exp(self._by_step(0.4))

    def _reorder(self, flows: Vector) -> Vector:
        swapped = flows[np.argsort(self._stage + self._by_step(1.2), kind="stable")]
        return (swapped + flows + float(flows.mean())) / 3 * np.exp(self._by_step(0.15))
