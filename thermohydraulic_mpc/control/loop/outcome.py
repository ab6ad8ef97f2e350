"""What a closed loop keeps of one step of its plant."""

from collections.abc import Mapping
from dataclasses import dataclass

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.simulation.billing import Statement
from thermohydraulic_mpc.simulation.violation import Violation

ROUNDING = 1e-10


@dataclass(frozen=True)
class Outcome:
    """In SI units, and summed over the step.

    Attributes:
        controls: the mean of each as it acted, or NaN if the plant does not tell.
        states: at the end of the step.
        limits: the lower and the upper one of each limited variable.
        generation: the heat that the generators put in, that which they took out, and their cost.
        statements: those of the meters that have a tariff.
        starts: for each generator with a `min_heat`, whether it started.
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
    statements: Mapping[str, Statement]
    starts: Mapping[str, bool]
    cost_of_starts: float

    @property
    def other_costs(self) -> float:
        """What is neither in the statements nor for starts, such as fuel."""
        parts = [self.cost_of_starts, *(one.total for one in self.statements.values())]
        rest = self.cost - sum(parts)
        return rest if abs(rest) > ROUNDING * sum(map(abs, parts)) else 0.0
