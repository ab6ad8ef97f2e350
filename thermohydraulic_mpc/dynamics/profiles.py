"""Inputs that vary along the model's own time set, where nobody gives them step by step."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.series.averaging import step_means


class Profiles:
    """Reads the values that these signals have in the model, at the given time points."""

    def __init__(self, signals: Mapping[str, Signal], points: list[float]) -> None:
        self._items = {name: list(map(signal.at, points)) for name, signal in signals.items()}
        self._last: dict[str, Vector] = {}

    def varying(self, without: Collection[str] = ()) -> dict[str, Vector]:
        """Those that are data at every point, and not the same at all."""
        found = {}
        for name, items in self._items.items():
            if name not in without and _differ(items) and all(item.is_fixed() for item in items):
                values = np.array([item(exception=False) for item in items], float)
                if np.isfinite(values).all() and np.ptp(values) > 0:
                    found[name] = values
        return found

    def standing_still(self, forecast: Collection[str]) -> list[str]:
        """Those that vary, are not forecast, and are as they were at the last call."""
        last, self._last = self._last, self.varying(forecast)
        return [name for name, now in self._last.items() if np.array_equal(last.get(name, ()), now)]


class Schedules:
    """For a plant: what the model gives these signals in each step, by their position."""

    def __init__(self, signals: Mapping[str, Signal], grid: Grid) -> None:
        # As in the discretised model, a point's value acts in the interval that it ends.
        self._starts = (np.array(grid.points[:-1], float) - grid.points[0]) * grid.unit
        given = enumerate(grid.read_given(signal)[1:] for signal in signals.values())
        self._values = {i: v for i, v in given if np.isfinite(v).all() and np.ptp(v) > 0}

    def means(self, start: float, length: float) -> Iterator[tuple[int, float]]:
        edges = np.array([start, start + length])
        for position, values in self._values.items():
            yield position, float(step_means(self._starts, values, edges)[0])

    def drop(self, position: int) -> None:
        self._values.pop(position, None)


def _differ(items: list[Any]) -> bool:
    # This is asked of every input at every step, and Pyomo's slot is ten times faster.
    first = items[0]._value
    return any(item._value != first for item in items)
