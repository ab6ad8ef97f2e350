"""The tables of a case file other than `[system]`."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from thermohydraulic_mpc.cases.fields import (
    Count,
    Duration,
    PositiveNumber,
    Pressure,
    Substeps,
    Switch,
    Table,
    Temperature,
    TemperatureDifference,
    quantity,
)
from thermohydraulic_mpc.cases.plants import PlantTable
from thermohydraulic_mpc.control.horizon import DEFAULT_HORIZON
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.reading import MOST_STEPS
from thermohydraulic_mpc.series.units import MONEY

FORMAT_VERSION = 1
MOST_HORIZON, MOST_RESTARTS = 2_000, 1_000_000
# Times are kept in nanoseconds, which reach from 1677 to 2262.
FIRST_YEAR, LAST_YEAR = 1700, 2250
SECONDS_PER_YEAR = 365.25 * 86400
SHORTEST_STEP, LONGEST_STEP = 1e-3, SECONDS_PER_YEAR


def instant(given: Any) -> datetime:
    """A date alone is its midnight in UTC. A time of day needs its zone."""
    example = "Write it like 2021-02-08T00:00:00Z."
    if isinstance(given, str):
        try:
            given = (datetime if len(given) > 10 else date).fromisoformat(
                given.strip().replace(" UTC", "Z")
            )
        except ValueError:
            raise InputError(f"'{given}' is not a time. {example}") from None
    if isinstance(given, date) and not FIRST_YEAR <= given.year <= LAST_YEAR:
        raise InputError(
            f"the year {given.year} is not from {FIRST_YEAR} to {LAST_YEAR}. {example}"
        )
    if isinstance(given, datetime):
        if given.tzinfo is None:
            raise InputError(f"{given.isoformat()} has no time zone. {example}")
        return given.astimezone(UTC)
    if isinstance(given, date):
        return datetime.combine(given, time(), UTC)
    raise InputError(f"{given} is not a date. {example}")


def _within_a_year(step: float) -> float:
    if not SHORTEST_STEP <= step <= LONGEST_STEP:
        raise InputError(f"{step:g} s is not from a millisecond to a year. Check its unit.")
    return step


class TimeTable(Table):
    start: Annotated[datetime, BeforeValidator(instant)]
    step: Annotated[Duration, AfterValidator(_within_a_year)] = 7200.0
    steps: Annotated[Count, Field(le=MOST_STEPS)] = 24


class FileInput(Table):
    file: str
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    day_first: Switch | None = None
    decimal: str | None = None
    part: str | None = None
    meter: Switch | None = None
    time_marks: str | None = None
    history: Switch = False


class WideInput(FileInput):
    """A file with a column for each of the `consumers`, by default for all."""

    consumers: list[str | int] | None = None


class CurveInput(Table):
    """An input that `follows` another, along straight lines between the points of the `curve`."""

    follows: str
    curve: dict[str, Any]


class DailyInput(Table):
    """`daily` holds on the days that have no table of their own. A holiday is a Sunday."""

    daily: dict[str, Any]
    timezone: str
    weekend: dict[str, Any] | None = None
    monday: dict[str, Any] | None = None
    tuesday: dict[str, Any] | None = None
    wednesday: dict[str, Any] | None = None
    thursday: dict[str, Any] | None = None
    friday: dict[str, Any] | None = None
    saturday: dict[str, Any] | None = None
    sunday: dict[str, Any] | None = None
    holidays: list[Annotated[date, BeforeValidator(str)]] = []


def _for_all_or_by_control(given: Any) -> float | dict[str, float]:
    """TOML reads `heat_pump.heat` as a table within a table."""
    if not isinstance(given, dict):
        return quantity(given, MONEY)
    costs: dict[str, float] = {}
    for name, entry in given.items():
        read = _for_all_or_by_control(entry)
        inner = read.items() if isinstance(read, dict) else [("", read)]
        costs.update((f"{name}.{rest}".rstrip("."), cost) for rest, cost in inner)
    return costs


class ControllerTable(Table):
    """Keys that are left out are None here, and take the defaults of `Settings`."""

    horizon: Annotated[Count, Field(le=MOST_HORIZON)] = DEFAULT_HORIZON
    method: str | None = None
    solver: str | None = None
    limits: str | None = None
    time_limit: Duration | None = None
    tolerance: PositiveNumber | None = None
    max_iterations: Count | None = None
    restarts: Annotated[int, Field(strict=True, ge=0, le=MOST_RESTARTS)] | None = None
    scout: Switch | None = None
    violation_penalty: PositiveNumber | None = None
    beyond_horizon: Switch | None = None
    margin: TemperatureDifference | None = None
    pressure_margin: Pressure | None = None
    sensors: list[str] | None = None
    sensor_noise: TemperatureDifference | None = None
    set_point: Temperature | None = None
    hysteresis: TemperatureDifference | None = None
    substeps: Substeps | None = None
    send: str | None = None
    change_cost: Annotated[Any, BeforeValidator(_for_all_or_by_control)] = None


class DemandForecastTable(Table):
    quantile: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    timezone: str | None = None
    holidays: list[Annotated[date, BeforeValidator(str)]] = []


class ForecastsTable(Table):
    prices_published: Annotated[str, BeforeValidator(str)] | None = None
    timezone: str | None = None
    reach: Duration | None = None
    demand: DemandForecastTable = DemandForecastTable()


class ReportTable(Table):
    thermostat: Switch = True


class CaseTable(Table):
    format_version: Count
    system: dict[str, Any]
    time: TimeTable
    inputs: dict[str, Any]
    controller: ControllerTable = ControllerTable()
    plant: PlantTable = PlantTable()
    forecasts: ForecastsTable = ForecastsTable()
    report: ReportTable = ReportTable()
    #: No run depends on it, and `cases.fitting` checks it.
    fit: dict[str, Any] = {}
