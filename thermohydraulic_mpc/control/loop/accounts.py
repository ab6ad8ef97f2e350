"""Parts of a model's bill, from the means of its quantities over a step."""

from typing import Any

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.simulation.billing import Billing
from thermohydraulic_mpc.simulation.switching import Switches, started


class Accounts:
    """Its methods take the means in the order of `signals.reported`, and pass NaN on.

    A generator is any part that has `heat` and pays for it, by `electric_power` or `cost_rate`.
    """

    @stepping_over_wires()
    def __init__(self, signals: Signals, billing: Billing) -> None:
        point = signals.time.last()
        positions = {id(s.at(point)): i for i, s in enumerate(signals.reported.values())}

        def position(part: Any, name: str) -> int | None:
            quantity = part.component(name)
            is_timed = hasattr(quantity, "index_set") and quantity.index_set() is signals.time
            return positions.get(id(quantity[point])) if is_timed else None

        self._tariffs = []
        for meter in signals.meters:
            price = meter.price[point]
            # An input is known even where a plant reports nothing, and what follows it is not.
            while price.is_named_expression_type() and id(price.expr) in positions:
                price = price.expr
            self._tariffs.append((positions.get(id(price)), float(value(meter.surcharge))))
        self._accounts = [billing.accounts.get(signals.name_of(m)) for m in signals.meters]
        self._powers = [position(meter, "electric_power") for meter in signals.meters]
        meter_of = {
            id(part): number
            for number, meter in enumerate(signals.meters)
            for load in meter.loads
            for part in parts(load)
        }
        self._other_costs = [
            position(part, "cost_rate")
            for part in (rate.parent_block() for rate in signals.quantities("cost_rate"))
            if not any(part is meter for meter in signals.meters)
        ]
        self._fuel_surcharges = [
            (position(burner, "fuel_power"), account.fuel_surcharge)
            for meter, account in zip(signals.meters, self._accounts, strict=True)
            if account and account.fuel_surcharge
            for burner in meter.burners
        ]
        self._generators = []
        for part in (heat.parent_block() for heat in signals.quantities("heat")):
            heat, power, rate = (position(part, n) for n in ("heat", "electric_power", "cost_rate"))
            if heat is not None and (power, rate) != (None, None):
                cools = getattr(part, "direction", 1) < 0
                self._generators.append((heat, cools, power, meter_of.get(id(part)), rate))

    @property
    def has_one_tariff(self) -> bool:
        return len(self._tariffs) == 1

    def tariff(self, means: Vector, meter: int = 0) -> float:
        """What a joule of the loads' electricity has cost, with all that is added to its price."""
        if account := self._accounts[meter]:
            return account.mean_price(means)
        price, surcharge = self._tariffs[meter]
        return _at(means, price) + surcharge

    def plain_meters_rate(self, means: Vector) -> float:
        """The cost rate of the meters that have no tariff."""
        return sum(
            _at(means, power) * self.tariff(means, meter)
            for meter, power in enumerate(self._powers)
            if not self._accounts[meter]
        )

    def other_cost_rate(self, means: Vector) -> float:
        """Of all but electricity, such as fuel."""
        return sum(_at(means, position) for position in self._other_costs)

    def generation(self, means: Vector) -> Vector:
        """The W that the generators put in, those that they take out, and their cost rate."""
        totals = np.zeros(3)
        for heat, cools, power, meter, rate in self._generators:
            totals[int(cools)] += means[heat]
            if power is not None and meter is not None:
                totals[2] += means[power] * self.tariff(means, meter)
            if rate is not None:
                totals[2] += means[rate]
        totals[2] += sum(_at(means, fuel) * price for fuel, price in self._fuel_surcharges)
        return totals


def starts_between(before: Switches, after: Switches) -> dict[str, bool]:
    """By the generators' names, and not by those of their controls."""
    return {name.rpartition(".")[0]: is_so for name, is_so in started(before, after).items()}


def _at(means: Vector, position: int | None) -> float:
    return np.nan if position is None else float(means[position])
