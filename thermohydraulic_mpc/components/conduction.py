"""Heat flow in proportion to a temperature difference."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_non_negative
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import WATTS_PER_KELVIN


class Conduction(Component):
    """A thermal resistance, which carries heat in proportion to a temperature difference.

    It joins two things that each have a temperature of their own, and it stores no heat:

        heat_flow = conductance * (start_temperature - end_temperature)

    - Ports: the heat ports `start` and `end`, each of which takes one Arc.
    - It has no states, controls or inputs.

    Args:
        time: The model's time set.
        conductance: The heat flow for each kelvin of difference, in W/K.

    Attributes:
        heat_flow: The heat that flows from `start` to `end`, in W.
    """

    def __init__(self, *, time: ContinuousSet, conductance: Any) -> None:
        super().__init__(time=time)
        require_non_negative(self, conductance=conductance)
        self.conductance = self.parameter(conductance, WATTS_PER_KELVIN)
        self.start_temperature = self.variable("temperature", bounds=(None, None))
        self.end_temperature = self.variable("temperature", bounds=(None, None))

        @self.expression
        def heat_flow(b: Any, t: float) -> Any:
            return b.conductance * (b.start_temperature[t] - b.end_temperature[t])

        @self.expression
        def reverse_heat_flow(b: Any, t: float) -> Any:
            return -b.heat_flow[t]

        self.add_heat_port("start", self.start_temperature, self.heat_flow)
        self.add_heat_port("end", self.end_temperature, self.reverse_heat_flow)
