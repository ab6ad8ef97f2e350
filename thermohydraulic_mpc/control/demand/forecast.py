"""One forecast of demand, with its spread."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.demand.spread import Errors
from thermohydraulic_mpc.errors import InputError


def require_probability(name: str, given: Any) -> None:
    if not (isinstance(given, Real) and 0 < float(given) < 1):
        raise InputError(f"{name} is {given!r}. Give a number between 0 and 1, such as 0.9.")


class DemandForecast:
    """Its results are indexed by the steps' starts, and are Series or DataFrames as the demand was.

    Attributes:
        silence: for each meter, the seconds since its last reading that was believed, up to a week.
    """

    def __init__(
        self, mean: pd.DataFrame, is_series: bool, errors: Errors, leads: Vector, silence: Vector
    ) -> None:
        self.silence = pd.Series(silence, mean.columns)
        self._mean, self._is_series = mean, is_series
        self._errors, self._leads = errors, leads

    @property
    def mean(self) -> Any:
        """The expected demand."""
        return self._labelled(self._mean.to_numpy(copy=True))

    @property
    def spread(self) -> Any:
        """The root mean square error that is to be expected."""
        return self._labelled(self._errors.spread(self._mean.to_numpy(), self._leads)[:, :-1])

    def quantile(self, probability: float, *, of_sum: bool = False) -> Any:
        """The demand that is not exceeded with this probability.

        Args:
            of_sum: the probability holds for the sum of the meters, and not for each. Their errors
                partly cancel, so this margin is smaller. They share it as they do the spread.
        """
        require_probability("probability", probability)
        mean = self._mean.to_numpy()
        margins = self._errors.quantile(probability, mean, self._leads)
        if not of_sum:
            return self._labelled(np.maximum(mean + margins[:, :-1], 0.0))
        spreads = self._errors.spread(mean, self._leads)[:, :-1]
        totals = spreads.sum(axis=1, keepdims=True)
        shares = spreads / np.where(totals > 0, totals, 1.0)
        return self._labelled(np.maximum(mean + shares * margins[:, -1:], 0.0))

    def _labelled(self, values: Vector) -> Any:
        table = pd.DataFrame(values, self._mean.index, self._mean.columns)
        return table.iloc[:, 0] if self._is_series else table

    def __repr__(self) -> str:
        return repr(pd.concat({"mean": self.mean, "spread": self.spread}, axis=1))
