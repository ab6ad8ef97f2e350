"""Values that repeat each day or each week by the local clock, as a night setback or a fee does."""

from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, time

import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.zones import time_zone

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
OTHER_DAYS = ("weekend", *WEEKDAYS)
Levels = Mapping[str, float]


def daily_series(
    levels: Levels,
    timezone: str,
    edges: pd.DatetimeIndex,
    other_days: Mapping[str, Levels] | None = None,
    holidays: Collection[date] = (),
) -> pd.Series:
    """Each level from its time of day on, for all days around the `edges`, by time in UTC.

    Any of `OTHER_DAYS` may have levels of its own. Holidays have those of a Sunday.
    """
    zone = time_zone(timezone)
    tables = {"daily": levels, **(other_days or {})}
    clocks = {days: _by_clock(table, days) for days, table in tables.items()}

    def of_day(day: date) -> list[tuple[time, float]]:
        name = "sunday" if day in holidays else WEEKDAYS[day.weekday()]
        usual = clocks.get("weekend") if name in ("saturday", "sunday") else None
        return clocks.get(name) or usual or clocks["daily"]

    margin = pd.Timedelta(days=2)
    rows = {
        datetime.combine(day, clock, zone).astimezone(UTC): level
        for day in pd.date_range(edges[0] - margin, edges[-1] + margin).date
        for clock, level in of_day(day)
    }
    return pd.Series(rows).sort_index()


def _by_clock(levels: Levels, days: str) -> list[tuple[time, float]]:
    clocks = {}
    for text, level in levels.items():
        try:
            clocks[time.fromisoformat(text.zfill(5))] = level
        except ValueError:
            raise InputError(f'{text!r} is not a time of day. Write it like "06:00".') from None
    if not clocks:
        raise InputError(f'{days} is empty. Write it like {{ "06:00" = "20 degC" }}.')
    return sorted(clocks.items())
