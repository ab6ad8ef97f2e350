"""All sensors' readings as one vector, and where each lies in the simulation."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline


class Readings:
    """Sensor by sensor, and each in the order of time.

    Args:
        on_states: for each sensor, whether it is on a state. Only those have a value at a start.

    Attributes:
        sensor: the number of each reading's.
        is_fitted: whether each lies before the held-out period.
        interpolation: from all sensors' quantities at each node, to the readings.
        kinds: for each sensor, a number that it shares with those in the same unit.
    """

    def __init__(self, log: Log, timeline: Timeline, on_states: Mask) -> None:
        self.names = list(log.sensors)
        kept = []
        for samples, on_state in zip(log.readings.values(), on_states, strict=True):
            places = timeline.place(samples.times)
            has_value = on_state | (places.before < timeline.count) | (places.shares == 1)
            kept.append(samples.where(has_value))
        self.times, self.values = (np.concatenate(side) for side in zip(*kept, strict=True))
        self.sensor: Indices = np.repeat(np.arange(len(kept)), [len(one.times) for one in kept])
        self.places = timeline.place(self.times)
        self.is_fitted: Mask = self.places.substeps < timeline.fitted
        nodes = timeline.count + len(timeline.starts)
        self.interpolation = self.places.interpolation(self.sensor, nodes, len(kept))
        self.is_temperature: Mask = np.array(list(map(log.is_temperature, self.names)))
        units = [
            "K" if is_temperature else name.rpartition(".")[2] if s.unit == "-" else s.unit
            for (name, s), is_temperature in zip(
                log.sensors.items(), self.is_temperature, strict=True
            )
        ]
        self.kinds: Indices = np.unique(units, return_inverse=True)[1]
        if not self.is_fitted.any():
            raise InputError(
                "No measurement lies in the period that is fitted, at a time at which all inputs "
                "are known. Check their times, or hold out less."
            )

    def of_sensors(self, chosen: Mask | None = None) -> list[Indices]:
        """For each sensor, the positions of its readings, or of the chosen among them."""
        positions = np.arange(len(self.sensor)) if chosen is None else np.flatnonzero(chosen)
        cuts = np.searchsorted(self.sensor[positions], np.arange(1, len(self.names)))
        return np.split(positions, cuts)

    def rmse(self, errors: Vector, chosen: Mask) -> dict[str, float]:
        """By name, of each sensor that has a chosen reading."""
        return {
            name: float(np.sqrt(np.mean(errors[own] ** 2)))
            for name, own in zip(self.names, self.of_sensors(chosen), strict=True)
            if len(own)
        }
