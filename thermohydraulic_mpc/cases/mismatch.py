"""Seeded errors in forecasts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def with_errors(
    inputs: pd.DataFrame, errors: Mapping[str, float], steps_of_memory: float, seed: int
) -> pd.DataFrame:
    """Add to each named input an error with this standard deviation, which fades slowly.

    The error belongs to the time that is forecast, so asking again later does not average it out.
    """
    forecasts, kept = inputs.copy(), np.exp(-1 / steps_of_memory)
    for name, size in errors.items():
        shocks = np.random.default_rng([seed, *name.encode()]).normal(0.0, size, len(inputs))
        shocks[1:] *= np.sqrt(1 - kept**2)
        forecasts[name] += lfilter([1.0], [1.0, -kept], shocks)
        if name.endswith("heat_demand"):
            forecasts[name] = forecasts[name].clip(lower=0.0)
    return forecasts
