"""Which limits give way when not all can be kept."""

from thermohydraulic_mpc.control.minor_consumers import limited_consumers
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import HARD_WEIGHT

WEIGHT_PER_CONSUMER = 10.0


def put_generators_first(problem: Problem) -> None:
    """One kelvin too many at a boiler warms many consumers, and must still not be worth it."""
    if consumers := len(limited_consumers(problem.signals.parts)):
        outlets = [measured for _, measured, _ in problem.generator_loops()]
        weight = min(WEIGHT_PER_CONSUMER * consumers, HARD_WEIGHT / 3)
        problem.program.limit_weights[outlets] = weight
