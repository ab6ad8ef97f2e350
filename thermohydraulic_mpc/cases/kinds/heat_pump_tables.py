"""The keys of a case file that describe a heat pump or chiller by its data sheet."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from thermohydraulic_mpc.cases.fields import (
    TEXT,
    PositiveNumber,
    Power,
    Reading,
    Table,
    Temperature,
    TemperatureDifference,
)


class DataSheetTable(Table):
    file: str
    sheet: str | None = None
    columns: dict[str, str] | None = None
    decimal: Literal[".", ","] | None = None
    spread: TemperatureDifference | None = None
    rated_source_temperature: Temperature | None = None
    rated_outlet_temperature: Temperature | None = None


def _file_or_table(given: Any) -> Any:
    return {"file": given} if isinstance(given, str) else given


class HeatPumpTable(Table):
    performance_table: Annotated[
        DataSheetTable | None, Reading(_file_or_table, TEXT, or_as_typed=True)
    ] = None
    cop_factor: PositiveNumber | None = None
    capacity_factor: PositiveNumber | None = None
    icing_loss: Annotated[float, Field(strict=True, ge=0, lt=1)] | None = None
    backup_heater: Power | None = None


def performance_files(system: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """As `files_of`, for the system's own machine and for those of its plants."""
    plants = system.get("plants")
    named = plants.items() if isinstance(plants, Mapping) else ()
    for place, owner in (("", system), *((f"plants.{name}.", plant) for name, plant in named)):
        given = owner.get("performance_table") if isinstance(owner, Mapping) else None
        if isinstance(given, str):
            yield f"{place}performance_table", owner, "performance_table"
        elif isinstance(given, Mapping) and "file" in given:
            yield f"{place}performance_table.file", given, "file"
