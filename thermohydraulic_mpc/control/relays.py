"""A thermostat's two-point control of the generators that cannot run below some heat."""

from collections.abc import Mapping

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.regulation import Duty
from thermohydraulic_mpc.simulation.regulated_plant import RegulatedPlant
from thermohydraulic_mpc.simulation.switching import ROUNDING, Switch

OFF = (0.0, 0.0)


class Relays:
    """A generator that runs is modulated. It stops when even its least heat would overshoot the set
    point by half the `hysteresis`, and starts when the temperature would fall as far short of it.
    """

    def __init__(self, plant: RegulatedPlant, hysteresis: float) -> None:
        self._plant, self._half_band = plant, hysteresis / 2
        self._place = {name: position for position, name in enumerate(plant.signals.reported)}
        self._units = {
            name: unit
            for name, unit in plant.switching.units.items()
            if plant.regulators[name].duty in (Duty.HEATING, Duty.COOLING)
        }
        name_of, parts = plant.signals.name_of, plant.signals.parts
        calls = (pair for part in parts for pair in part.envelope.calls)
        self._calls = {name_of(control): self._place[name_of(call)] for control, call in calls}

    def set(self, given: Vector, set_points: Mapping[Duty, float]) -> Vector:
        """Switch for the next step, and set the regulators as `set_regulators` does.

        The generators decide in their order, so that a boiler sees the heat pump before it.
        """
        plant = self._plant
        switches = {name: plant.switches.get(name, Switch()) for name in self._units}
        running = {name: self._running(name, given, set_points) for name in self._units}
        ranges = {name: running[name] if switches[name].is_on else OFF for name in self._units}
        for name, unit in self._units.items():
            if switches[name].wait(unit):
                continue
            outputs = plant.preview(plant.set_regulators(given, set_points, ranges))
            regulator = plant.regulators[name]
            assert regulator.duty is not None
            surplus = outputs[self._place[plant.signals.name_of(regulator.measured)]]
            surplus -= set_points[regulator.duty]
            surplus *= 1 if regulator.duty is Duty.HEATING else -1
            if name in self._calls and outputs[self._calls[name]] > 0:
                ranges[name] = running[name]
            elif abs(surplus) > self._half_band:
                ranges[name] = OFF if surplus > 0 else running[name]
        for name in self._units:
            if plant.bounds(name)[0] > 0:
                ranges[name] = running[name]
        return plant.set_regulators(given, set_points, ranges)

    def _running(
        self, name: str, given: Vector, set_points: Mapping[Duty, float]
    ) -> tuple[float, float]:
        """The range of a generator's control while it is on, or OFF if its bounds leave none."""
        plant, unit = self._plant, self._units[name]
        (lower, upper), least = plant.bounds(name), float(value(unit.min_heat))
        if not unit.controls_heat:
            trial = ROUNDING * upper
            outputs = plant.preview(plant.set_regulators(given, set_points, {name: (trial, trial)}))
            heat = outputs[self._place[plant.switching.heats[name]]]
            least = trial * least / heat if heat > 0 else np.inf
        if lower == upper or lower >= least:
            return lower, upper
        return (least, upper) if least <= upper else OFF
