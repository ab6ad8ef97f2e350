"""Checks on the numbers passed to a component. Pyomo expressions pass unchecked."""

import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any, get_args

from pyomo.core.expr.numvalue import NumericValue

from thermohydraulic_mpc.components.base.inputs import Kind, fault_in, kind_named
from thermohydraulic_mpc.errors import InputError, suggestion


@cache
def _needs_value(owner: Any, name: str) -> bool:
    """Whether the class's signature rules None out for this argument."""
    parameter = inspect.signature(owner.__init__).parameters.get(name)
    if parameter is None or parameter.default is None or parameter.annotation is parameter.empty:
        return False
    return type(None) not in get_args(parameter.annotation)


def _require(
    owner: object, arguments: dict[str, Any], holds: Callable[[float], bool], remedy: str
) -> None:
    kind: Any = type(owner)
    for name, given in arguments.items():
        if isinstance(given, NumericValue) or (given is None and not _needs_value(kind, name)):
            continue
        if isinstance(given, Real):
            require_possible(owner, name, [float(given)])
        if not isinstance(given, Real) or not math.isfinite(given) or not holds(float(given)):
            raise InputError(f"{type(owner).__name__}: {name} is {given!r}. Give {remedy}.")


def require_possible(owner: object, name: str, values: Sequence[float]) -> None:
    """Refuse what the argument's name rules out: a temperature in °C, or a negative demand."""
    kind = kind_named(name)
    if kind is Kind.TEMPERATURE and name.startswith("min_") and values and not any(values):
        # People write this for "no limit" as well as for "no frost".
        warnings.warn(
            f"{type(owner).__name__}: {name} is 0 K, which limits nothing. For 0 °C give 273.15, "
            "and for no limit None.",
            stacklevel=2,
        )
    elif fault := kind and fault_in(kind, values):
        raise InputError(f"{type(owner).__name__}: {name}: {fault}.")


def require_kelvins(owner: object, **arguments: float | None) -> None:
    """For temperatures whose names do not say that they are."""
    require_positive(owner, **arguments)
    for name, given in arguments.items():
        if given is not None and (fault := fault_in(Kind.TEMPERATURE, given)):
            raise InputError(f"{type(owner).__name__}: {name}: {fault}.")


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


def require_substeps(owner: object, substeps: Any) -> None:
    is_count = isinstance(substeps, Integral) and not isinstance(substeps, bool)
    if int(substeps) < 1 if is_count else str(substeps) != "auto":
        raise InputError(
            f"{type(owner).__name__}: substeps is {substeps!r}. Give a whole number, at least 1, "
            'or "auto".'
        )


def require_ordered(owner: object, **pair: Any) -> None:
    (low_name, low), (high_name, high) = pair.items()
    if isinstance(low, Real) and isinstance(high, Real) and not float(low) <= float(high):
        require_possible(owner, high_name, [float(high)])
        raise InputError(
            f"{type(owner).__name__}: {low_name} is {low} and {high_name} is {high}. "
            "Make the first the smaller."
        )


def require_fraction(owner: object, **arguments: Any) -> None:
    _require(owner, arguments, lambda number: 0 < number <= 1, "a number above 0 and at most 1")


def require_share(owner: object, **arguments: Any) -> None:
    _require(owner, arguments, lambda number: 0 <= number <= 1, "a number from 0 to 1")


def require_choice(owner: object, choices: Sequence[str], **arguments: Any) -> None:
    for name, given in arguments.items():
        if given not in choices:
            raise InputError(
                f"{type(owner).__name__}: {name} is {given!r}. {suggestion(str(given), choices)}"
            )
