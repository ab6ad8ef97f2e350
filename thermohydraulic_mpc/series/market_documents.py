"""The XML of ENTSO-E's Transparency Platform, an IEC 62325 market document, as a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from thermohydraulic_mpc.errors import InputError

HEADER = ["start", "seconds in force", "series", "unit"]
MOST_TAGS, MOST_POINTS = 4_000_000, 1_000_000
_UNITS = {"MWH": "MWh", "KWH": "kWh", "GWH": "GWh", "MAW": "MW", "KWT": "kW", "CEL": "degC"}
_DURATION = re.compile(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,5})M)?(?:(\d{1,6})S)?)?")
#: What makes two time series different things, even if they are never in force together.
_SUBJECTS = {
    "in_Domain.mRID": "in",
    "out_Domain.mRID": "from",
    "inBiddingZone_Domain.mRID": "in",
    "outBiddingZone_Domain.mRID": "from",
    "businessType": "business",
    "contract_MarketAgreement.type": "contract",
    "flowDirection.direction": "direction",
    "MktPSRType/psrType": "type",
}
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


@dataclass
class Period:
    """`values` has one for each step from the start, which is empty where none is given."""

    start: datetime
    end: datetime
    values: list[str]
    unit: str
    subject: tuple[str, ...]
    sequence: str
    resolution: str


def market_table(text: str) -> list[list[str]]:
    """A row for each step, under `HEADER` and the name of the values."""
    document = _parsed(text)
    if document.tag == "Acknowledgement_MarketDocument":
        reason = " ".join(_text(document, "Reason/text").split())[:300]
        raise InputError(f"ENTSO-E sent no data, but the answer '{reason}'. Correct the request.")
    if not document.tag.endswith("_MarketDocument"):
        _refuse_other_markup()
    periods = list(_periods(document))
    if not periods:
        raise InputError("this market document has no time series. Download it again.")
    rows = [[*HEADER, "price" if "/" in periods[0].unit else "quantity"]]
    for period, label in zip(periods, _labels(periods), strict=True):
        step = (period.end - period.start) / len(period.values)
        shared = [f"{step.total_seconds():.0f}", label, period.unit]
        for position, value in enumerate(period.values):
            rows.append([(period.start + position * step).isoformat(), *shared, value])
    return rows


def _refuse_other_markup(*_: object) -> NoReturn:
    raise InputError(
        "this is a web page, or XML other than ENTSO-E's. Download the data as CSV, xlsx or JSON."
    )


def _parsed(text: str) -> Element:
    """The tree, without namespaces. Entities need a document type, and that is refused."""
    if text.count("<") + text.count("=") > MOST_TAGS:
        raise InputError(f"the XML has more than {MOST_TAGS:,} tags. Download a shorter period.")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_other_markup
    parser.StartElementHandler = lambda tag, _: builder.start(tag.rpartition(":")[2], {})
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, UnicodeError) as error:
        if "_MarketDocument" not in text[:2000]:
            _refuse_other_markup()
        raise InputError(f"the XML is not valid ({error}). Download it again.") from None
    return builder.close()


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()[:500]


def _periods(document: Element) -> Iterator[Period]:
    room = MOST_POINTS
    for series in document.iterfind("TimeSeries"):
        curve = _text(series, "curveType") or "A01"
        if curve not in ("A01", "A03"):
            raise InputError(f"its curve type is {curve}. Download it as A01 or A03, or as CSV.")
        subject = [f"{word} {v}" for tag, word in _SUBJECTS.items() if (v := _text(series, tag))]
        unit, sequence = _unit(series), _text(series, _SEQUENCE) or "1"
        for period in series.iterfind("Period"):
            start, end = (_time(_text(period, f"timeInterval/{tag}")) for tag in ("start", "end"))
            resolution = _text(period, "resolution")
            steps = _steps(start, end, resolution)
            if (room := room - steps) < 0:
                raise InputError(f"it has more than {MOST_POINTS:,} steps. Download fewer.")
            values = _values(period, steps, holds=curve == "A03")
            yield Period(start, end, values, unit, (*subject, unit), sequence, resolution)


def _unit(series: Element) -> str:
    stated = {child.tag.lower(): (child.text or "").strip()[:20] for child in series}
    currency = stated.get("currency_unit.name")
    measure = stated.get("price_measure_unit.name") if currency else None
    measure = measure or stated.get("quantity_measure_unit.name", "")
    unit = _UNITS.get(measure.upper(), measure)
    return f"{currency}/{unit}" if currency and unit else unit


def _time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise InputError(f"a period has the time '{text}'. Download it again.") from None


def _steps(start: datetime, end: datetime, resolution: str) -> int:
    found = _DURATION.fullmatch(resolution)
    days, hours, minutes, seconds = map(int, found.groups("0")) if found else (0, 0, 0, 0)
    step = timedelta(days, seconds, minutes=minutes, hours=hours)
    if not step:
        raise InputError(f"its resolution is '{resolution}'. Download one like PT15M or PT60M.")
    if days and abs(end - start - step) <= timedelta(hours=1):
        # A day on which the clock changes.
        return 1
    if end <= start or (end - start) % step:
        raise InputError(
            f"the period from {start:%Y-%m-%dT%H:%MZ} is no whole number of steps of {resolution}. "
            "Download it as CSV."
        )
    return (end - start) // step


def _values(period: Element, steps: int, holds: bool) -> list[str]:
    """If a value `holds`, the points that would repeat it are left out of the document."""
    given: dict[int, str] = {}
    for point in period.iterfind("Point"):
        position = _text(point, "position")
        amounts = [child for child in point if child.tag.lower().endswith("price.amount")]
        value = (amounts[0].text or "").strip()[:50] if amounts else _text(point, "quantity")
        is_known = re.fullmatch("[0-9]{1,9}", position) and 1 <= int(position) <= steps
        if not is_known or given.setdefault(int(position), value) != value:
            raise InputError(
                f"a period of {steps} steps has a point at position '{position}' that is outside "
                "it, or has two values. Download it again."
            )
    values = [given.get(1, "")]
    for number in range(2, steps + 1):
        values.append(given.get(number, values[-1] if holds else ""))
    return values


def _labels(periods: list[Period]) -> list[str]:
    """What tells the series apart. A sequence or a resolution may also follow another in time."""
    labels = [period.subject for period in periods]
    for words in ([f"sequence {p.sequence}" for p in periods], [p.resolution for p in periods]):
        if _are_rivals(periods, labels, words):
            labels = [(*label, word) for label, word in zip(labels, words, strict=True)]
    shared = set.intersection(*map(set, labels))
    return [", ".join(word for word in label if word not in shared) or "all" for label in labels]


def _are_rivals(periods: list[Period], labels: list[tuple[str, ...]], words: list[str]) -> bool:
    """Whether two periods with one label and different `words` are in force together."""
    order = sorted(range(len(periods)), key=lambda i: (labels[i], periods[i].start))
    return any(
        labels[i] == labels[j] and words[i] != words[j] and periods[j].start < periods[i].end
        for i, j in pairwise(order)
    )
