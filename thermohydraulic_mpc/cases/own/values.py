"""The tables `[system.parameters]` and `[system.initial_states]`, for a Block that is built."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Param, Var
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.cases.declared_units import Declared, read_quantity
from thermohydraulic_mpc.components.base.inputs import Kind, kind_of, looks_like_celsius
from thermohydraulic_mpc.dynamics.signals import Signal, Signals, unit_of
from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.indexing import components, time_position


def unit_of_signal(signal: Signal) -> Declared:
    return Declared.of(signal.unit, signal.is_temperature)


def set_parameters(system: BlockData, time: ContinuousSet, given: Mapping[str, Any]) -> None:
    known = _constants(system, time) if given else {}
    for name, written in given.items():
        with within(f"parameters.{name}"):
            if name not in known:
                raise InputError(_why_no_parameter(system, time, name, known))
            item = known[name]
            number = _number(written, _unit_of_item(item), name)
            try:
                item.set_value(number)
            except ValueError:
                raise InputError(f"{written!r} is outside its domain. Correct it.") from None


def _constants(system: BlockData, time: ContinuousSet) -> dict[str, Any]:
    """The items of mutable Params and fixed Vars that are the same at all times, by name."""
    return {
        item.getname(True, relative_to=system): item
        for container in components(system, Param, Var)
        if time_position(container, time) is None and getattr(container, "mutable", True)
        for item in container.values()
        if container.ctype is Param or item.fixed
    }


def _unit_of_item(item: Any) -> Declared:
    container = item.parent_component()
    is_temperature = kind_of(container) is Kind.TEMPERATURE or not looks_like_celsius(
        [item(exception=False)]
    )
    return Declared.of(unit_of(container), is_temperature)


def _why_no_parameter(
    system: BlockData, time: ContinuousSet, name: str, known: Mapping[str, Any]
) -> str:
    found = {c.getname(True, relative_to=system): c for c in components(system, Param)}.get(name)
    if found is not None and not found.mutable:
        return "this Param is built into the equations. Declare it with mutable=True."
    if found is not None and time_position(found, time) is not None:
        return "this is an input, with a value at each time. Give it in [inputs]."
    return f"the system has no such Param. {suggestion(name, known)}"


def _number(written: Any, declared: Declared, name: str) -> float:
    return float(declared.of_model(read_quantity(written, declared.unit, name)))


class States:
    """What a Block says of its states when it is new, before a controller writes into it."""

    def __init__(self, signals: Signals) -> None:
        self._units = {name: unit_of_signal(state) for name, state in signals.states.items()}
        starts = {name: state.at(signals.time.first()) for name, state in signals.states.items()}
        self._fixed = {name: item.value for name, item in starts.items() if item.fixed}

    def at_start(self, given: Mapping[str, Any], temperature: float) -> dict[str, float]:
        """Each by its name, by its part's, as the Block fixes it, or else at this temperature."""
        warm = {n: u.of_model(temperature) for n, u in self._units.items() if u.unit == "K"}
        states = {**warm, **self._fixed}
        # A part comes before what is in it.
        for key in sorted(given, key=len):
            inside = [name for name in warm if name.startswith((f"{key}.", f"{key}["))]
            with within(f"initial_states.{key}"):
                if not (names := [key] if key in self._units else inside):
                    known = [*self._units, *(name.partition(".")[0] for name in warm)]
                    raise InputError(
                        "the system has no such state, and no such part with temperatures. "
                        f"{suggestion(key, dict.fromkeys(known))}"
                    )
                states.update((n, _number(given[key], self._units[n], key)) for n in names)
        if lacking := [name for name in self._units if states.get(name) is None]:
            raise InputError(
                f"initial_states lacks {some_of(lacking)}. initial_temperature is only for states "
                f'that are declared as temperatures: give the others, as in "{lacking[0]}" = ...'
            )
        return states
