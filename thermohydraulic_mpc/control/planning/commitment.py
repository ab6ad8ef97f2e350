"""Planning with on/off decisions: relax, decide by a MILP, and solve again with them fixed."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.on_off import OnOff
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.mixed_integer import Effort, MixedIntegerProgram, Unit
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.simulation.switching import ROUNDING, Switch, Switches, Switching

# Of the time that is left, what the relaxation may take, and what a MILP may.
RELAXATION_SHARE, MILP_SHARE = 0.4, 0.4
# As a share of the cost, and in nodes: for a first plan, and for one that has the last to go by.
FIRST_EFFORT, LATER_EFFORT = Effort(1e-3, 2000), Effort(5e-3, 20)
# Schedules that are tried at most: by a first plan, and by a later one while it breaks limits.
FIRST_ROUNDS, LATER_ROUNDS = 8, 3
# A schedule that adds no more than this to the relaxation's violation has kept the limits.
HARMLESS = 0.02


class Solve(Protocol):
    def __call__(self, start: Vector, warm: bool, deadline: float) -> Outcome: ...


class Schedule(NamedTuple):
    """Decisions, in the order of a Proposal's, and the best plan with them."""

    decisions: Vector
    outcome: Outcome
    cost: float
    violation: float


class Commitment:
    """Decides the generators' schedules and the user's integer variables.

    A discretised model has the generators' rules among its rows, and their `is_on` among its
    integers. For a repeated time point they are `Unit`s, which only the MILP sees.

    Attributes:
        switches: how the generators stand before the first step.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._program, self._settings = problem, problem.program, settings
        self._generators = Switching(problem.signals).units
        self._begins = np.array([0.0, *problem.grid.seconds[:-1]])
        self.switches: Switches = {}

    @property
    def is_needed(self) -> bool:
        return bool(self._generators or len(self._program.integer))

    def take(self, switches: Switches) -> None:
        """Write what the past demands into a discretised model, before its data are read."""
        self.switches = switches
        for name, generator in self._generators.items():
            if (rows := generator.rows) is not None:
                generator.follow_bounds()
                switch = switches.get(name, Switch())
                rows.was_on.set_value(float(switch.is_on))
                sides = rows.must_run, rows.may_run
                for side, numbers in zip(sides, self._range(generator, switch), strict=True):
                    side.store_values(dict(zip(side, numbers.tolist(), strict=True)))

    def _range(self, generator: OnOff, switch: Switch) -> tuple[Vector, Vector]:
        """The bounds of `on`. The user's own bounds, as for maintenance, come before the past."""
        grid, signals = self._problem.grid, self._problem.signals
        signal, least = signals.controls[signals.name_of(generator.control)], value(generator.least)
        items = [grid.item(signal, point) for point in grid.horizon]
        sides = [(item.value,) * 2 if item.fixed else item.bounds for item in items]
        lower, upper = np.array(sides, float).T
        can_run = upper >= least if generator.control is generator.effort else upper > 0
        is_held = switch.is_held(generator, self._begins)
        must_run = (lower > 0) | (is_held & switch.is_on & can_run)
        return 1.0 * must_run, 1.0 * (must_run | (can_run & ~is_held))

    def _units(self) -> list[Unit]:
        problem, units = self._problem, []
        step_of, steps = problem.division.step_of, len(self._begins)
        within = (step_of > 0) & (step_of <= steps)
        for name, generator in self._generators.items():
            controls = problem.columns_over_time(generator.control)
            if generator.rows is not None or controls[-1] < 0:
                continue
            switch = self.switches.get(name, Switch())
            all_efforts = problem.columns_over_time(generator.effort)[within]
            efforts, first = np.unique(all_efforts, return_index=True)
            units.append(
                Unit(
                    controls[problem.division.at_end[1 : steps + 1]],
                    efforts,
                    step_of[within][first] - 1,
                    float(value(generator.least)),
                    float(value(generator.start_cost)),
                    list(generator.rules(self._begins.tolist())),
                    switch.is_on,
                    *self._range(generator, switch),
                )
            )
        return units

    def solve(
        self, space: ReducedSpace, solve: Solve, start: Vector, warm: bool, deadline: float
    ) -> Outcome:
        """`solve` is the method for the continuous problem, and `space` is that problem's."""
        program, units = self._program, self._units()
        least = np.concatenate([program.lower[program.integer], *(u.must_run for u in units)])
        most = np.concatenate([program.upper[program.integer], *(u.may_run for u in units)])
        with self._between(units, least, most):
            relaxed = solve(start, warm, _share_of(deadline, RELAXATION_SHARE))
        if relaxed.x is None:
            return relaxed
        guess = np.clip(self._decisions_in(start if warm else relaxed.x, units), least, most)
        best, count = self._search(space, solve, units, relaxed.x, guess, warm, deadline)
        if best is None:
            message = "no on/off decisions were found that keep the bounds and constraints"
            return replace(relaxed, x=None, converged=False, message=message, nearest=None)
        bound, size = self._problem.cost(relaxed.x), abs(best.cost)
        return replace(
            best.outcome,
            route=f"{best.outcome.route}, on and off by HiGHS",
            converged=best.outcome.converged and time.perf_counter() < deadline,
            iteration_count=relaxed.iteration_count + count,
            gap=max(best.cost - bound, 0.0) / max(size, abs(bound), np.finfo(float).tiny),
        )

    def _search(
        self,
        space: ReducedSpace,
        solve: Solve,
        units: list[Unit],
        relaxed: Vector,
        guess: Vector,
        warm: bool,
        deadline: float,
    ) -> tuple[Schedule | None, int]:
        """Each round linearises at the best plan so far, and tries a schedule that is new.

        Returns the best, and the iterations that all have taken.
        """
        problem = self._problem
        step_cost, unavoidable = problem.cost_size(relaxed), problem.violation(relaxed)
        penalty = self._settings.penalty * step_cost
        share, nodes = LATER_EFFORT if warm else FIRST_EFFORT
        effort = Effort(share * max(abs(problem.cost(relaxed)), 0.1 * step_cost), nodes)

        def merit(schedule: Schedule) -> float:
            return schedule.cost + penalty * schedule.violation

        tried: list[Schedule] = []
        best: Schedule | None = None
        for _ in range(LATER_ROUNDS if warm else FIRST_ROUNDS):
            x = relaxed if best is None or best.outcome.x is None else best.outcome.x
            proposal = None
            if milp := _linearised(space, x, units, penalty):
                for schedule in tried:
                    milp.exclude(schedule.decisions)
                until = _share_of(deadline, MILP_SHARE)
                proposal = milp.solve(effort, until, None if tried else guess)
            if tried and (proposal is None or (best and proposal.merit > merit(best) - effort.gap)):
                break
            decisions = self._rounded(relaxed, units) if proposal is None else proposal.decisions
            tried.append(
                self._fixed(solve, units, decisions, proposal.x if proposal else x, deadline)
            )
            best = min((s for s in tried if s.outcome.x is not None), key=merit, default=None)
            is_enough = warm and best and best.violation <= unavoidable + HARMLESS
            if is_enough or time.perf_counter() > deadline:
                break
        return best, sum(schedule.outcome.iteration_count for schedule in tried)

    def _fixed(
        self, solve: Solve, units: list[Unit], decisions: Vector, start: Vector, deadline: float
    ) -> Schedule:
        problem, program = self._problem, self._program
        with self._between(units, decisions, decisions):
            outcome = solve(np.clip(start, program.lower, program.upper), True, deadline)
            if outcome.x is None:
                return Schedule(decisions, outcome, np.inf, np.inf)
            outcome.x = np.clip(outcome.x, program.lower, program.upper)
        outcome.cost_of_starts = sum(u.cost_of_starts(on) for u, on in self._on(units, decisions))
        cost = problem.cost(outcome.x) + outcome.cost_of_starts
        return Schedule(decisions, outcome, cost, problem.violation(outcome.x))

    def _on(self, units: list[Unit], decisions: Vector) -> Iterator[tuple[Unit, Vector]]:
        own = decisions[len(self._program.integer) :].reshape(len(units), len(self._begins))
        return zip(units, own, strict=True)

    @contextmanager
    def _between(self, units: list[Unit], least: Vector, most: Vector) -> Iterator[None]:
        """Narrow the program's bounds to what decisions within these allow."""
        program, count = self._program, len(self._program.integer)
        before = program.lower, program.upper
        program.lower, program.upper = lower, upper = before[0].copy(), before[1].copy()
        lower[program.integer], upper[program.integer] = least[:count], most[:count]
        for unit, must_run in self._on(units, least):
            running = unit.efforts[must_run[unit.effort_steps] > 0]
            lower[running] = np.clip(unit.least, lower[running], upper[running])
        for unit, may_run in self._on(units, most):
            upper[unit.controls[may_run == 0]] = 0.0
            upper[unit.efforts[may_run[unit.effort_steps] == 0]] = 0.0
        try:
            yield
        finally:
            program.lower, program.upper = before

    def _decisions_in(self, x: Vector, units: list[Unit]) -> Vector:
        """Those of a plan, or those nearest to a relaxed one. They need not keep the rules."""
        on = (_efforts_in(x, unit) >= unit.least / 2 for unit in units)
        return np.concatenate([np.round(x[self._program.integer]), *on])

    def _rounded(self, relaxed: Vector, units: list[Unit]) -> Vector:
        """Without HiGHS: each unit runs where it does in the relaxation, if its rules allow."""
        decisions = self._decisions_in(relaxed, units)
        for unit, on in self._on(units, decisions):
            is_wanted = _efforts_in(relaxed, unit) > ROUNDING * unit.least
            on[:] = np.clip(is_wanted, unit.must_run, unit.may_run)
            # A step that would end a run or a pause too early takes the state of the one before.
            for k in range(len(on)):
                if not unit.allows(on[: k + 1]):
                    on[k] = 1 - on[k]
        return decisions


def _efforts_in(x: Vector, unit: Unit) -> Vector:
    means = np.bincount(unit.effort_steps, x[unit.efforts]) / np.bincount(unit.effort_steps)
    return np.asarray(means)


def _linearised(
    space: ReducedSpace, x: Vector, units: list[Unit], penalty: float
) -> MixedIntegerProgram | None:
    space.refresh()
    try:
        space.linearise(x)
    except SingularSystem:
        return None
    return MixedIntegerProgram(space, x, units, penalty)


def _share_of(deadline: float, share: float) -> float:
    now = time.perf_counter()
    return now + share * (deadline - now)
