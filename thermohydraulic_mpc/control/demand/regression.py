"""The usual load for a time and a weather: a robust ridge regression, of all meters at once."""

from dataclasses import dataclass
from datetime import date, tzinfo

import numpy as np
import pandas as pd
from scipy.constants import zero_Celsius

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.control.demand.readings import Intervals
from thermohydraulic_mpc.control.demand.screening import SPIKE, high_loads

#: The days that are fitted, and those in which a reading loses half its weight.
FITTED_DAYS, HALF_LIFE_DAYS = 84, 14
# The terms are scaled so that each is shrunk as if this many hours had shown it to have no effect.
PENALTY_HOURS = 1.0
# The air temperatures at which the load's slope may change. Ten kelvins count as one.
KNEES = zero_Celsius + np.array([0.0, 5.0, 10.0, 15.0, 20.0])
HEATING_LIMIT, KELVINS = zero_Celsius + 15.0, 10.0
# A residual counts as at most so many times their root mean square.
FURTHEST = 3.0
PASSES = 3
# Meters that have this share of the readings are fitted together, and the fit fills their gaps.
NEARLY_COMPLETE = 0.8


@dataclass(frozen=True)
class Calendar:
    intervals: Intervals
    zone: tzinfo
    holidays: tuple[date, ...]

    def terms(self, numbers: Indices) -> Vector:
        """A row for each of these intervals. The first five columns also scale the weather's."""
        middles = (self.intervals.phase + self.intervals.length * (numbers + 0.5)).astype(np.int64)
        local = pd.DatetimeIndex(middles.astype("M8[s]"), tz="UTC").tz_convert(self.zone)
        days, seconds = np.divmod(local.tz_localize(None).asi8[:, None], 86400)
        is_holiday = np.isin(days, np.array(self.holidays, "M8[D]").astype(np.int64))
        # From 0 for Monday. The days count from a Thursday.
        weekday, hour = np.where(is_holiday, 6, (days + 3) % 7), seconds / 3600
        is_off = weekday >= 5
        angles = 2 * np.pi * hour / 24 * np.array([1, 2])
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        # Triangles an hour apart, so that a profile is a straight line from each hour to the next.
        hours = np.maximum(1 - np.abs((hour - np.arange(24) - 0.5 + 12) % 24 - 12), 0)
        return np.hstack(
            [
                is_off,
                waves,
                waves * is_off,
                hours,
                hours * is_off / 2,
                (weekday == np.arange(7)) / 2,
            ]
        )


def with_weather(calendar: Vector, air: Vector, walls: Vector) -> Vector:
    both = np.column_stack([air, walls])
    below_knees = np.maximum(KNEES - both[:, :, None], 0).reshape(len(both), 2 * len(KNEES))
    heating = np.maximum(HEATING_LIMIT - both, 0)
    # The daily and weekly habits grow with the cold.
    habits = heating[:, :1] * calendar[:, :5] / 2, heating[:, 1:] * calendar[:, 5:] / 2
    weather = np.hstack([both - HEATING_LIMIT, below_knees / 2, *habits])
    return np.hstack([calendar, weather / KELVINS])


@dataclass(frozen=True)
class UsualLoad:
    """Arrays have a column for each meter. One without readings has the `level` NaN.

    Attributes:
        level: the recent mean load.
        scatter: the root mean square of the residuals, without outliers.
    """

    coefficients: Vector
    intercepts: Vector
    level: Vector
    scatter: Vector

    def __call__(self, terms: Vector) -> Vector:
        return np.maximum(terms @ self.coefficients + self.intercepts, 0.0)

    @classmethod
    def fitted(cls, terms: Vector, loads: Vector, days_old: Vector, hours: float) -> "UsualLoad":
        """`hours` is the length of an interval."""
        weights, is_read = hours * 0.5 ** (days_old / HALF_LIFE_DAYS), ~np.isnan(loads)
        meters = loads.shape[1]
        fit = cls(np.zeros((terms.shape[1], meters)), *np.full((3, meters), np.nan))
        for group in _groups(is_read, weights):
            rows = is_read[:, group].any(axis=1)
            fit._fit(group, terms[rows], loads[np.ix_(rows, group)], weights[rows])
        return fit

    def _fit(self, meters: Indices, terms: Vector, loads: Vector, weights: Vector) -> None:
        """Huber's pseudo-observations bound the outliers, and leave all meters the same weights."""
        from sklearn.linear_model import ridge_regression

        is_read = ~np.isnan(loads)
        shares = weights[:, None] * is_read / (weights @ is_read)
        loads = np.minimum(np.nan_to_num(loads), SPIKE * high_loads(loads))
        self.level[meters] = (shares * loads).sum(axis=0)
        targets = np.where(is_read, loads, self.level[meters])
        centre, roots = weights @ terms / weights.sum(), np.sqrt(weights)[:, None]
        centred = terms - centre
        for _ in range(PASSES):
            means = weights @ targets / weights.sum()
            slopes = ridge_regression(
                roots * centred,
                roots * (targets - means),
                PENALTY_HOURS,
                solver="cholesky",
                check_input=False,
            )
            slopes = slopes.reshape(len(meters), -1).T
            fitted = centred @ slopes + means
            # A load that is off agrees with any line below zero.
            residuals = is_read * (loads - np.where(loads > 0, fitted, np.maximum(fitted, 0.0)))
            bound = FURTHEST * np.sqrt((shares * residuals**2).sum(axis=0))
            residuals = np.clip(residuals, -bound, bound)
            targets = fitted + residuals
        self.coefficients[:, meters], self.intercepts[meters] = slopes, means - centre @ slopes
        self.scatter[meters] = np.sqrt((shares * residuals**2).sum(axis=0))


def _groups(is_read: Mask, weights: Vector) -> list[Indices]:
    """The meters that have readings, in groups that have them at nearly the same times."""
    groups, waiting = [], np.flatnonzero(is_read.any(axis=0))
    while len(waiting):
        amounts = weights @ is_read[:, waiting]
        is_full = amounts >= NEARLY_COMPLETE * (weights @ is_read[:, waiting].any(axis=1))
        if not is_full.any():
            is_full = (is_read[:, waiting] == is_read[:, waiting[[amounts.argmax()]]]).all(axis=0)
        groups.append(waiting[is_full])
        waiting = waiting[~is_full]
    return groups
