"""Logged inputs and measurements, laid on the steps of a simulation."""

import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Mask, Vector
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal, Signals, look_up, screened
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.series.averaging import step_means
from thermohydraulic_mpc.series.units import PLAUSIBLE_KELVINS
from thermohydraulic_mpc.simulation.fitting.clock import Clock, Samples
from thermohydraulic_mpc.simulation.fitting.gaps import bridged, long_gaps
from thermohydraulic_mpc.simulation.marching import is_sampled, values_in_model

# The simulation begins with the inputs, unless the first reading is more steps later than this.
LONGEST_RUN_UP = 10
MOST_STEPS = 200_000


class Log:
    """The period is that of the measurements.

    Attributes:
        edges: of the steps, in the `clock`'s seconds.
        given: for each step, the inputs and controls in the order of a plant's.
        sensors: the measured quantities by name.
        readings: by name, those within the period and outside the gaps.
        impossible: by name, readings that no sensor can have, such as -999 K.
        in_gap: for each step, whether an input is unknown in it.
    """

    def __init__(
        self,
        signals: Signals,
        grid: Grid,
        inputs: Mapping[str, Any] | pd.DataFrame,
        measured: Mapping[str, Any] | pd.DataFrame,
        step: float,
        interpolate: Collection[str] | None,
    ) -> None:
        inputs, measured = (
            _by_name(*pair) for pair in (("inputs", inputs), ("measured", measured))
        )
        inputs, measured, interpolate = map(
            signals.former_names.updated, (inputs, measured, interpolate)
        )
        if not measured:
            raise InputError("measured is empty. Give a Series for each quantity that was logged.")
        self.step, self.clock = step, Clock(measured.values())
        self._named = {**signals.inputs, **signals.controls}
        for name in (*inputs, *(interpolate or ())):
            look_up(name, self._named, "a control or input")
        self.sensors = {name: look_up(name, signals.reported, "a quantity") for name in measured}
        self.readings: dict[str, Samples] = {}
        self.impossible: dict[str, Samples] = {}
        rows = {name: self.clock.samples(f"measured['{name}']", s) for name, s in measured.items()}
        for name, samples in rows.items():
            self._take_readings(name, samples.known)
        logged = {
            name: self._screened_input(name, series)
            for name, series in inputs.items()
            if not isinstance(series, Real)
        }
        self.edges = self._edges(rows.values(), logged, grid)
        self.in_gap: Mask = np.zeros(len(self.edges) - 1, bool)
        self.given = np.empty((len(self.in_gap), len(self._named)))
        self.input_names = set(inputs)
        # Times that have no place on the model's time set begin where it does.
        points = self.edges / grid.unit
        if self.clock.has_dates or points[0] < grid.points[0]:
            points += grid.points[0] - points[0]
        for position, (name, signal) in enumerate(self._named.items()):
            if name in logged:
                linear = _is_linear(signal, logged[name], inputs[name], name, interpolate)
                self.given[:, position] = self._means(name, logged[name], linear)
            elif name in inputs:
                self.given[:, position] = inputs[name]
            else:
                self.given[:, position] = values_in_model(signal, grid, points)
        self._keep_usable_readings()

    def is_temperature(self, name: str) -> bool:
        signal = self.sensors[name]
        return signal.is_temperature or (signal.unit == "-" and name.endswith("temperature"))

    def _take_readings(self, name: str, samples: Samples) -> None:
        is_possible = np.ones(len(samples.times), bool)
        if self.sensors[name].is_temperature:
            lowest, highest = PLAUSIBLE_KELVINS
            is_possible = (lowest <= samples.values) & (samples.values <= highest)
        if is_possible.mean() < 0.5:
            raise InputError(
                f"measured['{name}']: {np.median(samples.values):g} is no temperature in kelvins. "
                "If it is in °C, add 273.15."
            )
        self.readings[name], self.impossible[name] = map(samples.where, (is_possible, ~is_possible))

    def _screened_input(self, name: str, series: Any) -> Samples:
        place = f"inputs['{name}']"
        samples = self.clock.samples(place, series)
        values, reason = screened(self._named[name], samples.values)
        count = len(samples.known.times)
        if (wrong := count - np.count_nonzero(np.isfinite(values))) > count / 2:
            raise InputError(f"{place}: {reason}.")
        if wrong:
            warnings.warn(f"{place}: {wrong} values are taken as gaps. {reason}.", stacklevel=2)
        return Samples(samples.times, values)

    def _edges(
        self, measured: Collection[Samples], logged: dict[str, Samples], grid: Grid
    ) -> Vector:
        first = min(samples.times[0] for samples in measured)
        last = max(samples.times[-1] for samples in measured)
        unlogged = first if self.clock.has_dates else min(first, grid.points[0] * grid.unit)
        starts = {name: samples.known.times[0] for name, samples in logged.items()}
        start = max(starts.values(), default=unlogged)
        if first - start > LONGEST_RUN_UP * self.step:
            start += self.step * ((first - start) // self.step)
        if last <= start:
            late = some_of(name for name, time in starts.items() if time >= last)
            raise InputError(
                f"The last measurement is at {self.clock.name(last)}, and {late or 'the period'} "
                "begins no earlier. Give inputs and measurements of one period, in one time zone."
            )
        if (steps := np.ceil((last - start) / self.step - 1e-9)) > MOST_STEPS:
            raise InputError(
                f"The measurements span {steps:,.0f} steps of {self.step:g} s, and the limit is "
                f"{MOST_STEPS:,}. Check the unit of their times, or take longer steps."
            )
        return np.asarray(start + self.step * np.arange(max(steps, 1) + 1))

    def _means(self, name: str, samples: Samples, linear: bool) -> Vector:
        edges = self.edges
        gaps = long_gaps(samples, (edges[0], edges[-1]))
        for first, last in gaps:
            self.in_gap |= (edges[1:] > first) & (edges[:-1] < last)
        if gaps:
            spans = (" to ".join(map(self.clock.name, gap)) for gap in gaps)
            warnings.warn(
                f"inputs['{name}'] is unknown from {some_of(spans, 3)}. The measurements of that "
                "time are left out.",
                stacklevel=2,
            )
        return step_means(*bridged(samples), edges, linear)

    def _keep_usable_readings(self) -> None:
        for name, samples in self.readings.items():
            inside = samples.where(samples.times >= self.edges[0])
            self.readings[name] = inside.where(~self.in_gap[self.step_of(inside.times)])

    def step_of(self, times: Vector) -> Any:
        """That in which each time lies, or which it ends."""
        steps = np.ceil((times - self.edges[0]) / self.step - 1e-9).astype(np.intp)
        return np.clip(steps - 1, 0, len(self.in_gap) - 1)


def _by_name(argument: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"{argument}: give a dictionary or a DataFrame, by the model's names.")
    return dict(given.items())


def _is_linear(
    signal: Signal, samples: Samples, series: pd.Series, name: str, chosen: Collection[str] | None
) -> bool:
    if chosen is not None:
        return name in chosen
    by_seconds = pd.Series(samples.values, samples.times)
    return bool(series.attrs.get("interpolated")) or is_sampled(signal, by_seconds)
