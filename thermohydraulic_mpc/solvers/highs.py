"""HiGHS for a linear Program, warm-started from its last basis.

Pyomo's own interface passes changed coefficients one at a time, and fixed flows change thousands.
"""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from pyomo.opt import TerminationCondition

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.solvers.solution import Solution

CONDITIONS = {
    highspy.HighsModelStatus.kOptimal: TerminationCondition.optimal,
    highspy.HighsModelStatus.kInfeasible: TerminationCondition.infeasible,
    highspy.HighsModelStatus.kUnbounded: TerminationCondition.unbounded,
}


def quiet_highs() -> Any:
    highs = highspy.Highs()
    for option, setting in {
        "output_flag": False,
        "presolve": "off",
        "primal_feasibility_tolerance": 1e-8,
        "small_matrix_value": 1e-12,
    }.items():
        highs.setOptionValue(option, setting)
    return highs


class EmbeddedHighs:
    def __init__(self, program: Program) -> None:
        self._program, self._highs = program, quiet_highs()
        self._basis: Any = None

    def solve(self, start: Vector, options: Mapping[str, Any], **_: Any) -> Solution:
        program, highs = self._program, self._highs
        origin = np.zeros(program.size)
        jacobian, constants = program.functions.jacobian(origin), program.functions(origin)[:-1]
        rows, costs = jacobian[:-1], jacobian[-1:].toarray()[0]
        lower, upper = program.row_lower - constants, program.row_upper - constants
        highs.clearModel()
        highs.addCols(program.size, costs, program.lower, program.upper, 0, [], [], [])
        highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        if self._basis is not None:
            highs.setBasis(self._basis)
        highs.run()
        if highs.getModelStatus() not in CONDITIONS:
            # The old basis can be singular at the new coefficients.
            highs.clearSolver()
            highs.run()
        status, found = highs.getModelStatus(), highs.getSolution()
        solution = Solution(
            CONDITIONS.get(status, TerminationCondition.error),
            highs.modelStatusToString(status),
            np.array(found.col_value),
            np.array(found.row_dual),
            np.array(found.col_dual),
        )
        if solution.solved:
            self._basis = highs.getBasis()
        return solution
