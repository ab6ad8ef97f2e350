"""A limit that a plant or a plan does not keep."""

from dataclasses import dataclass

# Smaller violations, in the variable's scale, are rounding and are not reported.
REPORTED_VIOLATION = 1e-5


@dataclass(frozen=True)
class Violation:
    """The variable or constraint `name` is off by `amount`, in `unit`, `time` seconds on."""

    name: str
    time: float
    amount: float
    unit: str = "K"
