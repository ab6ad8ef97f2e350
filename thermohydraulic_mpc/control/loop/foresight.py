"""What a controller would know of its inputs at each step of a rehearsal."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.dynamics.signals import as_numbers
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.zones import time_zone

HOUR, DAY = 3600, 86400
# From midnight to the end of the next day, of which one may have an hour more.
FURTHEST_PRICE = 2 * DAY + HOUR
ROUNDING = 1e-9
REMEMBERED_DAYS = 7
_PRICE, _LIMIT = (
    re.compile(r"(^|\.)(export_)?price$"),
    re.compile(r"(^|\.)((min|max)_\w*|fee)$|_limit$"),
)


@dataclass(frozen=True)
class Foresight:
    """Without any of these, every input is known over the horizon and no further.

    Attributes:
        prices_published: the time of day at which the next day's electricity prices appear.
        timezone: that of this time, and of the market's days.
        reach: the seconds past now for which the other inputs are forecast.
        like_prices: further inputs that are known when the prices are.
    """

    prices_published: str | None = None
    timezone: str | None = None
    reach: float | None = None
    like_prices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.prices_published is not None and self.timezone is None:
            raise InputError("timezone is missing. Give the market's, such as 'Europe/Berlin'.")
        if self.timezone is not None:
            if self.prices_published is None:
                raise InputError("timezone is that of prices_published. Give both, or neither.")
            self.publication()
        reach: Any = self.reach
        if reach is not None and not (isinstance(reach, Real) and 0 < float(reach) < math.inf):
            raise InputError(f"forecast_reach is {reach!r}. Give seconds, more than zero.")

    def publication(self) -> tuple[time, tzinfo]:
        with within("timezone"):
            zone = time_zone(str(self.timezone))
        try:
            clock = time.fromisoformat(str(self.prices_published).strip().zfill(5))
        except ValueError:
            clock = None
        if clock is None or clock.tzinfo or ":" not in str(self.prices_published):
            raise InputError(
                f'prices_published: {self.prices_published!r} is not a time of day. Write "13:00".'
            )
        return clock, zone

    def forecast_steps(self, step: float, horizon: int) -> int:
        """How far a plan is told of the inputs other than prices."""
        return max(horizon, int((self.reach or 0.0) / step + ROUNDING))

    def most_steps(self, step: float, horizon: int) -> int:
        """No forecast has more rows."""
        furthest = max(self.reach or 0.0, FURTHEST_PRICE if self.timezone else 0.0)
        return max(horizon, int(furthest / step + ROUNDING))


class KnownForecasts:
    """Cuts each step's forecast from a table that has a row a step.

    Within the horizon, what is not yet known is guessed from the last known days. Past it, that is
    NaN. Limits are the operator's own and fees are by contract, so both are always known.

    Args:
        start: the time of the first row, if it has one. Without a zone it is in UTC.
    """

    def __init__(
        self, table: pd.DataFrame, foresight: Foresight, start: Any, step: float, horizon: int
    ) -> None:
        # Without its index, as a controller would read that anew in every slice.
        self._table, self._step, self._horizon = table.reset_index(drop=True), step, horizon
        self._is_plain = foresight.reach is None and foresight.timezone is None
        if self._is_plain:
            return
        self._values = as_numbers(table.to_numpy().ravel()).reshape(table.shape)
        names = list(map(str, table.columns))
        self._is_price = np.array(
            [bool(_PRICE.search(n)) or n in foresight.like_prices for n in names]
        )
        self._is_forecast = ~self._is_price & np.array([not _LIMIT.search(n) for n in names])
        self._reach = horizon
        if foresight.reach is not None:
            self._reach = max(int(foresight.reach / step + ROUNDING), 1)
        self._publication = foresight.publication() if foresight.timezone else None
        middles = step * (np.arange(len(table)) + 0.5)
        earlier = middles - DAY
        if self._publication:
            if not isinstance(start, pd.Timestamp):
                raise InputError("prices_published needs the date. Index the inputs by dates.")
            if not self._is_price.any():
                raise InputError("prices_published is given, but no input is a price. Add it.")
            self._start = start.tz_convert("UTC") if start.tz else start.tz_localize("UTC")
            earlier = _a_day_earlier(self._start, middles, self._publication[1])
        self._day_before: Indices = np.floor(earlier / step).astype(np.intp)

    def at(self, now: int) -> pd.DataFrame:
        """The forecast at the start of this step."""
        horizon_end = now + self._horizon
        if self._is_plain:
            return self._table.iloc[now:horizon_end]
        prices_end = self._published_until(now) if self._publication else horizon_end
        forecasts_end = now + self._reach
        rows = self._values[now : max(horizon_end, prices_end, forecasts_end)].copy()
        for columns, end, stand_in in (
            (self._is_price, prices_end, self._expected_price),
            (self._is_forecast, forecasts_end, self._stand_in),
        ):
            rows[max(end - now, 0) :, columns] = np.nan
            for row in range(max(end, now), min(horizon_end, len(self._values))):
                rows[row - now, columns] = stand_in(row, end, columns)
        return pd.DataFrame(rows, range(now, now + len(rows)), self._table.columns)

    def _published_until(self, now: int) -> int:
        """The first row that has a price, or a part of one, which is not yet published."""
        assert self._publication is not None
        clock, zone = self._publication
        moment = self._start + pd.Timedelta(seconds=now * self._step)
        today = moment.tz_convert(zone).date()
        is_out = moment.timestamp() >= datetime.combine(today, clock, zone).timestamp()
        midnight = datetime.combine(today + timedelta(days=2 if is_out else 1), time(), zone)
        return int((midnight.timestamp() - self._start.timestamp()) / self._step + ROUNDING)

    def _stand_in(self, row: int, end: int, columns: Any) -> Vector:
        """The same time of the last day before the row `end`, or else the mean of what there is."""
        while row >= end:
            row = min(int(self._day_before[row]), row - 1)
        if row >= 0:
            return np.asarray(self._values[row, columns])
        return np.asarray(pd.DataFrame(self._values[: max(end, 1), columns]).mean())

    def _expected_price(self, row: int, end: int, columns: Any) -> Vector:
        """The last known day's mean, and a share of what this time of day has lately added.

        From n days the share is n / (n + 1). One day's trough may be chance, and a plan that
        counts on its return passes over the cheap hours that it is sure of.
        """
        day, same_time = max(round(DAY / self._step), 1), list[int]()
        while len(same_time) < REMEMBERED_DAYS:
            if (row := min(int(self._day_before[row]), row - 1)) < 0:
                break
            same_time += [row] if row < end else []
        known, days = self._values[: max(end, 1), columns], len(same_time)
        level = known[-day:].mean(axis=0)
        if not days:
            return np.asarray(level)
        added = known[same_time].mean(axis=0) - known[-days * day :].mean(axis=0)
        return np.asarray(level + days / (days + 1) * added)


def _a_day_earlier(start: pd.Timestamp, seconds: Vector, zone: tzinfo) -> Vector:
    """The seconds at which the local clock showed the same time."""
    wall = (start + pd.to_timedelta(seconds, unit="s")).tz_convert(zone).tz_localize(None)
    earlier = (wall - pd.Timedelta(days=1)).tz_localize(
        zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
    )
    return np.asarray((earlier - start).total_seconds())
