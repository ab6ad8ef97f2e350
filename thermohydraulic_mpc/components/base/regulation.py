"""What conventional control does with each control."""

from dataclasses import dataclass
from enum import Enum
from typing import Any


class Duty(Enum):
    """Regulators with one duty share a set point. That of BALANCE is zero."""

    PRESSURE = "pressure"
    HEATING = "heating"
    COOLING = "cooling"
    BALANCE = "balance"


@dataclass
class Regulator:
    """Moves `control` until `measured` is at the set point, or holds it at `usual` without one.

    It backs off where the Var `capacity` would pass its upper bound.
    """

    control: Any
    usual: float
    duty: Duty | None = None
    measured: Any = None
    capacity: Any = None
