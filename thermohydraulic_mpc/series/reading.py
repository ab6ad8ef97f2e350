"""A time series from a CSV file whose first column holds ISO times."""

from pathlib import Path

import pandas as pd

from thermohydraulic_mpc.errors import InputError, suggestion

_OFFSET = r"\d\d:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:Z|[-+]\d\d(?::?\d\d)?)$"


def read_column(path: Path, column: str | None, timezone: str | None = None) -> pd.Series:
    """The column as numbers, by ascending time in UTC. What is not a number becomes NaN."""
    try:
        table = pd.read_csv(path, dtype=str, encoding="utf-8-sig", skipinitialspace=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path}: {str(error).strip()}. Save it as CSV in UTF-8.") from None
    table = table.dropna(how="all")
    names = list(table.columns[1:])
    if not names or table.empty:
        raise InputError(
            f"{path} has no data. Give it a header, a column of times and one of values, "
            "separated by commas."
        )
    if column is None and len(names) > 1:
        raise InputError(f"{path} has several columns. Add column, one of: {', '.join(names)}.")
    if column is not None and column not in names:
        raise InputError(f"{path} has no column '{column}'. {suggestion(column, names)}")
    times = _times(table.iloc[:, 0].str.strip(), path, timezone)
    values = pd.to_numeric(table[column or names[0]], errors="coerce").to_numpy(float)
    return pd.Series(values, times, name=column or names[0]).sort_index(kind="stable")


def _times(texts: pd.Series, path: Path, timezone: str | None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce"))
    for text in texts[times.isna()]:
        raise InputError(
            f"{path}: '{text}' in the first column is not a time. "
            "Write it like 2021-02-08T00:00:00Z."
        )
    local = ~texts.str.contains(_OFFSET)
    if not local.any():
        return times
    if timezone is None or not local.all():
        raise InputError(
            f"{path}: the time '{texts[local].iloc[0]}' has no zone. End every time with Z or an "
            'offset, or none of them and add a timezone such as "Europe/Berlin".'
        )
    try:
        return times.tz_localize(None).tz_localize(timezone, ambiguous="infer").tz_convert("UTC")
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: its times do not fit the timezone '{timezone}' ({error}). Check the zone's "
            "name, or write the times with offsets."
        ) from None
