"""The value of a key that a case leaves out: the one that gives the system the same Params.

Many defaults follow from other keys, such as a floor area, and only the system's class knows how.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.fitting.keys import SURE_DIGITS, Key
from thermohydraulic_mpc.cases.fitting.models import BuiltSystem
from thermohydraulic_mpc.errors import InputError

MOST_ITERATIONS = 12
AGREEMENT = 1e-11

#: Gives the case's system with these numbers for these keys.
Build = Callable[[Sequence[Key], Iterable[float]], BuiltSystem]


def with_defaults(keys: Sequence[Key], build: Build) -> list[Key]:
    """The keys, each with its `old` value if there is one."""
    if all(key.old is not None for key in keys):
        return list(keys)
    usual = build([], []).values
    return [
        key if key.old is not None else replace(key, old=_default(key, usual, build))
        for key in keys
    ]


def _default(key: Key, usual: Vector, build: Build) -> float | None:
    """By the secant method, on the Param that follows the key most."""
    numbers = [key.start, (key.start + key.upper) / 2]
    # The system refuses a number that is far off, and there is no default then.
    with suppress(InputError), warnings.catch_warnings():
        # They would be about systems that nobody has asked for.
        warnings.simplefilter("ignore", UserWarning)
        values = [build([key], [number]).values for number in numbers]
        if any(len(some) != len(usual) for some in values):
            return None
        size = np.maximum(np.abs(values).max(axis=0), 1e-300)
        most = np.argmax(np.abs(values[1] - values[0]) / size)
        for _ in range(MOST_ITERATIONS):
            pair = np.array([some[most] for some in values[-2:]])
            if len(values[-1]) != len(usual) or pair[0] == pair[1]:
                break
            if (np.abs(values[-1] - usual) <= AGREEMENT * np.maximum(size, np.abs(usual))).all():
                is_zero = abs(numbers[-1]) < AGREEMENT * (key.upper - key.lower)
                return 0.0 if is_zero else float(f"{numbers[-1]:.{SURE_DIGITS - 2}g}")
            numbers.append(_secant(np.array(numbers[-2:]), pair, usual[most]))
            values.append(build([key], numbers[-1:]).values)
    return None


def _secant(numbers: Vector, values: Vector, sought: float) -> float:
    """Between logarithms where there are any, which is exact for products and quotients."""
    if min(*numbers, *values, sought) > 0:
        share = np.log(sought / values[1]) / np.log(values[0] / values[1])
        return float(numbers[1] * np.exp(np.clip(share * np.log(numbers[0] / numbers[1]), -30, 30)))
    share = (sought - values[1]) / (values[0] - values[1])
    number = float(numbers[1] + share * (numbers[0] - numbers[1]))
    return 0.0 if abs(number) < AGREEMENT * np.abs(numbers).max() else number
