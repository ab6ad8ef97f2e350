"""The demand for which a controller plans, in a rehearsal and on a real plant alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster
from thermohydraulic_mpc.dynamics.signals import as_numbers
from thermohydraulic_mpc.series.units import PLAUSIBLE_WEATHER

DEMAND, WEATHER = "heat_demand", "air_temperature"


@dataclass(frozen=True)
class PlannedDemand:
    """A row a step and a column a meter, and the seconds since each meter's last sound reading."""

    expected: Vector
    planned: Vector
    silence: Vector


def planned_demand(
    forecaster: DemandForecaster,
    now: pd.Timestamp,
    air: Vector | None,
    least: int,
    most: int,
    quantile: float | None,
) -> PlannedDemand:
    """From `least` to `most` steps, as far as the air temperature is forecast if there is any."""
    count = most
    if air is not None:
        count = min(max(least, int(np.flatnonzero(~np.isnan(air)).max(initial=0)) + 1), most)
    forecast = forecaster.forecast(count, air, start=now)
    # A plant has to meet the sum, and a margin for each consumer would add up to far more.
    planned = forecast.mean if quantile is None else forecast.quantile(quantile, of_sum=True)
    tables = (np.reshape(table.to_numpy(), (count, -1)) for table in (forecast.mean, planned))
    return PlannedDemand(next(tables), next(tables), forecast.silence.to_numpy())


def weather_among(names: Iterable[Any]) -> str | None:
    """The input that is the outside air's temperature. Of several, the outermost."""
    found = [name for name in map(str, names) if name.rpartition(".")[2] == WEATHER]
    return min(found, key=lambda name: name.count("."), default=None)


def as_weather(given: Any) -> Vector:
    """NaN for what cannot be. The controller reports that, and the forecast must go on."""
    air = as_numbers(given)
    return np.where((air >= PLAUSIBLE_WEATHER[0]) & (air <= PLAUSIBLE_WEATHER[1]), air, np.nan)
