"""Quantities that users write with a unit, such as "2 h" or "4 degC", converted to SI."""

import math
import re
from functools import cache, lru_cache
from typing import Any

import pint

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.currencies import CODES, Money, money_named

_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?) ?(.*)")
_SIGN_FIRST = re.compile(r"([-+]?)([^-+\d/]{1,4}?) ?([-+]?\d[\d.,]*) ?(/.*|(?<= )per .*|)")
_DECIMAL_COMMA = re.compile(r"^(\s*[-+]?(?:\d+(?!,\d{3}(?!\d))|0)),(?=\d+(?![\d.,]))")
# Pint evaluates its text as arithmetic, so powers are kept to one digit.
_PLAIN_UNIT = re.compile(r"(?:[^\d*^]|\*(?!\*)|(?:\^|\*\*)-?\d(?![\d\s]*[*^]{2}|[\d\s]*\^|\d))*")
_SPELLINGS = [
    ("€", "EUR"),
    (r"(?<=[gt])[ _]?CO[2₂](?:-?eq?)?", ""),
    (r"/\s*\(?(m[2²]?)[ ·*]?K\)?$", r"/\1/K"),
    (r"(?<=[A-Za-z])([23])\b", r"^\1"),
    (r"^\s*(°|deg)?\s*C\s*$", "degC"),
]
# Wide enough for any weather and any liquid circuit, and narrow enough to catch degC taken for K.
PLAUSIBLE_KELVINS = (173.15, 473.15)
PLAUSIBLE_WEATHER = (183.15, 343.15)

MONEY = "currency"
PRICE = f"{MONEY}/J"
CO2_INTENSITY = "kg/J"
#: Money in any currency: alone, and for energy, for power and for a mass.
IN_MONEY = (PRICE, MONEY, f"{MONEY}/W", f"{MONEY}/kg")
IRRADIANCE = "W/m^2"
#: The unit of what a rate adds up to.
AMOUNTS = {"W": "J", IRRADIANCE: "J/m^2"}
LONGEST_UNIT = 60


@cache
def registry() -> Any:
    units: Any = pint.UnitRegistry()
    # Every currency is written as this one for Pint, once it is known to be the right one.
    units.define("EUR = [currency] = Eur = eur = Euro = euro")
    units.define("ct = EUR / 100 = cent_of_euro")
    units.define("MMBtu = 1e6 Btu")
    return units


def is_price(target: str) -> bool:
    """Whether an SI unit is `PRICE`, or a price in one currency, such as "GBP/J"."""
    return target == PRICE or (target.endswith("/J") and target[:-2] in CODES)


def _money_and_rest(unit: str) -> tuple[Money, str]:
    """The money that a price is in, and its unit as Pint knows it."""
    name, *energy = re.split(r"/|\sper\s", unit, maxsplit=1)
    if money := money_named(name):
        return money, "/".join(["EUR", *energy])
    return Money(("EUR",)), unit


def _quantity(values: Any, unit: str, target: str) -> Any:
    try:
        if len(unit) > LONGEST_UNIT:
            raise ValueError(unit)
        for pattern, replacement in _SPELLINGS:
            unit = re.sub(pattern, replacement, unit)
        if not _PLAIN_UNIT.fullmatch(unit):
            raise ValueError(unit)
        quantity = registry().Quantity(values, registry().parse_units(unit))
        if any(abs(power) > 9 for _, power in quantity.unit_items()):
            raise ValueError(unit)
    except Exception:  # Pint's parser passes on whatever its tokeniser and evaluator raise.
        raise InputError(
            f"'{unit[:LONGEST_UNIT]}' is not a known unit. Write one like {_example(target)}."
        ) from None
    return quantity


def to_si(values: Any, unit: str, target: str) -> Any:
    """Convert numbers in `unit` to `target`. A target of "delta_K" is a temperature difference.

    `PRICE` takes a price in any currency, and leaves it in that; `currency_of` tells which.
    So do the other targets of `IN_MONEY`.
    A target such as "EUR/J" or "GBP/J" refuses every other currency.
    """
    is_money = is_price(target) or target in IN_MONEY
    money, spelt = _money_and_rest(unit) if is_money else (None, unit)
    quantity = _quantity(values, spelt, target)
    try:
        if target == "delta_K":
            return (quantity - registry().Quantity(0.0, quantity.units)).m_as("K")
        converted = quantity.m_as(re.sub(r"^\w+", "EUR", target) if money else target)
    except (pint.PintError, ArithmeticError):
        raise InputError(
            f"'{unit}' is the wrong kind of unit here. Write one like {_example(target)}."
        ) from None
    if money is None:
        return converted
    if target not in IN_MONEY:
        money.check_is(target[:3], f"'{unit}'")
    return converted * money.worth


def base_unit(unit: str) -> str:
    """The SI base units of any known unit, such as "m ** 3" for "l"."""
    return f"{_quantity(1.0, unit, 'kW').to_base_units().units:~}" or "dimensionless"


def is_physical(unit: str) -> bool:
    """Whether it is a known unit that has no money in it."""
    try:
        return "[currency]" not in _quantity(1.0, unit, PRICE).dimensionality
    except InputError:
        return False


def number_and_unit(given: object) -> tuple[str, str] | None:
    text = " ".join(str(given).replace("−", "-").split())
    if len(text) > 10 * LONGEST_UNIT:
        return None
    if (before := _SIGN_FIRST.fullmatch(text)) and money_named(before[2]):
        text = f"{before[1]}{before[3]} {before[2]} {before[4]}"
    match = _NUMBER_AND_UNIT.fullmatch(_DECIMAL_COMMA.sub(r"\1.", text))
    return (match[1], match[2]) if match and math.isfinite(float(match[1])) else None


def parse_quantity(given: object, target: str) -> float:
    """A number with its unit, as a number in `target`."""
    found = number_and_unit(given)
    if found is None:
        raise InputError(
            f"{given!r:.80} is not a finite number with a unit. Write it like "
            f'"1.5 {usual_unit(target)}".'
        )
    number, unit = found
    if not unit:
        raise InputError(f'{given!r} has no unit. Write it like "{number} {usual_unit(target)}".')
    if unit.startswith(","):
        raise InputError(
            f"{given!r} may have a decimal comma or a thousands mark. Write the number with a "
            "decimal point only."
        )
    value = float(to_si(float(number), unit, target))
    if not math.isfinite(value):
        raise InputError(f"{given!r} is too large. Check the number and its unit.")
    return value


def currencies_of(price: object) -> tuple[str, ...]:
    """The ISO codes that a price such as "10.5 p/kWh", or its unit alone, may be in.

    There are several for a sign such as $ or kr, the likeliest first, and none for other units.
    """
    found = number_and_unit(price)
    unit = found[1] if found else str(price)
    return _money_and_rest(unit)[0].currencies if converts(unit, PRICE) else ()


def currencies_in_quantity(given: str) -> tuple[str, ...]:
    """The same for any of `IN_MONEY` with its number, such as "2 CHF" or "£9/kW"."""
    found = number_and_unit(given)
    if found and any(converts(found[1], target) for target in IN_MONEY):
        return _money_and_rest(found[1])[0].currencies
    return currencies_of(given)


def currency_of(price: object) -> str | None:
    """The first of `currencies_of`."""
    return next(iter(currencies_of(price)), None)


@lru_cache(maxsize=1000)
def converts(unit: str, target: str) -> bool:
    try:
        to_si(1.0, unit, target)
    except InputError:
        return False
    return True


def is_amount(unit: str) -> bool:
    """Whether it is an energy, or an energy on an area, which a series turns into its rate."""
    return any(converts(unit, amount) for amount in AMOUNTS.values())


def kind_of(unit: str) -> str | None:
    """The SI unit of a series in this unit, with `PRICE` for every currency."""
    for kind in (PRICE, "K", *AMOUNTS, CO2_INTENSITY):
        if converts(unit, kind) or (kind in AMOUNTS and converts(unit, AMOUNTS[kind])):
            return kind
    return None


def are_equal(first: str, second: str) -> bool:
    if currencies_of(first) and not set(currencies_of(first)) & set(currencies_of(second)):
        return False
    return first == second or any(
        converts(first, target)
        and converts(second, target)
        and math.isclose(to_si(7.0, first, target), to_si(7.0, second, target))
        for target in (PRICE, "K", *AMOUNTS, *AMOUNTS.values(), CO2_INTENSITY)
    )


def plausible_range(name: str) -> tuple[float, float]:
    is_weather = re.search(r"(?<![a-z])(air|soil|luft|boden|outdoor|2m)", name, re.IGNORECASE)
    return PLAUSIBLE_WEATHER if is_weather else PLAUSIBLE_KELVINS


def plausible(kelvins: float, name: str = "") -> float:
    low, high = plausible_range(name)
    if not low <= kelvins <= high:
        raise InputError(
            f"{kelvins:.6g} K is not a plausible temperature. Check the unit: 'K' or 'degC'."
        )
    return kelvins


def usual_unit(target: str) -> str:
    if is_price(target):
        return f"{'EUR' if target == PRICE else target[:3]}/MWh"
    usual = {"delta_K": "K", "s": "h", CO2_INTENSITY: "g/kWh", MONEY: "EUR"}
    return {**usual, f"{MONEY}/W": "EUR/kW", f"{MONEY}/kg": "EUR/t"}.get(target, target)


def _example(target: str) -> str:
    return "'K' or 'degC'" if target == "K" else f"'{usual_unit(target)}'"
