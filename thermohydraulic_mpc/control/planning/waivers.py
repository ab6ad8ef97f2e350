"""Planning without the supply limits of small consumers that nothing can keep."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.control.horizon import horizon_points
from thermohydraulic_mpc.control.minor_consumers import MINOR_SHARE, limited_consumers, waived
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem

# In K. A waived limit is moved this far, and not removed, so that the problem keeps its shape.
OUT_OF_THE_WAY = 200.0
NOTICEABLE = 1e-3


class Waivers:
    """A waived limit does not steer the plan. Its violation is reported like any other."""

    def __init__(self, problem: Problem) -> None:
        self._program, self._points = problem.program, horizon_points(problem.time)
        limited = set(problem.program.limited.tolist())
        later = list(problem.time)[1:]
        supplies = [
            (part, [problem.program.column(part.inlet_temperature[t]) for t in later])
            for part in limited_consumers(problem.model)
        ]
        supplies = [(part, columns) for part, columns in supplies if limited.issuperset(columns)]
        self._consumers = [part for part, _ in supplies]
        #: The supply temperatures: a row for each consumer, and a column for each step.
        self._columns: Indices = np.array([columns for _, columns in supplies], np.intp)

    def solve(
        self,
        solve: Callable[[], Outcome],
        most_effort: Callable[[], Vector | None],
        last: Vector | None,
    ) -> Outcome:
        """`last` is the last plan. Finding what is out of reach takes a simulation, which is
        spared for as long as the plans keep the limits of all small consumers."""
        if len(self._consumers) < 2:
            return solve()
        demands = np.array(
            [max(value(part.heat_demand[t]) for t in self._points) for part in self._consumers]
        )
        is_minor = demands <= MINOR_SHARE * demands.sum()
        outcome = None
        if not is_minor.any() or (last is not None and not self._broken(last)[is_minor].any()):
            outcome = solve()
            if outcome.x is None or not self._broken(outcome.x)[is_minor].any():
                return outcome
        columns = self._out_of_reach(demands, most_effort())
        if not len(columns):
            return outcome or solve()
        with self._moved(columns):
            return solve()

    def _broken(self, x: Vector) -> Mask:
        return self._program.violations(x)[self._columns] > NOTICEABLE

    def _out_of_reach(self, demands: Vector, best: Vector | None) -> Indices:
        if best is None:
            return np.zeros(0, np.intp)
        broken, steps = self._broken(best), len(self._points)
        # A consumer that is cold only at first is warmed up as soon as it can be.
        lasting = waived(demands, np.any(broken[:, steps // 2 : steps], axis=1))
        passing = broken & waived(demands, np.any(broken, axis=1))[:, None]
        return np.asarray(self._columns[lasting[:, None] | passing])

    @contextmanager
    def _moved(self, columns: Indices) -> Iterator[None]:
        program = self._program
        limits = program.limit_lower, program.limit_upper
        program.limit_lower, program.limit_upper = (side.copy() for side in limits)
        program.limit_lower[columns] -= OUT_OF_THE_WAY
        program.limit_upper[columns] += OUT_OF_THE_WAY
        try:
            yield
        finally:
            program.limit_lower, program.limit_upper = limits
