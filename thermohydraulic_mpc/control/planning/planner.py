"""Solving a model's problem by the chosen method, once or again and again."""

import hashlib
import time
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc import __version__
from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import require_readable_system
from thermohydraulic_mpc.algebra.structure import active_objective
from thermohydraulic_mpc.components.base.discretization import discretize, time_set
from thermohydraulic_mpc.control.conflicts.repeated import diagnosis_of
from thermohydraulic_mpc.control.conflicts.requirements import Conflict
from thermohydraulic_mpc.control.explaining.explain import explain
from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.control.horizon import require_substeps_of
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.control.planning.commands import Commands
from thermohydraulic_mpc.control.planning.commitment import Commitment
from thermohydraulic_mpc.control.planning.decomposed import Decomposed
from thermohydraulic_mpc.control.planning.margins import Margins
from thermohydraulic_mpc.control.planning.monolithic import Monolithic
from thermohydraulic_mpc.control.planning.plug_flow import feed_limits
from thermohydraulic_mpc.control.planning.priorities import (
    put_connections_first,
    put_generators_first,
)
from thermohydraulic_mpc.control.planning.set_points import as_given, holding_set_points
from thermohydraulic_mpc.control.planning.waivers import Waivers
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.discretised_problem import DiscretisedProblem
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem, Situation
from thermohydraulic_mpc.decomposition.repeated_problem import RepeatedProblem
from thermohydraulic_mpc.decomposition.schedules import Solve
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals, unit_of
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.indexing import is_discretized
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION, Violation
from thermohydraulic_mpc.solvers.choice import EMBEDDED, resolve
from thermohydraulic_mpc.solvers.threads import one_thread


def needs_every_row(settings: Settings) -> bool:
    """Whether the method hands Pyomo models to its solvers, which are written from the rows."""
    is_external = settings.method == "monolithic" and resolve(settings.solver) != EMBEDDED
    return is_external or settings.method == "subgradient"


class Planner:
    """A Problem together with the method that solves it.

    Args:
        from_state: whether the problem starts from a measurement.
        reading: the seconds that it took to read the problem.
    """

    def __init__(
        self, problem: Problem, settings: Settings, from_state: bool, reading: float
    ) -> None:
        self.problem, self._settings, self.reading = problem, settings, reading
        self._signals = signals = problem.signals
        self.solver = resolve(settings.solver)
        self.diagnosis = diagnosis_of(problem, settings.limits == "hard", reading)
        self._resumed: Any = None
        #: The last plan's, for as long as the problem has that plan's data.
        self._outcome: Outcome | None = None
        self._margins = Margins(problem, settings.margin, settings.pressure_margin)
        self._from_state = from_state
        self._waivers = Waivers(problem)
        self._commands = Commands(problem) if settings.send == "set_points" else None
        self.commitment = Commitment(problem, settings)
        put_generators_first(problem)
        put_connections_first(problem)
        guards_fronts = from_state and settings.substeps == "auto" and settings.limits == "soft"
        self._feeds = feed_limits(problem) if guards_fronts else None
        self.method: Monolithic | Decomposed | None = None
        self.x = self._first = np.zeros(0)
        self._names = pd.Index([*signals.controls, *signals.states])
        self._times = pd.Index(problem.grid.seconds, name="time")
        self._all_places = problem.places([*signals.controls.values(), *signals.states.values()])
        self._places = self._all_places[: len(self._times)]

    def prepare(self, situation: Situation) -> Vector:
        """Read the model's data, set the method up if that is still to do, and give a start."""
        program, self._outcome = self.problem.program, None
        self.problem.refresh(situation)
        if self.method is None:
            self.x = self._first = np.clip(program.start(), program.lower, program.upper)
            kind = Monolithic if self._settings.method == "monolithic" else Decomposed
            self.method = kind(self.problem, self._settings, self.solver, self.x)
        if self._resumed:
            self.x, solver_state = self._resumed
            if solver_state is not None:
                self.method.solver_state = solver_state
            self._resumed = None
        return self.x

    def take_over(self, other: "Planner") -> bool:
        """Start from the last plan of the same model, from before it was discretised."""
        old, new = other.problem, self.problem
        if not (isinstance(old, RepeatedProblem) and isinstance(new, DiscretisedProblem)):
            return False
        if other.method is None or old.division.points != new.division.points:
            return False
        self._resumed = new.point_from(old.values(other.last_plan)), None
        self._waivers.standing = other._waivers.standing
        return True

    @property
    def last_plan(self) -> Vector:
        return np.asarray(self._resumed[0]) if self._resumed else self.x

    def at_rest(self, state: Vector) -> Vector:
        """A start in which nothing changes from this state."""
        start, places = self._first.copy(), self._all_places[:, len(self._signals.controls) :]
        free = places < len(start)
        start[places[free]] = np.broadcast_to(state, places.shape)[free]
        division = self.problem.division
        return np.asarray(start[self.problem.columns_at(division.at_end[division.step_of])])

    def warm_start(self) -> dict[str, Any]:
        """The last plan and what the method learnt from it, in a form for JSON."""
        x, solver_state = self._resumed or (self.x, self.method and self.method.solver_state)
        waivers = list(self._waivers.standing)
        return {
            "problem": self._fingerprint,
            "x": x.tolist(),
            "hints": solver_state,
            "waivers": waivers,
        }

    def resume(self, warm_start: Any) -> bool:
        """Take a `warm_start` if it is of this very problem. Without one, a plan takes longer."""
        fits = isinstance(warm_start, dict) and warm_start.get("problem") == self._fingerprint
        self._outcome = None
        self._resumed = (np.array(warm_start["x"], float), warm_start["hints"]) if fits else None
        self._waivers.standing = tuple(warm_start.get("waivers", ([], 0))) if fits else ([], 0)
        return fits

    @cached_property
    def _fingerprint(self) -> str:
        program, settings = self.problem.program, self._settings
        shape = [*program.functions.pattern, self._all_places]
        digest = hashlib.sha256(f"{__version__} {settings.method} {settings.scout}".encode())
        for indices in shape:
            digest.update(indices.astype("<i8").tobytes())
        return digest.hexdigest()

    def plan(self, start: Vector, warm: bool, started: float) -> Plan:
        """Solve from `start`."""
        problem, program = self.problem, self.problem.program
        start = problem.charges.fitted_to(start)
        deadline = started + (self._settings.time_limit or np.inf)
        conflict, contradiction = self.diagnosis.evident(), program.contradiction()
        if conflict.missed or contradiction:
            reasons = [self.diagnosis.requirements.describe(conflict), contradiction]
            outcome = Outcome(None, False, "; ".join(filter(None, reasons)), "none")
        else:
            with one_thread():
                outcome = self._solve(start, warm, deadline)
                conflict = self._judge(outcome, start, deadline)
        self.x = np.clip(start if outcome.x is None else outcome.x, program.lower, program.upper)
        values = problem.with_data(self.x)[self._places]
        now = problem.with_data(as_given(problem, self.x))[self._places[0]]
        plan = Plan(
            dict(zip(self._signals.controls, now.tolist(), strict=False)),
            "fallback" if outcome.x is None else "optimal" if outcome.converged else "stopped",
            outcome.message,
            outcome.route,
            pd.DataFrame(values, self._times, self._names),
            iteration_count=outcome.iteration_count,
            _log=outcome.iterations,
        )
        if outcome.x is not None:
            self._outcome = outcome
            plan.cost = problem.cost_of_horizon(self.x)
            plan.cost, plan.gap = plan.cost + outcome.cost_of_starts, outcome.gap
            plan.violations = self._violations()
            plan.set_points = self._commands.set_points(self.x) if self._commands else {}
        plan.violations += [self.diagnosis.requirements.violation(*m) for m in conflict.missed]
        plan.violations.sort(key=lambda violation: -violation.amount)
        plan.seconds = time.perf_counter() - started
        return plan

    def explain(self) -> Explanation:
        if self._outcome is None or self.method is None:
            raise InputError("There is no plan to explain. Call step first, and check its status.")
        return explain(self.method.space, self.diagnosis.requirements, self.x, self._outcome)

    def _by_method(self, start: Vector, warm: bool, deadline: float) -> Outcome:
        assert self.method is not None
        outcome = self.method.solve(start, warm, deadline)
        outcome.in_force = self.problem.program.all_bounds
        return outcome

    def _solve(self, start: Vector, warm: bool, deadline: float) -> Outcome:
        problem, settings = self.problem, self._settings
        assert self.method is not None
        expected = self.method.simulated(start) if warm and settings.margin else None
        with self._margins.applied(expected, self._from_state and settings.limits == "soft"):
            method: Solve = self._by_method
            if self.commitment.is_needed:
                method = partial(self.commitment.solve, self.method.space, method)

            def solve_from(x: Vector, is_warm: bool) -> Outcome:
                return method(x, is_warm, deadline)

            solve = partial(solve_from, start, warm)
            if self._feeds:
                solve = partial(self._feeds.solve, solve_from, start, warm)
            solve = partial(holding_set_points, problem, solve)
            if settings.limits == "soft":
                most_effort = partial(self.method.most_effort, start)
                solve = partial(self._waivers.solve, solve, most_effort, start if warm else None)
            outcome = solve()
        if outcome.x is not None and not np.isfinite(outcome.x).all():
            outcome.x, outcome.message = None, "the solver's result is not finite"
        return outcome

    def _judge(self, outcome: Outcome, start: Vector, deadline: float) -> Conflict:
        """Drop a plan that breaks hard limits, and add to the message why there is none."""
        may_violate = self._settings.limits == "soft"
        if outcome.x is not None and (may_violate or not self.problem.violation(outcome.x)):
            return self.diagnosis.fixed_outside_limits()
        conflict = self.diagnosis.search(outcome, start, deadline)
        if outcome.x is not None:
            outcome.x, outcome.message = None, "no plan was found that keeps the hard limits"
        if conflict.missed:
            missed = self.diagnosis.requirements.describe(conflict)
            outcome.message = f"in the nearest plan {missed}; {outcome.message}"
        return conflict

    def _violations(self) -> list[Violation]:
        problem, program = self.problem, self.problem.program
        missed = np.abs(self.x - as_given(problem, self.x))
        amounts, found = np.maximum(program.violations(self.x), missed), []
        named = {**problem.set_points, **problem.limited_variable}
        within, points = problem.step <= len(self._times), problem.division.points
        for j in np.flatnonzero(within & (amounts > REPORTED_VIOLATION * program.scale)).tolist():
            variable = named[j]
            found.append(
                Violation(
                    self._signals.name_of(variable),
                    float(points[problem.stage[j]] - points[0]) * problem.grid.unit,
                    float(amounts[j]),
                    unit_of(variable),
                )
            )
        return found


def fix_start(model: BlockData, temperatures: float | Mapping[str, float] | pd.Series) -> None:
    """Fix every state at the first time point.

    Args:
        model: A Block of components.
        temperatures: One number for all states, or each by its name, in K.
    """
    signals = Signals(model)
    values = signals.state_vector(temperatures, "start").tolist()
    for state, number in zip(signals.states.values(), values, strict=True):
        state.at(signals.time.first()).fix(number)


def solve(model: BlockData, *, explain: bool = False, **settings: Any) -> Plan:
    """Optimise a model once, as it stands, and write the solution into its Vars.

    Call `fix_start` beforehand. The model's active Objective is minimised, or its `total_cost` if
    it has none.

    Args:
        model: a Block of components, which is discretised in place unless that is done already.
        explain: whether the plan is to have its `explanation`.
        settings: the fields of `Settings`.

    Returns:
        The plan.

    Raises:
        SolveError: if no plan is found. The Vars are then left as they were.
    """
    chosen = Settings.from_keywords(settings)
    if chosen.method == "thermostat":
        raise InputError("solve optimises, and a thermostat does not. Use a Controller for it.")
    if chosen.sensors or chosen.beyond_horizon:
        raise InputError("sensors and beyond_horizon are for a Controller. Leave them out.")
    require_readable_system(model)
    if not is_discretized(time_set(model)) and active_objective(model) is None:
        discretize(model, substeps=chosen.substeps)
    discretize(model)
    grid, signals = Grid(time_set(model)), Signals(model)
    require_substeps_of(grid, chosen.substeps)
    grid.complete_start(signals.inputs)
    first = signals.time.first()
    if free := [name for name, state in signals.states.items() if not state.at(first).fixed]:
        warnings.warn(
            f"{some_of(free)}: not fixed at the first time point, so the optimiser chooses the "
            "start. Call fix_start, unless a constraint of yours determines them.",
            stacklevel=2,
        )
    started = time.perf_counter()
    problem = DiscretisedProblem(signals, from_state=False, change_cost=chosen.change_cost)
    problem.grid.require_possible(signals.inputs)
    planner = Planner(problem, chosen, False, time.perf_counter() - started)
    plan = planner.plan(planner.prepare(Situation()), warm=False, started=time.perf_counter())
    if plan.status == "fallback":
        raise SolveError(f"No plan: {plan.message}. Check the model's bounds and constraints.")
    problem.load(planner.x)
    plan.explanation = planner.explain() if explain else None
    return plan
