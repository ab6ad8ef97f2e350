"""Dates and times of day in text, as the wall clock shows them and with the offsets they state."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError

MONTHS = (
    "jan|jän|janv|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maer",
    "apr|avr|abr",
    "may|mai|mei|mag|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
#: Hours ahead of UTC.
ZONE_NAMES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1} | {
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_WEEKDAY = re.compile(r"^(mo|di|mi|do|fr|sa|so|tu|we|th|su)[a-z]*\.?,?\s+")
_INTERVAL = re.compile(
    r"\s+(?:-|–|—|to|bis|/)\s+(?=\d{1,4}[-./:]\d|[a-z]{3}|\d+ [a-z])|(?<=[\dz])/(?=\d{4}-)|–"
)
_DATE_AND_CLOCK = re.compile(
    r"(?P<date>\d{8}|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|"
    r"\d\d?(?:\.|st|nd|rd|th)?[- /]?[^\W\d_]{3,9}\.?,?[- /]?(?:\d{4}|\d\d)|"
    r"[^\W\d_]{3,9}\.?[- /]\d\d?(?:st|nd|rd|th)?,?[- /](?:\d{4}|\d\d)|"
    r"\d{4}[- /][^\W\d_]{3,9}[- /]\d\d?)?"
    r"(?P<clock>.*)"
)
_CLOCK = re.compile(
    r"[t_:, -]*(?:at )?(?:(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?(?:\[[\w/+-]+\])?"
)
SECOND = np.timedelta64(1, "s")
Times = NDArray[np.datetime64]


def _split(text: str) -> tuple[str, str]:
    """The date and the rest, of the start if the text is an interval."""
    text = text.lower().replace("\xa0", " ").replace("\u202f", " ").lstrip("'")
    if text[:1].isalpha():
        text = _WEEKDAY.sub("", text)
    may_be_interval = text.count(" ") > 1 or "–" in text or (len(text) > 30 and "/" in text)
    if may_be_interval and (cut := _INTERVAL.search(text)):
        # In "01.02.2021 - 10:00" the dash stands between date and time.
        head = _DATE_AND_CLOCK.match(text[: cut.start()])
        if head and (head["clock"] or not re.fullmatch(r"[\d:]+", text[cut.end() :])):
            text = text[: cut.start()]
    found = _DATE_AND_CLOCK.match(text)
    assert found is not None
    return found["date"] or "", found["clock"]


def has_date(text: str) -> bool:
    date, clock = _split(text)
    return bool(date) and _tokens(date) is not None and not np.isnan(_clock(clock)[0])


def is_clock(text: str) -> bool:
    date, clock = _split(text)
    return (
        not date
        and bool(re.search(r"\d(:\d|\s*[ap]\.?m| uhr)", clock))
        and not np.isnan(_clock(clock)[0])
    )


def looks_like_time(text: str) -> bool:
    return has_date(text) or is_clock(text)


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the stated offset in seconds. NaN for what is not there."""
    found = _CLOCK.fullmatch(text)
    if not found or found["zone"] not in (None, *ZONE_NAMES):
        return np.nan, np.nan
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    seconds = 3600 * hour + 60 * minute + float((found["second"] or "0").replace(",", "."))
    if minute > 59 or seconds > 86400 or (found["half"] and not 0 <= hour <= 12):
        return np.nan, np.nan
    if found["half"]:
        seconds = seconds % 43200 + 43200 * (found["half"] == "p")
    offset = 3600.0 * ZONE_NAMES[found["zone"]] if found["zone"] else np.nan
    if found["sign"]:
        offset = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
        offset *= 1 if found["sign"] == "+" else -1
    return seconds, offset


def _tokens(date: str) -> tuple[str, str | None] | None:
    """The date as three numbers, with their order if its spelling tells."""
    if date.isdigit():
        return f"{date[:4]} {date[4:6]} {date[6:]}", "ymd"
    parts = re.findall(r"\d+|[^\W\d_]{3,}", date)
    order = "ymd" if len(parts[0]) == 4 and parts[0].isdigit() else "dmy" if "." in date else None
    for position, part in enumerate(parts):
        if not part.isdigit():
            months = [i for i, names in enumerate(MONTHS, 1) if re.match(names, part)]
            if not months:
                return None
            parts[position] = str(months[0])
            order = "mdy" if position == 0 else order or "dmy"
    if order != "ymd" and len(parts[2]) == 2:
        parts[2] = ("20" if parts[2] < "70" else "19") + parts[2]
    return " ".join(parts), order


def wall_times(
    cells: pd.Series, clocks: pd.Series | None, day_first: bool | None
) -> tuple[Times, NDArray[np.float64]]:
    """The times, NaT where there is none, and the offsets in seconds, NaN where none is stated.

    Each distinct date and time of day is read once, which keeps a long file fast.
    """
    codes, distinct = pd.factorize(cells.to_numpy())
    dates, rests = (
        np.array(part, object)[codes] for part in zip(*map(_split, distinct), strict=True)
    )
    if clocks is not None:
        codes, distinct = pd.factorize(clocks.to_numpy())
        # A spreadsheet may give a time of day the date on which its calendar begins.
        rests = np.array([_split(cell)[1] if cell else "?" for cell in distinct], object)[codes]
    codes, distinct = pd.factorize(rests)
    seconds, offsets = np.array([_clock(rest) for rest in distinct], float)[codes].T
    if len(set(offsets[np.isfinite(offsets)])) > 4:
        # What looked like offsets, as in 10:00-11:00, are the ends of intervals.
        offsets = np.full(len(offsets), np.nan)
    times = _days(dates, len(set(seconds[np.isfinite(seconds)])) > 1, day_first)
    return times + pd.to_timedelta(np.round(seconds), unit="s").to_numpy().astype("m8[s]"), offsets


def _days(dates: NDArray[np.object_], within_days: bool, day_first: bool | None) -> Times:
    codes, distinct = pd.factorize(dates)
    tokens = [(date and _tokens(date)) or ("", None) for date in distinct]

    def read(order: str) -> Times:
        days = np.full(len(tokens), np.datetime64("NaT"), "M8[s]")
        for spelt, pattern in (("ymd", "%Y %m %d"), ("dmy", "%d %m %Y"), ("mdy", "%m %d %Y")):
            chosen = [i for i, (_, own) in enumerate(tokens) if (own or order) == spelt]
            texts = [tokens[i][0] for i in chosen]
            days[chosen] = pd.to_datetime(texts, format=pattern, errors="coerce").to_numpy()
        return days

    if day_first is not None:
        return read("dmy" if day_first else "mdy")[codes]
    readings = {"day": read("dmy"), "month": read("mdy")}
    valid = {first: int((~np.isnat(days)).sum()) for first, days in readings.items()}
    best = max(valid, key=valid.__getitem__)
    if len(set(valid.values())) == 1 and not np.array_equal(
        readings["day"], readings["month"], equal_nan=True
    ):
        unbroken = [
            first
            for first, days in readings.items()
            if within_days and np.all(np.diff(np.unique(days[~np.isnat(days)])) == 86400 * SECOND)
        ]
        example = distinct[
            np.flatnonzero((readings["day"] != readings["month"]) & ~np.isnat(readings["day"]))[0]
        ]
        if len(unbroken) != 1:
            raise InputError(
                f"in '{example}' either the day or the month may come first. Add day_first, "
                "as true "
                "or false (on the command line, --day-first or --month-first)."
            )
        best = unbroken[0]
        warnings.warn(
            f"In '{example}' the {best} is taken to come first, as only then do the days follow "
            "each other. Add day_first to say so.",
            stacklevel=2,
        )
    return readings[best][codes]
