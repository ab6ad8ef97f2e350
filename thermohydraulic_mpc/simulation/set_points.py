"""The set points that a plant takes beside its controls, and what each of them means."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.regulation import Duty
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires

WORST_PRESSURE_DIFFERENCE = "worst_pressure_difference"


def unit_of_set_point(name: str) -> str:
    return "Pa" if name == WORST_PRESSURE_DIFFERENCE else "K"


def levelled(differences: Vector, limits: Vector) -> Vector:
    """Consumers' pressure differences, each less what its limit is above the lowest limit."""
    return differences - (limits - limits.min(axis=-1, keepdims=True))


def worst_pressure_difference(differences: Vector, limits: Vector) -> Vector:
    """In Pa. Every consumer keeps its own limit if this keeps the lowest.

    The consumers are along the last axis.
    """
    return np.asarray(levelled(differences, limits).min(axis=-1))


class SetPoints:
    """Which set points a model has. A control that is fixed holds none.

    Attributes:
        temperatures: by the reported name of what is measured, the controls that hold it.
        pumps: the controls that hold the worst pressure difference.
        differences: the reported names of the consumers' pressure differences that have a limit.
        limits: where each of these stands among the limits of the Dynamics.
        controls: by the name of each set point, the controls that it overrules.
    """

    @stepping_over_wires()
    def __init__(self, dynamics: Dynamics) -> None:
        signals, feedback = dynamics.signals, dynamics.feedback
        self.temperatures: dict[str, list[str]] = {}
        self.pumps: list[str] = []
        for name, regulator in feedback.regulators.items():
            if regulator.control[dynamics.point].fixed:
                continue
            if regulator.duty is Duty.PRESSURE:
                self.pumps.append(name)
            elif regulator.duty in (Duty.HEATING, Duty.COOLING) and (
                measured := _settable_name(signals, regulator.measured)
            ):
                self.temperatures.setdefault(measured, []).append(name)
        consumers = (part for part in signals.parts if isinstance(part, Consumer))
        differences = {id(consumer.pressure_difference) for consumer in consumers}
        limited = [limit.body.parent_component() for limit in dynamics.limits]
        self.limits = [i for i, variable in enumerate(limited) if id(variable) in differences]
        self.differences = [signals.name_of(limited[i]) for i in self.limits]
        self.controls = dict(self.temperatures)
        if self.pumps and self.limits:
            self.controls[WORST_PRESSURE_DIFFERENCE] = self.pumps


def _settable_name(signals: Signals, measured: object) -> str | None:
    """What is a control or an input itself is simply given."""
    names = (name for name, signal in signals.reported.items() if signal.component is measured)
    name = next(names, None)
    return None if name in signals.controls or name in signals.inputs else name
