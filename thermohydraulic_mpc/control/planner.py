"""Solving a model's problem by the chosen method, once or again and again."""

import time
import warnings
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.components.discretization import discretize
from thermohydraulic_mpc.control.costs import objective
from thermohydraulic_mpc.control.decomposed import Decomposed
from thermohydraulic_mpc.control.monolithic import Monolithic
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.control.signals import Signals
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.errors import SolveError, some_of
from thermohydraulic_mpc.solvers.choice import resolve
from thermohydraulic_mpc.solvers.threads import one_thread


class Planner:
    """A discretised model's Problem together with the method that solves it."""

    def __init__(self, signals: Signals, settings: Settings, from_state: bool) -> None:
        self._signals, self._settings = signals, settings
        self.solver = resolve(settings.solver)
        model = signals.model
        self.problem = Problem(model, signals.time, objective(model), from_state=from_state)
        self.method: Monolithic | Decomposed | None = None
        self.x = np.zeros(0)

    def prepare(self) -> Vector:
        """Read the model's data, set the method up if that is still to do, and give a start."""
        program = self.problem.program
        program.refresh()
        if self.method is None:
            self.x = np.clip(program.start(), program.lower, program.upper)
            kind = Monolithic if self._settings.method == "monolithic" else Decomposed
            self.method = kind(self.problem, self._settings, self.solver, self.x)
        return self.x

    def plan(self, start: Vector, warm: bool, started: float) -> Plan:
        """Solve from `start`, which is also the plan to fall back on."""
        problem, program, settings = self.problem, self.problem.program, self._settings
        assert self.method is not None
        if contradiction := program.contradiction():
            outcome = Outcome(None, False, contradiction, "none")
        else:
            with one_thread():
                outcome = self.method.solve(start, warm, started + (settings.time_limit or np.inf))
        if outcome.x is not None and settings.limits == "hard" and problem.violation(outcome.x):
            outcome.x, outcome.message = None, "no plan was found that keeps the hard limits"
        self.x = np.clip(start if outcome.x is None else outcome.x, program.lower, program.upper)
        signals = {**self._signals.controls, **self._signals.states}
        plan = Plan(problem, signals, list(self._signals.controls), self.x, outcome)
        plan.seconds = time.perf_counter() - started
        return plan


def solve(model: BlockData, **settings: Any) -> Plan:
    """Optimise a model once, as it stands, and write the solution into its Vars.

    Fix the states at the first time point beforehand. The model's active Objective is minimised,
    or its `total_cost` if it has none. `settings` are those of `Settings`. If no plan is found,
    this raises SolveError and leaves the Vars as they were.
    """
    chosen = Settings.from_keywords(settings)
    discretize(model)
    signals = Signals(model)
    first = signals.time.first()
    if free := [name for name, state in signals.states.items() if not state.at(first).fixed]:
        warnings.warn(
            f"{some_of(free)}: not fixed at the first time point, so the optimiser chooses the "
            "start. Fix them there, unless a constraint of yours determines them.",
            stacklevel=2,
        )
    planner = Planner(signals, chosen, from_state=False)
    plan = planner.plan(planner.prepare(), warm=False, started=time.perf_counter())
    if plan.status == "fallback":
        raise SolveError(f"No plan: {plan.message}. Check the model's bounds and constraints.")
    planner.problem.program.load(planner.x)
    return plan
