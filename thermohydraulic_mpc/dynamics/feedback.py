"""The rows by which local regulators decide their controls, together with the physics."""

from math import isinf
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Param

from thermohydraulic_mpc.components.base.ramps import larger, smaller
from thermohydraulic_mpc.components.base.regulation import Duty, Regulator
from thermohydraulic_mpc.dynamics.signals import Signals

# The share of a control's range that an error of one kelvin stands for. It does not change the
# solution. A small one keeps Newton's method from throwing the control to a bound.
GAIN = 1e-3
# A trace of proportional action, which decides a control that has no effect on what is measured.
DROOP = 1e-10
# In percent. The aim lies this far inside a capacity, so that rounding cannot pass it.
INSIDE_CAPACITY = 1e-4
# What stands for a missing bound, as a multiple of the control's usual value.
UNBOUNDED = 1e3
SETTINGS = ("lower", "upper", "usual", "set_point", "capacity")


class Feedback:
    """Each regulator with feedback has the row `u = clip(u - gain * error, lower, upper)`.

    That says: the error is zero, or the control is at the bound to which the error pushes it.

    Attributes:
        regulators: all of them, by the name of their control.
        rows: those of the regulators with feedback, by the same names.
    """

    def __init__(self, signals: Signals, point: float) -> None:
        self.regulators = signals.regulators
        self._point = point
        self._capacities = self._have_capacities()
        ceilings = (pair for part in signals.parts for pair in part.envelope.ceilings)
        self._ceilings = {id(control): ceiling for control, ceiling in ceilings}
        self._calls = {id(c): call for part in signals.parts for c, call in part.envelope.calls}
        closed = [name for name in self.regulators if self._has_feedback(name)]
        self._block = block = ConcreteModel()
        for setting in SETTINGS:
            block.add_component(setting, Param(closed, mutable=True, initialize=1.0))
        block.rows = Constraint(closed, rule={name: self._row(name) for name in closed})
        self.rows = dict(block.rows.items())

    def settings(self, name: str) -> list[Any]:
        """A regulator's Params, in the order of `SETTINGS`."""
        return [self._block.component(setting)[name] for setting in SETTINGS]

    def tuning(
        self,
        name: str,
        lower: float,
        upper: float,
        usual: float,
        set_point: float,
        capacity: float | None,
    ) -> list[tuple[Any, float]]:
        """A regulator's Params, each with its value. The bounds may be infinite."""
        lower = usual - self.reach(usual) if isinf(lower) else lower
        upper = usual + self.reach(usual) if isinf(upper) else upper
        numbers = lower, upper, usual, set_point, capacity or 0.0
        return list(zip(self.settings(name), numbers, strict=True))

    @staticmethod
    def reach(usual: float) -> float:
        """How far a control may move to a side on which it has no bound."""
        return UNBOUNDED * max(abs(usual), 1.0)

    def capacity(self, name: str) -> float | None:
        effort = self.regulators[name].capacity
        return None if effort is None else effort[self._point].ub

    def is_current(self) -> bool:
        return self._have_capacities() == self._capacities

    def _have_capacities(self) -> list[bool]:
        return [self.capacity(name) is not None for name in self.regulators]

    def _has_feedback(self, name: str) -> bool:
        regulator: Regulator = self.regulators[name]
        if regulator.control[self._point].fixed:
            return False
        is_indirect = regulator.duty is not None and regulator.measured is not regulator.control
        return is_indirect or self.capacity(name) is not None

    def _row(self, name: str) -> Any:
        regulator, point = self.regulators[name], self._point
        lower, upper, usual, set_point, capacity = self.settings(name)
        control = regulator.control[point]
        if regulator.duty is None:
            error = 100 * (control - usual) / (upper - lower + 1e-12)
        else:
            error = regulator.measured[point] - set_point
            error *= -1 if regulator.duty is Duty.COOLING else 1
        if self.capacity(name) is not None:
            excess = 100 * (regulator.capacity[point] - capacity) / (abs(capacity) + 1e-12)
            error = larger(error, excess + INSIDE_CAPACITY)
        push = GAIN * (upper - lower) * error + DROOP * (control - usual)
        residual = larger(control - upper, -larger(lower - control, -push))
        if (call := self._calls.get(id(regulator.control))) is not None:
            residual = smaller(residual, control - smaller(call[point], upper))
        if (ceiling := self._ceilings.get(id(regulator.control))) is not None:
            # It comes before the lower bound, since no least heat adds to what a unit can give.
            residual = larger(residual, control - ceiling[point])
        return residual == 0
