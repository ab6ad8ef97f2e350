"""The loop that all master steps share: solve the subproblems, keep the best, keep a log."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.nonlinear_program import Bounds
from thermohydraulic_mpc.decomposition.evaluation import Evaluation, Subproblems
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace


@dataclass
class Iteration:
    """One solve of the subproblems. `cost` is NaN where they had no solution."""

    cost: float
    violation: float
    step: float
    seconds: float
    flows: Vector


@dataclass
class Outcome:
    """What a method found. `x` is None if it found nothing that could be applied.

    `nearest` is the plan of least violation, even if it breaks a bound or a constraint.
    """

    x: Vector | None
    converged: bool
    message: str
    route: str
    iteration_count: int = 0
    iterations: list[Iteration] = field(default_factory=list)
    nearest: Vector | None = None
    #: With on/off decisions: the gap to the relaxation, and what the problem's cost leaves out.
    gap: float = float("nan")
    cost_of_starts: float = 0.0
    #: What `x` is optimal under: the bounds with all margins, waivers and decisions, and whether a
    #: unit could miss a fixed set point.
    in_force: Bounds | None = None
    may_saturate: bool = False


class _OutOfTime(Exception):
    pass


class Search:
    """One run of the decomposition, as its master step sees it."""

    def __init__(
        self, space: ReducedSpace, subproblems: Subproblems, penalty: float, deadline: float
    ) -> None:
        self.space, self.subproblems, self.penalty = space, subproblems, penalty
        self.best: Evaluation | None = None
        self._nearest: Evaluation | None = None
        self._log: list[Iteration] = []
        self._started, self._deadline = time.perf_counter(), deadline

    def evaluate(self, x: Vector, step: float = 0.0, soft: bool = True) -> Evaluation | None:
        """Solve the subproblems at the primal variables in `x`, which are first put in bounds."""
        if self._log and time.perf_counter() > self._deadline:
            raise _OutOfTime
        program, primal = self.space.program, self.subproblems.primal
        x = x.copy()
        x[primal] = np.clip(x[primal], program.lower[primal], program.upper[primal])
        penalty = self.penalty if soft else None
        found = self.subproblems.solve(x, penalty)
        # A step that fails is shortened, which is cheaper. A start has no such way out.
        if not (found or step or self.space.is_linear):
            marched = self.space.marched(x)
            found = None if marched is None else self.subproblems.solve(marched, penalty)
        cost, violation = (found.cost, found.violation) if found else (np.nan, np.nan)
        seconds = time.perf_counter() - self._started
        self._log.append(Iteration(cost, violation, step, seconds, x[primal]))
        if found and (not self._nearest or found.violation < self._nearest.violation):
            self._nearest = found
        if found and found.admissible and (not self.best or self._is_better(found, self.best)):
            self.best = found
        return found

    def _is_better(self, one: Evaluation, other: Evaluation) -> bool:
        return (one.violation > 0, one.merit(self.penalty)) < (
            other.violation > 0,
            other.merit(self.penalty),
        )

    def run(self, master: Callable[["Search"], tuple[bool, str]]) -> Outcome:
        """`master` returns whether it met its stopping test, and why it stopped."""
        try:
            converged, message = master(self)
        except _OutOfTime:
            converged, message = False, "the time limit was reached"
        if self.best is None:
            converged, message = False, f"no plan kept the bounds and constraints; {message}"
        x = self.best.x if self.best else None
        nearest = self._nearest.x if self._nearest else None
        route = self.subproblems.route
        return Outcome(x, converged, message, route, len(self._log), self._log, nearest)
