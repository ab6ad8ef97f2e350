"""Reading a case file, and making its controller and plant."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.bdf.division import equal_count
from thermohydraulic_mpc.cases.blueprints import Blueprint
from thermohydraulic_mpc.cases.builder import blueprint_of, check_size
from thermohydraulic_mpc.cases.content import flattened, read_content
from thermohydraulic_mpc.cases.context import BuildContext
from thermohydraulic_mpc.cases.currency import stated_currency
from thermohydraulic_mpc.cases.fields import validated
from thermohydraulic_mpc.cases.kinds.own_system import OwnSystemTable
from thermohydraulic_mpc.cases.kinds.system_table import SystemTable
from thermohydraulic_mpc.cases.named_files import model_files
from thermohydraulic_mpc.cases.plants import plant_of
from thermohydraulic_mpc.cases.run_inputs import RunInputs, digest
from thermohydraulic_mpc.cases.schema import FORMAT_VERSION, CaseTable
from thermohydraulic_mpc.cases.system_tables import system_tables
from thermohydraulic_mpc.cases.user_code import UserCode
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.control.closed_loop import Loop, close_plant
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.dynamics.grid import deferred_grid
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.indexing import derivatives
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.protocol import AnyPlant
from thermohydraulic_mpc.solvers.choice import resolve


class Case:
    """A case file, checked, from which models, controllers and plants are made.

    The files that it names are read when they are first needed, and then kept. So make a new `Case`
    after changing one. Making it runs no code. A system of the kind "python" runs its file as soon
    as its inputs or a model are asked for.

    Args:
        path: the TOML file. The paths in it are relative to its folder.
        overrides: values by dotted key that replace the file's, as `--set` does, such as
            `{"system.pipes": 7, "time.step": "1 h"}`.

    Attributes:
        path: that of the file.
        data: the file's content as nested dictionaries, with the overrides.
        steps: how many steps a run takes.

    Raises:
        InputError: if a key is unknown, missing or wrong. The message names it.
    """

    def __init__(
        self, path: str | PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.path = Path(path)
        with within(self.path):
            self.data = read_content(self.path, overrides or {})
            _check_version(self.data)
            self.table = table = _with_plant_substeps(validated(CaseTable, self.data))
            self.steps, horizon = table.time.steps, table.controller.horizon
            self.system, self.plant_system = system_tables(table)
            self.context = BuildContext(self.path.parent, table.inputs, table.time.step, horizon)
            for system in (self.system, self.plant_system):
                check_size(system.volumes(), horizon)
                if isinstance(system, OwnSystemTable):
                    with within(self._place(system)):
                        self.context.code(system.file).require_defines(system.function)
            self._settings = table.controller.model_dump(exclude_none=True, exclude={"horizon"})
            if table.plant.sensor_noise:
                self._settings.setdefault("sensor_noise", table.plant.sensor_noise)
            with within("controller", "."):
                resolve(Settings(**self._settings).solver)
            self._blueprints: dict[str, Blueprint] = {}
            currency = stated_currency(self.data)
            self.run_inputs = RunInputs(self.path, table, currency, self._blueprint)

    @property
    def inputs(self) -> pd.DataFrame:
        """Each input's mean in each step, by the step's start in UTC.

        The values are in SI units, or in those that a system of your own declares. The rows reach
        to the end of the last plan's horizon. `attrs["currency"]` is that of the prices.
        """
        return self.run_inputs.actual

    def inputs_from(self, start: datetime) -> pd.DataFrame:
        """Those inputs that need no file, over one horizon from `start`."""
        return self.run_inputs.without_files(start)

    @property
    def forecasts(self) -> pd.DataFrame:
        """The inputs with their forecast errors, as far as any step's forecast reaches.

        A demand that is forecast from its history is left out.
        """
        return self.run_inputs.forecasts

    @property
    def currency(self) -> str:
        """The ISO code of the case's prices, and so of all its costs."""
        return str(self.inputs.attrs["currency"])

    def _blueprint(self, system: SystemTable | None = None) -> Blueprint:
        system = system or self.system
        if (place := self._place(system)) not in self._blueprints:
            self._blueprints[place] = blueprint_of(system, self.context, place)
        return self._blueprints[place]

    def _place(self, system: SystemTable) -> str:
        return "system" if system is self.system else "plant.system"

    def _one_step_of(self, system: SystemTable) -> BlockData:
        with within(self.path):
            return self._blueprint(system).model(self.table.time.step).system

    def model(self) -> ConcreteModel:
        """A new Pyomo model, not discretised, whose `time` spans the horizon.

        Its block `system` is the case's. The inputs' values come with each step's forecast.
        """
        with within(self.path):
            return self._blueprint().model(self.context.seconds)

    def controller(self) -> Controller:
        """A new controller on a new model, with the settings of `[controller]`."""
        system, horizon = self.model().system, self.table.controller.horizon
        with within(self.path):
            check_size(len(derivatives(system, system.model().time)), horizon)
        with within(f"{self.path}: controller", "."), self._blueprint().reporting_failures():
            return Controller(system, horizon, **self._settings)

    @collector_paused()
    def build(self) -> tuple[Controller, Plant | AnyPlant]:
        """A new controller and plant, ready for `closed_loop` with `inputs` and `steps`."""
        controller = self.controller()
        return controller, self._plant(self._plant_model(controller.model))

    def _plant_model(self, unchanged: BlockData) -> BlockData:
        """That with the changes of `plant.system`, if there are any."""
        if self.plant_system.options() == self.system.options():
            return unchanged
        return self._one_step_of(self.plant_system)

    def _plant(self, model: BlockData) -> Plant | AnyPlant:
        table, start = self.table, self.plant_system.initial_temperature
        if table.plant.kind != "model":
            return plant_of(table.plant, self.context, model, start, table.time.start)
        with within(self.path):
            states = self._blueprint(self.plant_system).initial_states(model)
        return Plant(model, table.time.step, states, substeps=table.plant.substeps)

    def loop(self) -> Loop:
        """A new closed loop, which is to be closed after its last step."""
        forecasts, table = self.forecasts, self.table.plant
        controller, plant = self.build()
        with _closed_on_failure(plant):
            return Loop(
                controller,
                plant,
                self.inputs,
                self.steps,
                forecasts,
                table.sensor_noise,
                table.seed,
                self.run_inputs.foresight,
                self.run_inputs.metering(),
            )

    def thermostat_loop(self, finished: Loop | None = None) -> Loop:
        """Conventional control of a second plant like the case's, without forecast errors or noise.

        It takes over the compiled model of a `finished` loop of this case, if that has one.
        """
        table = self.table
        is_model = table.plant.kind == "model"
        if finished and deferred_grid(finished.signals.time):
            model, horizon = finished.signals.model, None
        else:
            model, horizon = self._one_step_of(self.plant_system if is_model else self.system), 1
        # A real thermostat acts all the time, and not once in each control step.
        holds = table.controller.send == "set_points" or (is_model and table.plant.substeps != 1)
        # Of our own plant it knows the very model and every state.
        # For another, the model stands in for totals, and has to do so alike in both runs.
        shared = () if is_model else ("sensors", "sensor_noise", "substeps")
        controller = Controller(
            model,
            horizon,
            method="thermostat",
            set_point=table.controller.set_point,
            hysteresis=Settings(**self._settings).hysteresis,
            send="set_points" if holds else "controls",
            **{name: self._settings[name] for name in shared if name in self._settings},
        )
        plant = self._plant(model if is_model else self._plant_model(model))
        with _closed_on_failure(plant):
            return Loop(controller, plant, self.inputs, self.steps)

    def code(self) -> dict[str, UserCode]:
        """The Python files that a run executes, by the dotted key that names each. None is run."""
        table, written = self.table, {}
        if isinstance(self.system, OwnSystemTable):
            written["system.file"] = self.system.file
            if "file" in table.plant.system:
                written["plant.system.file"] = table.plant.system["file"]
        if table.plant.kind == "python":
            written["plant.file"] = table.plant.file
        return {key: self.context.code(file) for key, file in written.items()}

    def identity(self) -> dict[str, Any]:
        """By dotted key, all that decides a run's result. Files stand in by their digests."""
        tables = self.table.model_dump(
            mode="json",
            exclude_defaults=True,
            exclude={"inputs": True, "report": True, "fit": True, "plant": {"repeatable"}},
        )
        found, code = flattened(tables), self.code()
        del found["format_version"]
        for key, table, last in model_files(self.data):
            if key not in code:
                found[key] = digest(located(self.path.parent, table[last]).read_bytes())
        for key, one in code.items():
            for name, source in one.sources.items():
                found[key if name == one.path.name else f"{key}'s {name}"] = digest(source)
        return {**found, **self.run_inputs.digests()}


@contextmanager
def _closed_on_failure(plant: object) -> Iterator[None]:
    try:
        yield
    except BaseException:
        close_plant(plant)
        raise


def _with_plant_substeps(table: CaseTable) -> CaseTable:
    """A plant that states none steps as finely as the controller may, and never more coarsely."""
    substeps = table.controller.substeps
    if substeps is None or "substeps" in table.plant.model_fields_set:
        return table
    count = equal_count(substeps)
    return table.model_copy(update={"plant": table.plant.model_copy(update={"substeps": count})})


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
