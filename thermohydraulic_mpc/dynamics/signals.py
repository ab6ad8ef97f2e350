"""The quantities of a model that vary in time, under the names that users give them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Expression, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import name_repr
from pyomo.dae import DerivativeVar

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.bdf import history_of
from thermohydraulic_mpc.components.base.circuits import parts, quantities_of
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.discretization import time_set
from thermohydraulic_mpc.components.base.inputs import (
    LEAST_KELVINS,
    Kind,
    fault_in,
    input_fault,
    kind_of,
    looks_like_celsius,
)
from thermohydraulic_mpc.components.base.regulation import Regulator
from thermohydraulic_mpc.components.meter import Meter
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.former_names import FormerNames
from thermohydraulic_mpc.indexing import (
    blocks,
    components,
    derivatives,
    join_index,
    own_components,
    split_index,
    time_position,
)
from thermohydraulic_mpc.series.units import PLAUSIBLE_KELVINS

_quoted = lru_cache(1024)(name_repr)


@dataclass(frozen=True)
class Signal:
    """A Var, Param or Expression along time, with its other indices held."""

    component: Any
    rest: tuple[Any, ...]
    position: int

    def at(self, point: float, component: Any = None) -> Any:
        """The item at this time, of the signal's own component or one that is indexed alike."""
        chosen = self.component if component is None else component
        return chosen[self.index_at(point)]

    def index_at(self, point: float) -> Any:
        return join_index(point, self.rest, self.position)

    @cached_property
    def unit(self) -> str:
        return unit_of(self.component)

    @cached_property
    @stepping_over_wires()
    def is_temperature(self) -> bool:
        """One of the user's own, in K, is taken for a difference if the model has it that small."""
        if kind_of(self.component) or self.unit != "K":
            return kind_of(self.component) is Kind.TEMPERATURE
        key = next(iter(self.component.index_set()))
        first = self.at(split_index(key, self.position)[0])
        return not looks_like_celsius([first(exception=False)])


def as_numbers(listed: Any) -> Vector:
    """With NaN for whatever is no finite number."""
    try:
        values = np.array(listed, float)
    except (TypeError, ValueError):
        values = pd.to_numeric(pd.Series(list(listed), dtype=object), errors="coerce").to_numpy(
            float
        )
    return np.where(np.isfinite(values), values, np.nan)


def why_no_temperature(number: float) -> str | None:
    """Why this is no temperature of a heating or cooling system, in kelvins."""
    if number > PLAUSIBLE_KELVINS[1]:
        return f"{number:g} K is hotter than any liquid or weather here. Check its unit"
    return fault_in(Kind.TEMPERATURE, [number])


def screened(signal: Signal, numbers: Vector) -> tuple[Vector, str | None]:
    """An input's values with NaN for those that it cannot have, and the reason for the first."""

    def reason(number: float) -> str | None:
        if number > PLAUSIBLE_KELVINS[1]:
            # An upper limit out of reach is a way to say that there is none.
            is_limit = signal.component.local_name.startswith("max_")
            return why_no_temperature(number) if signal.is_temperature and not is_limit else None
        if kind_of(signal.component) is None and signal.is_temperature:
            return why_no_temperature(number)
        return input_fault(signal.component, [number])

    known = numbers[np.isfinite(numbers)]
    if not len(known) or not (reason(known.min()) or reason(known.max())):
        return numbers, None
    reasons = list(map(reason, numbers.tolist()))
    return np.where([bool(why) for why in reasons], np.nan, numbers), next(filter(None, reasons))


def unit_of(component: Any) -> str:
    """An Expression states none."""
    unit = component.get_units() if hasattr(component, "get_units") else None
    return "-" if unit is None or str(unit) == "dimensionless" else str(unit)


class Signals:
    """Names are relative to the block given, as in `pump_1.mass_flow`."""

    @stepping_over_wires()
    def __init__(self, model: BlockData) -> None:
        self.model, self.time = model, time_set(model)
        self.parts = parts(model)
        self.meters = [part for part in self.parts if isinstance(part, Meter)]
        self._paths = {id(model): ""}
        #: The meters that have a tariff, by name.
        self.tariffed: dict[str, Any] = {
            self.name_of(meter): meter for meter in self.meters if meter.tariff
        }
        self.former_names = FormerNames(model)
        self.rates = {id(d.get_state_var()): d for d in derivatives(model, self.time)}
        self.states = self._named(rate.get_state_var() for rate in self.rates.values())
        self.controls = self._named(control for part in self.parts for control in part.controls)
        histories = {id(history_of(state.component)) for state in self.states.values()}
        parameters = (p for p in components(model, Param) if p.mutable and id(p) not in histories)
        self.inputs = self._named([*parameters, *self._fixed_variables()])

    @stepping_over_wires()
    def quantities(self, name: str) -> list[Any]:
        """Each part's Var or Expression of this name, but for those that only add up others."""
        return quantities_of(self.parts, name)

    @cached_property
    def regulators(self) -> dict[str, Regulator]:
        """By control. An assembly's word on one counts before that of the part which has it."""
        known = {id(r.control): r for part in self.parts[::-1] for r in part.regulators}
        return {name: known[id(signal.component)] for name, signal in self.controls.items()}

    def name_of(self, container: Any) -> str:
        # Pyomo walks up the tree for every name, and a network has tens of thousands.
        block = container.parent_block()
        if (path := self._paths.get(id(block))) is None:
            path = self._paths[id(block)] = f"{block.getname(True, relative_to=self.model)}."
        return path + _quoted(container._name)

    def _fixed_variables(self) -> list[Var]:
        """A user's own Vars that are fixed throughout are data, as in `pyomo.contrib.mpc`."""
        return [
            variable
            for block in blocks(self.model)
            if not isinstance(block, Component)
            for variable in own_components(block, Var)
            if len(variable) and all(item.fixed for item in variable.values())
        ]

    def _named(self, containers: Iterable[Any]) -> dict[str, Signal]:
        signals = {}
        for container in containers:
            position = time_position(container, self.time)
            if position is None or container.is_reference():
                continue
            name = self.name_of(container)
            if container.dim() == 1:
                signals[name] = Signal(container, (), 0)
                continue
            for rest in dict.fromkeys(split_index(i, position)[1] for i in container.index_set()):
                signals[f"{name}[{','.join(map(str, rest))}]"] = Signal(container, rest, position)
        return signals

    @cached_property
    @stepping_over_wires()
    def reported(self) -> dict[str, Signal]:
        """Inputs, controls, states, and every other Var and Expression outside a pipe's cells."""
        others = [
            container
            for block in blocks(self.model)
            if not isinstance(block.parent_block(), Pipe)
            for ctype in (Var, Expression)
            for container in own_components(block, ctype)
            if not isinstance(container, DerivativeVar)
            and "reverse_" not in container.local_name
            and len(container) == len(container.index_set())
        ]
        return {**self.inputs, **self.controls, **self.states, **self._named(others)}

    def dependents_taken_as_data(self, program: Program) -> set[str]:
        """The components' free Vars, but for states and controls, whose values it reads."""
        dependents = {id(variable) for part in self.parts for variable, _ in part.roles}
        dependents -= {id(s.component) for s in (*self.states.values(), *self.controls.values())}
        items = (program.table.items[symbol] for symbol in program.functions.parameters)
        return {
            item.parent_component().getname(True, relative_to=self.model)
            for item in items
            if id(item.parent_component()) in dependents and not item.fixed
        }

    def state_vector(self, given: float | Mapping[str, float] | Any, what: str) -> Vector:
        """The states in order, from one number for all or from values by name."""
        if isinstance(given, Real):
            values = np.full(len(self.states), float(given))
        else:
            by_name: Any = given.to_dict() if hasattr(given, "to_dict") else given
            by_name = self.former_names.updated(by_name)
            if missing := [name for name in self.states if name not in by_name]:
                raise InputError(
                    f"The {what} lacks {some_of(missing)}. Give every state by name, or one "
                    "number for all."
                )
            values = np.array([by_name[name] for name in self.states], float)
        if not np.isfinite(values).all():
            wrong = (
                name for name, n in zip(self.states, values, strict=True) if not np.isfinite(n)
            )
            raise InputError(f"The {what} is not finite for {some_of(wrong)}. Give numbers.")
        for (name, state), number in zip(self.states.items(), values.tolist(), strict=True):
            if number < LEAST_KELVINS and (fault := input_fault(state.component, number)):
                raise InputError(f"The {what} of '{name}': {fault}.")
        return values


def look_up(name: str, known: Mapping[str, Any], kind: str) -> Any:
    if name not in known:
        raise InputError(f"'{name}' is not {kind} of the model. {suggestion(str(name), known)}")
    return known[name]
