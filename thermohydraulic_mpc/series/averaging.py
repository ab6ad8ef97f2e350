"""Time-weighted means of a series whose rows hold until the next."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError

STAMP = "%Y-%m-%dT%H:%M:%SZ"


def step_means(
    times: NDArray[np.float64],
    values: NDArray[np.float64],
    edges: NDArray[np.float64],
    linear: bool = False,
) -> NDArray[np.float64]:
    """The mean between each pair of `edges`. `times` ascend, and the first is not after them.

    A value holds until the next, or if `linear` leads to it in a straight line.
    """
    cuts = np.union1d(edges, times[(times > edges[0]) & (times < edges[-1])])
    held = values[np.searchsorted(times, cuts[:-1], side="right") - 1]
    if linear:
        held = np.interp((cuts[:-1] + cuts[1:]) / 2, times, values)
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    shares = np.diff(cuts) / np.diff(edges)[step]
    return np.bincount(step, held * shares, len(edges) - 1).astype(np.float64)


def over_steps(series: pd.Series, edges: pd.DatetimeIndex, source: str) -> NDArray[np.float64]:
    """The mean of a dated series in each step. Defects outside the steps do not matter.

    The last row holds for as long as the one before it.
    """
    times = series.index.unique()
    if times[0] > edges[0]:
        raise InputError(
            f"{source} begins at {stamp(times[0])}, after the run's start at {stamp(edges[0])}. "
            "Start later, or extend the file."
        )
    end = times[-1] + (times[-1] - times[-2]) if len(times) > 1 else times[-1]
    if end < edges[-1]:
        raise InputError(
            f"{source} ends at {stamp(end)}, and the run with its last horizon needs it until "
            f"{stamp(edges[-1])}. Extend the file, or start earlier or run fewer steps."
        )
    first = times[times.searchsorted(edges[0], side="right") - 1]
    used = series[(series.index >= first) & (series.index < edges[-1])]
    for time in used.index[~np.isfinite(used.to_numpy())]:
        raise InputError(f"{source} has no number (NaN) at {stamp(time)}. Fill it in.")
    for time, count in used.groupby(level=0).nunique().items():
        if count > 1:
            raise InputError(f"{source} has different values for {stamp(time)}. Keep one.")
    seconds = [(index - edges[0]).total_seconds().to_numpy() for index in (used.index, edges)]
    return step_means(seconds[0], used.to_numpy(), seconds[1])


def stamp(time: pd.Timestamp) -> str:
    return str(time.tz_convert("UTC").strftime(STAMP))
