"""The table `[plant]`, and the plant that it describes."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.cases.content import by_dotted_name
from thermohydraulic_mpc.cases.context import BuildContext
from thermohydraulic_mpc.cases.fields import (
    Duration,
    Length,
    Substeps,
    Switch,
    Table,
    TemperatureDifference,
)
from thermohydraulic_mpc.cases.plant_code import UnstartedPlant, plant_from_file
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.simulation.external.energyplus_plant import EnergyPlusPlant, Setup
from thermohydraulic_mpc.simulation.external.fmu_plant import FmuPlant, Wiring
from thermohydraulic_mpc.simulation.external.pandapipes_plant import CELL_LENGTH, PandapipesPlant
from thermohydraulic_mpc.simulation.protocol import AnyPlant

# For each kind of plant, the keys that it needs, and the others that not every kind takes.
KEYS = {
    "model": ((), ("substeps",)),
    "pandapipes": (("net",), ("substeps", "cell_length")),
    "fmu": (("file", "inputs", "outputs"), ("substeps", "start_values", "ignore", "repeatable")),
    "energyplus": (
        ("file", "weather", "inputs", "outputs"),
        ("initial_inputs", "ignore", "repeatable"),
    ),
    "python": (("file", "function"), ("arguments", "repeatable")),
}


class PlantTable(Table):
    """The simulation that stands in for the real system.

    Attributes:
        kind: The case's own model, or another simulator. "fmu", "energyplus" and "python" run code.
        substeps: Its steps in one control step: a count, or "auto".
        system: The keys of [system] in which it differs from the controller's model.
        seed: The seed of its noise and of the forecast errors.
        sensor_noise: The standard deviation of a measured temperature.
        forecast_errors: By input, the standard deviation of its forecast, as "1.5 K" or "15 %".
        forecast_error_memory: How long a forecast's error persists.
    """

    kind: str = "model"
    substeps: Substeps = 1
    system: dict[str, Any] = {}
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    sensor_noise: TemperatureDifference = 0.0
    forecast_errors: dict[str, Any] = {}
    forecast_error_memory: Duration = 12 * 3600.0
    net: str = ""
    cell_length: Length = CELL_LENGTH
    file: str = ""
    inputs: dict[str, Any] = {}
    outputs: dict[str, Any] = {}
    start_values: dict[str, Any] = {}
    weather: str = ""
    initial_inputs: dict[str, Any] = {}
    ignore: list[str] = []
    function: str = ""
    arguments: dict[str, Any] = {}
    repeatable: Switch | None = None

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.kind not in KEYS:
            raise InputError(f"the kind '{self.kind}' is unknown. {suggestion(self.kind, KEYS)}")
        for key in sorted(self.model_fields_set):
            kinds = [kind for kind, (needed, more) in KEYS.items() if key in needed + more]
            if kinds and self.kind not in kinds:
                raise InputError(
                    f"the kind '{self.kind}' takes no {key}. Leave it out, or set kind = "
                    f'"{kinds[0]}".'
                )
        for key in (key for key in KEYS[self.kind][0] if key not in self.model_fields_set):
            raise InputError(f"the kind '{self.kind}' needs {key}. Add it.")
        if self.kind != "model" and self.substeps == "auto":
            raise InputError(f"the kind '{self.kind}' cannot choose its substeps. Give a count.")
        return self

    @property
    def can_be_replayed(self) -> bool:
        """A user's own plant may be random, or real, unless the user says otherwise."""
        return self.kind != "python" if self.repeatable is None else self.repeatable


def plant_of(
    table: PlantTable,
    context: BuildContext,
    model: BlockData,
    initial_temperature: float,
    start: datetime,
) -> AnyPlant:
    """One of any kind but "model". `model` is built with the changes of `system`.

    An FMU, EnergyPlus or a Python file is not run before the plant is first read or stepped.
    """
    folder, step = context.folder, context.step
    path, substeps = located(folder, table.net or table.file), int(table.substeps)
    if table.kind == "pandapipes":
        with within("plant"):
            return PandapipesPlant(
                path,
                model,
                step,
                initial_temperature,
                substeps=substeps,
                cell_length=table.cell_length,
            )
    if table.kind == "fmu":
        keys = "inputs", "outputs", "start_values"
        links = {
            key: by_dotted_name(getattr(table, key), f"plant.{key}", _is_fmu_link) for key in keys
        }
        with within(f"plant: {path}"):
            Wiring(path, **links)
        load = partial(FmuPlant, path, step, substeps=substeps, ignore=table.ignore, **links)
        return UnstartedPlant(step, load)
    if table.kind == "energyplus":
        return _energyplus(table, path, located(folder, table.weather), start, step)
    with within("plant"):
        code = context.code(table.file)
        code.require_defines(table.function)
    arguments = {
        name: located(folder, given["file"]) if _names_a_file(given) else given
        for name, given in table.arguments.items()
    }
    for name in (name for name, given in table.arguments.items() if _names_a_file(given)):
        if not arguments[name].is_file():
            raise InputError(f"plant.arguments.{name}: {arguments[name]} is no file. Check it.")
    given = model, step, initial_temperature
    return UnstartedPlant(step, partial(plant_from_file, code, table.function, given, arguments))


def _energyplus(
    table: PlantTable, path: Path, weather: Path, start: datetime, step: float
) -> UnstartedPlant:
    given: dict[str, Any] = {
        "inputs": by_dotted_name(table.inputs, "plant.inputs", _is_energyplus_link),
        "outputs": by_dotted_name(table.outputs, "plant.outputs", _is_energyplus_link),
        "initial_inputs": by_dotted_name(table.initial_inputs, "plant.initial_inputs"),
        "start": start,
    }
    with within("plant"):
        Setup(path, weather, **given)

    def started() -> EnergyPlusPlant:
        with within("plant"):
            return EnergyPlusPlant(path, weather, step, ignore=table.ignore, **given)

    return UnstartedPlant(step, started)


def _is_fmu_link(_: str, table: Mapping[str, Any]) -> bool:
    return bool(table.keys() & {"variable", "unit"})


def _is_energyplus_link(_: str, table: Mapping[str, Any]) -> bool:
    return not table or any(not isinstance(given, dict | list) for given in table.values())


def _names_a_file(given: Any) -> bool:
    return isinstance(given, dict) and given.keys() == {"file"} and isinstance(given["file"], str)


def plant_files(table: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """For each file that `[plant]` names: its dotted key, the table that has it, its last key."""
    yield from ((key, table, key) for key in ("net", "file", "weather") if key in table)
    for name, given in table.get("arguments", {}).items():
        if _names_a_file(given):
            yield f"arguments.{name}.file", given, "file"
