"""Condensing: a linear program without the columns that its equations determine step by step.

HiGHS does not see that a basis over time is block triangular, and takes a hundred times as long
to factorise it as the blocks need. With the equations `E_d x_d + E_k x_k = b`, the dependent
columns are `x_d = E_d^-1 (b - E_k x_k)`, so their bounds become rows in the kept columns `x_k`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.numerics.sweep import staged_system
from thermohydraulic_mpc.solvers.solution import Solution

#: For each step in turn, its equations and as many columns that they determine.
Stages = Sequence[tuple[Indices, Indices]]

# The dependent columns' slopes are a dense matrix. Beyond this size, the sparse form is kept.
MOST_SLOPES = 20_000_000


@dataclass
class LinearProgram:
    """Minimise `costs @ x` with `row_lower <= rows @ x <= row_upper` and `lower <= x <= upper`."""

    costs: Vector
    lower: Vector
    upper: Vector
    rows: sparse.csr_array
    row_lower: Vector
    row_upper: Vector

    @classmethod
    def of(cls, program: NonlinearProgram) -> "LinearProgram":
        origin = np.zeros(program.size)
        jacobian = sparse.csr_array(program.functions.jacobian(origin))
        constants = program.functions(origin)[:-1]
        return cls(
            jacobian[-1:].toarray()[0],
            program.lower,
            program.upper,
            jacobian[:-1],
            program.row_lower - constants,
            program.row_upper - constants,
        )


class Condensing:
    """`condense` gives the small program at the present data, and `expand` undoes that."""

    def __init__(self, program: NonlinearProgram, stages: Stages) -> None:
        self._program = program
        equations, self._dependent = map(np.concatenate, zip(*stages, strict=True))
        self._kept = np.setdiff1d(np.arange(program.size), self._dependent)
        self._other_rows = np.setdiff1d(np.arange(len(program.equality)), equations)
        rows, columns = program.functions.pattern
        #: The kept columns that the equations use. Slack variables are not among them.
        self._controls = np.intersect1d(columns[np.isin(rows, equations)], self._kept)
        self._system = staged_system(program.functions, stages, np.zeros(program.size))

    def condense(self, whole: LinearProgram) -> LinearProgram | None:
        """None where the equations are singular, or the result would be too large."""
        if self._program.size * len(self._controls) > MOST_SLOPES:
            return None
        try:
            self._offset, self._slopes = offset, slopes = self._substitution()
        except SingularSystem:
            return None
        self._whole, others = whole, self._other_rows
        is_bounded = np.isfinite(whole.lower) | np.isfinite(whole.upper)
        self._bounded = bounded = self._dependent[is_bounded[self._dependent]]
        rows = whole.rows[others]
        constants = np.append(rows @ offset, offset[bounded])
        return LinearProgram(
            whole.costs @ slopes,
            whole.lower[self._kept],
            whole.upper[self._kept],
            sparse.vstack([rows @ slopes, slopes[bounded]], format="csr"),
            np.append(whole.row_lower[others], whole.lower[bounded]) - constants,
            np.append(whole.row_upper[others], whole.upper[bounded]) - constants,
        )

    def _substitution(self) -> tuple[Vector, sparse.csr_array]:
        """The offset and the slopes in `x = offset + slopes @ x[kept]`."""
        functions, size, controls = self._program.functions, self._program.size, self._controls
        origin = np.zeros(size)
        self._system.factorise(origin)
        changes = np.zeros((size, 1 + len(controls)))
        changes[controls, 1 + np.arange(len(controls))] = 1.0
        self._system.forward(changes, residual=functions(origin))
        if not np.isfinite(changes).all():
            raise SingularSystem
        dense = sparse.coo_array(changes[self._dependent, 1:])
        rows = np.append(self._dependent[dense.row], self._kept)
        columns = np.searchsorted(self._kept, np.append(controls[dense.col], self._kept))
        entries = np.append(dense.data, np.ones(len(self._kept)))
        return changes[:, 0], sparse.csr_array((entries, (rows, columns)), (size, len(self._kept)))

    def expand(self, small: Solution) -> Solution:
        """The whole optimum. The equations' duals follow from stationarity in their columns."""
        whole, count = self._whole, len(self._other_rows)
        duals, bound_duals = np.zeros(whole.rows.shape[0]), np.zeros(len(whole.costs))
        duals[self._other_rows], bound_duals[self._bounded] = np.split(small.duals, [count])
        bound_duals[self._kept] = small.bound_duals
        self._system.backward(whole.costs - duals @ whole.rows - bound_duals, duals)
        x = self._offset + self._slopes @ small.x
        return replace(small, x=x, duals=duals, bound_duals=bound_duals)
