"""Reading a case file, and making its controller and plant."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.cases.fields import validated
from thermohydraulic_mpc.cases.inputs import OWN_DEMANDS, name_demands, read_inputs
from thermohydraulic_mpc.cases.kinds import KINDS, SystemTable
from thermohydraulic_mpc.cases.schema import FORMAT_VERSION, CaseTable
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.plant import Plant
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.solvers.choice import resolve


class Case:
    """A case file, checked and with its inputs read.

    Args:
        overrides: values by dotted key, such as `{"system.pipes": 7}`.

    Attributes:
        inputs: each input's mean in each step, in SI units, by the step's start in UTC. It
            reaches to the end of the last plan's horizon.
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
            self.table: CaseTable = validated(CaseTable, data)
            self.system = _system(self.table.system)
            self._settings = self.table.controller.model_dump(
                exclude_none=True, exclude={"horizon"}
            )
            with within("controller", "."):
                resolve(Settings(**self._settings).solver)
            self.steps = self.table.time.steps
            self.inputs = self._read_inputs()

    def _read_inputs(self) -> pd.DataFrame:
        time = self.table.time
        count = time.steps + self.table.controller.horizon
        try:
            edges = pd.date_range(time.start, periods=count, freq=pd.Timedelta(seconds=time.step))
        except (OverflowError, ValueError, ZeroDivisionError):
            raise InputError(
                "time.step: the steps do not fit the calendar. Check its unit."
            ) from None
        columns = read_inputs(self.table.inputs, self.system, self.path.parent, edges)
        if self.system.kind == "district_heating":
            columns = name_demands(columns, self._system_on(_horizon_model(1.0)))
        return pd.DataFrame(columns, edges[:-1].rename("time"))

    def _system_on(self, model: ConcreteModel) -> Any:
        with within("system"):
            own_demands = self.table.inputs.get(OWN_DEMANDS, ())
            model.system = self.system.build(model.time, self.path.parent, own_demands)
        return model.system

    def model(self) -> ConcreteModel:
        """A new model whose `time` spans the horizon, with the block `system`."""
        model = _horizon_model(self.table.time.step * self.table.controller.horizon)
        with within(self.path):
            self._system_on(model)
        return model

    def build(self) -> tuple[Controller, Plant]:
        """A new controller and plant, ready for `closed_loop`."""
        system = self.model().system
        controller = Controller(system, self.table.controller.horizon, **self._settings)
        plant = Plant(
            system,
            self.table.time.step,
            self.system.initial_temperature,
            substeps=self.table.plant.substeps,
        )
        return controller, plant


def _horizon_model(seconds: float) -> ConcreteModel:
    model = ConcreteModel()
    model.time = ContinuousSet(bounds=(0, seconds))
    return model


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError("this is not text in UTF-8. Save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{error}. Correct the TOML there; text and quantities take quotes, as in "2 h".'
        ) from None


def _override(data: dict[str, Any], key: str, given: Any) -> None:
    *tables, last = key.split(".")
    for name in tables:
        if not isinstance(data.setdefault(name, {}), dict):
            raise InputError(f"{key} cannot be set, as '{name}' is not a table. Set that instead.")
        data = data[name]
    data[last] = given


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


def _system(data: dict[str, Any]) -> SystemTable:
    kind = str(data.get("kind", ""))
    if kind not in KINDS:
        state = f"'{kind}' is unknown" if kind else "is missing"
        raise InputError(f"system.kind {state}. {suggestion(kind, KINDS)}")
    system: SystemTable = validated(KINDS[kind], data, "system")
    return system
