"""Seeded errors in forecasts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from thermohydraulic_mpc.cases.declared_units import DIFFERENCE, Declared, read_quantity
from thermohydraulic_mpc.cases.fields import computable
from thermohydraulic_mpc.errors import InputError

_PERCENTAGE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(?:%|percent)\s*")


@dataclass(frozen=True)
class ForecastError:
    """One error, which all its `inputs` share.

    Attributes:
        name: with the seed, it decides the random numbers.
        size: the standard deviation, in the model's unit, or as a share if `is_relative`.
    """

    name: str
    inputs: list[str]
    size: float
    is_relative: bool

    @classmethod
    def read(cls, name: str, inputs: list[str], given: Any, kind: Declared) -> "ForecastError":
        unit = kind.unit
        if not (found := _PERCENTAGE.fullmatch(str(given))):
            size = read_quantity(given, DIFFERENCE if unit == "K" else unit)
            return cls(name, inputs, abs(kind.scale * size), False)
        if unit == "K":
            raise InputError('a temperature has no error in percent. Write it like "1.5 K".')
        return cls(name, inputs, computable(abs(float(found[1])) / 100), True)


def with_errors(
    inputs: pd.DataFrame, errors: Iterable[ForecastError], steps_of_memory: float, seed: int
) -> pd.DataFrame:
    """The inputs with these errors added, each of which fades slowly.

    An error belongs to the time that is forecast, so asking again later does not average it out,
    and more rows leave those of the earlier ones as they were.
    """
    forecasts, kept = inputs.copy(), np.exp(-1 / steps_of_memory)
    for error in errors:
        random = np.random.default_rng([seed, *error.name.encode()])
        shocks = random.normal(0.0, error.size, len(inputs))
        shocks[1:] *= np.sqrt(1 - kept**2)
        drawn = lfilter([1.0], [1.0, -kept], shocks)
        for name in error.inputs:
            forecasts[name] += drawn * inputs[name] if error.is_relative else drawn
            if name.endswith("heat_demand"):
                forecasts[name] = forecasts[name].clip(lower=0.0)
    return forecasts
