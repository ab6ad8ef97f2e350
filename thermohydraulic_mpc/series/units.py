"""Quantities that users write with a unit, such as "2 h" or "4 degC", converted to SI."""

import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import pint

from thermohydraulic_mpc.errors import InputError

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_DECIMAL_COMMA = re.compile(r"^(\s*[-+]?(?:\d+(?!,\d{3}(?!\d))|0)),(?=\d+(?![\d.,]))")
# Pint evaluates its text as arithmetic, so powers are kept to one digit.
_PLAIN_UNIT = re.compile(r"(?:[^\d*^]|\*(?!\*)|(?:\^|\*\*)-?\d(?![\d\s]*[*^]{2}|[\d\s]*\^|\d))*")
_SPELLINGS = [
    ("€", "EUR"),
    (r"/\s*\(?(m[2²]?)[ ·*]?K\)?$", r"/\1/K"),
    (r"(?<=[A-Za-z])([23])\b", r"^\1"),
    (r"^\s*(°|deg)?\s*C\s*$", "degC"),
]
# Wide enough for any weather and any liquid circuit, and narrow enough to catch degC taken for K.
PLAUSIBLE_KELVINS = (173.15, 473.15)
PLAUSIBLE_WEATHER = (183.15, 343.15)

# Headers come in any letter case, in which Pint would take a megawatt for a milliwatt.
_PREFIXES = {"": "", "k": "k", "m": "M", "g": "G"}
_NOT_A_RATE = r"(?![a-z\d²³]|\s*/|_per)"
_STATED: list[tuple[str, Callable[[Any], str]]] = [
    (
        r"(€|euros?|eur|cents?|ct)\s*(?:/|[_ ]per[_ ]|[_ ]pro[_ ]|_)\s*([kmg]?)wh",
        lambda m: f"{'ct' if m[1][0] == 'c' else 'EUR'}/{_PREFIXES[m[2]]}Wh",
    ),
    (r"(?:[°º˚]|deg(?:rees?)?|grad)[ _]?c(?:elsius)?(?![a-z])|celsius|℃", lambda _: "degC"),
    (r"(?:[°º˚]|deg(?:rees?)?)[ _]?f(?![a-z])|fahrenheit", lambda _: "degF"),
    (r"kelvin", lambda _: "K"),
    (
        r"(?<![a-z/])(?<!/ )(?<!per_)(?<!per )([kmg]?)w(h?)" + _NOT_A_RATE,
        lambda m: f"{_PREFIXES[m[1]]}W{m[2]}",
    ),
]
_LETTER = re.compile(r"(?:^|[\[(]\W?|temp.*[_ ]|^t_(?:.*_)?)([cfk])[\])]?$")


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
    text = _DECIMAL_COMMA.sub(r"\1.", str(given).replace("−", "-"))
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if not match or not math.isfinite(float(match[1])):
        raise InputError(
            f'{given!r} is not a finite number with a unit. Write it like "1.5 {_usual(target)}".'
        )
    if not match[2]:
        raise InputError(f'{given!r} has no unit. Write it like "{match[1]} {_usual(target)}".')
    if match[2].startswith(","):
        raise InputError(
            f"{given!r} may have a decimal comma or a thousands mark. Write the number with a "
            "decimal point only."
        )
    return float(to_si(float(match[1]), match[2], target))


def unit_in(text: str, is_name: bool = True) -> str | None:
    """The unit of a price, temperature, power or energy that a column's name or a title states."""
    lowered = text.lower()
    for pattern, spelt in _STATED:
        if found := re.search(pattern, lowered):
            return spelt(found)
    letter = _LETTER.search(lowered) if is_name else None
    if letter and len(text) > 1:
        return {"c": "degC", "f": "degF", "k": "K"}[letter[1]]
    # Another currency, say. It is kept so that it cannot be mistaken for none.
    other = re.search(r"[a-z$£]+\s*/\s*[kmg]?wh", text, re.IGNORECASE)
    return other[0] if other else None


def normalised(unit: str) -> str:
    """A unit alone, in Pint's spelling."""
    return (unit_in(f"[{unit.strip()}]") if "*" not in unit else None) or unit


def _converts(unit: str, target: str) -> bool:
    try:
        to_si(1.0, unit, target)
    except InputError:
        return False
    return True


def is_energy(unit: str) -> bool:
    return _converts(unit, "J")


def kind_of(unit: str) -> str | None:
    """The SI unit of a series in this unit. An energy in each interval is a power."""
    kinds = (target for target in ("EUR/J", "K", "W") if _converts(unit, target))
    return "W" if is_energy(unit) else next(kinds, None)


def are_equal(first: str, second: str) -> bool:
    return first == second or any(
        _converts(first, target)
        and _converts(second, target)
        and math.isclose(to_si(7.0, first, target), to_si(7.0, second, target))
        for target in ("EUR/J", "K", "W", "J")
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


def _usual(target: str) -> str:
    return {"EUR/J": "EUR/MWh", "delta_K": "K", "s": "h"}.get(target, target)


def _example(target: str) -> str:
    return "'K' or 'degC'" if target == "K" else f"'{_usual(target)}'"
