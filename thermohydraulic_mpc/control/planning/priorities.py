"""Which limits give way when not all can be kept."""

from thermohydraulic_mpc.control.minor_consumers import limited_consumers
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import HARD_WEIGHT

WEIGHT_PER_CONSUMER = 10.0


def put_connections_first(problem: Problem) -> None:
    """A cap on the grid connection is a fuse or a contract, and comfort gives way to it."""
    for meter in problem.signals.tariffed.values():
        columns = problem.columns_over_time(meter.net_power)
        problem.program.limit_weights[columns[columns >= 0]] = HARD_WEIGHT / 3


def put_generators_first(problem: Problem) -> None:
    """One kelvin too many at a boiler warms many consumers, and must still not be worth it."""
    if consumers := len(limited_consumers(problem.signals.parts)):
        outlets = [measured for _, measured, _ in problem.generator_loops()]
        weight = min(WEIGHT_PER_CONSUMER * consumers, HARD_WEIGHT / 3)
        problem.program.limit_weights[outlets] = weight
