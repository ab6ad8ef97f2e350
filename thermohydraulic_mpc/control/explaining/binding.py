"""A plan's binding conditions, under the names that the model gives them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.nonlinear_program import Bounds
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.control.conflicts.requirements import Requirements
from thermohydraulic_mpc.decomposition.duals import Duals
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import Side
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION


class Binding(NamedTuple):
    name: str
    kind: str
    time: float
    value: float
    unit: str
    missed: float
    cost: float


class BindingLimits:
    """`in_force` are the bounds of the solve, which has put the program's own back since."""

    def __init__(
        self, problem: Problem, requirements: Requirements, x: Vector, in_force: Bounds
    ) -> None:
        self._problem, self._program, self._ask = problem, problem.program, requirements
        self._x, self._in_force = x, in_force
        self._controls = {id(signal.component) for signal in problem.signals.controls.values()}
        division = problem.division
        ends = (np.array(division.ends) - division.ends[0]) * problem.grid.unit
        self._step_ends = ends[division.step_of]

    def table(self, duals: Duals) -> pd.DataFrame:
        """The substeps of a step share a row."""
        rows = pd.DataFrame(list(self._named(duals)), columns=list(Binding._fields))
        steps = rows.groupby(["time", "name", "kind"], as_index=False).agg(
            {"value": "last", "unit": "last", "missed": "max", "cost": "sum"}
        )
        numbers = dict.fromkeys(("time", "value", "missed", "cost"), float)
        return steps[list(Binding._fields)].astype(numbers)

    def _named(self, duals: Duals) -> Iterator[Binding]:
        size = self._program.size
        listed = (part.tolist() for part in (duals.sides, duals.sources, duals.savings))
        for number, source, saving in zip(*listed, strict=True):
            side = Side(number)
            if source >= size:
                yield from self._of_row(source - size, side, saving)
            elif side in (Side.LOWER_LIMIT, Side.UPPER_LIMIT):
                yield self._of_limit(source, side, saving)
            else:
                yield from self._of_bound(source, side, saving)

    def _of_limit(self, column: int, side: Side, saving: float) -> Binding:
        is_lower = side is Side.LOWER_LIMIT
        limit = self._in_force[side][column]
        missed = (limit - self._x[column]) * (1 if is_lower else -1)
        missed = missed if missed > REPORTED_VIOLATION * self._program.scale[column] else 0.0
        members = self._problem.variables_in(column)
        if np.isfinite(self._program.all_bounds[side][column]):
            limited = self._problem.limited_variable[column]
            variable = next(v for v in members if v.parent_component() is limited)
            kind = "lower limit" if is_lower else "upper limit"
        else:
            states = self._problem.signals.rates
            variable = max(members, key=lambda v: id(v.parent_component()) in states)
            kind = "feed limit"
        return self._of_variable(variable, column, kind, limit, missed, saving)

    def _of_bound(self, column: int, side: Side, saving: float) -> Iterator[Binding]:
        """Not one that only says that a unit is off, or that an on/off decision has set."""
        problem, bound = self._problem, self._in_force[side][column]
        is_off = side is Side.LOWER_BOUND and bound == 0
        if is_off or column in self._program.integer or column in problem.charges.columns:
            return
        owners = [v for v in problem.variables_in(column) if v.bounds[side] == bound]
        if owners:
            variable = max(owners, key=lambda v: id(v.parent_component()) in self._controls)
            kind = "lower bound" if side is Side.LOWER_BOUND else "upper bound"
            yield self._of_variable(variable, column, kind, bound, 0.0, saving)

    def _of_variable(
        self, variable: Any, column: int, kind: str, bound: float, missed: float, saving: float
    ) -> Binding:
        name, unit = self._ask.name_of(variable), self._ask.unit_of(variable)
        # What belongs to no step, such as a size or a peak, counts at the end.
        time = self._step_ends[self._problem.stage[column]]
        return Binding(name, kind, time, bound, unit, missed, saving)

    def _of_row(self, row: int, side: Side, saving: float) -> Iterator[Binding]:
        """The model's own inequalities. A repeated time point has none."""
        program = self._program
        if not isinstance(program, Program) or program.equality[row]:
            return
        if (constraint := program.constraints[row]) in self._ask.rows:
            position = self._problem.division.points.index(self._ask.point(constraint))
            bound = (program.row_lower if side is Side.LOWER_BOUND else program.row_upper)[row]
            name, unit = self._ask.name_of(constraint), self._ask.unit_of(constraint)
            yield Binding(name, "constraint", self._step_ends[position], bound, unit, 0.0, saving)
