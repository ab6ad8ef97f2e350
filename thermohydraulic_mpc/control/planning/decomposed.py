"""The two decomposition methods: which subproblem route and which master step they use."""

from functools import cached_property
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.driver import Outcome, Search
from thermohydraulic_mpc.decomposition.evaluation import Subproblems
from thermohydraulic_mpc.decomposition.general import GeneralSubproblems
from thermohydraulic_mpc.decomposition.linearised import LinearisedSubproblems
from thermohydraulic_mpc.decomposition.load_following import LoadFollowing
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.decomposition.structured import StructuredSubproblems
from thermohydraulic_mpc.decomposition.subgradient import subgradient_master
from thermohydraulic_mpc.decomposition.trust_region import TrustRegionMaster
from thermohydraulic_mpc.numerics.staged import SingularSystem

MOST_SUBGRADIENT_STEPS = 50
MOST_TRUST_REGION_STEPS = 100
MOST_RESTARTS = 16
# Restarts times variables: a few seconds of search, whatever the size of the model.
RESTART_EFFORT = 55_000
# With more variables, a single descent takes longer than that.
LARGEST_RESTARTED = 40_000


def restarts_for(problem: Problem, settings: Settings) -> int:
    if settings.restarts is not None:
        return settings.restarts
    if problem.program.size > LARGEST_RESTARTED:
        return 0
    return min(MOST_RESTARTS, RESTART_EFFORT // max(problem.program.size, 1))


class Decomposed:
    def __init__(self, problem: Problem, settings: Settings, solver: str, start: Vector) -> None:
        self._problem, self._settings = problem, settings
        self.space = ReducedSpace(problem, start)
        self.subproblems: Subproblems
        if settings.method == "subgradient":
            self.subproblems = GeneralSubproblems(self.space, solver, start)
        elif self.space.is_linear:
            self.subproblems = StructuredSubproblems(self.space)
        else:
            self.subproblems = LinearisedSubproblems(self.space)

    @property
    def solver_state(self) -> Any:
        """What one solve leaves for the next, besides its plan, in a form for JSON."""
        return self.subproblems.binding.tolist()

    @solver_state.setter
    def solver_state(self, saved: Any) -> None:
        self.subproblems.binding = np.array(saved, np.intp)

    def _search(self, start: Vector, deadline: float) -> Search:
        self.space.refresh()
        self.subproblems.refresh()
        penalty = self._settings.penalty * self._problem.cost_size(start)
        return Search(self.space, self.subproblems, penalty, deadline)

    def simulated(self, start: Vector) -> Vector | None:
        """Where the controls in `start` lead."""
        x = start.copy()
        self.space.forget_factors()
        try:
            self.space.solve_hydraulics(x)
            self.space.solve_thermal(x)
        except SingularSystem:
            return self.space.marched(start)
        return x

    def best_of(self, candidates: list[Vector]) -> Vector | None:
        """The best plan with the flows of one of these points, which need solve no equation."""
        search = self._search(candidates[0], np.inf)
        for candidate in candidates:
            search.evaluate(candidate)
        return search.best.x if search.best else None

    def most_effort(self, start: Vector) -> Vector | None:
        """Where the generators lead at their limits, with the pumps at their highest pressure."""
        return self._load_following.best(start, hardest=True)

    @cached_property
    def _load_following(self) -> LoadFollowing:
        return LoadFollowing(self.space)

    def solve(self, start: Vector, warm: bool, deadline: float) -> Outcome:
        # Where valves follow the temperatures, the last plan's heat is too far from this step's.
        if len(self.space.partition.coupling):
            following = self._load_following
            followed = following.moved_on(start) if warm else following.at_hand()
            if followed is None:
                followed = following.best(start)
            return self._descend(start if followed is None else followed, warm, deadline)
        if (simulated := self._load_following.at_hand()) is not None and not warm:
            return self._descend(simulated, warm, deadline)
        outcome = self._descend(start, warm, deadline)
        if outcome.x is None and all(np.isnan(entry.cost) for entry in outcome.iterations):
            followed = self._load_following.best(start)
            return outcome if followed is None else self._descend(followed, warm, deadline)
        return outcome

    def _descend(self, start: Vector, warm: bool, deadline: float) -> Outcome:
        settings = self._settings

        def master(search: Search) -> tuple[bool, str]:
            if settings.method == "subgradient":
                most = settings.max_iterations or MOST_SUBGRADIENT_STEPS
                return subgradient_master(search, start, settings.tolerance, most)
            most = settings.max_iterations or MOST_TRUST_REGION_STEPS
            trust_region = TrustRegionMaster(search, settings.tolerance, most)
            return trust_region.run(start, restarts_for(self._problem, settings), warm=warm)

        return self._search(start, deadline).run(master)
