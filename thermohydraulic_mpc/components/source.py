"""Where liquid enters an open system."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.hazards import keep_above_vacuum
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.errors import InputError


class Source(Component):
    """A boundary at which liquid enters an open system.

    It supplies a given flow, or else any flow at a given pressure, as a reservoir does from which a
    pump draws.

    - Port: `outlet`.
    - Inputs: `temperature`, and `mass_flow` or `pressure`.
    - It has no states and no controls.

    Args:
        time: The model's time set.
        mass_flow: The flow that it supplies, in kg/s.
        temperature: The temperature of that flow, in K.
        pressure: The pressure in Pa. If this is given, it is the input in place of the flow.
    """

    is_boundary = True

    def __init__(
        self,
        *,
        time: ContinuousSet,
        mass_flow: Any = None,
        temperature: Any = None,
        pressure: Any = None,
    ) -> None:
        super().__init__(time=time)
        self.sets_flow = pressure is None
        if self.sets_flow:
            self.mass_flow = self.input(mass_flow, KILOGRAMS_PER_SECOND)
            self.pressure = self.variable("pressure")
            keep_above_vacuum(self, self.pressure)
        elif mass_flow is None:
            self.mass_flow = self.variable("mass_flow")
            self.pressure = self.input(pressure, units.Pa)
        else:
            raise InputError("Source: both mass_flow and pressure are given. Leave one out.")
        self.temperature = self.input(temperature, units.K)
        self.add_outlet("outlet", self.mass_flow, self.pressure, self.temperature)
