"""Where liquid leaves an open system."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.hazards import ATMOSPHERE, keep_above_vacuum
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.errors import InputError


class Sink(Component):
    """A boundary at which liquid leaves an open system.

    It takes any flow at a given pressure, or else it draws a given flow, as a tap does.

    - Port: `inlet`.
    - Inputs: `pressure` or `mass_flow`, and `backflow_temperature`.
    - It has no states and no controls.

    Args:
        time: The model's time set.
        pressure: The pressure in Pa. By default it is the atmosphere's.
        mass_flow: The flow in kg/s that it draws. If this is given, it is the input in place of the
            pressure.
        backflow_temperature: The temperature in K of the liquid that it supplies while the flow
            runs backwards.

    Attributes:
        temperature: The temperature of the liquid that arrives, in K.
    """

    is_boundary = True

    def __init__(
        self,
        *,
        time: ContinuousSet,
        pressure: Any = None,
        mass_flow: Any = None,
        backflow_temperature: Any = 283.15,
    ) -> None:
        super().__init__(time=time)
        self.sets_flow = mass_flow is not None
        if not self.sets_flow:
            self.pressure = self.input(ATMOSPHERE if pressure is None else pressure, units.Pa)
            self.mass_flow = self.variable("mass_flow")
        elif pressure is None:
            self.pressure = self.variable("pressure")
            self.mass_flow = self.input(mass_flow, KILOGRAMS_PER_SECOND)
            keep_above_vacuum(self, self.pressure)
        else:
            raise InputError("Sink: both mass_flow and pressure are given. Leave one out.")
        self.backflow_temperature = self.input(backflow_temperature, units.K)
        self.add_inlet("inlet", self.mass_flow, self.pressure, self.backflow_temperature)

        @self.expression
        def temperature(b: Any, t: float) -> Any:
            return b.inlet_temperature[t]
