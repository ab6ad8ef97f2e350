"""Time-weighted means of a series whose rows hold until the next."""

import numpy as np
from numpy.typing import NDArray


def step_means(
    times: NDArray[np.float64], values: NDArray[np.float64], edges: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean between each pair of `edges`. `times` ascend, and the first is not after them."""
    cuts = np.union1d(edges, times[(times > edges[0]) & (times < edges[-1])])
    held = values[np.searchsorted(times, cuts[:-1], side="right") - 1]
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    shares = np.diff(cuts) / np.diff(edges)[step]
    return np.bincount(step, held * shares, len(edges) - 1).astype(np.float64)
