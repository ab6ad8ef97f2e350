"""A flow-controlled pump."""

import math
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.arguments import (
    require_finite,
    require_fraction,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.component import Component
from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.components.quantities import DENSITY, units


class Pump(Component):
    """Delivers its `mass_flow` at whatever `pressure_rise` the circuit asks for.

    Ports: `inlet`, `outlet`. Control: `mass_flow`. The pump's losses do not warm the liquid.

    Args:
        min_mass_flow, max_mass_flow: kg/s.
        min_pressure_rise, max_pressure_rise: Pa, or None for no bound.
        efficiency: hydraulic power over `electric_power`.
    """

    sets_flow = True

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_mass_flow: float,
        min_mass_flow: float = 0.0,
        min_pressure_rise: float | None = 0.0,
        max_pressure_rise: float | None = None,
        efficiency: float = 0.8,
        fluid: Fluid = WATER,
    ) -> None:
        super().__init__(time=time)
        require_non_negative(self, min_mass_flow=min_mass_flow)
        require_positive(self, max_mass_flow=max_mass_flow)
        require_ordered(self, min_mass_flow=min_mass_flow, max_mass_flow=max_mass_flow)
        rise = {"min_pressure_rise": min_pressure_rise, "max_pressure_rise": max_pressure_rise}
        require_finite(self, **rise)
        require_ordered(self, **rise)
        require_fraction(self, efficiency=efficiency)
        self.efficiency = self.parameter(efficiency, units.dimensionless)
        self.density = self.parameter(fluid.density, DENSITY)
        typical = math.sqrt(max(min_mass_flow, max_mass_flow / 300) * max_mass_flow)
        self.mass_flow = self.variable(
            "mass_flow",
            bounds=(min_mass_flow, max_mass_flow),
            start=typical,
            scale=typical,
            control=True,
        )
        self.pressure_rise = self.variable(
            "pressure_difference", bounds=(min_pressure_rise, max_pressure_rise)
        )
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure)

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            return b.outlet_pressure[t] == b.inlet_pressure[t] + b.pressure_rise[t]

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            return b.outlet_temperature[t] == b.inlet_temperature[t]

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            return b.pressure_rise[t] * b.mass_flow[t] / (b.density * b.efficiency)
