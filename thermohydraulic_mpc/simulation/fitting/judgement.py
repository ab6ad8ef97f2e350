"""From the search's optimum to the result that a user sees."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Mask, Vector
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.simulation.fitting import noise
from thermohydraulic_mpc.simulation.fitting.ahead import Forecasts
from thermohydraulic_mpc.simulation.fitting.clock import Samples
from thermohydraulic_mpc.simulation.fitting.finer_steps import FinerSteps
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.fitting.parameters import apply_values
from thermohydraulic_mpc.simulation.fitting.readings import Readings
from thermohydraulic_mpc.simulation.fitting.result import Fit
from thermohydraulic_mpc.simulation.fitting.search import Descent, Search
from thermohydraulic_mpc.simulation.fitting.shortfalls import Shortfalls
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline
from thermohydraulic_mpc.simulation.fitting.uncertainty import Uncertainty

# In the search's coordinates, and so about this share of a value.
AT_BOUND = 2e-3
# In standard deviations of the noise, between the search's simulation and one step by step.
AGREEMENT = 0.1


def judged(
    signals: Signals,
    log: Log,
    run: FreeRun,
    search: Search,
    descents: list[Descent],
    best: Descent,
) -> Fit:
    """All errors are those of a simulation step by step, which owes nothing to the search's."""
    parameters, readings = search.parameters, search.readings
    names, timeline, coordinates = list(parameters.names), run.timeline, search.coordinates
    uncertainty = Uncertainty(search, best.point, timeline)
    estimated, starts = search.unpack(best.point)
    shortfalls = Shortfalls(run, parameters.items)
    at_nodes = run.sensed_at_nodes(estimated, starts, shortfalls.note)
    shortfalls.warn()
    residuals = readings.interpolation @ at_nodes.ravel() - readings.values
    is_spike = noise.outliers(readings, residuals, search.is_compared)
    is_sound = np.where(readings.is_fitted, search.is_used | ~search.is_compared, ~is_spike)
    # Equations with several solutions can lead the search to one that a plant would not reach.
    is_reached = np.allclose(
        (residuals / search.levels[readings.sensor])[search.is_used],
        search.weighted_residuals(best.point),
        rtol=0,
        atol=AGREEMENT,
    )
    point = best.point[: search.count]
    room = np.minimum(point - coordinates.lower, coordinates.upper - point)
    is_at_bound = room < AT_BOUND * np.minimum(coordinates.widths, 1.0)
    held_out = timeline.ends[timeline.fitted - 1 : -1][:1]
    finer = FinerSteps(log, run, search, best.point)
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
        measured=_series(log, readings, readings.values, is_sound, {}),
        outliers=_series(log, readings, readings.values, ~is_sound, log.impossible),
        residuals=_series(log, readings, -residuals, is_sound, {}),
        starts=_table_of(descents, search, names),
        converged=best.converged and is_reached,
        _forecast=lambda: Forecasts(run, readings, residuals, is_sound).errors(estimated, starts),
        _finer=finer,
        _assign=partial(apply_values, signals, parameters.items, estimated),
    )


def _at_steps(log: Log, timeline: Timeline, at_nodes: Vector) -> pd.DataFrame:
    substeps = timeline.substeps
    table = np.vstack(
        [at_nodes[timeline.count], at_nodes[substeps - 1 : timeline.count : substeps]]
    )
    table[1:][log.in_gap] = np.nan
    return pd.DataFrame(table, log.clock.index(log.edges), list(log.sensors))


def _series(
    log: Log, readings: Readings, numbers: Vector, chosen: Mask, further: Mapping[str, Samples]
) -> dict[str, pd.Series]:
    found = {}
    for name, own in zip(readings.names, readings.of_sensors(chosen), strict=True):
        times, values = readings.times[own], numbers[own]
        if name in further:
            times, values = (
                np.append(times, further[name].times),
                np.append(values, further[name].values),
            )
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
