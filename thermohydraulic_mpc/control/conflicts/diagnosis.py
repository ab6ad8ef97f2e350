"""Why a problem has no plan, by the cheapest means that can tell."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.algebra.nonlinear_program import ROW_TOLERANCE
from thermohydraulic_mpc.control.conflicts.elastic import Elastic
from thermohydraulic_mpc.control.conflicts.requirements import (
    Conflict,
    Requirement,
    Requirements,
    crossed,
)
from thermohydraulic_mpc.decomposition.discretised_problem import DiscretisedProblem
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.indexing import time_of
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION

# With more variables than this, Ipopt would take minutes, and the method's nearest plan is used.
LARGEST_ELASTIC = 20_000
# Building the elastic problem cannot be interrupted. It takes up to this many times as long as
# reading the model did.
BUILDING_EFFORT = 4


class Diagnosis:
    """`reading` is the seconds that it took to read the problem."""

    def __init__(self, problem: DiscretisedProblem, hard: bool, reading: float) -> None:
        self._problem, self._program, signals = problem, problem.program, problem.signals
        self._hard, self._reading = hard, reading
        self.requirements = Requirements(signals)
        table, first = self._program.table, signals.time.first()
        self._data = [
            item
            for symbol, item in enumerate(table.items)
            if isinstance(item, VarData) and symbol not in table.varying
        ]
        inputs = {id(signal.component) for signal in signals.inputs.values()}

        def is_decided(item: Any) -> bool:
            """Fixed where a plan could have chosen, unlike the start and the inputs."""
            is_open = item.fixed and id(item.parent_component()) not in inputs
            return is_open and time_of(item, signals.time) not in (None, first)

        self._fixed = list(filter(is_decided, self._data))
        self._limits_on_fixed = [row for row in self.requirements.limits if is_decided(row.body)]
        self._elastic: Elastic | None = None

    @cached_property
    def _limits(self) -> list[Any]:
        """Those that the plan can do something about."""
        is_limited = np.isin(np.arange(self._program.size), self._program.limited)
        return [
            row
            for row in self.requirements.limits
            if (j := self._program.column(row.body)) is not None
            and is_limited[j]
            and not row.body.fixed
        ]

    def fixed_outside_limits(self) -> Conflict:
        """No method sees these, as such a Var is no unknown."""
        ask = self.requirements
        return self._against_fixed(s for row in self._limits_on_fixed for s in ask.of_limit(row))

    def _against_fixed(self, requirements: Iterable[Requirement]) -> Conflict:
        conflict = Conflict()
        for requirement in requirements:
            variable = requirement.item
            excess = requirement.excess(variable.value)
            if excess > REPORTED_VIOLATION * scale_of(variable):
                conflict.missed.append((requirement, excess))
                conflict.kept.append(self.requirements.of_fixing(variable))
        return conflict

    def evident(self) -> Conflict:
        """What rules out every plan, as far as that shows without solving."""
        program, ask = self._program, self.requirements
        # A unit that is fixed at zero is off, whatever the least at which it runs.
        outside = (v for v in self._fixed if v.value and _is_outside(v.value, *v.bounds))
        found = [self._against_fixed(bound for v in outside for bound in ask.of_bounds(v))]
        if self._hard:
            found += [self.fixed_outside_limits(), *self._crossed_limits()]
        if program.contradiction():
            found += map(
                self._crossed_bounds, np.flatnonzero(program.lower > program.upper).tolist()
            )
            empty = np.flatnonzero(program.row_lower > program.row_upper)
            found += [crossed([ask.of_row(program.constraints[i])]) for i in empty]
            found.append(self._constant_rows())
        return _joined(found)

    def _crossed_bounds(self, column: int) -> Conflict:
        ask, members = self.requirements, self._program.members[column]
        conflict = crossed(bound for variable in members for bound in ask.of_bounds(variable))
        equal = set(map(id, members))
        for row in (row for row in self._program.removed if row in ask.rows):
            if equal.issuperset(map(id, identify_variables(row.expr))):
                conflict.kept.append(ask.of_row(row))
        return conflict

    def _constant_rows(self) -> Conflict:
        program = self._program
        missed = list(self._rows_missed(np.ones(program.size), ~program.live, ROW_TOLERANCE))
        used = {id(v) for row, _ in missed for v in identify_variables(row.item.expr)}
        fixed = (variable for variable in self._fixed if id(variable) in used)
        return Conflict(missed, list(map(self.requirements.of_fixing, fixed)))

    def _crossed_limits(self) -> list[Conflict]:
        program = self._program
        sides: dict[Any, list[Requirement]] = defaultdict(list)
        columns = set(np.flatnonzero(program.limit_lower > program.limit_upper).tolist())
        for row in self._limits if columns else ():
            if (j := program.column(row.body)) in columns:
                sides[j] += self.requirements.of_limit(row)
        return list(map(crossed, sides.values()))

    def _rows_missed(
        self, x: Vector, chosen: Any, tolerance: Any
    ) -> Iterator[tuple[Requirement, float]]:
        program, ask = self._program, self.requirements
        bodies = program.functions(x)[:-1]
        excess = np.maximum(program.row_lower - bodies, bodies - program.row_upper)
        for i in np.flatnonzero(chosen & (excess > tolerance)):
            if program.constraints[i] in ask.rows:
                yield ask.of_row(program.constraints[i]), excess[i]

    def search(self, outcome: Outcome, start: Vector, deadline: float) -> Conflict:
        """After a method has failed, or has found a plan that misses hard limits alone."""
        nearest = outcome.nearest if outcome.x is None else outcome.x
        conflict, x = None, start if nearest is None else nearest
        if self._elastic is None and self._affords_elastic(nearest, deadline):
            self._elastic = Elastic(
                self._program,
                self.requirements,
                frozen=[variable for variable in self._data if not variable.fixed],
                varied=self._problem.saturation.controls,
                fixed=self._fixed,
                limits=self._limits if self._hard else [],
                typical=x,
            )
        if self._elastic:
            conflict = self._elastic.conflict(x, outcome.x is not None, deadline)
        # Ipopt may keep the limits where the method did not, but its point is no plan to apply.
        is_explained = conflict is not None and (conflict.missed or outcome.x is None)
        if nearest is not None and not is_explained:
            return self._missed_by(nearest)
        return conflict or Conflict()

    def _affords_elastic(self, nearest: Vector | None, deadline: float) -> bool:
        is_large = self._program.size > LARGEST_ELASTIC and nearest is not None
        return not is_large and time.perf_counter() + BUILDING_EFFORT * self._reading < deadline

    def _missed_by(self, x: Vector) -> Conflict:
        """What a plan that keeps the physics misses."""
        program, ask = self._program, self.requirements
        tolerance = VIOLATION_TOLERANCE * program.scale
        is_outside = np.maximum(program.lower - x, x - program.upper) > tolerance
        sides = [
            bound
            for j in np.flatnonzero(is_outside)
            for variable in program.members[j]
            for bound in ask.of_bounds(variable)
        ]
        if self._hard:
            is_outside = program.violations(x) > tolerance
            broken = (row for row in self._limits if is_outside[program.column(row.body)])
            sides += [side for row in broken for side in ask.of_limit(row)]
        values = x[program.columns(side.item for side in sides)].tolist()
        missed = [(side, side.excess(at)) for side, at in zip(sides, values, strict=True)]
        sizes = program.row_sizes(x)[:-1]
        missed += self._rows_missed(x, program.live, VIOLATION_TOLERANCE * sizes)
        return Conflict([(requirement, excess) for requirement, excess in missed if excess > 0])


def _is_outside(number: float, lower: float | None, upper: float | None) -> bool:
    return (lower is not None and number < lower) or (upper is not None and number > upper)


def _joined(conflicts: list[Conflict]) -> Conflict:
    return Conflict(
        [miss for conflict in conflicts for miss in conflict.missed],
        [kept for conflict in conflicts for kept in conflict.kept],
    )
