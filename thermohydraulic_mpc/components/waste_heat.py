"""Heat that comes when it comes: from a factory, a data centre or a solar field."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_finite,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import JOULES_PER_KELVIN, SPECIFIC_HEAT, units
from thermohydraulic_mpc.components.base.ramps import positive_part, smaller
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.generator import CUBIC_METRES_PER_WATT, heat_carried_in


class WasteHeat(Component):
    """A source of waste or solar heat, which can be used or curtailed but not called for.

    It heats a well-mixed volume of liquid as a `Boiler` does. Its control is a share, so no command
    can take more heat than there is, however wrong a forecast was:

        heat = used_share * min(available_heat, max_heat)
        cost_rate = price * heat

    - Ports: `inlet` and `outlet`.
    - State: `outlet_temperature`.
    - Control: `used_share`, from 0 to 1.
    - Inputs: `available_heat`, and any limits of the outlet.

    Args:
        time: The model's time set.
        max_heat: The most heat that its heat exchanger passes, in W.
        available_heat: The heat on offer in W. It is an input, and a negative value counts as zero.
        price: The price of the heat that is used, in EUR/J.
        min_temperature: A lower limit of the outlet in K, which becomes an input.
        max_temperature: An upper limit of the outlet in K, which becomes an input.
        volume: The liquid inside in m³, by default a litre for each kW.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        heat: The heat that is used, in W.
        curtailed_heat: The rest of the heat on offer, in W.
        cost_rate: The cost of the heat that is used, in EUR/s.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float,
        available_heat: Any = None,
        price: Any = 0.0,
        min_temperature: Any = None,
        max_temperature: Any = None,
        volume: float | None = None,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, max_heat=max_heat, volume=volume)
        require_finite(self, price=price)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.holds(fluid)
        content = volume or CUBIC_METRES_PER_WATT * max_heat
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.heat_capacity = self.fluid_parameter(
            lambda f: f.density * content * f.specific_heat, JOULES_PER_KELVIN
        )
        self.max_heat = self.parameter(max_heat, units.W)
        self.price = self.parameter(price, units.EUR / units.J)
        self.available_heat = self.input(available_heat, units.W)
        self.used_share = self.variable("share", start=0.25, control=True)
        self.mass_flow = self.variable("mass_flow")
        self.pressure = self.variable("pressure")
        self.outlet_temperature = own = self.variable("temperature")
        self.temperature_rate = self.rate(own, self.heat_capacity)
        self.limit(own, min_temperature, max_temperature)
        self.add_inlet("inlet", self.mass_flow, self.pressure, own)
        self.add_outlet("outlet", self.mass_flow, self.pressure, own)
        self.regulate(self.used_share, "heating", own)

        @self.expression
        def heat(b: Any, t: float) -> Any:
            return b.used_share[t] * smaller(positive_part(b.available_heat[t]), b.max_heat)

        @self.expression
        def curtailed_heat(b: Any, t: float) -> Any:
            return positive_part(b.available_heat[t]) - b.heat[t]

        @self.expression
        def cost_rate(b: Any, t: float) -> Any:
            return b.price * b.heat[t]

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            return b.heat_capacity * b.temperature_rate[t] == heat_carried_in(b, t) + b.heat[t]
