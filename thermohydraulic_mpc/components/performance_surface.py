"""A smooth function of two temperatures, through scattered points.

It is bilinear between values on a grid of knots, with its corners rounded, and constant beyond the
outermost knots. Every value is thus a weighted mean of the knots' values. So it is bounded at any
temperatures, and if those values rise or fall along an axis, it does so everywhere.

The knots' values are the most probable ones for a Gaussian process whose mean is the trend of usual
machines (Rasmussen and Williams, Gaussian Processes for Machine Learning, chapter 2). Many points
overrule that trend, and a few lean on it. How much the surface may bend is what makes the points
most likely (their chapter 5).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from thermohydraulic_mpc.algebra.arrays import Vector

# In K: the width of a rounded corner, and the least distance between knots.
ROUNDING, CLOSEST_KNOTS = 1.0, 1.9
MOST_KNOTS = 10
# In K beyond the points: how far the trend is followed towards a smaller lift, and a larger one.
EASIER_REACH, HARDER_REACH = 10.0, 60.0
# Standard deviations of the logarithm: of a point's error, of the level, and of the slope in 1/K.
POINT_ERROR, LEVEL_SPREAD, SLOPE_SPREAD = 0.01, 3.0, 0.015
# The choices for that of the departures from a plane, and for the kelvins within which they agree.
BEND_SPREADS, BEND_LENGTHS = (0.1, 0.2, 0.4, 0.8), (10.0, 20.0, 40.0)


class Trend(NamedTuple):
    """By how much the logarithm falls for each kelvin of lift that one temperature adds.

    Attributes:
        usual: where the points do not tell, and beyond them towards a larger lift.
        easier: beyond the points towards a smaller lift.
        least: between any two knots, or None if it may also rise.
    """

    usual: float
    easier: float
    least: float | None


@dataclass(frozen=True)
class Surface:
    """`logarithms` has a row for each of the `cold_knots`, and a column for each hot one."""

    cold_knots: Vector
    hot_knots: Vector
    logarithms: Vector

    def logarithm(self, cold: Any, hot: Any, sqrt: Callable[[Any], Any] = np.sqrt) -> Any:
        """At temperatures in K, as numbers, arrays, or Pyomo expressions with Pyomo's `sqrt`."""
        weights = _mixing(self.cold_knots).T @ self.logarithms @ _mixing(self.hot_knots)
        along_cold = _hyperbolas(cold, self.cold_knots, sqrt)
        along_hot = _hyperbolas(hot, self.hot_knots, sqrt)
        return sum(
            outer * sum(weight * inner for weight, inner in zip(row, along_cold, strict=True))
            for outer, row in zip(along_hot, weights.T.tolist(), strict=True)
        )


def _hyperbolas(x: Any, knots: Vector, sqrt: Callable[[Any], Any]) -> list[Any]:
    """One, and the rounded distance from each knot."""
    return [1.0, *(sqrt((x - knot) ** 2 + ROUNDING**2) for knot in knots.tolist())]


def _mixing(knots: Vector) -> Vector:
    """For each knot, its rounded hat function as a weighted sum of the `_hyperbolas`."""
    # A step rises from zero at one knot to one at the next, and a hat is a step less the next.
    steps = np.zeros((len(knots) + 1, len(knots) + 1))
    steps[0, 0], steps[1:-1, 0] = 1.0, 0.5
    for i, width in enumerate(np.diff(knots), 1):
        steps[i, i : i + 2] = 0.5 / width, -0.5 / width
    return np.asarray(steps[:-1] - steps[1:])


def fitted(cold: Vector, hot: Vector, values: Vector, trends: tuple[Trend, Trend]) -> Surface:
    """Through positive `values` at these temperatures of evaporator side and condenser side."""
    axes = _Axis(cold, -1, trends[0]), _Axis(hot, 1, trends[1])
    # The values at all knots are `extension @ inner + offset`.
    extension = np.kron(axes[0].extension, axes[1].extension)
    offset = np.add.outer(axes[0].offset, axes[1].offset).ravel()
    hats = np.einsum("pi,pj->pij", axes[0].hats(cold), axes[1].hats(hot)).reshape(len(cold), -1)
    lifts = np.stack(np.meshgrid(*(axis.lifts for axis in axes), indexing="ij"), -1).reshape(-1, 2)
    mean = np.log(values).mean() - lifts @ [trend.usual for trend in trends]
    missed = np.log(values) - hats @ (extension @ mean + offset)
    # The inner values are `mean + root @ u`, with u from a standard normal distribution.
    bends = product(BEND_SPREADS, BEND_LENGTHS)
    roots = (np.linalg.cholesky(_covariance(lifts, *bend)) for bend in bends)
    root = min(roots, key=lambda root: _surprise(hats @ extension @ root, missed))
    falls, least = _required_falls(*axes)
    u = _least_squares(
        np.vstack([hats @ extension @ root / POINT_ERROR, np.eye(len(mean))]),
        np.append(missed / POINT_ERROR, np.zeros(len(mean))),
        falls @ root,
        least - falls @ mean,
    )
    logarithms = extension @ (mean + root @ u) + offset
    return Surface(axes[0].knots, axes[1].knots, logarithms.reshape(len(axes[0].knots), -1))


class _Axis:
    """Inner knots that span the points, and one more on each side.

    Args:
        sign: 1 if the lift grows with this temperature, and otherwise -1.
    """

    def __init__(self, temperatures: Vector, sign: int, trend: Trend) -> None:
        inner, self.sign, self.trend = _inner_knots(temperatures), sign, trend
        self.lifts = sign * (inner - inner.mean())
        below, above = (EASIER_REACH, HARDER_REACH)[::sign]
        self.knots = np.array([inner[0] - below, *inner, inner[-1] + above])
        self.extension = np.eye(len(inner))[[0, *range(len(inner)), -1]]
        self.offset = np.zeros(len(self.knots))
        self.offset[[0, -1]] = (trend.easier * EASIER_REACH, -trend.usual * HARDER_REACH)[::sign]

    def hats(self, x: Vector) -> Vector:
        hyperbolas = np.broadcast_arrays(*_hyperbolas(x, self.knots, np.sqrt))
        return np.asarray((_mixing(self.knots) @ np.array(hyperbolas)).T)


def _inner_knots(temperatures: Vector) -> Vector:
    """The table's own temperatures, less those that are most crowded."""
    knots = np.unique(temperatures.round(1))
    while len(knots) > 2 and (len(knots) > MOST_KNOTS or np.diff(knots).min() < CLOSEST_KNOTS):
        gaps = np.diff(knots)
        knots = np.delete(knots, 1 + np.argmin(gaps[:-1] * gaps[1:]))
    return knots


def _covariance(lifts: Vector, spread: float, length: float) -> Vector:
    """Of a level, a plane, and Matérn's kernel of order 3/2."""
    distance = np.sqrt(3) * np.linalg.norm(lifts[:, None] - lifts, axis=-1) / length
    bends = spread**2 * (1 + distance) * np.exp(-distance)
    plane = LEVEL_SPREAD**2 + SLOPE_SPREAD**2 * lifts @ lifts.T
    return np.asarray(plane + bends + 1e-8 * np.eye(len(lifts)))


def _surprise(effects: Vector, missed: Vector) -> float:
    """Twice the negative logarithm of the marginal likelihood, but for a constant."""
    effects, missed = effects / POINT_ERROR, missed / POINT_ERROR
    precision, pull = effects.T @ effects + np.eye(effects.shape[1]), effects.T @ missed
    return float(np.linalg.slogdet(precision)[1] - pull @ np.linalg.solve(precision, pull))


def _required_falls(cold: _Axis, hot: _Axis) -> tuple[Vector, Vector]:
    """Rows for the fall in each kelvin of lift between inner knots, and the least of each."""
    rows, least = [np.zeros((0, len(cold.lifts) * len(hot.lifts)))], []
    for axis, other in ((cold, hot), (hot, cold)):
        if axis.trend.least is not None:
            falls = -np.diff(np.eye(len(axis.lifts)), axis=0) / np.diff(axis.lifts)[:, None]
            same = np.eye(len(other.lifts))
            rows.append(np.kron(falls, same) if axis is cold else np.kron(same, falls))
            least += [axis.trend.least] * len(rows[-1])
    return np.vstack(rows), np.array(least)


def _least_squares(matrix: Vector, target: Vector, rows: Vector, least: Vector) -> Vector:
    """Minimise `|matrix @ u - target|` with `rows @ u >= least`.

    By its dual, a problem of non-negative least squares (Lawson and Hanson, chapter 23).
    """
    orthogonal, triangle = np.linalg.qr(matrix)
    inverse = np.linalg.inv(triangle)
    free = inverse @ orthogonal.T @ target
    lacking = least - rows @ free
    if not (lacking > 0).any():
        return np.asarray(free)
    dual = np.vstack([(rows @ inverse).T, lacking])
    last = np.eye(len(dual))[-1]
    residual = dual @ nnls(dual, last, maxiter=100 * len(least))[0] - last
    return np.asarray(free - inverse @ residual[:-1] / residual[-1])
