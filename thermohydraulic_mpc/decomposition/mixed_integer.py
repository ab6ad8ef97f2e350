"""The thermal problem with its on/off decisions, as a mixed-integer linear program for HiGHS.

The flows are those of a plan, and the states are eliminated as in the structured subproblem. For a
thermal part that is linear this is exact. Any other is linearised at the plan, and the result is
then a rounding that knows the prices and the limits.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import highspy
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.decisions import Unit
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.decomposition.structured import FARTHEST_MOVE

# Conditions this near to binding, in their scale, are in the program from the start.
NEAR, ROWS_PER_GROUP = -1.0, 1
# A linearised condition may be missed by this much, as it is not exact anyway.
OVERSHOOT = 0.02
# Slopes below this share of their row's largest only slow HiGHS down.
NEGLIGIBLE = 1e-9
# Of a limit and of a bound, beside the largest cost. HiGHS lets a slack be slightly negative, and
# at a larger penalty that would outweigh the differences between schedules.
LARGEST_PENALTIES = 1e4, 1e5
# The search starts from a schedule, and these heuristics would take half its time to find another.
IDLE_HEURISTICS = ("rins", "rens", "feasibility_jump", "root_reduced_cost")
OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
OPTIONS |= {f"mip_heuristic_run_{name}": False for name in IDLE_HEURISTICS}


class Proposal(NamedTuple):
    """`decisions` are the integer columns' values, followed by `on` of one unit after another."""

    x: Vector
    decisions: Vector
    merit: float


class Effort(NamedTuple):
    """When HiGHS stops: at this gap in units of cost, or after so many nodes."""

    gap: float
    nodes: int


class MixedIntegerProgram:
    """Its columns are the moves of independent variables, the decisions, the starts, and slacks.

    Args:
        x: a solution of the equations, at which the `space` has been linearised.
        penalty: that of a violation.
    """

    def __init__(
        self, space: ReducedSpace, x: Vector, units: Sequence[Unit], penalty: float
    ) -> None:
        self._space, self._x, program = space, x, space.program
        self._moved = moved = _movable(space)
        self._changes = space.control_slopes(moved, np.float64, np.zeros(program.functions.count))
        self._cost, self._residual = space.values(x)
        costs = space.cost_slopes(self._changes)[1:]
        self._size = float(np.abs(costs).max(initial=0.0)) or 1.0
        largest = self._size * np.where(space.is_limit, *LARGEST_PENALTIES)
        self._penalties = np.minimum(penalty * space.weights, largest)
        self._highs = highs = highspy.Highs()
        for option, setting in OPTIONS.items():
            highs.setOptionValue(option, setting)
        lower, upper = (
            np.clip((bound - x)[moved] / program.scale[moved], -FARTHEST_MOVE, FARTHEST_MOVE)
            for bound in (program.lower, program.upper)
        )
        self._add_columns(costs, lower, upper)
        integer = program.integer
        sides = np.ceil(program.lower[integer]), np.floor(program.upper[integer])
        decisions = [self._add_columns(np.zeros(len(integer)), *sides)]
        for column, decision in zip(integer.tolist(), decisions[0].tolist(), strict=True):
            self._tie(column, decision, 1.0, 0.0, 0.0)
        decisions += map(self._add_unit, units)
        self._decisions = np.concatenate(decisions)
        count = len(self._decisions)
        highs.changeColsIntegrality(count, self._decisions, np.ones(count, np.uint8))
        self._rows = np.zeros(0, np.intp)
        is_exact = space.is_linear and not space.problem.is_hydraulic[moved].any()
        #: Whether its merits are the problem's own, at these flows.
        self.is_exact = bool(is_exact)
        hard = np.flatnonzero(~space.is_limit & space.is_of_row)
        #: The slacks of the user's constraints, which stay zero for as long as that has a solution.
        self._closed = self._add_conditions(hard, room=0.0)
        self._add_conditions(space.worst(self._residual, hard, NEAR, ROWS_PER_GROUP))

    def _add_columns(self, costs: Vector, lower: Vector, upper: Vector) -> Indices:
        first = self._highs.getNumCol()
        self._highs.addCols(len(costs), costs / self._size, lower, upper, 0, [], [], [])
        return first + np.arange(len(costs))

    def _add_row(self, entries: Mapping[int, float], lower: float, upper: float) -> None:
        self._highs.addRow(lower, upper, len(entries), list(entries), list(entries.values()))

    def _tie(self, column: int, decision: int, factor: float, lower: float, upper: float) -> None:
        """`lower <= x[column] - factor * decision <= upper`."""
        scale = self._space.program.scale[column]
        entries = _sparse(self._changes[np.array([column])][0, 1:] / scale)
        sides = ((side - self._x[column]) / scale for side in (lower, upper))
        self._add_row({**entries, decision: -factor / scale}, *sides)

    def _add_unit(self, unit: Unit) -> Indices:
        zeros, upper = np.zeros(len(unit.controls)), self._space.program.upper
        on = self._add_columns(zeros, unit.must_run, unit.may_run)
        start = self._add_columns(zeros + unit.start_cost, zeros, zeros + 1)
        for column, decision in zip(unit.controls.tolist(), on.tolist(), strict=True):
            self._tie(column, decision, upper[column], -np.inf, 0.0)
        for column, decision in zip(
            unit.efforts.tolist(), on[unit.effort_steps].tolist(), strict=True
        ):
            self._tie(column, decision, unit.least, 0.0, np.inf)
        for rule in unit.rules:
            entries = {on[k]: weight for k, weight in rule.on.items() if k >= 0}
            entries.update((start[k], weight) for k, weight in rule.start.items())
            self._add_row(entries, -np.inf, rule.most - rule.on.get(-1, 0.0) * unit.was_on)
        return on

    def _add_conditions(self, conditions: Indices, room: float = np.inf) -> Indices:
        """Each as `residual + slopes @ move <= slack <= room`. Returns the slacks' columns."""
        zeros = np.zeros(len(conditions))
        slacks = self._add_columns(self._penalties[conditions], zeros, zeros + room)
        slopes = self._space.residual_slopes(self._changes, conditions)[:, 1:]
        for row, slack, residual in zip(slopes, slacks, self._residual[conditions], strict=True):
            self._add_row({**_sparse(row), slack: -1.0}, -np.inf, -residual)
        self._rows = np.append(self._rows, conditions)
        return slacks

    def exclude(self, decisions: Vector) -> None:
        """Ask for decisions that differ from these, in one of those that are zero or one."""
        _, _, _, lower, upper, _ = self._highs.getCols(len(decisions), self._decisions)
        is_binary = (lower >= 0) & (upper <= 1)
        signs = np.where(decisions > 0.5, -1.0, 1.0)[is_binary]
        entries = dict(zip(self._decisions[is_binary].tolist(), signs.tolist(), strict=True))
        self._add_row(entries, 1.0 - float(np.sum(signs < 0)), np.inf)

    @contextmanager
    def flipped(self, decisions: Vector, position: int) -> Iterator[None]:
        """Ask for the other value of one binary decision."""
        column, other = int(self._decisions[position]), 1.0 - decisions[position]
        before = self._highs.getCol(column)[2:4]
        self._highs.changeColBounds(column, other, other)
        try:
            yield
        finally:
            self._highs.changeColBounds(column, *before)

    def solve(self, effort: Effort, deadline: float, guess: Vector | None) -> Proposal | None:
        """The best that HiGHS finds, if it finds any. It sets out from the decisions in `guess`."""
        highs, space, proposal = self._highs, self._space, None
        highs.setOptionValue("mip_abs_gap", effort.gap / self._size)
        highs.setOptionValue("mip_max_nodes", effort.nodes)
        each = ROWS_PER_GROUP
        while (left := deadline - time.perf_counter()) > 0:
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            if guess is not None:
                highs.setSolution(len(guess), self._decisions.astype(np.intc), guess)
            highs.run()
            if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                if self.is_exact or not len(closed := self._closed):
                    break
                zeros, self._closed = np.zeros(len(closed)), closed[:0]
                highs.changeColsBounds(len(closed), closed, zeros, zeros + np.inf)
                continue
            values = np.array(highs.getSolution().col_value)
            change = self._changes @ np.append(0.0, values[: len(self._moved)])
            guess = np.round(values[self._decisions]) + 0.0
            merit = self._cost + self._size * highs.getInfo().objective_function_value
            proposal = Proposal(self._x + change, guess, merit)
            reached, each = self._residual + space.residual_change(change), 2 * each
            allowed = VIOLATION_TOLERANCE if self.is_exact else OVERSHOOT
            if not len(missed := space.worst(reached, self._rows, allowed, each)):
                break
            known = np.append(self._rows, missed)
            self._add_conditions(np.append(missed, space.worst(reached, known, NEAR, 1)))
        return proposal


def _movable(space: ReducedSpace) -> Indices:
    """The thermal variables; pumps' pressures where valves follow the temperatures; and flows that
    a user's constraint ties to an integer."""
    problem, program = space.problem, space.program
    is_moved = ~(problem.is_hydraulic if space.is_linear else problem.is_flow)
    rows, columns = program.functions.pattern
    tying = np.intersect1d(rows[np.isin(columns, program.integer)], space.partition.free_rows)
    is_moved[columns[np.isin(rows, tying)]] = is_moved[program.integer] = True
    is_moved &= program.lower < program.upper
    return np.asarray(space.independent[is_moved[space.independent]])


def _sparse(slopes: Vector) -> dict[int, float]:
    columns = np.flatnonzero(np.abs(slopes) > NEGLIGIBLE * np.abs(slopes).max(initial=0.0))
    return dict(zip(columns.tolist(), slopes[columns].tolist(), strict=True))
