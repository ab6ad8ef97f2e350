"""The subproblem for a thermal part that is not linear even at fixed flows."""

from collections.abc import Iterator

import highspy
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.decomposition.structured import StructuredSubproblems
from thermohydraulic_mpc.numerics.sensitivities import Sensitivities
from thermohydraulic_mpc.numerics.staged import SingularSystem

MOST_CORRECTIONS = 6
# A correction aims inside the limits by this share of the largest violation, so that their
# curvature seldom calls for another.
BACK_OFF = 0.02
LARGEST_BACK_OFF = 0.01
# The slopes are kept for as long as each correction leaves at most this share of the violation.
CONTRACTION = 0.05


class LinearisedSubproblems(StructuredSubproblems):
    """Solves the equations by Newton's method, and moves the thermal controls to keep the limits.

    A linear program cannot find the optimum of a curved cost, as under a COP that depends on
    temperature. So every independent variable is left to the master, which knows the curvature,
    and the linear program finds only the least correction.
    """

    route = "linearised"

    def __init__(self, space: ReducedSpace) -> None:
        super().__init__(space)
        self.primal, self._thermal_controls = space.independent, self._controls
        self._all_but_flows = space.independent[~space.problem.is_flow[space.independent]]
        self._slopes: Sensitivities | None = None

    def solve(self, x: Vector, penalty: float | None) -> Evaluation | None:
        space, x, self._slopes = self._space, x.copy(), None
        try:
            space.solve_hydraulics(x)
            space.solve_thermal(x)
        except SingularSystem:
            return None
        penalties = None if penalty is None else penalty * space.weights
        best = self._admitted(space.evaluation(x), penalties)
        for _ in range(MOST_CORRECTIONS):
            if not best.violation:
                break
            found = (self._admitted(plan, penalties) for plan in self._corrections(best, penalties))
            before, best = best, next((p for p in found if p.violation < best.violation), best)
            if best.violation > 0.9 * before.violation:
                break
        self._x, self._multipliers, self._slopes = best.x, best.multipliers, None
        return best if penalty is not None or not best.violation else None

    def _admitted(self, plan: Evaluation, penalties: Vector | None) -> Evaluation:
        """Restore the bounds and constraints alone. The moves that limits ask for can be so long
        that a curved constraint is broken anew by each."""
        hard = None if penalties is None else np.where(self._space.is_limit, 0.0, penalties)
        for _ in range(MOST_CORRECTIONS):
            corrected = None if plan.admissible else next(self._corrections(plan, hard), None)
            if corrected is None:
                break
            plan = corrected
        return plan

    def _corrections(self, plan: Evaluation, penalties: Vector | None) -> Iterator[Evaluation]:
        """The linear program's whole move, and then a part of it."""
        space, slopes, self._slopes = self._space, self._slopes, None
        if slopes is None:
            # Only the pumps' pressures can restore a pressure.
            with_pumps = space.is_on_hydraulics(plan.residual > VIOLATION_TOLERANCE)
            self._controls = self._all_but_flows if with_pumps else self._thermal_controls
            try:
                space.linearise_roughly(plan.x)
            except SingularSystem:
                return
            # Newton's method follows each move, so single precision will do.
            slopes = space.control_slopes(self._controls, np.float32)
        worst = plan.residual[space.is_limit].max(initial=0.0)
        back_off = 0.0 if penalties is None else min(BACK_OFF * worst, LARGEST_BACK_OFF)
        move = self._optimise(plan.x, slopes, penalties, np.where(space.is_limit, back_off, 0.0))
        if move is None:
            return
        target = self._moved(plan.x, slopes, move)
        for share in (1.0, 0.3):
            x = plan.x + share * (target - plan.x)
            try:
                if self._controls is self._all_but_flows:
                    space.solve_hydraulics(x)
                space.solve_thermal(x)
            except SingularSystem:
                continue
            corrected = space.evaluation(x)
            if share == 1 and corrected.violation < CONTRACTION * plan.violation:
                self._slopes = slopes
            yield corrected

    def _add_columns(self, costs: Vector, lower: Vector, upper: Vector) -> None:
        """Each move, and beside it its size, which is what costs."""
        highs, count = self._highs, len(costs)
        zeros, ordinals = np.zeros(count), np.arange(count)
        highs.addCols(count, zeros, lower, upper, 0, [], [], [])
        highs.addCols(count, np.abs(costs) + 0.1, zeros, zeros + highspy.kHighsInf, 0, [], [], [])
        columns: Indices = np.column_stack([ordinals, count + ordinals]).ravel()
        for sign in (1.0, -1.0):
            entries = np.tile([sign, -1.0], count)
            highs.addRows(count, zeros - np.inf, zeros, 2 * count, 2 * ordinals, columns, entries)
