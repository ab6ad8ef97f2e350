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
    # A fit follows some of the noise, by as many degrees of freedom as the readings decide.
    freedom = used - np.sum(left[:used] ** 2)
    inflation = used / max(freedom, 1.0)
    all_residuals = np.zeros(len(search.is_used))
    all_residuals[search.is_used] = residuals
    influence = np.zeros((len(search.is_used), count))
    influence[search.is_used] = of_readings
    noise = _through_noise(influence, all_residuals, search.is_used, search.readings, timeline)
    return np.asarray(inflation * noise + of_prior.T @ of_prior)


def _through_noise(
    influence: Vector, residuals: Vector, is_used: Mask, readings: Readings, timeline: Timeline
) -> Vector:
    """G Ω Gᵀ, for white noise plus slow parts that are correlated as the residuals are."""
    influence = influence * relative_deviations(readings, residuals, is_used)[:, None]
    found = memories(readings, residuals, is_used)
    shares = np.array([memory.share for memory in found])
    covariance = influence.T @ ((1 - shares[readings.sensor, None]) * influence)
    slow = [
        (memory, own)
        for memory, own in zip(found, readings.of_sensors(is_used), strict=True)
        if memory.share
    ]
    if not slow:
        return np.asarray(covariance)
    ends = timeline.ends[: timeline.fitted]
    courses = np.array([np.interp(ends, readings.times[own], residuals[own]) for _, own in slow])
    courses /= np.linalg.norm(courses, axis=1, keepdims=True)
    of_shocks = np.array(
        [
            _of_shocks(influence[own], readings.places.substeps[own], memory, timeline)
            for memory, own in slow
        ]
    )
    mixed = np.tensordot(courses @ courses.T, of_shocks, 1)
    return np.asarray(covariance + np.tensordot(of_shocks, mixed, ([0, 1], [0, 1])))


def _of_shocks(influence: Vector, substeps: Indices, memory: Memory, timeline: Timeline) -> Vector:
    """The influence of each substep's shock to a first-order autoregressive process."""
    by_substep = np.zeros((timeline.fitted, influence.shape[1]))
    np.add.at(by_substep, substeps, influence)
    kept = np.exp(-timeline.length / memory.seconds) if memory.seconds else 0.0
    felt = lfilter([1.0], [1.0, -kept], by_substep[::-1], axis=0)[::-1]
    # The first shock stands for all before it.
    felt[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(np.sqrt(memory.share) * felt)
