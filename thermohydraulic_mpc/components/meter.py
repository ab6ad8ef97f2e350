"""The bill for electricity."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_mutable_parameters
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_finite
from thermohydraulic_mpc.components.base.circuits import quantities_named
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.bill_rows import add_bill
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.errors import InputError

# In W, for loads whose bounds do not tell their size.
USUAL_RATING = 1e5


class Meter(Component):
    """An electricity meter, which adds up the power of its loads and turns it into a cost.

    Without a tariff,

        electric_power = sum(load.electric_power for load in loads)
        cost_rate = (price + surcharge) * electric_power

    With a tariff, `cost_rate` counts all of `net_power` at the `buying_price`, and adds the CO2 of
    the fuel. What export and the peak change in that belongs to a whole step, so it is in
    `total_cost` and in a plant's `cost`.

    - Inputs: `price`, and those of the tariff.
    - It has no ports, states or controls.

    Args:
        time: The model's time set.
        loads: The blocks whose `electric_power` passes the meter.
        price: The price of electricity in EUR/J, which is EUR/MWh divided by 3.6e9. It is an input.
        surcharge: Fixed grid fees and taxes in EUR/J, which are added to the price.
        tariff: The rest of the bill, as a `Tariff` or a dictionary of its arguments. With a
            `CombinedHeatAndPower` among the loads, the default is `Tariff()`, so that export earns
            no surcharge.
        burners: The blocks on whose `fuel_power` the tariff's price of CO2 is paid.

    Attributes:
        electric_power: The power of all loads, in W.
        cost_rate: The cost in EUR/s.
        net_power: With a tariff, the power in W that comes from the grid. It is that of the loads,
            plus `other_load`, less `own_generation`.
        buying_price: With a tariff, the sum of price, surcharge, fee and the cost of CO2, in EUR/J.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        loads: Iterable[BlockData],
        price: Any = None,
        surcharge: Any = 0.0,
        tariff: Tariff | Mapping[str, Any] | None = None,
        burners: Iterable[BlockData] = (),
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

        if tariff is None and any(map(_generates, self._metered())):
            tariff = Tariff()
        self.tariff = None if tariff is None else Tariff.of(tariff)
        self.burners = list(burners)
        if self.tariff:
            self._add_tariff(self.tariff)
            return

        @self.expression
        def cost_rate(b: Any, t: float) -> Any:
            return (b.price[t] + b.surcharge) * b.electric_power[t]

    def _add_tariff(self, tariff: Tariff) -> None:
        for burner in self.burners:
            if not hasattr(burner, "fuel_power"):
                raise InputError(f"Meter: '{burner}' has no fuel_power. Take it out of burners.")
        for name, unit in tariff.inputs.items():
            self.add_component(name, self.input(getattr(tariff, name), unit))
        if "export_price" not in tariff.inputs:
            self.export_price = self.input(self.price, units.EUR / units.J)
        if tariff.has_peak_price:
            self.peak_price = self.parameter(tariff.peak_price, units.EUR / units.W)
        self.co2_price = self.parameter(tariff.co2_price, units.EUR / units.kg)
        self.fuel_co2 = self.parameter(tariff.fuel_co2, units.kg / units.J)
        self._powers = self._metered()
        #: In W, about the most that the loads take or give.
        self.rating = sum(map(_rating, self._powers)) or USUAL_RATING
        self.net_power = self.variable("power", start=self.rating / 10, scale=self.rating / 10)
        if tariff.max_import is not None:
            self.max_import = self.parameter(tariff.max_import, units.W)
            self.limit(self.net_power, maximum=self.max_import)

        @self.expression
        def base_load(b: Any, t: float) -> Any:
            return b.other_load[t] - b.own_generation[t]

        @self.equation
        def power_balance(b: Any, t: float) -> Any:
            return b.net_power[t] == b.electric_power[t] + b.base_load[t]

        @self.expression
        def buying_price(b: Any, t: float) -> Any:
            return b.price[t] + b.surcharge + b.fee[t] + b.co2_price * b.co2_intensity[t]

        @self.expression
        def export_loss(b: Any, t: float) -> Any:
            """How much less a joule earns when it is exported than when it replaces import."""
            return b.buying_price[t] - b.export_price[t]

        @self.expression
        def burnt_power(b: Any, t: float) -> Any:
            return sum((burner.fuel_power[t] for burner in b.burners), 0.0 * units.W)

        @self.expression
        def cost_rate(b: Any, t: float) -> Any:
            bought = b.buying_price[t] * (b.electric_power[t] + b.base_load[t])
            return bought + b.co2_price * b.fuel_co2 * b.burnt_power[t]

    def once_discretised(self) -> None:
        """Add the rows of the tariff, which need the steps.

        :meta private:
        """
        if self.tariff and self.component("bill") is None:
            add_bill(self)

    def _metered(self) -> list[Any]:
        """The `electric_power` of each load, or of its parts if it only adds theirs up."""
        return [
            power
            for load in self.loads
            for power in quantities_named(load, "electric_power") or [load.electric_power]
        ]

    @property
    def most_generated(self) -> float:
        """The W that the loads can feed in, as far as their bounds tell, or else infinity.

        :meta private:
        """
        total = 0.0
        for power in self._powers:
            # The bounds of a pump's or a heat pump's variables do not show that it only takes.
            is_ours = type(power.parent_block()).__module__.startswith(__package__)
            if _generates(power) or not is_ours:
                total += max(0.0, *(-_range_of(item)[0] for item in power.values()))
        return total


def _generates(power: Any) -> bool:
    return getattr(power.parent_block(), "generates_electricity", False)


def _range_of(item: Any) -> tuple[float, float]:
    """By interval arithmetic. A forecast may give an input any value."""
    if any(p.parent_component().is_indexed() for p in identify_mutable_parameters(item)):
        return -math.inf, math.inf
    try:
        least, most = compute_bounds_on_expr(item)
    except (PyomoException, ArithmeticError, ValueError, TypeError):
        # A Param has no value yet, or a function has no rule for intervals.
        return -math.inf, math.inf
    return (
        -math.inf if least is None or math.isnan(least) else least,
        math.inf if most is None or math.isnan(most) else most,
    )


def _rating(power: Any) -> float:
    """A generator's most heat stands in for its power, which depends on temperatures."""
    heat = power.parent_block().component("heat")
    sized = heat if getattr(heat, "ctype", None) is Var else power
    ends = _range_of(sized[sized.index_set().last()])
    return max((abs(end) for end in ends if math.isfinite(end)), default=0.0)
