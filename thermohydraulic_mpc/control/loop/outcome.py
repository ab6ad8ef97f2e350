"""What a closed loop keeps of one step of its plant."""

from dataclasses import dataclass

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.simulation.violation import Violation


@dataclass(frozen=True)
class Outcome:
    """In SI units, and summed over the step.

    Attributes:
        controls: the mean of each as it acted, or NaN if the plant does not tell.
        states: at the end of the step.
        limits: the lower and the upper one of each limited variable.
        generation: the heat that the generators put in, that which they took out, and their cost.
    """

    cost: float
    energy: float
    unmet_heat: float
    controls: Vector
    states: Vector
    limits: Vector
    violations: list[Violation]
    kelvin_hours: float
    generation: Vector
