"""Pyomo's results object, filled as after a run of the Ipopt executable."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import SymbolMap
from pyomo.opt import Solution as StoredSolution
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from thermohydraulic_mpc.solvers.multipliers import SUFFIXES
from thermohydraulic_mpc.solvers.solution import Solution
from thermohydraulic_mpc.solvers.translation import Translation

# For each of the library's statuses, the executable's number and its words, which tools look for.
ENDINGS = {
    "Solve Succeeded": (0, "Optimal Solution Found"),
    "Solved To Acceptable Level": (1, "Solved To Acceptable Level."),
    "Feasible Point Found": (2, "Found feasible point for square problem."),
    "Infeasible Problem Detected": (200, "Converged to a locally infeasible point."),
    "Diverging Iterates": (300, "Iterates diverging; problem might be unbounded."),
    "Maximum Iterations Exceeded": (400, "Maximum Number of Iterations Exceeded."),
    "Maximum CpuTime Exceeded": (401, "Maximum CPU Time Exceeded."),
    "Maximum WallTime Exceeded": (402, "Maximum Wallclock Time Exceeded."),
    "Restoration Failed": (501, "Restoration Phase Failed."),
    "Not Enough Degrees Of Freedom": (504, "Too few degrees of freedom."),
}
OTHER_NUMBERS = {TerminationCondition.optimal: 0, TerminationCondition.infeasible: 200}
# The conditions that come with a last iterate.
STORED = {
    TerminationCondition.optimal: SolutionStatus.optimal,
    TerminationCondition.infeasible: SolutionStatus.infeasible,
    TerminationCondition.maxIterations: SolutionStatus.stoppedByLimit,
    TerminationCondition.maxTimeLimit: SolutionStatus.stoppedByLimit,
}


def results_of(
    translation: Translation, solution: Solution, suffixes: Iterable[str]
) -> SolverResults:
    """`suffixes` are regular expressions for the multipliers that are wanted."""
    results, program = SolverResults(), translation.program
    solver, condition = results.solver, solution.condition
    solver.id, solver.message = ENDINGS.get(
        solution.message, (OTHER_NUMBERS.get(condition, 500), solution.message)
    )
    solver.termination_condition = condition
    solver.status = SolverStatus.ok if solution.solved else SolverStatus.warning
    if solution.message == "Not Enough Degrees Of Freedom":
        solver.termination_condition = TerminationCondition.other
    elif condition == TerminationCondition.error:
        solver.termination_condition = TerminationCondition.internalSolverError
        solver.status = SolverStatus.error
    solver.error_rc, solver.iterations = 0, solution.iterations
    results.problem.number_of_objectives = 1
    results.problem.number_of_variables = program.size
    results.problem.number_of_constraints = int(program.live.sum())
    results._smap = labels = SymbolMap()
    values = program.values(solution.x)
    if condition not in STORED or not np.isfinite(values).all():
        return results

    stored = StoredSolution()
    stored.status, stored.message, stored._cuid = STORED[condition], solver.message, False
    entries: dict[int, dict[str, Any]] = {}
    for position, variable in enumerate(program.variables):
        labels.addSymbol(variable, f"v{position}")
        entries[id(variable)] = stored.variable[f"v{position}"] = {"Value": float(values[position])}
    wanted = [name for name in SUFFIXES if any(re.match(given, name) for given in suffixes)]
    multipliers = translation.multipliers(solution) if wanted else {}
    for name in wanted:
        for position, (item, number) in enumerate(multipliers[name]):
            if name == "dual":
                labels.addSymbol(item, f"c{position}")
                stored.constraint[f"c{position}"] = {"Dual": number}
            else:
                entries[id(item)][name] = number
    results.solution.insert(stored)
    return results
