"""From a measurement that may have holes to the states from which a plan starts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.bdf.division import equal_count
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.decomposition.problem import Situation
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal, Signals, as_numbers, why_no_temperature
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.series.units import PLAUSIBLE_KELVINS
from thermohydraulic_mpc.simulation.plant import Plant

# No formula of the transformation looks further back.
MOST_PAST_STATES = 5


@dataclass(frozen=True)
class Estimate:
    """What is known of the plant.

    Attributes:
        past: the states, the latest first.
        faults: what was wrong with the measurement.
        disturbances: a Kalman filter's.
        factor: L of its covariance L Lᵀ, with rows for the first one or two of `past`, and then for
            the disturbances.
    """

    past: list[Vector]
    faults: list[str] = field(default_factory=list)
    disturbances: Vector = field(default_factory=lambda: np.zeros(0))
    factor: Vector = field(default_factory=lambda: np.zeros((0, 0)))


class Observer:
    """Takes each state as it is measured, and from the model's prediction where it is not."""

    def __init__(self, signals: Signals, grid: Grid, settings: Settings) -> None:
        self._settings = settings
        self._signals, self._grid, self._step = signals, grid, grid.seconds[0]
        #: The states to which a `situation` gives a drift.
        self.drifting: list[str] = []
        self.sensors: Mapping[str, Signal] = signals.states
        #: The names of the estimate's disturbances, in order.
        self.disturbances: list[str] = []

    @cached_property
    def plant(self) -> Plant:
        count = equal_count(self._settings.substeps)
        return Plant(self._signals.model, self._step, 283.15, substeps=count)

    def update(self, last: Estimate | None, acted: Mapping[str, float], measured: Any) -> Estimate:
        """`acted` holds the commands and inputs of the step since the `last` estimate."""
        state, faults = self._read(measured)
        if faults:
            guess = self._first_guess(state) if last is None else self._predicted(last, acted)
            state = np.where(np.isnan(state), guess, state)
        return Estimate([state, *(last.past if last else [])][:MOST_PAST_STATES], faults)

    def _read(self, measured: Any) -> tuple[Vector, list[str]]:
        if measured is None or isinstance(measured, Real):
            listed = [measured] * len(self.sensors)
        elif hasattr(measured, "keys"):
            by_name = measured.to_dict() if hasattr(measured, "to_dict") else measured
            by_name = self._signals.former_names.updated(by_name)
            listed = [by_name.get(name) for name in self.sensors]
        else:
            raise InputError(
                f"The measurement is a {type(measured).__name__}. Give values by name, or one "
                "number for all."
            )
        numbers, (low, high) = as_numbers(listed), PLAUSIBLE_KELVINS
        is_wrong = self._are_temperatures & ((numbers < low) | (numbers > high))
        names, faults = np.array(list(self.sensors)), []
        if np.isnan(numbers).any():
            faults.append(f"{some_of(names[np.isnan(numbers)])} had no plausible reading")
        if is_wrong.any():
            reason = why_no_temperature(numbers[is_wrong][0])
            faults.append(f"{some_of(names[is_wrong])} had no plausible reading: {reason}")
        return np.where(is_wrong, np.nan, numbers), faults

    @cached_property
    def _are_temperatures(self) -> Any:
        return np.array([signal.unit == "K" for signal in self.sensors.values()], bool)

    def _first_guess(self, values: Vector) -> Vector:
        """The mean reading for every temperature, and otherwise the model's starting value."""
        known = values[self._are_temperatures & np.isfinite(values)]
        first = self._signals.time.first()
        return np.array(
            [
                known.mean() if len(known) and state.unit == "K" else state.at(first).value or 0.0
                for state in self._signals.states.values()
            ]
        )

    def _predicted(self, last: Estimate, acted: Mapping[str, float]) -> Vector:
        return self.plant.states if self.after_a_step(last, acted) else last.past[0]

    def after_a_step(self, start: Estimate, acted: Mapping[str, float]) -> dict[str, float]:
        """The model's quantities by name, with what `acted` for a step. Empty if it fails."""
        with suppress(InputError, SolveError):
            self.plant.start_from(start.past)
            given, set_points = self.plant.split(acted)
            outputs = self.plant.advance(self.plant.table(given, 1)[0], set_points=set_points)
            return dict(zip(self.plant.signals.reported, outputs.tolist(), strict=True))
        return {}

    def situation(self, estimate: Estimate) -> Situation:
        """What a plan starts from."""
        return Situation(estimate.past)
