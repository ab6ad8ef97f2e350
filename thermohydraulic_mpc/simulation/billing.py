"""The exact bill of each meter that has a tariff, from the means over a step."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.tariff import Peak, Tariff
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires

Peaks = Mapping[str, Peak]
#: What a Statement has measured, with the units, and what it charges.
MEASURED = {"imported": "J", "exported": "J", "peak": "W", "fuel": "J", "emissions": "kg"}
CHARGED = ("electricity", "fees", "export", "peak_charge", "co2")
UNPLANNED = ("other_load", "own_generation")
PRICED = ("price", "fee", "export_price", "co2_intensity")


class Statement(NamedTuple):
    """One meter's step. `peak` is its period's so far, and `export` is negative if it earns.

    `beyond_rate` is the part of the charges that the meter's `cost_rate` does not have.
    """

    imported: float
    exported: float
    peak: float
    fuel: float
    emissions: float
    electricity: float
    fees: float
    export: float
    peak_charge: float
    co2: float
    beyond_rate: float

    @property
    def total(self) -> float:
        return float(sum(getattr(self, name) for name in CHARGED))


class Account:
    """One meter. Its methods take the means in the order of `signals.reported`, and pass NaN on."""

    def __init__(self, meter: Any, positions: Mapping[int, int]) -> None:
        point = meter.time.last()

        def position(quantity: Any) -> int:
            item = quantity[point]
            # An input is known even where a plant reports nothing, and what follows it is not.
            while item.is_named_expression_type() and id(item.expr) in positions:
                item = item.expr
            return positions.get(id(item), positions[id(quantity[point])])

        self.tariff: Tariff = meter.tariff
        #: Where the power of its loads stands among the means.
        self.power = positions[id(meter.electric_power[point])]
        self._others = [position(meter.component(name)) for name in UNPLANNED]
        self._prices = [position(meter.component(name)) for name in PRICED]
        self._fuels = [positions[id(burner.fuel_power[point])] for burner in meter.burners]
        self._surcharge, self._peak_price, self._co2_price, self._fuel_co2 = (
            float(value(getattr(meter, name, 0.0)))
            for name in ("surcharge", "peak_price", "co2_price", "fuel_co2")
        )
        #: For each joule of fuel.
        self.fuel_surcharge = self._co2_price * self._fuel_co2

    def base_load(self, means: Vector) -> float:
        other, own = means[self._others].tolist()
        return float(other - own)

    def burnt(self, means: Vector) -> float:
        return float(means[self._fuels].sum())

    def _buying_and_selling(self, means: Vector) -> tuple[float, float]:
        price, fee, selling, intensity = means[self._prices].tolist()
        return price + self._surcharge + fee + self._co2_price * intensity, selling

    def mean_price(self, means: Vector) -> float:
        """What each joule of the loads has added to the bill, but for the peak."""
        (buying, selling), base = self._buying_and_selling(means), self.base_load(means)
        power = float(means[self.power])
        imported = np.maximum(base + power, 0.0) - np.maximum(base, 0.0)
        share = np.clip(imported / power, 0.0, 1.0) if power else base >= 0
        return float(selling + share * (buying - selling))

    def statement(self, means: Vector, peak: Peak, length: float) -> tuple[Statement, Peak]:
        """That of a step from this peak, and the peak after it."""
        price, fee, selling, intensity = means[self._prices].tolist()
        net, fuel = float(means[self.power]) + self.base_load(means), length * self.burnt(means)
        imported, exported = (length * np.maximum([net, -net], 0.0) + 0.0).tolist()
        after = self.tariff.after(peak, net, length)
        peak_charge = self._peak_price * (after.watts - self.tariff.reached(peak))
        emissions = intensity * imported + self._fuel_co2 * fuel
        loss = self._buying_and_selling(means)[0] - selling
        return Statement(
            imported=imported,
            exported=exported,
            peak=after.watts,
            fuel=fuel,
            emissions=emissions,
            electricity=price * imported,
            fees=(self._surcharge + fee) * imported,
            export=0.0 - selling * exported,
            peak_charge=peak_charge,
            co2=self._co2_price * emissions,
            beyond_rate=loss * exported + peak_charge,
        ), after


class Billing:
    """The `accounts` of a model, by their meters' names."""

    @stepping_over_wires()
    def __init__(self, signals: Signals) -> None:
        self.accounts: dict[str, Account] = {}
        if signals.tariffed:
            point = signals.time.last()
            positions = {id(s.at(point)): i for i, s in enumerate(signals.reported.values())}
            self.accounts = {n: Account(meter, positions) for n, meter in signals.tariffed.items()}

    @property
    def first_peaks(self) -> Peaks:
        return {name: account.tariff.first_peak for name, account in self.accounts.items()}

    def step(
        self, means: Vector, peaks: Peaks, length: float
    ) -> tuple[dict[str, Statement], Peaks]:
        found = {n: one.statement(means, peaks[n], length) for n, one in self.accounts.items()}
        return {n: pair[0] for n, pair in found.items()}, {n: pair[1] for n, pair in found.items()}


def peak_readings(peaks: Peaks) -> dict[str, float]:
    """As a measurement has them."""
    return {name_in(meter, "peak"): peak.watts for meter, peak in peaks.items()}


def name_in(part: str, quantity: str) -> str:
    return f"{part}.{quantity}".lstrip(".")
