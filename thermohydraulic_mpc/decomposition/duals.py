"""The Lagrange multipliers of a finished plan, whichever method found it.

A method's own multipliers will not do. They hold the penalty of any broken limit, belong to a
subproblem at fixed flows, or fall on one of several like limits by chance. Those here are the
multipliers of one more quadratic program of the master, made convex and solved exactly, in which
every condition is eased a little.

Where several sets fit, this picks the smallest, which says what easing saves, and the interior-
point method shares it evenly among like conditions.
"""

from dataclasses import dataclass, replace

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.decomposition.coordinates import Coordinates
from thermohydraulic_mpc.decomposition.local_model import NEARLY_ACTIVE, LocalModel
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace, Side

RADIUS = 0.05
# In each condition's scale, which for a temperature is a kelvin.
EASING = 1e-4
# The first program lacks the conditions' curvature, as that takes their multipliers.
ROUNDS = 2
# As shares of the plan's cost: the programs' tolerance, and the least multiplier that counts.
TOLERANCE, NEGLIGIBLE = 1e-9, 1e-5
# In the variable's scale.
AT_A_BOUND = 1e-3


@dataclass
class Duals:
    """A plan's multipliers.

    Attributes:
        weights: those of the program's `functions` in the Lagrangian.
        sides, sources: each binding condition's kind, and its column, or else the count of
            columns plus its row.
        savings: by how much the cost falls for each unit by which the condition is eased.
        gain: the share of the cost that a small step from the plan would still save.
    """

    weights: Vector
    sides: Indices
    sources: Indices
    savings: Vector
    gain: float


def duals_at(space: ReducedSpace, x: Vector) -> Duals:
    """A broken limit is taken to lie where the plan is."""
    space.refresh()
    plan, coordinates = space.evaluation(x.copy()), Coordinates(space)
    plan = replace(plan, residual=np.minimum(plan.residual, 0.0) - EASING)
    multipliers, gain, cost_size = plan.multipliers, 0.0, space.problem.cost_size(x)
    for _ in range(ROUNDS if len(coordinates.columns) else 0):
        model = LocalModel(space, coordinates, plan, multipliers, coarse=False)
        model.make_convex()
        model.rows = np.union1d(model.rows, np.flatnonzero(plan.residual > NEARLY_ACTIVE))
        cost_size = max(model.cost_size, 1e-3 * cost_size)
        program, step, multipliers = model.step(
            RADIUS, cost_size / EASING, TOLERANCE * cost_size, exact=True
        )
        gain = max(program.gain(step) - EASING * multipliers.sum(), 0.0) / cost_size
    space.linearise(plan.x)
    gradient, weights = space.adjoint(multipliers)
    sides, sources, bounds, scales = space.conditions()
    savings = multipliers / scales
    binds = _is_notable(savings, np.where(space.is_limit, 0.0, bounds), scales, cost_size)
    found = [(sides[binds], sources[binds], savings[binds])]
    found += [_on_bounds(space, x, gradient, side, cost_size) for side in list(Side)[:2]]
    sides, sources, savings = (np.concatenate(part) for part in zip(*found, strict=True))
    return Duals(weights, sides, sources, savings, float(gain))


def _on_bounds(
    space: ReducedSpace, x: Vector, gradient: Vector, side: Side, cost_size: float
) -> tuple[Indices, Indices, Vector]:
    """The multiplier of an independent variable's bound is what is left of its gradient."""
    program, columns = space.program, space.independent
    sign, bounds = (1, program.lower) if side is Side.LOWER_BOUND else (-1, program.upper)
    savings, scale = sign * gradient[columns], program.scale[columns]
    is_there = np.abs(x - bounds)[columns] <= AT_A_BOUND * scale
    binds = is_there & _is_notable(savings, x[columns], scale, cost_size)
    return np.full(binds.sum(), side), columns[binds], savings[binds]


def _is_notable(savings: Vector, bounds: Vector, scales: Vector, cost_size: float) -> Mask:
    """A user's variable may have no scale, so a hundredth of its bound can stand in."""
    return savings * np.maximum(scales, np.abs(bounds) / 100) > NEGLIGIBLE * cost_size
