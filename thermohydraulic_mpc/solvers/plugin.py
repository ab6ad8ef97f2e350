"""`ipopt_embedded` as a Pyomo solver."""

import time
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition


@SolverFactory.register("ipopt_embedded", doc="Ipopt from the CasADi wheel, with no executable")
class EmbeddedIpoptSolver:
    """Ipopt for any continuous Pyomo model.

    The model is translated on the first `solve`. Later ones only read its mutable Params, fixed
    Vars and bounds, unless its structure has changed.
    """

    name = "ipopt_embedded"
    _is_linear = False

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))
        self.translations = 0
        self._translation: Any = None

    def __enter__(self) -> "EmbeddedIpoptSolver":
        return self

    def __exit__(self, *_: object) -> None:
        self._translation = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: BlockData,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
    ) -> SolverResults:
        """Solve the model. Its Vars and suffixes change only if an optimum was found.

        `symbolic_solver_labels` and `keepfiles` have no effect, as no file is written.
        """
        # Imported here, so that registering the solver does not load CasADi and SciPy.
        from thermohydraulic_mpc.solvers.translation import Translation

        started = time.perf_counter()
        chosen = {**self.options, **(options or {})}
        if tee:
            chosen.setdefault("print_level", 5)
        if timelimit is not None:
            chosen["max_wall_time"] = float(timelimit)
        if self._translation is None or not self._translation.describes(model):
            self._translation = Translation(model, self._is_linear)
            self.translations += 1
        solution = self._translation.solve(chosen)

        results = SolverResults()
        results.solver.name = self.name
        results.solver.termination_condition = solution.condition
        results.solver.status = _status(solution.condition)
        results.solver.message = solution.message
        results.solver.iterations = solution.iterations
        results.problem.number_of_variables = self._translation.program.size
        results.problem.number_of_constraints = int(self._translation.program.live.sum())
        if solution.solved and load_solutions:
            self._translation.load(solution)
        elif solution.solved:
            self._translation.store(solution, results)
        results.solver.time = time.perf_counter() - started
        return results


class EmbeddedHighsSolver(EmbeddedIpoptSolver):
    """The same translation in front of HiGHS, for subproblems that are known to be linear."""

    name = "HiGHS"
    _is_linear = True


def _status(condition: TerminationCondition) -> SolverStatus:
    if condition == TerminationCondition.optimal:
        return SolverStatus.ok
    return SolverStatus.error if condition == TerminationCondition.error else SolverStatus.warning
