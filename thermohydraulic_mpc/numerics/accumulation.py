"""`target[row] += weight * source[column]`, for a list of such terms, one after the other.

With the source the same array as the target, this is substitution in a triangular system, in any
order of the unknowns. SciPy's kernels for sparse products do just that. They are private, so
`is_available` tries them out.
"""

from functools import cache
from typing import Any

import numpy as np


def accumulate(target: Any, rows: Any, columns: Any, weights: Any, source: Any) -> None:
    """Both arrays are vectors or have the same columns. They must be of the weights' type."""
    from scipy.sparse import _sparsetools as kernels

    if target.ndim == 1:
        kernels.coo_matvec(len(rows), rows, columns, weights, source, target)
    else:
        flat = source.reshape(-1, copy=False), target.reshape(-1, copy=False)
        kernels.coo_matmat_dense(len(rows), target.shape[1], rows, columns, weights, *flat)


@cache
def is_available() -> bool:
    rows, columns = np.array([[1, 0], [2, 1]], np.intc)
    vector, matrix = np.ones(3), np.ones((3, 2))
    try:
        for array in (vector, matrix):
            accumulate(array, rows, columns, np.array([2.0, 3.0]), array)
    except (AttributeError, ImportError, TypeError, ValueError):
        return False
    return vector.tolist() == matrix[:, 1].tolist() == [10.0, 3.0, 1.0]
