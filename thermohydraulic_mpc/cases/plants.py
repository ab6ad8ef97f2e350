"""The table `[plant]`, and the plant that it describes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.cases.fields import Duration, Substeps, Table, TemperatureDifference
from thermohydraulic_mpc.simulation.plant import Plant


class PlantTable(Table):
    substeps: Substeps = 1
    system: dict[str, Any] = {}
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    sensor_noise: TemperatureDifference = 0.0
    forecast_errors: dict[str, Any] = {}
    forecast_error_memory: Duration = 12 * 3600.0


def plant_of(
    table: PlantTable, folder: Path, model: BlockData, step: float, initial_temperature: float
) -> Plant:
    """`folder` is that of the case file, and `model` is built with the changes of `system`."""
    return Plant(model, step, initial_temperature, substeps=table.substeps)


def plant_files(table: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """For each file that `[plant]` names: its dotted key, the table that has it, its last key."""
    yield from ()
