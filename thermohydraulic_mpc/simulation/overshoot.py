"""Noticing temperatures that only the formula takes out of the range of those that enter."""

from contextlib import suppress

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.errors import SolveError
from thermohydraulic_mpc.simulation.plant import Plant

# In K.
NOTICEABLE, ROUNDING = 0.1, 1e-3


class OvershootWatch:
    """A step that sets a new extreme is repeated by backward Euler, which keeps the range.

    If that passes the old extreme too, the model has a source or sink of heat, and that side is
    watched no longer. So this costs a few steps at most.

    Attributes:
        found: the first overshoot in words, if there was one.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, self._before = plant, plant.states
        self._names = np.array(list(plant.signals.states))
        self._states, self._given = (
            np.array([signal.unit == "K" and signal.is_temperature for signal in named], bool)
            for named in (plant.signals.states.values(), plant.equations.given.values())
        )
        # One step of backward Euler is no judge of many substeps.
        is_watched = self._states.any() and plant.substeps == 1
        #: By the sign of each side that is still watched, its extreme times that sign.
        self._extremes = dict.fromkeys((1, -1) if is_watched else (), -np.inf)
        self._widen(self._before[self._states])
        self.found = ""

    def _widen(self, temperatures: Vector) -> None:
        for sign, extreme in self._extremes.items():
            self._extremes[sign] = np.nanmax(np.append(sign * temperatures, extreme))

    def after_step(self, given: Vector, time: float) -> None:
        before, self._before = self._before, self._plant.states
        self._widen(given[self._given])
        reached = self._before[self._states]
        for sign, extreme in list(self._extremes.items()):
            if (excess := (sign * reached).max() - extreme) <= NOTICEABLE:
                continue
            del self._extremes[sign]
            with suppress(SolveError):
                kept = (sign * self._by_euler(before, given)).max() < extreme + ROUNDING
                if kept and not self.found:
                    name = self._names[self._states][(sign * reached).argmax()]
                    side = "above" if sign > 0 else "below"
                    self.found = (
                        f"At {time:g} s, '{name}' is {excess:.2g} K {side} every temperature at "
                        "the start or in the inputs, only because the steps are too long. Give "
                        'substeps="auto", or take shorter steps.'
                    )

    def _by_euler(self, before: Vector, given: Vector) -> Vector:
        plant = self._plant
        gain = 1 / plant.step_length
        x = plant.equations.solve(plant.unknowns, given, gain, -gain * before)
        return np.asarray(x[plant.equations.state_columns][self._states])
