"""Standard errors, and the parameters that the data cannot tell apart.

Near the optimum, the estimate follows the readings linearly: u = G r. Its covariance is G Ω Gᵀ,
where Ω is that of the residuals. A model's errors last for hours and are shared between sensors.
Taking them for white noise would make every reading count as news, and the errors far too small.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.sparse.csgraph import connected_components

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.simulation.fitting.noise import Memory, memories, relative_deviations
from thermohydraulic_mpc.simulation.fitting.readings import Readings
from thermohydraulic_mpc.simulation.fitting.search import Search
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline

# In widths of the bounds: the error of what the data say nothing about, and one that is no better.
UNKNOWN, UNDETERMINED = 1e3, 10.0
# An error of this share of a positive value, or of the span of its bounds, determines it poorly.
POOR_OF_VALUE, POOR_OF_SPAN = 0.5, 0.25
# From this correlation on, poorly determined parameters make up for each other.
LINKED = 0.3
# Of the slow noise. Where a fit seems to follow more, the residuals say too little to go by.
MOST_FOLLOWED = 0.6


class Uncertainty:
    """That of the optimum at this point.

    Attributes:
        standard_errors: of each parameter, and infinite where the data do not determine it.
        confounded: groups of the parameters' numbers.
    """

    def __init__(self, search: Search, point: Vector, timeline: Timeline) -> None:
        coordinates, count, parameters = search.coordinates, search.count, search.parameters
        covariance = _covariance(search, point, timeline)
        deviations = np.sqrt(np.diag(covariance))
        self.correlations = covariance / np.outer(deviations, deviations)
        errors = deviations * coordinates.slopes(point[:count])
        span = parameters.upper - parameters.lower
        is_undetermined = (deviations > UNDETERMINED * coordinates.widths) & (errors > span)
        self.standard_errors = np.where(is_undetermined, np.inf, errors)
        is_poor = coordinates.is_logarithmic & (deviations > POOR_OF_VALUE)
        self.confounded = self._groups(is_poor | (errors > POOR_OF_SPAN * span))

    def _groups(self, is_poor: Mask) -> list[list[int]]:
        poor = np.flatnonzero(is_poor)
        count, labels = connected_components(np.abs(self.correlations[np.ix_(poor, poor)]) > LINKED)
        return [poor[labels == label].tolist() for label in range(count)]


def _covariance(search: Search, point: Vector, timeline: Timeline) -> Vector:
    """That of the parameters' coordinates, whatever the starting states are."""
    slopes, residuals = search.weighted_slopes(point), search.weighted_residuals(point)
    count, used = search.count, len(residuals)
    prior = np.append(1 / (UNKNOWN * search.coordinates.widths), np.ones(len(point) - count))
    left, sizes, right = np.linalg.svd(np.vstack([slopes, np.diag(prior)]), full_matrices=False)
    of_readings, of_prior = np.split(left / sizes @ right[:, :count], [used])
    noise = _Noise(residuals, search.is_used, search.readings, timeline)
    # A fit follows some of the noise, which its residuals then lack: of white noise as many degrees
    # of freedom as the readings decide, and of a slow part a far larger share. That share is
    # missing from its variance, and about as much from the time for which it seems to last.
    freedom = max(used - np.sum(left[:used] ** 2), 1.0)
    followed = min(np.trace(noise.slow(left[:used])) / max(noise.slow_variance, 1.0), MOST_FOLLOWED)
    of_noise = (
        noise.white(of_readings) * used / freedom + noise.slow(of_readings) / (1 - followed) ** 2
    )
    return np.asarray(of_noise + of_prior.T @ of_prior)


class _Noise:
    """Ω, as white noise plus slow parts that are correlated as the residuals are.

    Its methods take Gᵀ, with a row for each reading that is used, and give their part of G Ω Gᵀ.
    """

    def __init__(
        self, residuals: Vector, is_used: Mask, readings: Readings, timeline: Timeline
    ) -> None:
        spread = np.zeros(len(is_used))
        spread[is_used] = residuals
        found, place = memories(readings, spread, is_used), np.cumsum(is_used) - 1
        self._deviations = relative_deviations(readings, spread, is_used)[is_used, None]
        self._shares = np.array([memory.share for memory in found])[readings.sensor[is_used], None]
        self.slow_variance = float(np.sum(self._shares * self._deviations**2))
        pairs = zip(found, readings.of_sensors(is_used), strict=True)
        slow = [(memory, own) for memory, own in pairs if memory.share]
        self._timeline = timeline
        self._slow = [(place[own], readings.places.substeps[own], memory) for memory, own in slow]
        ends = timeline.ends[: timeline.fitted]
        courses = [np.interp(ends, readings.times[own], spread[own]) for _, own in slow]
        unit = np.reshape([course / np.linalg.norm(course) for course in courses], (-1, len(ends)))
        self._correlations = unit @ unit.T

    def white(self, influence: Vector) -> Vector:
        return np.asarray(influence.T @ ((1 - self._shares) * self._deviations**2 * influence))

    def slow(self, influence: Vector) -> Vector:
        influence = influence * self._deviations
        of_shocks = np.reshape(
            [
                _of_shocks(influence[rows], at, memory, self._timeline)
                for rows, at, memory in self._slow
            ],
            (-1, self._timeline.fitted, influence.shape[1]),
        )
        mixed = np.tensordot(self._correlations, of_shocks, 1)
        return np.asarray(np.tensordot(of_shocks, mixed, ([0, 1], [0, 1])))


def _of_shocks(influence: Vector, substeps: Indices, memory: Memory, timeline: Timeline) -> Vector:
    """The influence of each substep's shock to a first-order autoregressive process."""
    by_substep = np.zeros((timeline.fitted, influence.shape[1]))
    np.add.at(by_substep, substeps, influence)
    kept = np.exp(-timeline.length / memory.seconds) if memory.seconds else 0.0
    felt = lfilter([1.0], [1.0, -kept], by_substep[::-1], axis=0)[::-1]
    # The first shock stands for all before it.
    felt[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(np.sqrt(memory.share) * felt)
