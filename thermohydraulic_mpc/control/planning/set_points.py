"""Planning with set points that the user has fixed, and that a unit may be too small to hold."""

from collections.abc import Callable

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem


def holding_set_points(problem: Problem, solve: Callable[[], Outcome]) -> Outcome:
    """The plan that holds them. Only if that breaks a limit may the units saturate instead.

    Were they free to, a plan would let a supply sag below its set point just to save money.
    """
    if not problem.saturation.controls:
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
    program = problem.program
    data = program.data.copy()
    data[program.symbol(problem.saturation.block.allowed)] = float(may_saturate)
    program.set_data(data)
    return solve()


def as_given(problem: Problem, x: Vector) -> Vector:
    """`x` with the fixed set points in place of the values that are reached."""
    controls, given = problem.saturation.controls, x.copy()
    given[problem.program.columns(controls)] = np.array([control.value for control in controls])
    return given
