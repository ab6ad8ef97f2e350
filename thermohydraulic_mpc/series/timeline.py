"""Which columns of a table tell the time, and what they say."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.numbers import is_number, numbers
from thermohydraulic_mpc.series.tables import Table
from thermohydraulic_mpc.series.times import SECOND, Times, has_date, is_clock, wall_times

TIME_NAME = re.compile(
    r"time|zeit|dat(e|um)|stamp|unix|epoch|elapsed|second|sekunde|^start|^t\b ?[\[(]s", re.I
)
END_NAME = re.compile(r"(\b|_)(end|ende|ending|bis|to|until)(\b|_)", re.IGNORECASE)
PARTS = {
    "year": "year|jahr|yyyy|yr",
    "month": "month|monat|mm|mo",
    "day": "day|tag|dd|dy",
    "hour": "hour|stunde|hh|hr|h",
    "minute": "minute|min",
}
SECONDS_IN = {
    "s|secs?|seconds?|sekunden?": 1,
    "mins?|minutes|minuten": 60,
    "h|hours?|stunden": 3600,
    "d|days|tage": 86400,
}
COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
#: A year without 29 February, in which a typical year's rows are first put.
TYPICAL_YEAR = 2001


@dataclass
class Timeline:
    """Each row's time on the wall clock, and its offset from UTC in seconds, where it is stated.

    `kind` is "dated", "typical" for a year that stands for any, or "elapsed" for times that count
    from a start, which is then 1970.
    """

    columns: list[int]
    wall: Times
    offsets: NDArray[np.float64]
    kind: str = "dated"
    marks_ends: bool = False


def read_timeline(table: Table, day_first: bool | None) -> Timeline:
    samples = [table.sample(column) for column in range(len(table.names))]

    def columns_where(holds: Callable[[str], bool]) -> list[int]:
        return [
            i
            for i, cells in enumerate(samples)
            if 2 * sum(map(holds, cells[:60])) > len(cells[:60])
        ]

    dated = columns_where(lambda cell: not is_number(cell) and has_date(cell))
    clocks = columns_where(is_clock)
    # A date that is the same in every row, like that of the download, is not the time.
    moving = [i for i in dated if len(set(samples[i])) > 1]
    if not dated and clocks:
        dated = moving = columns_where(lambda cell: len(cell) == 8 and has_date(cell))[:1]
    if dated:
        timeline = _from_text(table, moving or dated, clocks, day_first)
        timeline.columns += dated + clocks
        return timeline
    parts = _named_parts(table)
    if {"month", "day"} <= parts.keys():
        return _from_parts(table, parts)
    numeric = columns_where(is_number)
    named = [i for i in numeric if TIME_NAME.search(table.names[i]) or _seconds_in(table.names[i])]
    if not named and not (
        numeric and re.fullmatch(r"column 1|index|t", table.names[numeric[0]], re.I)
    ):
        raise InputError(
            f"no column holds dates; the first row is '{', '.join(table.rows.iloc[0])[:80]}'. Add "
            "a column 'time', like 2021-02-08T00:00:00Z."
        )
    timeline = _from_numbers(table, _start_of(table, named or numeric[:1]))
    timeline.columns += [i for i in named if TIME_NAME.search(table.names[i])]
    return timeline


def _start_of(table: Table, columns: list[int]) -> int:
    """The column of starts, and among several one that needs no time zone."""

    def rank(column: int) -> tuple[bool, bool]:
        name, cell = table.names[column], table.sample(column)[0]
        states_zone = "utc" in name.lower() or re.search(r"(z|:\d\d[-+]\d\d:?\d\d)$", cell, re.I)
        return bool(END_NAME.search(name)), not states_zone

    return min(columns, key=rank)


def _named_parts(table: Table) -> dict[str, int]:
    found: dict[str, int] = {}
    for column, name in enumerate(table.names):
        for part, pattern in PARTS.items():
            if re.fullmatch(rf"({pattern})( ?[\[(].*| ending)?", name, re.IGNORECASE):
                found.setdefault(part, column)
    return found


def _hours(table: Table, column: int) -> NDArray[np.float64]:
    """Hours that run from 1 to 24 name the end of each."""
    hours = numbers(table.rows[column], None, usual=".")[0]
    return hours - (np.any(hours >= 24) and not np.any(hours < 1))


def _from_text(
    table: Table, dated: list[int], clocks: list[int], day_first: bool | None
) -> Timeline:
    column = _start_of(table, dated)
    clock = None
    if clocks and not any(
        re.search(r"\d:\d\d", c) and "00:00" not in c for c in table.sample(column)
    ):
        clock = _start_of(table, clocks)
    wall, offsets = wall_times(
        table.rows[column], None if clock is None else table.rows[clock], day_first
    )
    column = column if clock is None else clock
    timeline = Timeline([column], wall, offsets, marks_ends=_marks_ends(table.names[column]))
    parts, known = _named_parts(table), wall[~np.isnat(wall)]
    if "hour" in parts and np.all(known == known.astype("M8[D]")):
        timeline.wall = wall + _durations(3600 * _hours(table, parts["hour"]))
        if "minute" in parts:
            timeline.wall += _durations(60 * numbers(table.rows[parts["minute"]], ".")[0])
    timeline.columns += parts.values()
    return timeline


def _marks_ends(name: str) -> bool:
    return bool(END_NAME.search(name)) and not re.search(r"start|from|von|begin|anfang", name, re.I)


def _durations(seconds: NDArray[np.float64]) -> NDArray[np.timedelta64]:
    usable = np.abs(seconds) < 1e10
    whole = np.where(usable, np.round(seconds), 0).astype(np.int64) * SECOND
    return np.where(usable, whole, np.timedelta64("NaT", "s"))


def _from_parts(table: Table, parts: dict[str, int]) -> Timeline:
    values = {part: numbers(table.rows[column], ".")[0] for part, column in parts.items()}
    values = {part: np.where(np.abs(given) < 1e4, given, np.nan) for part, given in values.items()}
    days = {"year": TYPICAL_YEAR, **{p: values[p] for p in ("year", "month", "day") if p in values}}
    wall = pd.to_datetime(pd.DataFrame(days), errors="coerce").to_numpy().astype("M8[s]")
    seconds = 60 * values.get("minute", np.zeros(len(wall)))
    if "hour" in parts:
        seconds = seconds + 3600 * _hours(table, parts["hour"])
    kind = "dated" if "year" in parts else "typical"
    return Timeline(
        list(parts.values()), wall + _durations(seconds), np.full(len(wall), np.nan), kind
    )


def _seconds_in(name: str) -> int | None:
    for pattern, seconds in SECONDS_IN.items():
        if re.search(rf"(^|[\[(_ /])({pattern})[\])]?$", name, re.IGNORECASE) and not re.search(
            r"[a-z²³]\s?/\s?\w+[\])]?$", name, re.I
        ):
            return seconds
    return None


def _from_numbers(table: Table, column: int) -> Timeline:
    name, cells = table.names[column], table.rows[column]
    values = numbers(cells, None, table.all_samples(), ".")[0]
    if np.isfinite(values).sum() < 2:
        raise InputError(f"'{name}' holds no times. Write them like 2021-02-08T00:00:00Z.")
    unstated, middle = np.full(len(values), np.nan), np.nanmedian(values)
    digits = len(str(int(abs(middle))))
    if digits in COMPACT and str(int(middle))[:2] in ("18", "19", "20", "21"):
        texts = [
            f"{number:.0f}" if number // 10 ** (digits - 1) in (1, 2) else "" for number in values
        ]
        wall = (
            pd.to_datetime(texts, format=COMPACT[digits], errors="coerce")
            .to_numpy()
            .astype("M8[s]")
        )
        if np.isnat(wall).sum() <= np.isnan(values).sum() + 0.05 * len(wall):
            return Timeline([column], wall, unstated)
    epoch, unit = np.datetime64(0, "s"), _seconds_in(name)
    if np.nanmin(values) > 3e8:
        per_second = next((1e3**power for power in range(4) if middle / 1e3**power < 5e9), 1e9)
        wall = epoch + _durations(values / per_second)
        return Timeline([column], wall, np.zeros(len(values)), marks_ends=_marks_ends(name))
    step = (
        np.median(np.diff(np.unique(values[np.isfinite(values)])))
        if np.nanmax(values) > np.nanmin(values)
        else 0.0
    )
    if unit is None and 25_000 < middle < 75_000 and step <= 1:
        # A spreadsheet's count of days.
        return Timeline(
            [column],
            np.datetime64("1899-12-30", "s") + _durations(60 * np.round(1440 * values)),
            unstated,
        )
    if unit is None and (step < 300 or step == 1440):
        raise InputError(
            f"'{name}' counts time in no stated unit. Name it like '{name} [s]' or '{name} [h]'."
        )
    return Timeline(
        [column], epoch + _durations(values * (unit or 1)), np.zeros(len(values)), "elapsed"
    )
