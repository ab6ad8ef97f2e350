"""Keeping a simulation within what its components can do."""

import warnings
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.inputs import input_fault, kind_of
from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.errors import InputError, SolveError

# What a solver may leave beyond a bound: relative for a control, and in kg/s for a flow.
ROUNDING = 1e-6
NO_FLOW = 1e-12


def capacity_of(item: Any) -> float | None:
    """The highest upper bound over time. A lower one at some time is a rule for plans."""
    bounds = [variable.ub for variable in item.parent_component().values()]
    return None if None in bounds else float(max(bounds))


class Safeguards:
    """Checks a plant's inputs and controls, which are `given` in this order, and its flows."""

    def __init__(self, dynamics: Dynamics, given: dict[str, Signal]) -> None:
        self._given, self._point = given, dynamics.point
        envelopes = [part.envelope for part in dynamics.signals.parts]
        floored = {id(control) for envelope in envelopes for control in envelope.floored}
        self._capped = {id(control) for envelope in envelopes for control in envelope.capped}
        self._one_way, self._mixed = dynamics.one_way, dynamics.mixed
        components = [signal.component for signal in given.values()]
        self._lower = np.array([0.0 if id(c) in floored else -np.inf for c in components])
        kinds = map(kind_of, components)
        self._least_possible = np.array([kind.value if kind else -np.inf for kind in kinds])
        self._warned: set[int] = set()
        self.refresh()

    def refresh(self) -> None:
        """Read the controls' capacities anew."""
        capacities = [
            capacity_of(signal.at(self._point)) if id(signal.component) in self._capped else None
            for signal in self._given.values()
        ]
        self._upper = np.nan_to_num(np.array(capacities, float), nan=np.inf)

    def applied(self, given: Vector, time: float) -> Vector:
        """The values that act: each control as far as its unit can follow."""
        names = list(self._given)
        for position in np.flatnonzero(given < self._least_possible).tolist():
            if fault := input_fault(self._given[names[position]].component, given[position]):
                raise InputError(f"{names[position]} at {time:g} s: {fault}.")
        reached = np.clip(given, self._lower, self._upper)
        beyond = np.abs(reached - given) > ROUNDING * np.maximum(np.abs(given), 1.0)
        for position in set(np.flatnonzero(beyond).tolist()) - self._warned:
            self._warned.add(position)
            warnings.warn(
                f"{names[position]} is {given[position]:g} at {time:g} s, which its unit cannot "
                f"do. It is kept between {self._lower[position]:g} and {self._upper[position]:g}.",
                stacklevel=2,
            )
        return reached

    def require_forward(self, one_way: Vector, mixed: Vector, time: float) -> None:
        """Check the flows that must not reverse, and those that must not stop."""
        for position in np.flatnonzero(one_way < -ROUNDING):
            raise SolveError(
                f"'{self._one_way[position].name}' runs backwards at {time:g} s, and its component "
                "holds only for forward flow. Give a Junction a volume, or add a CheckValve."
            )
        for position in np.flatnonzero(mixed < NO_FLOW):
            raise SolveError(
                f"Nothing flows through '{self._mixed[position][0].parent_block().name}' at "
                f"{time:g} s, so it has no temperature. If the flow stops, give each Junction a "
                "volume."
            )
