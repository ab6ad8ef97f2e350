"""The states at the start, which a fit estimates beside the parameters."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.signals import look_up
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.readings import Readings

# Standard deviations around the guess, in K: of each temperature, and of all together.
OF_EACH, IN_COMMON = 10.0, 10.0
USUAL_TEMPERATURE = 293.15
# Directions in which the states of one start may move, and those of all starts together.
MOST_DIRECTIONS, MOST_IN_ALL, FEWEST_DIRECTIONS = 60, 300, 5


class StartingStates:
    """`states = guess + factor @ z` for each start, where z is a priori standard normal.

    That weak prior settles what the sensors cannot see, and leaves the rest to them.
    """

    def __init__(
        self,
        run: FreeRun,
        readings: Readings,
        given: float | Mapping[str, float] | pd.Series | None,
    ) -> None:
        dynamics, timeline = run.dynamics, run.timeline
        signals, columns = dynamics.signals, dynamics.state_columns
        self.names = list(signals.states)
        self._is_temperature = np.array(
            [s.is_temperature or n.endswith("temperature") for n, s in signals.states.items()], bool
        )
        in_model = run.equations.start[columns]
        times = timeline.ends[timeline.starts] - timeline.length
        self.guess = np.array([self._guess(run, readings, time, in_model) for time in times])
        if given is not None:
            if isinstance(given, Mapping | pd.Series):
                given = signals.former_names.updated(dict(given.items()))
                for name in given:
                    look_up(name, signals.reported, "a state")
                given = {**dict(zip(self.names, self.guess[0], strict=True)), **given}
            self.guess[0] = signals.state_vector(given, "initial temperature")
        others = np.maximum(np.abs(self.guess[0]), OF_EACH * dynamics.reduction.scale[columns])
        self._of_each = np.where(self._is_temperature, OF_EACH, others)
        self.rank = min(
            len(columns), MOST_DIRECTIONS, max(MOST_IN_ALL // len(times), FEWEST_DIRECTIONS)
        )
        self._basis = np.eye(len(columns), self.rank)
        self.factor = self._spread(self._basis)

    def _guess(self, run: FreeRun, readings: Readings, time: float, in_model: Vector) -> Vector:
        """A state's own first readings, or else the mean of all first temperatures."""
        first = np.array(
            [
                np.median(readings.values[own[:3]]) if len(own) else np.nan
                for own in readings.of_sensors(readings.is_fitted & (readings.times >= time))
            ]
        )
        temperatures = first[readings.is_temperature & np.isfinite(first)]
        usual = temperatures.mean() if len(temperatures) else USUAL_TEMPERATURE
        guess = np.where(self._is_temperature, usual, in_model)
        is_known = (run.sensed >= 0) & np.isfinite(first)
        guess[run.sensed[is_known]] = first[is_known]
        return guess

    def _spread(self, directions: Vector) -> Vector:
        """The product with a symmetric factor of the prior's covariance."""
        spread, chosen = self._of_each[:, None] * directions, self._is_temperature
        if count := np.count_nonzero(chosen):
            together = np.sqrt(OF_EACH**2 + count * IN_COMMON**2) - OF_EACH
            spread[chosen] += together * directions[chosen].mean(axis=0)
        return spread

    @property
    def size(self) -> int:
        return len(self.guess) * self.rank

    def keep_observable(self, gradient_of_sums: Callable[[int], Vector]) -> None:
        """Of many states, keep the directions that the sensors see best.

        The gradients of random sums of the readings span those (Halko, Martinsson and Tropp's
        randomised range finder).
        """
        if self.rank < len(self.names):
            seen = self._spread(gradient_of_sums(2 * self.rank))
            self._basis = np.linalg.svd(seen, full_matrices=False)[0][:, : self.rank]
            self.factor = self._spread(self._basis)

    def unfitted_errors(self, count: int) -> Vector:
        """Columns of errors in the other directions, drawn from the prior."""
        drawn = np.random.default_rng(0).standard_normal((len(self.names), count))
        return self._spread(drawn - self._basis @ (self._basis.T @ drawn))

    def at(self, z: Vector) -> Vector:
        """A row of states for each start."""
        return np.asarray(self.guess + z.reshape(len(self.guess), self.rank) @ self.factor.T)
