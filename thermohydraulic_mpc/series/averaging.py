"""Time-weighted means of a series whose rows hold until the next, or lead to it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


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


def means_over(series: pd.Series, edges: pd.DatetimeIndex) -> NDArray[np.float64]:
    """The mean of a dated series in each step. Readings at an instant are interpolated."""
    seconds = [(index - edges[0]).total_seconds().to_numpy() for index in (series.index, edges)]
    linear = series.attrs.get("interpolated", False)
    return step_means(seconds[0], series.to_numpy(), seconds[1], linear)


def stamps(times: pd.DatetimeIndex) -> list[str]:
    seconds = times.tz_convert("UTC").tz_localize(None).to_numpy().astype("M8[s]")
    return [f"{text}Z" for text in np.datetime_as_string(seconds)]


def stamp(time: pd.Timestamp) -> str:
    return stamps(pd.DatetimeIndex([time]))[0]
