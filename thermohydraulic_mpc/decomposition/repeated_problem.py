"""The problem of a model whose time points are all alike: one of them is read, and repeated."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials
from thermohydraulic_mpc.algebra.structure import refuse_outside_links
from thermohydraulic_mpc.bdf.division import Counts
from thermohydraulic_mpc.components.base.quantities import Role
from thermohydraulic_mpc.decomposition.changes import ChangeCost
from thermohydraulic_mpc.decomposition.charges import Charges
from thermohydraulic_mpc.decomposition.problem import Problem, Situation
from thermohydraulic_mpc.dynamics.annex import Annex
from thermohydraulic_mpc.dynamics.costs import require_metered
from thermohydraulic_mpc.dynamics.grid import DeferredGrid
from thermohydraulic_mpc.dynamics.repeated import RepeatedProgram
from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.dynamics.time_point import Dynamics


class RepeatedProblem(Problem):
    """Minimise the total cost over a grid from a measured state.

    Attributes:
        situation: that of the last `refresh`.
    """

    grid: DeferredGrid
    program: RepeatedProgram

    def __init__(
        self,
        dynamics: Dynamics,
        grid: DeferredGrid,
        substeps: Counts = 1,
        change_cost: ChangeCost = 0.0,
    ) -> None:
        self.dynamics, self.signals, self.grid = dynamics, dynamics.signals, grid
        signals, point = self.signals, dynamics.point
        self._reduction = reduction = dynamics.reduction
        require_metered(signals.parts)
        refuse_outside_links(signals.model, lambda v: reduction.symbol(v) is not None)
        self.division = grid.division(substeps)
        self.program = program = RepeatedProgram(dynamics, self.division, grid.unit)
        self._add_charges(change_cost)
        controls = (control.at(point) for control in signals.controls.values())
        self.is_control = self._mask(control for control in controls if not control.fixed)
        self.is_state = self._mask(state.at(point) for state in signals.states.values())
        self.is_flow = self._with_role(Role.FLOW)
        self.is_hydraulic = self.is_flow | self._with_role(Role.HYDRAULIC)
        self.stage = np.full(program.size, -1)
        self.stage[: len(program.origin)] = program.step_of + 1
        self.limited_variable = self._by_column(limit.body for limit in dynamics.limits)
        self.set_points = self._by_column(v for v in dynamics.saturation.controls if v.fixed)
        self._inputs = {name: reduction.symbol(s.at(point)) for name, s in signals.inputs.items()}
        self._functions: dict[tuple[int, ...], CompiledPolynomials] = {}
        #: What `data_over_time` has found since the last refresh, by each quantity's id.
        self._data: dict[int, Vector] = {}
        self.situation = Situation()

    def _add_charges(self, change_cost: ChangeCost) -> None:
        self._annex = annex = Annex(self.division, self.columns_over_time)
        self.charges = charges = Charges(self, annex.at, change_cost)
        columns: dict[int, int] = {}
        if charges.rows:
            annex.read(charges.rows, charges.cost, self.program.size)
            self.program.attach(annex)
            columns = {id(annex.program.members[j][0]): int(annex.columns[j]) for j in annex.own}
        rows = enumerate(charges.rows, self.program.repeated_rows)
        charges.locate(columns, {id(row): number for number, row in rows})

    def _mask(self, variables: Iterable[Any]) -> Mask:
        mask = np.zeros(self._reduction.size, bool)
        mask[[j for j in map(self._reduction.column, variables) if j is not None]] = True
        return np.asarray(self.program.repeat(mask))

    def _with_role(self, wanted: Role) -> Mask:
        point = self.dynamics.point
        roles = (pair for part in self.signals.parts for pair in part.roles)
        return self._mask(variable[point] for variable, role in roles if role is wanted)

    def _by_column(self, variables: Iterable[Any]) -> dict[int, Any]:
        containers = [variable.parent_component() for variable in variables]
        return {j: c for c in containers for j in self.columns_over_time(c).tolist() if j >= 0}

    def is_current(self) -> bool:
        return self.grid.is_current()

    def refresh(self, situation: Situation) -> None:
        self.situation, signals, saturation = situation, self.signals, self.dynamics.saturation
        self._data.clear()
        saturation.refresh(lambda effort: effort.ub)
        step_of = self.division.step_of[1:]
        inputs = {
            symbol: situation.inputs.get(name, self.grid.read(signals.inputs[name]))[step_of]
            for name, symbol in self._inputs.items()
            if symbol is not None
        }
        chosen = zip(saturation.controls, saturation.block.wanted.values(), strict=True)
        unused = {self._reduction.symbol(wanted) for control, wanted in chosen if not control.fixed}
        constants = self._reduction.read_data(skip={*inputs, *unused})
        drift = np.zeros(len(signals.states))
        if situation.drifts:
            drift[:] = [situation.drifts.get(name, 0.0) for name in signals.states]
        self.program.set_data(constants, inputs, np.array(situation.past), drift)
        if self.charges.rows:
            self.charges.follow(situation)
            self._annex.refresh(self.data_over_time)
            self.program.follow_annex()
            self.charges.narrow()

    def allow_saturation(self, is_allowed: bool) -> None:
        symbol = self._reduction.symbol(self.dynamics.saturation.block.allowed)
        assert symbol is not None
        self.program.set_constant(symbol, float(is_allowed))

    def given_set_points(self) -> Vector:
        return np.array([v[self.dynamics.point].value for v in self.set_points.values()], float)

    def columns_over_time(self, variable: Any) -> Indices:
        column = self._reduction.column(variable[self.dynamics.point])
        if column is None:
            return np.full(len(self.division.points), -1)
        return np.append(-1, self.program.column_at[:, column])

    def data_over_time(self, quantities: Sequence[Any]) -> Vector:
        if any(id(quantity) not in self._data for quantity in quantities):
            table = self.program.over_steps(self._compiled(quantities))
            by_quantity = table[self.division.at_end[1:] - 1].T
            self._data.update(zip(map(id, quantities), by_quantity, strict=True))
        columns = [self._data[id(quantity)] for quantity in quantities]
        return np.reshape(columns, (len(quantities), self.steps)).T.copy()

    def values_over_time(self, quantities: Sequence[Any], x: Vector) -> Vector:
        return self.program.over_steps(self._compiled(quantities), x)

    def _compiled(self, quantities: Sequence[Any]) -> CompiledPolynomials:
        if (key := tuple(map(id, quantities))) not in self._functions:
            polynomials = [self._reduction.read(q[self.dynamics.point]) for q in quantities]
            self._functions[key] = self._reduction.compile(polynomials)
        return self._functions[key]

    def with_more_input(
        self, signal: Signal, amount: float, x: Vector, weights: Vector, quantities: Sequence[Any]
    ) -> tuple[Vector, Vector]:
        program, symbol = self.program, self._reduction.symbol(signal.at(self.dynamics.point))
        before = program.rows_by_step(x)
        with program.more_input(symbol, amount):
            rows, values = program.rows_by_step(x), self.values_over_time(quantities, x)
        rise = np.sum((rows - before) * program.weights_by_step(weights), axis=1)
        return self.division.sums(rise), values

    def cost_of_drifts(self, x: Vector, weights: Vector) -> Vector:
        return -self.division.sums(self.program.offset_slopes(weights))

    def variables_in(self, column: int) -> list[Any]:
        return self.program.members(column)

    def present_states(self, columns: Indices) -> Vector:
        values = np.full(self._reduction.size, np.nan)
        values[self.dynamics.state_columns] = self.situation.past[0]
        return values[self.program.origin[columns]]

    def places(self, signals: Iterable[Signal]) -> Indices:
        reduction, program = self._reduction, self.program
        items = [signal.at(self.dynamics.point) for signal in signals]
        ends = self.division.at_end[1:] - 1
        places = np.empty((self.steps, len(items)), np.intp)
        for place, item in zip(places.T, items, strict=True):
            column, symbol = reduction.column(item), reduction.symbol(item)
            assert symbol is not None
            place[:] = program.size + symbol if column is None else program.column_at[ends, column]
        return places

    def with_data(self, x: Vector) -> Vector:
        return np.append(x, self.program.constants)

    @cached_property
    def _cost_of_a_step(self) -> CompiledPolynomials:
        return self.dynamics.functions.select([self.dynamics.cost_row])

    def cost_beyond_horizon(self, x: Vector) -> float:
        if not self.grid.tail:
            return 0.0
        costs = self.program.over_steps(self._cost_of_a_step, x)
        return float(costs[-self.division.tail_points :].sum())

    def values(self, x: Vector) -> dict[int, Vector]:
        """By the id of each free Var over time, its value in each substep."""
        variables, positions, function = self._reduction.recovery
        table = self.program.over_steps(function, x).T
        return {
            id(v.parent_component()): table[i] for v, i in zip(variables, positions, strict=True)
        }

    def load(self, x: Vector) -> None:
        values = self.values(x)
        self.grid.discretise()
        for container in (v.parent_component() for v in self._reduction.recovery[0]):
            by_step = zip(self.division.points[1:], values[id(container)].tolist(), strict=True)
            for point, number in by_step:
                if not container[point].fixed:
                    container[point].set_value(number, skip_validation=True)
        self.charges.load(x)

    @cached_property
    def is_physics(self) -> Mask:
        return np.arange(len(self.program.live)) < self.program.repeated_rows

    def columns_at(self, positions: Indices) -> Indices:
        program, moved = self.program, np.arange(self.program.size)
        timed = slice(len(program.origin))
        moved[timed] = program.column_at[positions[self.stage[timed]] - 1, program.origin]
        return moved

    @cached_property
    def later_rows(self) -> Indices:
        rows, annexed = np.split(np.arange(len(self.program.live)), [self.program.repeated_rows])
        later = rows.reshape(self.program.steps, -1)[self.division.shifted(1)[1:] - 1]
        return np.append(later, annexed)
