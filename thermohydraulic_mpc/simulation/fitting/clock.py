"""A user's Series, indexed by seconds or by dates, as numbers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.signals import as_numbers
from thermohydraulic_mpc.errors import InputError


class Samples(NamedTuple):
    """Ascending seconds, and values with NaN where there is no number."""

    times: Vector
    values: Vector

    @property
    def known(self) -> "Samples":
        return self.where(np.isfinite(self.values))

    def where(self, chosen: Any) -> "Samples":
        return Samples(self.times[chosen], self.values[chosen])


class Clock:
    """Counts seconds from the first date of these series, if they have dates."""

    def __init__(self, measured: Iterable[Any]) -> None:
        dated = (s.index for s in measured if isinstance(s, pd.Series) and _is_dated(s))
        self._origin: pd.Timestamp | None = next((index.dropna()[0] for index in dated), None)

    @property
    def has_dates(self) -> bool:
        return self._origin is not None

    def samples(self, place: str, series: Any) -> Samples:
        if not isinstance(series, pd.Series) or not len(series):
            raise InputError(f"{place}: give a pandas Series, indexed by seconds or by dates.")
        times = self._seconds(place, series)
        order = np.argsort(times, kind="stable")[: np.count_nonzero(np.isfinite(times))]
        samples = Samples(times[order], as_numbers(series)[order])
        if not len(samples.known.times):
            raise InputError(f"{place} has no number. Check how its file was read.")
        return samples

    def _seconds(self, place: str, series: pd.Series) -> Vector:
        index, origin = series.index, self._origin
        if origin is not None and _is_dated(series):
            if (index.tz is None) != (origin.tz is None):
                raise InputError(
                    f"{place}: some series have a time zone and some have none. Give each its "
                    "own with Series.tz_localize()."
                )
            return np.asarray((index - origin).total_seconds(), float)
        if origin is None and isinstance(index, pd.TimedeltaIndex):
            return np.asarray(index.total_seconds(), float)
        if origin is None and index.dtype.kind in "iuf":
            return np.asarray(index, float)
        raise InputError(
            f"{place} has an index of {index.dtype}. Index all series by seconds, or all by dates."
        )

    def index(self, seconds: Vector) -> pd.Index:
        if self._origin is None:
            return pd.Index(seconds, name="time")
        elapsed = pd.to_timedelta(np.round(np.asarray(seconds) * 1e6), unit="us")
        return (self._origin + elapsed).rename("time")

    def name(self, second: float) -> str:
        return str(self.index(np.array([second]))[0]) if self.has_dates else f"{second:g} s"


def _is_dated(series: pd.Series) -> bool:
    return isinstance(series.index, pd.DatetimeIndex) and bool(series.index.notna().any())
