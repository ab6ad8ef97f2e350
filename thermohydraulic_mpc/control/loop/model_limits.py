"""A model's limits, for judging a plant that has none of its own."""

from collections.abc import Mapping

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.simulation.limits import Limits


class ModelLimits(Limits):
    """Limits follow the inputs alone, so the model need not be solved for them."""

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        signals, self._reduction = dynamics.signals, dynamics.reduction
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
