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
    """A Boiler that also makes electricity, so that its `electric_power` is negative.

    Ports: `inlet`, `outlet`. Control: `heat`. Input: `fuel_price`, in EUR/J. It has no cooler, so
    it runs only as far as its heat is taken.

    Args:
        max_heat: W.
        thermal_efficiency, electrical_efficiency: heat and electricity over the fuel's heating
            value, at any load.
        options: `control`, `min_temperature`, `max_temperature`, `volume`, `fluid`, and
            `min_heat` with its rules, as for every generator.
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
