"""Surroundings at a given temperature."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import units


class TemperatureBoundary(Component):
    """Surroundings at a given temperature, such as the outside air, which take up any heat.

    - Port: the heat port `heat`, which takes any number of Arcs.
    - Input: `temperature`.
    - It has no states and no controls.

    Args:
        time: The model's time set.
        temperature: The temperature in K. It is an input.

    Attributes:
        heat_flow: The sum of the heat that it takes up, in W.
    """

    def __init__(self, *, time: ContinuousSet, temperature: Any = None) -> None:
        super().__init__(time=time)
        self.temperature = self.input(temperature, units.K)
        self.add_heat_node(self.temperature)
