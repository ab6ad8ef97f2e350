"""What a subproblem route provides to a master step."""

from dataclasses import dataclass
from typing import Protocol

from thermohydraulic_mpc.algebra.arrays import Indices, Vector


@dataclass
class Evaluation:
    """The best plan for given values of the primal variables.

    `residual` and `multipliers` belong to the conditions of the ReducedSpace. `violation` adds up
    the residual, and is zero for a feasible plan. A plan that breaks more than limits is not
    `admissible`, and serves only as a step on the way.
    """

    x: Vector
    cost: float
    residual: Vector
    multipliers: Vector
    violation: float
    admissible: bool

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.violation


class Subproblems(Protocol):
    """The hydraulic and the thermal problem, for fixed primal variables."""

    #: How the subproblems are solved, for the log.
    route: str
    primal: Indices
    #: The conditions that were binding last time, if the route makes use of that.
    binding: Indices

    def refresh(self) -> None:
        """Follow the program's data and bounds."""

    def solve(self, x: Vector, penalty: float | None) -> Evaluation | None:
        """Hold the primal entries of `x` and start from the others. None if there is no solution.

        `penalty` is the price of violating limits, or None to forbid that.
        """

    def gradient(self) -> Vector:
        """A subgradient, in the primal variables, of the last solution's merit."""
