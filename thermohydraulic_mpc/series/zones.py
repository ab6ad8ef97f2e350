"""From the wall clock to UTC, through both clock changes."""

import re
import warnings
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.times import SECOND, Times

CENTRAL_EUROPE = "Europe/Berlin"
LOCAL_CLOCKS = {
    r"(?<![a-z])(cest|mesz)\b": CENTRAL_EUROPE,
    r"(?<![a-z])eest\b": "Europe/Helsinki",
    r"\bwet/west\b": "Europe/Lisbon",
}
# These names are used both for standard time all year and for the local clock.
EITHER_WAY = {
    r"(?<![a-z])(cet|mez)\b": (1, CENTRAL_EUROPE),
    r"(?<![a-z])eet\b": (2, "Europe/Helsinki"),
    r"\(wet\)": (0, "Europe/Lisbon"),
}
_OFFSET = r"([-+])\s?(\d\d?)(?::?(\d\d))?"


def fixed_zone(hours: float) -> tzinfo:
    if not abs(hours) <= 14:
        raise InputError(f"{hours:g} hours is not an offset from UTC. Correct it.")
    return timezone(timedelta(hours=hours))


def time_zone(name: str) -> tzinfo:
    if found := re.fullmatch(rf"(?:utc|gmt|z)?(?:\s?{_OFFSET})?", name.strip(), re.IGNORECASE):
        sign, hours, minutes = found.groups()
        if name.strip():
            return fixed_zone(
                (-1 if sign == "-" else 1) * (int(hours or 0) + int(minutes or 0) / 60)
            )
    for spelling in (name, name.title(), name.upper()):
        try:
            return ZoneInfo(spelling)
        except (KeyError, ValueError, OSError):
            continue
    raise InputError(f"'{name}' is not a time zone. Write one like 'Europe/Berlin' or 'UTC+1'.")


def zone_in(
    text: str, wall: Times, has_value: NDArray[np.bool_], given: tzinfo | None
) -> tzinfo | None:
    """The zone that a header or a title names, if it names one."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text)
    if found := re.search(
        r"\b(Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/\w+(/\w+)?", text, re.I
    ):
        return time_zone(found[0])
    for pattern, local in LOCAL_CLOCKS.items():
        if re.search(pattern, text, re.IGNORECASE):
            return ZoneInfo(local)
    for pattern, (hours, local) in EITHER_WAY.items():
        if found := re.search(pattern, text, re.IGNORECASE):
            zones = fixed_zone(hours), ZoneInfo(local)
            return _standard_or_local(found[0].strip("()"), *zones, wall, has_value, given)
    if found := re.search(rf"(?<![a-z])(utc|gmt)(?![a-z])(\s?{_OFFSET})?", text, re.IGNORECASE):
        return time_zone(found[0])
    return None


def _standard_or_local(
    name: str,
    standard: tzinfo,
    local: tzinfo,
    wall: Times,
    has_value: NDArray[np.bool_],
    given: tzinfo | None,
) -> tzinfo:
    """The rows tell, if they cross a clock change. In winter it does not matter."""
    wall = wall[has_value & ~np.isnat(wall)]
    summer, winter = (_to_utc(wall, local, is_summer) for is_summer in (True, False))
    if np.array_equal(winter, _to_utc(wall, standard, False)):
        return standard
    if np.isnat(summer).any():
        return standard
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


def _to_utc(wall: Times, zone: tzinfo, is_summer: bool | NDArray[np.bool_]) -> Times:
    flags = np.broadcast_to(is_summer, wall.shape).copy()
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
    times[is_local] = _to_utc(local, zone, ~(is_repeat & (abs(direction) > 0.5)))
    if (
        stated
        and given
        and not np.array_equal(
            _to_utc(local, stated, True), _to_utc(local, given, True), equal_nan=True
        )
    ):
        warnings.warn(
            f"The file's own time zone, {stated}, is used in place of {given}.", stacklevel=2
        )
    return times
