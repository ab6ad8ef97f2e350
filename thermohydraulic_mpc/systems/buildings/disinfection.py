"""The steps in which a hot-water tank is disinfected, once a week by the local clock."""

import re
from datetime import UTC, datetime, time

import numpy as np
import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.zones import time_zone

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
USUAL_TIME, USUAL_DURATION, USUAL_LEAD = "Sunday 02:00", 3600.0, 3 * 3600.0
DAY = 86400.0


def weekly_disinfection(
    index: pd.DatetimeIndex,
    step: float,
    at: str = USUAL_TIME,
    *,
    timezone: str = "UTC",
    duration: float = USUAL_DURATION,
    lead: float = USUAL_LEAD,
) -> pd.DataFrame:
    """Make the inputs by which a house's hot-water tank is disinfected once a week.

    A step that the disinfection touches counts wholly, since a mean would lower its temperature.

    Args:
        index: The times at which the steps begin, with a time zone.
        step: The length of a step, in s.
        at: The day of the week and the time at which the disinfection begins.
        timezone: The zone on whose clocks `at` is read, such as `"Europe/Berlin"`.
        duration: The time for which it lasts in s, at most a day.
        lead: The time in s for which a thermostat heats up before it, at most a day.

    Returns:
        A DataFrame on `index`, with the columns `hot_water.disinfecting` and
        `hot_water.heating_up`. Each value is 0 or 1.

    Raises:
        InputError: If the index has no time zone, or a time or the zone cannot be used.
    """
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.empty or index.hasnans:
        raise InputError("A disinfection needs the steps' dates. Give an index with a time zone.")
    if not (step > 0 and 0 < duration <= DAY and 0 <= lead <= DAY):
        raise InputError(
            f"The disinfection's step is {step:g} s, its duration {duration:g} s and its lead "
            f"{lead:g} s. Give positive times, the last two of at most a day."
        )
    (weekday, clock), zone = day_and_time(at), time_zone(timezone)
    length, margin = pd.Timedelta(seconds=step), pd.Timedelta(days=3)
    disinfecting, heating_up = np.zeros((2, len(index)))
    for day in pd.date_range(
        (index.min() - margin).date(), (index.max() + 2 * length + margin).date()
    ):
        if day.weekday() == weekday:
            start = datetime.combine(day, clock, zone).astimezone(UTC)
            is_due = (index + length > start) & (index < start + pd.Timedelta(seconds=duration))
            # The limit holds from the beginning of the step in which the disinfection starts.
            first = start - (start - index[0]) % length
            is_near = (index + length > first - pd.Timedelta(seconds=lead)) & (index < first)
            disinfecting[is_due], heating_up[is_near] = 1.0, 1.0
    columns = {"hot_water.disinfecting": disinfecting, "hot_water.heating_up": heating_up}
    return pd.DataFrame(columns, index)


def day_and_time(text: str) -> tuple[int, time]:
    """The number of the weekday, with 0 for Monday, and the time of day."""
    found = re.fullmatch(r"\s*([a-z]{3,}),?\s+([01]?\d|2[0-3]):([0-5]\d)\s*", str(text).lower())
    for number, name in enumerate(WEEKDAYS):
        if found and name.startswith(found[1]):
            return number, time(int(found[2]), int(found[3]))
    raise InputError(f'{text!r} is no day and time. Write it like "{USUAL_TIME}".')
