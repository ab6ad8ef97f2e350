"""Fitting a model to a log: the steps from a user's arguments to the result."""

import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Mask, Vector
from thermohydraulic_mpc.bdf.division import equal_count
from thermohydraulic_mpc.bdf.transformation import HIGHEST_ORDER
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_non_negative,
    require_positive,
    require_substeps,
)
from thermohydraulic_mpc.dynamics.grid import compiled
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.simulation.fitting import noise
from thermohydraulic_mpc.simulation.fitting.ahead import Forecasts
from thermohydraulic_mpc.simulation.fitting.clock import Samples
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.fitting.parameters import Parameters, assign, named_parameters
from thermohydraulic_mpc.simulation.fitting.readings import Readings
from thermohydraulic_mpc.simulation.fitting.result import Fit, described
from thermohydraulic_mpc.simulation.fitting.search import Descent, Search
from thermohydraulic_mpc.simulation.fitting.starting_states import StartingStates
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline
from thermohydraulic_mpc.simulation.fitting.uncertainty import Uncertainty
from thermohydraulic_mpc.simulation.fitting.unrolled import Unrolled

# In the search's coordinates, and so about this share of a value.
AT_BOUND = 2e-3


@stepping_over_wires()
def fit(
    model: BlockData,
    *,
    parameters: Mapping[str, tuple[float, float]] | Parameters,
    inputs: Mapping[str, Any] | pd.DataFrame | None = None,
    measured: Mapping[str, pd.Series] | pd.DataFrame,
    step: float,
    held_out: float = 0.0,
    initial_temperature: float | Mapping[str, float] | pd.Series | None = None,
    starts: int = 4,
    seed: int = 0,
    interpolate: Collection[str] | None = None,
    order: int = 2,
    substeps: int | str = 1,
    on_progress: Callable[[str], None] | None = None,
) -> Fit:
    """Find the parameters and starting states with which a free simulation follows a log best.

    The period is that of the measurements. The model itself is not changed.

    Args:
        parameters: the bounds of each by its name. The model's values are the first start. A name
            with `*` stands for one factor on all that match it.
        inputs, step, interpolate, order, substeps: as for `simulate`. Inputs may have gaps.
        measured: by name, a Series of readings at any times. All Series are indexed by seconds, or
            all by dates.
        held_out: seconds at the end, which only judge the result.
        initial_temperature: a guess, for all states or for some by name.
        starts: from how many points the search sets out. The `seed` decides all but the first.
        on_progress: is told in a few words what the search begins next.
    """
    _check(step, held_out, starts, order, substeps)
    signals = Signals(model)
    if not isinstance(parameters, Parameters):
        parameters = named_parameters(signals, parameters)
    with collector_paused():
        dynamics, grid = compiled(model, parameters.items)
    log = Log(dynamics.signals, grid, {} if inputs is None else inputs, measured, step, interpolate)
    fitted_steps = len(log.in_gap) - round(held_out / step)
    if fitted_steps < 1:
        raise InputError(
            f"held_out is {held_out:g} s, and the measurements span only "
            f"{log.edges[-1] - log.edges[0]:g} s. Hold out less."
        )
    _refuse_given(signals, parameters, log)
    timeline = Timeline(log, equal_count(substeps), order, fitted_steps)
    run = FreeRun(dynamics, log, timeline)
    _refuse_unused(run, parameters)
    readings = Readings(log, timeline, run.sensed >= 0)
    states = StartingStates(run, readings, initial_temperature)
    search = Search(Unrolled(run, readings), readings, parameters, states)
    report = on_progress or (lambda _: None)
    descents = search.explore(starts, seed, report)
    report("weighing the sensors")
    best = search.refine(min(descents, key=lambda descent: descent.cost).point)
    report("judging the result")
    result = _judged(signals, parameters, log, run, readings, search, descents, best)
    _warn(result)
    return result


def _check(step: float, held_out: float, starts: int, order: int, substeps: int | str) -> None:
    require_positive(fit, step=step)
    require_non_negative(fit, held_out=held_out)
    require_count(fit, starts=starts, order=order)
    require_substeps(fit, substeps)
    if order > HIGHEST_ORDER:
        raise InputError(f"fit: order is {order}. Give at most {HIGHEST_ORDER}.")
    if 0 < held_out < step:
        raise InputError(f"fit: held_out is {held_out:g} s, less than a step. Give it in seconds.")


def _refuse_given(signals: Signals, parameters: Parameters, log: Log) -> None:
    estimated, named = set(map(id, parameters.items)), {**signals.inputs, **signals.controls}
    for name in log.input_names:
        if id(named[name].at(signals.time.last())) in estimated:
            raise InputError(f"'{name}' is among the inputs and the parameters. Remove one.")


def _refuse_unused(run: FreeRun, parameters: Parameters) -> None:
    columns = np.concatenate([run.equations.functions.pattern[1], run.sensors.pattern[1]])
    is_used = np.isin(run.dynamics.estimated_columns, columns)
    reach = is_used @ abs(parameters.slopes(parameters.start))
    if unused := [name for name, size in zip(parameters.names, reach, strict=True) if not size]:
        raise InputError(
            f"{some_of(unused)}: no equation of the simulation and no measured quantity depends on "
            "this. Leave it out of the parameters, or measure what it affects."
        )


def _judged(
    signals: Signals,
    parameters: Parameters,
    log: Log,
    run: FreeRun,
    readings: Readings,
    search: Search,
    descents: list[Descent],
    best: Descent,
) -> Fit:
    """All errors are those of a simulation step by step, which owes nothing to the search's."""
    names, timeline, coordinates = list(parameters.names), run.timeline, search.coordinates
    uncertainty = Uncertainty(search, best.point, parameters, readings, timeline)
    estimated, starts = search.unpack(best.point)
    at_nodes = run.sensed_at_nodes(estimated, starts)
    residuals = readings.interpolation @ at_nodes.ravel() - readings.values
    is_sound = np.where(readings.is_fitted, search.is_used, ~noise.outliers(readings, residuals))
    point = best.point[: search.count]
    room = np.minimum(point - coordinates.lower, coordinates.upper - point)
    is_at_bound = room < AT_BOUND * np.minimum(coordinates.widths, 1.0)
    held_out = timeline.ends[timeline.fitted - 1 : -1][:1]
    return Fit(
        values=dict(zip(names, coordinates.theta(point).tolist(), strict=True)),
        standard_errors=dict(zip(names, uncertainty.standard_errors.tolist(), strict=True)),
        correlations=pd.DataFrame(uncertainty.correlations, names, names),
        confounded=[tuple(names[i] for i in group) for group in uncertainty.confounded],
        at_bounds=[names[i] for i in np.flatnonzero(is_at_bound)],
        rmse=readings.rmse(residuals, is_sound & readings.is_fitted),
        held_out_rmse=readings.rmse(residuals, is_sound & ~readings.is_fitted),
        held_out_from=next(iter(log.clock.index(held_out)), None),
        initial_temperature=dict(zip(signals.states, starts[0].tolist(), strict=True)),
        simulated=_at_steps(log, timeline, at_nodes),
        measured=_series(log, readings, is_sound, {}),
        outliers=_series(log, readings, ~is_sound, log.impossible),
        starts=_table_of(descents, search, names),
        converged=best.converged,
        _forecast=lambda: Forecasts(run, readings, residuals, is_sound).errors(estimated, starts),
        _assign=partial(_assign, parameters, estimated, signals.time),
    )


def _at_steps(log: Log, timeline: Timeline, at_nodes: Vector) -> pd.DataFrame:
    substeps = timeline.count // len(log.in_gap)
    table = np.vstack([at_nodes[timeline.count], at_nodes[substeps - 1 : timeline.count : substeps]])
    table[1:][log.in_gap] = np.nan
    return pd.DataFrame(table, log.clock.index(log.edges), list(log.sensors))


def _series(
    log: Log, readings: Readings, chosen: Mask, further: Mapping[str, Samples]
) -> dict[str, pd.Series]:
    found = {}
    for name, own in zip(readings.names, readings.of_sensors(chosen), strict=True):
        times, values = readings.times[own], readings.values[own]
        if name in further:
            times, values = np.append(times, further[name].times), np.append(values, further[name].values)
        found[name] = pd.Series(values, log.clock.index(times), name=name).sort_index(kind="stable")
    return found


def _table_of(descents: list[Descent], search: Search, names: list[str]) -> pd.DataFrame:
    values = [search.coordinates.theta(descent.point[: search.count]) for descent in descents]
    table = pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="start"), names)
    costs = np.array([descent.cost for descent in descents]) + np.finfo(float).tiny
    return table.assign(
        relative_cost=costs / costs.min(),
        simulations=[descent.simulations for descent in descents],
        converged=[descent.converged for descent in descents],
    )


@stepping_over_wires()
def _assign(parameters: Parameters, values: Vector, time: Any) -> None:
    for item, number in zip(parameters.items, values.tolist(), strict=True):
        assign(item, number, time)


def _warn(result: Fit) -> None:
    for group in result.confounded:
        if any(np.isinf(result.standard_errors[name]) for name in group):
            remedy = "Leave one out" if len(group) > 1 else "Leave it out"
            warnings.warn(f"{described(group)} {remedy}, or measure more.", stacklevel=4)
    if not result.converged:
        warnings.warn(
            "The fit has not converged. Apply it and fit again, or fit fewer parameters.",
            stacklevel=4,
        )
