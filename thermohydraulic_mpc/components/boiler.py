"""A boiler that burns fuel."""

from numbers import Real
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_positive
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.generator import Generator
from thermohydraulic_mpc.errors import InputError

# Condensing its flue gas, a boiler that burns wet wood gains this much on the lower heating value.
HIGHEST_EFFICIENCY = 1.3


class Boiler(Generator):
    """A boiler that burns fuel to heat the liquid that passes, and pays for that fuel.

    It holds a well-mixed volume of liquid and has no pressure loss. In forward flow,

        heat_capacity * d(outlet_temperature)/dt
            = mass_flow * specific_heat * (inlet_temperature - outlet_temperature) + heat
        fuel_power = heat / efficiency
        cost_rate = fuel_price * fuel_power

    - Ports: `inlet` and `outlet`.
    - State: `outlet_temperature`, unless that is the control.
    - Control: `heat`, or `outlet_temperature`.
    - Inputs: `fuel_price`, and any limits as `min_outlet_temperature` and `max_outlet_temperature`.

    Like every generator, it takes these further keyword arguments:

    - `control` is `"heat"` by default. With `"outlet_temperature"`, the unit holds a set point as
      far as a heat from zero to `max_heat` allows, and it holds no liquid.
    - `min_temperature` and `max_temperature` are limits of the outlet, in K.
    - `volume` is the liquid inside in m³, by default a litre for each kW. It takes up the heat
      while the flow stops.
    - `fluid` is by default the liquid of the circuit, or else `WATER`.
    - `min_heat` is in W. With it, the unit is either off or gives at least this heat.
    - `min_on_time` and `min_off_time` are the times in s for which such a unit must run and pause,
      and `start_cost` is the cost of each start in EUR.
    - `charges` is a `HotWaterTank`, which gets a part of the heat in place of the liquid.

    Args:
        time: The model's time set.
        max_heat: The capacity in W. It may be None if the control is the outlet temperature.
        efficiency: The heat divided by the fuel's heating value. A condensing boiler may have more
            than 1.
        fuel_price: The price of the fuel in EUR/J. It is an input.
        **options: The further arguments of every generator, which are listed above.

    Attributes:
        heat: The heat that it gives, in W.
        fuel_power: The fuel that it burns, in W.
        cost_rate: The cost of that fuel, in EUR/s.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float | None,
        efficiency: float = 0.9,
        fuel_price: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(time=time, max_heat=max_heat, **options)
        require_positive(self, efficiency=efficiency)
        if isinstance(efficiency, Real) and float(efficiency) > HIGHEST_EFFICIENCY:
            raise InputError(f"Boiler: efficiency is {efficiency}. Give a fraction, such as 0.9.")
        self.efficiency = self.parameter(efficiency, units.dimensionless)
        self.fuel_price = self.input(fuel_price, units.EUR / units.J)

        @self.expression
        def fuel_power(b: Any, t: float) -> Any:
            return b.heat[t] / b.efficiency

        @self.expression
        def cost_rate(b: Any, t: float) -> Any:
            return b.fuel_price[t] * b.fuel_power[t]
