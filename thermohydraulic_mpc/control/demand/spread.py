"""How far a forecast may be off, from the errors of the earlier ones at the same lead."""

import numpy as np
from scipy.special import ndtri

from thermohydraulic_mpc.algebra.arrays import Indices, Vector

# Until there are errors of so many days, a normal one of this share of the load is mixed in.
LEAST_DAYS, ASSUMED_ERROR = 3, 0.4


class Errors:
    """Those of forecasts that were made without the loads that they are judged on.

    Errors grow with the load, but do not vanish with it. Each is therefore kept as a share of the
    mean of its forecast and the meter's recent `level`. A last column holds the sum of the meters.

    Args:
        forecasts, loads: by lead, time and meter, with NaN where there is none.
        per_day: how many of these times a day has.
    """

    def __init__(
        self, leads: Indices, forecasts: Vector, loads: Vector, level: Vector, per_day: int
    ) -> None:
        self._leads, self._level = leads, level
        missed = loads - forecasts
        is_judged = ~np.isnan(missed)
        # The sum of those meters that were read stands for the sum of all.
        total = np.nansum(missed, axis=-1, keepdims=True)
        sizes = np.where(is_judged, self._sizes(forecasts), 0.0)
        sizes = _with_sum(sizes)
        shares = np.concatenate([missed, total], axis=-1) / np.where(sizes > 0, sizes, np.nan)
        self._sorted = np.sort(shares, axis=1)
        self._counts = np.sum(~np.isnan(shares), axis=1)
        self._trust = np.minimum(self._counts / (LEAST_DAYS * per_day), 1.0)
        self._squares = np.nansum(shares**2, axis=1) / np.maximum(self._counts, 1)

    def _sizes(self, forecasts: Vector) -> Vector:
        return np.where(np.isnan(self._level), forecasts, (forecasts + self._level) / 2)

    def spread(self, forecasts: Vector, leads: Vector) -> Vector:
        """The root mean square error. The arguments are by step and meter."""
        shares = self._trust * np.sqrt(self._squares) + (1 - self._trust) * ASSUMED_ERROR
        return self._scaled(shares, forecasts, leads)

    def quantile(self, probability: float, forecasts: Vector, leads: Vector) -> Vector:
        """What the load exceeds the forecast by at most, with this probability."""
        # The next error is as likely to fall into any of the n + 1 gaps between n earlier ones.
        last = np.maximum(self._counts - 1, 0)
        rank = np.clip(probability * (self._counts + 1) - 1, 0, last)
        below, above = (
            np.take_along_axis(self._sorted, side.astype(np.intp)[:, None], 1)[:, 0]
            for side in (np.floor(rank), np.ceil(rank))
        )
        seen = np.nan_to_num(below + rank % 1 * (above - below))
        shares = self._trust * seen + (1 - self._trust) * ASSUMED_ERROR * ndtri(probability)
        return self._scaled(shares, forecasts, leads)

    def _scaled(self, shares: Vector, forecasts: Vector, leads: Vector) -> Vector:
        leads = np.column_stack([leads, np.median(leads, axis=1)])
        at_leads = [
            np.interp(at, self._leads, own) for at, own in zip(leads.T, shares.T, strict=True)
        ]
        return np.asarray(np.transpose(at_leads) * _with_sum(self._sizes(forecasts)))


def _with_sum(columns: Vector) -> Vector:
    return np.concatenate([columns, columns.sum(axis=-1, keepdims=True)], axis=-1)
