"""Quantities of any kind, and the units that a user's own Block declares for them."""

import re
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from thermohydraulic_mpc.cases.fields import computable, quantity
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.currencies import Money, money_named
from thermohydraulic_mpc.series.units import (
    CO2_INTENSITY,
    IN_MONEY,
    IRRADIANCE,
    base_unit,
    converts,
    currencies_of,
    is_physical,
    number_and_unit,
    to_si,
)

PLAIN, DIFFERENCE = "dimensionless", "delta_K"
#: The SI units that have a shorter name than their base units, or rules of their own.
NAMED = (PLAIN, "K", "W", "J", "Pa", "kg/s", "W/K", "J/K", IRRADIANCE, CO2_INTENSITY)


@dataclass(frozen=True)
class Declared:
    """The unit of a model's quantity.

    The model's number is `scale * number + offset` of the number in the SI `unit`.
    """

    unit: str
    _: KW_ONLY
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, written: str, is_temperature: bool) -> Self:
        """That of a Pyomo component. One that has none, or a user's own, takes plain numbers."""
        try:
            si = si_unit(written) if written != "-" else PLAIN
        except InputError:
            return cls(PLAIN)
        if si == "K" and written == "K" and not is_temperature or "Δ" in written:
            si = DIFFERENCE
        if written in ("-", "K"):
            return cls(si)
        zero, one = (float(in_si(number, written, si)) for number in (0.0, 1.0))
        return cls(si, scale=1 / (one - zero), offset=-zero / (one - zero))

    def of_model(self, numbers: Any) -> Any:
        """The model's numbers for those in SI units."""
        return (
            numbers if (self.scale, self.offset) == (1, 0) else self.scale * numbers + self.offset
        )


def read_quantity(given: Any, target: str, name: str = "") -> float:
    """As `quantity`, and also for plain numbers and for money in any compound unit."""
    found = number_and_unit(given)
    if target == PLAIN and found and not found[1]:
        return computable(float(found[0]))
    if target == PLAIN and not (found and converts(found[1], PLAIN)):
        raise InputError(
            f"{given!r} is no plain number, and the model declares no unit that it could be "
            "converted to. Give a plain number, or declare the units in the model."
        )
    if found and found[1] and "EUR" in target:
        return float(in_si(float(found[0]), found[1], target))
    return quantity(given, target, name)


def in_si(numbers: Any, unit: str, target: str) -> Any:
    """As `to_si`. Money stays in its currency, which the model calls EUR."""
    money, spelt = _money_in(unit)
    if money is None or target in IN_MONEY:
        return to_si(numbers, unit, target)
    return money.worth * to_si(numbers, spelt, target)


def si_unit(unit: str) -> str:
    """The SI unit of the same kind. Raises InputError if the unit is not known."""
    money, spelt = _money_in(unit)
    named = (known for known in (IN_MONEY if money else NAMED) if converts(spelt, known))
    return next(named, "") or base_unit(spelt)


def currencies_in_any(given: str) -> tuple[str, ...]:
    """The ISO codes that a quantity of any kind may be in: none, unless it is money."""
    found = number_and_unit(given)
    money = _money_in(found[1])[0] if found else None
    return money.currencies if money else ()


def _money_in(unit: str) -> tuple[Money | None, str]:
    """The money that a unit begins with, and the unit with EUR in its place."""
    name, *rest = re.split(r"/|\sper\s", unit, maxsplit=1)
    money = money_named(name)
    # "39 ft" are no forints, and "20 C" no cents. Before an energy, they are.
    if money is None or (not currencies_of(unit) and is_physical(name)):
        return None, unit
    return money, "/".join(["EUR", *rest])
