"""A room or a building at one temperature."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import (
    JOULES_PER_KELVIN,
    WATTS_PER_KELVIN,
    units,
)


class Zone(Component):
    """Air, furniture and inner walls, which lose heat to the input `air_temperature`, in K.

    Port: `heat`, for a floor or a radiator. Controls: none.

    Args:
        heat_capacity: J/K.
        loss_conductance: W/K, through the envelope and by ventilation.
        heat_gain: an input in W, from people, appliances and the sun.
        min_temperature, max_temperature: limits in K, which a controller keeps.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        heat_capacity: Any,
        loss_conductance: Any,
        air_temperature: Any = None,
        heat_gain: Any = 0.0,
        min_temperature: Any = None,
        max_temperature: Any = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, heat_capacity=heat_capacity)
        require_non_negative(self, loss_conductance=loss_conductance)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.heat_capacity = self.parameter(heat_capacity, JOULES_PER_KELVIN)
        self.loss_conductance = self.parameter(loss_conductance, WATTS_PER_KELVIN)
        self.air_temperature = self.input(air_temperature, units.K)
        self.heat_gain = self.input(heat_gain, units.W)
        self.temperature = self.variable("temperature", start=293.15)
        self.temperature_rate = self.rate(self.temperature, self.heat_capacity)
        self.add_heat_node(self.temperature)
        self.limit(self.temperature, min_temperature, max_temperature)

        @self.expression
        def heat_loss(b: Any, t: float) -> Any:
            return b.loss_conductance * (b.temperature[t] - b.air_temperature[t])

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            gained = b.heat_flow[t] + b.heat_gain[t] - b.heat_loss[t]
            return b.heat_capacity * b.temperature_rate[t] == gained
