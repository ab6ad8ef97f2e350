"""Stages of one pattern: factorised together, and solved in one pass over the horizon."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.numerics import accumulation
from thermohydraulic_mpc.numerics.accumulation import accumulate
from thermohydraulic_mpc.numerics.elimination import Elimination, TooDense
from thermohydraulic_mpc.numerics.staged import Blocks, StagedSystem, pivot_order, places_of

FEWEST_STAGES = 3
# Stages are alike if their patterns together have at most this many times the entries of one.
LARGEST_UNION = 1.3


class Unlike(Exception):
    """The stages do not share a pattern."""


def staged_system(functions: VectorFunction, blocks: Blocks, typical: Vector) -> StagedSystem:
    """The quickest that suits these rows and unknowns."""
    sizes = {len(rows) for rows, _ in blocks}
    if len(blocks) >= FEWEST_STAGES and len(sizes) == 1 and accumulation.is_available():
        with suppress(Unlike, TooDense):
            return SweptSystem(functions, blocks, typical)
    return StagedSystem(functions, blocks, typical)


class SweptSystem(StagedSystem):
    """A solution is one list of terms `x[target] += weight * x[source]`, taken in order.

    For each stage in turn it has the coupling to other columns, L and U. The transposed solution is
    that list backwards. Where the fixed pivots are unfit, each stage is factorised on its own.
    """

    def __init__(self, functions: VectorFunction, blocks: Blocks, typical: Vector) -> None:
        rows, unknowns = (np.sort(side, axis=1) for side in zip(*blocks, strict=True))
        count, size = rows.shape
        of_row = places_of(rows, functions.count)[functions.pattern[0]]
        of_column = places_of(unknowns, functions.size)[functions.pattern[1]]
        stage, row = np.divmod(of_row, size)
        is_own = (of_row >= 0) & (of_column // size == stage)
        own, coupling = np.flatnonzero(is_own), np.flatnonzero((of_row >= 0) & ~is_own)
        at = row[own], of_column[own] % size
        usual = functions.jacobian_entries(typical)[own]
        union = sparse.csc_array((usual, at), (size, size))
        in_last = stage[own] == count - 1
        one = sparse.csc_array((usual[in_last], (at[0][in_last], at[1][in_last])))
        if union.nnz > LARGEST_UNION * one.nnz:
            raise Unlike
        row_order, column_order = pivot_order(union)
        rank_of_row, rank_of_column = np.argsort(row_order), np.argsort(column_order)
        pattern = union.tocoo()
        entries = rank_of_row[pattern.row], rank_of_column[pattern.col]
        self._elimination = elimination = Elimination(size, *entries)
        places = elimination.places(rank_of_row[at[0]], rank_of_column[at[1]])
        self._own = (places * count + stage[own]).astype(np.intc), own.astype(np.intc)
        self._ones = np.ones(len(own))
        self._values = np.empty((len(elimination.rows), count))
        rows, unknowns = rows[:, row_order], unknowns[:, column_order]
        super().__init__(functions, list(zip(rows, unknowns, strict=True)), None)
        self.unknowns = unknowns.ravel()

        # Each stage has room for as many terms of coupling as any. Spare ones weigh nothing.
        self._coupling = coupling = coupling[np.argsort(stage[coupling], kind="stable")]
        stage = stage[coupling]
        ordinal = np.arange(len(coupling)) - np.searchsorted(stage, stage)
        self._room = room = int(ordinal.max(initial=-1)) + 1
        self._pivot_of_coupling = stage * size + rank_of_row[row[coupling]]
        spare = np.zeros(room, np.intp)
        self._targets, self._sources = (
            unknowns.astype(np.intc).take(np.append(spare, side[size:]), axis=1).ravel()
            for side in (elimination.rows, elimination.columns)
        )
        self._weights = np.zeros((count, len(self._targets) // count))
        self._coupling_terms = terms = stage * self._weights.shape[1] + ordinal
        self._targets[terms] = self.unknowns[self._pivot_of_coupling]
        self._sources[terms] = functions.pattern[1][coupling]
        self._converted: dict[Any, Any] = {}
        self._is_swept = False

    def _factorise(self, x: Vector) -> None:
        entries = self.functions.jacobian_entries(x)
        values, size = self._values, len(self.rows) // len(self._weights)
        values.fill(0.0)
        accumulate(values.ravel(), *self._own, self._ones, entries)
        self._is_swept = self._elimination.factorise(values)
        if not self._is_swept:
            super()._factorise(x)
            return
        self._factors_of_rows: Any = (-1 / values[:size].T).ravel()
        np.negative(values[size:].T, out=self._weights[:, self._room :])
        self._couple(entries)

    def couple(self, x: Vector) -> None:
        if self._is_swept:
            self._couple(self.functions.jacobian_entries(x))
        else:
            super().couple(x)

    def _couple(self, entries: Vector) -> None:
        weights = entries.take(self._coupling) * self._factors_of_rows.take(self._pivot_of_coupling)
        self._weights.ravel()[self._coupling_terms] = weights
        self._converted.clear()

    def forward(
        self, changes: Vector, widths: Indices | None = None, residual: Vector | None = None
    ) -> None:
        if not self._is_swept:
            super().forward(changes, widths, residual)
            return
        if residual is not None:
            changes[self.unknowns, 0] = residual[self.rows] * self._factors_of_rows
        reached = np.arange(len(self._weights)) if widths is None else np.flatnonzero(widths)
        if len(reached):
            each = self._weights.shape[1]
            terms = slice(reached[0] * each, (reached[-1] + 1) * each)
            weights = self._in_precision(changes.dtype)[terms]
            accumulate(changes, self._targets[terms], self._sources[terms], weights, changes)

    def _in_precision(self, precision: Any) -> Any:
        if precision not in self._converted:
            self._converted[precision] = self._weights.ravel().astype(precision, copy=False)
        return self._converted[precision]

    def correction(self, residual: Vector) -> Vector:
        if not self._is_swept:
            return super().correction(residual)
        change = np.zeros(self.functions.size)
        change[self.unknowns] = residual.take(self.rows) * self._factors_of_rows
        accumulate(change, self._targets, self._sources, self._weights.ravel(), change)
        return change

    def backward(self, gradient: Vector, duals: Vector) -> None:
        if not self._is_swept:
            super().backward(gradient, duals)
            return
        terms = self._sources, self._targets, self._weights.ravel()
        sources, targets, weights = (side[::-1].copy() for side in terms)
        accumulate(gradient, sources, targets, weights, gradient)
        duals[self.rows] = -gradient[self.unknowns] * self._factors_of_rows
