"""The demand of `thmpc step`, forecast from the histories that the case names."""

import warnings
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, TypeAdapter, ValidationError

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.control.demand.planning import as_weather, planned_demand
from thermohydraulic_mpc.control.demand.readings import DAY
from thermohydraulic_mpc.control.demand.regression import FITTED_DAYS
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.series.units import PLAUSIBLE_WEATHER

#: The state's key for the earliest forecast of the air temperature, at times in seconds since 1970.
TOLD_WEATHER = "told_weather"
Told = list[tuple[float, float]]
_Time = Annotated[float, Field(gt=-9e9, lt=9e9)]
_Kelvins = Annotated[float, Field(ge=PLAUSIBLE_WEATHER[0], le=PLAUSIBLE_WEATHER[1])]
# In seconds: how far apart these are kept, and how late a meter's readings may be.
TOLD_APART, LONGEST_SILENCE = 3600.0, 3 * 3600.0


@dataclass
class LiveDemand:
    """`planned` has a value for each step by input, and `last` what was drawn in the last step."""

    planned: dict[str, list[float]] = field(default_factory=dict)
    last: dict[str, float] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


def told_weather(state: dict[str, Any] | None) -> Told:
    try:
        return TypeAdapter(list[tuple[_Time, _Kelvins]]).validate_python(
            (state or {}).get(TOLD_WEATHER, [])
        )
    except ValidationError:
        raise InputError(
            f"the state is damaged at {TOLD_WEATHER}. Restore it, or start afresh."
        ) from None


def with_newly_told(told: Told, case: Case, now: pd.Timestamp, given: Any) -> Told:
    """A time keeps its first forecast, so that the spread has the errors of a whole horizon."""
    seconds, step = now.timestamp(), case.table.time.step
    kept = [pair for pair in told if pair[0] > seconds - FITTED_DAYS * DAY]
    for number, air in enumerate(_air(case, given)[: case.table.controller.horizon].tolist()):
        time = seconds + number * step
        if not np.isnan(air) and (not kept or time >= kept[-1][0] + TOLD_APART):
            kept.append((time, air))
    return kept


def _air(case: Case, given: Any) -> Vector:
    return as_weather([given] * case.table.controller.horizon if np.ndim(given) == 0 else given)


def live_demand(
    case: Case, now: pd.Timestamp, air: Any, told: Told, has_earlier_forecast: bool
) -> LiveDemand:
    """Over the horizon, or as far as the weather forecast `air` reaches if that is further."""
    try:
        demand = _forecast(case, now, _air(case, air), told)
    except InputError as error:
        if not has_earlier_forecast:
            raise InputError(f"{case.path}: {error}") from None
        # A logger may be rewriting its file, and the plant must have its commands.
        demand = LiveDemand(
            faults=[f"the last forecast of the demand stands in: {error}".rstrip(".")]
        )
    for fault in demand.faults:
        warnings.warn(f"The controller worked around this: {fault}.", stacklevel=2)
    return demand


def _forecast(case: Case, now: pd.Timestamp, air: Vector, told: Told) -> LiveDemand:
    table = case.table
    histories, horizon = case.run_inputs.histories_at(now, now), table.controller.horizon
    times = pd.to_datetime([time for time, _ in told], unit="s", utc=True)
    forecaster = histories.forecaster(pd.Series([kelvins for _, kelvins in told], times, float))
    quantile, names = table.forecasts.demand.quantile, histories.names
    found = planned_demand(forecaster, now, air, horizon, max(horizon, len(air)), quantile)
    edges = pd.DatetimeIndex([now - pd.Timedelta(seconds=table.time.step), now])
    last = histories.readings(edges).iloc[0].fillna(pd.Series(found.expected[0], names))
    demand = LiveDemand(dict(zip(names, found.planned.T.tolist(), strict=True)), last.to_dict())
    if (is_silent := found.silence > LONGEST_SILENCE).any():
        demand.faults.append(
            f"the history of {some_of(np.array(names)[is_silent].tolist())} has had no sound "
            f"reading for {found.silence.max() / 3600:.3g} h, and is forecast from the earlier ones"
        )
    return demand
