"""A problem's on/off decisions, and the bounds that they put on its columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.components.base.on_off import Rule
from thermohydraulic_mpc.simulation.switching import ROUNDING


@dataclass(frozen=True)
class Unit:
    """A generator that is switched on and off.

    Attributes:
        controls: its control's column in each step of the horizon.
        efforts, effort_steps: the columns that are at least `least` while it runs, and their steps.
        must_run, may_run: for each step, the bounds of `on`.
        stated: if its rules are among the problem's rows, the integer column of `on` in each step.
    """

    controls: Indices
    efforts: Indices
    effort_steps: Indices
    least: float
    start_cost: float
    rules: Sequence[Rule]
    was_on: bool
    must_run: Vector
    may_run: Vector
    stated: Indices | None = None

    def load(self, x: Vector) -> Vector:
        """Its mean effort in each step, as a multiple of the least."""
        sums = np.bincount(self.effort_steps, x[self.efforts])
        return np.asarray(sums / np.bincount(self.effort_steps) / self.least)

    def rounded(self, relaxed: Vector) -> Vector:
        """It runs where it does in the relaxation, as far as its rules allow."""
        on = np.clip(1.0 * (self.load(relaxed) > ROUNDING), self.must_run, self.may_run)
        for k in range(len(on)):
            if not self._allows(on[: k + 1]):
                on[k] = 1 - on[k]
        return np.asarray(on)

    def _starts(self, on: Vector) -> Vector:
        return np.asarray(np.maximum(np.diff(on, prepend=self.was_on), 0))

    def cost_of_starts(self, on: Vector) -> float:
        return self.start_cost * float(self._starts(on).sum())

    def _allows(self, on: Vector) -> bool:
        """Whether the last of these first steps keeps the rules."""
        starts, with_past = self._starts(on), np.append(on, self.was_on)
        return all(
            sum(weight * with_past[k] for k, weight in rule.on.items())
            + sum(weight * starts[k] for k, weight in rule.start.items())
            <= rule.most
            for rule in self.rules
            if max(rule.start) == len(on) - 1
        )


class Decisions:
    """A vector of them has the integer columns' values, and then `on` of one unit after another.

    Attributes:
        units: those whose rules are not stated in the problem.
        least, most: the bounds of the decisions.
    """

    def __init__(self, program: NonlinearProgram, units: Sequence[Unit]) -> None:
        self._program, integer = program, program.integer
        self._stated = [
            (u, np.searchsorted(integer, u.stated)) for u in units if u.stated is not None
        ]
        self.units = units = [unit for unit in units if unit.stated is None]
        self.least = np.concatenate([np.ceil(program.lower[integer]), *(u.must_run for u in units)])
        self.most = np.concatenate([np.floor(program.upper[integer]), *(u.may_run for u in units)])

    def _by_unit(self, decisions: Vector) -> Iterator[tuple[Unit, Vector]]:
        first = len(self._program.integer)
        for unit in self.units:
            yield unit, decisions[first : (first := first + len(unit.controls))]

    def cost_of_starts(self, decisions: Vector) -> float:
        return sum(unit.cost_of_starts(on) for unit, on in self._by_unit(decisions))

    @contextmanager
    def between(self, least: Vector, most: Vector) -> Iterator[None]:
        """Narrow the program's bounds to what decisions within these allow."""
        program, count = self._program, len(self._program.integer)
        with program.bounded_by():
            lower, upper = program.lower, program.upper
            lower[program.integer], upper[program.integer] = least[:count], most[:count]
            for unit, must_run in self._by_unit(least):
                running = unit.efforts[must_run[unit.effort_steps] > 0]
                lower[running] = np.clip(unit.least, lower[running], upper[running])
            for unit, may_run in self._by_unit(most):
                upper[unit.controls[may_run == 0]] = 0.0
                upper[unit.efforts[may_run[unit.effort_steps] == 0]] = 0.0
            yield

    def nearest(self, x: Vector) -> Vector:
        """Those of a plan, or those nearest to a relaxed one. They need not keep the rules."""
        on = (unit.load(x) >= 0.5 for unit in self.units)
        found = np.concatenate([np.round(x[self._program.integer]), *on])
        for unit, positions in self._stated:
            found[positions] = np.clip(unit.load(x) >= 0.5, unit.must_run, unit.may_run)
        return np.asarray(np.clip(found, self.least, self.most))

    def rounded(self, relaxed: Vector) -> Vector:
        """Decisions that need no MILP, and that keep the generators' rules."""
        decisions = self.nearest(relaxed)
        for unit, on in self._by_unit(decisions):
            on[:] = unit.rounded(relaxed)
        for unit, positions in self._stated:
            decisions[positions] = unit.rounded(relaxed)
        return decisions
