"""The whole problem in one call to Ipopt, or to another nonlinear solver."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.control.planning.decomposed import Decomposed, restarts_for
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.solvers.choice import EMBEDDED, is_ipopt
from thermohydraulic_mpc.solvers.embedded import EmbeddedIpopt
from thermohydraulic_mpc.solvers.flat_model import FlatModel
from thermohydraulic_mpc.solvers.solution import Solution


def _staying_close(barrier: float, push: float) -> dict[str, Any]:
    return {"mu_init": barrier, "bound_push": push, "bound_frac": push}


# A damped row of pressures has a size of 30 bar, so `tol` alone would let it miss by 0.3 Pa.
OPTIONS: dict[str, Any] = {"bound_relax_factor": 0.0, "tol": 1e-7, "constr_viol_tol": 1e-9}
START_OPTIONS: dict[str, dict[str, Any]] = {
    "flat": {},
    "previous plan": _staying_close(barrier=1e-4, push=1e-4),
    "previous multipliers": {
        "warm_start_init_point": "yes",
        "mu_init": 1e-5,
        "warm_start_bound_push": 1e-6,
        "warm_start_mult_bound_push": 1e-6,
    },
    "near optimum": _staying_close(barrier=1e-6, push=1e-8),
}
# On control volumes over time, this ordering factorises several times faster than the default.
EMBEDDED_OPTIONS: dict[str, Any] = {"mumps_pivot_order": 5}
MOST_ITERATIONS = 1000
# From a good plan, Ipopt needs this many only where it circles a kink, as of a reversing flow.
MOST_POLISHING_ITERATIONS = 200
# With rows of size one, Ipopt's filter cuts steps short for the curvature of flow times
# temperature. Smaller rows save a third of the iterations.
ROW_DAMPING = 30.0


class Monolithic:
    """Tries the limits as bounds, and adds slack variables only if that fails.

    Slacks double the problem's size, and most steps do not need them.

    Which local optimum Ipopt reaches is chance, and with many pipes some cost several times the
    best. Unless `scout` is off, it therefore starts from the decomposition's plan.
    """

    def __init__(self, problem: Problem, settings: Settings, solver: str, start: Vector) -> None:
        self._problem, self._settings, self._solver = problem, settings, solver
        self._row_sizes = ROW_DAMPING * problem.program.row_sizes(start)
        self._typical = start
        self._iterates: list[Vector] = []
        self._scout = self._decomposed if settings.scout else None
        self._backends: dict[bool, EmbeddedIpopt | FlatModel] = {}
        self._violated = False
        self._multipliers: tuple[Vector, Vector] | None = None
        backend = self._backend(soft=False)
        if isinstance(backend, EmbeddedIpopt):
            for origin in START_OPTIONS:
                backend.compile(self._options(origin))

    @property
    def solver_state(self) -> Any:
        """What one solve leaves for the next, besides its plan, in a form for JSON."""
        return {
            "violated": bool(self._violated),
            "multipliers": self._multipliers and [part.tolist() for part in self._multipliers],
            "scout": self._scout and self._scout.solver_state,
        }

    @solver_state.setter
    def solver_state(self, saved: Any) -> None:
        self._violated, listed = saved["violated"], saved["multipliers"]
        self._multipliers = listed and (np.array(listed[0]), np.array(listed[1]))
        if self._scout:
            self._scout.solver_state = saved["scout"]

    @cached_property
    def _decomposed(self) -> Decomposed:
        problem, settings = self._problem, self._settings
        # Beside Ipopt's time, a longer search costs nothing.
        restarts = restarts_for(problem, settings) * (3 if settings.restarts is None else 1)
        scouting = replace(settings, method="decomposition", restarts=restarts, max_iterations=None)
        return Decomposed(problem, scouting, self._solver, self._typical)

    @property
    def space(self) -> ReducedSpace:
        return self._decomposed.space

    def simulated(self, start: Vector) -> Vector | None:
        return self._decomposed.simulated(start)

    def most_effort(self, start: Vector) -> Vector | None:
        return self._decomposed.most_effort(start)

    def _backend(self, soft: bool) -> EmbeddedIpopt | FlatModel:
        program = self._problem.program
        if soft not in self._backends and self._solver == EMBEDDED:
            self._backends[soft] = EmbeddedIpopt(program, soft=soft, row_sizes=self._row_sizes)
        elif soft not in self._backends:
            assert isinstance(program, Program)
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

    def _options(self, origin: str) -> dict[str, Any]:
        if not is_ipopt(self._solver):
            return {}
        options = {**OPTIONS, **START_OPTIONS[origin]}
        most = MOST_POLISHING_ITERATIONS if origin == "near optimum" else MOST_ITERATIONS
        options["max_iter"] = self._settings.max_iterations or most
        if self._solver == EMBEDDED:
            options.update(EMBEDDED_OPTIONS)
            if "bound_push" in options:
                options["bound_mult_init_method"] = "mu-based"
        if self._settings.time_limit:
            clock = "max_wall_time" if self._solver == EMBEDDED else "max_cpu_time"
            options[clock] = float(self._settings.time_limit)
        return options

    def solve(self, start: Vector, warm: bool, deadline: float) -> Outcome:
        halfway = (time.perf_counter() + deadline) / 2
        scouting = self._scout.solve(start, warm, halfway) if self._scout else None
        scouted = scouting.x if scouting else None
        if scouted is None:
            outcome = self._solve_from(start, "previous plan" if warm else "flat", deadline)
        else:
            outcome = self._solve_from(scouted, "near optimum", deadline)
            outcome.route += ", from the decomposition's plan"
        if outcome.x is None:
            candidates = [x for x in (scouted, *self._iterates) if x is not None]
            outcome.x = self._decomposed.best_of(candidates) if candidates else None
            outcome.route = "the best iterate, completed by the decomposition"
            outcome.nearest = scouting.nearest if scouting else None
        return outcome

    def _solve_from(self, start: Vector, origin: str, deadline: float) -> Outcome:
        problem = self._problem
        lower, upper = problem.program.bounds(with_limits=True)
        # Finding out that the limits cannot be kept is slow, and it rarely changes in one step.
        attempts = [False] if not self._violated and np.all(lower <= upper) else []
        known_feasible = origin == "near optimum" and attempts and not problem.violation(start)
        if self._settings.limits == "soft" and len(problem.program.limited) and not known_feasible:
            attempts.append(True)
        message, self._iterates = "a lower limit is above its upper limit", []
        for soft in attempts:
            solution = self._attempt(start, origin, soft)
            if solution.solved:
                self._violated = soft and problem.violation(solution.x) > 0
                return Outcome(
                    solution.x, True, solution.message, self._solver, solution.iterations
                )
            message = solution.message
            # Such a point is no plan. Only its flows are used, and the rest is solved anew.
            if solution.x.shape == start.shape and np.isfinite(solution.x).all():
                self._iterates.append(solution.x)
            if time.perf_counter() > deadline:
                break
        return Outcome(None, False, f"{self._solver} ended with: {message}", self._solver)

    def _attempt(self, start: Vector, origin: str, soft: bool) -> Solution:
        cost_size = self._problem.cost_size(start)
        penalty = self._settings.penalty * cost_size
        backend, problem = self._backend(soft), self._problem
        last, self._multipliers = self._multipliers, None
        if not isinstance(backend, EmbeddedIpopt) or soft:
            return backend.solve(start, self._options(origin), cost_size=cost_size, penalty=penalty)
        duals = None
        if last and origin == "previous plan":
            origin = "previous multipliers"
            duals = last[0][problem.later_rows], last[1][problem.later_columns]
        solution = backend.solve(start, self._options(origin), duals=duals, cost_size=cost_size)
        if solution.solved:
            self._multipliers = solution.duals, solution.bound_duals
        return solution
