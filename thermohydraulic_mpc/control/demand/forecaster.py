"""The forecaster as users meet it: pandas in, pandas out."""

import copy
from collections.abc import Iterable
from datetime import UTC, date, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.control.demand.forecast import DemandForecast
from thermohydraulic_mpc.control.demand.learning import Learner
from thermohydraulic_mpc.control.demand.readings import Intervals, Log, Rows
from thermohydraulic_mpc.control.demand.regression import Calendar
from thermohydraulic_mpc.control.demand.weather import Weather
from thermohydraulic_mpc.dynamics.signals import as_numbers
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.series.defects import usual_steps
from thermohydraulic_mpc.series.units import PLAUSIBLE_WEATHER
from thermohydraulic_mpc.series.zones import time_zone

# No load comes near it, and its square would still be a single-precision number.
LARGEST_LOAD = 1e18
# Any part of an interval for which the weather is forecast stands for all of it.
ANY_SHARE = 1e-9


class DemandForecaster:
    """Forecasts demand from its history and the air temperature, and learns from each new reading.

    A row is the mean from its time until the next. Times without a zone are in UTC. Gaps, negative
    values, spikes and a stuck meter are passed over.

    Args:
        demand: a Series indexed by dates, or a DataFrame with a column for each meter.
        temperature: of the outside air, in K, indexed by dates.
        forecast_temperature: what had been forecast of it. The spread then includes these errors.
        step: the seconds in a step of a forecast; by default those between the readings.
        timezone: that of the consumers' clocks; by default that of the demand's index.
        holidays: dates that are like Sundays.
    """

    def __init__(
        self,
        demand: pd.Series | pd.DataFrame,
        temperature: pd.Series | None = None,
        *,
        forecast_temperature: pd.Series | None = None,
        step: float | None = None,
        timezone: str | None = None,
        holidays: Iterable[Any] = (),
    ) -> None:
        require_positive(self, step=step)
        with within("demand"):
            table = _dated(demand)
            if table.columns.has_duplicates or not len(table.columns):
                raise InputError("give each meter one column, with a name of its own.")
            if not len(table) or (len(table) < 2 and step is None):
                raise InputError("it has too few rows. Give two, or one and the step.")
        self._is_series, self._shown_zone = isinstance(demand, pd.Series), table.index.tz
        #: The meters' names.
        self.names = list(table.columns)
        rows = _rows(table, step or 0.0)
        self._spacing = float(np.median(rows.ends - rows.starts))
        #: The seconds in a step of a forecast.
        self.step = float(step or self._spacing)
        intervals = Intervals.suiting(self.step, self._spacing, rows.ends[-1], rows.ends[-1])
        self._loads = Log(intervals, len(self.names))
        self._weather = Weather(intervals)
        calendar = Calendar(intervals, _zone(timezone, table.index.tz), _dates(holidays))
        self._blind = Learner(self._loads, None, calendar)
        self._sighted = Learner(self._loads, self._weather, calendar)
        self._add(self._loads, _possible_loads(rows))
        self.update(None, temperature, forecast_temperature=forecast_temperature)

    def update(
        self,
        demand: pd.Series | pd.DataFrame | None,
        temperature: pd.Series | None = None,
        *,
        forecast_temperature: pd.Series | None = None,
    ) -> None:
        """Learn from further readings. They replace any earlier ones of the time that they span.

        Args:
            demand, temperature, forecast_temperature: As for the constructor.
        """
        added, longest = [], max(self.step, self._spacing)
        if demand is not None:
            with within("demand"):
                table = self._in_order(_dated(demand))
            rows = _rows(table, self._spacing, longest)
            added.append((self._loads, _possible_loads(rows)))
        for name, given, log in zip(
            ("temperature", "forecast_temperature"),
            (temperature, forecast_temperature),
            (self._weather.measured, self._weather.forecast),
            strict=True,
        ):
            if given is not None:
                with within(name):
                    added.append((log, _weather_rows(given, self._spacing)))
        for log, rows in added:
            self._add(log, rows)

    def forecast(self, steps: int, temperature: Any = None, *, start: Any = None) -> DemandForecast:
        """The demand in the next steps, from the readings before `start` and from no others.

        Args:
            steps: how many steps to forecast.
            temperature: the weather forecast in K: a Series indexed by dates, a value for each step
                or one for all. Where it ends, its last day is repeated. Without it, the forecast
                and its spread are those that the demand's history gives alone.
            start: by default the end of the last reading.
        """
        require_count(self, steps=steps)
        begin = self._loads.rows.ends[-1] if start is None else _seconds(start)
        edges, intervals = begin + self.step * np.arange(steps + 1), self._loads.intervals
        origin = self._loads.settled(begin)
        own_edges = intervals.edges(origin, max(intervals.after(edges[-1]), origin + 1))
        learner, air = self._blind, np.full(len(own_edges) - 1, np.nan)
        if temperature is not None:
            with within("temperature"):
                air = self._forecast_weather(temperature, edges).means(own_edges, ANY_SHARE)[:, 0]
        if not np.isnan(air).all():
            learner = self._sighted
        loads, ages = learner.forecast(origin, air)
        if unread := [
            repr(n) for n, load in zip(self.names, loads[0], strict=True) if np.isnan(load)
        ]:
            whose = "" if self._is_series else f" of {some_of(unread)}"
            raise InputError(
                f"There is no reading{whose} before {_times(edges[:1])[0]}. Give some history, or "
                "start later."
            )
        mean = Rows(own_edges[:-1], own_edges[1:], loads).means(edges)
        leads = np.ceil((edges[1:] - own_edges[0]) / intervals.length - 1e-6)[:, None] + ages
        table = pd.DataFrame(mean, _times(edges[:-1]).tz_convert(self._shown_zone), self.names)
        errors = learner.errors(origin // intervals.per_day)
        return DemandForecast(table, self._is_series, errors, leads, ages * intervals.length)

    def until(self, time: Any, step: float | None = None) -> "DemandForecaster":
        """A copy that has only the readings which were complete at that `time`.

        With a `step`, its forecasts and its further readings are in steps of that length.
        """
        require_positive(self, step=step)
        earlier = copy.deepcopy(self)
        if step is not None:
            earlier.step = earlier._spacing = float(step)
        for log in (earlier._loads, earlier._weather.measured, earlier._weather.forecast):
            log.cut(_seconds(time))
        for learner in (earlier._blind, earlier._sighted):
            learner.learnt.clear()
        return earlier

    def _add(self, log: Log, rows: Rows) -> None:
        if len(rows.starts):
            log.add(rows)
            for learner in (self._blind, self._sighted):
                learner.forget_from(log.intervals.holding(rows.starts[0]))

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._is_series and len(table.columns) == 1:
            return table
        if unknown := [repr(name) for name in table.columns if name not in self.names]:
            known = some_of(map(repr, self.names))
            raise InputError(f"{some_of(unknown)} had no history. Give columns among {known}.")
        return table.reindex(columns=self.names)

    def _forecast_weather(self, given: Any, edges: Vector) -> Rows:
        if isinstance(getattr(given, "index", None), pd.DatetimeIndex | pd.PeriodIndex):
            rows = _weather_rows(given, self.step)
            if np.isnan(rows.means(edges[[0, -1]], ANY_SHARE)).all():
                first, last = _times(edges[[0, -1]])
                raise InputError(f"it has no value from {first} to {last}. Give those, or none.")
            return rows
        count = len(edges) - 1
        values = as_numbers([given] * count if np.ndim(given) == 0 else given).ravel()[:count]
        return _possible_weather(
            Rows(edges[: len(values)], edges[1:][: len(values)], values[:, None])
        )


def _dated(given: Any) -> pd.DataFrame:
    """In order, and with the last row for each time."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise InputError(f"it is a {type(given).__name__}. Give a pandas Series, indexed by dates.")
    table = given.to_frame(given.name) if isinstance(given, pd.Series) else given
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(
            "its index has no dates, and demand follows the clock and the week. Convert it with "
            "pandas.to_datetime."
        )
    return table[~table.index.duplicated(keep="last") & table.index.notna()].sort_index()


def _rows(table: pd.DataFrame, lone_row: float, longest: float = np.inf) -> Rows:
    """A row holds until the next, unless rows are missing between them. Lengths are in seconds."""
    starts = table.index.as_unit("us").asi8 / 1e6
    lengths = np.full(len(starts), lone_row)
    if len(starts) > 1:
        # Its argument counts in whole units, for which microseconds serve as well as seconds.
        lengths = usual_steps(table.index.as_unit("us").asi8.astype("M8[s]")) / 1e6
        lengths = np.where(lengths < 1.5 * longest, lengths, longest)
    ends = np.minimum(starts + lengths, np.append(starts[1:], np.inf))
    return Rows(starts, ends, as_numbers(table.to_numpy().ravel()).reshape(table.shape))


def _possible_loads(rows: Rows) -> Rows:
    is_possible = (rows.values >= 0) & (rows.values < LARGEST_LOAD)
    return Rows(rows.starts, rows.ends, np.where(is_possible, rows.values, np.nan))


def _weather_rows(given: Any, lone_row: float) -> Rows:
    table = _dated(given)
    if len(table.columns) != 1:
        raise InputError(f"it has {len(table.columns)} columns. Give the air temperature alone.")
    return _possible_weather(_rows(table, lone_row))


def _possible_weather(rows: Rows) -> Rows:
    is_possible = (rows.values >= PLAUSIBLE_WEATHER[0]) & (rows.values <= PLAUSIBLE_WEATHER[1])
    if not is_possible.any() and len(wrong := rows.values[~np.isnan(rows.values)]):
        raise InputError(f"{wrong[0]:g} K is no weather. Give kelvins: add 273.15 to °C.")
    return Rows(rows.starts, rows.ends, np.where(is_possible, rows.values, np.nan))


def _seconds(time: Any) -> float:
    try:
        stamp = pd.NaT if isinstance(time, int | float) else pd.Timestamp(time)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if pd.isna(stamp):
        raise InputError(f"{time!r} is not a time. Write it like 2021-02-08T00:00:00Z.")
    return float(stamp.timestamp())


def _times(seconds: Vector) -> pd.DatetimeIndex:
    return pd.to_datetime(np.round(seconds * 1e6).astype(np.int64), unit="us", utc=True).rename(
        "time"
    )


def _zone(name: str | None, of_index: tzinfo | None) -> tzinfo:
    with within("timezone"):
        return (of_index or UTC) if name is None else time_zone(str(name))


def _dates(holidays: Iterable[Any]) -> tuple[date, ...]:
    try:
        return tuple(pd.Timestamp(str(day)).date() for day in holidays)
    except (TypeError, ValueError):
        raise InputError('holidays: write them as a list of dates, like ["2021-12-24"].') from None
