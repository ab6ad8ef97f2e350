"""Gaps in a logged input: short ones are bridged, and long ones interrupt the simulation."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.simulation.fitting.clock import Samples
from thermohydraulic_mpc.simulation.marching import LONGEST_SCHEDULE

# A gap is short if it is no longer than so many of the log's intervals, or than both of the others.
SHORT_INTERVALS, SHORT_SHARE, SHORT_SECONDS = 5, 0.01, 3 * 3600.0

Span = tuple[float, float]


def bridged(samples: Samples) -> Samples:
    """With a straight line through what is missing, and the nearest value at either end."""
    return Samples(samples.times, np.interp(samples.times, *samples.known))


def usual_interval(times: Vector) -> float:
    intervals = np.diff(np.unique(times))
    return float(np.median(intervals)) if len(intervals) else 0.0


def long_gaps(samples: Samples, period: Span) -> list[Span]:
    """Those in the period: rows without a number, and rows that a logger on a clock left out."""
    times, interval = samples.times, usual_interval(samples.times)
    is_clocked = _is_clocked(samples, interval)
    longest = min(SHORT_SHARE * (period[1] - period[0]), SHORT_SECONDS)
    longest = max(longest, SHORT_INTERVALS * interval * is_clocked)
    # Each value is known to hold until here.
    ends = np.append(times[1:], np.inf)
    if is_clocked:
        ends = np.minimum(ends, times + interval)
    is_known = np.isfinite(samples.values)
    spans = zip([-np.inf, *ends[is_known]], [*times[is_known], np.inf], strict=True)
    inside = ((max(first, period[0]), min(last, period[1])) for first, last in spans)
    return [(first, last) for first, last in inside if last - first > longest]


def _is_clocked(samples: Samples, interval: float) -> bool:
    """Whether rows come by a clock. A schedule, or a switch's log, has one only for each change."""
    values = samples.known.values
    if len(values) <= LONGEST_SCHEDULE:
        return False
    if len(np.unique(values)) <= LONGEST_SCHEDULE and np.all(np.diff(values)):
        return False
    return bool(np.mean(np.diff(samples.times) <= SHORT_INTERVALS * interval) >= 0.95)
