"""Weighted least squares on a free simulation, from several starts.

    minimise  sum of ((model - reading) / noise)²  +  |z|²  +  |u / width|²

Here u are the parameters' coordinates and z those of the starting states. The last term weighs as
much as one reading that says "somewhere within the bounds", and keeps what the data leave open near
the user's values. SciPy's trust-region reflective method solves it with the exact Jacobian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.errors import SolveError
from thermohydraulic_mpc.simulation.fitting import noise
from thermohydraulic_mpc.simulation.fitting.parameters import Coordinates, Parameters
from thermohydraulic_mpc.simulation.fitting.readings import Readings
from thermohydraulic_mpc.simulation.fitting.starting_states import StartingStates
from thermohydraulic_mpc.simulation.fitting.unrolled import Unrolled

# Until the residuals say better, the noise is this share of the readings' spread.
FIRST_NOISE = 0.1
# In standard deviations. Beyond it, the robust loss grows like the absolute value.
ROBUST_FROM = 2.0
CANDIDATES_PER_START = 5
# Simulations and relative tolerance: of the descent from one start, and of one refinement.
EXPLORING, REFINING = (60, 1e-4), (200, 1e-7)
MOST_REWEIGHTINGS = 5
# Random starts that show how long a run-up lasts, and the share of readings that it must leave.
PROBES, LEAST_CLEAR = 8, 0.1


class Descent(NamedTuple):
    """Where one ended: the parameters' coordinates, followed by those of the starting states."""

    point: Vector
    cost: float
    simulations: int
    converged: bool


class Search:
    """A point has the parameters' `coordinates`, of which there are `count`, and then z.

    Attributes:
        levels: the noise of each sensor.
        is_compared: for each reading, whether it is fitted and not in a run-up.
        is_used: whether it is moreover no outlier.
        start_is_unknown: whether states that could not be fitted affect most readings.
    """

    def __init__(
        self,
        unrolled: Unrolled,
        readings: Readings,
        parameters: Parameters,
        states: StartingStates,
        before_simulating: Callable[[], None] = lambda: None,
    ) -> None:
        self._before_simulating = before_simulating
        self._unrolled, self.readings = unrolled, readings
        self.parameters, self.states = parameters, states
        self.coordinates = coordinates = Coordinates(parameters)
        self.count = len(parameters.names)
        unbounded = np.full(states.size, np.inf)
        self._bounds = (
            np.append(coordinates.lower, -unbounded),
            np.append(coordinates.upper, unbounded),
        )
        self._prior_weights = np.append(1 / coordinates.widths, np.ones(states.size))
        self.size = len(self._prior_weights)
        self.levels = FIRST_NOISE * noise.spreads(readings)
        self.is_compared = self.is_used = readings.is_fitted
        self.start_is_unknown = False
        self._solved: tuple[Vector, Vector] | None = None

    def unpack(self, point: Vector) -> tuple[Vector, Vector]:
        """The estimated items' values, and the starting states."""
        theta = self.coordinates.theta(point[: self.count])
        return self.parameters.values(theta), self.states.at(point[self.count :])

    def residuals(self, point: Vector) -> Vector:
        """Model less reading, and zero where it is held out. Raises a SolveError."""
        if self._solved is None or not np.array_equal(point, self._solved[0]):
            self._before_simulating()
            fitted, residuals = self.readings.is_fitted, np.zeros(len(self.is_used))
            predicted = self._unrolled.solve(*self.unpack(point))
            residuals[fitted] = predicted - self.readings.values[fitted]
            self._solved = point.copy(), residuals
        return self._solved[1]

    def weighted_residuals(self, point: Vector) -> Vector:
        return np.asarray((self.residuals(point) / self.levels[self.readings.sensor])[self.is_used])

    def weighted_slopes(self, point: Vector) -> Vector:
        self.residuals(point)
        own = point[: self.count]
        in_theta = self.parameters.slopes(self.coordinates.theta(own))
        in_own = in_theta @ np.diag(self.coordinates.slopes(own))
        of_parameters, of_starts = self._unrolled.slopes(in_own, self.states.factor)
        slopes = np.hstack([of_parameters, *of_starts])[self.is_used[self.readings.is_fitted]]
        return np.asarray(slopes / self.levels[self.readings.sensor[self.is_used], None])

    def explore(self, starts: int, seed: int, report: Callable[[str], None]) -> list[Descent]:
        """Descents from the user's values, and from the best of a Latin hypercube in the bounds."""
        random = np.random.default_rng(seed)
        points = self._starting_points(starts, random)
        self.residuals(points[0])
        weights = 1 / self.levels[self.readings.sensor[self.readings.is_fitted], None]
        self.states.keep_observable(
            lambda sums: self._unrolled.gradient_in_starts(
                weights * random.standard_normal((len(weights), sums))
            )
        )
        self._leave_out_run_up(points[0])
        descents, failure = [], None
        for number, point in enumerate(points, 1):
            report(f"start {number} of {len(points)}")
            try:
                descents.append(self._descend(point, True, *EXPLORING))
            except SolveError as error:
                failure = failure or error
        if failure and not descents:
            raise failure
        return descents

    def _leave_out_run_up(self, point: Vector) -> None:
        """Of many starting states only some directions are fitted. Readings that the others still
        affect would pass their error on to the parameters."""
        readings, states = self.readings, self.states
        if states.rank == len(states.names):
            return
        self.residuals(point)
        nothing = np.zeros((len(self.parameters.items), 1))
        changes = sum(self._unrolled.slopes(nothing, states.unfitted_errors(PROBES))[1])
        is_clear = readings.is_fitted.copy()
        usual = noise.usual_noise(readings)[readings.sensor[is_clear]]
        is_clear[readings.is_fitted] = np.sqrt(np.mean(np.square(changes), axis=1)) < usual
        self.start_is_unknown = is_clear.sum() < LEAST_CLEAR * readings.is_fitted.sum()
        self.is_compared = self.is_used = readings.is_fitted if self.start_is_unknown else is_clear

    def _starting_points(self, count: int, random: np.random.Generator) -> list[Vector]:
        shares = qmc.LatinHypercube(self.count, rng=random).random(
            CANDIDATES_PER_START * (count - 1)
        )
        candidates = np.zeros((1 + len(shares), self.size))
        candidates[1:, : self.count] = self.coordinates.lower + shares * self.coordinates.widths
        costs, failure = np.full(len(candidates), np.inf), None
        for number, point in enumerate(candidates):
            try:
                costs[number] = np.sum(_softened(self.weighted_residuals(point))[0] ** 2)
            except SolveError as error:
                failure = failure or error
        if not np.isfinite(costs).any():
            raise SolveError(f"The model cannot be simulated along the log. {failure}")
        order = [0, *(1 + np.argsort(costs[1:], kind="stable"))]
        return [candidates[number] for number in order if np.isfinite(costs[number])][:count]

    def refine(self, point: Vector) -> Descent:
        """Iteratively reweighted: each sensor by its residuals, and outliers not at all."""
        readings = self.readings
        self._leave_out_run_up(point)
        self.levels = noise.noise_levels(readings, self.residuals(point), self.is_used, robust=True)
        descent = self._descend(point, True, *EXPLORING)
        for number in range(MOST_REWEIGHTINGS):
            residuals = self.residuals(descent.point)
            is_used = self.is_compared & ~noise.outliers(readings, residuals, self.is_compared)
            levels = noise.noise_levels(readings, residuals, is_used, robust=False)
            is_settled = np.array_equal(is_used, self.is_used) and np.allclose(
                levels, self.levels, rtol=0.05, atol=0
            )
            if number and is_settled:
                break
            self.levels, self.is_used = levels, is_used
            descent = self._descend(descent.point, False, *REFINING)
        return descent

    def _descend(self, origin: Vector, robust: bool, most: int, tolerance: float) -> Descent:
        """SciPy sizes its first step by the start, so it is given the distance from there."""
        lower, upper = self._bounds
        margin = 1e-3 * np.minimum(upper - lower, 1.0)
        origin = np.clip(origin, lower + margin, upper - margin)
        self.residuals(origin)

        def terms(move: Vector) -> Vector:
            try:
                misfit = self.weighted_residuals(origin + move)
            except SolveError:
                # The method answers this with a shorter step.
                misfit = np.full(np.count_nonzero(self.is_used), np.nan)
            prior = self._prior_weights * (origin + move)
            return np.append(_softened(misfit)[0] if robust else misfit, prior)

        def jacobian(move: Vector) -> Vector:
            slopes = self.weighted_slopes(origin + move)
            if robust:
                slopes *= _softened(self.weighted_residuals(origin + move))[1][:, None]
            return np.vstack([slopes, np.diag(self._prior_weights)])

        result = least_squares(
            terms,
            np.zeros(len(origin)),
            jacobian,
            (lower - origin, upper - origin),
            ftol=tolerance,
            xtol=1e-10,
            max_nfev=most,
        )
        return Descent(origin + result.x, float(result.cost), result.nfev, result.status > 0)


def _softened(residuals: Vector) -> tuple[Vector, Vector]:
    """Those whose squares are the pseudo-Huber loss, and their slopes in the plain ones."""
    root = np.hypot(1.0, residuals / ROBUST_FROM)
    factor = np.sqrt(2 / (1 + root))
    return residuals * factor, 1 / (factor * root)
