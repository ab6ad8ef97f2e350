"""Surroundings at a given temperature."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import units


class TemperatureBoundary(Component):
    """Takes up any `heat_flow` at the input `temperature`, in K. Port: `heat`. Controls: none."""

    def __init__(self, *, time: ContinuousSet, temperature: Any = None) -> None:
        super().__init__(time=time)
        self.temperature = self.input(temperature, units.K)
        self.add_heat_node(self.temperature)
