"""Reading a case file, and making its controller and plant."""

import copy
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.bdf.division import equal_count
from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS, Blueprint, blueprint_of
from thermohydraulic_mpc.cases.currency import USUAL_CURRENCY, Currency
from thermohydraulic_mpc.cases.fields import validated
from thermohydraulic_mpc.cases.histories import Histories, history_keys
from thermohydraulic_mpc.cases.inputs import read_inputs
from thermohydraulic_mpc.cases.kinds import KINDS, SystemTable, files_of
from thermohydraulic_mpc.cases.mismatch import ForecastError, with_errors
from thermohydraulic_mpc.cases.plants import plant_files, plant_of
from thermohydraulic_mpc.cases.schema import FORMAT_VERSION, LAST_YEAR, SECONDS_PER_YEAR, CaseTable
from thermohydraulic_mpc.cases.tariff_table import TARIFF_INPUTS, with_tariff
from thermohydraulic_mpc.cases.toml import PATH_KEYS, check_shape, read_toml
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.control.closed_loop import Loop, close_plant
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.demand.planning import WEATHER
from thermohydraulic_mpc.control.loop.foresight import Foresight
from thermohydraulic_mpc.control.loop.learnt_demand import Metering
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.dynamics.grid import deferred_grid
from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.indexing import derivatives
from thermohydraulic_mpc.series.reading import MOST_STEPS
from thermohydraulic_mpc.series.units import currencies_in_quantity, currencies_of
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.protocol import AnyPlant
from thermohydraulic_mpc.solvers.choice import resolve
from thermohydraulic_mpc.systems.networks.network_tables import MOST_VOLUMES
from thermohydraulic_mpc.systems.networks.tables import GridReader

MOST_VOLUME_STEPS = 1_000_000
# Their values name a file or a part of one, however much they look like a unit.
NAMING_KEYS = {*PATH_KEYS, "column", "part", "row", "sheet"}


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
            data = read_toml(self.path)
            check_shape(data)
            for key, given in (overrides or {}).items():
                _override(data, key, given)
            _check_version(data)
            #: The file's content, with the overrides.
            self.data = data
            self.table = _with_plant_substeps(validated(CaseTable, data))
            self.system = self._system(self.table.system, "system")
            plant = _merged(self.table.system, self.table.plant.system)
            self._plant_system = self.system
            if self.table.plant.system:
                self._plant_system = self._system(plant, "plant.system")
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
            self._foresight = _foresight(self.table)
            self._history_keys = history_keys(self.table)
            self.stated_currency()
        self.steps = self.table.time.steps
        self._blueprints: dict[str, Blueprint] = {}
        self._read_grid = GridReader()

    def _system(self, data: dict[str, Any], place: str) -> SystemTable:
        table = self.table
        return _system(with_tariff(data, table.inputs, table.time.start, place), place)

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """Each input's mean in each step, in SI units, by the step's start in UTC.

        It reaches to the end of the last plan's horizon. `attrs["currency"]` is that of its prices.
        """
        inputs = self._inputs_in_reach
        return inputs if len(inputs) == self._needed else inputs.iloc[: self._needed].copy()

    @property
    def _needed(self) -> int:
        return self.steps + self.table.controller.horizon - 1

    @property
    def _steps_in_reach(self) -> int:
        step, horizon = self.table.time.step, self.table.controller.horizon
        return self.steps + self._foresight.most_steps(step, horizon) - 1

    @cached_property
    def _inputs_in_reach(self) -> pd.DataFrame:
        """To the end of the last forecast, with NaN where a file ends before that."""
        time, currency = self.table.time, self.stated_currency()
        inputs = self._read_inputs(time.start, self._steps_in_reach, self.path.parent, currency)
        inputs.attrs["currency"] = currency.decided()
        return inputs

    @property
    def currency(self) -> str:
        """The ISO code of the case's prices, and so of all its costs."""
        return str(self.inputs.attrs["currency"])

    def stated_currency(self) -> Currency:
        """What the case file itself says of its currency, before any other file is read."""
        currency = Currency()
        for key, given in flattened(self.data).items():
            if isinstance(given, str) and key.rpartition(".")[2] not in NAMING_KEYS:
                # Elsewhere "20 C" is no cents, and "39 ft" no forints.
                is_money = any(name.endswith(("_cost", "_price")) for name in key.split("."))
                currency.narrow(key, (currencies_in_quantity if is_money else currencies_of)(given))
        return currency

    def inputs_from(self, start: datetime) -> pd.DataFrame:
        """Those inputs that need no file, over one horizon."""
        return self._read_inputs(start, self.table.controller.horizon, None, Currency())

    def _read_inputs(
        self, start: datetime, count: int, folder: Path | None, currency: Currency
    ) -> pd.DataFrame:
        with within(self.path):
            edges, blueprint = self._edges(start, count), self._blueprint(self.system)
            needed = min(count, self._needed)
            logged: dict[str, Any] = dict.fromkeys(self._history_keys)
            if folder and WEATHER in logged:
                logged[WEATHER] = self._histories.weather(edges)
            columns = read_inputs(
                self.table.inputs, blueprint, folder, edges, currency, needed, logged
            )
            if folder and logged:
                air = columns[WEATHER][:needed] if WEATHER in columns else None
                demands = self._histories.true_demands(edges[: needed + 1], air)
                columns.update(
                    (name, own.to_numpy()) for name, own in demands.reindex(edges[:-1]).items()
                )
        return pd.DataFrame(columns, edges[:-1].rename("time"))

    def _edges(self, start: datetime, count: int) -> pd.DatetimeIndex:
        step = self.table.time.step
        if start.year + count * step / SECONDS_PER_YEAR > LAST_YEAR + 1:
            raise InputError("time.step: the steps do not fit the calendar. Check its unit.")
        return pd.date_range(start, periods=count + 1, freq=pd.Timedelta(seconds=step))

    @property
    def forecasts_demand(self) -> bool:
        """Whether it names a history, from which the controller has to forecast the demand."""
        return bool(self._history_keys)

    def histories_at(self, start: pd.Timestamp, end: pd.Timestamp) -> Histories:
        blueprint, folder = self._blueprint(self.system), self.path.parent
        return Histories(self.table, self._history_keys, blueprint, folder, start, end)

    @cached_property
    def _histories(self) -> Histories:
        edges = self._edges(self.table.time.start, self._steps_in_reach)
        return self.histories_at(edges[0], edges[-1])

    @cached_property
    def demand_readings(self) -> pd.DataFrame:
        """What the histories hold for the steps of the run, with NaN where they have nothing."""
        return self._histories.readings(self._edges(self.table.time.start, self.steps))

    def _metering(self) -> Metering | None:
        if not self.forecasts_demand:
            return None
        (_, air), plant, told = self._histories.past, self.table.plant, None
        errors = [replace(error, name="earlier") for error in self._errors if error.name == WEATHER]
        if air is not None and errors:
            # The weather was forecast no better before the run, and the spread has to know that.
            memory = plant.forecast_error_memory / (air.index[1] - air.index[0]).total_seconds()
            told = with_errors(air.to_frame(WEATHER), errors, memory, plant.seed)[WEATHER]
        quantile = self.table.forecasts.demand.quantile
        return Metering(self._histories.forecaster(told), quantile, self.demand_readings)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The inputs with their forecast errors, as far as any step's forecast reaches.

        A demand that is forecast from its history is left out.
        """
        plant, errors = self.table.plant, self._errors
        inputs = self._inputs_in_reach if len(self._inputs_in_reach) > self._needed else self.inputs
        if self.forecasts_demand:
            inputs = inputs.drop(columns=self._histories.names)
        memory = plant.forecast_error_memory / self.table.time.step
        return with_errors(inputs, errors, memory, plant.seed) if errors else inputs

    @cached_property
    def _errors(self) -> list[ForecastError]:
        errors = []
        for key, given in flattened(self.table.plant.forecast_errors).items():
            with within(f"{self.path}: plant.forecast_errors.{key}"):
                errors.append(error := self._forecast_error(key, given))
                if both := [name for name in error.inputs if name in self._histories.names]:
                    raise InputError(
                        f"{some_of(both)} is forecast from its history, and has the errors of "
                        "that. Leave this key out."
                    )
        return errors

    def _forecast_error(self, key: str, given: Any) -> ForecastError:
        own_demands = [name for name in self.inputs if name.endswith(".heat_demand")]
        if key == OWN_DEMANDS and own_demands:
            return ForecastError.read(key, own_demands, given, "W")
        if (name := self.present_name(key)) not in self.inputs:
            known = [*[OWN_DEMANDS] * bool(own_demands), *self.inputs]
            raise InputError(f"this is not an input. {suggestion(name, known)}")
        kinds = self.system.inputs
        kind = kinds.get(name) or kinds.get(name.rpartition(".")[2])
        if not (unit := TARIFF_INPUTS.get(name) or (kind and kind.unit)):
            raise InputError("this follows from the calendar, and has no error. Leave it out.")
        return ForecastError.read(name, [name], given, unit)

    def present_name(self, name: str) -> str:
        """That of an input, which may be given with underscores for the letters of its node."""
        return name if name in self.inputs else self._blueprint(self.system).present_name(name)

    def _blueprint(self, system: SystemTable) -> Blueprint:
        """Its files are read once, and their size is checked before anything else."""
        place = self._place(system)
        if place not in self._blueprints:
            blueprint = blueprint_of(system, self.path.parent, self.table.inputs, self._read_grid)
            with within(place), _computable_sizes():
                _check_size(blueprint.volumes(), self.table.controller.horizon)
                blueprint.read()
            self._blueprints[place] = blueprint
        return self._blueprints[place]

    def _place(self, system: SystemTable) -> str:
        return "system" if system is self.system else "plant.system"

    @collector_paused()
    def _build(self, system: SystemTable, seconds: float) -> ConcreteModel:
        blueprint = self._blueprint(system)
        model = ConcreteModel()
        model.time = ContinuousSet(bounds=(0, seconds))
        with within(self._place(system)), _computable_sizes():
            model.system = blueprint.build(model.time)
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

    @collector_paused()
    def build(self) -> tuple[Controller, Plant | AnyPlant]:
        """A new controller and plant, ready for `closed_loop`."""
        controller = self.controller()
        return controller, self._plant(self._plant_model(controller.model))

    def _plant_model(self, unchanged: BlockData) -> BlockData:
        """That with the changes of `plant.system`, if there are any."""
        if self._plant_system.arguments() == self.system.arguments():
            return unchanged
        with within(self.path):
            return self._build(self._plant_system, self.table.time.step).system

    def _plant(self, model: BlockData) -> Plant | AnyPlant:
        step, start = self.table.time.step, self._plant_system.initial_temperature
        folder, begin = self.path.parent, self.table.time.start
        states = self._plant_system.initial_states(model)
        return plant_of(self.table.plant, folder, model, step, start, begin, states)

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
                self._foresight,
                self._metering(),
            )

    def thermostat_loop(self, finished: Loop | None = None) -> Loop:
        """Conventional control of a second plant like the case's, without forecast errors or noise.

        It takes over the compiled model of a `finished` loop of this case, if that has one.
        """
        if finished is None:
            with closing(self.loop()) as finished:
                pass
        table, is_own = self.table, isinstance(finished.plant, Plant)
        model, horizon = finished.signals.model, None
        if not deferred_grid(finished.signals.time):
            system = self._plant_system if is_own else self.system
            model, horizon = self._build(system, table.time.step).system, 1
        # A real thermostat acts all the time, and not once in each control step.
        holds = table.controller.send == "set_points" or (is_own and table.plant.substeps != 1)
        # Of our own plant it knows the very model and every state.
        # For another, the model stands in for totals, and has to do so alike in both runs.
        shared = () if is_own else ("sensors", "sensor_noise", "substeps")
        controller = Controller(
            model,
            horizon,
            method="thermostat",
            set_point=table.controller.set_point,
            hysteresis=Settings(**self._settings).hysteresis,
            send="set_points" if holds else "controls",
            **{name: self._settings[name] for name in shared if name in self._settings},
        )
        plant = self._plant(model if is_own else self._plant_model(model))
        with _closed_on_failure(plant):
            return Loop(controller, plant, self.inputs, self.steps)

    def identity(self) -> dict[str, Any]:
        """By dotted key, all that decides a run's result. Files stand in by their digests."""
        tables = self.table.model_dump(
            mode="json",
            exclude_defaults=True,
            exclude={"inputs": True, "report": True, "fit": True, "plant": {"repeatable"}},
        )
        found = flattened(tables)
        del found["format_version"]
        for place, files in (
            ("system", files_of(self.table.system)),
            ("plant.system", files_of(self.table.plant.system)),
            ("plant", plant_files(self.data.get("plant", {}))),
        ):
            for key, table, last in files:
                content = located(self.path.parent, table[last]).read_bytes()
                found[f"{place}.{key}"] = _digest(content)
        for name, values in self.inputs.items():
            found[f"inputs.{name}"] = _digest(" ".join(map("{:.9g}".format, values)).encode())
        if len(further := self._inputs_in_reach.iloc[self._needed :]):
            numbers = map("{:.9g}".format, further.sort_index(axis=1).to_numpy().ravel())
            found["forecasts.inputs"] = _digest(" ".join(numbers).encode())
        if self.forecasts_demand:
            logs = [pd.DataFrame(part) for part in (*self._histories.past, self.demand_readings)]
            texts = (part.sort_index(axis=1).to_csv(float_format="%.9g") for part in logs)
            found["forecasts.histories"] = _digest("".join(texts).encode())
        if self.currency != USUAL_CURRENCY:
            found["currency"] = self.currency
        return found


@contextmanager
def _closed_on_failure(plant: object) -> Iterator[None]:
    try:
        yield
    except BaseException:
        close_plant(plant)
        raise


@contextmanager
def _computable_sizes() -> Iterator[None]:
    try:
        yield
    except (OverflowError, ZeroDivisionError):
        raise InputError(
            "a size is too large or too small beside the others to compute with. Check the "
            "exponents and units, here and in any tables."
        ) from None


def _foresight(table: CaseTable) -> Foresight:
    known = table.forecasts
    if (known.reach or 0.0) > MOST_STEPS * table.time.step:
        raise InputError(f"forecasts.reach is more than {MOST_STEPS:,} steps. Check its unit.")
    followers = tuple(
        name
        for name, given in table.inputs.items()
        if isinstance(given, dict) and given.get("follows") == "price"
    )
    with within("forecasts", "."):
        return Foresight(known.prices_published, known.timezone, known.reach, followers)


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


def _with_plant_substeps(table: CaseTable) -> CaseTable:
    """A plant that states none steps as finely as the controller may, and never more coarsely."""
    substeps = table.controller.substeps
    if substeps is None or "substeps" in table.plant.model_fields_set:
        return table
    count = equal_count(substeps)
    return table.model_copy(update={"plant": table.plant.model_copy(update={"substeps": count})})


def _check_size(volumes: int, horizon: int) -> None:
    if volumes > MOST_VOLUMES or volumes * horizon > MOST_VOLUME_STEPS:
        raise InputError(
            f"{volumes:,} cells over a horizon of {horizon} steps are too many: the limits are "
            f"{MOST_VOLUMES:,} cells, and {MOST_VOLUME_STEPS:,} cells times steps. Use fewer."
        )


def _override(data: dict[str, Any], key: str, given: Any) -> None:
    check_shape(given, key)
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
