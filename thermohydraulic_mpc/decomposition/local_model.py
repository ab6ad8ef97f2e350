"""A second-order model of the problem around one plan, in the master step's coordinates."""

import numpy as np

from thermohydraulic_mpc.algebra.functions import Indices, Vector
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.decomposition.quadratic import QuadraticProgram
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace

# A unit step in a thermal control moves some state by this many times its scale. It can be long,
# since the subproblem sets these controls anew.
THERMAL_REACH = 30.0
NEARLY_ACTIVE = -0.02
# A trial step may overshoot a condition that the model left out by this much.
OVERSHOOT = 1e-4


class Coordinates:
    """One-way flows are stepped in their square root, and all other variables as they are.

    In the flow itself, steps that suit large flows overshoot at small ones. In its logarithm,
    a flow at its lower bound takes many steps to leave.
    """

    def __init__(self, space: ReducedSpace) -> None:
        program, independent = space.program, space.independent
        self.columns = columns = independent[program.lower[independent] < program.upper[independent]]
        self.lower, self.upper = program.lower[columns], program.upper[columns]
        self.scale = program.scale[columns]
        self.is_flow = space.problem.is_flow[columns]
        self.curved = self.is_flow & (self.lower >= 0)
        # Keeps the root's slope finite where a flow may stop.
        self._offset = np.where(self.curved, np.maximum(0.05 * self.scale - self.lower, 0.0), 0.0)

    def of(self, values: Vector) -> Vector:
        position = (values + self._offset) / self.scale
        position[self.curved] = 2 * np.sqrt(position[self.curved])
        return position

    def values(self, position: Vector) -> Vector:
        relative = np.where(self.curved, (np.maximum(position, 0.0) / 2) ** 2, position)
        return np.clip(relative * self.scale - self._offset, self.lower, self.upper)


class LocalModel:
    """The Lagrangian to second order, and each condition that is near or in the way to first."""

    def __init__(
        self, space: ReducedSpace, coordinates: Coordinates, plan: Evaluation, multipliers: Vector
    ) -> None:
        self._space, self._coordinates, self._plan = space, coordinates, plan
        columns, curved, scale = coordinates.columns, coordinates.curved, coordinates.scale
        self._position = coordinates.of(plan.x[columns])
        slope = np.where(curved, self._position / 2, 1.0) * scale
        space.linearise(plan.x)
        self._changes = space.sensitivities(columns, slope)
        self._unit = unit = self._units()
        gradient, weights = space.adjoint(multipliers)
        hessian = space.hessian(plan.x, weights, self._changes)
        hessian[np.diag_indices_from(hessian)] += curved * gradient[columns] * scale / 2
        self._hessian = hessian * np.outer(unit, unit)
        self._gradient = space.cost_slopes(self._changes) * unit
        self._pull = np.abs(gradient[columns] * slope * unit)
        #: What tolerances are relative to. The cost alone may be zero, where prices change sign.
        self.cost_size = max(abs(plan.cost), 1e-3 * np.abs(self._gradient).max()) or 1.0

        self._each = max(1, len(columns) // (len(space.problem.time) - 1))
        rows = np.flatnonzero(
            (multipliers > 1e-3 * self.cost_size) | (plan.excess > VIOLATION_TOLERANCE)
        )
        rows = np.append(rows, space.worst(plan.excess, rows, NEARLY_ACTIVE, 2 * self._each))
        self.rows: Indices = np.append(rows, space.worst(plan.excess, rows, -1.0, 2))

    def _units(self) -> Vector:
        """The length of a unit step in each coordinate."""
        coordinates = self._coordinates
        others = np.flatnonzero(~coordinates.is_flow)
        states = np.flatnonzero(self._space.problem.is_state)
        moved = np.abs(self._changes[np.ix_(states, others)]).T / self._space.program.scale[states]
        effect, scale = moved.max(axis=1, initial=0.0), coordinates.scale[others]
        reach = np.divide(THERMAL_REACH, effect, out=np.zeros(len(others)), where=effect > 1e-12)
        # Variables that move no state, such as a battery's power, need no trust region.
        largest = max((reach * scale).max(initial=0.0), np.abs(self._position[others] * scale).max(initial=0.0))
        reach = np.where(reach > 0, reach, 100 * np.maximum(largest / scale, 1.0))
        span = (coordinates.upper - coordinates.lower)[others] / scale
        unit = np.ones(len(coordinates.columns))
        unit[others] = np.minimum(reach, 100 * span)
        return unit

    def step(
        self, radius: float, penalty: float, tolerance: float
    ) -> tuple[QuadraticProgram, Vector, Vector]:
        """The quadratic program in a box of this radius, its solution and all multipliers."""
        space, coordinates, excess = self._space, self._coordinates, self._plan.excess
        lower, upper = (
            np.clip((coordinates.of(bound) - self._position) / self._unit, -radius, radius)
            for bound in (coordinates.lower, coordinates.upper)
        )
        each = self._each
        while True:
            rows = self.rows
            slopes = space.excess_slopes(self._changes, rows) * self._unit
            prices = penalty * space.weights[rows]
            program = QuadraticProgram(
                self._gradient, self._hessian, excess[rows], slopes, prices, lower, upper
            )
            step, row_multipliers = program.solve(tolerance, 0.3 * self._pull @ (upper - lower))
            self._change = self._changes @ (step * self._unit)
            reached = excess + space.excess_slopes(self._change[:, None])[:, 0]
            missed = space.worst(reached, rows, OVERSHOOT, each)
            if not len(missed):
                break
            self.rows, each = np.append(rows, missed), 2 * each
        multipliers = np.zeros(len(excess))
        multipliers[rows] = row_multipliers
        return program, step, multipliers

    def trial(self, step: Vector) -> Vector:
        """Where the last step leads, with a first-order guess for the dependent variables."""
        x = self._plan.x + self._change
        x[self._coordinates.columns] = self._coordinates.values(self._position + step * self._unit)
        return x
