"""HiGHS for a linear Program, warm-started from its last basis.

Pyomo's own interface passes changed coefficients one at a time, and fixed flows change thousands.
"""

from typing import Any

import highspy
import numpy as np
from pyomo.opt import TerminationCondition

from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.solvers.condensing import Condensing, LinearProgram, Stages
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
    """Solves a program again and again as its data change, condensed over `stages` if any."""

    def __init__(self, program: Program, stages: Stages = ()) -> None:
        self._program, self._highs = program, quiet_highs()
        self._condensing = Condensing(program, stages) if stages else None
        self._bases: dict[tuple[int, int], Any] = {}

    def solve(self) -> Solution:
        whole, condensing = LinearProgram.of(self._program), self._condensing
        if condensing and (small := condensing.condense(whole)):
            solution = self._run(small)
            if solution.condition != TerminationCondition.error:
                return condensing.expand(solution) if solution.solved else solution
        return self._run(whole)

    def _run(self, problem: LinearProgram) -> Solution:
        highs, rows = self._highs, problem.rows
        highs.clearModel()
        highs.addCols(rows.shape[1], problem.costs, problem.lower, problem.upper, 0, [], [], [])
        sides = problem.row_lower, problem.row_upper
        highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr, rows.indices, rows.data)
        if rows.shape in self._bases:
            highs.setBasis(self._bases[rows.shape])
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
            self._bases[rows.shape] = highs.getBasis()
        return solution
