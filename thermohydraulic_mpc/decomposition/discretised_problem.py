"""The problem of a discretised model, whatever its user has added: each row is read."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from operator import getitem
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Param, Var, value
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials
from thermohydraulic_mpc.algebra.kinds import refuse_undiscretised
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import Structure, active_objective, refuse_outside_links
from thermohydraulic_mpc.bdf.division import Division
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import Role, seconds_in
from thermohydraulic_mpc.components.base.saturation import Saturation
from thermohydraulic_mpc.decomposition.changes import ChangeCost
from thermohydraulic_mpc.decomposition.charges import Charges
from thermohydraulic_mpc.decomposition.problem import Problem, Situation
from thermohydraulic_mpc.dynamics.connections import arcs_in
from thermohydraulic_mpc.dynamics.costs import cost_beyond_horizon, objective
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal, Signals
from thermohydraulic_mpc.errors import some_of
from thermohydraulic_mpc.indexing import (
    components,
    items_at,
    join_index,
    split_index,
    time_of,
    time_position,
)
from thermohydraulic_mpc.solvers.multipliers import row_duals


class DiscretisedProblem(Problem):
    """Minimise the model's objective over its active constraints.

    Args:
        from_state: whether the first time point is the measured present. Its variables are then
            data, and its constraints are left out unless they reach a later point.
        drifting: the states that a Situation may give a drift.
    """

    program: Program

    def __init__(
        self,
        signals: Signals,
        *,
        from_state: bool,
        drifting: Collection[str] = (),
        change_cost: ChangeCost = 0.0,
    ) -> None:
        self.signals, self.grid = signals, Grid(signals.time)
        self.division = self.grid.division(self.grid.substeps)
        self._functions: dict[tuple[int, ...], CompiledPolynomials] = {}
        model, time, parts = signals.model, signals.time, signals.parts
        self._drifts = {name: _drift_of(signals, signals.states[name]) for name in drifting}
        with collector_paused():
            cost, self.is_total_cost = objective(model), active_objective(model) is None
            self._structure = Structure(model, watched=model.model())
            limits = [row for part in parts for c in part.limits for row in c.values()]
            controls = [v for part in parts for c in part.controls for v in c.values()]
            states = [v for d in signals.rates.values() for v in d.get_state_var().values()]
            present, past = _first_point(signals) if from_state else ([], set())
            limits = [limit for limit in limits if limit.active and id(limit) not in past]
            past.update(map(id, limits))
            measured = set(map(id, present))
            self.saturation = Saturation(parts, lambda v: v.fixed and id(v) not in measured)
            controls = [control for control in controls if not control.fixed]
            rows = [row for row in self._structure.constraints if id(row) not in past]
            if self.division.substeps != 1:
                _warn_of_links(rows, time)
            self._held = _held_controls(signals, self.division)
            self.charges = charges = Charges(self, getitem, change_cost)
            net_powers = [v for m in signals.tariffed.values() for v in m.net_power.values()]
            #: What the program is made of besides its rows.
            self._terms = {"frozen": present, "varied": self.saturation.controls}
            self._objective = cost + charges.cost
            self.program = program = Program(
                [
                    *rows,
                    *self._held.rows.values(),
                    *self.saturation.block.rows.values(),
                    *charges.rows,
                ],
                self._objective,
                limits=limits,
                allows_integers=True,
                keep=[*controls, *states, *net_powers],
                outputs=[cost_beyond_horizon(model)] if self.grid.tail else [],
                **self._terms,
            )
            refuse_undiscretised(program.variables, program.expressions)
            refuse_outside_links(model, lambda variable: program.symbol(variable) is not None)
            charges.locate(
                {id(v): j for j, group in enumerate(program.members) for v in group},
                {id(row): number for number, row in enumerate(program.constraints)},
            )
            self.is_control, self.is_state = self._mask(controls), self._mask(states)
            self.is_flow = self._with_role(Role.FLOW)
            self.is_hydraulic = self.is_flow | self._with_role(Role.HYDRAULIC)
            self._stage_of = stage_of = {point: stage for stage, point in enumerate(time)}
            self.stage = np.array(
                [stage_of.get(time_of(group[0], time), -1) for group in program.members], np.intp
            )
            controlled = np.flatnonzero(self.is_control & (self.stage > 0))
            self.stage[controlled] = self.division.at_start[self.stage[controlled]]
            self.limited_variable = self._by_column(limit.body for limit in limits)
            self.set_points = self._by_column(self.saturation.controls)

    def _by_column(self, variables: Iterable[Any]) -> dict[int, Any]:
        columns = ((self.program.column(v), v.parent_component()) for v in variables)
        return {column: container for column, container in columns if column is not None}

    def _mask(self, variables: Iterable[Any]) -> Mask:
        mask = np.zeros(self.program.size, bool)
        mask[[j for j in map(self.program.column, variables) if j is not None]] = True
        return mask

    def _with_role(self, wanted: Role) -> Mask:
        return self._mask(
            item
            for part in self.signals.parts
            for variable, role in part.roles
            if role is wanted
            for item in variable.values()
        )

    def is_current(self) -> bool:
        return self._structure.is_current() and self.program.is_current()

    def refresh(self, situation: Situation) -> None:
        program, signals = self.program, self.signals
        self.saturation.refresh(lambda effort: effort.ub)
        self.charges.follow(situation)
        program.refresh()
        self.charges.narrow()
        unit = seconds_in(signals.time)
        corrected = [(self._drifts[name], unit * drift) for name, drift in situation.drifts.items()]
        for name, values in situation.inputs.items():
            items = map(signals.inputs[name].at, self.division.points)
            corrected += zip(items, values[self.division.step_of], strict=True)
        if corrected:
            self._set(corrected)

    def _set(self, numbers: Iterable[tuple[Any, float]]) -> None:
        data = self.program.data.copy()
        for item, number in numbers:
            if (symbol := self.program.symbol(item)) is not None:
                data[symbol] = number
        self.program.set_data(data)

    def allow_saturation(self, is_allowed: bool) -> None:
        self._set([(self.saturation.block.allowed, float(is_allowed))])

    def given_set_points(self) -> Vector:
        given = {self.program.column(v): v.value for v in self.saturation.controls}
        return np.array(list(given.values()), float)

    def columns_over_time(self, variable: Any) -> Indices:
        found = (self.program.column(variable[point]) for point in self.division.points)
        return np.array([-1 if column is None else column for column in found], np.intp)

    def data_over_time(self, quantities: Sequence[Any]) -> Vector:
        return np.array([[value(q[point]) for q in quantities] for point in self.grid.points[1:]])

    def values_over_time(self, quantities: Sequence[Any], x: Vector) -> Vector:
        program, points = self.program, self.division.points[1:]
        if (key := tuple(map(id, quantities))) not in self._functions:
            polynomials = [program.read(q[point]) for point in points for q in quantities]
            self._functions[key] = program.compile(polynomials)
        return self._functions[key](x).reshape(len(points), -1)

    def with_more_input(
        self, signal: Signal, amount: float, x: Vector, weights: Vector, quantities: Sequence[Any]
    ) -> tuple[Vector, Vector]:
        program, division = self.program, self.division
        data, rows = program.data, [program.functions(x)]
        items = [signal.at(point) for point in division.points]
        try:
            for step in range(1, self.steps + 1):
                within = (items[i] for i in np.flatnonzero(division.step_of == step))
                used = (item for item in within if program.symbol(item) is not None)
                self._set((item, float(data[program.symbol(item)]) + amount) for item in used)
                rows.append(program.functions(x))
            return np.diff(rows, axis=0) @ weights, self.values_over_time(quantities, x)
        finally:
            program.set_data(data)

    def cost_of_drifts(self, x: Vector, weights: Vector) -> Vector:
        """These are the duals of the rows `rate == formula`, most of which were eliminated."""
        program, whole, signals = self.program, self._unreduced, self.signals
        data = np.ones(len(whole.table.items) + 1)
        for symbol, item in enumerate(whole.table.items):
            if (known := program.symbol(item)) is not None:
                data[symbol] = program.data[known]
        whole.set_data(data)
        duals = row_duals(program, whole, x, -weights[:-1])
        dual_of = dict(zip(map(id, whole.constraints), duals.tolist(), strict=True))
        slopes = np.empty((len(self.division.points) - 1, len(signals.states)))
        for column, state in zip(slopes.T, signals.states.values(), strict=True):
            rows = _difference_formula(signals, state)
            # Another scheme than ours may lack the row at a point, or have it at the first.
            found = (rows._data.get(state.index_at(point)) for point in self.division.points[1:])
            column[:] = [dual_of.get(id(row), np.nan) for row in found]
        return -seconds_in(signals.time) * self.division.sums(slopes)

    @cached_property
    def _unreduced(self) -> Program:
        rows = [*self.program.constraints, *self.program.removed]
        return Program(rows, self._objective, reduce=False, allows_integers=True, **self._terms)

    def variables_in(self, column: int) -> list[Any]:
        return self.program.members[column]

    def present_states(self, columns: Indices) -> Vector:
        first, rates = self.grid.points[0], self.signals.rates
        groups = (self.program.members[j] for j in columns.tolist())
        containers = ([variable.parent_component() for variable in group] for group in groups)
        states = (next(c for c in group if id(c) in rates) for group in containers)
        return np.array([state[first].value for state in states], float)

    def places(self, signals: Iterable[Signal]) -> Indices:
        listed = list(signals)
        found = [[self._place(s.at(point)) for s in listed] for point in self.grid.points[1:]]
        return np.array(found, np.intp)

    def _place(self, variable: Any) -> int:
        column = self.program.column(variable)
        return (
            self.program.size + (self.program.symbol(variable) or 0) if column is None else column
        )

    def with_data(self, x: Vector) -> Vector:
        return np.append(x, self.program.data)

    def cost_beyond_horizon(self, x: Vector) -> float:
        return float(self.program.outputs(x).sum())

    def load(self, x: Vector) -> None:
        self.program.load(x)

    def point_from(self, values: dict[int, Vector]) -> Vector:
        """`x`, given values for each substep by the id of a Var over time. Others keep theirs."""
        x = self.program.start()
        for column, group in enumerate(self.program.members):
            known = (values.get(id(variable.parent_component())) for variable in group)
            found = next((by_step for by_step in known if by_step is not None), None)
            if found is not None and self.stage[column] > 0:
                x[column] = found[self.stage[column] - 1]
        return x

    @cached_property
    def is_physics(self) -> Mask:
        expansions = {id(arc.expanded_block) for arc in arcs_in(self.signals.model, active=False)}
        verdicts: dict[int, bool] = {}
        for row in self.program.constraints:
            container = row.parent_component()
            if id(container) not in verdicts:
                block = container.parent_block()
                is_ours = isinstance(block, Component) or id(block) in expansions
                is_throughout = len(container) >= len(self.division.points) - 1
                verdicts[id(container)] = (
                    is_ours and is_throughout or block is self.saturation.block
                )
        return np.array([verdicts[id(r.parent_component())] for r in self.program.constraints])

    def columns_at(self, positions: Indices) -> Indices:
        program, moved = self.program, np.arange(self.program.size)
        for column, group in enumerate(program.members):
            twin = self._twin(group[0], positions)
            if twin is not None and (found := program.column(twin)) is not None:
                moved[column] = found
        return moved

    @cached_property
    def later_rows(self) -> Indices:
        rows, later = self.program.constraints, self.division.shifted(1)
        position_of = {id(row): position for position, row in enumerate(rows)}
        twins = (id(self._twin(row, later)) for row in rows)
        return np.array([position_of.get(twin, own) for own, twin in enumerate(twins)], np.intp)

    def _twin(self, item: Any, positions: Indices) -> Any:
        """The same Var or row at another time point, or None."""
        container = item.parent_component()
        if (place := time_position(container, self.signals.time)) is None:
            return None
        point, rest = split_index(item.index(), place)
        other = self.division.points[positions[self._stage_of[point]]]
        return container._data.get(join_index(other, rest, place))


def _held_controls(signals: Signals, division: Division) -> ConcreteModel:
    """Its `rows` make each control one variable in all substeps of a step."""
    block, points = ConcreteModel(), division.points
    block.rows = ConstraintList()
    for signal in signals.controls.values():
        for point, step in zip(points, division.step_of.tolist(), strict=True):
            within, at_end = signal.at(point), signal.at(division.ends[step])
            if within is not at_end and not (within.fixed and at_end.fixed):
                block.rows.add(within == at_end)
    return block


def _warn_of_links(rows: Iterable[Any], time: ContinuousSet) -> None:
    """A rule that was written for steps of one length is silently another rule on substeps."""
    last_rows = {id(row.parent_component()): row for row in rows}
    linking = [
        row.parent_component().name
        for row in last_rows.values()
        if not row.parent_component().local_name.endswith("_disc_eq")
        and len({time_of(v, time) for v in identify_variables(row.expr)} - {None}) > 1
    ]
    if linking:
        warnings.warn(
            f"{some_of(linking)}: links time points, and with substeps these are closer than a "
            "step. Check that its rule takes the time between them from the time set.",
            stacklevel=2,
        )


def _first_point(signals: Signals) -> tuple[list[Any], set[int]]:
    """Its variables, and the ids of those of its rows that involve no later one."""
    model, time = signals.model, signals.time
    present = [v for found in components(model, Var) for v in items_at(found, time, time.first())]
    rows = (
        r for found in components(model, Constraint) for r in items_at(found, time, time.first())
    )
    return present, {id(row) for row in rows if not _looks_ahead(row, time)}


def _looks_ahead(row: Any, time: ContinuousSet) -> bool:
    """Whether a row of the first time point involves a later one, as a rule with `next` does."""
    points = (time_of(variable, time) for variable in identify_variables(row.expr))
    return any(point not in (None, time.first()) for point in points)


def _difference_formula(signals: Signals, state: Signal) -> Any:
    rate = signals.rates[id(state.component)]
    return rate.parent_block().component(f"{rate.local_name}_disc_eq")


def _drift_of(signals: Signals, state: Signal) -> Param:
    """A Param, zero in the model, by which the state changes faster than its physics says."""
    rate = signals.rates[id(state.component)]
    block = rate.parent_block()
    name = "_".join([rate.local_name, *map(str, state.rest), "drift"])
    if block.component(name) is None:
        block.add_component(name, Param(initialize=0.0, mutable=True, units=rate.get_units()))
        for point in list(signals.time)[1:]:
            row = state.at(point, _difference_formula(signals, state))
            derivative, formula = row.expr.args
            row.set_value(derivative == formula - block.component(name))
    return block.component(name)
