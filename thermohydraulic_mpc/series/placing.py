"""From what a table says of the time to each row's place in UTC."""

import re
import warnings
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.series.conventions import Conventions, TimeMarks
from thermohydraulic_mpc.series.defects import usual_steps
from thermohydraulic_mpc.series.numbered_hours import DAY, HOUR, on_days_of_change
from thermohydraulic_mpc.series.tables import Table
from thermohydraulic_mpc.series.timeline import Timeline
from thermohydraulic_mpc.series.times import SECOND, Times
from thermohydraulic_mpc.series.zones import to_utc, zone_in

# "Period ending 31 January" is about the whole file, and says nothing of its rows.
_SAYS_ENDS = re.compile(
    r"((hour|interval)[ _-]?end(ing|ed)?|period[ _-]?ending|"
    r"(preceding|previous)[ _](hour|interval)|"
    r"end of (the |each )?(hour|interval|period)|(stunden|intervall)ende|ende des intervalls)"
    r"(?![a-z]|\W*(on )?(\d|[a-z]{3,9}\.? \d))",
    re.IGNORECASE,
)
_SAYS_INSTANTS = re.compile(r"(?<![a-z])(instant(aneous)?(?![a-z])|momentan)", re.IGNORECASE)
_ZONE_NOTES = ("timezone", "time_zone", "zeitzone", "tz")


def stated_marks(table: Table, timeline: Timeline, conventions: Conventions, at: int) -> TimeMarks:
    """What a row's time is to its value in the column `at`, by the publisher or the headers."""
    if at in conventions.time_marks:
        return conventions.time_marks[at]
    if _SAYS_INSTANTS.search(table.names[at]):
        return "instant"
    says_ends = not timeline.marks_starts and _SAYS_ENDS.search(f"{table.names[at]}|{table.title}")
    if timeline.marks_ends or says_ends:
        return "end"
    is_unclear = timeline.starts is not None and not (timeline.lead or timeline.marks_starts)
    if is_unclear and np.fmin.reduce(np.asarray(timeline.starts)) == HOUR:
        warnings.warn(
            "Hour 1 is taken to start at 01:00. If it ends then, add time_marks, as 'end'.",
            stacklevel=2,
        )
    return "start"


def stated_zone(
    table: Table,
    timeline: Timeline,
    conventions: Conventions,
    name: str,
    has_value: NDArray[np.bool_],
    given: tzinfo | None,
) -> tzinfo | None:
    """The zone of the publisher, or the one that is named nearest to the times in use."""
    headers = [table.names[column] for column in timeline.columns]
    if not np.isnan(timeline.offsets).any() or (
        conventions.zone and "utc" not in headers[0].lower()
    ):
        return conventions.zone
    is_local = re.search("lo[ck]al|ortszeit", headers[0], re.IGNORECASE)
    texts = [headers[0], *([] if is_local else [" ".join(headers)])]
    texts += [table.notes[key] for key in _ZONE_NOTES if key in table.notes]
    if given is None and not is_local:
        # A zone after a time of day, as in "Exported at 12:00 UTC", is not that of the rows.
        lines = table.title.splitlines()
        texts += [line for line in lines if not re.search(r"(?<![-+\d])\d\d?:\d\d", line)]
        texts += re.findall(r"\b(?:UTC|GMT)\b[-+−\d: ]*", name)
    wall = timeline.wall[has_value & ~np.isnat(timeline.wall)]
    has_long_day = timeline.starts is not None and bool(np.any(timeline.starts >= DAY))
    zones = (zone_in(text, wall, given, has_long_day and timeline.lead > 0) for text in texts)
    return next(filter(None, zones), None)


def placed(
    timeline: Timeline, marks: TimeMarks, stated: tzinfo | None, given: tzinfo | None
) -> tuple[Times, NDArray[np.float64]]:
    """Each row's instant or its interval's start in UTC, and the seconds that it stands for."""
    times, zone = to_utc(timeline.wall, timeline.offsets, stated, given), stated or given
    is_local = zone is not None and np.isnan(timeline.offsets).all()
    if zone and is_local and timeline.starts is not None and timeline.kind == "dated":
        times = on_days_of_change(times, timeline.wall, timeline.starts, zone, timeline.lead)
    if marks == "instant":
        times = times + timeline.lead * SECOND
    if marks != "end" or timeline.lead:
        return times, usual_steps(times)
    steps = usual_steps(times, backwards=True)
    starts = times - _whole(steps)
    if zone and is_local:
        # Some write the clock's time at an interval's end, and others its start plus its length.
        wall_steps = usual_steps(timeline.wall, backwards=True)
        others = to_utc(timeline.wall - _whole(wall_steps), timeline.offsets, zone, None)
        if _distinct(others) > _distinct(starts) or (
            _distinct(others) == _distinct(starts) and _unevenness(others) < _unevenness(starts)
        ):
            return others, usual_steps(others)
    return starts, steps


def _whole(seconds: NDArray[np.float64]) -> NDArray[np.timedelta64]:
    return np.nan_to_num(seconds).astype(np.int64) * SECOND


def _distinct(times: Times) -> int:
    return len(np.unique(times[~np.isnat(times)]))


def _unevenness(times: Times) -> int:
    return int(np.count_nonzero(np.diff(np.unique(times[~np.isnat(times)]).astype(np.int64), 2)))


def from_start(times: Times, start: pd.Timestamp | None) -> Times:
    if start is None:
        warnings.warn(
            "These elapsed times are shown from 1970. Give start to move them.", stacklevel=2
        )
        return times
    return times + int(start.timestamp()) * SECOND
