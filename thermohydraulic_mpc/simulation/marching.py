"""Simulation with given controls."""

import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.averaging import step_means
from thermohydraulic_mpc.simulation.plant import Plant

# A few rows are a schedule, whose last value is meant to hold. More are a record, which can end.
LONGEST_SCHEDULE = 10


@stepping_over_wires()
def simulate(
    model: BlockData,
    *,
    step: float,
    initial_temperature: float | Mapping[str, float] | pd.Series,
    inputs: Mapping[str, Any] | pd.DataFrame | None = None,
    interpolate: Collection[str] | None = None,
    order: int = 2,
    substeps: int | str = 1,
) -> pd.DataFrame:
    """Simulate a model through its time set, from rest, with given controls and inputs.

    The model itself is not changed.

    Args:
        model: A model of components, or a ready-made system.
        step: The length of a step in s. It must divide the span of the time set.
        initial_temperature: The temperature at the start in K, as one number for all states or for
            each by name.
        inputs: The controls and inputs by name, each as a number or as a Series that is indexed by
            seconds. A row holds until the next, the last row holds until the end, and a step takes
            the mean over its time. What is left out follows its values in the model.
        interpolate: The names of the inputs whose rows are joined by straight lines instead. By
            default these are a sensor's samples, which are temperatures with more than ten unevenly
            spaced rows.
        order: The order of the backward differentiation formula, from 1 to 5.
        substeps: The number of equal parts in which a step is integrated. With `"auto"`, it is as
            many as keep each one's error near 0.01 K, so that a long step is as accurate as a short
            one.

    Returns:
        The model's quantities in SI units, with a column for each name. The index is the time in s,
        and the first row is the start.

    Raises:
        InputError: If a name is unknown, a value is missing or impossible, or the model has no
            equation for some variable.
        SolveError: If a step's equations have no unique solution.
    """
    plant = Plant(model, step, initial_temperature, order=order, substeps=substeps)
    signals = plant.signals
    inputs, interpolate = map(signals.former_names.updated, (inputs, interpolate))
    grid = plant.grid
    first, last = grid.unit * grid.points[0], grid.unit * grid.points[-1]
    steps = round((last - first) / step)
    if not steps or not np.isclose(steps * step, last - first, rtol=1e-9, atol=0):
        raise InputError(
            f"step is {step} s, which does not divide the time set from {first:g} to {last:g} s. "
            "Change one of them."
        )
    edges = first + step * np.arange(steps + 1.0)
    named = {**signals.inputs, **signals.controls}
    table = np.full((steps, len(named)), np.nan)
    for name, signal in named.items():
        table[:, plant.position(name)] = values_in_model(signal, grid, edges / grid.unit)
    for name in interpolate or ():
        plant.position(name)
    for name, given in ({} if inputs is None else inputs).items():
        position = plant.position(name)
        linear = is_sampled(named[name], given) if interpolate is None else name in interpolate
        table[:, position] = _from_user(name, given, edges, linear)
    rows = np.empty((steps + 1, len(signals.reported)))
    rows[0] = plant.snapshot(table[0])
    hazards: dict[str, tuple[str, float]] = {}
    for number, given in enumerate(table, 1):
        rows[number] = plant.advance(given)
        for name, problem in plant.hazards_met().items() if plant.violations else ():
            hazards.setdefault(problem, (name, edges[number]))
    for problem, (name, time) in hazards.items():
        warnings.warn(f"At {time:g} s, '{name}' {problem}.", stacklevel=3)
    result = pd.DataFrame(rows, pd.Index(edges, name="time"), list(signals.reported), copy=False)
    return signals.former_names.answering(result)


def values_in_model(signal: Signal, grid: Grid, edges: Vector) -> Vector:
    """As in the discretised model, a point's value acts in the interval that it ends."""
    return step_means(np.array(grid.points[:-1], float), grid.read_given(signal)[1:], edges)


def is_sampled(signal: Signal, given: Any) -> bool:
    """Whether this is a temperature that a sensor has read at uneven times."""
    if signal.unit != "K" or not isinstance(given, pd.Series) or len(given) <= LONGEST_SCHEDULE:
        return False
    if given.index.dtype.kind not in "iuf":
        return False
    spacing = np.diff(np.sort(given.index.to_numpy(float)))
    # A table with rows left out keeps to its grid, and a logger's clock does not.
    multiples = spacing / spacing[spacing > 0].min(initial=np.inf)
    return not np.allclose(multiples, np.round(multiples), rtol=0, atol=1e-6)


def _from_user(name: str, given: Any, edges: Vector, linear: bool) -> Vector | float:
    if isinstance(given, Real):
        return float(given)
    if not isinstance(given, pd.Series) or not len(given) or given.index.dtype.kind not in "iuf":
        raise InputError(f"inputs['{name}']: give a number, or a pandas Series indexed by seconds.")
    given = given.sort_index(kind="stable")
    times = given.index.to_numpy(float)
    if times[0] > edges[0]:
        raise InputError(
            f"inputs['{name}'] starts at {times[0]:g} s. Give a value from {edges[0]:g} s on."
        )
    means = step_means(times, given.to_numpy(float), edges, linear)
    for position in np.flatnonzero(~np.isfinite(means)):
        raise InputError(
            f"inputs['{name}'] is not finite in the step from {edges[position]:g} s. "
            "Fill the gap, for instance with Series.interpolate()."
        )
    if len(times) > LONGEST_SCHEDULE and edges[-1] - times[-1] > max(
        np.diff(times).max(), 0.05 * (edges[-1] - edges[0])
    ):
        warnings.warn(
            f"inputs['{name}'] ends at {times[-1]:g} s, and its last value is held until "
            f"{edges[-1]:g} s. Extend the series, or shorten the time set.",
            stacklevel=3,
        )
    return means
