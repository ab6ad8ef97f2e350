"""What a connection to the grid costs beyond the price of its energy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core import value
from pyomo.core.base.indexed_component import IndexedComponent

from thermohydraulic_mpc.components.base.arguments import (
    require_choice,
    require_finite,
    require_non_negative,
    require_positive,
)
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.series.zones import time_zone

#: The inputs that come with a tariff, and their units.
INPUTS = {
    "fee": units.EUR / units.J,
    "export_price": units.EUR / units.J,
    "other_load": units.W,
    "own_generation": units.W,
    "co2_intensity": units.kg / units.J,
}
AT_PRICE = "price"
#: The fewest hours of each billing period, with a change of the clocks.
SHORTEST_HOURS = {"day": 23, "week": 167, "month": 671, "quarter": 2159, "year": 8759}


class Peak(NamedTuple):
    """The highest import in W in the billing `period`, and the POSIX `time` of the next step."""

    watts: float
    period: int
    time: float


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """The terms of an electricity bill beyond the price of the energy.

    Pass it to a `Meter` or a ready-made system as `tariff`. Import is netted against export within
    each step.

    The first five terms are inputs. Each is a number, which a forecast may replace, or None until a
    forecast gives it, or another block's input.

    Attributes:
        fee: A time-of-use fee on import in EUR/J, beside the price and the surcharge.
        export_price: What export earns, in EUR/J. With the default, `"price"`, it earns the plain
            price.
        other_load: The power in W that the rest of the site takes behind the same meter.
        own_generation: The power in W that the site generates behind the same meter, and that no
            plan can change.
        co2_intensity: The CO2 of imported electricity, in kg/J.
        fuel_co2: The CO2 of the fuel that is burnt, in kg/J.
        co2_price: The price of both emissions, in EUR/kg.
        max_import: A limit on the power that the connection carries in W, or None for no limit.
        peak_price: The price in EUR/W, in each billing period, of the highest mean import of a
            step.
        peak_so_far: The peak in W that has been reached, and paid for, in the period of the first
            step.
        expected_peak: A peak in W that every period will reach anyway, so that plans use it freely.
        billing_period: The `"day"`, `"week"`, `"month"`, `"quarter"` or `"year"` of the calendar.
            With None, the peak is never reset.
        start: The time at which the first step begins, with its zone, like
            `"2030-01-07T00:00:00Z"`. A billing period needs it.
        timezone: The zone of the calendar, such as `"Europe/Berlin"`. A billing period needs it.
    """

    fee: Any = 0.0
    export_price: Any = AT_PRICE
    other_load: Any = 0.0
    own_generation: Any = 0.0
    co2_intensity: Any = 0.0
    fuel_co2: float = 0.0
    co2_price: float = 0.0
    max_import: float | None = None
    peak_price: float = 0.0
    peak_so_far: float = 0.0
    expected_peak: float = 0.0
    billing_period: str | None = None
    start: datetime | str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        amounts = ("fuel_co2", "co2_price", "peak_price", "peak_so_far", "expected_peak")
        require_finite(self, **{name: getattr(self, name) for name in amounts})
        require_non_negative(self, **{name: getattr(self, name) for name in amounts})
        for name in INPUTS:
            given = getattr(self, name)
            is_default = isinstance(given, str) and (name, given) == ("export_price", AT_PRICE)
            if not (is_default or given is None or isinstance(given, IndexedComponent)):
                require_finite(self, **{name: given})
        require_positive(self, max_import=self.max_import)
        if self.timezone is not None:
            with within("Tariff: timezone"):
                time_zone(self.timezone)
        if self.billing_period is not None:
            require_choice(self, tuple(SHORTEST_HOURS), billing_period=self.billing_period)
            if self.timezone is None:
                raise InputError(
                    "Tariff: billing_period needs the calendar's zone. Give timezone, such as "
                    "'Europe/Berlin'."
                )
            if self.start is None:
                raise InputError(
                    "Tariff: billing_period needs the date of the first step. Give start, such as "
                    "'2030-01-07T00:00:00Z'."
                )
        if self.start is not None:
            with within("Tariff: start"):
                posix_seconds(self.start)

    @classmethod
    def of(cls, given: "Tariff | Mapping[str, Any]") -> "Tariff":
        """The tariff itself, or one from a dictionary of its arguments.

        :meta private:
        """
        if isinstance(given, Tariff):
            return given
        if not isinstance(given, Mapping):
            raise InputError(f"tariff is {given!r}. Give a Tariff.")
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise InputError(f"'{name}' is no part of a Tariff. {suggestion(name, known)}")
        return cls(**given)

    @property
    def inputs(self) -> dict[str, Any]:
        """The unit of each input, but for an export price that only follows the price.

        :meta private:
        """
        follows = isinstance(self.export_price, str)
        return {n: unit for n, unit in INPUTS.items() if not (follows and n == "export_price")}

    @property
    def has_peak_price(self) -> bool:
        """Whether the peak costs anything, or may do so as its price is a Pyomo expression.

        :meta private:
        """
        return not isinstance(self.peak_price, Real) or bool(self.peak_price)

    @property
    def first_peak(self) -> Peak:
        """The peak before the first step.

        :meta private:
        """
        time = 0.0 if self.start is None else posix_seconds(self.start)
        return Peak(float(value(self.peak_so_far)), self.period_at(time), time)

    def reached(self, peak: Peak) -> float:
        """The W that the period of the next step has reached.

        :meta private:
        """
        return peak.watts if self.period_at(peak.time) == peak.period else 0.0

    def after(self, peak: Peak, net_power: float, length: float) -> Peak:
        """The peak after a step, which belongs to the period in which it begins.

        :meta private:
        """
        watts = max(self.reached(peak), net_power)
        return Peak(watts, self.period_at(peak.time), peak.time + length)

    def period_at(self, second: float) -> int:
        """The number of the billing period at a POSIX time. The next one's is one more.

        :meta private:
        """
        if self.billing_period is None:
            return 0
        # Steps that add up to a midnight may miss it by rounding.
        local = datetime.fromtimestamp(second + 1e-4, time_zone(str(self.timezone)))
        month, day = 12 * local.year + local.month - 1, local.toordinal()
        # The first of all days was a Monday.
        numbers = {"day": day, "week": (day - 1) // 7, "month": month, "quarter": month // 3}
        return numbers.get(self.billing_period, local.year)

    def most_periods(self, seconds: float) -> int:
        """How many billing periods a span of this length can touch.

        :meta private:
        """
        if self.billing_period is None:
            return 1
        return 1 + math.ceil(seconds / 3600 / SHORTEST_HOURS[self.billing_period])


def posix_seconds(moment: datetime | str) -> float:
    example = "Write it like '2030-01-07T00:00:00Z'."
    try:
        parsed = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
        zone = parsed.tzinfo
    except (ValueError, AttributeError):
        raise InputError(f"{moment!r} is not a time. {example}") from None
    if zone is None:
        raise InputError(f"{moment} has no time zone. {example}")
    return parsed.timestamp()
