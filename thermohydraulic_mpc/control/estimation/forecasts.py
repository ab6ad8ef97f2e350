"""Completing forecasts that have gaps or end early."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.estimation.intake import nothing, over_steps
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal

DAY = 86400.0


@dataclass(frozen=True)
class HeldForecasts:
    """The inputs of one plan, and what is remembered of earlier ones.

    Attributes:
        values: by name, one for each step of the horizon. NaN only if nothing was ever known.
        trusted: which of them were forecast, now or earlier, and not made up.
        past: those of up to a day of earlier steps, the latest last.
        faults: what had to be made up.
    """

    values: dict[str, Vector] = field(default_factory=dict)
    trusted: dict[str, Any] = field(default_factory=dict)
    past: dict[str, Vector] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def following(self, forecast: Any, inputs: Mapping[str, Signal], grid: Grid) -> "HeldForecasts":
        """The forecasts one step later, given the new forecast."""
        ends = grid.seconds
        edges = np.array([0.0, *ends])
        given = over_steps(forecast, inputs, edges)
        for name in self.values.keys() & inputs.keys() - given.keys():
            # What is left out keeps its values. But an old forecast that varies is out of date.
            old = self.values[name]
            if np.ptp(old) > 0 and np.array_equal(old, grid.read_horizon(inputs[name])):
                given[name] = nothing(edges)
        day, new = round(DAY / ends[0]), HeldForecasts()
        for name, taken in given.items():
            values = taken.values.copy()
            gaps = np.flatnonzero(np.isnan(values))
            past = np.zeros(0)
            if name in self.values:
                past = np.append(self.past[name], self.values[name][0])[-max(day, 1) :]
                earlier = np.append(
                    np.where(self.trusted[name], self.values[name], np.nan)[1:], np.nan
                )
                values[gaps] = earlier[gaps]
            new.trusted[name], new.past[name] = np.isfinite(values), past
            stand_in = "its earlier or neighbouring values stand in"
            if np.isnan(values).all() and np.isnan(past).all():
                values = grid.read_horizon(inputs[name])
                stand_in = "the model's values stand in, if it has any"
            elif len(gaps):
                values = _made_up(past, values, day)
            new.faults.extend(taken.faults(name, stand_in))
            new.values[name] = values
        return new

    def saved(self) -> dict[str, Any]:
        return {
            name: {
                "values": _with_nulls(values),
                "trusted": self.trusted[name].tolist(),
                "past": _with_nulls(self.past[name]),
            }
            for name, values in self.values.items()
        }

    @classmethod
    def loaded(cls, saved: Mapping[str, Any]) -> "HeldForecasts":
        values, trusted, past = (
            {name: np.array(entry[key], kind) for name, entry in saved.items()}
            for key, kind in (("values", float), ("trusted", bool), ("past", float))
        )
        return cls(values, trusted, past)


def _made_up(past: Vector, values: Vector, day: int) -> Vector:
    """Gaps are bridged. After the end comes the value of a day before, or else the last."""
    joined = pd.Series(np.append(past, values)).interpolate(limit_area="inside").bfill()
    line = joined.to_numpy(copy=True)
    for position in np.flatnonzero(np.isnan(line)):
        line[position] = line[position - (day if 0 < day <= position else 1)]
    return line[len(past) :]


def _with_nulls(values: Vector) -> list[float | None]:
    return [number if np.isfinite(number) else None for number in values.tolist()]
