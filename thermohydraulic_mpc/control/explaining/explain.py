"""From a solved problem to its explanation."""

import warnings

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.conflicts.requirements import Requirements
from thermohydraulic_mpc.control.explaining.binding import BindingLimits
from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.control.explaining.heat_prices import heat_prices
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.duals import duals_at
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.errors import SolveError
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.solvers.threads import one_thread

# Ten times the default tolerance. Plans that have converged are mostly within that tolerance.
NOTABLE_GAIN = 2e-3


def explain(
    space: ReducedSpace, requirements: Requirements, x: Vector, outcome: Outcome
) -> Explanation:
    """The problem must still have the data with which `outcome` was found."""
    problem, in_force = space.problem, outcome.in_force
    assert in_force is not None
    if problem.set_points:
        problem.allow_saturation(outcome.may_saturate)
    try:
        with problem.program.bounded_by(in_force), one_thread():
            duals = duals_at(space, x)
    except (SingularSystem, FloatingPointError) as error:
        raise SolveError(
            "The plan's duals cannot be computed, as its equations are singular or nearly so. That "
            "happens where a flow stops entirely. Give the pumps a min_mass_flow, or the "
            "consumers a bypass."
        ) from error
    if duals.gain > NOTABLE_GAIN:
        warnings.warn(
            f"A small change of the plan would save {duals.gain:.1%} of its cost, so its duals are "
            'rough. Solve it with a smaller tolerance, more time, or method="monolithic".',
            stacklevel=5,
        )
    limits = BindingLimits(problem, requirements, x, in_force).table(duals)
    return Explanation(limits, heat_prices(problem, x, duals.weights), duals.gain)
