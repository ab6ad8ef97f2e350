"""An EnergyPlus model and its weather, and the few changes that a copy needs to be stepped."""

import json
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.decoding import decoded, read_bytes

# The leading fields of the objects that are changed, in the order of an IDF.
FIELDS = {
    "RunPeriod": (
        "name",
        "begin_month",
        "begin_day_of_month",
        "begin_year",
        "end_month",
        "end_day_of_month",
        "end_year",
        "day_of_week_for_start_day",
    ),
    "SimulationControl": (
        "do_zone_sizing_calculation",
        "do_system_sizing_calculation",
        "do_plant_sizing_calculation",
        "run_simulation_for_sizing_periods",
        "run_simulation_for_weather_file_run_periods",
    ),
    "Output:VariableDictionary": ("key_field",),
}
# Nobody reads the first five's reports, which can fill a disk. The last may
# switch off the files that hold EnergyPlus's errors and its variables' names.
REPORTS = (
    "Output:Variable",
    "Output:Meter",
    "Output:Table:SummaryReports",
    "Output:SQLite",
    "Output:JSON",
    "OutputControl:Files",
)
EPW_HEADER_LINES = 8


@dataclass(frozen=True)
class Weather:
    """An EPW file. `days` are the first and last (month, day) that it covers."""

    text: str
    standard_time: timezone
    days: tuple[tuple[int, int], tuple[int, int]]

    @classmethod
    def read(cls, path: Path) -> "Weather":
        text = decoded(read_bytes(path))
        lines = [line for line in text.splitlines() if line.strip(" \t,")]
        try:
            header = {
                line.split(",")[0].strip().upper(): line.split(",")
                for line in lines[:EPW_HEADER_LINES]
            }
            zone = timezone(timedelta(hours=float(header["LOCATION"][8])))
            rows = [line.split(",", 3) for line in lines[EPW_HEADER_LINES:]]
            days = [(int(row[1]), int(row[2])) for row in rows]
            first, last = date(2000, *days[0]), date(2000, *days[-1])
        except (LookupError, ValueError, OverflowError):
            raise InputError(
                "this is no EPW file, which has eight lines of header and then the hours, all "
                "with commas. Download it again, and unzip it."
            ) from None
        covered = (first.month, first.day), (last.month, last.day)
        return cls("\n".join(lines) + "\n", zone, covered)

    def last_day(self, first: date) -> date:
        """Of a run from `first`: a year on, or where a file of less than a year ends."""
        day, (begin, end) = (first.month, first.day), self.days
        if self.days == ((1, 1), (12, 31)):
            return first + timedelta(days=365)
        if not (begin <= day <= end if begin <= end else day >= begin or day <= end):
            raise InputError(
                f"it covers {begin[0]}/{begin[1]} to {end[0]}/{end[1]} (month/day), and the run "
                f"starts on {first}. Choose another start, or another file."
            )
        # By way of the month's first day, as the year may have no 29 February.
        return date(first.year + (end < day), end[0], 1) + timedelta(days=end[1] - 1)


class JsonModel:
    name = "model.epJSON"

    def __init__(self, text: str) -> None:
        try:
            self._objects: dict[str, Any] = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON: {error}. Correct it.") from None
        for kind, named in self._objects.items():
            if not isinstance(named, dict) or not all(isinstance(o, dict) for o in named.values()):
                raise InputError(f"'{kind}' does not hold objects by name. Give an epJSON file.")

    def has(self, kind: str) -> bool:
        return bool(self._objects.get(kind))

    def remove(self, kind: str) -> None:
        self._objects.pop(kind, None)

    def keep_one(self, kind: str, **changes: Any) -> None:
        """The first of this kind, or a new one, with these changes. None empties a field."""
        name, fields = next(iter(self._objects.get(kind, {}).items()), (kind, {}))
        changes.pop("name", None)
        kept = {key: given for key, given in {**fields, **changes}.items() if given is not None}
        self._objects[kind] = {name: kept}

    def text(self) -> str:
        return json.dumps(self._objects, ensure_ascii=False, indent=1)


class IdfModel:
    """What is changed moves to the end, so EnergyPlus's line numbers are those of the original."""

    name = "model.idf"

    def __init__(self, text: str) -> None:
        # Objects that are copied from a web page bring its unbreakable spaces along.
        *objects, rest = re.sub("!.*", "", text).replace("\xa0", " ").split(";")
        if not objects:
            raise InputError("this is neither an IDF nor an epJSON file. Give one of these.")
        if rest.strip():
            raise InputError("its last object does not end in a semicolon. Is the file cut short?")
        self._objects = [written + ";" for written in objects]

    def _places(self, kind: str) -> list[int]:
        start = re.compile(rf"\s*{kind}\s*[,;]", re.IGNORECASE)
        return [place for place, written in enumerate(self._objects) if start.match(written)]

    def has(self, kind: str) -> bool:
        return bool(self._places(kind))

    def remove(self, kind: str) -> None:
        for place in self._places(kind):
            self._objects[place] = "\n" * self._objects[place].count("\n")

    def keep_one(self, kind: str, **changes: Any) -> None:
        first = next((self._objects[place] for place in self._places(kind)), ";")
        fields = [field.strip() for field in first[:-1].split(",")[1:]]
        fields += [""] * (len(FIELDS[kind]) - len(fields))
        for key, given in changes.items():
            fields[FIELDS[kind].index(key)] = "" if given is None else str(given)
        self.remove(kind)
        self._objects.append(f"\n{kind}, {', '.join(fields)};")

    def text(self) -> str:
        return "".join(self._objects) + "\n"


def read_model(path: Path, days: tuple[date, date] | None) -> JsonModel | IdfModel:
    """With one run period, which is these `days` or else its first, and no design days' runs."""
    text = decoded(read_bytes(path))
    model = JsonModel(text) if text.lstrip().startswith("{") else IdfModel(text)
    period: dict[str, Any] = {}
    if days:
        period = {"name": "Controlled", "day_of_week_for_start_day": None}
        for side, day in zip(("begin", "end"), days, strict=True):
            period[f"{side}_year"], period[f"{side}_month"] = day.year, day.month
            period[f"{side}_day_of_month"] = day.day
    elif not model.has("RunPeriod"):
        raise InputError("it has no RunPeriod. Add one, or give the plant a start.")
    model.keep_one("RunPeriod", **period)
    if model.has("SimulationControl"):
        model.keep_one(
            "SimulationControl",
            run_simulation_for_sizing_periods="No",
            run_simulation_for_weather_file_run_periods="Yes",
        )
    model.keep_one("Output:VariableDictionary", key_field="regular")
    for kind in REPORTS:
        model.remove(kind)
    return model


def in_standard_time(start: object, weather: Weather) -> datetime:
    """EnergyPlus's clock is the weather file's, without summer time."""
    try:
        if not isinstance(start, str | date):
            raise ValueError(start)
        time = start if isinstance(start, datetime) else datetime.fromisoformat(str(start))
        if time.tzinfo:
            time = time.astimezone(weather.standard_time)
        return datetime.combine(time.date(), time.time())
    except (ValueError, OverflowError):
        raise InputError(
            f"start is {start!r}. Give a date or a time, such as '2030-01-07'."
        ) from None
