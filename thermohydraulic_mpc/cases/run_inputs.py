"""A case's inputs over its run: what happens, and what the controller is told of it."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS, Blueprint
from thermohydraulic_mpc.cases.content import flattened, inner_tables
from thermohydraulic_mpc.cases.currency import USUAL_CURRENCY, Currency
from thermohydraulic_mpc.cases.histories import Histories, history_keys
from thermohydraulic_mpc.cases.inputs import read_inputs
from thermohydraulic_mpc.cases.kinds.system_table import InputKind
from thermohydraulic_mpc.cases.mismatch import ForecastError, with_errors
from thermohydraulic_mpc.cases.schema import LAST_YEAR, SECONDS_PER_YEAR, CaseTable
from thermohydraulic_mpc.control.demand.planning import DEMAND
from thermohydraulic_mpc.control.loop.foresight import Foresight
from thermohydraulic_mpc.control.loop.learnt_demand import Metering
from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.series.reading import MOST_STEPS


class RunInputs:
    """Nothing is read before it is asked for.

    Args:
        path: that of the case file.
        currency: what the case file itself says of its currency.
        blueprint: gives that of the controller's system.
    """

    def __init__(
        self, path: Path, table: CaseTable, currency: Currency, blueprint: Callable[[], Blueprint]
    ) -> None:
        self._path, self._table = path, table
        self._currency, self._blueprint = currency, blueprint
        self.foresight = _foresight(table)
        self._history_keys = history_keys(table)
        time, horizon = table.time, table.controller.horizon
        self._needed = time.steps + horizon - 1
        self._steps_in_reach = time.steps + self.foresight.most_steps(time.step, horizon) - 1

    @property
    def stated_currency(self) -> Currency:
        """A copy, which prices from elsewhere may narrow."""
        return replace(self._currency)

    @cached_property
    def actual(self) -> pd.DataFrame:
        """To the end of the last plan's horizon."""
        inputs = self._in_reach
        return inputs if len(inputs) == self._needed else inputs.iloc[: self._needed].copy()

    @cached_property
    def _in_reach(self) -> pd.DataFrame:
        """To the end of the last forecast, with NaN where a file ends before that."""
        start, currency = self._table.time.start, self.stated_currency
        inputs = self._read(start, self._steps_in_reach, self._path.parent, currency)
        inputs.attrs["currency"] = currency.decided()
        return inputs

    def without_files(self, start: datetime) -> pd.DataFrame:
        """Those inputs that need no file, over one horizon."""
        return self._read(start, self._table.controller.horizon, None, Currency())

    def _read(
        self, start: datetime, count: int, folder: Path | None, currency: Currency
    ) -> pd.DataFrame:
        with within(self._path):
            edges, blueprint = self._edges(start, count), self._blueprint()
            needed, weather = min(count, self._needed), blueprint.weather
            logged: dict[str, Any] = dict.fromkeys(self._history_keys)
            if folder and weather in logged:
                logged[weather] = self._histories.weather(edges)
            columns = read_inputs(blueprint, folder, edges, currency, needed, logged)
            if folder and logged:
                air = columns[weather][:needed] if weather in columns else None
                demands = self._histories.true_demands(edges[: needed + 1], air)
                columns.update(
                    (name, own.to_numpy()) for name, own in demands.reindex(edges[:-1]).items()
                )
        return pd.DataFrame(columns, edges[:-1].rename("time"))

    def _edges(self, start: datetime, count: int) -> pd.DatetimeIndex:
        step = self._table.time.step
        if start.year + count * step / SECONDS_PER_YEAR > LAST_YEAR + 1:
            raise InputError("time.step: the steps do not fit the calendar. Check its unit.")
        return pd.date_range(start, periods=count + 1, freq=pd.Timedelta(seconds=step))

    @property
    def has_histories(self) -> bool:
        """Whether the controller has to forecast a demand from its history."""
        return bool(self._history_keys)

    def histories_at(self, start: pd.Timestamp, end: pd.Timestamp) -> Histories:
        folder = self._path.parent
        return Histories(self._table, self._history_keys, self._blueprint(), folder, start, end)

    @cached_property
    def _histories(self) -> Histories:
        edges = self._edges(self._table.time.start, self._steps_in_reach)
        return self.histories_at(edges[0], edges[-1])

    @cached_property
    def demand_readings(self) -> pd.DataFrame:
        """What the histories hold for the steps of the run, with NaN where they have nothing."""
        return self._histories.readings(self._edges(self._table.time.start, self._table.time.steps))

    def metering(self) -> Metering | None:
        if not self.has_histories:
            return None
        (_, air), plant, told = self._histories.past, self._table.plant, None
        weather = self._blueprint().weather
        errors = [replace(error, name="earlier") for error in self._errors if error.name == weather]
        if air is not None and errors:
            # The weather was forecast no better before the run, and the spread has to know that.
            memory = plant.forecast_error_memory / (air.index[1] - air.index[0]).total_seconds()
            told = with_errors(air.to_frame(weather), errors, memory, plant.seed)[weather]
        quantile = self._table.forecasts.demand.quantile
        return Metering(self._histories.forecaster(told), quantile, self.demand_readings)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        plant, errors, inputs = self._table.plant, self._errors, self._in_reach
        if self.has_histories:
            inputs = inputs.drop(columns=self._histories.names)
        memory = plant.forecast_error_memory / self._table.time.step
        return with_errors(inputs, errors, memory, plant.seed) if errors else inputs

    @cached_property
    def _errors(self) -> list[ForecastError]:
        errors, names = [], list(self.actual)
        for key, given in flattened(self._table.plant.forecast_errors).items():
            with within(f"{self._path}: plant.forecast_errors.{key}"):
                errors.append(error := self._forecast_error(key, given, names))
                if both := [name for name in error.inputs if name in self._histories.names]:
                    raise InputError(
                        f"{some_of(both)} is forecast from its history, and has the errors of "
                        "that. Leave this key out."
                    )
        return errors

    def _forecast_error(self, key: str, given: Any, names: list[str]) -> ForecastError:
        own_demands = [name for name in names if name.endswith(f".{DEMAND}")]
        kinds = self._blueprint().inputs
        if key == OWN_DEMANDS and own_demands:
            of_demand = kinds.get(own_demands[0], InputKind("W"))
            return ForecastError.read(key, own_demands, given, of_demand)
        if (name := self.present_name(key)) not in names:
            known = [*[OWN_DEMANDS] * bool(own_demands), *names]
            raise InputError(f"this is not an input. {suggestion(name, known)}")
        if (kind := kinds.get(name) or kinds.get(name.rpartition(".")[2])) is None:
            raise InputError("this follows from the calendar, and has no error. Leave it out.")
        return ForecastError.read(name, [name], given, kind)

    def present_name(self, name: str) -> str:
        """That of an input, which may be given with underscores for the letters of its node."""
        return name if name in self.actual else self._blueprint().present_name(name)

    def digests(self) -> dict[str, str]:
        """By dotted key, what stands for the inputs in a case's identity."""
        found = {f"inputs.{name}": _digest_of(values) for name, values in self.actual.items()}
        if len(further := self._in_reach.iloc[self._needed :]):
            found["forecasts.inputs"] = _digest_of(further.sort_index(axis=1).to_numpy().ravel())
        if self.has_histories:
            logs = [pd.DataFrame(part) for part in (*self._histories.past, self.demand_readings)]
            texts = (part.sort_index(axis=1).to_csv(float_format="%.9g") for part in logs)
            found["forecasts.histories"] = digest("".join(texts).encode())
        if (currency := self.actual.attrs["currency"]) != USUAL_CURRENCY:
            found["currency"] = currency
        return found


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _digest_of(numbers: Any) -> str:
    return digest(" ".join(map("{:.9g}".format, numbers)).encode())


def _foresight(table: CaseTable) -> Foresight:
    known = table.forecasts
    if (known.reach or 0.0) > MOST_STEPS * table.time.step:
        raise InputError(f"forecasts.reach is more than {MOST_STEPS:,} steps. Check its unit.")
    followers = tuple(
        name
        for name, given in inner_tables(table.inputs)
        if str(given.get("follows")).rpartition(".")[2] == "price"
    )
    with within("forecasts", "."):
        return Foresight(known.prices_published, known.timezone, known.reach, followers)
