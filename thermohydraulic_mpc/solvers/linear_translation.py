"""A linear Pyomo model of our own making in front of HiGHS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition

from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import active_constraints, active_objective
from thermohydraulic_mpc.solvers.highs import EmbeddedHighs
from thermohydraulic_mpc.solvers.translation import hold_idle_columns


class LinearTranslation:
    """Read once, and solved again and again as Params, fixed Vars and bounds change.

    Args:
        model: it minimises, and has a suffix `dual`.
        stages: for each step in turn, its equations and as many Vars that they determine.
    """

    def __init__(self, model: BlockData, stages: Sequence[tuple[list[Any], list[Any]]]) -> None:
        self._model = model
        self._program = program = Program(
            active_constraints(model), active_objective(model), reduce=False
        )
        self._variables = [group[0] for group in program.members]
        row_of = {id(constraint): row for row, constraint in enumerate(program.constraints)}
        numbered = [
            (np.array([row_of[id(row)] for row in rows], np.intp), program.columns(variables))
            for rows, variables in stages
        ]
        # Pivots are chosen by the coefficients' present sizes.
        program.refresh()
        self._highs = EmbeddedHighs(program, numbered)

    def is_current(self) -> bool:
        return self._program.is_current()

    def solve(self) -> TerminationCondition:
        """An optimum goes into the Vars, and its multipliers into the suffix."""
        program = self._program
        program.refresh()
        if program.contradiction():
            return TerminationCondition.infeasible
        if not program.size:
            return TerminationCondition.optimal
        solution = self._highs.solve()
        if solution.solved:
            hold_idle_columns(program, solution.x, program.start)
            for variable, number in zip(self._variables, solution.x.tolist(), strict=True):
                variable.set_value(number, skip_validation=True)
            self._model.dual.update(zip(program.constraints, solution.duals.tolist(), strict=True))
        return solution.condition
