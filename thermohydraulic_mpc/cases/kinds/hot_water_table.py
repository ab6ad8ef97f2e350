"""The table `[system.hot_water]` of a house."""

from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, Field

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.fields import (
    TEXT,
    TRUE_OR_FALSE,
    Conductance,
    Duration,
    Positive,
    Reading,
    Table,
    Temperature,
    TemperatureDifference,
    Volume,
    Wait,
)
from thermohydraulic_mpc.series.zones import time_zone
from thermohydraulic_mpc.systems.buildings.disinfection import (
    DAY,
    USUAL_DURATION,
    USUAL_LEAD,
    USUAL_TIME,
    day_and_time,
    weekly_disinfection,
)

#: The keys that are no arguments of the tank.
CASE_KEYS = {
    "initial_temperature",
    "disinfection",
    "disinfection_duration",
    "disinfection_lead",
    "timezone",
}


def _weekly(given: Any) -> str | None:
    if isinstance(given, bool):
        return USUAL_TIME if given else None
    day_and_time(given)
    return str(given)


def _known_zone(name: str) -> str:
    time_zone(name)
    return name


class HotWaterTable(Table):
    volume: Annotated[Volume, Positive] | None = None
    initial_temperature: Temperature = 323.15
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None
    tap_temperature: Temperature | None = None
    cold_temperature: Temperature | None = None
    ambient_temperature: Temperature | None = None
    loss_conductance: Conductance | None = None
    approach: TemperatureDifference | None = None
    disinfection_temperature: Temperature | None = None
    disinfection: Annotated[str | None, Reading(_weekly, TEXT, TRUE_OR_FALSE)] = USUAL_TIME
    disinfection_duration: Annotated[Duration, Field(le=DAY)] = USUAL_DURATION
    disinfection_lead: Annotated[Wait, Field(le=DAY)] = USUAL_LEAD
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"

    def options(self) -> dict[str, Any]:
        options = self.model_dump(exclude_none=True, exclude=CASE_KEYS)
        if self.disinfection is None and self.max_temperature:
            # One that never happens must not stand in the way of a low upper limit.
            options.setdefault("disinfection_temperature", self.max_temperature)
        return options

    def scheduled_inputs(self, edges: pd.DatetimeIndex, pause: float) -> dict[str, Vector]:
        """The generator may have to `pause` for so many seconds before it heats up."""
        if self.disinfection is None:
            return {}
        table = weekly_disinfection(
            edges[:-1],
            (edges[1] - edges[0]).total_seconds(),
            self.disinfection,
            timezone=self.timezone,
            duration=self.disinfection_duration,
            lead=min(self.disinfection_lead + pause, DAY),
        )
        return {name: column.to_numpy() for name, column in table.items()}
