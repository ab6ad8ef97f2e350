"""From a forecast as it is given to a plausible value for each step, or NaN and the reason."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.signals import Signal, as_numbers, look_up, screened
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.series.time_index import Timeline, timeline


@dataclass
class StepForecast:
    """One input over the horizon.

    Attributes:
        values: one for each step, with NaN where there is none.
        edges: the seconds from now at which the steps start and end.
        times: those of the rows that were given, if their index had any.
        is_missing: for each step, whether a value was lacking, as opposed to impossible.
        impossible: why some values were not taken.
        contested: at which time rows disagreed.
    """

    values: Vector
    edges: Vector
    is_missing: Any
    times: Timeline | None = None
    impossible: str | None = None
    contested: str | None = None

    def faults(self, name: str, stand_in: str) -> list[str]:
        """`stand_in` says what is planned on where there is no value."""
        subject, found = f"the forecast of '{name}'", []
        if self.contested:
            found.append(f"{subject} {self.contested}, of which the last is taken")
        if self.is_missing.any():
            found.append(f"{subject} is incomplete {self._when(self.is_missing)}")
        if (is_wrong := np.isnan(self.values) & ~self.is_missing).any():
            found.append(
                f"{subject} is not used {self._when(is_wrong)}, where {stand_in}: {self.impossible}"
            )
        return found

    def _when(self, steps: Any) -> str:
        """The stretches of time that these steps make up."""
        ends = self.edges[np.flatnonzero(np.diff(steps, prepend=False, append=False))]
        dated = self.times if self.times and isinstance(self.times.start, pd.Timestamp) else None
        labels = [str(dated.label(end)) if dated else f"{end:.10g} s" for end in ends]
        pairs = zip(labels[::2], labels[1::2], strict=True)
        return some_of((f"from {start} to {end}" for start, end in pairs), 3)


def nothing(edges: Vector) -> StepForecast:
    return StepForecast(np.full(len(edges) - 1, np.nan), edges, np.ones(len(edges) - 1, bool))


def over_steps(
    forecast: Any, inputs: Mapping[str, Signal], edges: Vector
) -> dict[str, StepForecast]:
    """`edges` are the seconds from now at which the steps start and end."""
    if not hasattr(forecast, "items"):
        raise InputError(f"The forecast is a {type(forecast).__name__}. Give the inputs by name.")
    found: dict[str, StepForecast] = {}
    index, times = None, None
    for name, given in forecast.items():
        signal = look_up(name, inputs, "an input")
        with within(f"The forecast of '{name}'"):
            given = _one_column(given)
            if isinstance(given, pd.Series) and given.index is not index:
                index, times = given.index, timeline(given.index, edges[1], edges[-1])
        found[name] = _one(given, times if isinstance(given, pd.Series) else None, signal, edges)
    _require_one_start({name: one.times for name, one in found.items() if one.times})
    return found


def _one_column(given: Any) -> Any:
    if isinstance(given, Mapping):
        return pd.Series(given)
    if isinstance(given, pd.DataFrame):
        if len(given.columns) != 1:
            raise InputError(f"it has {len(given.columns)} columns. Choose one.")
        return given.iloc[:, 0]
    return given


def _one(given: Any, times: Timeline | None, signal: Signal, edges: Vector) -> StepForecast:
    count = len(edges) - 1
    if given is None or np.ndim(given) == 0:
        given = [given] * count
    numbers = as_numbers(np.asarray(given) if times else np.asarray(given)[:count]).ravel()
    # A wrong row is taken out before it can hide in a mean.
    plausible, impossible = screened(signal, numbers)

    def in_steps(rows: Vector) -> Vector:
        if times:
            return times.means(rows, edges)
        return np.append(rows, np.full(count, np.nan))[:count]

    values = in_steps(numbers)
    is_missing = np.isnan(values)
    if impossible:
        is_wrong = np.isfinite(numbers) & np.isnan(plausible)
        values[in_steps(np.where(np.isnan(numbers), np.nan, is_wrong)) > 0] = np.nan
    contested = times.contested(numbers, edges[-1]) if times else None
    return StepForecast(values, edges, is_missing, times, impossible, contested)


def _require_one_start(timelines: Mapping[str, Timeline]) -> None:
    firsts = {isinstance(times.start, pd.Timestamp): name for name, times in timelines.items()}
    for name, times in timelines.items():
        other = firsts[isinstance(times.start, pd.Timestamp)]
        if times is not timelines[other] and times.lead_over(timelines[other]):
            raise InputError(
                f"The forecast of '{name}' starts at {times.start} and that of '{other}' at "
                f"{timelines[other].start}. The first row is taken for now, so let both start then."
            )
