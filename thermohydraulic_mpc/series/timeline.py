"""Which columns of a table tell the time, and what they say."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.conventions import Conventions
from thermohydraulic_mpc.series.numbered_hours import read_hours, read_periods
from thermohydraulic_mpc.series.numbers import is_number, numbers
from thermohydraulic_mpc.series.tables import Table, plain
from thermohydraulic_mpc.series.times import (
    SECOND,
    ZONE_NAMES,
    Times,
    has_date,
    is_clock,
    wall_times,
)
from thermohydraulic_mpc.series.typical_years import TYPICAL_YEAR, in_typical_year, is_typical

TIME_NAME = re.compile(
    r"time|zeit|dat(e|um)|stamp|unix|epoch|elapsed|second|sekunde|^start|^t\b ?[\[(]s", re.I
)
_END_WORD = re.compile(
    r"\b(end|ends|ending|ended|ende|endend|bis|until|till?|fin|fine|hasta|einde?|slutt?|koniec)\b|"
    r"\b(end(time|date|zeit|datum)|eindtijd|sluttid|(stunden|intervall|perioden)ende)|"
    r"\b(hour|interval|period|time)end|^h ?e\b|(^| )(to|tot)( time| date| utc)?$"
)
_START_WORD = re.compile(
    r"start|from|\b(von|ab|hb|van|fra|från|desde)\b|begin|anfang|d[ée]but|ini[cz]io"
)
_HOUR = "hour|hours|stunde|hh|hr|h|heure|hora|ora|uur|timme|tunti|godzina|hodina"
PARTS = {
    "year": "year|jahr|yyyy|yr",
    "month": "month|monat|mm|mo",
    "day": "day|tag|dd|dy",
    "hour": rf"((delivery|trading|operating|opr|market|end( of( the)?)?|start) ?)?({_HOUR})"
    r"( ?(de )?(end\w*|beginning|start|fin|fine|bis|no\.?|nr\.?|number|of day))?|h ?e\.?|hb|"
    r"stunden ?ende|lieferstunde",
    "minute": "minute|min",
    "period": r"((settlement|trading|delivery) ?)?(period[eo]?|interval)( ?(no\.?|number))?|"
    r"quarter( ?hour)?|viertelstunde|ptu|isp|sp",
}
SECONDS_IN = {
    "s|secs?|seconds?|sekunden?": 1,
    "mins?|minutes|minuten": 60,
    "h|hours?|stunden": 3600,
    "d|days|tage": 86400,
}
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_COMPACT_HOUR = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d")
_UNIX_TIME = re.compile(r"[12]\d{9}(\d{3}){0,3}([.,]0+)?")
COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass
class Timeline:
    """Each row's time on the wall clock, and its offset from UTC in seconds, where it is stated.

    Attributes:
        columns: all that tell the time, those in use first.
        kind: "dated", "typical" for a year that stands for any, or "elapsed" for times that count
            from a start, which is then 1970.
        marks_starts, marks_ends: the times are said to be those of each interval.
        starts: for numbered hours or periods, the seconds from midnight to the `wall` time.
        lead: seconds from there to the time that the number names, which is the period's end.
    """

    columns: list[int]
    wall: Times
    offsets: NDArray[np.float64]
    kind: str = "dated"
    marks_starts: bool = False
    marks_ends: bool = False
    starts: NDArray[np.float64] | None = None
    lead: int = 0

    def only(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Timeline":
        starts = None if self.starts is None else self.starts[rows]
        return replace(self, wall=self.wall[rows], offsets=self.offsets[rows], starts=starts)


def read_timeline(table: Table, conventions: Conventions, day_first: bool | None) -> Timeline:
    day_first = conventions.day_first if day_first is None else day_first
    timeline = _timeline(table, conventions.ignored, day_first)
    name = table.names[timeline.columns[0]]
    timeline.marks_starts = _marks_ends(name) is False
    timeline.marks_ends |= bool(_marks_ends(name))
    if timeline.marks_ends and not timeline.lead:
        # The end of a day's last interval may be written as 00:00 of that same day.
        days = timeline.wall.astype("M8[D]")
        is_late = timeline.wall[:-1] - days[1:] >= np.timedelta64(23, "h")
        is_next_day = is_late & (days[:-1] == days[1:]) & (timeline.wall[1:] == days[1:])
        timeline.wall[1:][is_next_day] += np.timedelta64(1, "D")
    if timeline.kind == "dated" and (conventions.is_typical or is_typical(timeline.wall)):
        timeline.kind, timeline.wall = "typical", in_typical_year(timeline.wall)
    return timeline


def _timeline(table: Table, ignored: list[int], day_first: bool | None) -> Timeline:
    samples = [[] if i in ignored else table.sample(i) for i in range(len(table.names))]

    def columns_where(holds: Callable[[str], bool]) -> list[int]:
        return [
            i
            for i, cells in enumerate(samples)
            if 2 * sum(map(holds, cells[:60])) > len(cells[:60])
        ]

    dated = columns_where(lambda cell: not is_number(cell) and has_date(cell))
    clocks, numeric = columns_where(is_clock), columns_where(is_number)
    parts = _named_parts(table, dated + clocks)
    # A date that is the same in every row, like that of the download, is not the time.
    moving = [i for i in dated if len(set(samples[i])) > 1]
    if not dated and (clocks or {"hour", "period"} & parts.keys()):
        dated = moving = columns_where(lambda cell: bool(_COMPACT_DATE.fullmatch(cell)))[:1]
    named = [i for i in numeric if TIME_NAME.search(table.names[i]) or _seconds_in(table.names[i])]
    unix = [i for i in numeric if i not in dated and _is_unix_time(table.names[i], samples[i])]
    if dated:
        # Beside a local time, the one that needs no zone is the better.
        local = _start_of(table, moving or dated)
        if unix and not any(_states_zone(table, i) for i in [local, *clocks]):
            timeline = _from_numbers(table, _start_of(table, unix))
        else:
            timeline = _from_text(table, local, clocks, parts, day_first)
        timeline.columns += [*dated, *clocks, *unix, *parts.values()]
        return timeline
    if {"month", "day"} <= parts.keys():
        return _from_parts(table, parts)
    named += unix
    if not named and not (
        numeric and re.fullmatch(r"column 1|index|t", table.names[numeric[0]], re.I)
    ):
        raise InputError(
            f"no column holds dates; the first row is '{', '.join(table.rows.iloc[0])[:80]}'. Add "
            "a column 'time', like 2021-02-08T00:00:00Z."
        )
    timeline = _from_numbers(table, _start_of(table, named or numeric[:1]))
    if timeline.kind == "dated":
        _add_numbered(table, timeline, parts)
    timeline.columns += [i for i in named if TIME_NAME.search(table.names[i])] + unix
    return timeline


def _words(name: str) -> str:
    """A name in lower case, with its words set apart."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|-|(?<=\w)\.(?=\w)", " ", name))


def _marks_ends(name: str) -> bool | None:
    """Whether a column's name says ends or starts, and None if it says neither."""
    words = _words(name)
    # In "Date (converted to UTC)", nothing ends.
    bare = re.sub(r" ?[\[(].*", "", words)
    if _START_WORD.search(bare) or re.search(r"start|begin|anfang", words):
        return False
    return (
        True if _END_WORD.search(bare) or re.search(r"\b(end|ende|ending|1 24)\b", words) else None
    )


def _is_unix_time(name: str, cells: list[str]) -> bool:
    is_named = re.search(r"unix|epoch|stamp|utc|^(time|ts|start)$", name, re.IGNORECASE)
    fits = all(map(_UNIX_TIME.fullmatch, cells)) and not all(map(_COMPACT_HOUR.fullmatch, cells))
    return bool(is_named and fits and len(set(cells)) > 1)


def _states_zone(table: Table, column: int) -> bool:
    cell = table.sample(column)[0]
    in_name = re.search("utc|gmt", table.names[column], re.IGNORECASE)
    return bool(in_name or re.search(r"(z|:[\d.]+ ?[-+]\d\d:?\d\d)$", cell, re.IGNORECASE))


def _start_of(table: Table, columns: list[int]) -> int:
    """The column of starts, and among several one that needs no time zone."""
    return min(
        columns, key=lambda i: (bool(_marks_ends(table.names[i])), not _states_zone(table, i))
    )


def _named_parts(table: Table, others: list[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    for column, name in enumerate(table.names):
        for part, pattern in PARTS.items():
            named = re.fullmatch(rf"({pattern})( ?[\[(].*| utc| mez| [a-z]{{2,3}}t)?", _words(name))
            if named and column not in others:
                found.setdefault(part, column)
    return found


def _from_text(
    table: Table, column: int, clocks: list[int], parts: dict[str, int], day_first: bool | None
) -> Timeline:
    clock = None
    if clocks and not any(
        re.search(r"\d:\d\d", c) and "00:00" not in c for c in table.sample(column)
    ):
        clock = _start_of(table, clocks)
    wall, offsets = wall_times(
        table.rows[column], None if clock is None else table.rows[clock], day_first
    )
    timeline = Timeline([column] if clock is None else [clock, column], wall, offsets)
    if clock is not None:
        hours = {cell[:5] for cell in pd.unique(table.rows[clock])}
        timeline.marks_ends = "24:00" in hours and not any(re.match("0?0:00", h) for h in hours)
    _add_numbered(table, timeline, parts)
    if np.isnan(offsets).all():
        _add_zone_names(table, timeline)
    return timeline


def _add_zone_names(table: Table, timeline: Timeline) -> None:
    """A column beside the times may say CET or CEST for each row."""
    for column in range(timeline.columns[0] + 1, len(table.names)):
        if re.match(r"(time ?zone|zeitzone|tz)\b", _words(table.names[column])):
            hours = table.rows[column].str.lower().map(ZONE_NAMES).to_numpy(float)
            # CET alone may also stand for the local clock.
            if len(np.unique(hours)) > 1 or not np.any(np.isin(hours, (1, 2))):
                timeline.offsets = 3600 * hours
            timeline.columns.append(column)
            return


def _add_numbered(table: Table, timeline: Timeline, parts: dict[str, int]) -> None:
    """Add the time of day to dates, from a column of hours or of market periods."""
    known = timeline.wall[~np.isnat(timeline.wall)]
    if np.any(known != known.astype("M8[D]")):
        return
    numbered, column = None, parts.get("hour", parts.get("period"))
    if column is not None and "hour" in parts:
        numbered = read_hours(table.rows[column], _marks_ends(table.names[column]))
    elif column is not None:
        numbered = read_periods(table.rows[column], table.names[column])
    if column is None or numbered is None:
        return
    if "minute" in parts:
        numbered.starts += 60 * numbers(table.rows[parts["minute"]], ".")[0]
    timeline.wall = timeline.wall + _durations(numbered.starts)
    timeline.starts, timeline.lead = numbered.starts, numbered.length
    timeline.columns.insert(0, column)


def _durations(seconds: NDArray[np.float64]) -> NDArray[np.timedelta64]:
    usable = np.abs(seconds) < 1e10
    whole = np.where(usable, np.round(seconds), 0).astype(np.int64) * SECOND
    return np.where(usable, whole, np.timedelta64("NaT", "s"))


def _from_parts(table: Table, parts: dict[str, int]) -> Timeline:
    days: dict[str, Any] = {"year": TYPICAL_YEAR}
    for part in parts.keys() & {"year", "month", "day"}:
        given = numbers(table.rows[parts[part]], ".")[0]
        days[part] = np.where(np.abs(given) < 1e4, given, np.nan)
    wall = pd.to_datetime(pd.DataFrame(days), errors="coerce").to_numpy().astype("M8[s]")
    kind = "dated" if "year" in parts else "typical"
    timeline = Timeline(list(parts.values()), wall, np.full(len(wall), np.nan), kind)
    _add_numbered(table, timeline, parts)
    return timeline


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
        return Timeline([column], wall, np.zeros(len(values)))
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
