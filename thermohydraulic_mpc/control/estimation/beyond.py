"""The inputs of the coarse steps past a controller's horizon."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.estimation.intake import over_steps
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.series.averaging import step_means


def past_the_horizon(forecast: Any, inputs: Mapping[str, Signal], grid: Grid) -> dict[str, Vector]:
    """For each input that is forecast there, a value or NaN for each further step's length."""
    if not grid.tail or forecast is None:
        return {}
    horizon = len(grid.horizon)
    longer = {name: given for name, given in forecast.items() if _may_reach(given, horizon)}
    edges = grid.seconds[0] * np.arange(np.ceil(_edges_in_steps(grid)[-1]) + 1)
    found = over_steps(longer, inputs, edges)
    further = {name: taken.values[horizon:] for name, taken in found.items()}
    return {name: values for name, values in further.items() if np.isfinite(values).any()}


def _may_reach(given: Any, horizon: int) -> bool:
    if isinstance(given, pd.Series | pd.DataFrame):
        return len(given) > horizon or not isinstance(given.index, pd.RangeIndex)
    return isinstance(given, Mapping) or (np.ndim(given) > 0 and len(given) > horizon)


def tail_values(within: Vector, further: Vector | None, grid: Grid) -> Vector:
    """A value for each coarse step. Where nothing is forecast, the last horizon's mean holds."""
    if further is None:
        return np.full(grid.tail, _mean(within))
    line = np.append(within, further)
    usual = _mean(line[np.isfinite(line)][-len(within) :])
    line = np.where(np.isnan(line), usual, line)
    return step_means(np.arange(len(line), dtype=float), line, _edges_in_steps(grid))


def _edges_in_steps(grid: Grid) -> Vector:
    points = np.array(grid.points, float) - grid.points[0]
    return np.asarray(points[len(grid.horizon) :] / points[1])


def _mean(values: Vector) -> float:
    # Summing would change a constant by rounding.
    return float(values.mean() if np.ptp(values) else values[0])
