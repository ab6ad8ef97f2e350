"""Planning with on/off decisions: relax, decide by a MILP, and solve again with them fixed."""

import time
from dataclasses import replace

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.components.base.on_off import OnOff
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.decisions import Decisions, Unit
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.decomposition.schedules import ScheduleSearch, Solve, share_of
from thermohydraulic_mpc.simulation.switching import Switch, Switches, Switching

# Of the time that is left.
RELAXATION_SHARE = 0.4


class Commitment:
    """Decides the generators' schedules and the user's integer variables.

    A discretised model has the generators' rules among its rows, and their `is_on` among its
    integers. For a repeated time point, only the MILP sees them.

    Attributes:
        switches: how the generators stand before the first step.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._program, self._settings = problem, problem.program, settings
        self._generators = Switching(problem.signals).units
        self._begins = np.array([0.0, *problem.grid.seconds[:-1]])
        self.switches: Switches = {}
        for generator in self._generators.values():
            if generator.rows is not None:
                generator.follow_bounds()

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
        must_run = (lower > 0) | (is_held & switch.is_on & np.logical_and.accumulate(can_run))
        return 1.0 * must_run, 1.0 * (must_run | (can_run & ~is_held))

    def _units(self) -> list[Unit]:
        problem, units = self._problem, []
        step_of, steps = problem.division.step_of, len(self._begins)
        within = (step_of > 0) & (step_of <= steps)
        for name, generator in self._generators.items():
            controls = problem.columns_over_time(generator.control)
            stated = None
            if generator.rows is not None:
                assert isinstance(problem.program, Program)
                stated = [problem.program.column(on) for on in generator.rows.is_on.values()]
            # Where the user has fixed some of it, only the rows speak for it.
            if min(controls[within]) < 0 or None in (stated or ()):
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
                    stated=None if stated is None else np.array(stated, np.intp),
                )
            )
        return units

    def solve(
        self, space: ReducedSpace, solve: Solve, start: Vector, warm: bool, deadline: float
    ) -> Outcome:
        """`solve` is the method for the continuous problem, and `space` is that problem's."""
        decisions = Decisions(self._program, self._units())
        with decisions.between(decisions.least, decisions.most):
            relaxed = solve(start, warm, share_of(deadline, RELAXATION_SHARE))
        if relaxed.x is None:
            return relaxed
        penalty = self._settings.penalty * self._problem.cost_size(relaxed.x)
        search = ScheduleSearch(space, solve, decisions, relaxed.x, penalty, deadline)
        if warm:
            search.follow(decisions.nearest(start))
        else:
            search.explore()
        if (best := search.best) is None:
            message = "no on/off decisions were found that keep the bounds and constraints"
            return replace(relaxed, x=None, converged=False, message=message, nearest=None)
        bound = self._problem.cost(relaxed.x)
        iterations = sum(schedule.outcome.iteration_count for schedule in search.tried)
        means = "rounding" if search.has_rounded else "HiGHS"
        is_late = time.perf_counter() > deadline or search.has_rounded
        return replace(
            best.outcome,
            route=f"{best.outcome.route}, on and off by {means}",
            converged=best.outcome.converged and not is_late,
            iteration_count=relaxed.iteration_count + iterations,
            gap=max(best.cost - bound, 0.0) / max(abs(best.cost), abs(bound), np.finfo(float).tiny),
        )
