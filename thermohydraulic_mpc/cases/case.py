"""Reading a case file, and making its controller and plant."""

import copy
import hashlib
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.cases.fields import validated
from thermohydraulic_mpc.cases.inputs import OWN_DEMANDS, name_demands, read_inputs
from thermohydraulic_mpc.cases.kinds import KINDS, TABLE_KEYS, SystemTable
from thermohydraulic_mpc.cases.mismatch import with_errors
from thermohydraulic_mpc.cases.schema import FORMAT_VERSION, CaseTable
from thermohydraulic_mpc.control.closed_loop import Loop
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.control.simulation.plant import Plant
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.indexing import derivatives
from thermohydraulic_mpc.series.decoding import MEGABYTE, decoded, read_bytes
from thermohydraulic_mpc.series.units import parse_quantity
from thermohydraulic_mpc.solvers.choice import resolve
from thermohydraulic_mpc.systems.networks.district_heating import MOST_VOLUMES

LARGEST_CASE_FILE = 2 * MEGABYTE
# A volume takes about 32 kB in each step of the horizon.
MOST_VOLUME_STEPS = 400_000
_PATH = re.compile(r'\b(file|nodes|pipes)\s*=\s*"[^"\n]*"')
_WORD_PROCESSOR = str.maketrans("“”„‘’\xa0−", '"""\'\' -')
FILE_KEYS = {f"{table}.{key}" for table in ("system", "plant.system") for key in TABLE_KEYS}


class Case:
    """A case file, checked.

    Args:
        overrides: values by dotted key, such as `{"system.pipes": 7}`.

    Attributes:
        steps: how many steps a run takes.
    """

    def __init__(
        self, path: str | PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.path = Path(path)
        with within(self.path):
            data = _read_toml(self.path)
            for key, given in (overrides or {}).items():
                _override(data, key, given)
            _check_version(data)
            #: The file's content, with the overrides.
            self.data = data
            self.table: CaseTable = validated(CaseTable, data)
            self.system = _system(self.table.system, "system")
            plant = _merged(self.table.system, self.table.plant.system)
            self._plant_system = _system(plant, "plant.system")
            if self._plant_system.kind != self.system.kind:
                raise InputError("plant.system.kind differs from system.kind. Leave it out.")
            for system in (self.system, self._plant_system):
                _check_size(system.volumes(), self.table.controller.horizon)
            self._settings = self.table.controller.model_dump(
                exclude_none=True, exclude={"horizon"}
            )
            if self.table.plant.sensor_noise:
                self._settings.setdefault("sensor_noise", self.table.plant.sensor_noise)
            with within("controller", "."):
                resolve(Settings(**self._settings).solver)
        self.steps = self.table.time.steps

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """Each input's mean in each step, in SI units, by the step's start in UTC.

        It reaches to the end of the last plan's horizon.
        """
        count = self.steps + self.table.controller.horizon - 1
        return self._read_inputs(self.table.time.start, count, with_files=True)

    def inputs_from(self, start: datetime) -> pd.DataFrame:
        """Those inputs that need no file, over one horizon."""
        return self._read_inputs(start, self.table.controller.horizon, with_files=False)

    def _read_inputs(self, start: datetime, count: int, with_files: bool) -> pd.DataFrame:
        with within(self.path):
            try:
                step = pd.Timedelta(seconds=self.table.time.step)
                edges = pd.date_range(start, periods=count + 1, freq=step)
            except (OverflowError, ValueError, ZeroDivisionError):
                raise InputError(
                    "time.step: the steps do not fit the calendar. Check its unit."
                ) from None
            folder = self.path.parent if with_files else None
            columns = read_inputs(self.table.inputs, self.system, folder, edges)
            if self.system.kind == "district_heating":
                network = self._build(self.system, 1.0).system
                columns = name_demands(columns, network, "heat_demand" in self.table.inputs)
        return pd.DataFrame(columns, edges[:-1].rename("time"))

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The inputs as the controller is told them."""
        plant, errors = self.table.plant, {}
        for name, size in plant.forecast_errors.items():
            with within(f"{self.path}: plant.forecast_errors.{name}"):
                if name not in self.inputs:
                    raise InputError(f"this is not an input. {suggestion(name, self.inputs)}")
                kind = self.system.inputs[name.rpartition(".")[2]]
                errors[name] = abs(
                    parse_quantity(size, "delta_K" if kind.unit == "K" else kind.unit)
                )
        memory = plant.forecast_error_memory / self.table.time.step
        return with_errors(self.inputs, errors, memory, plant.seed) if errors else self.inputs

    def _build(self, system: SystemTable, seconds: float) -> ConcreteModel:
        model = ConcreteModel()
        model.time = ContinuousSet(bounds=(0, seconds))
        with within("system" if system is self.system else "plant.system"):
            own_demands = self.table.inputs.get(OWN_DEMANDS, ())
            model.system = system.build(model.time, self.path.parent, own_demands)
        return model

    def model(self) -> ConcreteModel:
        """A new model whose `time` spans the horizon, with the block `system`."""
        with within(self.path):
            return self._build(self.system, self.table.time.step * self.table.controller.horizon)

    def controller(self) -> Controller:
        system = self.model().system
        with within(self.path):
            _check_size(len(derivatives(system, system.time)), self.table.controller.horizon)
        with within(f"{self.path}: controller", "."):
            return Controller(system, self.table.controller.horizon, **self._settings)

    def build(self) -> tuple[Controller, Plant]:
        """A new controller and plant, ready for `closed_loop`."""
        controller, step, system = self.controller(), self.table.time.step, self._plant_system
        model = controller.model
        if self.table.plant.system:
            with within(self.path):
                model = self._build(system, step).system
        plant = Plant(model, step, system.initial_temperature, substeps=self.table.plant.substeps)
        return controller, plant

    def loop(self) -> Loop:
        forecasts, plant = self.forecasts, self.table.plant
        return Loop(
            *self.build(), self.inputs, self.steps, forecasts, plant.sensor_noise, plant.seed
        )

    def thermostat_loop(self) -> Loop:
        """Conventional control of the case's plant, which needs neither forecasts nor a filter."""
        step, system = self.table.time.step, self._plant_system
        model = self._build(system, step).system
        controller = Controller(
            model, 1, method="thermostat", set_point=self.table.controller.set_point
        )
        plant = Plant(model, step, system.initial_temperature, substeps=self.table.plant.substeps)
        return Loop(controller, plant, self.inputs, self.steps)

    def identity(self) -> dict[str, Any]:
        """By dotted key, all that decides a run's result. Files stand in by their digests."""
        tables = self.table.model_dump(
            mode="json", exclude_defaults=True, exclude={"inputs", "report"}
        )
        found = flattened(tables)
        del found["format_version"]
        for key in found.keys() & FILE_KEYS if self.system.kind == "district_heating" else ():
            found[key] = _digest(located(self.path.parent, found[key]).read_bytes())
        for name, values in self.inputs.items():
            found[f"inputs.{name}"] = _digest(" ".join(map("{:.9g}".format, values)).encode())
        return found


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, given in table.items():
        flat.update(
            flattened(given, f"{prefix}{key}.")
            if isinstance(given, dict)
            else {prefix + key: given}
        )
    return flat


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, given in changes.items():
        both_tables = isinstance(given, dict) and isinstance(table.get(key), dict)
        merged[key] = _merged(table[key], given) if both_tables else given
    return merged


def _read_toml(path: Path) -> dict[str, Any]:
    text = decoded(read_bytes(path, LARGEST_CASE_FILE))
    # Nobody means a tab by the path "data\temperature.csv".
    text = _PATH.sub(lambda found: re.sub(r"\\+", "/", found[0]), text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it is nested too deeply. Check that it is a case file.") from None
    except tomllib.TOMLDecodeError as error:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text.translate(_WORD_PROCESSOR))
        raise InputError(
            f'{error}. Correct the TOML there; text and quantities take quotes, as in "2 h".'
        ) from None


def _check_size(volumes: int, horizon: int) -> None:
    if volumes > MOST_VOLUMES or volumes * horizon > MOST_VOLUME_STEPS:
        raise InputError(
            f"{volumes:,} cells over a horizon of {horizon} steps are too many: the limits are "
            f"{MOST_VOLUMES:,} cells, and {MOST_VOLUME_STEPS:,} cells times steps. Use fewer."
        )


def _override(data: dict[str, Any], key: str, given: Any) -> None:
    *tables, last = key.split(".")
    for name in tables:
        if not isinstance(data.setdefault(name, {}), dict):
            raise InputError(f"{key} cannot be set, as '{name}' is not a table. Set that instead.")
        data = data[name]
    data[last] = copy.deepcopy(given)


def _check_version(data: dict[str, Any]) -> None:
    version = data.get("format_version")
    if version is None:
        raise InputError(
            f"format_version is missing. Begin with: format_version = {FORMAT_VERSION}"
        )
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade thermohydraulic_mpc."
        )


def _system(data: dict[str, Any], place: str) -> SystemTable:
    kind = str(data.get("kind", ""))
    if kind not in KINDS:
        state = f"'{kind}' is unknown" if kind else "is missing"
        raise InputError(f"{place}.kind {state}. {suggestion(kind, KINDS)}")
    system: SystemTable = validated(KINDS[kind], data, place)
    return system
