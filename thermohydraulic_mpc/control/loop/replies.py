"""What somebody else's plant returns, as a table of numbers."""

from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.dynamics.signals import as_numbers
from thermohydraulic_mpc.errors import InputError, some_of

# The share of a step by which a plant's own clock may be off.
JITTER = 1e-6


def as_readings(given: Any, what: str) -> pd.Series:
    """By name, with NaN for whatever is no finite number."""
    if not hasattr(given, "items") or isinstance(given, pd.DataFrame):
        raise InputError(
            f"{what} is a {type(given).__name__}. Let the plant give its quantities by name."
        )
    by_name = dict(given.items())
    numbers = [number if np.ndim(number) == 0 else None for number in by_name.values()]
    return pd.Series(as_numbers(numbers), list(by_name))


def as_rows(reply: Any, step: float) -> pd.DataFrame:
    """A row for each of the plant's own steps, indexed by the seconds to its end."""
    if not isinstance(reply, pd.DataFrame):
        return as_readings(reply, "What the plant's step returns").to_frame(step).T
    if reply.columns.has_duplicates:
        twice = map(str, reply.columns[reply.columns.duplicated()])
        raise InputError(f"The plant returns {some_of(twice)} twice. Give each quantity once.")
    index = reply.index.total_seconds() if reply.index.dtype.kind == "m" else reply.index
    ends = as_numbers(index) if index.dtype.kind in "iuf" else np.zeros(0)
    is_ordered = len(ends) and ends[0] >= 0 and np.all(np.diff(ends) > 0)
    if not (is_ordered and abs(ends[-1] - step) <= JITTER * step):
        raise InputError(
            f"The plant's step returns rows at [{some_of(map(str, reply.index), 4)}]. Index them "
            f"by rising seconds from the start of the step, with the last at {step:g}."
        )
    numbers = as_numbers(reply.to_numpy().ravel()).reshape(reply.shape)
    return pd.DataFrame(numbers, np.append(ends[:-1], step), reply.columns)
