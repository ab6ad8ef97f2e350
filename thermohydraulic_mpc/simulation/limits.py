"""Judging a plant's quantities against a model's limits."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.dynamics.signals import unit_of
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION, Violation


class Limits:
    """Those of a Dynamics, in its order.

    Attributes:
        names, units: of the limited variables.
        rounding: for each, the excess up to which it counts as kept.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        variables = [limit.body.parent_component() for limit in dynamics.limits]
        self.names = list(map(dynamics.signals.name_of, variables))
        self.units = list(map(unit_of, variables))
        self._in_kelvins = np.array([unit == "K" for unit in self.units], bool)
        self.rounding = REPORTED_VIOLATION * np.array([scale_of(c.body) for c in dynamics.limits])

    def judge(
        self, limits: Vector, values: Vector, ends: Vector, start: float
    ) -> tuple[list[Violation], float]:
        """Each broken limit at its worst, and the kelvin-hours of the worst-off temperature.

        Args:
            limits: the lower and the upper, either once or for each row of `values`.
            values: a row for each of the `ends`, which are seconds from `start`. NaN passes.
        """
        excess = np.maximum(limits[0] - values, values - limits[1])
        excess = np.where(excess > self.rounding, excess, 0.0)
        worst, when = excess.max(axis=0), start + ends[excess.argmax(axis=0)]
        found = [
            Violation(self.names[i], float(when[i]), float(worst[i]), self.units[i])
            for i in np.flatnonzero(worst)
        ]
        kelvins = excess[:, self._in_kelvins].max(axis=1, initial=0.0)
        kelvin_hours = float(np.diff(ends, prepend=0.0) @ kelvins) / 3600
        return sorted(found, key=lambda violation: -violation.amount), kelvin_hours
