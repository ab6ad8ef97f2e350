"""The kinds of NumPy array that the numerical code passes around."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def distinct(numbers: Indices) -> Indices:
    """`np.unique` without sorting, for numbers that are not negative and not far apart."""
    return np.flatnonzero(np.bincount(numbers))
