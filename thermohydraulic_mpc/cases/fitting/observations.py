"""What a fit goes by: its period, every input in each step of it, and the measurements."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.units_container import UnitsError, units

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.currency import Currency
from thermohydraulic_mpc.cases.declared_units import Declared
from thermohydraulic_mpc.cases.fields import quantity, validated
from thermohydraulic_mpc.cases.fitting.log import PLAIN, Log, Readings
from thermohydraulic_mpc.cases.fitting.models import BuiltSystem
from thermohydraulic_mpc.cases.fitting.table import FitTable, LoggedColumn, by_name
from thermohydraulic_mpc.cases.inputs import read_inputs
from thermohydraulic_mpc.components.base.inputs import Kind, kind_named
from thermohydraulic_mpc.dynamics.signals import Signal, look_up
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.series.averaging import stamp
from thermohydraulic_mpc.series.reading import MOST_STEPS
from thermohydraulic_mpc.series.units import PLAUSIBLE_KELVINS, converts

LEAST_STEPS = 4
SI_UNITS = ("K", "W", "kg/s", "Pa", "W/m^2")
# A run's plant may divide its pipes otherwise, and then has other places under these names.
_ALONG_A_PIPE = re.compile(r"\b(cell|wall)_\d+\.temperature$")


@dataclass(frozen=True)
class Observations:
    """Series are in SI units, and indexed by the seconds since the first of the `edges`.

    Attributes:
        edges: where each step starts, and where the last ends.
        held_out: the seconds at the end that are only judged on.
        units: of the measured quantities. That of a temperature difference is "delta_K".
        inputs: the mean of each in each step, which is NaN in a long gap.
        sources: for each input and measured quantity, where it comes from.
    """

    edges: pd.DatetimeIndex
    step: float
    held_out: float
    inputs: dict[str, pd.Series]
    measured: dict[str, pd.Series]
    units: dict[str, str]
    sources: dict[str, str]
    is_trajectory: bool

    @property
    def seconds(self) -> float:
        return self.step * (len(self.edges) - 1)


def observations_of(case: Case, table: FitTable, built: BuiltSystem) -> Observations:
    origin, fluid = pd.Timestamp(case.table.time.start), case.system.liquid()
    log = Log(table, case.path.parent, origin, fluid.density if fluid else None)
    step = table.step or case.table.time.step
    samples, si_units, sources = _measurements(log, table, built, step)
    span = min(s.index[0] for s in samples.values()), max(s.index[-1] for s in samples.values())
    needed = built.needed(samples)
    given = _logged_inputs(log, table, built, needed, span)
    logged = {name: found for name, found in given.items() if isinstance(found, Readings)}
    edges, means = _edges(table, step, span, logged), {}
    for name, found in given.items():
        with within(f"fit.inputs.{name}"):
            is_logged = name in logged
            means[name] = (
                logged[name].step_means(edges) if is_logged else np.full(len(edges) - 1, found)
            )
        sources[name] = logged[name].source if is_logged else "a constant of [fit.inputs]"
    edges, means = _trimmed(edges, means, samples)
    others = _from_the_case(case, built, [n for n in needed if n not in means], means, edges)
    sources.update(dict.fromkeys(others, "the case's [inputs]"))
    starts = step * np.arange(len(edges) - 1.0)
    driving = {**built.signals.inputs, **built.signals.controls}
    means = {name: _declared(name, driving[name], built).of_model(means[name]) for name in means}
    inputs = {name: pd.Series(values, starts) for name, values in {**means, **others}.items()}
    held_out = _held_out(table, step, len(starts))
    measured = {}
    for name, series in samples.items():
        series = series[(series.index >= edges[0]) & (series.index <= edges[-1])]
        measured[name] = series.set_axis((series.index - edges[0]).total_seconds())
        if not (measured[name].index <= step * len(starts) - held_out).any():
            raise InputError(
                f"fit.measured.{name} has no value from {stamp(edges[0])} to "
                f"{stamp(edges[-1] - pd.Timedelta(seconds=held_out))}, where the fit is made. "
                "Leave it out, or change fit.start, fit.end or fit.held_out."
            )
    return Observations(
        edges, step, held_out, inputs, measured, si_units, sources, log.is_trajectory
    )


def _model_unit(signal: Signal, built: BuiltSystem) -> str:
    try:
        # Only its terms tell an Expression's unit.
        return str(units.get_units(signal.at(built.signals.time.last())))
    except UnitsError:
        return PLAIN


def _declared(name: str, signal: Signal, built: BuiltSystem) -> Declared:
    """How the model's numbers follow from those in the unit in which the log is read."""
    written, unit = _model_unit(signal, built), _si_unit(name, signal, built)
    return Declared(unit) if written == unit else Declared.of(written, is_temperature=unit == "K")


def _si_unit(name: str, signal: Signal, built: BuiltSystem) -> str:
    item, written = signal.at(built.signals.time.last()), _model_unit(signal, built)
    usual = (known for known in (*SI_UNITS, PLAIN) if converts(written, known))
    unit = next(usual, None) or Declared.of(written, is_temperature=False).unit
    if unit != "K" or kind_named(name) is Kind.TEMPERATURE:
        return unit
    return "K" if (item(exception=False) or 0.0) >= PLAUSIBLE_KELVINS[0] else "delta_K"


def _column(given: Any, *place: str) -> LoggedColumn:
    """A text alone names a column."""
    entry: LoggedColumn = validated(
        LoggedColumn, {"column": given} if isinstance(given, str) else given, *place
    )
    return entry


def _measured_columns(log: Log, table: FitTable, built: BuiltSystem) -> dict[str, Any]:
    if isinstance(table.measured, dict) and table.measured:
        return by_name(table.measured, "fit.measured")
    states = built.signals.states
    names = table.measured or [n for n in log.names if n in states and not _ALONG_A_PIPE.search(n)]
    if not names:
        raise InputError(
            "fit.measured is missing, and no column of fit.file has the name of one of the model's "
            f'temperatures. Add one, as in "{next(iter(states))}" = {{ column = "T1", unit = '
            '"degC" }.'
        )
    return {name: {} for name in names}


def _measurements(
    log: Log, table: FitTable, built: BuiltSystem, step: float
) -> tuple[dict[str, pd.Series], dict[str, str], dict[str, str]]:
    """The samples by time, their SI units and their sources, each by name."""
    signals, samples, si_units, sources = built.signals, {}, {}, {}
    for written, given in _measured_columns(log, table, built).items():
        name, entry = built.blueprint.present_name(written), _column(given, "fit.measured", written)
        with within(f"fit.measured.{written}"):
            if name in signals.inputs or name in signals.controls:
                raise InputError("this drives the model. Move it to [fit.inputs].")
            signal = look_up(name, signals.reported, "a quantity")
            si_units[name] = _si_unit(name, signal, built)
            readings = log.read(entry, name, si_units[name])
        is_late = log.is_trajectory and entry.file is None
        times = _sample_times(readings, is_late, name in signals.states, step)
        declared = _declared(name, signal, built)
        if not math.isclose(declared.scale, 1.0):
            # The model is compared with the log in its own unit, and the errors are in that.
            si_units[name] = _model_unit(signal, built)
        values = declared.of_model(readings.record.values)
        samples[name] = pd.Series(values, times).sort_index(kind="stable")
        sources[name] = readings.source
    _warn_of_doubtful_trajectory(log, table, built, list(samples))
    return samples, si_units, sources


def _sample_times(
    readings: Readings, is_late: bool, is_state: bool, step: float
) -> pd.DatetimeIndex:
    if is_late:
        return readings.ends
    if not readings.are_means:
        return readings.times
    lengths = readings.ends - readings.times
    if (usual := lengths.median().total_seconds()) > 1.5 * step:
        warnings.warn(
            f"'{readings.record.name}' holds means over {usual / 3600:.3g} h, which are compared "
            "with the model at one instant. Give fit.step that length if it varies much meanwhile.",
            stacklevel=2,
        )
    # A state moves steadily, and so has its mean in the middle. Heat and flows jump with the
    # controls, and the model has the value that they take in a step at that step's end.
    return readings.times + lengths / 2 if is_state else readings.ends


def _warn_of_doubtful_trajectory(
    log: Log, table: FitTable, built: BuiltSystem, measured: list[str]
) -> None:
    if log.is_trajectory:
        strange = [
            name
            for name in log.names
            if name.endswith(".temperature")
            and name not in built.signals.reported
            and not _ALONG_A_PIPE.search(name)
        ]
        if strange:
            warnings.warn(
                f"The log has {some_of(strange)}, and the model has not. If the run's plant was "
                "divided otherwise, check that the measured names mean the same places in both.",
                stacklevel=2,
            )
    elif table.trajectory is None and all(log.names.get(n) == [f"{n} [K]"] for n in measured):
        warnings.warn(
            "The log's headers are like those of a run's trajectory.csv, which has each "
            "temperature at the end of its row's step. They are taken at the row's own time. Set "
            "fit.trajectory to true or false to say which is right.",
            stacklevel=2,
        )


def _logged_inputs(
    log: Log,
    table: FitTable,
    built: BuiltSystem,
    needed: list[str],
    span: tuple[pd.Timestamp, pd.Timestamp],
) -> dict[str, Readings | float]:
    """Those of `fit.inputs`, and those whose very name heads a column of the log."""
    known = {**built.signals.inputs, **built.signals.controls}
    entries: dict[str, Any] = {name: {} for name in needed if name in log.names}
    for written, given in by_name(table.inputs, "fit.inputs").items():
        with within(f"fit.inputs.{written}"):
            look_up(name := built.blueprint.present_name(written), known, "a control or input")
        entries[name] = given
    period = span[0] - pd.Timedelta(days=1), span[1] + pd.Timedelta(days=1)
    found: dict[str, Readings | float] = {}
    for name, given in entries.items():
        if name not in needed:
            warnings.warn(
                f"fit.inputs.{name} is not used, as nothing measured follows it.", stacklevel=2
            )
            continue
        unit = _si_unit(name, known[name], built)
        is_column = isinstance(given, dict) or (isinstance(given, str) and given in log.names)
        is_column = is_column or not re.match(r"\s*[-+−.]?\d", str(given))
        entry = _column(given, "fit.inputs", name) if is_column else None
        with within(f"fit.inputs.{name}"):
            if entry is not None:
                found[name] = log.read(entry, name, unit, period)
            elif unit == PLAIN and isinstance(given, int | float):
                found[name] = float(given)
            else:
                found[name] = quantity(given, unit, name)
    point = built.signals.time.last()
    free = {name for name, one in built.signals.controls.items() if not one.at(point).fixed}
    if lacking := [name for name in needed if name in free and name not in found]:
        raise InputError(
            f"fit.inputs lacks {some_of(lacking)}. Give every control as it acted, from the log or "
            f'as a constant, as in "{lacking[0]}" = {{ column = "NAME", unit = "UNIT" }}.'
        )
    return found


def _edges(
    table: FitTable,
    step: float,
    span: tuple[pd.Timestamp, pd.Timestamp],
    logged: Mapping[str, Readings],
) -> pd.DatetimeIndex:
    """By default, the whole steps in which there are measurements and every logged input."""
    if not 1 <= step <= (span[1] - span[0]).total_seconds():
        raise InputError(
            f"fit.step: {step:g} s is not from a second to the time that the measurements cover, "
            f"{stamp(span[0])} to {stamp(span[1])}. Check it, and the log."
        )
    length = pd.Timedelta(seconds=step)
    start = max((found.times[0] for found in logged.values()), default=span[0])
    # The steps keep to the inputs' rows, and begin with the one in which measurements do.
    start += max(math.ceil((span[0] - start) / length) - 1, 0) * length
    start = pd.Timestamp(table.start or start)
    end = start + math.ceil((span[1] - start) / length) * length
    end = pd.Timestamp(table.end or min([end, *(found.ends[-1] for found in logged.values())]))
    if not LEAST_STEPS <= (steps := math.floor((end - start) / length)) <= MOST_STEPS:
        raise InputError(
            f"fit: from {stamp(start)} to {stamp(end)} there are {max(steps, 0):,} steps of "
            f"{step:g} s, and a fit takes {LEAST_STEPS} to {MOST_STEPS:,}. Check fit.start, "
            "fit.end and fit.step, and that the inputs and measurements cover the same time."
        )
    return pd.date_range(start, periods=steps + 1, freq=length).tz_convert("UTC")


def _trimmed(
    edges: pd.DatetimeIndex, means: Mapping[str, Vector], samples: Mapping[str, pd.Series]
) -> tuple[pd.DatetimeIndex, dict[str, Vector]]:
    """From the first step to the last that has a measurement and all its logged inputs."""
    is_usable = np.zeros(len(edges) - 1, bool)
    for series in samples.values():
        times = series.index[(series.index >= edges[0]) & (series.index <= edges[-1])]
        is_usable[np.maximum(edges.searchsorted(times) - 1, 0)] = True
    for values in means.values():
        is_usable &= np.isfinite(values)
    if len(usable := np.flatnonzero(is_usable)) < 2:
        raise InputError(
            f"fit: from {stamp(edges[0])} to {stamp(edges[-1])}, hardly a step has both a "
            "measurement and all inputs. Check fit.start, fit.end and the time zones."
        )
    first, last = usable[0], usable[-1] + 1
    return edges[first : last + 1], {name: values[first:last] for name, values in means.items()}


def _held_out(table: FitTable, step: float, steps: int) -> float:
    wanted = table.held_out.share * steps + table.held_out.seconds / step
    held = max(round(wanted), 1) if wanted else 0
    if steps - held < LEAST_STEPS / 2:
        raise InputError(
            f"fit.held_out is {held:,} of the {steps:,} steps, which leaves too few to fit. "
            "Shorten it."
        )
    return held * step


def _from_the_case(
    case: Case,
    built: BuiltSystem,
    wanted: list[str],
    logged: Mapping[str, Vector],
    edges: pd.DatetimeIndex,
) -> dict[str, Vector]:
    """Those of the `wanted` inputs that `[inputs]` has. The others keep the model's values."""
    try:
        columns = read_inputs(
            built.blueprint, case.path.parent, edges, Currency(), None, logged, only=wanted
        )
    except InputError as error:
        raise InputError(
            f"{error} The fit needs it from {stamp(edges[0])} to {stamp(edges[-1])}, from "
            "[inputs] or from [fit.inputs]."
        ) from None
    return {name: columns[name] for name in wanted if name in columns}
