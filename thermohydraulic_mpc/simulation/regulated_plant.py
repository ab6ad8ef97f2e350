"""A plant with its local regulators, which are solved for together with its equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Param
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.ramps import larger
from thermohydraulic_mpc.components.base.regulation import Duty, Regulator
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.stepping import ImplicitStep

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


class RegulatedPlant(Plant):
    """Each regulator with feedback adds the row `u = clip(u - gain * error, lower, upper)`.

    That says: the error is zero, or the control is at the bound to which the error pushes it.

    Attributes:
        regulators: by the name of their control.
    """

    def __init__(self, model: BlockData, step: float) -> None:
        super().__init__(model, step, 283.15)
        self._outputs_of = {name: position for position, name in enumerate(self.signals.reported)}

    def _implicit_step(self, signals: Signals, outputs: list[Any]) -> ImplicitStep:
        # An assembly's word on a control counts before that of the part which has it.
        known = {id(r.control): r for part in parts(signals.model)[::-1] for r in part.regulators}
        self.regulators = {name: known[id(s.component)] for name, s in signals.controls.items()}
        point = signals.time.last()
        self._closed = [name for name, r in self.regulators.items() if _has_feedback(r, point)]
        self._loops = loops = ConcreteModel()
        for setting in SETTINGS:
            loops.add_component(setting, Param(self._closed, mutable=True, initialize=1.0))
        loops.rows = Constraint(self._closed)
        for name in self._closed:
            loops.rows[name] = self._row(name, point)
        feedback = [
            (self.regulators[name].control[point], loops.rows[name]) for name in self._closed
        ]
        return ImplicitStep(signals, outputs, feedback)

    def _row(self, name: str, point: float) -> Any:
        regulator = self.regulators[name]
        lower, upper, usual, set_point, capacity = (
            self._loops.component(s)[name] for s in SETTINGS
        )
        control = regulator.control[point]
        if regulator.duty is None:
            error = 100 * (control - usual) / (upper - lower + 1e-12)
        else:
            error = regulator.measured[point] - set_point
            error *= -1 if regulator.duty is Duty.COOLING else 1
        if _capacity(regulator, point) is not None:
            excess = 100 * (regulator.capacity[point] - capacity) / (abs(capacity) + 1e-12)
            error = larger(error, excess + INSIDE_CAPACITY)
        push = GAIN * (upper - lower) * error + DROOP * (control - usual)
        return larger(control - upper, -larger(lower - control, -push)) == 0

    def bounds(self, name: str) -> tuple[float, float]:
        control = self.regulators[name].control[self.equations.point]
        lower, upper = (control.value,) * 2 if control.fixed else control.bounds
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def set_regulators(self, given: Vector, set_points: Mapping[Duty, float]) -> Vector:
        """Take the set points, and return `given` with the controls that need no feedback."""
        given, point = given.copy(), self.equations.point
        for name, regulator in self.regulators.items():
            lower, upper = self.bounds(name)
            usual = float(np.clip(regulator.usual, lower, upper))
            set_point = set_points.get(regulator.duty, usual) if regulator.duty else usual
            given[self.position(name)] = np.clip(set_point, lower, upper)
            if name in self._closed:
                given[self.position(name)], reach = usual, UNBOUNDED * max(abs(usual), 1.0)
                lower = usual - reach if np.isinf(lower) else lower
                upper = usual + reach if np.isinf(upper) else upper
                numbers = lower, upper, usual, set_point, _capacity(regulator, point) or 0.0
                for setting, number in zip(SETTINGS, numbers, strict=True):
                    self.equations.set_parameter(self._loops.component(setting)[name], number)
        return given

    def controls(self, given: Vector, outputs: Vector) -> Vector:
        """The controls in order, from what a step was given and what it returned."""
        return np.array(
            [
                outputs[self._outputs_of[name]]
                if name in self._closed
                else given[self.position(name)]
                for name in self.regulators
            ]
        )


def _capacity(regulator: Regulator, point: float) -> float | None:
    return None if regulator.capacity is None else regulator.capacity[point].ub


def _has_feedback(regulator: Regulator, point: float) -> bool:
    if regulator.control[point].fixed:
        return False
    is_indirect = regulator.duty is not None and regulator.measured is not regulator.control
    return is_indirect or _capacity(regulator, point) is not None
