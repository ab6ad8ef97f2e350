"""What the residuals say about the sensors: their noise, their outliers, and their memory."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.simulation.fitting.gaps import usual_interval
from thermohydraulic_mpc.simulation.fitting.readings import Readings

# Of a normal distribution: its standard deviation over its median absolute deviation.
SIGMAS_PER_MEDIAN = 1.4826
# A sensor with fewer readings takes the noise of all in its unit.
FEWEST_READINGS = 20
# No sensor is trusted more than this many times as much as all in its unit. Otherwise a model that
# cannot follow them all would be bent to follow one.
MOST_TRUST = 5.0
# An outlier is this many standard deviations off, and more than a share of the model's range. That
# is larger for flows and powers: where they are mostly zero, so are most of their residuals.
OUTLIER, OF_TEMPERATURES, OF_OTHERS = 6.0, 0.05, 0.25
# A correlation counts from so many of its standard errors.
SIGNIFICANT = 2.0
# Readings over which the model's own error hardly changes.
NEIGHBOURS = 9
# The least noise, as a share of the readings' spread. Data without any are a simulation's.
LEAST_NOISE = 1e-6
# A fit can meet fewer readings in one unit exactly, and their residuals then say nothing. They are
# taken to be off by at least so many kelvins, or by this share of another quantity.
FEWEST_OF_A_KIND, USUAL_KELVINS, USUAL_SHARE = 5, 0.1, 0.01


def spreads(readings: Readings) -> Vector:
    """For each sensor, how much its readings vary."""
    chosen = readings.is_fitted
    centres = np.zeros(len(readings.names))
    for sensor, own in enumerate(readings.of_sensors(chosen)):
        alike = chosen & (readings.kinds[readings.sensor] == readings.kinds[sensor])
        values = readings.values[own if len(own) >= FEWEST_READINGS else alike]
        centres[sensor] = np.median(values) if len(values) else 0.0
    found = _scales(readings, readings.values - centres[readings.sensor], chosen, robust=True)
    return np.maximum(found, usual_noise(readings))


def usual_noise(readings: Readings) -> Vector:
    sizes = _scales(readings, readings.values, readings.is_fitted, robust=False)
    return np.where(readings.is_temperature, USUAL_KELVINS, USUAL_SHARE * np.where(sizes, sizes, 1))


def noise_levels(readings: Readings, residuals: Vector, chosen: Mask, robust: bool) -> Vector:
    """For each sensor, the standard deviation of the chosen residuals."""
    kinds = readings.kinds
    counts = np.bincount(kinds[readings.sensor[chosen]], minlength=kinds.max() + 1)[kinds]
    least = np.where(
        counts < FEWEST_OF_A_KIND, usual_noise(readings), LEAST_NOISE * spreads(readings)
    )
    return np.maximum(_scales(readings, residuals, chosen, robust), least)


def _scales(readings: Readings, numbers: Vector, chosen: Mask, robust: bool) -> Vector:
    def scale(positions: Indices | Mask) -> float:
        if not len(some := numbers[positions]):
            return 0.0
        if robust:
            return float(SIGMAS_PER_MEDIAN * np.median(np.abs(some)))
        return float(np.sqrt(np.mean(some**2)))

    kinds = readings.kinds
    pooled = [scale(chosen & (kinds[readings.sensor] == kind)) for kind in range(kinds.max() + 1)]
    return np.array(
        [
            max(scale(own), pooled[kind] / MOST_TRUST)
            if len(own) >= FEWEST_READINGS
            else pooled[kind]
            for own, kind in zip(readings.of_sensors(chosen), kinds, strict=True)
        ]
    )


def outliers(readings: Readings, residuals: Vector, compared: Mask) -> Mask:
    """Readings that lie far from the model, by the noise of those `compared`.

    In the held-out period the model may be what is far off, so only spikes count there.
    """
    noise = noise_levels(readings, residuals, compared, robust=True)
    modelled = readings.values + residuals
    ranges = [
        np.ptp(modelled[own]) if len(own) else 0.0
        for own in readings.of_sensors(readings.is_fitted)
    ]
    least = np.where(readings.is_temperature, OF_TEMPERATURES, OF_OTHERS) * np.array(ranges)
    most = np.max([OUTLIER * noise, least, usual_noise(readings)], axis=0)[readings.sensor]
    is_far = np.abs(residuals) > most
    for own in readings.of_sensors(~readings.is_fitted):
        window = pd.Series(residuals[own]).rolling(NEIGHBOURS, center=True, min_periods=1)
        around = window.median().to_numpy()
        is_far[own] &= np.abs(residuals[own] - around) > most[own]
    return is_far


def relative_deviations(readings: Readings, residuals: Vector, chosen: Mask) -> Vector:
    """For each reading, its standard deviation over its sensor's.

    A meter errs by a share of its reading, so the variance of all but temperatures is taken as
    a + b reading², where the residuals show that (Breusch and Pagan's test).
    """
    deviations = np.ones(len(residuals))
    for sensor, own in enumerate(readings.of_sensors(chosen)):
        squares, sizes = residuals[own] ** 2, readings.values[own] ** 2
        if readings.is_temperature[sensor] or len(own) < FEWEST_READINGS:
            continue
        if not (np.ptp(squares) and np.ptp(sizes)):
            continue
        if np.sqrt(len(own)) * np.corrcoef(squares, sizes)[0, 1] > SIGNIFICANT:
            terms = np.column_stack([np.ones(len(own)), sizes / sizes.mean()])
            variances = terms @ nnls(terms, squares / squares.mean())[0]
            deviations[own] = np.sqrt(variances)
    return deviations


class Memory(NamedTuple):
    """Residuals as white noise plus a slow part, whose correlation fades as exp(-lag / seconds).

    Attributes:
        share: the slow part's, of the variance.
    """

    share: float = 0.0
    seconds: float = 0.0

    @classmethod
    def of(cls, times: Vector, residuals: Vector) -> "Memory":
        """With the residuals' first autocorrelation, and their sum up to the first negative one."""
        count = len(residuals)
        if count < FEWEST_READINGS or not residuals.any():
            return cls()
        power = np.abs(np.fft.rfft(residuals, 2 * count)) ** 2
        covariances = np.fft.irfft(power)[: count // 2]
        correlations = covariances[1:] / covariances[0]
        if np.sqrt(count) * correlations[0] < SIGNIFICANT:
            return cls()
        total = correlations[np.logical_and.accumulate(correlations > 0)].sum()
        kept = max(1 - correlations[0] / total, correlations[0])
        return cls(float(correlations[0] / kept), float(-usual_interval(times) / np.log(kept)))


def memories(readings: Readings, residuals: Vector, chosen: Mask) -> list[Memory]:
    return [Memory.of(readings.times[own], residuals[own]) for own in readings.of_sensors(chosen)]
