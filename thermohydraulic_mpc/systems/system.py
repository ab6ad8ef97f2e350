"""What every ready-made system offers to a model around it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo.core import Expression

from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.base.circuits import quantities_named
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.meter import Meter
from thermohydraulic_mpc.components.tariff import Tariff


class System(Assembly):
    """An Assembly with a `meter`, and with totals over time. It imposes no objective.

    The totals are `electric_power` and `heat`, which its generators put in or take out, in W, and
    `cost_rate`, in EUR/s. The inputs of a `tariff` become its own.
    """

    totals_its_parts = True

    def add_totals(
        self,
        generators: Iterable[Any],
        price: Any,
        surcharge: Any,
        tariff: Tariff | Mapping[str, Any] | None = None,
    ) -> None:
        """Call this last, as it meters every part that is there.

        :meta private:
        """
        self.price = self.input(price, units.EUR / units.J)
        loads = [power.parent_block() for power in quantities_named(self, "electric_power")]
        burners = [power.parent_block() for power in quantities_named(self, "fuel_power")]
        if tariff is not None:
            tariff = Tariff.of(tariff)
            for name, unit in tariff.inputs.items():
                self.add_component(name, self.input(getattr(tariff, name), unit))
            tariff = replace(tariff, **{name: self.component(name) for name in tariff.inputs})
        self.meter = Meter(
            time=self.time,
            loads=loads,
            price=self.price,
            surcharge=surcharge,
            tariff=tariff,
            burners=burners,
        )
        self.add_total("electric_power", [self.meter.electric_power], units.W)
        self.add_total("heat", [generator.heat for generator in generators], units.W)
        self.add_total("cost_rate", quantities_named(self, "cost_rate"), units.EUR / units.s)

    def add_total(self, name: str, terms: list[Any], unit: Any) -> None:
        """An Expression over time that adds up these terms.

        :meta private:
        """
        self.add_component(name, Expression(self.time, rule=partial(_sum, terms, unit)))


def _sum(terms: list[Any], unit: Any, block: Any, t: float) -> Any:
    return sum(term[t] for term in terms) if terms else 0.0 * unit
