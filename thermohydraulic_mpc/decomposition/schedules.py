"""The search for on/off decisions: a MILP proposes schedules, and the problem judges them."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.decisions import Decisions
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.mixed_integer import Effort, MixedIntegerProgram, Proposal
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.simulation.switching import ROUNDING

# Of the time that is left.
MILP_SHARE = 0.4
# As a share of the horizon's cost, and in nodes: for a first plan, and for a later one.
FIRST_EFFORT, LATER_EFFORT = Effort(2e-3, 2000), Effort(2e-2, 20)
# MILPs that may follow the first one.
MOST_ROUNDS = 3
# With no more open decisions than this, a first plan tries the other value of each.
FEW_DECISIONS = 16
# A schedule that adds no more than this to the relaxation's violation has kept the limits.
HARMLESS = 0.02


#: From a start, whether that is warm, and a deadline.
Solve = Callable[[Vector, bool, float], Outcome]


class Schedule(NamedTuple):
    """Some decisions, and the best plan with them."""

    decisions: Vector
    outcome: Outcome
    cost: float
    violation: float


class ScheduleSearch:
    """Its effort is counted and not timed, so that a run repeats exactly.

    Args:
        solve: the method for the continuous problem, whose reduced `space` this is.
        relaxed: the plan in which every decision may lie between its bounds.

    Attributes:
        has_rounded: whether HiGHS gave nothing, and the relaxation was rounded instead.
    """

    def __init__(
        self,
        space: ReducedSpace,
        solve: Solve,
        decisions: Decisions,
        relaxed: Vector,
        penalty: float,
        deadline: float,
    ) -> None:
        self._space, self._problem, self._solve = space, space.problem, solve
        self._decisions, self._relaxed = decisions, relaxed
        self._penalty, self._deadline = penalty, deadline
        within = space.problem.cost(relaxed) - space.problem.cost_beyond_horizon(relaxed)
        self._cost = max(abs(within), 0.1 * self._problem.cost_size(relaxed))
        self._effort = FIRST_EFFORT
        self.tried: list[Schedule] = []
        self.best: Schedule | None = None
        self.has_rounded = False

    def follow(self, last: Vector) -> None:
        """One schedule near the last plan's, and others only while it breaks limits."""
        self._effort = LATER_EFFORT
        self._begin(last)
        self._relinearise(enough=self._problem.violation(self._relaxed) + HARMLESS)

    def explore(self) -> None:
        self._begin(self._decisions.rounded(self._relaxed))
        self._relinearise(enough=-np.inf)
        open_ones = np.flatnonzero((self._decisions.least == 0) & (self._decisions.most == 1))
        is_exact = self._space.is_linear and not self._free_flows().size
        if len(open_ones) <= FEW_DECISIONS and not is_exact:
            while self._flip_any(open_ones.tolist()):
                pass

    def _begin(self, guess: Vector) -> None:
        if proposal := self._ask(self._milp(self._relaxed), guess):
            self._try(proposal.decisions, proposal.x)
        else:
            self.has_rounded = True
            self._try(self._decisions.rounded(self._relaxed), self._relaxed)

    def _relinearise(self, enough: float) -> None:
        """At the best plan, and where that promises nothing, at the same with level flows."""
        is_level = False
        for _ in range(MOST_ROUNDS):
            if self._is_late() or (self.best and self.best.violation <= enough):
                return
            x = self._levelled(self._x) if is_level else self._x
            proposal = None if x is None else self._ask(self._milp(x), None)
            promises = proposal and (is_level or proposal.merit < self._merit - self._gap)
            if proposal and promises and self._try(proposal.decisions, proposal.x):
                is_level = False
            elif is_level:
                return
            else:
                is_level = True

    def _flip_any(self, positions: list[int]) -> bool:
        """Whether a schedule is better in which one decision differs, and the others make way."""
        if (best := self.best) is None:
            return False
        level = self._levelled(self._x)
        if (milp := self._milp(self._x if level is None else level)) is None:
            return False
        proposals = []
        for position in positions:
            with milp.flipped(best.decisions, position):
                if proposal := self._ask(milp, None):
                    proposals.append(proposal)
                    milp.exclude(proposal.decisions)
        ranked = sorted(proposals, key=lambda proposal: proposal.merit)
        return any(not self._is_late() and self._try(p.decisions, p.x) for p in ranked)

    def _levelled(self, x: Vector) -> Vector | None:
        """This plan with each pump at no less than its mean flow, or None if that changes nothing.

        A pump idles while its generator is off. At that flow, any heat would seem to break a limit.
        """
        space, flows, level = self._space, self._free_flows(), x.copy()
        first = self._problem.columns_at(np.ones(len(self._problem.division.points), np.intp))
        pumps = np.unique(first[flows], return_inverse=True)[1]
        means = (np.bincount(pumps, x[flows]) / np.bincount(pumps))[pumps]
        level[flows] = np.minimum(np.maximum(x[flows], means), space.program.upper[flows])
        if np.allclose(level, x):
            return None
        space.refresh()
        try:
            space.solve_hydraulics(level)
            space.solve_thermal(level)
        except SingularSystem:
            return None
        return level

    def _free_flows(self) -> Indices:
        program, independent = self._space.program, self._space.independent
        is_free = self._problem.is_flow & (program.lower < program.upper)
        return np.asarray(independent[is_free[independent]])

    def _milp(self, x: Vector) -> MixedIntegerProgram | None:
        """It excludes the schedules that have been tried."""
        self._space.refresh()
        try:
            self._space.linearise(x)
        except SingularSystem:
            return None
        milp = MixedIntegerProgram(self._space, x, self._decisions.units, self._penalty)
        for schedule in self.tried:
            milp.exclude(schedule.decisions)
        return milp

    def _ask(self, milp: MixedIntegerProgram | None, guess: Vector | None) -> Proposal | None:
        effort = Effort(self._gap, self._effort.nodes)
        return milp.solve(effort, share_of(self._deadline, MILP_SHARE), guess) if milp else None

    def _try(self, decisions: Vector, start: Vector) -> bool:
        """Solve with these decisions fixed. Returns whether that is the best plan so far."""
        problem, program = self._problem, self._problem.program
        with self._decisions.between(decisions, decisions):
            bounds = program.lower, program.upper
            outcome = self._solve(np.clip(start, *bounds), True, self._deadline)
        if outcome.x is None or not _is_within(outcome.x, bounds, program.scale):
            self.tried.append(Schedule(decisions, outcome, np.inf, np.inf))
            return False
        outcome.x = x = np.clip(outcome.x, *bounds)
        outcome.cost_of_starts = self._decisions.cost_of_starts(decisions)
        found = Schedule(
            decisions, outcome, problem.cost(x) + outcome.cost_of_starts, problem.violation(x)
        )
        self.tried.append(found)
        if is_better := found.cost + self._penalty * found.violation < self._merit:
            self.best = found
        return is_better

    @property
    def _x(self) -> Vector:
        x = self.best and self.best.outcome.x
        return self._relaxed if x is None else x

    @property
    def _merit(self) -> float:
        return self.best.cost + self._penalty * self.best.violation if self.best else np.inf

    @property
    def _gap(self) -> float:
        return self._effort.gap * self._cost

    def _is_late(self) -> bool:
        return time.perf_counter() > self._deadline


def _is_within(x: Vector, bounds: tuple[Vector, Vector], scale: Vector) -> bool:
    return bool(np.all(np.abs(x - np.clip(x, *bounds)) <= ROUNDING * scale))


def share_of(deadline: float, share: float) -> float:
    """The moment at which this share of the time until the deadline has passed."""
    now = time.perf_counter()
    return now + share * (deadline - now)
