"""The weights of a backward differentiation formula on any grid."""

from collections.abc import Sequence
from math import prod

Stencil = list[tuple[float, float]]


def derivative_weights(points: Sequence[float], at: float) -> list[float]:
    """Weights that give the slope at `at`, one of `points`, of the polynomial through them."""
    others = [point for point in points if point != at]
    weights = {
        point: prod((at - other) / (point - other) for other in others if other != point)
        / (point - at)
        for point in others
    }
    # Taken as the remainder, so that a constant has no slope even after rounding.
    weights[at] = -sum(weights.values())
    return [weights[point] for point in points]


def stencils(grid: Sequence[float], past: Sequence[float], order: int) -> dict[float, Stencil]:
    """For each grid point but the first, the (time, weight) pairs of its derivative.

    Points with fewer than `order` predecessors share the polynomial through the first `order`
    points. Its error is of size h**order, so the start keeps the order of the whole, which
    stepping up from backward Euler would cap at two.
    """
    points = [*past, *grid]
    result = {}
    for position in range(len(past) + 1, len(points)):
        window = points[max(0, position - order) : max(position + 1, order)]
        weights = derivative_weights(window, points[position])
        result[points[position]] = list(zip(window, weights, strict=True))
    return result
