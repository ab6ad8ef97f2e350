"""Checks on the numbers passed to a component. Pyomo expressions and None pass unchecked."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

from pyomo.core.expr.numvalue import NumericValue

from thermohydraulic_mpc.errors import InputError, suggestion


def _require(
    owner: object, arguments: dict[str, Any], holds: Callable[[float], bool], remedy: str
) -> None:
    for name, given in arguments.items():
        if given is None or isinstance(given, NumericValue):
            continue
        if not isinstance(given, Real) or not math.isfinite(given) or not holds(float(given)):
            raise InputError(f"{type(owner).__name__}: {name} is {given!r}. Give {remedy}.")


def require_finite(owner: object, **arguments: Any) -> None:
    _require(owner, arguments, lambda _: True, "a finite number, in SI units")


def require_positive(owner: object, **arguments: Any) -> None:
    _require(owner, arguments, lambda number: number > 0, "a positive number, in SI units")


def require_non_negative(owner: object, **arguments: Any) -> None:
    _require(owner, arguments, lambda number: number >= 0, "zero or more, in SI units")


def require_count(owner: object, **arguments: Any) -> None:
    for name, given in arguments.items():
        if isinstance(given, bool) or not isinstance(given, Integral) or given < 1:
            raise InputError(
                f"{type(owner).__name__}: {name} is {given!r}. Give a whole number, at least 1."
            )


def require_ordered(owner: object, **pair: Any) -> None:
    (low_name, low), (high_name, high) = pair.items()
    if isinstance(low, Real) and isinstance(high, Real) and not float(low) <= float(high):
        raise InputError(
            f"{type(owner).__name__}: {low_name} is {low} and {high_name} is {high}. "
            "Make the first the smaller."
        )


def require_fraction(owner: object, **arguments: Any) -> None:
    _require(owner, arguments, lambda number: 0 < number <= 1, "a number above 0 and at most 1")


def require_choice(owner: object, choices: Sequence[str], **arguments: Any) -> None:
    for name, given in arguments.items():
        if given not in choices:
            raise InputError(
                f"{type(owner).__name__}: {name} is {given!r}. {suggestion(str(given), choices)}"
            )
