"""Planning with set points that the user has fixed, and that a unit may be too small to hold."""

from collections.abc import Callable
from dataclasses import replace

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem


def holding_set_points(problem: Problem, solve: Callable[[], Outcome]) -> Outcome:
    """The plan that holds them. Only if that breaks a limit may the units saturate instead.

    Were they free to, a plan would let a supply sag below its set point just to save money.
    """
    if not problem.set_points:
        return solve()
    held = _attempt(problem, solve, may_saturate=False)
    if held.x is not None and not problem.violation(held.x):
        return held
    saturated = _attempt(problem, solve, may_saturate=True)
    if saturated.x is None:
        return held
    if held.x is not None and problem.violation(held.x) <= 1.001 * problem.violation(saturated.x):
        return held
    return saturated


def _attempt(problem: Problem, solve: Callable[[], Outcome], may_saturate: bool) -> Outcome:
    problem.allow_saturation(may_saturate)
    return replace(solve(), may_saturate=may_saturate)


def as_given(problem: Problem, x: Vector) -> Vector:
    """`x` with the fixed set points in place of the values that are reached."""
    given = x.copy()
    given[list(problem.set_points)] = problem.given_set_points()
    return given
