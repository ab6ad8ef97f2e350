"""A limit that a plant or a plan does not keep."""

from dataclasses import dataclass

# Smaller violations, in the variable's scale, are rounding and are not reported.
REPORTED_VIOLATION = 1e-5
# In K. Whatever is planned or tuned on whole steps misses by a little in a finer plant.
NOTICEABLE = 0.05


@dataclass(frozen=True)
class Violation:
    """A limit or a rule that a plant or a plan does not keep.

    Attributes:
        name: The name of the variable, the constraint or the rule.
        time: The time at which it is broken, in s. A plan counts from the present, and a plant from
            its start.
        amount: By how much it is broken, as a positive number.
        unit: The unit of that amount.
    """

    name: str
    time: float
    amount: float
    unit: str = "K"
