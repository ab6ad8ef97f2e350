"""The table of a block's states, controls, inputs and limits."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from pyomo.core import Objective, Param, Var, value
from pyomo.core.base.block import BlockData
from pyomo.dae import DerivativeVar

from thermohydraulic_mpc.bdf import history_of
from thermohydraulic_mpc.bdf.aspects import is_users
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.control.conflicts.requirements import Rank, Requirements
from thermohydraulic_mpc.dynamics.connections import arcs_in
from thermohydraulic_mpc.dynamics.grid import DeferredGrid
from thermohydraulic_mpc.dynamics.signals import Signal, Signals, unit_of
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.dynamics.usage import unused_among
from thermohydraulic_mpc.indexing import (
    blocks,
    components,
    join_index,
    own_components,
    split_index,
    time_of,
    time_position,
)
from thermohydraulic_mpc.views.diagram import require_block

MOST_LETTERS = 120


class Row(NamedTuple):
    name: str
    kind: str
    unit: str
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""


def describe(block: BlockData) -> pd.DataFrame:
    """List what a controller sees in a block, under the names that `step` and case files use.

    The model need not be connected or discretised, and is not changed.

    Args:
        block: a component, a system, or any Block or model that holds components.

    Returns:
        A row for each quantity, indexed by its name relative to `block`. A limit has the name of
            the quantity that it limits. The column `kind` is "control", "input", "limit", "state",
            "variable", "parameter", "constraint" or "objective". `value`, `lower` and `upper` are
            in the `unit`, and NaN where there is none. They are those of the first step, and
            for a state those at the start. `note` says, for instance, which input sets a limit.

    Raises:
        InputError: if `block` holds no component, or its components have different time sets.
    """
    require_block(block, "describe")
    with stepping_over_wires(), collector_paused():
        rows = list(_Reader(block).rows())
    return pd.DataFrame(rows, columns=Row._fields).set_index("name")


class _Reader:
    """It never asks a component for an item, since Pyomo would make one that is not there yet."""

    def __init__(self, block: BlockData) -> None:
        self._signals = signals = Signals(block)
        self._requirements = Requirements(signals)
        self._time, self._point = signals.time, signals.time.at(2)
        # A controller keeps its forecast beside a model that it has not yet discretised.
        grids = (one for one in vars(self._time).values() if isinstance(one, DeferredGrid))
        self._grid = next(grids, None)
        self._inputs = {
            id(item): name
            for name, signal in signals.inputs.items()
            if (item := self._item(signal, self._point)) is not None
        }
        self._bookkeeping = {id(arc.expanded_block) for arc in arcs_in(block, active=False)}
        for part in signals.parts:
            self._bookkeeping.update(id(generator.rows) for generator in part.envelope.on_off)
        self._bookkeeping.update(id(meter.component("bill")) for meter in signals.meters)

    def rows(self) -> Iterator[Row]:
        signals = self._signals
        for name, signal in signals.controls.items():
            yield self._of_variable(name, "control", self._item(signal, self._point))
        yield from self._input_rows()
        yield from self._limits()
        for name, signal in signals.states.items():
            row = self._of_variable(name, "state", self._item(signal, self._point))
            yield row._replace(value=_number(self._item(signal, self._time.first())))
        yield from self._variables()
        yield from self._parameters()
        yield from self._constraints()
        for container in components(signals.model, Objective):
            for name, item in self._items(container):
                if item.active:
                    note = "minimised" if item.is_minimizing() else "maximised"
                    yield Row(name, "objective", "-", note=note)

    @staticmethod
    def _item(signal: Signal, point: float) -> Any:
        return signal.component._data.get(join_index(point, signal.rest, signal.position))

    def _items(self, container: Any) -> Iterator[tuple[str, Any]]:
        """One for each index besides the time: that of the first step, or else the last."""
        name, position = self._signals.name_of(container), time_position(container, self._time)
        chosen: dict[tuple[Any, ...], Any] = {}
        in_first_step = {}
        for index, item in container._data.items():
            point, rest = None, index if isinstance(index, tuple) else (index,)
            if position is not None:
                point, rest = split_index(index, position)
            chosen[rest] = item
            if point == self._point:
                in_first_step[rest] = item
        for rest, item in (chosen | in_first_step).items():
            yield name if rest in ((), (None,)) else f"{name}[{','.join(map(str, rest))}]", item

    def _input_rows(self) -> Iterator[Row]:
        inputs = self._signals.inputs
        numbers = {name: self._input_value(signal) for name, signal in inputs.items()}
        lacking = {name: inputs[name] for name, number in numbers.items() if math.isnan(number)}
        notes = dict.fromkeys(lacking, "no value yet")
        notes.update(dict.fromkeys(unused_among(lacking, self._signals.model.model()), "not used"))
        for name, signal in inputs.items():
            yield Row(name, "input", signal.unit, numbers[name], note=notes.get(name, ""))

    def _input_value(self, signal: Signal) -> float:
        item = self._item(signal, self._point)
        if item is None:
            return _number(signal.component.default())
        return self._grid.read_first(signal) if self._grid else _number(item)

    def _side(self, side: Any) -> float:
        if name := self._inputs.get(id(side)):
            return self._input_value(self._signals.inputs[name])
        return _number(side)

    def _of_variable(self, name: str, kind: str, item: Any) -> Row:
        if item is None:
            return Row(name, kind, "-")
        notes = ["fixed"] * item.fixed + [str(item.domain)] * (not item.is_continuous())
        lower, upper = self._side(item.lower), self._side(item.upper)
        unit = unit_of(item.parent_component())
        return Row(name, kind, unit, _number(item), lower, upper, ", ".join(notes))

    def _limits(self) -> Iterator[Row]:
        for part in self._signals.parts:
            for row in (
                row for limit in part.limits for _, row in self._items(limit) if row.active
            ):
                lower, limited, upper = row.to_bounded_expression()
                sources = [self._inputs[id(s)] for s in (lower, upper) if id(s) in self._inputs]
                yield Row(
                    self._signals.name_of(limited.parent_component()),
                    "limit",
                    unit_of(limited.parent_component()),
                    lower=self._side(lower),
                    upper=self._side(upper),
                    note=f"set by {' and '.join(sources)}" * bool(sources),
                )
            for rules in part.envelope.on_off:
                name = self._signals.name_of(rules.min_heat)
                yield Row(name, "limit", "W", lower=_number(rules.min_heat), note="while it is on")
                for rule in ("min_on_time", "min_off_time"):
                    if seconds := getattr(rules, rule):
                        yield Row(name.removesuffix("min_heat") + rule, "limit", "s", lower=seconds)

    def _is_listed(self, block: BlockData) -> bool:
        """Of the blocks over time, one stands for all."""
        is_first = time_of(block, self._time) in (None, self._point)
        return is_first and id(block) not in self._bookkeeping

    def _declared(self, ctype: type) -> Iterator[tuple[Any, bool]]:
        """Those that have no other row, each with whether the user has declared it."""
        signals = self._signals
        named = (*signals.controls.values(), *signals.inputs.values(), *signals.states.values())
        listed = {id(signal.component) for signal in named}
        listed.update(id(history_of(state.component)) for state in signals.states.values())
        for block in blocks(signals.model):
            if not self._is_listed(block):
                continue
            # A component's own Params are mutable, and its own Vars have a role.
            is_ours = isinstance(block, Component) and type(block) is not Component
            is_ours = is_ours and not is_users(type(block))
            own = {id(variable) for variable, _ in block.roles} if is_ours else set()
            for container in own_components(block, ctype):
                if id(container) in listed or isinstance(container, DerivativeVar):
                    continue
                if not container.is_reference():
                    is_built_in = id(container) in own if ctype is Var else is_ours
                    yield container, not is_built_in

    def _variables(self) -> Iterator[Row]:
        """The user's own, and those of our components that are fixed or have a telling bound."""
        for container, is_own in self._declared(Var):
            for name, item in self._items(container):
                is_telling = item.fixed or item.upper is not None or _number(item.lower) > 0
                if is_telling or (is_own and "reverse_" not in container.local_name):
                    yield self._of_variable(name, "variable", item)

    def _parameters(self) -> Iterator[Row]:
        for container, is_own in self._declared(Param):
            for name, item in self._items(container) if is_own else ():
                yield Row(name, "parameter", unit_of(container), _number(item))

    def _constraints(self) -> Iterator[Row]:
        ranks = self._requirements.rows
        containers = {id(row.parent_component()): row.parent_component() for row in ranks}
        for container in containers.values():
            if not self._is_listed(container.parent_block()):
                continue
            for name, row in self._items(container):
                if row not in ranks:
                    continue
                lower, _, upper = row.to_bounded_expression()
                unit = self._requirements.unit_of(row)
                text = "of its component" if ranks[row] is Rank.COMPONENTS else str(row.expr)
                note = text if len(text) <= MOST_LETTERS else f"{text[: MOST_LETTERS - 1]}…"
                yield Row(
                    name, "constraint", unit, math.nan, self._side(lower), self._side(upper), note
                )


def _number(given: Any) -> float:
    """NaN for what has no value, or is no number."""
    try:
        return float(value(given, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return math.nan
