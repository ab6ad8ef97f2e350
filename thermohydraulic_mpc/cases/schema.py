"""The tables of a case file other than `[system]`."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from thermohydraulic_mpc.cases.fields import (
    TEXT,
    Count,
    Duration,
    PositiveNumber,
    Pressure,
    Reading,
    Substeps,
    Switch,
    Table,
    Temperature,
    TemperatureDifference,
    quantity,
    quantity_form,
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


Instant = Annotated[datetime, Reading(instant, TEXT)]
Day = Annotated[date, Reading(str, TEXT)]


class TimeTable(Table):
    """When the run takes place.

    Attributes:
        start: Its start with a time zone, such as 2030-01-07T00:00:00Z.
        step: The length of a control step. The default is "2 h".
        steps: How many control steps it takes. The default is 24.
    """

    start: Instant
    step: Annotated[Duration, AfterValidator(_within_a_year)] = 7200.0
    steps: Annotated[Count, Field(le=MOST_STEPS)] = 24


class FileInput(Table):
    """An input that is read from a file.

    Attributes:
        file: Its path, from the case's folder.
        column: Any part of the column's name that no other column has.
        unit: The unit of its values, if the file does not say.
        timezone: The zone of its times, such as "Europe/Berlin", if the file does not say.
        day_first: Whether 01/02/2021 is the first of February.
        decimal: The decimal mark, "." or ",".
        part: A sheet, a file in a zip file, or a key in JSON.
        meter: Whether an energy is a running total.
        time_marks: What a row's time is to its value: "start", "end" or "instant".
        history: Whether this is a meter's log, from which the controller forecasts the demand.
    """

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
    holidays: list[Day] = []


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
    """Keys that are left out are None here, and take the defaults of `Settings`.

    Attributes:
        horizon: How many steps each plan looks ahead.
    """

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
    change_cost: Annotated[
        Any, Reading(_for_all_or_by_control, quantity_form(MONEY), {"type": "object"})
    ] = None


class DemandForecastTable(Table):
    quantile: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    timezone: str | None = None
    holidays: list[Day] = []


class ForecastsTable(Table):
    """What the controller knows of the future.

    Attributes:
        prices_published: The time of day from which the next day's prices are known, as "13:00".
        timezone: The zone of that time, such as "Europe/Berlin".
        reach: How far past now the other inputs are forecast, such as "5 d".
        demand: How a demand is forecast from its history.
    """

    prices_published: Annotated[str, Reading(str, TEXT)] | None = None
    timezone: str | None = None
    reach: Duration | None = None
    demand: DemandForecastTable = DemandForecastTable()


class ReportTable(Table):
    thermostat: Switch = True


class CaseTable(Table):
    """A whole case file.

    Attributes:
        format_version: The version of this file's format.
        system: What is controlled.
        time: When the run takes place, and in which steps.
        inputs: Prices, weather, demand and limits: each a constant, a file, a schedule or a curve.
        controller: How the plans are computed.
        plant: The simulation that stands in for the real system.
        forecasts: What the controller knows of the future.
        report: What the report compares with.
        fit: What `thmpc fit` fits, and to which log.
    """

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
