"""EnergyPlus's actuators, variables and meters under the names and in the units of the model."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.series.units import converts
from thermohydraulic_mpc.simulation.external.linking import SI_UNITS, expected_unit, scale

Link = Mapping[str, str]
# The keys that a link must have, and those that it may have beside `unit`.
WRITTEN = {"schedule": ((), ()), "component": (("control", "key"), ())}
READ = {"variable": ((), ("key",)), "meter": ((), ())}
EXAMPLES = {
    "schedule": '{"schedule": NAME}',
    "component": '{"component": TYPE, "control": TYPE, "key": NAME}',
    "variable": '{"variable": NAME, "key": NAME}',
    "meter": '{"meter": NAME}',
}
SPELLINGS = {"C": "degC", "deltaC": "K", "W/m2": "W/m^2", "m3/s": "m^3/s"}
RATES = ("W", "W/m^2", "kg/s", "m^3/s")


@dataclass(frozen=True)
class Point:
    """A value in EnergyPlus, times `factor` and plus `offset`, is one in the SI `unit`.

    `address` is how the worker finds it.
    """

    address: tuple[str, ...]
    unit: str | None = None
    factor: float = 1.0
    offset: float = 0.0


def check_form(link: Any, forms: Mapping[str, tuple[Sequence[str], Sequence[str]]]) -> Link:
    if isinstance(link, Mapping) and all(isinstance(t, str) and t.strip() for t in link.values()):
        for kind, (needed, optional) in forms.items():
            if {kind, *needed} <= link.keys() <= {kind, *needed, *optional, "unit"}:
                return link
    examples = " or ".join(EXAMPLES[kind] for kind in forms)
    raise InputError(f'{link!r} is no link. Write {examples}, perhaps with a "unit".')


class Catalogue:
    """What a running EnergyPlus offers. Its names match in any letter case.

    Args:
        points: as (what, name, key, control, unit). Only variables that were asked for are listed.
        zone_step: seconds.
        all_variables: gives the names of the others too, at the price of ending the run.
    """

    def __init__(
        self,
        points: Iterable[Sequence[str]],
        zone_step: float,
        all_variables: Callable[[], list[str]],
    ) -> None:
        self._zone_step, self._all_variables = zone_step, all_variables
        self._actuators: dict[str, dict[str, dict[str, str]]] = {}
        self._variables: dict[str, dict[str, str]] = {}
        self._meters: dict[str, str] = {}
        self._schedules: dict[str, str] = {}
        for what, name, key, control, unit in points:
            unit = unit.strip("[] ")
            if what == "Actuator":
                self._actuators.setdefault(name, {}).setdefault(control, {})[key] = unit
                if control == "Schedule Value":
                    self._schedules[key] = name
            elif what == "OutputVariable":
                self._variables.setdefault(name, {})[key] = unit
            elif what == "OutputMeter":
                self._meters[name or key] = unit

    def actuator(self, ours: str, link: Link) -> Point:
        if "schedule" in link:
            key = _find(link["schedule"], self._schedules, "a schedule of the model")
            unit = link.get("unit") or _unit_of_schedule(ours)
            return _converted((self._schedules[key], "Schedule Value", key), ours, unit)
        component = _find(link["component"], self._actuators, "a type of actuated component")
        controls = self._actuators[component]
        control = _find(link["control"], controls, f"a control of a '{component}'")
        key = _find(link["key"], controls[control], f"a key of a '{component}'")
        return _converted((component, control, key), ours, link.get("unit", controls[control][key]))

    def reading(self, ours: str, link: Link) -> Point:
        if "meter" in link:
            return self._meter(ours, link)
        known: Iterable[str] = self._variables
        if link["variable"].strip().upper() not in map(str.upper, known):
            known = self._all_variables()
        name = _find(link["variable"], known, "an output variable of the model")
        keys = self._variables[name]
        if "key" not in link and len(keys) > 1:
            raise InputError(f"'{name}' needs a key. Choose from: {some_of(keys, 12)}.")
        key = _find(link.get("key", next(iter(keys))), keys, f"a key of '{name}'")
        unit = link.get("unit", keys[key])
        if keys[key] == "J" and name.endswith("Energy"):
            raise InputError(
                f"'{name}' is the energy of one of EnergyPlus's steps, whose length varies. Link "
                "the variable of its rate, or a meter."
            )
        is_rate = any(converts(SPELLINGS.get(unit, unit), rate) for rate in RATES)
        return _converted(("rate" if is_rate else "level", name, key), ours, unit)

    def _meter(self, ours: str, link: Link) -> Point:
        """What it counts in a zone time step becomes a rate."""
        name = _find(link["meter"], self._meters, "a meter of the model")
        amount = re.sub(r"m3$", "m^3", link.get("unit", self._meters[name]))
        rate = _converted(("meter", name), ours, f"{amount}/s")
        return Point(rate.address, rate.unit, rate.factor / self._zone_step)


def _find(name: str, known: Iterable[str], what: str) -> str:
    spelt = {choice.upper(): choice for choice in known}
    if (wanted := name.strip().upper()) not in spelt:
        # EnergyPlus gives some names in capitals, which would hide their likeness.
        is_capitals = all(choice == choice.upper() for choice in spelt.values())
        advice = suggestion(wanted if is_capitals else name.title(), spelt.values())
        raise InputError(f"'{name}' is not {what}. {advice if spelt else 'There is none.'}")
    return spelt[wanted]


def _unit_of_schedule(ours: str) -> str:
    """A schedule states no unit. EnergyPlus's are SI, but for its temperatures."""
    if (unit := expected_unit(ours)) is None:
        raise InputError(
            'neither the schedule nor this name tells the unit. Add one, such as "unit": "degC", '
            'or "1" for a plain number.'
        )
    return "degC" if unit == "K" else unit


def _converted(address: tuple[str, ...], ours: str, unit: str) -> Point:
    expected, spelt = expected_unit(ours), SPELLINGS.get(unit, unit)
    if spelt in ("", "1", "-", "Fraction") and expected != "K":
        return Point(address, expected)
    for target in [expected] if expected else [*SI_UNITS, "dimensionless"]:
        if converts(spelt, target):
            return Point(address, target, *scale(spelt, target))
    problem = f"cannot be converted to {expected}" if expected else "is unknown"
    remedy = (
        "Check the link, or state its unit" if expected else 'Add "unit": "1" to pass it as it is'
    )
    raise InputError(f"its unit '{unit}' {problem}. {remedy}.")
