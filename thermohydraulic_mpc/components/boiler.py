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
    """Burns `fuel_power` at the input `fuel_price`, in EUR/J, and adds that to the cost.

    Ports: `inlet`, `outlet`. Control: `heat`.

    Args:
        max_heat: W.
        efficiency: heat over the fuel's heating value.
        options: `control`, `min_temperature`, `max_temperature`, `volume`, `fluid`, and
            `min_heat` with its rules, as for every generator.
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
