"""Solving with SuperLU's factors for hundreds of right-hand sides at once.

SuperLU takes one right-hand side at a time. SciPy's kernel for `Y += A @ X` runs along whole rows
of them instead, and with a strictly lower triangular `A` and `Y` the same array as `X`, it is
forward substitution: about five times as fast. The kernel is private, so it is tried out first.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def solve_many(factors: Any, right: Any) -> Any:
    """The solution in the precision of `right`."""
    return _substitute(factors, right) if _kernel_works() else factors.solve(right.astype(float))


def _substitute(factors: Any, right: Any) -> Any:
    from scipy.sparse._sparsetools import csc_matvecs

    size, width = right.shape

    def eliminate(starts: Any, rows: Any, entries: Any, block: Any) -> None:
        own = rows == np.repeat(np.arange(size), np.diff(starts))
        below = np.where(own, 0.0, -entries).astype(block.dtype)
        csc_matvecs(size, size, width, starts, rows, below, block.ravel(), block.ravel())

    lower, upper = factors.L, factors.U
    block = np.empty(right.shape, right.dtype)
    block[factors.perm_r] = right
    eliminate(lower.indptr, lower.indices, lower.data, block)
    # With its rows and columns reversed, and divided by its diagonal, U is lower triangular too.
    pivots = upper.diagonal()
    block = np.multiply(block[::-1], (1 / pivots[::-1, None]).astype(right.dtype), order="C")
    entries = (upper.data / pivots[upper.indices])[::-1]
    eliminate(upper.nnz - upper.indptr[::-1], size - 1 - upper.indices[::-1], entries, block)
    return block[size - 1 - factors.perm_c]


@cache
def _kernel_works() -> bool:
    matrix = np.array([[1.0, 4.0, 2.0], [3.0, 1.0, 0.0], [1.0, 5.0, 7.0]])
    try:
        inverse = _substitute(splu(sparse.csc_array(matrix)), np.eye(3))
    except (ImportError, TypeError, ValueError):
        return False
    return np.allclose(matrix @ inverse, np.eye(3))
