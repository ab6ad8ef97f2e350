"""A plan's first step as the set points that a plant's own loops hold."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.components.base.regulation import Duty
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.simulation.set_points import (
    WORST_PRESSURE_DIFFERENCE,
    worst_pressure_difference,
)

# A control this near to a bound, in its scale, is off or at full power.
AT_A_BOUND = 1e-4


class Commands:
    def __init__(self, problem: Problem) -> None:
        self._problem, signals = problem, problem.signals
        #: By the name of what is held: the control's column, its own ones, and whether it heats.
        self._temperatures: dict[str, tuple[int, Indices, bool]] = {}
        has_pump = False
        for regulator in signals.regulators.values():
            control = int(self._in_first_step(regulator.control)[0])
            if control < 0 or not problem.is_control[control]:
                continue
            has_pump |= regulator.duty is Duty.PRESSURE
            if regulator.duty in (Duty.HEATING, Duty.COOLING):
                measured = self._in_first_step(regulator.measured)
                if measured[0] not in (-1, control):
                    loop = control, measured, regulator.duty is Duty.HEATING
                    self._temperatures[signals.name_of(regulator.measured)] = loop
        consumers = (part for part in signals.parts if isinstance(part, Consumer) and has_pump)
        differences = (self._in_first_step(part.pressure_difference) for part in consumers)
        limited = problem.limited_variable
        self._differences = np.array([d for d in differences if d[0] in limited], np.intp).T

    def _in_first_step(self, variable: object) -> Indices:
        problem = self._problem
        return np.asarray(problem.columns_over_time(variable)[problem.division.step_of == 1])

    def set_points(self, x: Vector) -> dict[str, float]:
        """A unit that is to be off gets the least of its planned temperatures, so that its loop
        starts it only if things go worse than planned. One at full power likewise gets the most."""
        program, found = self._problem.program, {}
        for name, (control, measured, heats) in self._temperatures.items():
            least, most = (np.min, np.max) if heats else (np.max, np.min)
            near = AT_A_BOUND * program.scale[control]
            is_off = x[control] < program.lower[control] + near
            is_full = x[control] > program.upper[control] - near
            found[name] = float((least if is_off else most if is_full else np.mean)(x[measured]))
        if self._differences.size:
            limits = program.limit_lower[self._differences]
            worst = worst_pressure_difference(x[self._differences], limits)
            found[WORST_PRESSURE_DIFFERENCE] = float(worst.min())
        return found
