"""The bill for electricity."""

from collections.abc import Iterable
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_finite
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.errors import InputError


class Meter(Component):
    """Adds up the `electric_power` of its `loads` and turns it into a `cost_rate`, in EUR/s.

    No ports and no controls. The input `price` is in EUR/J: EUR/MWh divided by 3.6e9. So is the
    fixed `surcharge`, for grid fees and taxes, which is added to it.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        loads: Iterable[BlockData],
        price: Any = None,
        surcharge: Any = 0.0,
    ) -> None:
        super().__init__(time=time)
        self.loads = list(loads)
        for load in self.loads:
            if not hasattr(load, "electric_power"):
                raise InputError(f"Meter: '{load}' has no electric_power. Take it out of loads.")
        if len(set(map(id, self.loads))) < len(self.loads):
            twice = next(load for load in self.loads if self.loads.count(load) > 1)
            raise InputError(
                f"Meter: '{twice}' is in loads twice, and would pay twice. List it once."
            )
        self.price = self.input(price, units.EUR / units.J)
        require_finite(self, surcharge=surcharge)
        self.surcharge = self.parameter(surcharge, units.EUR / units.J)

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            return sum(load.electric_power[t] for load in b.loads)

        @self.expression
        def cost_rate(b: Any, t: float) -> Any:
            return (b.price[t] + b.surcharge) * b.electric_power[t]
