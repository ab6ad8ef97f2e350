"""The inputs with `history = true`: logs that may have gaps, and may end at any time."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS, Blueprint, wide_demands
from thermohydraulic_mpc.cases.content import inner_tables
from thermohydraulic_mpc.cases.fields import LARGEST, validated
from thermohydraulic_mpc.cases.inputs import source_of
from thermohydraulic_mpc.cases.kinds.own_system import OWN_KIND
from thermohydraulic_mpc.cases.kinds.system_table import InputKind
from thermohydraulic_mpc.cases.schema import CaseTable, FileInput
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster
from thermohydraulic_mpc.control.demand.learning import REMEMBERED_DAYS
from thermohydraulic_mpc.control.demand.planning import DEMAND, WEATHER, as_weather
from thermohydraulic_mpc.control.demand.readings import DAY, Intervals, Rows
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.series.averaging import stamp
from thermohydraulic_mpc.series.defects import Record
from thermohydraulic_mpc.series.records import SeriesFiles, Source, read_record
from thermohydraulic_mpc.series.zones import time_zone
from thermohydraulic_mpc.systems.networks.demands import demand_columns


def history_keys(table: CaseTable) -> list[str]:
    """The keys below `inputs` that name a history. Refuses what does not go with them."""
    tables = dict(inner_tables(table.inputs))
    keys = [
        key for key, source in tables.items() if source.get("history") is True and "file" in source
    ]
    is_own = table.system.get("kind") == OWN_KIND
    names = {key: key.split(".")[-1 if is_own and OWN_DEMANDS not in key else 0] for key in keys}
    for key in (key for key in keys if names[key] not in (DEMAND, OWN_DEMANDS, WEATHER)):
        raise InputError(
            f"inputs.{key}.history: only a demand and {WEATHER} have one. Leave it out."
        )
    demands = [key for key in keys if names[key] != WEATHER]
    for key in (key for key, source in tables.items() if source.get("follows") in demands):
        raise InputError(
            f"inputs.{key} follows a history, and would give the demand away before it comes. "
            f"Let it follow {WEATHER}."
        )
    if not demands and (keys or table.forecasts.demand.model_fields_set):
        raise InputError(
            f"{f'inputs.{keys[0]}.history' if keys else 'forecasts.demand'} serves a forecast of "
            f"demand, and no demand is forecast. Add history = true to the file of inputs.{DEMAND}."
        )
    if (zone := table.forecasts.demand.timezone) is not None:
        with within("forecasts.demand.timezone"):
            time_zone(zone)
    return keys


class Histories:
    """Those of one case, with each file read once.

    Args:
        keys: from `history_keys`.
        start, end: the time for which forecasts or readings are wanted.
    """

    def __init__(
        self,
        table: CaseTable,
        keys: list[str],
        blueprint: Blueprint,
        folder: Path,
        start: pd.Timestamp,
        end: pd.Timestamp,
    ) -> None:
        self.keys, self._table, self._blueprint, self._folder = keys, table, blueprint, folder
        self._start, self._end, self._files = start, end, SeriesFiles()
        self._earliest = start.timestamp() - REMEMBERED_DAYS * max(DAY, table.time.step)
        self._tables, self._weather = dict(inner_tables(table.inputs)), blueprint.weather
        for key in keys:
            kind = blueprint.inputs.get(key, InputKind("W"))
            if (kind.unit, kind.scale, kind.offset) != ("K" if key == self._weather else "W", 1, 0):
                raise InputError(
                    f"inputs.{key}.history: only a demand that is declared in W has one, and the "
                    f"outermost {WEATHER}, in K. Declare it so, or leave history out."
                )

    def _source(self, key: str) -> Source:
        given = self._tables[key]
        wide = wide_demands(self._table.inputs) if key == OWN_DEMANDS else None
        return source_of(wide or validated(FileInput, given, "inputs", key), self._folder)

    @cached_property
    def _sources(self) -> dict[str, tuple[str, Source]]:
        """For each demand, by the model's name for it, its key in the case file and its column."""
        found = {}
        for key in (key for key in self.keys if key != self._weather):
            source = self._source(key)
            columns: Mapping[str, Any] = {key: source.column}
            if key == OWN_DEMANDS:
                headers = {
                    f"{key}.{name}": own for name, own in self._blueprint.own_demands.items()
                }
                with within(f"inputs.{key}"):
                    columns = demand_columns(source, headers, self._files)
            for own, column in columns.items():
                found[self._blueprint.input_name(own)] = key, replace(source, column=column)
        return found

    @property
    def names(self) -> list[str]:
        return list(self._sources)

    @cached_property
    def _meters(self) -> list[Rows]:
        return [self._read(key, source, "W", DEMAND) for key, source in self._sources.values()]

    @cached_property
    def _air(self) -> Rows | None:
        given = self._tables.get(self._weather, {})
        if "file" not in given:
            return None
        return self._read(self._weather, self._source(self._weather), "K", WEATHER)

    def _read(self, key: str, source: Source, unit: str, purpose: str) -> Rows:
        with within(f"inputs.{key}"), within(source.path):
            # Elapsed times count from the case's start, and a typical year is laid over all.
            start = pd.Timestamp(self._table.time.start)
            if self._files.opened(source).timeline.kind == "typical":
                start = pd.Timestamp(self._earliest, unit="s", tz="UTC")
            record = read_record(source, unit, purpose, start, self._end, self._files)
            return _rows(record, self._earliest, self._end.timestamp())

    @cached_property
    def past(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """The demands and the air temperature, from the rows that are complete at the start."""
        now = self._start.timestamp()
        meters = [rows.until(now) for rows in self._meters]
        for (key, source), rows in zip(self._sources.values(), meters, strict=True):
            if np.isnan(rows.values).all():
                whose = f" of {source.column!r}" if source.column else ""
                raise InputError(
                    f"inputs.{key}: {source.path} has no reading{whose} in the "
                    f"{REMEMBERED_DAYS} days before {stamp(self._start)}. A forecast needs a "
                    "history: start later, or extend the file."
                )
        spacing = float(np.median([np.median(rows.ends - rows.starts) for rows in meters]))
        intervals = Intervals.suiting(self._table.time.step, spacing, meters[0].ends[-1], now)
        end = intervals.holding(now)
        first = intervals.holding(min(rows.starts[0] for rows in meters))
        edges = intervals.edges(min(first, end - 2), end)
        times = pd.to_datetime(np.round(edges[:-1] * 1e6).astype(np.int64), unit="us", utc=True)
        demands = pd.DataFrame(np.hstack([rows.means(edges) for rows in meters]), times, self.names)
        if self._air is None:
            return demands, None
        air = pd.Series(self._air.until(now).means(edges)[:, 0], times)
        if air.isna().all():
            warnings.warn(
                f"inputs.{self._weather} has no values for the time of the demand's history, so "
                "the forecast begins without the weather. Extend its file back.",
                stacklevel=2,
            )
        return demands, air

    def forecaster(self, forecast_temperature: pd.Series | None = None) -> DemandForecaster:
        """One that has learnt from the `past`."""
        known = self._table.forecasts
        zones = (
            known.demand.timezone,
            known.timezone,
            *(s.timezone for _, s in self._sources.values()),
        )
        return DemandForecaster(
            *self.past,
            forecast_temperature=forecast_temperature,
            step=self._table.time.step,
            timezone=next(filter(None, zones), None),
            holidays=known.demand.holidays,
        )

    def readings(self, edges: pd.DatetimeIndex) -> pd.DataFrame:
        """The demands in these steps, with NaN where a file has none."""
        means = [rows.means(_seconds(edges)) for rows in self._meters]
        return pd.DataFrame(np.hstack(means), edges[:-1], self.names)

    def weather(self, edges: pd.DatetimeIndex) -> Vector:
        """The air temperature in these steps. Where the file has none, the day before repeats."""
        step = self._table.time.step
        day = max(round(DAY / step), 1)
        assert self._air is not None
        earlier = edges[0].timestamp() - step * np.arange(min(day, 1440), 0, -1)
        air = self._air.means(np.append(earlier, _seconds(edges)))[:, 0]
        if np.isnan(air[: len(earlier) + 1]).all():
            raise InputError(
                f"inputs.{self._weather} has no value in the day before {stamp(edges[0])}. "
                "Extend its file, or move time.start."
            )
        air[0] = air[np.isnan(air).argmin()]
        for row in np.flatnonzero(np.isnan(air)):
            air[row] = air[row - (day if row >= day else 1)]
        return air[len(earlier) :]

    def true_demands(self, edges: pd.DatetimeIndex, air: Vector | None) -> pd.DataFrame:
        """What a plant draws: the readings, or else what would be forecast where they break off."""
        readings, forecaster = self.readings(edges), self.forecaster()
        values = readings.to_numpy(copy=True)
        forecaster.update(readings, None if air is None else pd.Series(air, readings.index))
        is_lacking = np.isnan(values)
        breaks = is_lacking & np.diff(is_lacking, axis=0, prepend=False)
        for first in np.flatnonzero(breaks.any(axis=1)).tolist():
            is_gap = np.logical_and.accumulate(is_lacking[first:] & breaks[first])
            rows = slice(first, first + int(is_gap.sum(axis=0).max()))
            count = rows.stop - first
            forecast = forecaster.forecast(
                count, None if air is None else air[rows], start=edges[first]
            )
            values[rows] = np.where(is_gap[:count], forecast.mean, values[rows])
        return pd.DataFrame(values, readings.index, self.names)


def _seconds(times: pd.DatetimeIndex) -> Vector:
    return np.asarray(times.as_unit("us").asi8 / 1e6)


def _rows(record: Record, first: float, last: float) -> Rows:
    """Nothing is filled in, as that would carry a later reading back in time."""
    order = np.flatnonzero(~np.isnat(record.times) & np.isfinite(record.values))
    order = order[np.argsort(record.times[order], kind="stable")]
    starts, values = record.times[order].astype(np.int64).astype(float), record.values[order]
    is_possible = (
        ~np.isnan(as_weather(values)) if record.unit == "K" else (values >= 0) & (values < LARGEST)
    )
    if len(values) and is_possible.mean() < 0.5:
        row = np.flatnonzero(~is_possible)[0]
        raise InputError(
            f"line {record.lines[order[row]]}: '{record.name}' is {values[row]:g} {record.unit}, "
            "which cannot be, and most rows are like it. Check the column and its unit."
        )
    is_repeated = np.append(np.diff(starts) == 0, False)[: len(starts)]
    is_contested = is_repeated & (values != np.roll(values, -1))
    is_used = (starts >= first) & (starts < last)
    problems = [text for time, text in record.defects if first <= time.astype(np.int64) < last]
    for is_so, what in (
        (~is_possible, "a value that cannot be"),
        (is_contested, "a time that comes again"),
    ):
        if len(lines := record.lines[order[is_so & is_used]]):
            problems.append(f"line {some_of(map(str, lines))}: {what}.")
    if problems:
        warnings.warn(
            f"The history '{record.name}' has rows that are passed over, as in {problems[0]}",
            stacklevel=2,
        )
    ends = np.minimum(
        starts + np.nan_to_num(record.steps[order]), np.append(starts[1:], np.inf)[: len(starts)]
    )
    rows = Rows(starts, ends, np.where(is_possible, values, np.nan)[:, None]).where(~is_repeated)
    if record.is_interpolated:
        means = (rows.values + np.roll(rows.values, -1, axis=0)) / 2
        rows = replace(
            rows,
            values=np.where((rows.ends == np.roll(rows.starts, -1))[:, None], means, rows.values),
        )
    return rows.where((rows.ends > np.maximum(rows.starts, first)) & (rows.starts < last))
