"""A second-order model of the problem around one plan."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.coordinates import Coordinates
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.decomposition.quadratic import QuadraticProgram
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace

# A unit step in a thermal control moves some state by this many times its scale. It can be long,
# since the subproblem sets these controls anew.
THERMAL_REACH = 30.0
# The same for a peak, an export or the size of a change, in its own scale. It follows the others.
CHARGE_REACH = 100.0
NEARLY_ACTIVE = -0.02
# A trial step may overshoot a condition that the model left out by this much.
OVERSHOOT = 1e-4
ROWS_IN_CACHE = 1000


class LocalModel:
    """The Lagrangian to second order, and each condition that is near or in the way to first."""

    def __init__(
        self,
        space: ReducedSpace,
        coordinates: Coordinates,
        plan: Evaluation,
        multipliers: Vector,
        coarse: bool,
    ) -> None:
        self._space, self._coordinates, self._plan = space, coordinates, plan
        columns, curved, scale = coordinates.columns, coordinates.curved, coordinates.scale
        self._position = coordinates.of(plan.x[columns])
        slope = np.where(curved, self._position / 2, 1.0) * scale
        space.linearise(plan.x)
        gradient, weights = space.adjoint(multipliers)
        gradient = gradient[columns]
        self._leaders = direction = np.arange(len(columns))
        if coarse:
            self._leaders, direction = coordinates.directions(self._position, gradient * slope)
        self.multipliers = multipliers
        self._direction = direction
        #: A column that stands for each direction of a step.
        self.columns: Indices = columns[self._leaders]
        self._changes = space.sensitivities(columns, direction, slope)
        self._is_charge = np.isin(self.columns, space.problem.charges.columns)
        self._unit = unit = self._units()
        hessian = space.hessian(plan.x, weights, self._changes)
        hessian += np.diag(np.bincount(direction, curved * gradient * scale / 2))
        self._hessian = hessian * np.outer(unit, unit)
        self._gradient = space.cost_slopes(self._changes) * unit
        self._pull = np.abs(np.bincount(direction, gradient * slope)) * unit
        #: What tolerances are relative to. The cost alone may be zero, where prices change sign.
        steepest = np.abs(self._gradient[~self._is_charge]).max(initial=0.0)
        self.cost_size = max(abs(plan.cost), 1e-3 * steepest) or 1.0

        self._each = max(1, len(columns) // space.problem.steps)
        rows = np.flatnonzero(
            (multipliers > 1e-3 * self.cost_size) | (plan.residual > VIOLATION_TOLERANCE)
        )
        rows = np.append(rows, space.worst(plan.residual, rows, NEARLY_ACTIVE, 2 * self._each))
        self.rows: Indices = np.append(rows, space.worst(plan.residual, rows, -1.0, 2))

    def _units(self) -> Vector:
        """The length of a unit step in each direction."""
        coordinates = self._coordinates
        directions = np.flatnonzero(~coordinates.is_flow[self._leaders])
        others = self._leaders[directions]
        effect, scale = self._effect_on_states()[directions], coordinates.scale[others]
        reach = np.divide(THERMAL_REACH, effect, out=np.zeros(len(others)), where=effect > 1e-12)
        # Variables that move no state, such as a battery's power, need no trust region.
        largest = (np.maximum(reach, np.abs(self._position[others])) * scale).max(initial=0.0)
        reach = np.where(reach > 0, reach, 100 * np.maximum(largest / scale, 1.0))
        span = (coordinates.upper - coordinates.lower)[others] / scale
        unit = np.ones(len(self._leaders))
        unit[directions] = np.minimum(reach, 100 * span)
        unit[self._is_charge] = CHARGE_REACH
        return unit

    def _effect_on_states(self) -> Vector:
        """For each direction, the largest change of a state, relative to its scale."""
        states, scale = np.flatnonzero(self._space.problem.is_state), self._space.program.scale
        effect = np.zeros(self._changes.shape[1])
        for start in range(0, len(states), ROWS_IN_CACHE):
            some = states[start : start + ROWS_IN_CACHE]
            for directions, _, values in self._changes.reaching(some):
                moved = np.abs(values.take(some, axis=0))
                moved /= scale[some, None].astype(moved.dtype)
                effect[directions] = np.maximum(effect[directions], moved.max(axis=0))
        return effect

    def make_convex(self) -> None:
        """Drop the negative curvature, so that no step leaves the plan for another optimum."""
        curvatures, directions = np.linalg.eigh(self._hessian)
        self._hessian = (directions * np.maximum(curvatures, 0.0)) @ directions.T

    def _box(self, radius: float) -> tuple[Vector, Vector]:
        coordinates, unit = self._coordinates, self._unit
        lower, upper = -radius * unit, radius * unit
        np.maximum.at(lower, self._direction, coordinates.of(coordinates.lower) - self._position)
        np.minimum.at(upper, self._direction, coordinates.of(coordinates.upper) - self._position)
        return lower / unit, np.maximum(upper / unit, lower / unit + 1e-9)

    def step(
        self, radius: float, penalty: float, tolerance: float, exact: bool = False
    ) -> tuple[QuadraticProgram, Vector, Vector]:
        """The quadratic program in a box of this radius, its solution and all multipliers."""
        space, residual, each = self._space, self._plan.residual, self._each
        lower, upper = self._box(radius)
        while True:
            rows = self.rows
            slopes = space.residual_slopes(self._changes, rows) * self._unit
            penalties = penalty * space.weights[rows]
            program = QuadraticProgram(
                self._gradient, self._hessian, residual[rows], slopes, penalties, lower, upper
            )
            step, row_multipliers = program.solve(
                tolerance, 0.3 * float(self._pull @ (upper - lower)), exact
            )
            self._change = self._changes @ (step * self._unit)
            reached = residual + space.residual_change(self._change)
            missed = space.worst(reached, rows, OVERSHOOT, each)
            if not len(missed):
                break
            self.rows, each = np.append(rows, missed), 2 * each
        multipliers = np.zeros(len(residual))
        multipliers[rows] = row_multipliers
        return program, step, multipliers

    def trial(self, step: Vector) -> Vector:
        """Where the last step leads, with a first-order guess for the dependent variables."""
        x = self._plan.x + self._change
        position = self._position + (step * self._unit)[self._direction]
        x[self._coordinates.columns] = self._coordinates.values(position)
        return x
