"""Forecasts by interval: the usual load, a correction from the latest readings, and the errors.

All that is learnt belongs to a day, and depends only on the readings before that day. A forecast is
therefore a function of the earlier readings alone, however they were handed over.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.control.demand.readings import Log, last_known
from thermohydraulic_mpc.control.demand.regression import (
    FITTED_DAYS,
    Calendar,
    UsualLoad,
    with_weather,
)
from thermohydraulic_mpc.control.demand.screening import USUAL_DAYS, believed
from thermohydraulic_mpc.control.demand.spread import Errors
from thermohydraulic_mpc.control.demand.weather import Temperatures, Weather

HOUR, WEEK_DAYS = 3600.0, 7
# The leads at which forecasts are rehearsed. Between them the results are interpolated.
LEAD_HOURS = (0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24, 48, 96)
# The days of rehearsals from which the corrections and the spread are learnt.
CORRECTION_DAYS, SPREAD_DAYS = 21, 28
#: No older reading changes a forecast, unless a meter has no other.
REMEMBERED_DAYS = SPREAD_DAYS + CORRECTION_DAYS + 2 * 5 + FITTED_DAYS + USUAL_DAYS
# The seconds in which a residual is taken to fade, until the readings show better.
FADING = 6 * HOUR
# The corrections are shrunk to that assumption with the weight of so many days.
PRIOR_DAYS = 3.0
# A residual corrects a forecast by at most so many times the usual scatter.
FURTHEST = 6.0
# The share of its mean by which a load may change even where it is usually off.
LEAST_SIZE = 0.2
# The latest residual, the last day's mean, and that at the same time a day and a week before.
RECENT = 4

Learnt = TypeVar("Learnt")


def _daily(method: Callable[[Any, int], Learnt]) -> Callable[[Any, int], Learnt]:
    @wraps(method)
    def remembered(self: "Learner", day: int) -> Learnt:
        if (key := (method.__name__, day)) not in self.learnt:
            self.learnt[key] = method(self, day)
        found: Learnt = self.learnt[key]
        return found

    return remembered


@dataclass(frozen=True)
class Rehearsal:
    """What forecasts of one day's loads were made of. Arrays are by lead, time and meter."""

    issued_on: Indices
    usual: Vector
    recent: Vector
    loads: Vector


class Learner:
    """Intervals and days go by number. A lead of 1 is the interval that begins at the origin."""

    def __init__(self, loads: Log, weather: Weather | None, calendar: Calendar) -> None:
        self._loads, self._weather, self._calendar = loads, weather, calendar
        self._length, self._day = loads.intervals.length, loads.intervals.per_day
        self._meters = loads.rows.values.shape[1]
        counts = np.round(np.array(LEAD_HOURS) * self._day / 24)
        self.leads: Indices = np.unique(np.maximum(counts, 1)).astype(np.intp)
        self.learnt: dict[tuple[str, int], Any] = {}

    def forget_from(self, interval: int) -> None:
        """Drop what depends on readings from then on, and what is too old to be needed again."""
        changed = interval // self._day
        for name, day in list(self.learnt):
            # These are what a day starts with. The others hold its own readings.
            last_used = day - 1 if name in ("usual", "weights", "errors") else day
            kept_days = SPREAD_DAYS if name == "rehearsal" else REMEMBERED_DAYS
            if last_used >= changed or day < changed - kept_days:
                del self.learnt[name, day]

    def forecast(self, origin: int, air: Vector) -> tuple[Vector, Vector]:
        """A row of loads for each temperature or NaN, and the age of each meter's last reading."""
        day, leads = origin // self._day, np.arange(1, len(air) + 1)
        origins = np.full(len(air), origin)
        usual, recent, ages = self._parts(day, origins, leads, air)
        weights = self.weights(day).reshape(len(self.leads), -1)
        place = np.interp(leads, self.leads, np.arange(len(self.leads)))
        below, share = place.astype(np.intp), (place % 1)[:, None]
        mixed = (1 - share) * weights[below] + share * weights[np.ceil(place).astype(np.intp)]
        loads = _corrected(usual, recent, mixed.reshape(recent.shape))
        if np.isnan(loads).any():
            rows = self._loads.rows.until(self._loads.intervals.edges(origin, origin)[0])
            loads = np.where(np.isnan(loads), pd.DataFrame(rows.values).mean().to_numpy(), loads)
        return loads, np.minimum(ages[0], WEEK_DAYS * self._day)

    def believed(self, first: int, end: int) -> Vector:
        days = range(first // self._day, end // self._day + 1)
        return np.concatenate([*map(self._screened, days)])[first % self._day :][: end - first]

    @_daily
    def _screened(self, day: int) -> Vector:
        start = day * self._day
        readings = self._loads.between(start, start + self._day)
        if np.isnan(readings).all():
            return readings
        return believed(
            self._loads.between(start - USUAL_DAYS * self._day, start), readings, self._day
        )

    @_daily
    def _calendar_terms(self, day: int) -> Vector:
        return self._calendar.terms(day * self._day + np.arange(self._day))

    def _terms(self, numbers: Indices, air: Temperatures | None) -> Vector:
        first, last = numbers.min() // self._day, numbers.max() // self._day
        days = np.concatenate([*map(self._calendar_terms, range(first, last + 1))])
        terms = days[numbers - first * self._day]
        return terms if air is None else with_weather(terms, *air)

    @_daily
    def usual(self, day: int) -> tuple[UsualLoad, bool]:
        """The regression, and whether it uses the weather."""
        end = day * self._day
        starts = self._loads.rows.starts
        earliest = self._loads.intervals.holding(starts[0]) if len(starts) else end
        numbers = np.arange(np.clip(earliest, end - FITTED_DAYS * self._day, end - 1), end)
        loads, air = self.believed(int(numbers[0]), end), None
        rows = ~np.isnan(loads).all(axis=1)
        if self._weather and rows.any():
            past = self._weather.past(int(numbers[0]), end)
            with_air = rows & ~np.isnan(past.air)
            # Weather that covers less than a week is not worth the readings that it would shut out.
            if with_air.sum() >= min(rows.sum() / 2, WEEK_DAYS * self._day):
                air, rows = past, with_air
        # Ages count from the last reading, or else after a long gap the penalty would be all.
        days_old = (numbers[rows].max(initial=numbers[0]) - numbers[rows]) / self._day
        terms, hours = self._terms(numbers, air)[rows], min(self._length / HOUR, 24.0)
        return UsualLoad.fitted(terms, loads[rows], days_old, hours), air is not None

    def _parts(
        self, day: int, origins: Indices, leads: Indices, told: Vector | None
    ) -> tuple[Vector, Vector, Vector]:
        """For forecasts made on this day: the usual load, the recent residuals, and the age of
        the last reading. `told` is as for `Weather.ahead`."""
        usual, uses_weather = self.usual(day)
        first, end = (day - WEEK_DAYS) * self._day, int(origins.max())
        past = ahead = None
        if uses_weather and self._weather:
            past = self._weather.past(first, end)
            ahead = self._weather.ahead(first, origins, leads, told)
        before = usual(self._terms(np.arange(first, end), past))
        expected = usual(self._terms(origins + leads - 1, ahead))
        loads, rows = self.believed(first, end), origins - first
        bound, floor = FURTHEST * usual.scatter + usual.level / 2, LEAST_SIZE * usual.level
        residuals = np.clip(loads - before, -bound, bound)
        recent = self._recent(residuals, before + floor, expected + floor, rows, leads)
        # Without a regression, as on a meter's first day, the mean of its readings has to do.
        if (is_new := np.isnan(usual.level)).any():
            expected[:, is_new] = _means_before(loads[:, is_new], rows, len(loads))
        return expected, recent, rows[:, None] - 1.0 - last_known(loads)[rows - 1]

    def _recent(
        self,
        residuals: Vector,
        sizes: Vector,
        sizes_ahead: Vector,
        origins: Indices,
        leads: Indices,
    ) -> Vector:
        """A residual is carried to another time of day in proportion to the usual load's size."""
        sizes = np.where((sizes > 0) & ~np.isnan(residuals), sizes, np.nan)
        last = last_known(residuals)[origins - 1]
        fading = np.exp(-(origins[:, None] - 1.0 - last) * self._length / FADING)
        latest = np.take_along_axis(residuals / sizes, np.maximum(last, 0), 0)
        residual, size = (_means_before(one, origins, self._day) for one in (residuals, sizes))
        columns = [sizes_ahead * latest * fading, sizes_ahead * (residual / size)]
        for period in (self._day, WEEK_DAYS * self._day):
            columns.append(residuals[origins - period + (leads - 1) % period])
        return np.nan_to_num(np.stack(columns, axis=-1))

    @_daily
    def rehearsal(self, day: int) -> Rehearsal | None:
        """The forecasts of this day's loads, for up to 24 of them."""
        stride = -(-self._day // 24)
        chosen = np.arange(day % stride, self._day, stride)
        loads = self._screened(day)[chosen]
        if np.isnan(loads).all():
            return None
        leads = np.repeat(self.leads[:, None], len(chosen), axis=1)
        origins = day * self._day + chosen - leads + 1
        issued_on = origins // self._day
        usual = np.zeros((*leads.shape, self._meters))
        recent = np.zeros((*usual.shape, RECENT), np.float32)
        for issue in np.unique(issued_on).tolist():
            at = issued_on == issue
            usual[at], recent[at], _ = self._parts(issue, origins[at], leads[at], None)
        return Rehearsal(issued_on, usual, recent, loads)

    @_daily
    def _moments(self, day: int) -> Vector:
        """By lead and meter, the mean products of the recent residuals and the one to come."""
        if (rehearsal := self.rehearsal(day)) is None:
            return np.zeros((len(self.leads), self._meters, RECENT + 1, RECENT + 1))
        missed = (rehearsal.loads - rehearsal.usual)[..., None]
        both = np.nan_to_num(
            np.concatenate([rehearsal.recent * ~np.isnan(missed), missed], axis=-1)
        )
        return np.asarray(both.transpose(0, 2, 3, 1) @ both.transpose(0, 2, 1, 3) / both.shape[1])

    @_daily
    def weights(self, day: int) -> Vector:
        """By lead and meter, how much of each recent residual remains, by ridge regression."""
        days = np.array([*map(self._moments, range(day - CORRECTION_DAYS, day))])
        # Each day counts alike, or else one holiday would decide for weeks.
        sizes = np.trace(days, axis1=-2, axis2=-1)[..., None, None] / (RECENT + 1)
        moments = (days / np.where(sizes > 0, sizes, 1.0)).sum(axis=0)
        prior = np.zeros((len(self.leads), 1, RECENT))
        prior[..., 0] = np.exp(-self.leads * self._length / FADING)[:, None]
        prior[..., 1] = (1 - prior[..., 0]) / 2 * np.exp(-self.leads / self._day / 2)[:, None]
        products = moments[..., :RECENT, :RECENT] + PRIOR_DAYS * np.eye(RECENT)
        sides = moments[..., :RECENT, RECENT] + PRIOR_DAYS * prior
        return np.asarray(np.linalg.solve(products, sides[..., None])[..., 0])

    @_daily
    def _rehearsed(self, day: int) -> Vector | None:
        """The whole forecasts and the loads that came, each by lead, time and meter."""
        if (rehearsal := self.rehearsal(day)) is None:
            return None
        first = int(rehearsal.issued_on.min())
        weights = np.array([*map(self.weights, range(first, day + 1))])
        weights = weights[rehearsal.issued_on - first, np.arange(len(self.leads))[:, None]]
        forecasts = _corrected(rehearsal.usual, rehearsal.recent, weights)
        return np.array(np.broadcast_arrays(forecasts, rehearsal.loads), np.float32)

    @_daily
    def errors(self, day: int) -> Errors:
        # They are large, and the next day makes its own.
        self.learnt = {key: found for key, found in self.learnt.items() if key[0] != "errors"}
        days = [
            found
            for of in range(day - SPREAD_DAYS, day)
            if (found := self._rehearsed(of)) is not None
        ]
        none = np.full((2, len(self.leads), 1, self._meters), np.nan)
        forecasts, loads = np.concatenate([none, *days], axis=2)
        return Errors(self.leads, forecasts, loads, self.usual(day)[0].level, min(self._day, 24))


def _corrected(usual: Vector, recent: Vector, weights: Vector) -> Vector:
    return np.maximum(usual + (recent * weights).sum(axis=-1), 0.0)


def _means_before(values: Vector, ends: Indices, count: int) -> Vector:
    """Of the rows before each end, at most `count` of them. NaN where none has a value."""
    both = np.stack([np.nan_to_num(values), ~np.isnan(values)], axis=1)
    running = np.concatenate([np.zeros_like(both[:1]), np.cumsum(both, axis=0)])
    sums, counts = (running[ends] - running[np.maximum(ends - count, 0)]).transpose(1, 0, 2)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
