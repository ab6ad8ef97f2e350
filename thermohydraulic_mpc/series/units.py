"""Quantities that users write with a unit, such as "2 h" or "4 degC", converted to SI."""

import math
import re
from functools import cache
from typing import Any

import pint

from thermohydraulic_mpc.errors import InputError

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# Pint evaluates its text as arithmetic, so powers are kept to one digit.
_PLAIN_UNIT = re.compile(r"(?:[^\d*^]|\*(?!\*)|(?:\^|\*\*)-?\d(?![\d\s]*[*^]{2}|[\d\s]*\^|\d))*")
_SPELLINGS = [
    ("€", "EUR"),
    (r"/\s*\(?(m[2²]?)K\)?$", r"/\1/K"),
    (r"(?<=[A-Za-z])([23])\b", r"^\1"),
    (r"^\s*(°|deg)?\s*C\s*$", "degC"),
]
# Wide enough for any weather and any liquid circuit, and narrow enough to catch degC taken for K.
PLAUSIBLE_KELVINS = (173.15, 523.15)


@cache
def registry() -> Any:
    units: Any = pint.UnitRegistry()
    units.define("EUR = [currency] = Eur = eur = Euro = euro")
    units.define("ct = EUR / 100 = cent_of_euro")
    return units


def to_si(values: Any, unit: str, target: str) -> Any:
    """Convert numbers in `unit` to `target`. A target of "delta_K" is a temperature difference."""
    units, spelt = registry(), unit
    for pattern, replacement in _SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt)
    try:
        if len(spelt) > 60 or not _PLAIN_UNIT.fullmatch(spelt):
            raise ValueError(spelt)
        quantity = units.Quantity(values, units.parse_units(spelt))
    except Exception:  # Pint's parser passes on whatever its tokeniser and evaluator raise.
        raise InputError(
            f"'{unit}' is not a known unit. Write one like {_example(target)}."
        ) from None
    try:
        if target == "delta_K":
            return (quantity - units.Quantity(0.0, quantity.units)).m_as("K")
        return quantity.m_as(target)
    except pint.PintError:
        raise InputError(
            f"'{unit}' is the wrong kind of unit here. Write one like {_example(target)}."
        ) from None


def parse_quantity(given: object, target: str) -> float:
    """A number with its unit, as a number in `target`."""
    match = _NUMBER_AND_UNIT.fullmatch(str(given))
    if not match or not math.isfinite(float(match[1])):
        raise InputError(
            f'{given!r} is not a finite number with a unit. Write it like "1.5 {_usual(target)}".'
        )
    if not match[2]:
        raise InputError(f'{given!r} has no unit. Write it like "{match[1]} {_usual(target)}".')
    if match[2].startswith(","):
        raise InputError(f"{given!r} has a comma. Write the number with a decimal point only.")
    return float(to_si(float(match[1]), match[2], target))


def plausible(kelvins: float) -> float:
    low, high = PLAUSIBLE_KELVINS
    if not low <= kelvins <= high:
        raise InputError(
            f"{kelvins:.6g} K is not a plausible temperature. Check the unit: 'K' or 'degC'."
        )
    return kelvins


def _usual(target: str) -> str:
    return {"EUR/J": "EUR/MWh", "delta_K": "K", "s": "h"}.get(target, target)


def _example(target: str) -> str:
    return "'K' or 'degC'" if target == "K" else f"'{_usual(target)}'"
