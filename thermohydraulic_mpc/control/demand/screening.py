"""Which of a meter's readings cannot be believed. Each is judged by earlier ones alone."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Mask, Vector

#: The days of earlier readings that show what is usual.
USUAL_DAYS = 28
# A reading is a spike at so many times the high load, which is this quantile of those above zero.
SPIKE, HIGH_LOAD = 4.0, 0.95
LEAST_READINGS = 4
# A meter that stands still as often as once in so many days does so by habit.
HABIT_DAYS = 10
# After so many days at zero, the load is taken to be switched off.
DROPOUT_DAYS = 3


def believed(earlier: Vector, readings: Vector, per_day: int) -> Vector:
    """The readings, with NaN for spikes and for a meter that is stuck or has dropped out."""
    joined = np.concatenate([earlier, readings])
    is_wrong = _is_spike(joined, high_loads(earlier)) | _is_stuck(joined, per_day)
    return np.where(is_wrong[len(earlier) :], np.nan, readings)


def high_loads(readings: Vector) -> Vector:
    """Of each meter. Infinite where it has too few readings to tell."""
    drawn = np.sort(np.where(readings > 0, readings, np.inf), axis=0)
    counts = np.isfinite(drawn).sum(axis=0)
    high = drawn[(HIGH_LOAD * np.maximum(counts - 1, 0)).astype(int), np.arange(len(counts))]
    return np.where(counts >= LEAST_READINGS, high, np.inf)


def _is_spike(readings: Vector, high: Vector) -> Mask:
    """A load that is still there at the third reading is a new level."""
    is_high = readings > SPIKE * high
    lasts = np.zeros_like(is_high)
    lasts[2:] = is_high[1:-1] & is_high[:-2]
    return np.asarray(is_high & ~lasts)


def _is_stuck(readings: Vector, per_day: int) -> Mask:
    """A value that has stood for six hours, or any zero, unless the meter has that habit."""
    numbers = np.arange(len(readings))[:, None]
    is_new = np.ones(readings.shape, bool)
    is_new[1:] = ~(np.abs(np.diff(readings, axis=0)) <= 1e-9 * readings[1:])
    began = np.maximum.accumulate(is_new * numbers, axis=0)
    repeats = numbers - began
    days_seen = np.take_along_axis(np.cumsum(~np.isnan(readings), axis=0), began, 0) / per_day
    is_stuck = np.zeros(readings.shape, bool)
    for is_kind, least, most in (
        (readings > 0, max(per_day // 4, 3), np.inf),
        (readings == 0, 0, DROPOUT_DAYS * per_day),
    ):
        earlier_times = np.cumsum(is_kind & (repeats == least), axis=0) - 1
        is_unusual = (days_seen > 2) & (earlier_times < days_seen / HABIT_DAYS)
        is_stuck |= is_kind & (repeats >= least) & (repeats < most) & is_unusual
    return is_stuck
