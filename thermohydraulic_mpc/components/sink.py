"""Where liquid leaves an open system."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.hazards import ATMOSPHERE, keep_above_vacuum
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.errors import InputError


class Sink(Component):
    """Takes any `mass_flow` at the input `pressure`, in Pa. `temperature` is that of what arrives.

    Port: `inlet`. Controls: none. The pressure is by default the atmosphere's. With a `mass_flow`
    in kg/s, that is the input instead, as for a tap. While the flow runs backwards, the sink
    supplies liquid at the input `backflow_temperature`, in K.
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
