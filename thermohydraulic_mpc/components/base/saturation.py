"""The equations by which a unit that is given a set point stays within its capacity.

A set point that an optimiser chooses needs none: the bounds on the unit's effort rule out every
value that it cannot reach. One that is given may be out of reach, so here its Var becomes an
unknown, and the given value a Param.
"""

from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Param

from thermohydraulic_mpc.components.base.component import Component


class Saturation:
    """Rows for those of the parts' set points, each at one time, that `is_given` picks.

    Attributes:
        controls: the picked Vars, which a program must take as unknowns although they are fixed.
        block: holds the `rows`, and the Params `wanted` and `allowed`. With `allowed` at zero, each
            control equals its set point whatever that takes.
    """

    def __init__(self, parts: Iterable[Component], is_given: Callable[[Any], bool]) -> None:
        picked = [
            (part, set_point, t)
            for part in parts
            for set_point in part.envelope.set_points
            for t, control in set_point.control.items()
            if is_given(control)
        ]
        self.controls = [set_point.control[t] for _, set_point, t in picked]
        self._efforts = [set_point.effort[t] for _, set_point, t in picked]
        numbers = range(len(picked))
        self.block = block = ConcreteModel()
        block.allowed = Param(mutable=True, initialize=1.0)
        block.wanted = Param(numbers, mutable=True, initialize=0.0)
        block.reciprocal_capacity = Param(numbers, mutable=True, initialize=0.0)
        block.rows = Constraint(numbers)
        for i, (part, set_point, t) in enumerate(picked):
            wanted = block.wanted[i]
            reached = set_point.reached(part, t, wanted, block.reciprocal_capacity[i])
            block.rows[i] = self.controls[i] == wanted + block.allowed * (reached - wanted)

    def refresh(self, capacity: Callable[[Any], float | None]) -> None:
        """Read the set points from their Vars. `capacity` gives an effort's, or None."""
        for i, (control, effort) in enumerate(zip(self.controls, self._efforts, strict=True)):
            most = capacity(effort)
            self.block.wanted[i] = control.value
            self.block.reciprocal_capacity[i] = 0.0 if most is None else 1 / max(most, 1e-12)
