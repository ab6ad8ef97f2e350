"""What a component can physically do, whatever it is told.

Ordinary bounds and limits bind a plan alone. These hold in a simulation too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from thermohydraulic_mpc.components.base.on_off import OnOff


@dataclass
class SetPoint:
    """A `control` that the unit reaches only while the Var `effort` is within its bounds.

    `reached(block, t, wanted, reciprocal_capacity)` is the value that the control then takes.
    """

    control: Any
    effort: Any
    reached: Callable[[Any, float, Any, Any], Any]


@dataclass
class PhysicalLimit:
    """A limit past which the model no longer holds. `problem` says so, with the remedy."""

    constraint: Any
    problem: str


@dataclass
class Envelope:
    """One component's operating envelope.

    Attributes:
        floored: controls that cannot be negative.
        capped: controls that cannot pass their upper bound.
        ceilings: controls, each with the Expression over time that no regulator takes it above.
        calls: controls, each with the Expression over time that a regulator gives at least, if its
            unit can. While that is positive, the unit is switched on.
        one_way: flows that the equations take to run forwards.
        mixed: flows that mix without a volume, so that they must not all stop.
        on_off: the rules of a generator that cannot run below some heat.
    """

    set_points: list[SetPoint] = field(default_factory=list)
    floored: list[Any] = field(default_factory=list)
    capped: list[Any] = field(default_factory=list)
    ceilings: list[tuple[Any, Any]] = field(default_factory=list)
    calls: list[tuple[Any, Any]] = field(default_factory=list)
    one_way: list[Any] = field(default_factory=list)
    mixed: list[Any] = field(default_factory=list)
    limits: list[PhysicalLimit] = field(default_factory=list)
    on_off: list[OnOff] = field(default_factory=list)
