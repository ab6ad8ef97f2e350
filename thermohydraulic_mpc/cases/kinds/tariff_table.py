"""The table `[system.tariff]`, and the inputs that come with it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal

from thermohydraulic_mpc.cases.fields import NonNegative, Positive, Power, Table, in_unit
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.units import CO2_INTENSITY, MONEY, PRICE

#: None of them is required.
TARIFF_INPUTS = {
    "fee": PRICE,
    "export_price": PRICE,
    "other_load": "W",
    "own_generation": "W",
    "co2_intensity": CO2_INTENSITY,
}


class TariffTable(Table):
    """Keys that are left out are None here, and take the defaults of `Tariff`."""

    peak_price: Annotated[float, NonNegative, in_unit(f"{MONEY}/W")] | None = None
    peak_so_far: Power | None = None
    expected_peak: Power | None = None
    billing_period: Literal["day", "week", "month", "quarter", "year"] | None = None
    timezone: str | None = None
    max_import: Annotated[float, Positive, in_unit("W")] | None = None
    co2_price: Annotated[float, NonNegative, in_unit(f"{MONEY}/kg")] | None = None
    fuel_co2: Annotated[float, NonNegative, in_unit(CO2_INTENSITY)] | None = None
    #: These two come from `with_tariff`.
    start: datetime | None = None
    export_price: float | None = None


def with_tariff(
    system: dict[str, Any], inputs: Mapping[str, Any], start: datetime, place: str
) -> dict[str, Any]:
    """A `[system]` table with the tariff that its inputs call for, which begins with the run."""
    tariff = system.get("tariff", {} if inputs.keys() & TARIFF_INPUTS else None)
    if not isinstance(tariff, dict):
        return system
    for key, home in (("start", "time"), *((name, "inputs") for name in TARIFF_INPUTS)):
        if key in tariff:
            raise InputError(f"{place}.tariff.{key} is an unknown key. It belongs in [{home}].")
    if "billing_period" in tariff and "timezone" not in tariff:
        raise InputError(
            f"{place}.tariff.timezone is missing. Give that of the billing period's calendar, such "
            'as "Europe/Berlin".'
        )
    if "peak_price" in tariff and "billing_period" not in tariff:
        raise InputError(
            f"{place}.tariff.billing_period is missing. Say for how long peak_price is paid, such "
            'as "month" or "year".'
        )
    awaited = {"export_price": 0.0} if "export_price" in inputs else {}
    return {**system, "tariff": {**tariff, **awaited, "start": start}}
