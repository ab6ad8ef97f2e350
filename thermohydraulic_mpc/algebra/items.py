"""The numbers, bounds and scales of many Pyomo items, read quickly."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Reals, Suffix, value
from pyomo.core.base.var import VarData

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.errors import InputError, some_of


def scaling_factor(variable: VarData) -> float | None:
    container = variable.parent_component()
    suffix = vars(container.parent_block()).get("scaling_factor")
    return suffix.get(variable, suffix.get(container)) if isinstance(suffix, Suffix) else None


def scale_of(variable: VarData) -> float:
    return 1 / (scaling_factor(variable) or 1.0)


def numbers_of(items: Sequence[Any], infinite: bool = False) -> Vector:
    try:
        numbers = np.array([item._value for item in items], float)
    except (AttributeError, TypeError):
        numbers = np.array([value(item, exception=False) for item in items], float)
    missing = np.flatnonzero(np.isnan(numbers) if infinite else ~np.isfinite(numbers))
    if len(missing):
        raise missing_values(str(items[i]) for i in missing.tolist())
    return numbers


def missing_values(names: Iterable[str]) -> InputError:
    return InputError(
        f"{some_of(names)}: the value is missing or not finite. Give it a number before solving."
    )


def bounded(variables: Iterable[VarData]) -> list[VarData]:
    return [
        v for v in variables if v._lb is not None or v._ub is not None or v._domain is not Reals
    ]


def bounds_of(variables: Sequence[VarData]) -> Vector:
    """A row of lower and a row of upper bounds, with NaN for none."""
    plain = {float, int, type(None)}
    try:
        pairs = [
            (v._lb, v._ub)
            if v._domain is Reals
            and {type(v._lb), type(v._ub)} <= plain
            # A bound of NaN must not pass for none, and Pyomo's property refuses it.
            and v._lb == v._lb
            and v._ub == v._ub
            else v.bounds
            for v in variables
        ]
    except ValueError as error:
        raise InputError(f"A bound has no usable value: {error} Give it a number.") from None
    return np.array(pairs, float).reshape(-1, 2).T
