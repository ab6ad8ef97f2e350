"""Linear algebra on equations that can be solved one time step after another."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.algebra.restricted import Restricted
from thermohydraulic_mpc.numerics.substitution import solve_many

# Up to this many unknowns, LAPACK on the full matrix is done before SuperLU has set up.
LARGEST_DENSE_STAGE = 100
FEW_RIGHT_HAND_SIDES = 20

Blocks = Sequence[tuple[Indices, Indices]]


class SingularSystem(ArithmeticError):
    """The equations do not determine their variables at this point."""


class Submatrix:
    """Part of a Jacobian, refilled in place from the list of all its entries."""

    def __init__(
        self, entries: Indices, rows: Indices, columns: Indices, shape: tuple[int, int], dense: bool
    ) -> None:
        self._entries = entries
        places = columns * shape[0] + rows
        if dense:
            self._data = np.zeros(shape[0] * shape[1])
            self.matrix: Any = self._data.reshape(shape, order="F")
        else:
            distinct, places = np.unique(places, return_inverse=True)
            at = np.unravel_index(distinct, shape, order="F")
            index = tuple(part.astype(np.intc) for part in at)
            self.matrix = sparse.csc_array((np.ones(len(distinct)), index), shape)
            self._data = self.matrix.data
        self._places = places
        self._variants: dict[Any, Any] = {}

    def fill(self, entries: Vector) -> None:
        self._data[:] = np.bincount(self._places, entries[self._entries], len(self._data))

    def times(self, right: Any, transposed: bool = False) -> Any:
        """The product in the precision of `right`, which is too large to convert."""
        if not sparse.issparse(self.matrix):
            return (self.matrix.T if transposed else self.matrix) @ right
        # Making a sparse matrix takes longer than multiplying a small one, so each is kept.
        key = transposed, right.dtype
        if key not in self._variants:
            self._variants[key] = (self.matrix.T if transposed else self.matrix).astype(right.dtype)
        self._variants[key].data[:] = self._data
        return self._variants[key] @ right


class Stage:
    """As many equations as unknowns. `inputs` are the other columns that the equations use.

    Args:
        entries: the positions of these rows' entries in the Jacobian's pattern.
        typical: the whole Jacobian's entries at some typical point, by which pivots are chosen.
            None if `rows` and `unknowns` are in the order of their pivots.
    """

    def __init__(
        self,
        functions: VectorFunction,
        entries: Indices,
        rows: Indices,
        unknowns: Indices,
        typical: Vector | None,
    ) -> None:
        self.rows, self.unknowns = rows, unknowns
        self._dense = len(rows) <= LARGEST_DENSE_STAGE
        self._lay_out(functions, entries)
        if not self._dense and typical is not None:
            self._own.fill(typical)
            row_order, column_order = pivot_order(self._own.matrix)
            self.rows, self.unknowns = rows[row_order], unknowns[column_order]
            self._lay_out(functions, entries)
        self.factors: Any = None

    def _lay_out(self, functions: VectorFunction, entries: Indices) -> None:
        rows, columns = (part[entries] for part in functions.pattern)
        size, rows = len(self.rows), places_of(self.rows, functions.count)[rows]
        unknowns = places_of(self.unknowns, functions.size)[columns]
        own = unknowns >= 0
        self.inputs, places = np.unique(columns[~own], return_inverse=True)
        self._own = Submatrix(entries[own], rows[own], unknowns[own], (size, size), self._dense)
        shape = size, len(self.inputs)
        self.coupling = Submatrix(entries[~own], rows[~own], places, shape, self._dense)

    def factorise(self, entries: Vector) -> None:
        self._own.fill(entries)
        if self._dense:
            *self.factors, failure = lapack.dgetrf(self._own.matrix)
            if failure:
                raise SingularSystem
            return
        try:
            self.factors = splu(
                self._own.matrix,
                permc_spec="NATURAL",
                diag_pivot_thresh=1e-7,
                panel_size=1,
                relax=1,
            )
        except RuntimeError as error:
            raise SingularSystem from error

    def solve(self, right: Vector, transposed: bool = False) -> Any:
        if self._dense:
            return lapack.dgetrs(*self.factors, right, trans=transposed)[0]
        if right.ndim == 2 and right.shape[1] > FEW_RIGHT_HAND_SIDES and not transposed:
            return solve_many(self.factors, right)
        return self.factors.solve(right.astype(float, copy=False), "T" if transposed else "N")


class StagedSystem:
    """A block lower triangular system: each stage uses the unknowns of earlier ones only.

    Args:
        functions: these rows, and any others.
        blocks: the rows and the unknowns of each stage.
        typical: a point by whose derivatives the pivots are chosen. None if the blocks are in the
            order of their pivots.
    """

    def __init__(self, functions: VectorFunction, blocks: Blocks, typical: Vector | None) -> None:
        self.functions, self.blocks, self._typical = functions, blocks, typical
        self.rows: Indices = np.concatenate([np.zeros(0, np.intp), *(rows for rows, _ in blocks)])
        #: Set it to False so that what follows does not depend on what came before.
        self.is_factorised = False

    @cached_property
    def stages(self) -> list[Stage]:
        functions, blocks = self.functions, self.blocks
        stage_of = np.full(functions.count, len(blocks))
        for number, (rows, _) in enumerate(blocks):
            stage_of[rows] = number
        numbers = stage_of[functions.pattern[0]]
        own = np.flatnonzero(numbers < len(blocks))
        order = own[np.argsort(numbers[own], kind="stable")]
        groups = np.split(order, np.searchsorted(numbers[order], np.arange(1, len(blocks))))
        typical = None if self._typical is None else functions.jacobian_entries(self._typical)
        return [
            Stage(functions, entries, rows, unknowns, typical)
            for entries, (rows, unknowns) in zip(groups, blocks, strict=False)
        ]

    def part(self, rows: Indices, unknowns: Indices) -> "StagedSystem":
        """Some of the equations as a system of one stage."""
        return StagedSystem(Restricted(self.functions, rows), [(rows, unknowns)], self._typical)

    def factorise(self, x: Vector) -> None:
        self.is_factorised = False
        self._factorise(x)
        self.is_factorised = True

    @contextmanager
    def released(self) -> Iterator[None]:
        """Free the factors afterwards. SuperLU's take far more room than their entries."""
        try:
            yield
        finally:
            self.is_factorised = False
            self.functions.forget()
            for stage in self.stages:
                stage.factors = None

    def _factorise(self, x: Vector) -> None:
        entries = self.functions.jacobian_entries(x)
        for stage in self.stages:
            stage.factorise(entries)
            stage.coupling.fill(entries)

    def couple(self, x: Vector) -> None:
        """Update the derivatives in the stages' inputs, and keep the factors."""
        entries = self.functions.jacobian_entries(x)
        for stage in self.stages:
            stage.coupling.fill(entries)

    def forward(
        self, changes: Vector, widths: Indices | None = None, residual: Vector | None = None
    ) -> None:
        """Fill in how the unknowns follow each column of `changes` to the other variables.

        Their rows must be zero. Only the first `widths[k]` columns reach stage k. The first also
        cancels `residual`.
        """
        for number, stage in enumerate(self.stages):
            width = changes.shape[1] if widths is None else widths[number]
            if width:
                right = stage.coupling.times(changes[stage.inputs, :width])
                if residual is not None:
                    right[:, 0] += residual[stage.rows]
                changes[stage.unknowns, :width] = stage.solve(np.negative(right, out=right))

    def correction(self, residual: Vector) -> Vector:
        """Newton's step in all columns."""
        change = np.zeros(self.functions.size)
        for stage in self.stages:
            right = residual[stage.rows] + stage.coupling.times(change[stage.inputs])
            change[stage.unknowns] = -stage.solve(right)
        return change

    def backward(self, gradient: Vector, duals: Vector) -> None:
        """Fold the unknowns' share of `gradient` into the other variables', and note the duals."""
        for stage in reversed(self.stages):
            duals[stage.rows] = dual = stage.solve(gradient[stage.unknowns], transposed=True)
            gradient[stage.inputs] -= stage.coupling.times(dual, transposed=True)


def pivot_order(matrix: sparse.csc_array) -> tuple[Indices, Indices]:
    """Rows and columns in an order that puts large entries on the diagonal and keeps fill low.

    Found once, it spares every later factorisation the search, and nearly all pivoting.
    """
    costs = matrix.copy()
    logarithms = np.log(np.clip(np.nan_to_num(np.abs(matrix.data)), 1e-20, 1e20))
    # Whole numbers, as the matching can cycle on costs that differ only by rounding.
    costs.data = np.round(4 * (50 - logarithms))
    rows, columns = min_weight_full_bipartite_matching(costs.tocsr())
    size = len(rows)
    pattern = costs[rows][:, columns] + 1e3 * size * sparse.eye_array(size, format="csc")
    order = np.argsort(splu(pattern.tocsc(), permc_spec="MMD_AT_PLUS_A").perm_c)
    return rows[order], columns[order]


def places_of(listed: Indices, count: int) -> Indices:
    """For each number below `count`, where it stands in the flattened list, or -1."""
    places = np.full(count, -1)
    places[listed.ravel()] = np.arange(listed.size)
    return places
