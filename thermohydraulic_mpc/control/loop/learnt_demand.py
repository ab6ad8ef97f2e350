"""Demand that the controller of a closed loop is not told, and has to forecast."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.demand.forecast import require_probability
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster
from thermohydraulic_mpc.control.demand.planning import (
    DEMAND,
    as_weather,
    planned_demand,
    weather_among,
)
from thermohydraulic_mpc.dynamics.signals import Signal, as_numbers
from thermohydraulic_mpc.errors import InputError, suggestion, within


@dataclass(frozen=True)
class Metering:
    """`readings` has a row a step, with NaN for gaps. By default the meters read the inputs."""

    forecaster: DemandForecaster
    quantile: float | None = None
    readings: pd.DataFrame | None = None


class LearntDemand:
    """Its forecaster is handed a step's demand and weather only once that step is over.

    Args:
        reach: the most steps for which the demand is forecast.
    """

    def __init__(
        self,
        metering: Metering,
        signals: Mapping[str, Signal],
        inputs: pd.DataFrame,
        start: Any,
        step: float,
        horizon: int,
        reach: int,
    ) -> None:
        if not isinstance(metering.forecaster, DemandForecaster):
            raise InputError(
                f"forecaster is a {type(metering.forecaster).__name__}. Give a DemandForecaster."
            )
        if not isinstance(start, pd.Timestamp):
            raise InputError("A forecaster needs the date. Index the inputs by dates.")
        if metering.quantile is not None:
            require_probability("demand_quantile", metering.quantile)
        self.names = _input_names(metering.forecaster, signals, inputs)
        self._forecaster = metering.forecaster.until(start, step)
        self._quantile, self._weather = metering.quantile, weather_among(inputs)
        self._start, self._step, self._horizon, self._reach = start, step, horizon, reach
        readings = inputs if metering.readings is None else metering.readings
        self._readings = readings[self.names].to_numpy(float)
        self._air = as_numbers(inputs[self._weather]) if self._weather else None
        self._now = 0
        #: For this step and the next ones, the earliest forecast of their temperature.
        self._first_told = np.full(horizon, np.nan)
        #: The expected and the planned demand of the last forecasts, the latest first.
        self._issued: deque[tuple[Vector, Vector]] = deque(maxlen=horizon)
        self._sums = np.zeros((horizon, 4))
        #: The demand in the last step: as it was read, or else as it was expected.
        self.last: dict[str, float] = {}

    def _time(self) -> pd.Timestamp:
        return self._start + pd.Timedelta(seconds=self._now * self._step)

    def _planned(self, told: pd.DataFrame, least: int, most: int) -> tuple[Vector, Vector]:
        count, air = min(len(told), most), None
        if self._weather in told:
            air = as_weather(told[self._weather])[:count]
        with within("forecaster"):
            found = planned_demand(
                self._forecaster, self._time(), air, min(least, count), count, self._quantile
            )
        return found.expected, found.planned

    def _with(self, told: pd.DataFrame, demand: Vector) -> pd.DataFrame:
        rows = np.full((len(told), len(self.names)), np.nan)
        rows[: len(demand)] = demand
        others = told.drop(columns=self.names, errors="ignore")
        return pd.concat([others, pd.DataFrame(rows, told.index, self.names)], axis=1)

    def over(self, told: pd.DataFrame) -> pd.DataFrame:
        """The table with the demand as it is now forecast for all its rows."""
        return self._with(told, self._planned(told, len(told), len(told))[1])

    def forecast(self, told: pd.DataFrame) -> pd.DataFrame:
        """This step's forecast of the other inputs, together with our own of the demand."""
        expected, planned = self._planned(told, self._horizon, self._reach)
        self._latest = expected[: self._horizon], planned[: self._horizon]
        if self._weather in told:
            air = as_weather(told[self._weather])[: self._horizon]
            known = self._first_told[: len(air)]
            known[:] = np.where(np.isnan(known), air, known)
        return self._with(told, planned)

    def note_step(self) -> None:
        """The step of the last forecast is over: read the meters, and judge what was forecast."""
        read, time = self._readings[self._now], pd.DatetimeIndex([self._time()])
        self._issued.appendleft(self._latest)
        is_read = ~np.isnan(read)
        for lead, (expected, planned) in enumerate(self._issued):
            if is_read.any() and lead < len(expected):
                came, mean, upper = (
                    row[is_read].sum() for row in (read, expected[lead], planned[lead])
                )
                self._sums[lead] += 1, came, abs(mean - came), came <= upper
        self.last = dict(
            zip(self.names, np.where(is_read, read, self._latest[0][0]).tolist(), strict=True)
        )
        air = None if self._air is None else pd.Series(as_weather(self._air[[self._now]]), time)
        self._forecaster.update(
            pd.DataFrame([read], time, self._forecaster.names),
            air,
            forecast_temperature=pd.Series(self._first_told[0], time),
        )
        self._first_told = np.append(self._first_told[1:], np.nan)
        self._now += 1

    def judged(self) -> pd.DataFrame:
        """What `Run.demand_forecasts` holds."""
        leads = np.flatnonzero(self._sums[:, 0])
        count, came, missed, covered = self._sums[leads].T
        columns = {"demand": came / count, "error": missed / count, "covered": covered / count}
        return pd.DataFrame(
            {"count": count.astype(int), **columns}, pd.Index(leads + 1, name="steps_ahead")
        )


def _input_names(
    forecaster: DemandForecaster, signals: Mapping[str, Signal], inputs: pd.DataFrame
) -> list[str]:
    """A single meter needs no name if there is only one demand."""
    names, known = forecaster.names, [name for name in inputs if name in signals]
    demands = [name for name in known if name.rpartition(".")[2] == DEMAND]
    if len(names) == 1 == len(demands) and names[0] not in known:
        return demands
    for name in (name for name in names if name not in known):
        raise InputError(
            f"forecaster: its meter {name!r} is no column of the inputs. Name each meter as the "
            f"input that it reads. {suggestion(str(name), demands or known)}"
        )
    return list(names)
