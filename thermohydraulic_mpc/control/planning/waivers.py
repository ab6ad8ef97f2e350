"""Planning without the supply limits of small consumers that nothing can keep."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.control.minor_consumers import MINOR_SHARE, limited_consumers, waived
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem

# In K. A waived limit is moved this far, and not removed, so that the problem keeps its shape.
OUT_OF_THE_WAY = 200.0
NOTICEABLE = 1e-3
# Lasting waivers are reviewed after this share of the horizon.
TERM = 0.25


class Waivers:
    """A waived limit does not steer the plan. Its violation is reported like any other.

    Attributes:
        standing: the consumers whose limits are waived throughout, and for how many more plans.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._program = problem, problem.program
        self._steps = len(problem.grid.horizon)
        step_of = problem.division.step_of[1:]
        self._second_half = (step_of > self._steps // 2) & (step_of <= self._steps)
        limited = set(problem.program.limited.tolist())
        supplies = [
            (part, problem.columns_over_time(part.inlet_temperature)[1:].tolist())
            for part in limited_consumers(problem.signals.parts)
        ]
        supplies = [(part, columns) for part, columns in supplies if limited.issuperset(columns)]
        self._demands = [part.heat_demand for part, _ in supplies]
        #: The supply temperatures: a row for each consumer, and a column for each substep.
        self._columns: Indices = np.array([columns for _, columns in supplies], np.intp)
        self.standing: tuple[list[int], int] = [], 0

    def solve(
        self,
        solve: Callable[[], Outcome],
        most_effort: Callable[[], Vector | None],
        last: Vector | None,
    ) -> Outcome:
        """`last` is the last plan. Finding what is out of reach takes a simulation, which is
        spared for as long as the plans keep the limits of all small consumers."""
        if len(self._demands) < 2:
            return solve()
        demands = self._problem.data_over_time(self._demands)[: self._steps].max(axis=0)
        is_minor = demands <= MINOR_SHARE * demands.sum()
        standing, term = self.standing
        if last is None or not term or not is_minor[standing].all():
            standing = []
        is_minor[standing], outcome = False, None
        self.standing = standing, max(term - 1, 0)
        if not is_minor.any() or (last is not None and not self._broken(last)[is_minor].any()):
            with self._moved(self._columns[standing].ravel()):
                outcome = solve()
            if outcome.x is None or not self._broken(outcome.x)[is_minor].any():
                return outcome
        columns = self._out_of_reach(demands, most_effort())
        if outcome and set(columns.tolist()) == set(self._columns[standing].ravel().tolist()):
            return outcome
        with self._moved(columns):
            return solve()

    def _broken(self, x: Vector) -> Mask:
        return self._program.violations(x)[self._columns] > NOTICEABLE

    def _out_of_reach(self, demands: Vector, best: Vector | None) -> Indices:
        if best is None:
            self.standing = [], 0
            return np.zeros(0, np.intp)
        broken, steps = self._broken(best), self._steps
        # A consumer that is cold only at first is warmed up as soon as it can be.
        lasting = waived(demands, np.any(broken[:, self._second_half], axis=1))
        self.standing = np.flatnonzero(lasting).tolist(), int(TERM * steps)
        passing = broken & waived(demands, np.any(broken, axis=1))[:, None]
        return np.asarray(self._columns[lasting[:, None] | passing])

    @contextmanager
    def _moved(self, columns: Indices) -> Iterator[None]:
        program = self._program
        with program.bounded_by():
            program.limit_lower[columns] -= OUT_OF_THE_WAY
            program.limit_upper[columns] += OUT_OF_THE_WAY
            yield
