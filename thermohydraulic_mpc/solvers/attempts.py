"""Solving a model in its reduced form, and once more, as it is written, if that fails."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults, TerminationCondition

from thermohydraulic_mpc.algebra.kinds import refuse_unreadable
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.solvers.options import Options
from thermohydraulic_mpc.solvers.results import results_of
from thermohydraulic_mpc.solvers.solution import Solution
from thermohydraulic_mpc.solvers.suffixes import Exported
from thermohydraulic_mpc.solvers.translation import Translation

# A recurrence written out in a loop nests thousands deep. The C stack has room for this many calls.
RECURSION_LIMIT = 10_000
# With its usual 1e-6, MUMPS gets Newton's step wrong on some badly scaled flowsheets. Careful
# pivoting can take twice as long, so large models go without.
CAREFUL_PIVOTING, MOST_CAREFUL_COLUMNS = {"mumps_pivtol": 0.1, "mumps_pivtolmax": 0.1}, 2000
# A lower limit than this is a wish to stop early, and no sign that Ipopt has lost its way.
FEW_ITERATIONS = 50


class Attempts:
    """One model's translations, each kept for as long as it describes the model."""

    def __init__(self, model: BlockData) -> None:
        refuse_unreadable(model)
        self.model = model
        self.translations = 0
        self.seconds_in_solver = 0.0
        self._kept: dict[bool, Translation] = {}

    def solve(
        self,
        options: Options,
        suffixes: Sequence[str],
        timelimit: float | None,
        *,
        linear_presolve: bool,
        scale_model: bool,
    ) -> SolverResults:
        self.seconds_in_solver = 0.0
        if options.get("nlp_scaling_method") == "user-scaling":
            # CasADi cannot pass factors on to Ipopt, so the problem is scaled before it gets there.
            options, scale_model = {**options, "nlp_scaling_method": "none"}, True
        scaling = Exported(self.model, "scaling_factor") if scale_model else None
        with _deep_recursion():
            # Scaling factors are chosen for the rows and Vars as they are written.
            translation = self._translation(reduce=linear_presolve and not scaling)
            solution = self._run(translation, options, scaling, timelimit)
            careful: Options = {}
            is_small = translation.program.size <= MOST_CAREFUL_COLUMNS
            if is_small and CAREFUL_PIVOTING.keys().isdisjoint(options):
                careful.update(CAREFUL_PIVOTING)
            # Removing variables drops their starting values, which can be a failure's cause too.
            if _may_be_bad_luck(solution) and (careful or translation.program.removed):
                as_written = self._translation(reduce=False)
                second = self._run(as_written, options | careful, scaling, timelimit)
                if second.solved and not (solution.solved and _is_barely_feasible(second)):
                    translation, solution = as_written, second
            return results_of(translation, solution, suffixes)

    def _translation(self, reduce: bool) -> Translation:
        if reduce not in self._kept or not self._kept[reduce].describes(self.model):
            self._kept[reduce] = Translation(self.model, reduce=reduce)
            self.translations += 1
        return self._kept[reduce]

    def _run(
        self,
        translation: Translation,
        options: Options,
        scaling: Exported | None,
        timelimit: float | None,
    ) -> Solution:
        started = perf_counter()
        if timelimit is not None:
            left = max(timelimit - self.seconds_in_solver, sys.float_info.min)
            options = {**options, "max_wall_time": left}
        solution = translation.solve(options, scaling)
        self.seconds_in_solver += perf_counter() - started
        return solution


def _is_barely_feasible(solution: Solution) -> bool:
    """Ipopt accepts a square problem's restoration point at `constr_viol_tol`, far above `tol`.

    Where the equations are nearly singular, such a point can be far from their solution.
    """
    return solution.message == "Feasible Point Found"


def _may_be_bad_luck(solution: Solution) -> bool:
    if solution.solved:
        return _is_barely_feasible(solution)
    if solution.condition == TerminationCondition.maxIterations:
        return solution.iterations >= FEW_ITERATIONS
    if solution.condition == TerminationCondition.infeasible:
        # Without an iteration, the data alone have shown it.
        return solution.iterations > 0
    return solution.condition in (TerminationCondition.unbounded, TerminationCondition.error)


@contextmanager
def _deep_recursion() -> Iterator[None]:
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, RECURSION_LIMIT))
    try:
        yield
    except RecursionError:
        raise InputError(
            "An expression is nested too deeply. Give some of its steps a Var and a Constraint."
        ) from None
    finally:
        sys.setrecursionlimit(usual)
