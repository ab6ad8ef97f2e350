"""The unit that a header or a title states, however it is spelt."""

import re
from collections.abc import Callable
from typing import Any

from thermohydraulic_mpc.series.currencies import (
    PRICE_WORD,
    currencies_in,
    is_surely_money,
    money_named,
    split_words,
)

LONGEST_TEXT = 500
# Headers come in any letter case, in which Pint would take a megawatt for a milliwatt.
_PREFIXES = {"": "", "k": "k", "m": "M", "g": "G"}
_OTHER_ENERGIES = {"gcal": "Gcal", "mmbtu": "MMBtu", "therm": "therm"}
_ENERGY = r"(?:[kmg]?wh|[kmg]j|gcal|mmbtu|(?<=/)therm|(?<=per.)therm)"
_PER = r"(?: ?/ ?|[_ ]?(?:per|pro|je|par|por|pr\.?)[_ ]?)"
_PRICE = re.compile(
    rf"(?<![^\W\d_])((?:[^\W\d_]|[$€£¢¥￥₽₴₺₹₩])+\.?)[\])]?(?:( ?[\[(]?{_PER})|[_ -])({_ENERGY})"
    r"(?![a-z])",
    re.IGNORECASE,
)
_INTENSITY = re.compile(
    rf"(?<![^\W\d_])(k?g|t)(?:[ _]?co[2₂](?:[-_ ]?eq?)?)?{_PER}({_ENERGY})(?![a-z])", re.IGNORECASE
)
_ON_ITS_OWN = r"(?<![a-zß-ž/])(?<!/ )(?<!per_)(?<!per )"
_NOT_A_RATE = r"(?![a-zß-ž\d²³]|\s*/|_per|[_ ]m-?[2²])"
_STATED: list[tuple[str, Callable[[Any], str]]] = [
    (r"(?:[°º˚]|deg(?:rees?)?|grad)[ _]?c(?:elsius)?(?![a-z])|celsius|℃", lambda _: "degC"),
    (r"(?:[°º˚]|deg(?:rees?)?)[ _]?f(?![a-z])|fahrenheit", lambda _: "degF"),
    (r"kelvin", lambda _: "K"),
    (
        rf"{_ON_ITS_OWN}([kmg]?)(wh?|j)(?:{_PER}|[_ ·.]?)(c?m)(?:\^|\*\*)?[-⁻]?[2²](?![\w/]| ?k\b)",
        lambda m: f"{_PREFIXES[m[1]]}{m[2].capitalize()}/{m[3]}^2",
    ),
    (rf"{_ON_ITS_OWN}([kmg]?)wh ?/ ?h{_NOT_A_RATE}", lambda m: f"{_PREFIXES[m[1]]}W"),
    (
        rf"{_ON_ITS_OWN}(?:([kmg])w|({_ENERGY})){_NOT_A_RATE}",
        lambda m: _energy(m[2]) if m[2] else f"{_PREFIXES[m[1]]}W",
    ),
    (r"[\[(]w[\])]", lambda _: "W"),
]
_LETTER = re.compile(r"(?:^|[\[(]\W?|temp.*[_ ]|^t_(?:.*_)?)([cfk])[\])]?$")


def _energy(written: str) -> str:
    name = written.lower()
    if name in _OTHER_ENERGIES:
        return _OTHER_ENERGIES[name]
    symbol = name.lstrip("kmg")
    return _PREFIXES[name.removesuffix(symbol)] + symbol.capitalize()


def energy_priced(name: str) -> str | None:
    """The energy that a price's name holds, as in price_kwh. It is no power."""
    found = re.search(rf"(?<![a-z]){_ENERGY}(?![a-z])", name, re.IGNORECASE)
    is_price = re.search(PRICE_WORD, name, re.IGNORECASE) or currencies_in(name)
    return _energy(found[0]) if found and is_price else None


def _price_in(text: str) -> str | None:
    for found in _PRICE.finditer(text):
        name, is_ratio, energy = found.groups()
        if money_named(name) and (is_ratio or is_surely_money(name, text)):
            before = re.split(r"[\s_\[(]", text[: found.start()].rstrip(" _"))[-1]
            pair = f"{before} {name}"
            # "US $" and "USD ct" are one name, and "FR ct" is a country and a name.
            is_one_name = (len(before) > 2 or name == "$" or before == "€") and money_named(pair)
            return f"{pair if is_one_name else name}/{_energy(energy)}".strip()
        if "/" in (is_ratio or "") and not re.search(f"{PRICE_WORD}|currency", name, re.I):
            # It is kept so that it cannot be mistaken for no unit.
            return found[0]
    return None


def unit_in(text: str, is_name: bool = True) -> str | None:
    """The unit of a price, temperature, power, energy, irradiance or CO2 intensity in a text."""
    text = re.sub(r"(?i)(?<=[\[(/][kmg]) (?=wh?\b)", "", text[:LONGEST_TEXT])
    if found := _INTENSITY.search(text):
        return f"{found[1].lower()}/{_energy(found[2])}"
    if price := _price_in(split_words(text)):
        return price
    if energy := energy_priced(text):
        currencies = currencies_in(text) if is_name else ()
        return f"{currencies[0]}/{energy}" if len(currencies) == 1 else None
    lowered = text.lower()
    # A unit alone in brackets counts first, as in "Heat at 70 °C [kW]".
    for part in (*re.findall(r"[\[(][^\[(\]) \d][^\[(\]) ]*[\])]", lowered), lowered):
        for pattern, spelt in _STATED:
            if found := re.search(pattern, part):
                return spelt(found)
    letter = _LETTER.search(lowered) if is_name else None
    if letter and len(text) > 1:
        return {"c": "degC", "f": "degF", "k": "K"}[letter[1]]
    # A lone w comes last, since it is also an initial, and a word in Polish.
    is_watt = re.search(rf"{_ON_ITS_OWN}w(?:atts?)?{_NOT_A_RATE}", lowered)
    return "W" if is_watt and not re.search(PRICE_WORD, lowered) else None


def normalised(unit: str) -> str:
    """A unit alone, in Pint's spelling."""
    return (unit_in(f"[{unit.strip()}]") if "*" not in unit else None) or unit
