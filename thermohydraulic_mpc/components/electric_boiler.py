"""A resistance or electrode boiler."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.generator import Generator

EFFICIENCY = 0.99


class ElectricBoiler(Generator):
    """Turns `electric_power` into `heat`. Unlike an ElectricHeater, it holds some liquid.

    Ports: `inlet`, `outlet`. Control: `heat`.

    Args:
        max_heat: W.
        efficiency: heat over `electric_power`.
        options: `control`, `min_temperature`, `max_temperature`, `volume`, `fluid`, and
            `min_heat` with its rules, as for every generator.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float | None,
        efficiency: float = EFFICIENCY,
        **options: Any,
    ) -> None:
        super().__init__(time=time, max_heat=max_heat, **options)
        require_fraction(self, efficiency=efficiency)
        self.efficiency = self.parameter(efficiency, units.dimensionless)

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            return b.heat[t] / b.efficiency
