"""A model's limits, for judging a plant that has none of its own."""

from collections.abc import Mapping

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.dynamics.signals import unit_of
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION, Violation


class ModelLimits:
    """Limits follow the inputs alone, so the model need not be solved for them.

    Attributes:
        names, units: of the limited variables.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        signals, self._reduction = dynamics.signals, dynamics.reduction
        variables = [limit.body.parent_component() for limit in dynamics.limits]
        self.names = list(map(signals.name_of, variables))
        self.units = list(map(unit_of, variables))
        self._in_kelvins = np.array([unit == "K" for unit in self.units], bool)
        self._rounding = REPORTED_VIOLATION * np.array([scale_of(c.body) for c in dynamics.limits])
        self._symbols = {
            name: self._reduction.symbol(signal.at(dynamics.point))
            for name, signal in signals.inputs.items()
        }
        controls = (signal.at(dynamics.point) for signal in signals.controls.values())
        awaited = [*controls, *dynamics.saturation.block.wanted.values()]
        unread = {*self._symbols.values(), *map(self._reduction.symbol, awaited)}
        self._data, self._columns = self._reduction.read_data(skip=unread), self._reduction.start()
        rows, sections = np.arange(dynamics.outputs.count), dynamics.sections
        self._sides = dynamics.outputs.select(
            np.append(rows[sections["lower"]], rows[sections["upper"]])
        )

    def at(self, inputs: Mapping[str, float]) -> Vector:
        """A row of the lower limits and a row of the upper."""
        for name, number in inputs.items():
            if (symbol := self._symbols[name]) is not None:
                self._data[symbol] = number
        self._reduction.derive(self._data)
        self._sides.set_parameters(self._data)
        return np.array(self._sides(self._columns)).reshape(2, len(self.names))

    def judge(
        self, limits: Vector, values: Vector, ends: Vector, start: float
    ) -> tuple[list[Violation], float]:
        """Each broken limit at its worst, and the kelvin-hours of the worst-off temperature.

        Args:
            values: a row for each of the `ends`, which are seconds from `start`. NaN passes.
        """
        excess = np.maximum(limits[0] - values, values - limits[1])
        excess = np.where(excess > self._rounding, excess, 0.0)
        worst, when = excess.max(axis=0), start + ends[excess.argmax(axis=0)]
        found = [
            Violation(self.names[i], float(when[i]), float(worst[i]), self.units[i])
            for i in np.flatnonzero(worst)
        ]
        kelvins = excess[:, self._in_kelvins].max(axis=1, initial=0.0)
        kelvin_hours = float(np.diff(ends, prepend=0.0) @ kelvins) / 3600
        return sorted(found, key=lambda violation: -violation.amount), kelvin_hours
