"""Which generators are on, for how long they have been, and whether that is within their rules."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Mask, Vector
from thermohydraulic_mpc.components.base.on_off import INSTANT, OnOff
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.simulation.violation import Violation

# In seconds: longer than any rule, and still a number that JSON can hold.
LONG_AGO = 1e9
# As a share of the least heat, what a solver leaves of zero, and by how much it may miss the least.
ROUNDING = 1e-4


class Switch(NamedTuple):
    """A generator has been on, or off, for so many seconds. At first it is off and may start."""

    is_on: bool = False
    seconds: float = LONG_AGO

    def after(self, is_on: bool, step: float) -> "Switch":
        return Switch(is_on, min(self.seconds + step, LONG_AGO) if is_on == self.is_on else step)

    def wait(self, unit: OnOff) -> float:
        """The seconds until it may switch."""
        left = (unit.min_on_time if self.is_on else unit.min_off_time) - self.seconds
        return left if left > INSTANT else 0.0

    def is_held(self, unit: OnOff, begins: Vector) -> Mask:
        """Whether it must stay as it is in the steps that begin so many seconds from now."""
        return np.asarray(begins < self.wait(unit) - INSTANT)


Switches = Mapping[str, Switch]


def started(before: Switches, after: Switches) -> dict[str, bool]:
    """By control, whether its generator was off and is now on."""
    return {name: now.is_on and not before.get(name, Switch()).is_on for name, now in after.items()}


def _trace(unit: OnOff) -> float:
    """What a control may be while it counts as zero."""
    return 1e-3 * ROUNDING * (float(value(unit.min_heat)) if unit.controls_heat else 1.0)


class Switching:
    """The rules of a model's generators.

    Attributes:
        units: by the name of the control.
        heats: by the same name, that of the generator's heat.
    """

    def __init__(self, signals: Signals) -> None:
        listed = (unit for part in signals.parts for unit in part.envelope.on_off)
        self.units = {signals.name_of(unit.control): unit for unit in listed}
        self.heats = {
            name: signals.name_of(unit.effort)
            if unit.controls_heat
            else f"{name.rpartition('.')[0]}.heat".lstrip(".")
            for name, unit in self.units.items()
        }

    def after(self, switches: Switches, controls: Mapping[str, float], step: float) -> Switches:
        """How things stand after a step with these controls."""
        return {
            name: switches.get(name, Switch()).after(bool(controls[name] > _trace(unit)), step)
            for name, unit in self.units.items()
        }

    def cost_of_starts(self, before: Switches, after: Switches) -> float:
        starts = started(before, after)
        return sum(float(value(u.start_cost)) for name, u in self.units.items() if starts[name])

    def broken(
        self, before: Switches, after: Switches, heats: Mapping[str, float], time: float
    ) -> list[Violation]:
        """What the step from `time` broke. `heats` are the least in it, by the heats' names."""
        found = []
        for name, unit in self.units.items():
            was, now, part = before.get(name, Switch()), after[name], name.rpartition(".")[0]
            if now.is_on != was.is_on and (wait := was.wait(unit)):
                rule = "min_on_time" if was.is_on else "min_off_time"
                found.append(Violation(f"{part}.{rule}".lstrip("."), time, wait, "s"))
            least = float(value(unit.min_heat))
            lack = least - heats.get(self.heats[name], np.nan)
            if now.is_on and lack > ROUNDING * least:
                found.append(Violation(f"{part}.min_heat".lstrip("."), time, lack, "W"))
        return found
