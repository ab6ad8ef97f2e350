"""What every route to a solver returns."""

from dataclasses import dataclass

from pyomo.opt import TerminationCondition

from thermohydraulic_mpc.algebra.arrays import Vector


@dataclass
class Solution:
    """A solver's last point. `duals` and `bound_duals` are the cost's slopes in the bounds."""

    condition: TerminationCondition
    message: str
    x: Vector
    duals: Vector
    bound_duals: Vector
    iterations: int = 0

    @property
    def solved(self) -> bool:
        return bool(self.condition == TerminationCondition.optimal)
