"""The master step of `method = "decomposition"`: trust-region SQP, with restarts."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.coordinates import Coordinates
from thermohydraulic_mpc.decomposition.driver import Search
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.local_model import LocalModel
from thermohydraulic_mpc.decomposition.multi_start import MultiStart
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.numerics.staged import SingularSystem

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.5, 2.0, 1e-5
# Without multipliers the first model lacks the limits' curvature, and a long step would fail.
WARM_RADIUS = 0.2
# Restarts only have to tell local optima apart, so they stop this much earlier.
RESTART_SLACK = 5.0
# If the first restarts, this many, all come back to the same plan, it is taken as the only one.
AGREEING_RESTARTS = 3
# Flows share directions until a step promises less than this share of the cost.
COARSE_TOLERANCE = 1e-3
# A restart is given up if this many steps like the next would not catch up with the best plan.
HOPEFUL_STEPS = 2
BURST = 0.9
# With fewer flows in a step, restarting later plans takes time and makes no run cheaper.
MANY_FLOWS = 4


class TrustRegionMaster:
    def __init__(self, search: Search, tolerance: float, most_iterations: int) -> None:
        self._search, self._tolerance, self._most_iterations = search, tolerance, most_iterations
        self._coordinates = Coordinates(search.space)
        self._is_primal = np.zeros(search.space.program.size, bool)
        self._is_primal[search.subproblems.primal] = True

    def run(self, start: Vector, restarts: int, *, warm: bool) -> tuple[bool, str]:
        search = self._search
        first = search.evaluate(start)
        if first is None:
            return False, "the subproblems have no solution at the starting flows"
        if not self._is_primal[self._coordinates.columns].any():
            return True, "there is no flow to choose"
        may_restart = restarts and self._coordinates.curved.any()
        if may_restart and not warm:
            self._descend(first, RESTART_SLACK * self._tolerance)
            self._restart(restarts)
        radius = WARM_RADIUS if warm and not first.multipliers.any() else FIRST_RADIUS
        verdict = self._descend(search.best or first, self._tolerance, radius=radius)
        has_many = self._coordinates.curved.sum() >= MANY_FLOWS * search.space.problem.steps
        if may_restart and warm and has_many and (found := search.best) and self._commits(found):
            self._restart(1)
            if search.best is not found:
                return self._descend(search.best or found, self._tolerance)
        return verdict

    def _commits(self, plan: Evaluation) -> bool:
        """Whether nearly all the cost is spent in the first step, which no later plan can undo.

        The hour for such a burst was chosen plans ago, and no small step moves it to another.
        """
        problem = self._search.space.problem
        as_in_second_step = np.where(problem.step == 1, plan.x[problem.later_columns], plan.x)
        return plan.cost - problem.cost(as_in_second_step) > BURST * abs(plan.cost)

    def _restart(self, restarts: int) -> None:
        """Perturb the best plan and descend again."""
        search, perturb = self._search, MultiStart(self._coordinates)
        tolerance = RESTART_SLACK * self._tolerance
        reached: list[float] = []
        while search.best and len(reached) < restarts:
            best = search.best.merit(search.penalty)
            if len(reached) == AGREEING_RESTARTS and np.allclose(
                reached, best, rtol=tolerance, atol=0
            ):
                return
            perturbed = search.evaluate(perturb(search.best.x))
            # A descent that is given up cannot agree, which matters only if more are to follow.
            may_agree = len(reached) < AGREEING_RESTARTS < restarts
            if perturbed:
                self._descend(perturbed, tolerance, np.inf if may_agree else best)
            reached.append(self._reached.merit(search.penalty) if perturbed else np.inf)

    def _descend(
        self,
        plan: Evaluation,
        tolerance: float,
        rival: float = np.inf,
        radius: float = FIRST_RADIUS,
    ) -> tuple[bool, str]:
        try:
            return self._iterate(plan, tolerance, rival, radius)
        except (SingularSystem, FloatingPointError):
            return False, "the equations are singular at these flows"

    def _iterate(
        self, plan: Evaluation, tolerance: float, rival: float, radius: float
    ) -> tuple[bool, str]:
        search, space, penalty = self._search, self._search.space, self._search.penalty
        self._reached, penalties = plan, np.zeros(len(plan.residual))
        coarse = self._coordinates.is_crowded
        model = LocalModel(space, self._coordinates, plan, plan.multipliers, coarse)
        for _ in range(self._most_iterations):
            least_gain = tolerance * (model.cost_size + 1e-4 * penalty * plan.violation)
            program, step, multipliers = model.step(radius, penalty, least_gain / 10)
            if coarse and abs(program.gain(step)) < COARSE_TOLERANCE * least_gain / tolerance:
                coarse, radius = False, max(radius, FIRST_RADIUS)
                model = LocalModel(space, self._coordinates, plan, model.multipliers, coarse)
                continue
            length = np.abs(step[self._is_primal[model.columns]]).max()
            if abs(program.gain(step)) < least_gain:
                if length <= FIRST_RADIUS:
                    return True, "no step promises to gain more than the tolerance"
                # The model is not convex, so a level point far away may hide a gain nearby.
                radius = FIRST_RADIUS
                continue
            if radius < SMALLEST_RADIUS:
                return False, "the trust region shrank to nothing"
            hope = HOPEFUL_STEPS * abs(program.gain(step)) * max(1.0, FIRST_RADIUS / radius)
            if plan.merit(penalty) - hope > rival:
                return False, "an earlier descent did better"
            penalties = self._penalties(penalties, multipliers, model.cost_size)
            promised = program.gain(step, penalties[model.rows])
            trial = search.evaluate(model.trial(step), length) if program.gain(step) > 0 else None
            gained = _merit(plan, penalties) - _merit(trial, penalties) if trial else -np.inf
            if trial and gained > 0:
                if _are_penalties(multipliers, plan, trial, model.cost_size):
                    multipliers, radius = trial.multipliers, max(radius, FIRST_RADIUS / 4)
                self._reached = plan = trial
                model = LocalModel(space, self._coordinates, plan, multipliers, coarse)
            if gained <= 0:
                radius = min(radius, length) / 3
            elif gained < 0.25 * promised:
                radius = length / 1.5
            elif gained > 0.6 * promised and length > 0.8 * radius:
                radius = min(2 * radius, LARGEST_RADIUS)
        return False, "the iteration limit was reached"

    def _penalties(self, last: Vector, multipliers: Vector, cost_size: float) -> Vector:
        """What a violation counts when a step is judged: just more than it could save.

        At the full penalty, the curvature of an active condition would veto all but tiny steps.
        """
        space = self._search.space
        penalties = np.empty(len(last))
        for kind in (space.is_limit, ~space.is_limit):
            penalties[kind] = max(2 * multipliers[kind].max(initial=0.0), cost_size)
        return np.minimum(np.maximum(penalties, last / 3), self._search.penalty * space.weights)


def _are_penalties(
    multipliers: Vector, origin: Evaluation, trial: Evaluation, cost_size: float
) -> bool:
    """Those of a model that could not keep the limits say nothing about a plan that does."""
    largest, own = multipliers.max(initial=0.0), trial.multipliers.max(initial=0.0)
    is_restored = origin.violation and not trial.violation
    return bool(largest > 10 * own if own else largest > cost_size and is_restored)


def _merit(plan: Evaluation, penalties: Vector) -> float:
    return plan.cost + float(penalties @ np.maximum(plan.residual - VIOLATION_TOLERANCE, 0.0))
