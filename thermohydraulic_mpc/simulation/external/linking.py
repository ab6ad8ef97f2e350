"""What plants have in common whose simulator's variables are linked to the model's names."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import pandas as pd

from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.series.time_index import one_number
from thermohydraulic_mpc.series.units import PRICE, to_si

Values: TypeAlias = Mapping[str, float] | pd.Series
SI_UNITS = ("K", "W", "Pa", "kg/s", PRICE, "J", "EUR/s", "W/m^2", "m^3/s", "s", "m", "kg", "W/K")
TOTALS = {"cost_rate": "EUR/s", "electric_power": "W", "unmet_heat": "W", "stored_heat": "J"}
# A name's ending tells what it is, which catches a link to the wrong variable.
UNITS_BY_ENDING = {
    **TOTALS,
    "temperature": "K",
    ".heat": "W",
    "heat_demand": "W",
    "mass_flow": "kg/s",
    "pressure": "Pa",
    "pressure_rise": "Pa",
    "pressure_difference": "Pa",
}


def expected_unit(name: str) -> str | None:
    return next((unit for end, unit in UNITS_BY_ENDING.items() if name.endswith(end)), None)


def scale(unit: str, target: str) -> tuple[float, float]:
    """The factor, and then the offset, that turn a value in `unit` into one in `target`."""
    offset = float(to_si(0.0, unit, target))
    return float(to_si(1.0, unit, target)) - offset, offset


class LinkedInputs:
    """Picks from a step's controls and inputs those that a simulator takes.

    Args:
        simulator: its name, to begin a sentence with.
        unset: those of the `linked` names that have no value until a step gives one.
        ignore: the controls that it does without.
    """

    def __init__(
        self, simulator: str, linked: Iterable[str], unset: Iterable[str], ignore: Collection[str]
    ) -> None:
        self._simulator, self._linked, self._unset = simulator, list(linked), set(unset)
        self._known = {*self._linked, *ignore}

    def numbers(self, controls: Values, inputs: Values | None, time: float) -> dict[str, float]:
        given = {**dict(controls.items()), **({} if inputs is None else dict(inputs.items()))}
        if dropped := [str(name) for name, _ in controls.items() if str(name) not in self._known]:
            raise InputError(
                f"{self._simulator} is not given {some_of(dropped)}. Link each to one of its "
                "variables in inputs, or list it in ignore."
            )
        if unset := sorted(self._unset - set(map(str, given))):
            raise InputError(
                f"inputs links {some_of(unset)}, but the step has no value of that name. Choose "
                f"from: {some_of(sorted(map(str, given)), 12)}."
            )
        numbers = {name: one_number(name, given[name]) for name in self._linked if name in given}
        if wrong := [name for name, number in numbers.items() if not math.isfinite(number)]:
            raise InputError(f"{some_of(wrong)}: no finite value at {time:g} s. Give one.")
        self._unset -= numbers.keys()
        return numbers
