"""Conventional control: set points that are blind to prices, as low as the limits allow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData
from scipy.optimize import brentq

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.algebra.kinds import owners
from thermohydraulic_mpc.algebra.structure import active_constraints
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.regulation import Duty, Regulator
from thermohydraulic_mpc.control.signals import Signals
from thermohydraulic_mpc.control.simulation.plant import Plant
from thermohydraulic_mpc.control.simulation.stepping import difference_formulas, equations_at
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import time_of

MOST_SWEEPS = 4
MOST_SECANT_STEPS = 12
# In the unit of what is measured, mostly kelvins.
REGULATED_TO = 1e-4
# The range of each duty's set point, from the least effort to the most, and how finely it is set.
RANGES = {
    Duty.HEATING: (263.15, 403.15, 0.01),
    Duty.COOLING: (303.15, 253.15, 0.01),
    # Last, as valves that follow the supply temperature change the flows.
    Duty.PRESSURE: (0.0, 1e7, 100.0),
}


@dataclass
class Loop:
    """A Regulator in terms of a plant's arrays: `control` is an input, and the others outputs."""

    control: int
    reached: int
    lower: float
    upper: float
    usual: float
    duty: Duty | None
    measured: int | None
    is_direct: bool
    capacity: tuple[int, float] | None
    slope: float = 0.0


class Thermostat:
    """Finds the controls with which local regulators would hold their set points through a step.

    Attributes:
        plant: the model on which they act. It holds the state from which the next step starts.
        set_points: by duty.
    """

    def __init__(self, model: BlockData, step: float, set_point: float | None = None) -> None:
        self.plant = Plant(model, step, 283.15)
        signals = self.plant.signals
        self._names = {id(signal.component): name for name, signal in signals.reported.items()}
        self._output = {name: position for position, name in enumerate(signals.reported)}
        # An assembly's word on a control counts before that of the part which has it.
        regulators = {id(r.control): r for p in parts(signals.model)[::-1] for r in p.regulators}
        self._regulators = [regulators[id(c.component)] for c in signals.controls.values()]
        self._read_loops()
        self._duties = [duty for duty in RANGES if any(loop.duty is duty for loop in self._loops)]
        self.set_points = {duty: self._range(duty)[1] for duty in self._duties}
        self.set_points[Duty.BALANCE] = 0.0
        if set_point is not None:
            given = [duty for duty in self._duties if duty is not Duty.PRESSURE]
            self.set_points.update(dict.fromkeys(given, set_point))
            self._duties = [duty for duty in self._duties if duty not in given]

    def _read_loops(self) -> None:
        loops = map(self._loop, self._regulators)
        self._loops = sorted(loops, key=lambda loop: loop.duty in (Duty.HEATING, Duty.COOLING))

    def start_from(self, past: Sequence[Vector]) -> None:
        """Take these states, the latest first, and the model's data and bounds as they now are."""
        self.plant.start_from(past)
        self._read_loops()

    def description(self) -> str:
        return ", ".join(
            f"{duty.value} set point {number:.6g} {'Pa' if duty is Duty.PRESSURE else 'K'}"
            for duty, number in self.set_points.items()
            if duty is not Duty.BALANCE
        )

    def _loop(self, regulator: Regulator) -> Loop:
        point = self.plant.signals.time.last()
        control, name = regulator.control[point], self._names[id(regulator.control)]
        lower, upper = (control.value,) * 2 if control.fixed else control.bounds
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        capacity = None
        if regulator.capacity is not None and regulator.capacity[point].has_ub():
            capacity = self._position(regulator.capacity), value(regulator.capacity[point].upper)
        return Loop(
            self.plant.position(name),
            self._output[name],
            lower,
            upper,
            float(np.clip(regulator.usual, lower, upper)),
            regulator.duty if lower < upper else None,
            None if regulator.measured is None else self._position(regulator.measured),
            regulator.measured is regulator.control,
            capacity,
        )

    def _position(self, quantity: object) -> int:
        return self._output[self._names[id(quantity)]]

    def _range(self, duty: Duty) -> tuple[float, float]:
        least, most, _ = RANGES[duty]
        direct = [loop.upper for loop in self._loops if loop.duty is duty and loop.is_direct]
        return least, min(most, max(direct)) if direct and least < most else most

    def usual(self, given: Vector) -> Vector:
        """The plant's inputs, with a first guess for every control."""
        given = given.copy()
        for loop in self._loops:
            given[loop.control] = loop.usual
        return given

    def regulate(self, given: Vector) -> Vector:
        """`given`, whose controls are a guess, with those that hold the set points for a step."""
        given = given.copy()
        for loop in self._loops:
            if loop.duty is None:
                given[loop.control] = loop.usual
            elif loop.is_direct:
                given[loop.control] = np.clip(self.set_points[loop.duty], loop.lower, loop.upper)
        outputs = self.plant.preview(given)
        for _ in range(MOST_SWEEPS):
            before = outputs
            for loop in self._loops:
                if loop.capacity or (loop.duty and not loop.is_direct):
                    outputs = self._settle(loop, given, outputs)
            if outputs is before:
                break
        return given

    def _error(self, loop: Loop, given: Vector, outputs: Vector) -> float:
        """Rises with the control, and is zero where it should be."""
        error = 100 * (given[loop.control] - loop.usual) / (loop.usual or 1.0)
        if loop.duty:
            error = outputs[loop.measured] - self.set_points[loop.duty]
            error *= -1 if loop.duty is Duty.COOLING else 1
        if loop.capacity:
            position, most = loop.capacity
            # A unit at its capacity falls short of its setting, in proportion.
            asked, reached = given[loop.control], outputs[loop.reached]
            effort = outputs[position] * (asked / reached if asked > reached > 0 else 1.0)
            # Aims a little inside, so that what is left of the error cannot pass the bound.
            error = max(error, 100 * (effort - most) / (most or 1.0) + REGULATED_TO)
        return float(error)

    def _settle(self, loop: Loop, given: Vector, outputs: Vector) -> Vector:
        """The secant method on one control, in place, kept inside what brackets the answer."""
        error, below, above = self._error(loop, given, outputs), -np.inf, np.inf
        for _ in range(MOST_SECANT_STEPS):
            now = given[loop.control]
            if abs(error) < REGULATED_TO or now == (loop.lower if error > 0 else loop.upper):
                break
            below, above = (below, now) if error > 0 else (now, above)
            span = min(loop.upper - loop.lower, 10 * max(abs(loop.usual), 1.0))
            move = -error / loop.slope if loop.slope > 0 else -np.sign(error) * span / 20
            trial = float(np.clip(now + move, loop.lower, loop.upper))
            given[loop.control] = trial if below < trial < above else (below + above) / 2
            if not np.isfinite(given[loop.control]) or given[loop.control] == now:
                given[loop.control] = now
                break
            outputs, last = self.plant.preview(given), error
            error = self._error(loop, given, outputs)
            loop.slope = (error - last) / (given[loop.control] - now)
        return outputs

    def commission(self, table: Vector) -> None:
        """Choose the set points of least effort that keep the limits, from the plant's state on.

        `table` has the plant's inputs, a row a step. Where no set point keeps both limits of a
        temperature, the one that breaks them equally is taken.
        """
        start = self.plant.checkpoint()
        self.plant.advance(self.usual(table[0]))
        ranges = {duty: self._within_own_limits(duty) for duty in self._duties}
        self.plant.restore(start)
        self.set_points.update((duty, most) for duty, (_, most) in ranges.items())
        for duty, (least, most) in ranges.items():
            margins = cache(partial(self._margins, duty, table))
            self.set_points[duty] = _least_effort(margins, least, most, RANGES[duty][2])

    def _within_own_limits(self, duty: Duty) -> tuple[float, float]:
        """A set point beyond the limit of the very temperature that it sets is no remedy."""
        least, most = self._range(duty)
        measured = {loop.measured for loop in self._loops if loop.duty is duty}
        for name, lower, upper in zip(self.plant.limited, *self.plant.limits, strict=True):
            if self._output.get(name, -1) in measured:
                most = max(most, lower) if duty is Duty.COOLING else min(most, upper)
        return least, most

    def _margins(self, duty: Duty, table: Vector, set_point: float) -> tuple[Vector, Vector]:
        """For each step, the room to the limits that more effort helps, and to those it harms."""
        plant, start = self.plant, self.plant.checkpoint()
        self.set_points[duty] = set_point
        concerned = np.array(plant.limit_units) == ("Pa" if duty is Duty.PRESSURE else "K")
        controls = [loop.control for loop in self._loops]
        given, room = self.usual(table[0]), []
        try:
            for row in table:
                guess = row.copy()
                guess[controls] = given[controls]
                plant.advance(given := self.regulate(guess))
                room.append(plant.room[:, concerned].min(axis=1, initial=1e9))
        finally:
            plant.restore(start)
        lower, upper = np.array(room).T
        return (upper, lower) if duty is Duty.COOLING else (lower, upper)


def _least_effort(
    margins: Callable[[float], tuple[Vector, Vector]], least: float, most: float, fineness: float
) -> float:
    helped = margins(most)[0]
    # What the most effort cannot keep is no guide, and after a bad start it takes time to recover.
    judged = helped >= 0
    if not judged[0]:
        judged[: len(judged) // 2] = False
    if np.mean(helped[len(helped) // 2 :] >= 0) < 0.75 or not judged.any():
        # The plant is too small.
        return most

    def surplus(set_point: float) -> float:
        helped, harmed = (side[judged].min() for side in margins(set_point))
        # Compressed, as a margin saturates at one end and that would slow the search.
        return float(np.arcsinh((helped - min(harmed, 0.0) - fineness / 10) / (100 * fineness)))

    if surplus(least) >= 0:
        return least
    root = brentq(surplus, least, most, xtol=fineness)
    safe = root if surplus(root) >= 0 else root + np.copysign(fineness, most - least)
    return float(np.clip(safe, min(least, most), max(least, most)))


def refuse_constraints(signals: Signals) -> None:
    """A thermostat knows bounds, limits and the physics, and would pass over any other row."""
    time = signals.time
    known = {id(limit) for part in parts(signals.model) for limit in part.limits}
    known.update(difference_formulas(signals))
    physics = set(map(id, owners(equations_at(signals, time.last()))))
    for row in active_constraints(signals.model):
        container = row.parent_component()
        is_physics = row.equality and (
            id(container) in physics or time_of(row, time) == time.first()
        )
        if id(container) not in known and not is_physics:
            raise InputError(
                f"A thermostat cannot honour the constraint '{container.name}'. Deactivate it, or "
                "choose another method."
            )
