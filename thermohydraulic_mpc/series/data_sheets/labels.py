"""What the headers of a data sheet mean, and the temperatures in labels such as A-7/W35."""

import re
from typing import NamedTuple

import pandas as pd

from thermohydraulic_mpc.series.numbers import is_number, numbers
from thermohydraulic_mpc.series.stated_units import normalised, unit_in
from thermohydraulic_mpc.series.units import converts

SIDES = ("source_temperature", "outlet_temperature")
QUANTITIES = ("heat", "electric_power", "cop")
FIELDS = (*SIDES, *QUANTITIES)

_COP = r"cop[hcd]?|eerd?|leistungszahl|coefficient"
_ELECTRIC = (
    r"p ?(e|el|i|in)|el|elec\w*|elektr\w*|input|consum\w*|compressor|\w*aufnahme|absorbed|draw"
)
_HEAT = r"heat\w*|capacity|q\w{0,4}|[htc]c|thermal|p?th|pd?[hc]|output|(heiz|w(ä|ae)rme)leistung"
_COLD = r"cool\w*|refrigerat\w*|(k(ä|ae)lte|k(ü|ue)hl)leistung"
_EVAPORATOR, _CONDENSER = r"[tq]?eva\w*|verdampfer\w*", r"[tq]?con(d|dens\w*)?|kondensator\w*"
_SOURCE = (
    r"t?(source|amb|ambient|outdoor|outside|ext|external|air|brine|ground|oat?)|ta|"
    r"(au(ß|ss)en|luft|sole|quell|w(ä|ae)rmequell)\w*"
)
_OUTLET = (
    r"t?(outlet|supply|flow|sink|load|wat|water|out)|leaving|chilled|[le]wt|tw|t?vl|"
    r"(vorlauf|wasser)\w*"
)
_INLET = r"in|inlet|entering|ewt|return|r(ü|ue)cklauf\w*"
_OTHER = r"delta\w*|dt|diff\w*|spread|lift|mass|rate|density|pressure|humidity|wet|wb|min|minimum"
# What else a data sheet lists, so that "water [l/h]" is not taken for a temperature.
_KINDS = ("K", "W", "", "kg/s", "m^3/s", "kg/m^3", "Pa", "A", "Hz")
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_DEGREES = r"(?:[°º˚]|deg) ?[CF]?|℃|[CFK]"
_PAIR = re.compile(
    rf"(?<![a-z])[ABEW] ?({_NUMBER})(?: ?°C?)?(?: ?\({_NUMBER}\))?[ /_;-]*"
    rf"W ?(?:\d+[-/])?({_NUMBER})",
    re.IGNORECASE,
)
_LETTERED = re.compile(rf"(?<![a-z])([ABW]) ?({_NUMBER})(?![\d%])", re.IGNORECASE)
_WITH_DEGREES = re.compile(rf"(?<![\w.,])({_NUMBER}) ?({_DEGREES})(?![a-z])", re.IGNORECASE)
_LAST_NUMBER = re.compile(rf"(?:^|[ _@=])({_NUMBER})(?: ?[\[(][^\])]*[\])])?$")


class Temperature(NamedTuple):
    """As it is written. `side` is one of `SIDES`, if the label tells."""

    number: float
    unit: str | None = None
    side: str | None = None


def unit_of(header: str) -> str | None:
    """What stands in its last brackets, if that is a unit, or else one among its words."""
    bracketed = re.search(r"[\[(]([^\[(]+)[\])]\W*$", header)
    if bracketed:
        unit = re.sub(r"(?i)btu ?/? ?hr?$", "Btu/h", bracketed[1].strip())
        for spelt in (unit, normalised(unit)) if "/" in unit else (normalised(unit),):
            if any(converts(spelt, kind) for kind in _KINDS):
                return spelt
    return unit_in(_LETTERED.sub("", _WITH_DEGREES.sub("", _PAIR.sub("", header))))


def _words(header: str) -> list[str]:
    name = re.sub(r"(?i)heat.?pump|\bin +(°|deg|[ck]\b|kelvin|[km]?w\b)\w*", " ", header)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", name.lower())


def _has(words: list[str], *patterns: str) -> bool:
    return any(re.fullmatch("|".join(patterns), word) for word in words)


def field_of(header: str, cooling: bool) -> str | None:
    """Which of `FIELDS` a header names, if any."""
    words, unit = _words(header), unit_of(header)
    own, far = (_EVAPORATOR, _CONDENSER) if cooling else (_CONDENSER, _EVAPORATOR)
    if _has(words, _COP):
        is_other_mode = _has(words, "coph|heating" if cooling else "eerd?|copc|cooling")
        return None if is_other_mode or _has(words, "min|minimum") else "cop"
    is_power = bool(unit and converts(unit, "W"))
    is_temperature = converts(unit, "K") if unit else _has(words, r"t|\w*temp\w*")
    if unit and not is_power and not is_temperature:
        return None
    if not is_temperature and not _has(words, "min|minimum"):
        if _has(words, _ELECTRIC):
            return "electric_power"
        if _has(words, _HEAT, _COLD):
            other_heat = r"heating|heizleistung|reject\w*" if cooling else _COLD
            if not _has(words, far, other_heat, "source"):
                return "heat"
        elif _has(words, "p|power"):
            return "electric_power"
    if is_power or _has(words, _OTHER) or (not is_temperature and "m" in words):
        return None
    if _has(words, own):
        return "outlet_temperature"
    if _has(words, far, _SOURCE):
        return "source_temperature"
    return "outlet_temperature" if _has(words, _OUTLET) else None


def names_inlet(header: str) -> bool:
    return _has(_words(header), _INLET) and not _has(_words(header), "out|outlet|leaving")


def temperatures_in(label: str, alone: bool = True) -> list[Temperature]:
    """Those that a label states. A number without letter or unit counts only if `alone`."""
    if is_number(label):
        number = numbers(pd.Series([label]), None, usual="any")[0][0]
        return [Temperature(float(number))] if alone else []
    label = re.sub("[−–]", "-", label)
    if pair := _PAIR.search(label):
        return [Temperature(_float(pair[i]), "degC", side) for i, side in enumerate(SIDES, 1)]
    if found := _LETTERED.search(label):
        return [Temperature(_float(found[2]), "degC", SIDES[found[1] in "Ww"])]
    if found := _WITH_DEGREES.search(label):
        unit = {"F": "degF", "K": "K"}.get(found[2][-1].upper(), "degC")
        return [Temperature(_float(found[1]), unit)]
    found = _LAST_NUMBER.search(label) if alone else None
    return [Temperature(_float(found[1]))] if found else []


def _float(number: str) -> float:
    return float(number.replace(",", "."))
