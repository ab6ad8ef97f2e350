"""The subproblems without Pyomo, for a thermal part that is linear once the flows are fixed."""

import highspy
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.numerics.sensitivities import Sensitivities
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.solvers.highs import quiet_highs

ROWS_ADDED_PER_GROUP = 2
# Keeps the linear program bounded until the rows that bound it are found.
FARTHEST_MOVE = 1e7


class StructuredSubproblems:
    """Eliminates the states, which leaves a small linear program in the thermal controls.

    Its rows are the conditions that were binding last time and those found violated since. All
    hydraulic independent variables are primal, so the hydraulic problem is a system of equations.
    """

    route = "structured"

    def __init__(self, space: ReducedSpace) -> None:
        self._space = space
        hydraulic = space.problem.is_hydraulic[space.independent]
        self.primal, self._controls = space.independent[hydraulic], space.independent[~hydraulic]
        self._highs = quiet_highs()
        self._x = np.zeros(0)
        self._multipliers = np.zeros(0)
        self.binding = np.zeros(0, np.intp)

    def refresh(self) -> None:
        self.binding = self.binding[self.binding < len(self._space.weights)]

    def solve(self, x: Vector, penalty: float | None) -> Evaluation | None:
        space, program, controls = self._space, self._space.program, self._controls
        x = x.copy()
        x[controls] = np.clip(x[controls], program.lower[controls], program.upper[controls])
        try:
            space.solve_hydraulics(x)
            space.factorise_thermal(x)
        except SingularSystem:
            return None
        changes = space.control_slopes(controls, np.float64, space.thermal.functions(x))
        penalties = None if penalty is None else penalty * space.weights
        is_solved = np.isfinite(changes.panels[0].values[:, 0]).all()
        move = self._optimise(x, changes, penalties) if is_solved else None
        if move is None:
            return None
        self._x = self._moved(x, changes, move)
        return space.evaluation(self._x, self._multipliers)

    def _moved(self, x: Vector, changes: Sensitivities, move: Vector) -> Vector:
        program, controls = self._space.program, self._controls
        x = x + changes @ np.append(1.0, move)
        x[controls] = np.clip(x[controls], program.lower[controls], program.upper[controls])
        return x

    def gradient(self) -> Vector:
        self._space.linearise(self._x)
        return self._space.adjoint(self._multipliers)[0][self.primal]

    def _optimise(
        self,
        x: Vector,
        changes: Sensitivities,
        penalties: Vector | None,
        back_off: Vector | float = 0.0,
    ) -> Vector | None:
        """The controls' move that solves the linear program.

        Args:
            penalties: those of violating each condition, or None to forbid that.
            back_off: how far inside each condition it aims.
        """
        space, program, highs = self._space, self._space.program, self._highs
        controls, count = self._controls, len(self._controls)
        residual = space.values(x)[1] + back_off
        costs = space.cost_slopes(changes)[1:]
        cost_size = np.abs(costs).max(initial=0.0) or 1.0
        lower, upper = (
            np.clip((bound - x)[controls] / program.scale[controls], -FARTHEST_MOVE, FARTHEST_MOVE)
            for bound in (program.lower, program.upper)
        )
        highs.clearModel()
        self._add_columns(costs / cost_size, lower, upper)
        own_rows = highs.getNumRow()
        rows, new, move = np.zeros(0, np.intp), self.binding, np.zeros(count)
        duals, each = np.zeros(0), ROWS_ADDED_PER_GROUP
        while True:
            if len(new):
                scaled = None if penalties is None else penalties[new] / cost_size
                self._add_rows(residual[new], space.residual_slopes(changes, new), scaled)
                rows = np.append(rows, new)
            if count or len(rows):
                highs.run()
                if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    return None
                solution = highs.getSolution()
                move = np.array(solution.col_value[:count])
                duals = -np.array(solution.row_dual[own_rows:])
            reached = residual + space.residual_change(changes @ np.append(1.0, move))
            new = space.worst(reached, rows, VIOLATION_TOLERANCE / 10, each)
            if not len(new):
                break
            each *= 2
        self._multipliers = np.zeros(len(residual))
        self._multipliers[rows] = duals * cost_size
        self.binding = rows[reached[rows] > -1e-3]
        return None if np.any(np.abs(move) >= FARTHEST_MOVE) else move

    def _add_columns(self, costs: Vector, lower: Vector, upper: Vector) -> None:
        self._highs.addCols(len(costs), costs, lower, upper, 0, [], [], [])

    def _add_rows(self, residual: Vector, slopes: Vector, penalties: Vector | None) -> None:
        """Add `residual + slopes @ [1, move] <= slack`, with each slack at its penalty."""
        highs, count = self._highs, len(residual)
        first, width = highs.getNumRow(), slopes.shape[1] - 1
        ordinals: Indices = np.arange(count)
        highs.addRows(
            count,
            np.full(count, -np.inf),
            -residual - slopes[:, 0],
            count * width,
            ordinals * width,
            np.tile(np.arange(width), count),
            slopes[:, 1:].ravel(),
        )
        zeros = np.zeros(count)
        costs, room = (zeros, zeros) if penalties is None else (penalties, zeros + np.inf)
        highs.addCols(count, costs, zeros, room, count, ordinals, first + ordinals, zeros - 1)
