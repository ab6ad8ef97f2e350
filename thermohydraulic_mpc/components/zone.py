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
    """A room or a whole building at one temperature, which loses heat to the air outside.

    With `heat_flow` as the sum of the heat that enters by its port,

        heat_capacity * d(temperature)/dt = heat_flow + heat_gain - heat_loss
        heat_loss = loss_conductance * (temperature - air_temperature)

    - Port: the heat port `heat`, for floors, radiators and walls. It takes any number of Arcs.
    - State: `temperature`.
    - Inputs: `air_temperature`, `heat_gain`, and its limits if they are given.
    - It has no controls.

    Args:
        time: The model's time set.
        heat_capacity: The heat capacity of air, furniture and inner walls, in J/K.
        loss_conductance: The conductance to the air outside, through the envelope and by
            ventilation, in W/K.
        air_temperature: The temperature of the air outside, in K. It is an input.
        heat_gain: The heat from people, appliances and the sun, in W. It is an input.
        min_temperature: A lower limit of the temperature in K, which becomes an input.
        max_temperature: An upper limit of the temperature in K, which becomes an input.

    Attributes:
        heat_loss: The heat that it loses to the air outside, in W.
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
