"""The errors of forecasts some hours ahead, as a controller would make them.

A Kalman filter follows how far the states are from the free simulation, along which the model is
linearised. Every hour a forecast sets out from its estimate, and sees no later reading.
"""

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.numerics import square_root
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.noise import memories, noise_levels
from thermohydraulic_mpc.simulation.fitting.readings import Readings

HOUR, HOURS = 3600.0, 24
# The filter settles for so long before the first forecast that is judged.
SETTLING = 72 * HOUR
MOST_RANK = 40
# No sensor is taken to be more exact than this share of its residuals' variance.
LEAST_WHITE_SHARE = 0.01


class Forecasts:
    """The filter's noise follows from the fitted residuals: their white part is the sensors', and
    their slow part is a random walk of the temperatures.

    Args:
        residuals: the free simulation less each reading.
        is_sound: whether each reading is no outlier.
    """

    def __init__(self, run: FreeRun, readings: Readings, residuals: Vector, is_sound: Mask) -> None:
        self._run, self._readings = run, readings
        self._residuals, self._is_sound = residuals, is_sound
        fitted = is_sound & readings.is_fitted
        variances = noise_levels(readings, residuals, fitted, robust=False) ** 2
        shares, seconds = np.array(memories(readings, residuals, fitted)).T
        self._noise = np.sqrt(np.maximum(1 - shares, LEAST_WHITE_SHARE) * variances)
        growth = 2 * shares * variances / np.maximum(seconds, run.timeline.length)
        growth = growth[readings.is_temperature]
        states = run.dynamics.signals.states.values()
        apart = np.unique(run.sensed[run.sensed >= 0])[:MOST_RANK]
        walk = square_root.in_groups(len(states), apart, MOST_RANK)
        walk[[not state.is_temperature for state in states]] = 0.0
        #: The factor of the noise in the states' rates, over one substep.
        self._walk = walk * np.sqrt(growth.sum() / max(len(growth), 1) / run.timeline.length)

    def errors(self, estimated: Vector, starts: Vector) -> pd.DataFrame:
        """The RMSE by hours ahead and sensor, in the held-out period if there is one."""
        run, readings, timeline = self._run, self._readings, self._run.timeline
        is_judged = self._is_sound & (readings.is_fitted.all() | ~readings.is_fitted)
        first_time = readings.times[is_judged].min(initial=np.inf) - HOURS * HOUR - SETTLING
        every = max(round(HOUR / timeline.length), 1)
        order = np.argsort(readings.places.substeps, kind="stable")
        cuts = np.searchsorted(readings.places.substeps[order], np.arange(1, timeline.count))
        squares, counts = np.zeros((2, HOURS, len(readings.names)))
        # For each earlier substep, columns: the estimate, the forecasts, the covariance's factor.
        past = np.zeros((timeline.weights.shape[1], len(self._walk), 1))
        origins: list[float] = []
        marched = run.march(estimated, starts, timeline.count)
        for k, (x, own) in enumerate(zip(marched, np.split(order, cuts), strict=True)):
            if (end := timeline.ends[k]) < first_time:
                continue
            if k in timeline.starts:
                past, origins = np.zeros_like(past[:, :, :1]), []
            if k % every == 0:
                past = np.insert(past, 1 + len(origins), past[:, :, 0], axis=2)
                origins.append(end - timeline.length)
            while origins and end - timeline.length - origins[0] >= HOURS * HOUR:
                past, origins = np.delete(past, 1, axis=2), origins[1:]
            past, sensed = self._advanced(k, x, past)
            judged, width = own[is_judged[own]], 1 + len(origins)
            for reading in judged:
                sensor = readings.sensor[reading]
                hours = np.ceil((readings.times[reading] - np.array(origins)) / HOUR - 1e-9)
                is_within = (hours >= 1) & (hours <= HOURS)
                at = hours[is_within].astype(np.intp) - 1, sensor
                missed = self._residuals[reading] + sensed[sensor, 1:width][is_within]
                np.add.at(squares, at, missed**2)
                np.add.at(counts, at, 1)
            past = self._corrected(past, sensed, own[self._is_sound[own]], width)
        table = np.sqrt(squares / np.where(counts, counts, np.nan))
        hours = pd.RangeIndex(1, HOURS + 1, name="hours_ahead")
        return pd.DataFrame(table, hours, readings.names).dropna(how="all")

    def _advanced(self, substep: int, x: Vector, past: Vector) -> tuple[Vector, Vector]:
        """The changes of the states one substep on, with new noise, and those of the sensors."""
        run = self._run
        offsets = np.hstack([np.tensordot(run.timeline.weights[substep], past, 1), self._walk])
        forcing = np.zeros((run.equations.functions.count, offsets.shape[1]))
        moves = run.equations.moves(x, offsets, forcing)
        older = np.pad(past[:-1], [(0, 0), (0, 0), (0, self._walk.shape[1])])
        run.equations.evaluate(run.sensors, x)
        past = np.concatenate([[moves[run.dynamics.state_columns]], older])
        return past, run.sensors.jacobian(x) @ moves

    def _corrected(self, past: Vector, sensed: Vector, own: Indices, width: int) -> Vector:
        stacked = past.reshape(-1, past.shape[2])
        carried, factor = stacked[:, :width].copy(), stacked[:, width:]
        if len(own) and factor.size:
            sensors = self._readings.sensor[own]
            noise = self._noise[sensors]
            gain, kept = square_root.corrected(factor, sensed[sensors, width:] / noise[:, None])
            carried[:, 0] -= factor @ (gain @ ((self._residuals[own] + sensed[sensors, 0]) / noise))
            factor = kept
        factor = square_root.truncated(factor, np.ones(len(factor)), min(len(factor), MOST_RANK))
        return np.hstack([carried, factor]).reshape(*past.shape[:2], width + factor.shape[1])
