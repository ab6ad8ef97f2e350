"""Which of a supply plant's generators go together, where they stand, and what rules each has."""

from collections.abc import Mapping, Sequence
from typing import Any

from thermohydraulic_mpc.errors import InputError, suggestion


def check_generators(
    names: list[str], tank_volume: float, supply_temperature: float | None, mixing_valve: bool
) -> None:
    is_held = supply_temperature is not None
    if "chiller" in names and len(names) > 1:
        problem = "a chiller cannot share it with a heat pump or boiler. Leave one out"
    elif not is_held and not names:
        problem = (
            "it has no generator. Give heat_pump, boiler, chiller, chp, electric_boiler, "
            "waste_heat or supply_temperature"
        )
    elif is_held and (len(names) > 1 or tank_volume):
        problem = "supply_temperature needs one generator and no tank. Leave it out"
    elif is_held and "waste_heat" in names:
        problem = "waste_heat may be too little to hold a supply_temperature. Leave that out"
    elif is_held and mixing_valve:
        problem = "a mixing_valve would change its supply_temperature. Leave one out"
    else:
        return
    raise InputError(f"SupplyPlant: {problem}.")


def charging_generators(
    names: list[str], tank_volume: float, chosen: Sequence[str] | None
) -> list[str]:
    """Those behind the tank, in the order of `names`."""
    if chosen is None:
        chosen = [name for name in names if name != "boiler" and tank_volume]
    elif isinstance(chosen, str) or not isinstance(chosen, Sequence):
        raise InputError(f"SupplyPlant: tank_charged_by is {chosen!r}. Give a list of names.")
    elif not tank_volume:
        raise InputError("SupplyPlant: tank_charged_by needs a tank. Give tank_volume, in m³.")
    for name in chosen:
        _require_among(names, name, "tank_charged_by")
    if tank_volume and not chosen:
        raise InputError(
            "SupplyPlant: nothing charges its tank. Give heat_pump or chiller, or name a "
            "generator in tank_charged_by."
        )
    return [name for name in names if name in chosen]


def rules_by_generator(names: list[str], **rules: Any) -> dict[str, dict[str, Any]]:
    """Where only some have a `min_heat`, the plain numbers of the other rules are theirs."""
    switchable = [name for name in names if name != "waste_heat"]
    for rule, given in rules.items():
        is_by_name = isinstance(given, Mapping)
        for name in given if is_by_name else ():
            _require_among(names, name, rule)
        is_for_waste_heat = "waste_heat" in given if is_by_name else not switchable and given
        if is_for_waste_heat:
            raise InputError(
                f"SupplyPlant: {rule}: waste_heat is curtailed, and not switched. Leave it out."
            )
    switched = rules["min_heat"] if isinstance(rules["min_heat"], Mapping) else switchable
    return {
        name: {
            rule: given[name] if isinstance(given, Mapping) else given
            for rule, given in rules.items()
            if name in (given if isinstance(given, Mapping) else switched)
        }
        for name in names
    }


def _require_among(names: list[str], name: Any, argument: str) -> None:
    if name not in names:
        raise InputError(
            f"SupplyPlant: {argument}: it has no '{name}'. {suggestion(str(name), names)}"
        )
