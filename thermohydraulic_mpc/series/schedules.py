"""Values that repeat each day by the local clock, as a night setback does."""

from collections.abc import Mapping
from datetime import UTC, datetime, time

import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.zones import time_zone


def daily_series(levels: Mapping[str, float], timezone: str, edges: pd.DatetimeIndex) -> pd.Series:
    """Each level from its time of day on, for all days around the `edges`, by time in UTC."""
    zone, clocks = time_zone(timezone), {}
    for text, level in levels.items():
        try:
            clocks[time.fromisoformat(text.zfill(5))] = level
        except ValueError:
            raise InputError(f'{text!r} is not a time of day. Write it like "06:00".') from None
    if not clocks:
        raise InputError('daily is empty. Write it like { "06:00" = "20 degC" }.')
    margin = pd.Timedelta(days=2)
    rows = {
        datetime.combine(day, clock, zone).astimezone(UTC): level
        for day in pd.date_range(edges[0] - margin, edges[-1] + margin).date
        for clock, level in sorted(clocks.items())
    }
    return pd.Series(rows).sort_index()
