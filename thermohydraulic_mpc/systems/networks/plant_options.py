"""Checking the argument `plants` of a network, so that nothing in it goes without effect."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant

# What the network passes to a plant itself.
SHARED = {"self", "time", "fluid", "air_temperature", "fuel_price", "check_valve"}
# In each pair, the first cannot be above the second.
ORDERED = (
    ("pressure_rise", "max_pressure_rise"),
    ("supply_temperature", "max_temperature"),
    ("min_temperature", "supply_temperature"),
)


def check_plants(plants: Mapping[str, Mapping[str, Any]]) -> bool:
    """Whether the network cools."""
    for name, options in plants.items():
        with within(f"plants.{name}"):
            check_options(options, "return_node")
    holding = [name for name, options in plants.items() if not _feeds_a_flow(options)]
    if len(holding) != 1:
        raise InputError(
            f"plants: {', '.join(holding) or 'none'} would hold the network's pressure, and "
            "exactly one must. Give every other plant a max_mass_flow."
        )
    kinds = {bool(options.get("chiller")) for options in plants.values()}
    if len(kinds) > 1:
        raise InputError("plants: some cool and some heat. Give each a chiller, or none.")
    return kinds.pop()


def _feeds_a_flow(options: Mapping[str, Any]) -> bool:
    return options.get("max_mass_flow") is not None or options.get("mass_flow") is not None


def check_options(options: Mapping[str, Any], *further: str) -> None:
    if not isinstance(options, Mapping):
        raise InputError(f"this is {options!r}. Give a dictionary, like {{'boiler': 50e3}}.")
    known = sorted({*inspect.signature(SupplyPlant.__init__).parameters, *further} - SHARED)
    for name in options.keys() - known:
        raise InputError(f"'{name}' is not an option. {suggestion(str(name), known)}")
    given = {name: float(number) for name, number in options.items() if isinstance(number, Real)}
    for low, high in ORDERED:
        if {low, high} <= given.keys() and given[low] > given[high]:
            raise InputError(
                f"{low} is {given[low]:g} and {high} is {given[high]:g}. Make the first the "
                "smaller, and give both in SI units."
            )
