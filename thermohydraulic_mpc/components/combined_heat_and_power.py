"""An engine that burns fuel for heat and electricity."""

from numbers import Real
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction, require_positive
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.boiler import HIGHEST_EFFICIENCY, Boiler
from thermohydraulic_mpc.errors import InputError

THERMAL_EFFICIENCY, ELECTRICAL_EFFICIENCY = 0.5, 0.38


class CombinedHeatAndPower(Boiler):
    """An engine that burns fuel for heat and electricity.

    It heats the liquid as a `Boiler` does. It has no cooler, so it runs only as far as its heat is
    taken. At any load,

        fuel_power = heat / thermal_efficiency
        electric_power = -electrical_efficiency * fuel_power

    - Ports: `inlet` and `outlet`.
    - State: `outlet_temperature`, unless that is the control.
    - Control: `heat`, or `outlet_temperature`.
    - Inputs: `fuel_price`, and any limits of the outlet.

    Args:
        time: The model's time set.
        max_heat: The capacity for heat, in W. It may be None if the control is the outlet
            temperature.
        thermal_efficiency: The heat divided by the fuel's heating value. Its Param is named
            `efficiency`.
        electrical_efficiency: The electricity divided by the fuel's heating value.
        fuel_price: The price of the fuel in EUR/J. It is an input.
        **options: The further arguments of every generator, which `Boiler` describes: `control`,
            `min_temperature`, `max_temperature`, `volume`, `fluid`, `min_heat`, `min_on_time`,
            `min_off_time`, `start_cost` and `charges`.

    Attributes:
        electric_power: The power that it takes in W, which is negative as it generates. It earns
            money only if the engine is among the loads of a `Meter`.
        fuel_power: The fuel that it burns, in W.
        cost_rate: The cost of that fuel, in EUR/s.
    """

    generates_electricity = True

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float | None,
        thermal_efficiency: float = THERMAL_EFFICIENCY,
        electrical_efficiency: float = ELECTRICAL_EFFICIENCY,
        fuel_price: Any = None,
        **options: Any,
    ) -> None:
        require_positive(self, thermal_efficiency=thermal_efficiency)
        require_fraction(self, electrical_efficiency=electrical_efficiency)
        total = thermal_efficiency + electrical_efficiency
        if isinstance(total, Real) and float(total) > HIGHEST_EFFICIENCY:
            raise InputError(
                f"CombinedHeatAndPower: its two efficiencies add up to {total:g}. Give each as a "
                "fraction of the fuel, such as 0.5 and 0.38."
            )
        super().__init__(
            time=time,
            max_heat=max_heat,
            efficiency=thermal_efficiency,
            fuel_price=fuel_price,
            **options,
        )
        self.electrical_efficiency = self.parameter(electrical_efficiency, units.dimensionless)

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            return -b.electrical_efficiency * b.fuel_power[t]
