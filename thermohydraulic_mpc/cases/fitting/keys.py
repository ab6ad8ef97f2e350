"""The keys of `[system]` that are fitted, each in the unit that the user wrote it in."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from thermohydraulic_mpc.cases.content import KeyPath, leaves
from thermohydraulic_mpc.cases.kinds.own_system import OWN_KIND
from thermohydraulic_mpc.cases.kinds.system_table import SystemTable
from thermohydraulic_mpc.cases.own.arguments import quantity_in
from thermohydraulic_mpc.cases.system_tables import system_table
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.series.units import number_and_unit

# A part whose size is zero is left out of a model. So a key stays this share of its upper bound
# above a lower bound of zero.
NEARLY_ZERO = 1e-6
# Of what is converted between units, these digits are not rounding error.
SURE_DIGITS = 10
# Tables by the user's own names, in which a misspelt one would add a part.
NAMED_PARTS = ("zones", "plants")
# Those of a user's own system, whose keys have no unit that is known beforehand.
OWN_TABLES = ("arguments", "parameters")


@dataclass(frozen=True)
class Key:
    """Its numbers are in `unit`, which is empty for a plain number.

    Attributes:
        old: its value before the fit, stated or by default. None if there is no one such value.
        scale, offset: its value in SI units is `scale * number + offset`.
    """

    path: KeyPath
    unit: str
    lower: float
    upper: float
    old: float | None
    scale: float
    offset: float

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def start(self) -> float:
        if self.old is not None and (self.old or self.lower < 0):
            return self.clipped(self.old)
        if self.lower > 0:
            return float((self.lower * self.upper) ** 0.5)
        return (self.lower + self.upper) / 2

    @property
    def is_positive(self) -> bool:
        return self.lower >= 0

    def clipped(self, number: float) -> float:
        return float(min(max(number, self.lower or NEARLY_ZERO * self.upper), self.upper))

    def is_at_bound(self, number: float) -> bool:
        return self.clipped(number) in (self.clipped(self.lower), self.upper)

    def written(self, number: float) -> str | float:
        return _written(number, self.unit)


def keys_of(parameters: Mapping[str, Any], system: Mapping[str, Any]) -> list[Key]:
    """Those of `fit.parameters`, for this `[system]` table."""
    keys: dict[KeyPath, Key] = {}
    for written, bounds in leaves(parameters):
        with within(f"fit.parameters.{'.'.join(written)}"):
            path = _resolved(written, system)
            if path in keys:
                raise InputError("it is given twice. Remove one.")
            keys[path] = _key(path, bounds, system)
    if not keys:
        raise InputError(
            "fit.parameters is empty. Give keys of [system] with their bounds, as in "
            'soil_conductivity = ["0.5 W/m/K", "4 W/m/K"].'
        )
    return list(keys.values())


def with_values(
    system: Mapping[str, Any], keys: Sequence[Key], numbers: Iterable[float]
) -> dict[str, Any]:
    """A copy of a `[system]` table."""
    changed = copy.deepcopy(dict(system))
    for key, number in zip(keys, numbers, strict=True):
        put(changed, key.path, key.written(number))
    return changed


def physical_table(system: Mapping[str, Any]) -> SystemTable:
    # No measured quantity follows what it costs.
    return system_table({key: given for key, given in system.items() if key != "tariff"})


def found_at(table: Any, path: KeyPath) -> Any:
    """None if there is nothing."""
    for name in path:
        table = table.get(name) if isinstance(table, Mapping) else None
    return table


def put(table: Any, path: KeyPath, given: Any) -> None:
    for name in path[:-1]:
        # A part that is only switched on has its defaults.
        if table.get(name) is True:
            table[name] = {}
        if not isinstance(table.setdefault(name, {}), Mapping):
            raise InputError(f"'{name}' is not a table in [system]. Write it as one.")
        table = table[name]
    table[path[-1]] = given


def _resolved(written: KeyPath, system: Mapping[str, Any]) -> KeyPath:
    """Dots divide a key in quotes too, unless they are part of a name, such as a node's."""
    path: KeyPath = ()
    for name in written:
        is_whole = found_at(system, (*path, name)) is not None
        path += (name,) if is_whole else tuple(name.split("."))
    path = path[1:] if path[0] == "system" and len(path) > 1 else path
    return _of_own_system(path, system) if system["kind"] == OWN_KIND else path


def _of_own_system(path: KeyPath, system: Mapping[str, Any]) -> KeyPath:
    """An argument of the function, or else a Param by its name, as the case spells that."""
    if path[0] in system.get("arguments", {}) and path[0] not in OWN_TABLES:
        return ("arguments", *path)
    if path[0] == "arguments" or path == ("initial_temperature",):
        return path
    name = ".".join(path[1:] if path[0] == "parameters" else path)
    stated = {".".join(inner): inner for inner, _ in leaves(system.get("parameters", {}))}
    return ("parameters", *stated.get(name, (name,)))


def _key(path: KeyPath, bounds: Any, system: Mapping[str, Any]) -> Key:
    if path == ("initial_temperature",):
        raise InputError("the temperatures at the log's start are always fitted. Leave it out.")
    if path[0] in NAMED_PARTS and len(path) > 1 and path[1] not in system.get(path[0], {}):
        known = system.get(path[0], {})
        raise InputError(f"system.{path[0]} has no '{path[1]}'. {suggestion(path[1], known)}")
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise InputError(
            f'{bounds!r} are no bounds. Give the lowest and the highest value, as in ["1 W/K", '
            '"9 W/K"].'
        )
    stated = found_at(system, path)
    if path[0] in OWN_TABLES:
        _require_one_kind([*bounds, *[stated] * (stated is not None)])
    lower, upper = (_in_si(system, path, bound) for bound in bounds)
    if not lower < upper:
        raise InputError("the first bound is not below the second. Correct one.")
    if isinstance(stated, list):
        raise InputError("[system] has a list for it, and only one value is fitted. Give it one.")
    unit, scale, offset = _unit(system, path, bounds[1] if stated is None else stated)

    def in_unit(number: float) -> float:
        return float(f"{(number - offset) / scale:.{SURE_DIGITS}g}")

    old = None if stated is None else in_unit(_in_si(system, path, stated))
    return Key(path, unit, in_unit(lower), in_unit(upper), old, scale, offset)


def _own_quantity(given: Any) -> tuple[float, str]:
    """Its number and its unit, in SI."""
    if isinstance(given, int | float) and not isinstance(given, bool):
        return float(given), ""
    if isinstance(given, str) and (found := quantity_in(given)):
        return found
    raise InputError(f"only a quantity can be fitted, and {given!r} is none. Leave it out.")


def _require_one_kind(values: Sequence[Any]) -> None:
    if len({_own_quantity(given)[1] for given in values}) > 1:
        raise InputError(
            f"{' and '.join(map(repr, values))} are not of one kind. Give its bounds and its "
            "value in like units."
        )


def _written(number: float, unit: str) -> str | float:
    return f"{repr(float(number)).removesuffix('.0')} {unit}" if unit else float(number)


def _in_si(system: Mapping[str, Any], path: KeyPath, given: Any) -> float:
    """The case's own reading of this value, with all its checks."""
    if path[0] in OWN_TABLES:
        return _own_quantity(given)[0]
    changed = copy.deepcopy(dict(system))
    put(changed, path, given)
    is_text = isinstance(given, str)
    number = found_at(physical_table(changed).model_dump(), path) if path != ("kind",) else None
    if not isinstance(number, float) or (is_text and number_and_unit(given) is None):
        raise InputError("only a quantity can be fitted, and this is none. Leave it out.")
    return number


def _unit(system: Mapping[str, Any], path: KeyPath, given: Any) -> tuple[str, float, float]:
    """The unit of a value, with the scale and offset to SI units that two values in it show."""
    text, unit = number_and_unit(given) or (given, "")
    number, first = float(text), _in_si(system, path, given)
    others = (number / 2, number * 0.99, number * 1.01) if number else (1.0,)
    for other in others:
        # Some lie beyond what the key allows.
        with suppress(InputError):
            scale = (_in_si(system, path, _written(other, unit)) - first) / (other - number)
            scale = float(f"{scale:.12g}")
            is_shifted = abs(first - scale * number) > 1e-9 * abs(first)
            return unit, scale, first - scale * number if is_shifted else 0.0
    raise InputError(f"no value near {given!r} is allowed. Start from another in [system].")
