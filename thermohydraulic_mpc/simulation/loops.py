"""A plant's own control loops, which hold set points in every substep."""

from collections.abc import Callable, Collection, Mapping
from functools import cache

import numpy as np
from pyomo.core import value
from scipy.optimize import brentq

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.signals import why_no_temperature
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.simulation.safeguards import capacity_of
from thermohydraulic_mpc.simulation.set_points import WORST_PRESSURE_DIFFERENCE, SetPoints, levelled
from thermohydraulic_mpc.simulation.stepping import ImplicitStep
from thermohydraulic_mpc.simulation.switching import Switching

# In Pa, by which the worst pressure difference may miss its set point.
PRESSURE_TOLERANCE = 1e-3


class Loops:
    """Solves substeps with some of a model's set points held, and the other controls as given.

    The loops are ideal: what they measure is at its set point at the end of each substep, or else
    their control is at a bound. Those for temperatures are rows of the equations. That for the
    pressure is an outer iteration, as a minimum over all consumers is no smooth row.

    Args:
        plain: the plant's equations with every control given.
        names: the set points that are held.

    Attributes:
        equations: those that it solves.
        overruled: the positions in `given` of the controls that it decides.
    """

    @stepping_over_wires()
    def __init__(self, plain: ImplicitStep, offered: SetPoints, names: Collection[str]) -> None:
        self._dynamics = dynamics = plain.dynamics
        held = [name for name in offered.temperatures if name in names]
        #: By control, the set point that it holds.
        self._heaters = {c: name for name in held for c in offered.temperatures[name]}
        pumps = offered.pumps if WORST_PRESSURE_DIFFERENCE in names else []
        self._controls = [*self._heaters, *pumps]
        self.equations = ImplicitStep(dynamics, self._heaters, plain) if held else plain
        self.overruled = np.array([list(plain.given).index(c) for c in self._controls], np.intp)
        self._pumps = slice(len(self._heaters), None)
        self._set_pressure: float | None = None
        self._is_held, self._switched = False, Switching(dynamics.signals).units
        if pumps:
            sides = (dynamics.sections[side].start for side in ("limited", "lower"))
            self._pressures = np.add.outer(list(sides), offered.limits)
            differences = (dynamics.limits[i].body for i in offered.limits)
            self._difference_columns = dynamics.reduction.columns(differences)
        self._read_bounds()

    @stepping_over_wires()
    def _read_bounds(self) -> None:
        """The widest over time. A narrower one at some time is a rule for plans."""
        regulators = [self._dynamics.feedback.regulators[name] for name in self._controls]
        lower = [min(_or(v.lb, -np.inf) for v in r.control.values()) for r in regulators]
        upper = [_or(capacity_of(r.control[self._dynamics.point]), np.inf) for r in regulators]
        self._lower, self._upper = np.array(lower, float), np.array(upper, float)
        self._usual = np.array([regulator.usual for regulator in regulators], float)
        self._capacities = list(map(self._dynamics.feedback.capacity, self._heaters))

    def refresh(self) -> None:
        """Read the model anew, after the plain equations have."""
        if self._heaters:
            self.equations.refresh()
        self._read_bounds()

    def begin(self, given: Vector, set_points: Mapping[str, float]) -> Vector:
        """Take a step's set points. Returns `given` with a value for each overruled control.

        Where several controls hold one set point, they move from their given values together.
        """
        given, equations = given.copy(), self.equations
        usual = np.where(np.isfinite(given[self.overruled]), given[self.overruled], self._usual)
        given[self.overruled] = usual = np.clip(usual, self._lower, self._upper)
        for i, (control, name) in enumerate(self._heaters.items()):
            numbers = *self._range(i, control, usual[i]), usual[i], set_points[name]
            for setting in self._dynamics.feedback.tuning(control, *numbers, self._capacities[i]):
                equations.set_parameter(*setting)
        self._set_pressure = set_points.get(WORST_PRESSURE_DIFFERENCE)
        # From above no consumer is starved, so the flows are those of the answer.
        self._shift = self._shifts(given)[1] if self._set_pressure is not None else 0.0
        return given

    def _range(self, i: int, control: str, commanded: float) -> tuple[float, float]:
        """A generator with a least heat is switched by its control, and its loop only modulates."""
        if (unit := self._switched.get(control)) is None:
            return self._lower[i], self._upper[i]
        if commanded <= 0:
            return 0.0, 0.0
        least = value(unit.min_heat) if unit.controls_heat else commanded
        return min(least, self._upper[i]), self._upper[i]

    def solve(self, guess: Vector, given: Vector, gain: float, offsets: Vector) -> Vector:
        if (wanted := self._set_pressure) is None:
            return self.equations.solve(guess, given, gain, offsets)
        x, solved_at = guess, np.nan

        def surplus(shift: float) -> float:
            nonlocal x, solved_at
            x, solved_at = (
                self.equations.solve(x, self._shifted(given, shift), gain, offsets),
                shift,
            )
            return float(self._levelled(x).min()) - wanted

        self._shift = _root(cache(surplus), self._shift, *self._shifts(given))
        if self._shift != solved_at:
            surplus(self._shift)
        self._is_held = self._shift not in self._shifts(given)
        return x

    def moves(self, x: Vector, offsets: Vector, forcing: Vector) -> Vector:
        """As `ImplicitStep.moves`, with the pumps keeping the worst pressure difference."""
        if self._set_pressure is None or not self._is_held:
            return self.equations.moves(x, offsets, forcing)
        moves = self.equations.moves(x, offsets, forcing, self.overruled[self._pumps])
        worst = moves[self._difference_columns[self._levelled(x).argmin()]]
        if not worst[-1]:
            return moves[:, :-1]
        return moves[:, :-1] - np.outer(moves[:, -1], worst[:-1] / worst[-1])

    def _levelled(self, x: Vector) -> Vector:
        return levelled(*self.equations.outputs(x)[self._pressures])

    def _shifts(self, given: Vector) -> tuple[float, float]:
        """What brings all the pumps' controls to their lower bounds, and to their upper."""
        now = given[self.overruled[self._pumps]]
        reach = self._dynamics.feedback.reach(float(np.abs(now).max()))
        least, most = (self._lower[self._pumps] - now).min(), (self._upper[self._pumps] - now).max()
        return -reach if np.isinf(least) else least, reach if np.isinf(most) else most

    def _shifted(self, given: Vector, shift: float) -> Vector:
        given, pumps = given.copy(), self.overruled[self._pumps]
        bounds = self._lower[self._pumps], self._upper[self._pumps]
        given[pumps] = np.clip(given[pumps] + shift, *bounds)
        return given


def require_possible(name: str, number: float) -> None:
    """Refuse a set point that no loop could have."""
    if not np.isfinite(number):
        raise InputError(f"The set point '{name}' is {number}. Give a number, or leave it out.")
    if name != WORST_PRESSURE_DIFFERENCE and (fault := why_no_temperature(number)):
        raise InputError(f"The set point '{name}': {fault}.")


def _root(surplus: Callable[[float], float], start: float, least: float, most: float) -> float:
    """Where a rising function is zero, or else the bound beyond which that would be."""

    def is_settled(shift: float) -> bool:
        missed = surplus(shift)
        return abs(missed) < PRESSURE_TOLERANCE or shift == (least if missed > 0 else most)

    # While valves decide the flows, every pressure difference follows the pump's rise one to one.
    if is_settled(start):
        return start
    nearer = float(np.clip(start - surplus(start), least, most))
    if is_settled(nearer):
        return nearer
    other = start
    if surplus(start) * surplus(nearer) > 0:
        other = least if surplus(nearer) > 0 else most
        if is_settled(other):
            return other
    return float(brentq(surplus, nearer, other, xtol=1e-10 * (most - least)))


def _or(bound: float | None, default: float) -> float:
    return default if bound is None else bound
