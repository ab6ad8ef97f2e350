"""Fitting a model to a log: the steps from a user's arguments to the result."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.bdf.division import equal_count
from thermohydraulic_mpc.bdf.transformation import require_order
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
from thermohydraulic_mpc.interrupts import noting_interrupts
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.judgement import judged
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.fitting.parameters import Parameters, named_parameters
from thermohydraulic_mpc.simulation.fitting.readings import Readings
from thermohydraulic_mpc.simulation.fitting.result import Fit, described
from thermohydraulic_mpc.simulation.fitting.search import Search
from thermohydraulic_mpc.simulation.fitting.starting_states import StartingStates
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline
from thermohydraulic_mpc.simulation.fitting.unrolled import Unrolled

# From this share of a sensor's readings on, its outliers may be the model's fault.
MANY_OUTLIERS = 0.1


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
    starts: int = 8,
    seed: int = 0,
    interpolate: Collection[str] | None = None,
    order: int = 2,
    substeps: int | str = 1,
    on_progress: Callable[[str], None] | None = None,
) -> Fit:
    """Find the parameters and starting states with which a free simulation follows a log best.

    The period is that of the measurements. All Series are indexed by seconds, or all by dates. The
    model itself is not changed until the result's `apply` is called.

    Args:
        model: Any model that `simulate` runs.
        parameters: The lower and the upper bound of each parameter, by its name. The model's values
            are the first start. A name with `*` stands for one factor on all that match it.
        inputs: The controls and inputs by name, as for `simulate`. They may have gaps.
        measured: A Series of readings for each measured name, in SI units and at any times.
        step: The length of a step of the simulation, in s.
        held_out: The time in s at the end of the log that is not fitted, and only judges the
            result.
        initial_temperature: A guess of the starting states in K, as one number or for some by name.
            They are fitted in any case.
        starts: The number of points from which the search sets out.
        seed: The seed of the random numbers that choose all of these points but the first.
        interpolate: The names of the inputs whose rows are joined by straight lines, as for
            `simulate`.
        order: The order of the backward differentiation formula, from 1 to 5.
        substeps: The number of equal parts in which a step is integrated. Here `"auto"` stands for
            a fixed number too.
        on_progress: A function that is told in a few words what the search begins next.

    Returns:
        The values, their standard errors, and how well the simulation then follows the log.

    Raises:
        InputError: If a name is unknown, a bound or a series cannot be used, or no measured
            quantity depends on some parameter.
        SolveError: If the model cannot be simulated along the log.
    """
    settings = FitSettings(step, held_out, starts, order, substeps)
    signals = Signals(model)
    if not isinstance(parameters, Parameters):
        parameters = named_parameters(signals, parameters)
    with collector_paused():
        dynamics, grid = compiled(model, parameters.items)
    log = Log(dynamics.signals, grid, {} if inputs is None else inputs, measured, step, interpolate)
    _refuse_given(signals, parameters, log)
    timeline = Timeline(log, equal_count(substeps), order, settings.fitted_steps(log))
    run = FreeRun(dynamics, log, timeline)
    _refuse_unused(run, parameters)
    readings = Readings(log, timeline, run.sensed >= 0)
    states = StartingStates(run, readings, initial_temperature)
    report = on_progress or (lambda _: None)
    with noting_interrupts() as stop_if_interrupted:
        search = Search(Unrolled(run, readings), readings, parameters, states, stop_if_interrupted)
        descents = search.explore(starts, seed, report)
        report("weighing the sensors")
        best = search.refine(min(descents, key=lambda descent: descent.cost).point)
    report("judging the result")
    result = judged(signals, log, run, search, descents, best)
    _warn(result, search.start_is_unknown)
    return result


@dataclass(frozen=True)
class FitSettings:
    """The plain arguments of `fit`, checked."""

    step: float
    held_out: float
    starts: int
    order: int
    substeps: int | str

    def __post_init__(self) -> None:
        require_positive(self, step=self.step)
        require_non_negative(self, held_out=self.held_out)
        require_count(self, starts=self.starts, order=self.order)
        require_substeps(self, self.substeps)
        require_order(self.order)
        if 0 < self.held_out < self.step:
            raise InputError(f"held_out is {self.held_out:g} s, less than a step. Give seconds.")

    def fitted_steps(self, log: Log) -> int:
        if (steps := len(log.in_gap) - round(self.held_out / self.step)) < 1:
            raise InputError(
                f"held_out is {self.held_out:g} s, and the measurements span only "
                f"{log.edges[-1] - log.edges[0]:g} s. Hold out less."
            )
        return steps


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


def _warn(result: Fit, start_is_unknown: bool) -> None:
    for group in result.confounded:
        if any(np.isinf(result.standard_errors[name]) for name in group):
            remedy = "Leave one out" if len(group) > 1 else "Leave it out"
            warnings.warn(f"{described(group)} {remedy}, or measure more.", stacklevel=4)
    counts = {
        name: (len(aside), len(result.measured[name])) for name, aside in result.outliers.items()
    }
    if many := [
        f"{aside} of the {aside + kept} readings of '{name}'"
        for name, (aside, kept) in counts.items()
        if aside > max(MANY_OUTLIERS * (aside + kept), 1)
    ]:
        warnings.warn(
            f"{some_of(many, 3)} are set aside as outliers, and are in no RMSE. Check the sensors, "
            "and whether the model lacks something.",
            stacklevel=4,
        )
    if start_is_unknown:
        warnings.warn(
            "The model has more starting states than can be fitted, and they affect nearly every "
            "reading. The values may be off by more than their standard errors. Give a longer log.",
            stacklevel=4,
        )
    if not result.converged:
        warnings.warn(
            "The fit has not converged. Apply it and fit again, or fit fewer parameters.",
            stacklevel=4,
        )
