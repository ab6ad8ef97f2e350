"""A resistance or electrode boiler."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.generator import Generator

EFFICIENCY = 0.99


class ElectricBoiler(Generator):
    """A resistance or electrode boiler, which turns electricity into heat.

    It heats a well-mixed volume of liquid as a `Boiler` does, whereas an `ElectricHeater` holds
    none. It takes

        electric_power = heat / efficiency

    - Ports: `inlet` and `outlet`.
    - State: `outlet_temperature`, unless that is the control.
    - Control: `heat`, or `outlet_temperature`.
    - Inputs: any limits of the outlet.

    Args:
        time: The model's time set.
        max_heat: The capacity in W. It may be None if the control is the outlet temperature.
        efficiency: The heat divided by the electric power.
        **options: The further arguments of every generator, which `Boiler` describes: `control`,
            `min_temperature`, `max_temperature`, `volume`, `fluid`, `min_heat`, `min_on_time`,
            `min_off_time`, `start_cost` and `charges`.

    Attributes:
        electric_power: The power that it takes, in W. List the boiler among the loads of a `Meter`
            to pay for it.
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
