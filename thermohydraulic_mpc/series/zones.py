"""From the wall clock to UTC, through both clock changes."""

import re
import warnings
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.stated_units import LONGEST_TEXT
from thermohydraulic_mpc.series.times import SECOND, Times

CENTRAL_EUROPE = "Europe/Berlin"
EARLIEST, LATEST = np.datetime64("1700", "s"), np.datetime64("2250", "s")
LOCAL_CLOCKS = {
    r"(?<![a-z])(cest|mesz)\b": CENTRAL_EUROPE,
    r"(?<![a-z])eest\b": "Europe/Helsinki",
    r"\bwet/west\b": "Europe/Lisbon",
    r"\b(bst|(uk|british|london) (local )?time)\b": "Europe/London",
    r"\b(e[dp]t|eastern (prevailing )?time)\b": "America/New_York",
    r"\b(c[dp]t|central prevailing time)\b": "America/Chicago",
    r"\b(m[dp]t|mountain (prevailing )?time)\b": "America/Denver",
    r"\b(p[dp]t|pacific (prevailing )?time)\b": "America/Los_Angeles",
    r"\baedt\b": "Australia/Sydney",
    r"\bnzdt\b": "Pacific/Auckland",
    r"\bjst\b": "Asia/Tokyo",
}
# These names are used both for standard time all year and for the local clock.
EITHER_WAY = {
    r"(?<![a-z])(cet|mez)\b": (1, CENTRAL_EUROPE),
    r"(?<![a-z])eet\b": (2, "Europe/Helsinki"),
    r"\(wet\)": (0, "Europe/Lisbon"),
    r"[\[(]est[\])]|(?-i:\bEST\b)": (-5, "America/New_York"),
    r"\bmst\b": (-7, "America/Denver"),
    r"\bpst\b": (-8, "America/Los_Angeles"),
    r"\baest\b": (10, "Australia/Sydney"),
}
_OFFSET = r"([-+])\s?(\d\d?(?:[.,](?:0|5|75)0?(?!\d))?)(?::?(\d\d))?"
_AREAS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific"


def fixed_zone(hours: float) -> tzinfo:
    if not abs(hours) <= 14:
        raise InputError(f"{hours:g} hours is not an offset from UTC. Correct it.")
    return timezone(timedelta(hours=hours))


def time_zone(name: str) -> tzinfo:
    if found := re.fullmatch(rf"(?:utc|gmt|z)?(?:\s?{_OFFSET})?", name.strip(), re.IGNORECASE):
        sign, hours, minutes = found.groups()
        if name.strip():
            ahead = float((hours or "0").replace(",", ".")) + int(minutes or 0) / 60
            return fixed_zone(-ahead if sign == "-" else ahead)
    for spelling in (name, name.title(), name.upper()):
        try:
            return ZoneInfo(spelling)
        except (KeyError, ValueError, OSError):
            continue
    raise InputError(f"'{name}' is not a time zone. Write one like 'Europe/Berlin' or 'UTC+1'.")


def zone_in(text: str, wall: Times, given: tzinfo | None, has_long_day: bool) -> tzinfo | None:
    """The zone that a header or a title names for the times `wall`, if it names one."""
    text = text[:LONGEST_TEXT].replace("−", "-").replace("–", "-")
    named = rf"(?<![a-z])(({_AREAS})/\w+(/\w+)?|Etc/GMT[-+]\d+|(?-i:US/[A-Z][a-z]+))"
    if found := re.search(named, text, re.IGNORECASE):
        return time_zone(found[0])
    text = re.sub(r"_|(?<=[a-z])(?=[A-Z]{3}|Utc)|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text)
    for pattern, local in LOCAL_CLOCKS.items():
        if re.search(pattern, text, re.IGNORECASE):
            return ZoneInfo(local)
    for pattern, (hours, local) in EITHER_WAY.items():
        if found := re.search(pattern, text, re.IGNORECASE):
            if has_long_day:
                return ZoneInfo(local)
            zones = fixed_zone(hours), ZoneInfo(local)
            return _standard_or_local(found[0].strip("()[]"), *zones, wall, given)
    if re.search(r"[-+]\d[\d:]* ?/ ?(utc|gmt)? ?[-+]?\d", text, re.IGNORECASE):
        # Two offsets, as in UTC+1/+2, do not tell when the clock changes.
        return None
    universal = rf"(?:(?<![a-z])|(?<=time)|(?<=hour))(utc|gmt)(?![a-z])(\s?{_OFFSET})?"
    found = re.search(rf"{universal}|(?<=[\[(])[-+]\d\d:\d\d(?=[\])])", text, re.IGNORECASE)
    return time_zone(found[0]) if found else None


def _standard_or_local(
    name: str, standard: tzinfo, local: tzinfo, wall: Times, given: tzinfo | None
) -> tzinfo:
    """The rows tell, if they cross a clock change. In winter it does not matter."""
    summer, winter = (clock_to_utc(wall, local, is_summer) for is_summer in (True, False))
    if np.array_equal(winter, clock_to_utc(wall, standard, False)):
        return standard
    if np.isnat(summer).any():
        # A day of 23 hours that are counted through has the skipped hour, and lacks its last.
        day = wall[np.isnat(summer)][0].astype("M8[D]")
        hours = np.unique(wall[wall.astype("M8[D]") == day].astype("M8[h]")) - day
        is_short = len(hours) == 23 and hours[-1] == np.timedelta64(22, "h")
        return local if is_short and wall.max() >= day + np.timedelta64(1, "D") else standard
    twice = wall[summer != winter]
    if len(twice):
        return local if len(set(twice.tolist())) < len(twice) else standard
    if len(set((wall - summer).tolist())) > 1:
        return local
    if given is None:
        raise InputError(
            f"its times are in {name.upper()}, which may or may not follow summer time. Add "
            f"timezone, as '{local}' or '{standard}'."
        )
    return given


def clock_to_utc(wall: Times, zone: tzinfo, is_summer: bool | NDArray[np.bool_]) -> Times:
    flags = np.broadcast_to(is_summer, wall.shape).copy()
    # pandas cannot place other years in a zone, and no data has them.
    wall = np.where((wall >= EARLIEST) & (wall < LATEST), wall, np.datetime64("NaT", "s"))
    local = pd.DatetimeIndex(wall).tz_localize(zone, ambiguous=flags, nonexistent="NaT")
    return np.asarray(local.tz_convert(UTC).tz_localize(None).to_numpy().astype("M8[s]"))


def to_utc(
    wall: Times, offsets: NDArray[np.float64], stated: tzinfo | None, given: tzinfo | None
) -> Times:
    """A row's own offset counts first, then the zone that the file states, then the user's.

    A time that the zone skips becomes NaT. Of two rows in the hour that it repeats, the file's
    order tells which is the earlier; in a shuffled file both keep the one instant.
    """
    is_local = np.isnan(offsets) & ~np.isnat(wall)
    times = wall - np.nan_to_num(offsets).astype(np.int64) * SECOND
    if not is_local.any():
        return times
    zone = stated or given
    if zone is None:
        raise InputError(
            f"the time {str(wall[is_local][0]).replace('T', ' ')} has no zone. Add timezone, "
            "such as "
            "'Europe/Berlin' or 'UTC'."
        )
    local = wall[is_local]
    rises = np.sign(np.diff(local).astype(np.int64))
    direction = rises.sum() / max(np.abs(rises).sum(), 1)
    is_repeat = pd.Index(local).duplicated(keep="first" if direction > 0 else "last")
    times[is_local] = clock_to_utc(local, zone, ~(is_repeat & (abs(direction) > 0.5)))
    if (
        stated
        and given
        and not np.array_equal(
            clock_to_utc(local, stated, True), clock_to_utc(local, given, True), equal_nan=True
        )
    ):
        warnings.warn(
            f"The file's own time zone, {stated}, is used in place of {given}.", stacklevel=2
        )
    return times
