"""A whole Pyomo model in front of an embedded solver."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import minimize
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import refuse_undiscretised
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import Structure, active_objective, as_cost
from thermohydraulic_mpc.solvers.embedded import EmbeddedIpopt
from thermohydraulic_mpc.solvers.multipliers import by_suffix
from thermohydraulic_mpc.solvers.solution import Solution
from thermohydraulic_mpc.solvers.suffixes import Exported

# Ipopt's own defaults.
DEFAULTS = {
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "constr_viol_tol": 1e-4,
    "bound_relax_factor": 1e-8,
}
# A row of size one cannot be met much more closely than this.
FINEST_TOLERANCE = 1e-11


class Translation:
    """Read once, and solved again and again as the model's data change.

    Args:
        reduce: whether aliases and simple definitions are removed.
    """

    def __init__(self, model: BlockData, *, reduce: bool = True) -> None:
        self._model, self._reduce = model, reduce
        self._structure = Structure(model)
        self._objective = objective = active_objective(model)
        self._cost = 0.0 if objective is None else as_cost(objective)
        self._sign = 1.0 if objective is None or objective.sense == minimize else -1.0
        self.program = Program(
            self._structure.constraints, self._cost, reduce=reduce, multiply_out=False
        )
        refuse_undiscretised(self.program.variables, self.program.expressions)
        self._ipopt: EmbeddedIpopt | None = None
        self._sizes: list[list[float]] = []
        self._last: Solution | None = None

    def describes(self, model: BlockData) -> bool:
        return model is self._model and self._structure.is_current() and self.program.is_current()

    def solve(self, options: Mapping[str, Any], scaling: Exported | None = None) -> Solution:
        program = self.program
        program.refresh()
        start = self._start()
        no_duals = np.zeros(len(program.constraints)), np.zeros(program.size)
        tolerance = max(_setting(options, "tol"), _setting(options, "acceptable_tol"))
        if contradiction := program.contradiction(tolerance):
            return Solution(TerminationCondition.infeasible, contradiction, start, *no_duals)
        if not program.size:
            solution = Solution(
                TerminationCondition.optimal, "No variable is left", start, *no_duals
            )
        else:
            solution = self._by_ipopt(start, dict(options), scaling)
        if solution.solved:
            self._last = solution
            hold_idle_columns(program, solution.x, lambda: start)
            if not np.isfinite(program.values(solution.x)).all():
                solution.condition = TerminationCondition.error
                solution.message = "Invalid Number Detected"
        return solution

    def _start(self) -> Vector:
        """The Vars' values. One that has none takes that of a Var which was removed as its copy."""
        program = self.program
        start = program.start()
        for variable, j, sign in program.copies:
            start[j] = start[j] or sign * (variable.value or 0.0)
        return start

    def _by_ipopt(
        self, start: Vector, options: dict[str, Any], scaling: Exported | None
    ) -> Solution:
        program = self.program
        columns, rows, cost = np.ones(program.size), np.ones(len(program.constraints)), 1.0
        if scaling:
            columns = scaling.sizes([group[0] for group in program.members])
            rows = scaling.sizes(program.constraints)
            cost = 1.0 if self._objective is None else scaling.sizes([self._objective])[0]
            # Ipopt sees only the scaled problem, and these two are meant for the unscaled one.
            largest = np.concatenate([columns, rows]).max(initial=1.0)
            for name in ("constr_viol_tol", "bound_relax_factor"):
                setting = _setting(options, name)
                options[name] = max(setting / largest, min(setting, FINEST_TOLERANCE))
        sizes = [columns.tolist(), rows.tolist()]
        if self._ipopt is None or sizes != self._sizes:
            self._ipopt = EmbeddedIpopt(program, row_sizes=rows, column_sizes=columns)
            self._sizes = sizes
        warm = options.get("warm_start_init_point") == "yes"
        duals = self._starting_multipliers() if warm else None
        return self._ipopt.solve(start, options, duals=duals, cost_size=cost)

    def _starting_multipliers(self) -> tuple[Vector, Vector]:
        """From the suffixes where the model exports any, and otherwise from the last optimum."""
        program, last = self.program, self._last
        duals, lower, upper = (
            Exported(self._model, name) for name in ("dual", "ipopt_zL_in", "ipopt_zU_in")
        )
        of_rows = self._sign * duals.numbers(program.constraints)
        of_bounds = self._sign * np.array(
            [(lower.numbers(group) + upper.numbers(group)).sum() for group in program.members]
        )
        return (
            of_rows if duals or last is None else last.duals,
            of_bounds if lower or upper or last is None else last.bound_duals,
        )

    @cached_property
    def _unreduced(self) -> Program:
        if not self._reduce:
            return self.program
        return Program(self._structure.constraints, self._cost, reduce=False, multiply_out=False)

    def multipliers(self, solution: Solution) -> dict[str, list[tuple[Any, float]]]:
        """By suffix, the model's rows or Vars with their multipliers, in an executable's signs."""
        found = by_suffix(self.program, self._unreduced, solution)
        return {name: [(item, self._sign * n) for item, n in found[name]] for name in found}


def hold_idle_columns(program: Program, x: Vector, start: Callable[[], Vector]) -> None:
    """A Var whose coefficients are all zero keeps its value, where a solver would let it drift."""
    functions = program.functions
    idle = np.ones(program.size + 1, bool)
    for columns in (functions.first, functions.second):
        idle[columns[functions.coefficients != 0]] = False
    if functions.remainder:
        idle[functions.remainder.columns] = False
    if idle[:-1].any():
        x[idle[:-1]] = np.clip(start(), program.lower, program.upper)[idle[:-1]]


def _setting(options: Mapping[str, Any], name: str) -> float:
    """Ipopt itself refuses a value that is no number."""
    given = options.get(name)
    return given if isinstance(given, int | float) else DEFAULTS[name]
