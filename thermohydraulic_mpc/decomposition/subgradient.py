"""The paper's master step: projected subgradients with a diminishing step and backtracking."""

import math

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.driver import Search
from thermohydraulic_mpc.decomposition.evaluation import Evaluation

# The paper gives no alpha. Ours makes the first step move a flow by this share of its scale.
FIRST_STEP = 0.5
BACKTRACKING_FACTOR = 0.5
MOST_BACKTRACKS = 12
# Shares of the way from the previous flows to their upper bounds, tried until one is feasible.
STARTING_SHARES = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)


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
    alpha = 0.0
    for iteration in range(1, most_iterations + 1):
        flows, subgradient = current.x[primal], search.subproblems.gradient()
        blocked = np.where(
            subgradient > 0, flows <= program.lower[primal], flows >= program.upper[primal]
        )
        steepest = np.abs(subgradient / program.scale[primal])[~blocked].max(initial=0.0)
        if not steepest:
            return True, "the projected subgradient is zero"
        alpha = alpha or FIRST_STEP / steepest
        trial = _backtrack(search, current, subgradient, alpha / math.sqrt(iteration), soft)
        if trial is None:
            return False, "backtracking found no feasible step"
        before, after = current.merit(search.penalty), trial.merit(search.penalty)
        if abs(after - before) <= tolerance * abs(before):
            return True, "the cost changed by less than the tolerance"
        current = trial
    return False, "the iteration limit was reached"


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
    search: Search, current: Evaluation, subgradient: Vector, alpha: float, soft: bool
) -> Evaluation | None:
    for attempt in range(MOST_BACKTRACKS):
        step = BACKTRACKING_FACTOR**attempt * alpha
        x = current.x.copy()
        x[search.subproblems.primal] -= step * subgradient
        trial = search.evaluate(x, step, soft)
        if trial and trial.admissible and (soft or not trial.violation):
            return trial
    return None
