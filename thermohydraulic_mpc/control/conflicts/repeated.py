"""Why a problem that repeats one time point has no plan."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.control.conflicts.diagnosis import (
    BUILDING_EFFORT,
    LARGEST_ELASTIC,
    Diagnosis,
)
from thermohydraulic_mpc.control.conflicts.requirements import (
    Conflict,
    Rank,
    Requirement,
    Requirements,
)
from thermohydraulic_mpc.decomposition.discretised_problem import DiscretisedProblem
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE, Problem
from thermohydraulic_mpc.decomposition.repeated_problem import RepeatedProblem
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION


def diagnosis_of(problem: Problem, hard: bool, reading: float) -> "Diagnosis | RepeatedDiagnosis":
    if isinstance(problem, RepeatedProblem):
        return RepeatedDiagnosis(problem, hard, reading)
    assert isinstance(problem, DiscretisedProblem)
    return Diagnosis(problem, hard, reading)


class RepeatedDiagnosis:
    """Says what the nearest plan misses. To find what stands against it, the model is discretised
    and given to a Diagnosis, unless it is too large for that or the time too short."""

    def __init__(self, problem: RepeatedProblem, hard: bool, reading: float) -> None:
        self._problem, self._program, self._hard = problem, problem.program, hard
        #: About what discretising the model and reading all of it would take.
        self._reading = reading * problem.program.steps / 2
        self.requirements = Requirements(problem.signals)
        dynamics = problem.dynamics
        self._fixed_limits = {
            i: row.body for i, row in enumerate(dynamics.limits) if row.body.fixed
        }
        self._fixed = [v for v in dynamics.reduction.read_variables if v.fixed]

    @cached_property
    def _discretised(self) -> tuple[DiscretisedProblem, Diagnosis]:
        self._problem.grid.discretise()
        signals, drifts = Signals(self._problem.signals.model), self._problem.situation.drifts
        problem = DiscretisedProblem(signals, from_state=True, drifting=list(drifts))
        return problem, Diagnosis(problem, self._hard, self._reading)

    def _in_detail(self) -> Diagnosis:
        problem, diagnosis = self._discretised
        problem.refresh(self._problem.situation)
        return diagnosis

    def fixed_outside_limits(self) -> Conflict:
        conflict, (lower, upper) = Conflict(), self._program.limit_sides
        for i, variable in self._fixed_limits.items():
            for step, point in enumerate(self._problem.division.points[1:]):
                for side in _limits(variable, lower[step, i], upper[step, i], point):
                    excess = side.excess(variable.value)
                    if excess > REPORTED_VIOLATION * scale_of(variable):
                        conflict.missed.append((side, excess))
                        conflict.kept.append(self.requirements.of_fixing(variable))
        return conflict

    def evident(self) -> Conflict:
        program, ask = self._program, self.requirements
        is_suspect = program.contradiction() or any(
            bound.excess(v.value) > 0 for v in self._fixed if v.value for bound in ask.of_bounds(v)
        )
        if is_suspect or (self._hard and np.any(program.limit_lower > program.limit_upper)):
            return self._in_detail().evident()
        return self.fixed_outside_limits() if self._hard else Conflict()

    def search(self, outcome: Outcome, start: Vector, deadline: float) -> Conflict:
        nearest = outcome.nearest if outcome.x is None else outcome.x
        is_in_time = time.perf_counter() + (1 + BUILDING_EFFORT) * self._reading < deadline
        if self._program.size > LARGEST_ELASTIC or not is_in_time:
            return Conflict() if nearest is None else self._missed_by(nearest)
        points = [x if x is None else self._problem.values(x) for x in (outcome.x, outcome.nearest)]
        first, diagnosis = self._problem.values(start), self._in_detail()
        problem = self._discretised[0]

        def carried(values: dict[int, Vector]) -> Vector:
            return problem.charges.fitted_to(problem.point_from(values))

        x, nearest = (None if values is None else carried(values) for values in points)
        return diagnosis.search(replace(outcome, x=x, nearest=nearest), carried(first), deadline)

    def _missed_by(self, x: Vector) -> Conflict:
        program, problem, ask = self._program, self._problem, self.requirements
        tolerance, points = VIOLATION_TOLERANCE * program.scale, problem.division.points
        is_outside = np.maximum(program.lower - x, x - program.upper) > tolerance
        sides = [
            (replace(bound, point=points[problem.stage[j]]), j)
            for j in np.flatnonzero(is_outside).tolist()
            for variable in program.members(j)
            for bound in ask.of_bounds(variable)
        ]
        for j in np.flatnonzero((program.violations(x) > tolerance) & self._hard).tolist():
            variable = problem.limited_variable[j][problem.dynamics.point]
            ends = program.limit_lower[j], program.limit_upper[j]
            sides += [(side, j) for side in _limits(variable, *ends, points[problem.stage[j]])]
        missed = [(side, side.excess(x[j])) for side, j in sides]
        return Conflict([(side, excess) for side, excess in missed if excess > 0])


def _limits(variable: object, lower: float, upper: float, point: float) -> Iterator[Requirement]:
    yield Requirement(variable, "lower limit", Rank.LIMIT, lower=lower, point=point)
    yield Requirement(variable, "upper limit", Rank.LIMIT, upper=upper, point=point)
