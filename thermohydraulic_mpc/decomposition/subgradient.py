"""The paper's master step: projected subgradients with a diminishing step and backtracking.

Iteration i moves the flows by `-alpha / sqrt(i) * D @ s`, where `s` is the subgradient. The paper
leaves the flows' units, and so the diagonal matrix `D`, open. With one unit for all, the few flows
that carry heat to a limit have slopes a thousand times those of the rest, which then never move.
"""

import math

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.driver import Search
from thermohydraulic_mpc.decomposition.evaluation import Evaluation

# The paper gives no alpha. Ours is the share of its size by which the first step moves each flow.
ALPHA = 0.5
# A flow's size is at least this share of its scale, so that it can leave zero.
LEAST_SIZE = 0.05
BACKTRACKING_FACTOR = 0.5
MOST_BACKTRACKS = 12
# Subgradient steps do not always descend, so progress is judged over this many of them.
PATIENCE = 5
# Shares of the way from the previous flows to their upper bounds, tried until one is feasible.
STARTING_SHARES = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)


class DiagonalScaling:
    """Divides each flow's slope by the root mean square of its slopes so far, as AdaGrad does.

    A flow whose slope keeps its sign then moves steadily, however small that slope is. One that
    has met a kink, where the slope is steep, takes short steps from there on.
    """

    def __init__(self, lower: Vector, upper: Vector, scale: Vector) -> None:
        self._lower, self._upper, self._scale = lower, upper, scale
        self._sum_of_squares, self._count = np.zeros(len(scale)), 0

    def direction(self, flows: Vector, subgradient: Vector) -> Vector:
        """`D @ s`, which is zero for a flow that is pressed against its bound."""
        is_blocked = np.where(subgradient > 0, flows <= self._lower, flows >= self._upper)
        sizes = self._sizes(flows)
        slopes = np.where(is_blocked, 0.0, subgradient * sizes)
        self._sum_of_squares += slopes**2
        self._count += 1
        typical = np.sqrt(self._sum_of_squares / self._count)
        return sizes * slopes / np.where(typical > 0, typical, 1.0)

    def _sizes(self, flows: Vector) -> Vector:
        """A one-way flow changes in proportion to itself, and any other to its scale."""
        return np.where(self._lower >= 0, np.maximum(flows, LEAST_SIZE * self._scale), self._scale)


def subgradient_master(
    search: Search, start: Vector, tolerance: float, most_iterations: int
) -> tuple[bool, str]:
    primal, program = search.subproblems.primal, search.space.program
    current = _feasible_start(search, start)
    # Where no flows keep the limits, the same iteration lessens their violation.
    soft = current is None
    current = current or search.evaluate(start)
    if current is None:
        return False, "the subproblems have no solution at the starting flows"
    scaling = DiagonalScaling(program.lower[primal], program.upper[primal], program.scale[primal])
    merits = [current.merit(search.penalty)]
    for iteration in range(1, most_iterations + 1):
        direction = scaling.direction(current.x[primal], search.subproblems.gradient())
        if not direction.any():
            return True, "the projected subgradient is zero"
        current = _backtrack(search, current, direction, ALPHA / math.sqrt(iteration), soft)
        if current is None:
            return False, "backtracking found no feasible step"
        merits.append(current.merit(search.penalty))
        if _has_settled(merits, tolerance):
            return True, "the cost changed by less than the tolerance"
    return False, "the iteration limit was reached"


def _has_settled(merits: list[float], tolerance: float) -> bool:
    """Whether the last two steps left the cost as it was, or the last few found no lower one."""
    # A single step can cross a valley and land at the same height by chance.
    if len(merits) > 2 and np.ptp(merits[-3:]) <= tolerance * abs(merits[-1]):
        return True
    # The first steps leave a good start for worse plans, so the start is not the one to beat.
    earlier, recent = merits[1:-PATIENCE], merits[-PATIENCE:]
    return bool(earlier) and min(earlier) - min(recent) <= PATIENCE * tolerance * abs(min(earlier))


def _feasible_start(search: Search, start: Vector) -> Evaluation | None:
    primal, program = search.subproblems.primal, search.space.program
    ceiling = np.minimum(program.upper, start + 100 * program.scale)[primal]
    for share in STARTING_SHARES:
        x = start.copy()
        x[primal] += share * (ceiling - start[primal])
        found = search.evaluate(x, soft=False)
        if found and not found.violation:
            return found
    return None


def _backtrack(
    search: Search, current: Evaluation, direction: Vector, alpha: float, soft: bool
) -> Evaluation | None:
    for attempt in range(MOST_BACKTRACKS):
        step = BACKTRACKING_FACTOR**attempt * alpha
        x = current.x.copy()
        x[search.subproblems.primal] -= step * direction
        trial = search.evaluate(x, step, soft)
        if trial and trial.admissible and (soft or not trial.violation):
            return trial
    return None
