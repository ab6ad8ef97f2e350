"""A Kalman filter, derived from the model's own implicit step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.estimation.observer import MOST_PAST_STATES, Estimate, Observer
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.problem import Situation
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals, look_up
from thermohydraulic_mpc.errors import InputError, SolveError

HOUR = 3600.0
# Standard deviations at the start, and of what is added in an hour. An input that is a
# temperature is off by kelvins, and one that is a power by a share of its peak in the horizon. A
# drift is in K/h.
DISTURBANCES = {"K": (2.0, 0.4), "W": (0.0, 0.05), "drift": (0.005, 0.001)}
STATE_NOISE = 0.02
# The share by which a long step may miss the change that it predicts.
STEPPING_ERROR = 0.1
START_IN_COMMON, START_OF_EACH = 3.0, 0.5
# Keeps the variance of a disturbance that no sensor sees from growing for ever.
MEMORY = 1000 * HOUR
# A reading this many standard deviations from the prediction is taken for a fault. It still
# counts, as if it were that far, so that the filter recovers if it was the model that erred.
OUTLIER = 10.0


class KalmanFilter(Observer):
    """Estimates all states from a few sensors. With the flows known, the model is linear, and
    where it is not, the filter is the extended one.

    Its state holds the last two temperatures of each volume, and disturbances against steady
    offsets: an error in each input that is a temperature or a power, which carries over to volumes
    without a sensor, and a drift of each volume that has one.
    """

    def __init__(self, signals: Signals, grid: Grid, settings: Settings) -> None:
        super().__init__(signals, grid, settings)
        plant, states = self.plant, list(signals.states)
        sensors = signals.former_names.updated(settings.sensors)
        self.sensors = {name: look_up(name, signals.reported, "a quantity") for name in sensors}
        for name in (name for name, sensor in self.sensors.items() if sensor.unit != "K"):
            if name not in signals.states:
                raise InputError(f"'{name}' is not a temperature. Take it out.")
        self._noise = settings.sensor_noise
        self._outputs = [list(signals.reported).index(name) for name in self.sensors]
        self._inputs = {
            name: signal
            for name, signal in signals.inputs.items()
            if signal.unit in DISTURBANCES and plant.equations.needed[plant.position(name)]
        }
        self._positions = [plant.position(name) for name in self._inputs]
        self._drifting = [states.index(name) for name in self.sensors if name in signals.states]
        #: How each state, and then each sensor that is on one, shares a state's error.
        self._seen_through = np.array([*states, *self.sensors])[:, None] == np.array(states)
        self.drifting = [states[i] for i in self._drifting]
        kinds = [signal.unit for signal in self._inputs.values()] + ["drift"] * len(self.drifting)
        self.disturbances = [*self._inputs, *(f"{states[i]} drift" for i in self._drifting)]
        self._start, self._growth = np.reshape([DISTURBANCES[k] for k in kinds], (-1, 2)).T ** 2

    def update(self, last: Estimate | None, acted: Mapping[str, float], measured: Any) -> Estimate:
        values, faults = self._read(measured)
        count = len(self._signals.states)
        if last is None:
            mean, covariance = self._prior(values)
        else:
            try:
                mean, covariance = self._predict(last, acted)
            except (InputError, SolveError):
                faults.append("the model gave no prediction")
                return Estimate(last.past, faults, last.disturbances, last.covariance)
        size = len(mean) - len(values)
        seen = np.flatnonzero(np.isfinite(values) & np.isfinite(mean[size:]))
        if len(seen):
            rows = size + seen
            surprise = values[seen] - mean[rows]
            spread = covariance[np.ix_(rows, rows)] + self._noise**2 * np.eye(len(seen))
            most = OUTLIER * np.sqrt(np.diag(spread)) + (np.inf if last is None else 0.0)
            names = list(self.sensors)
            faults += [
                f"'{names[i]}' is far from its prediction" for i in seen[abs(surprise) > most]
            ]
            gain = solve(spread, covariance[rows], assume_a="pos").T
            mean = mean + gain @ np.clip(surprise, -most, most)
            covariance = covariance - gain @ covariance[rows]
        past = [mean[:count], mean[count : 2 * count], *(last.past[1:] if last else [])]
        kept = covariance[:size, :size]
        return Estimate(
            past[:MOST_PAST_STATES], faults, mean[2 * count : size], (kept + kept.T) / 2
        )

    def _prior(self, values: Vector) -> tuple[Vector, Vector]:
        """The filter's state followed by the readings, for a plant at rest near their mean."""
        guess, states = self._first_guess(values), list(self._signals.states)
        count, others = len(guess), len(self._start)
        spread = block_diag(
            START_IN_COMMON**2 + START_OF_EACH**2 * np.eye(count), np.diag(self._start)
        )
        picked = [states.index(name) if name in states else -1 for name in self.sensors]
        rows = [*range(count), *range(count + others), *picked]
        mean = np.append(guess, np.zeros(others))[rows]
        # Only the model can tell what a sensor that is not on a state should read.
        mean[2 * count + others :][np.array(picked) < 0] = np.nan
        return mean, spread[np.ix_(rows, rows)]

    def _predict(self, last: Estimate, acted: Mapping[str, float]) -> tuple[Vector, Vector]:
        plant, count, split = self.plant, len(self._signals.states), len(self._inputs)
        errors, drifts = np.split(last.disturbances, [split])
        plant.start_from(last.past)
        given = plant.table(plant.split(acted)[0], 1)[0]
        given[self._positions] = _corrected(given[self._positions], errors)
        plant.drift = np.zeros(count)
        plant.drift[self._drifting] = drifts / HOUR
        outputs = plant.advance(given)[self._outputs]
        by_offset, by_input = plant.equations.slopes(plant.unknowns, self._outputs, self._positions)
        older, newer = plant.weights[:2]
        by_disturbance = np.hstack([by_input, -by_offset[:, self._drifting] / HOUR])
        stepped = np.hstack([newer * by_offset, older * by_offset, by_disturbance])
        size, hours = stepped.shape[1], self._step / HOUR
        carried = np.eye(size)[[*range(count), *range(2 * count, size)]]
        carried[count:] *= np.exp(-self._step / MEMORY)
        change = np.vstack([stepped[:count], carried, stepped[count:]])
        covariance = last.covariance + np.diag(
            np.append(np.zeros(2 * count), hours * self._growth * self._sizes() ** 2)
        )
        covariance = change @ covariance @ change.T
        noisy = [*range(count), *range(size, len(change))]
        disturbed = by_offset * (STATE_NOISE * np.sqrt(hours) / self._step)
        stepping = self._seen_through * (STEPPING_ERROR * (plant.states - last.past[0]))
        covariance[np.ix_(noisy, noisy)] += disturbed @ disturbed.T + stepping @ stepping.T
        faded = last.disturbances * np.exp(-self._step / MEMORY)
        return np.concatenate([plant.states, last.past[0], faded, outputs]), covariance

    def _sizes(self) -> Vector:
        """What each disturbance's standard deviation is a multiple of."""
        sizes = [
            np.nan_to_num(np.abs(self._grid.read(signal)[1:])).max() if signal.unit == "W" else 1.0
            for signal in self._inputs.values()
        ]
        return np.append(sizes, np.ones(len(self.drifting)))

    def situation(self, estimate: Estimate) -> Situation:
        errors, drifts = np.split(estimate.disturbances, [len(self._inputs)])
        inputs = {
            name: _corrected(self._grid.read(signal), error)
            for (name, signal), error in zip(self._inputs.items(), errors, strict=True)
        }
        return Situation(
            estimate.past, inputs, dict(zip(self.drifting, drifts / HOUR, strict=True))
        )


def _corrected(values: Vector, errors: Any) -> Vector:
    """No error turns a demand into a supply."""
    return np.where(values >= 0, np.maximum(values + errors, 0.0), values + errors)
