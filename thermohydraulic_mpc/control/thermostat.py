"""Conventional control: set points that are blind to prices, as low as the limits allow."""

import operator
from collections import Counter
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from scipy.optimize import brentq

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import owners
from thermohydraulic_mpc.algebra.structure import active_constraints
from thermohydraulic_mpc.components.base.regulation import Duty, Regulator
from thermohydraulic_mpc.control.minor_consumers import limited_consumers, waived
from thermohydraulic_mpc.control.relays import Relays
from thermohydraulic_mpc.dynamics.physics import difference_formulas, equations_at
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import time_of
from thermohydraulic_mpc.simulation.regulated_plant import RegulatedPlant

# The range of each duty's set point, from the least effort to the most, and how finely it is set.
RANGES = {
    Duty.HEATING: (263.15, 403.15, 0.01),
    Duty.COOLING: (303.15, 253.15, 0.01),
    # Last, as valves that follow the supply temperature change the flows.
    Duty.PRESSURE: (0.0, 1e7, 100.0),
}
FURTHER_TRIES = 5


class Thermostat:
    """Finds the controls with which local regulators would hold their set points through a step.

    Attributes:
        plant: the model on which they act. It holds the state from which the next step starts.
        set_points: by duty.
    """

    def __init__(
        self, model: BlockData, step: float, set_point: float | None = None, hysteresis: float = 0.0
    ) -> None:
        self.plant = plant = RegulatedPlant(model, step)
        signals = plant.signals
        self._names = {id(signal.component): name for name, signal in signals.reported.items()}
        outputs = {name: position for position, name in enumerate(signals.reported)}
        self._relays = Relays(plant, hysteresis)
        limits = {name: position for position, name in enumerate(plant.limited)}
        self._heeded = np.ones(len(plant.limited), bool)
        #: For each consumer, the position of its supply's limit and that of its demand.
        self._consumers = [
            (limits[name], outputs[self._names[id(part.heat_demand)]])
            for part in limited_consumers(signals.parts)
            if (name := self._names[id(part.inlet_temperature)]) in limits
        ]
        self._duties = [duty for duty in RANGES if self._on_duty(duty)]
        self.set_points = {duty: self._range(duty)[1] for duty in self._duties}
        self.set_points[Duty.BALANCE] = 0.0
        if set_point is not None:
            given = [duty for duty in self._duties if duty is not Duty.PRESSURE]
            self.set_points.update(dict.fromkeys(given, set_point))
            self._duties = [duty for duty in self._duties if duty not in given]

    def description(self) -> str:
        return ", ".join(
            f"{duty.value} set point {number:.6g} {'Pa' if duty is Duty.PRESSURE else 'K'}"
            for duty, number in self.set_points.items()
            if duty is not Duty.BALANCE
        )

    def sent(self) -> dict[str, float]:
        """Its temperatures' set points as a plant takes them. The pumps' rise stays a control."""
        plant = self.plant
        duties = {name: plant.regulators[held[0]].duty for name, held in plant.set_points.items()}
        return {
            name: self.set_points[duty]
            for name, duty in duties.items()
            if duty and duty is not Duty.PRESSURE and duty in self.set_points
        }

    def _on_duty(self, duty: Duty) -> dict[str, Regulator]:
        """The regulators with this duty whose controls can move."""
        return {
            name: regulator
            for name, regulator in self.plant.regulators.items()
            if regulator.duty is duty and operator.lt(*self.plant.bounds(name))
        }

    def _range(self, duty: Duty) -> tuple[float, float]:
        least, most, _ = RANGES[duty]
        direct = [
            self.plant.bounds(name)[1]
            for name, regulator in self._on_duty(duty).items()
            if regulator.measured is regulator.control
        ]
        return least, min(most, max(direct)) if direct and least < most else most

    def regulate(self, given: Vector) -> Vector:
        """The controls, in order, that hold the set points for a step with these inputs."""
        given = self._relays.set(given, self.set_points)
        return self.plant.controls(given, self.plant.preview(given))

    def commission(self, table: Vector) -> None:
        """Choose the set points of least effort that keep the limits, from the plant's state on.

        `table` has the plant's inputs, a row a step. Where no set point keeps both limits of a
        temperature, the one that breaks them equally is taken.
        """
        start = self.plant.checkpoint()
        self.plant.advance(self._relays.set(table[0], self.set_points))
        ranges = {duty: self._within_own_limits(duty) for duty in self._duties}
        self.plant.restore(start)
        starts_outside = self._is_outside_limits()
        self.set_points.update((duty, most) for duty, (_, most) in ranges.items())
        self._waive_minor_consumers(table)
        for duty, (least, most) in ranges.items():
            margins = cache(partial(self._margins, duty, table))
            self.set_points[duty] = _least_effort(
                margins,
                least,
                most,
                RANGES[duty][2],
                starts_outside and duty is not Duty.PRESSURE,
                bool(self.plant.switching.units),
            )

    def _is_outside_limits(self) -> bool:
        """Whether a state of the plant lies outside the limits that held in its last step."""
        states = dict(zip(self.plant.signals.states, self.plant.states, strict=True))
        now = np.array([states.get(name, np.nan) for name in self.plant.limited])
        lower, upper = self.plant.limits
        return bool(np.any(np.fmax(lower - now, now - upper) > RANGES[Duty.HEATING][2]))

    def _within_own_limits(self, duty: Duty) -> tuple[float, float]:
        """A set point beyond the limit of the very temperature that it sets is no remedy."""
        least, most = self._range(duty)
        measured = {self._names[id(r.measured)] for r in self._on_duty(duty).values()}
        for name, lower, upper in zip(self.plant.limited, *self.plant.limits, strict=True):
            if name in measured:
                most = max(most, lower) if duty is Duty.COOLING else min(most, upper)
        return least, most

    def _margins(self, duty: Duty, table: Vector, set_point: float) -> tuple[Vector, Vector]:
        """For each step, the room to the limits that more effort helps, and to those it harms."""
        self.set_points[duty] = set_point
        concerned = np.array(self.plant.limit_units) == ("Pa" if duty is Duty.PRESSURE else "K")
        room = self._rehearse(table)[0][:, :, concerned & self._heeded]
        lower, upper = room.min(axis=2, initial=1e9).T
        return (upper, lower) if duty is Duty.COOLING else (lower, upper)

    def _rehearse(self, table: Vector) -> tuple[Vector, Vector]:
        """The plant's `room` in each step at the present set points, and each output's peak."""
        plant, start = self.plant, self.plant.checkpoint()
        room, peaks = [], np.zeros(len(plant.signals.reported))
        try:
            for row in table:
                peaks = np.fmax(peaks, plant.advance(self._relays.set(row, self.set_points)))
                room.append(plant.room)
        finally:
            plant.restore(start)
        return np.array(room), peaks

    def _waive_minor_consumers(self, table: Vector) -> None:
        """The set points must be those of the most effort."""
        self._heeded[:] = True
        if len(self._consumers) > 1:
            limits, demands = np.array(self._consumers).T
            room, peaks = self._rehearse(table)
            is_out_of_reach = room[len(room) // 2 :, :, limits].min(axis=(0, 1)) < 0
            self._heeded[limits[waived(peaks[demands], is_out_of_reach)]] = False


def _least_effort(
    margins: Callable[[float], tuple[Vector, Vector]],
    least: float,
    most: float,
    fineness: float,
    starts_outside: bool,
    switches: bool,
) -> float:
    helped = margins(most)[0]
    # What the most effort cannot keep is no guide, and after a bad start it takes time to recover.
    judged = helped >= 0
    if starts_outside or not judged[0]:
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
    # A generator that switches on and off can break a limit again just past the root.
    for further in (0.0, *np.copysign(fineness, most - least) * 4.0 ** np.arange(FURTHER_TRIES)):
        safe = float(np.clip(root + further, min(least, most), max(least, most)))
        if (further and not switches) or surplus(safe) >= 0:
            break
    return safe


def refuse_constraints(signals: Signals) -> None:
    """A thermostat knows bounds, limits and the physics, and would pass over any other row.

    That does no harm where an equation only defines a variable of its own, such as a total.
    """
    time, physics = signals.time, equations_at(signals, signals.time.last())
    limits = {id(limit) for part in signals.parts for limit in part.limits}
    switched = (unit.rows for part in signals.parts for unit in part.envelope.on_off)
    limits.update(id(rows.rules) for rows in switched if rows is not None)
    bills = {id(meter.component("bill")) for meter in signals.tariffed.values()}
    repeated = {*difference_formulas(signals), *map(id, owners(physics))}
    others = [
        row
        for row in active_constraints(signals.model)
        if id(container := row.parent_component()) not in limits
        and id(container.parent_block()) not in bills
        and not (row.equality and (id(container) in repeated or time_of(row, time) == time.first()))
    ]
    if not others:
        return
    used = [variable for row in physics for variable in identify_variables(row.expr)]
    taken = {*map(id, owners(used)), *(id(c.component) for c in signals.controls.values())}
    uses = Counter(id(variable) for row in others for variable in identify_variables(row.expr))
    for row in others:
        if not row.equality or not any(
            uses[id(v)] == 1 and v.bounds == (None, None) and id(v.parent_component()) not in taken
            for v in identify_variables(row.expr, include_fixed=False)
        ):
            raise InputError(
                f"A thermostat cannot honour the constraint '{row.parent_component().name}'. "
                "Deactivate it, or choose another method."
            )
