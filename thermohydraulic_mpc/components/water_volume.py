"""A control volume of liquid."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_ordered, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import DENSITY, SPECIFIC_HEAT, units
from thermohydraulic_mpc.components.fluid import Fluid


class WaterVolume(Component):
    """A well-mixed control volume of liquid, for flow in either direction or none.

    It has no pressure loss. In forward flow, and with `heat_flow` as the sum of the heat that
    enters by its heat port,

        density * volume * specific_heat * d(temperature)/dt
            = mass_flow * specific_heat * (inlet_temperature - temperature) + heat_flow

    - Ports: `inlet`, `outlet`, and the heat port `heat`, which takes any number of Arcs.
    - State: `temperature`.
    - Inputs: its limits, if they are given.
    - It has no controls.

    Args:
        time: The model's time set.
        volume: The volume in m³.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.
        min_temperature: A lower limit of the temperature in K, which becomes an input.
        max_temperature: An upper limit of the temperature in K, which becomes an input.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        volume: Any,
        fluid: Fluid | None = None,
        min_temperature: Any = None,
        max_temperature: Any = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, volume=volume)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.volume = self.parameter(volume, units.m**3)
        self.holds(fluid)
        self.density = self.fluid_parameter(lambda f: f.density, DENSITY)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.temperature = self.variable("temperature")
        capacity = self.density * self.volume * self.specific_heat
        self.temperature_rate = self.rate(self.temperature, capacity)
        self.mass_flow = self.variable("mass_flow")
        self.pressure = self.variable("pressure")
        self.add_inlet("inlet", self.mass_flow, self.pressure, self.temperature)
        self.add_outlet("outlet", self.mass_flow, self.pressure, self.temperature)
        self.add_heat_node(self.temperature)
        self.limit(self.temperature, min_temperature, max_temperature)
        self._add_energy_balance()

    def _add_energy_balance(self) -> None:
        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            """Upwind: what enters by either port replaces as much of the content."""
            flow, own = b.mass_flow[t], b.temperature[t]
            carried = forward_flow(flow) * (b.inlet_temperature[t] - own)
            carried += backward_flow(flow) * (b.outlet_reverse_temperature[t] - own)
            stored = b.density * b.volume * b.specific_heat * b.temperature_rate[t]
            return stored == b.specific_heat * carried + b.heat_flow[t]
