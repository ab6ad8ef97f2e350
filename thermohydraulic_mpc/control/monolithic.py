"""The whole problem in one call to Ipopt, or to another nonlinear solver."""

import time
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.solvers.choice import EMBEDDED, is_ipopt
from thermohydraulic_mpc.solvers.embedded import EmbeddedIpopt
from thermohydraulic_mpc.solvers.flat_model import FlatModel
from thermohydraulic_mpc.solvers.solution import Solution

COLD_OPTIONS: dict[str, Any] = {"bound_relax_factor": 0.0}
WARM_OPTIONS: dict[str, Any] = {"mu_init": 1e-3}
# On control volumes over time, this ordering factorises several times faster than the default.
EMBEDDED_OPTIONS: dict[str, Any] = {"mumps_pivot_order": 6}
MOST_ITERATIONS = 1000


class Monolithic:
    """Tries the limits as bounds, and adds slack variables only if that fails.

    Slacks double the problem's size, and most steps do not need them.
    """

    def __init__(self, problem: Problem, settings: Settings, solver: str, start: Vector) -> None:
        self._problem, self._settings, self._solver = problem, settings, solver
        self._row_sizes = problem.program.row_sizes(start)
        self._backends: dict[bool, EmbeddedIpopt | FlatModel] = {}
        self._violated = False
        backend = self._backend(soft=False)
        if isinstance(backend, EmbeddedIpopt):
            for warm in (False, True):
                backend.compile(self._options(warm))

    def _backend(self, soft: bool) -> EmbeddedIpopt | FlatModel:
        program = self._problem.program
        if soft not in self._backends and self._solver == EMBEDDED:
            self._backends[soft] = EmbeddedIpopt(program, soft=soft, row_sizes=self._row_sizes)
        elif soft not in self._backends:
            self._backends[soft] = FlatModel(
                program,
                self._solver,
                cost=program.compile([program.objective]),
                rows=np.flatnonzero(program.live),
                free=np.ones(program.size, bool),
                row_sizes=self._row_sizes,
                soft=soft,
            )
        return self._backends[soft]

    def _options(self, warm: bool) -> dict[str, Any]:
        if not is_ipopt(self._solver):
            return {}
        options = {**COLD_OPTIONS, "max_iter": self._settings.max_iterations or MOST_ITERATIONS}
        if warm:
            options.update(WARM_OPTIONS)
        if self._solver == EMBEDDED:
            options.update(EMBEDDED_OPTIONS)
        if self._settings.time_limit:
            clock = "max_wall_time" if self._solver == EMBEDDED else "max_cpu_time"
            options[clock] = float(self._settings.time_limit)
        return options

    def solve(self, start: Vector, warm: bool, deadline: float) -> Outcome:
        problem = self._problem
        lower, upper = problem.program.bounds(with_limits=True)
        # Finding out that the limits cannot be kept is slow, and it rarely changes in one step.
        attempts = [False] if not self._violated and np.all(lower <= upper) else []
        if self._settings.limits == "soft" and len(problem.program.limited):
            attempts.append(True)
        message = "a lower limit is above its upper limit"
        for soft in attempts:
            solution = self._attempt(start, warm, soft)
            if solution.solved:
                self._violated = problem.violation(solution.x) > 0
                return Outcome(solution.x, True, solution.message, self._solver)
            message = solution.message
            if time.perf_counter() > deadline:
                break
        return Outcome(None, False, f"{self._solver} ended with: {message}", self._solver)

    def _attempt(self, start: Vector, warm: bool, soft: bool) -> Solution:
        cost_size = self._problem.cost_size(start)
        penalty = self._settings.violation_penalty * cost_size
        solution = self._backend(soft).solve(
            start, self._options(warm), cost_size=cost_size, penalty=penalty
        )
        self.iterations = solution.iterations
        return solution
