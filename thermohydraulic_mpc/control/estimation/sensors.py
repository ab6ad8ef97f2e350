"""What a sensor may measure, and how far its readings are trusted."""

from collections.abc import Mapping

import numpy as np
from pyomo.core.base.units_container import UnitsError, units

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError

# By unit, a reading's standard deviation: a share of its size, and a floor. That of a pressure is
# wide, as the model knows a pipe's friction far less well than a gauge reads.
ACCURACIES = {"kg/s": (0.02, 1e-3), "W": (0.03, 10.0), "Pa": (0.05, 500.0)}
MEASURABLE = {"K": units.K, "kg/s": units.kg / units.s, "W": units.W, "Pa": units.Pa}


@stepping_over_wires()
def measured_unit(signal: Signal, point: float) -> str | None:
    """Its unit, if that is a measurable one. An Expression's follows from its terms."""
    if hasattr(signal.component, "get_units"):
        return signal.unit if signal.unit in MEASURABLE else None
    try:
        found = units.get_units(signal.at(point))
    except UnitsError:
        return None
    for name, unit in MEASURABLE.items():
        try:
            if np.isclose(units.convert_value(1.0, found, unit), 1.0):
                return name
        except UnitsError:
            continue
    return None


class Sensors:
    """`noise` is that of a temperature, and of a state in a unit of the user's own."""

    def __init__(
        self, named: Mapping[str, Signal], states: Mapping[str, Signal], point: float, noise: float
    ) -> None:
        self.units = [measured_unit(signal, point) for signal in named.values()]
        for name, unit in zip(named, self.units, strict=True):
            if unit is None and name not in states:
                raise InputError(
                    f"'{name}' is not a temperature, a mass flow, a power or a pressure. "
                    "Take it out."
                )
        accuracies = [
            ACCURACIES[unit] if unit in ACCURACIES and name not in states else (0.0, noise)
            for name, unit in zip(named, self.units, strict=True)
        ]
        self._shares, self._floors = np.reshape(accuracies, (-1, 2)).T

    def deviations(self, readings: Vector, predicted: Vector) -> Vector:
        """The standard deviation of each reading."""
        sizes = np.nan_to_num(np.fmax(np.abs(readings), np.abs(predicted)))
        return np.asarray(np.hypot(self._shares * sizes, self._floors))
