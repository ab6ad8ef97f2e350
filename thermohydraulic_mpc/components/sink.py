"""Where liquid leaves an open system."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.component import Component
from thermohydraulic_mpc.components.quantities import units


class Sink(Component):
    """Takes any `mass_flow` at the input `pressure`, in Pa. `temperature` is that of what arrives.

    Port: `inlet`. Controls: none. While the flow runs backwards, the sink supplies liquid at the
    input `backflow_temperature`, in K.
    """

    is_boundary = True

    def __init__(
        self, *, time: ContinuousSet, pressure: Any = 101325.0, backflow_temperature: Any = 283.15
    ) -> None:
        super().__init__(time=time)
        self.pressure = self.input(pressure, units.Pa)
        self.backflow_temperature = self.input(backflow_temperature, units.K)
        self.mass_flow = self.variable("mass_flow")
        self.add_inlet("inlet", self.mass_flow, self.pressure, self.backflow_temperature)

        @self.expression
        def temperature(b: Any, t: float) -> Any:
            return b.inlet_temperature[t]
