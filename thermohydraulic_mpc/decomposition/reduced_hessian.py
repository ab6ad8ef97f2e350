"""The reduced Hessian `Z.T @ H @ Z` of the Lagrangian, where Z has the sensitivities."""

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.numerics.sensitivities import Sensitivities

ROWS_AT_A_TIME = 1500


class ReducedHessian:
    """Takes the half of H that files each product under its hydraulic variable, if it has one.

    Its rows go in batches of one kind and of neighbouring times. Few directions reach a batch: no
    later control does, and most flows follow only the controls of their own step.
    """

    def __init__(self, functions: VectorFunction, is_hydraulic: Mask, stage: Indices) -> None:
        self._functions, size = functions, functions.size
        by_rank = np.lexsort((stage, ~is_hydraulic))
        rank = np.argsort(by_rank)
        rows, columns = functions.hessian_pattern
        entries = np.flatnonzero(rank[rows] <= rank[columns])
        keys, places = np.unique(rank[rows[entries]] * size + columns[entries], return_inverse=True)
        halves = np.where(rows[entries] == columns[entries], 0.5, 1.0)
        at = places.astype(np.intc), entries.astype(np.intc)
        self._summing = sparse.coo_array((halves, at), (len(keys), len(rows)))
        ranks, starts = np.unique(keys // size, return_index=True)
        starts = np.append(starts, len(keys))
        self._batches: list[tuple[Indices, slice, sparse.csr_array]] = []
        for first in range(0, len(ranks), ROWS_AT_A_TIME):
            own = by_rank[ranks[first : first + ROWS_AT_A_TIME]]
            ends = starts[first : first + len(own) + 1]
            span = slice(ends[0], ends[-1])
            parts = np.zeros(ends[-1] - ends[0], np.float32), keys[span] % size, ends - ends[0]
            self._batches.append((own, span, sparse.csr_array(parts, (len(own), size))))

    def __call__(self, x: Vector, weights: Vector, changes: Sensitivities) -> Vector:
        half = np.zeros((changes.shape[1],) * 2)
        if not self._batches:
            return half
        entries = np.atleast_1d(self._summing @ self._functions.hessian_entries(x, weights))
        for rows, span, matrix in self._batches:
            left = changes[rows]
            reaching = np.flatnonzero(left.any(axis=0))
            matrix.data[:] = entries[span]
            left = left[:, reaching].T
            for directions, _, values in changes.reaching(matrix.indices):
                half[reaching, directions] += left @ (matrix @ values)
        return half + half.T
