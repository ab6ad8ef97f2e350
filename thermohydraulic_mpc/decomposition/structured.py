"""The subproblems without Pyomo, for a thermal part that is linear once the flows are fixed."""

import highspy
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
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
    _precision: type = np.float64

    def __init__(self, space: ReducedSpace) -> None:
        self._space = space
        hydraulic = space.problem.is_hydraulic[space.independent]
        self.primal, self._controls = space.independent[hydraulic], space.independent[~hydraulic]
        self._widths = [1 + width for width in space.widths(self._controls)]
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
        optimum = self._optimum(x, None if penalty is None else penalty * space.weights)
        if optimum is None:
            return None
        self._x = optimum
        return space.evaluation(optimum, self._multipliers)

    def _optimum(self, x: Vector, prices: Vector | None) -> Vector | None:
        """The solution of the linear program, from the thermal factors at `x`.

        `prices` are those of violating each condition, or None to forbid that.
        """
        space, program, controls = self._space, self._space.program, self._controls
        # Column 0 leads from x to the states that solve the equations; the others are slopes.
        changes = np.zeros((program.size, 1 + len(controls)), self._precision)
        changes[controls, 1 + np.arange(len(controls))] = program.scale[controls]
        space.thermal.forward(changes, self._widths, space.thermal.functions(x))
        if not np.isfinite(changes[:, 0]).all():
            return None
        move = self._optimise(x, changes, prices)
        if move is None:
            return None
        x = x + changes @ np.append(1.0, move).astype(self._precision)
        x[controls] = np.clip(x[controls], program.lower[controls], program.upper[controls])
        return x

    def gradient(self) -> Vector:
        self._space.linearise(self._x)
        return self._space.adjoint(self._multipliers)[0][self.primal]

    def _optimise(self, x: Vector, changes: Vector, prices: Vector | None) -> Vector | None:
        space, program, highs = self._space, self._space.program, self._highs
        controls, count = self._controls, len(self._controls)
        excess = space.values(x)[1]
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
                scaled = None if prices is None else prices[new] / cost_size
                self._add_rows(excess[new], space.excess_slopes(changes, new), scaled)
                rows = np.append(rows, new)
            if count or len(rows):
                highs.run()
                if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    return None
                solution = highs.getSolution()
                move = np.array(solution.col_value[:count])
                duals = -np.array(solution.row_dual[own_rows:])
            change = (changes @ np.append(1.0, move).astype(self._precision))[:, None]
            reached = excess + space.excess_slopes(change)[:, 0]
            new = space.worst(reached, rows, VIOLATION_TOLERANCE / 10, each)
            if not len(new):
                break
            each *= 2
        self._multipliers = np.zeros(len(excess))
        self._multipliers[rows] = duals * cost_size
        self.binding = rows[reached[rows] > -1e-3]
        return None if np.any(np.abs(move) >= FARTHEST_MOVE) else move

    def _add_columns(self, costs: Vector, lower: Vector, upper: Vector) -> None:
        self._highs.addCols(len(costs), costs, lower, upper, 0, [], [], [])

    def _add_rows(self, excess: Vector, slopes: Vector, prices: Vector | None) -> None:
        """Add `excess + slopes @ [1, move] <= slack`, with each slack at its price."""
        highs, count = self._highs, len(excess)
        first, width = highs.getNumRow(), slopes.shape[1] - 1
        ordinals: Indices = np.arange(count)
        highs.addRows(
            count,
            np.full(count, -np.inf),
            -excess - slopes[:, 0],
            count * width,
            ordinals * width,
            np.tile(np.arange(width), count),
            slopes[:, 1:].ravel(),
        )
        zeros = np.zeros(count)
        costs, room = (zeros, zeros) if prices is None else (prices, zeros + np.inf)
        highs.addCols(count, costs, zeros, room, count, ordinals, first + ordinals, zeros - 1)
