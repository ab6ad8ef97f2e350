"""The table `[inputs]`: constants, daily schedules and files, as means over the steps."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS, Blueprint, wide_demands
from thermohydraulic_mpc.cases.currency import Currency
from thermohydraulic_mpc.cases.declared_units import read_quantity
from thermohydraulic_mpc.cases.fields import computable, validated
from thermohydraulic_mpc.cases.schema import CurveInput, DailyInput, FileInput
from thermohydraulic_mpc.control.demand.planning import DEMAND
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.series.averaging import means_over
from thermohydraulic_mpc.series.currencies import OtherCurrency
from thermohydraulic_mpc.series.reading import read_steps
from thermohydraulic_mpc.series.records import SeriesFiles, Source
from thermohydraulic_mpc.series.schedules import OTHER_DAYS, daily_series
from thermohydraulic_mpc.series.units import PRICE, plausible
from thermohydraulic_mpc.systems.networks.demands import read_demand_columns


def read_inputs(
    blueprint: Blueprint,
    folder: Path | None,
    edges: pd.DatetimeIndex,
    currency: Currency,
    needed: int | None = None,
    read_elsewhere: Mapping[str, Vector | None] | None = None,
    only: Collection[str] | None = None,
) -> dict[str, Vector]:
    """By the names of the system's inputs, in its units. Without a `folder`, files are left out.

    Files of prices narrow `currency`, and it chooses among their columns. If only some steps
    are `needed`, an input is NaN in the later ones from where its file ends or cannot be used.
    The keys of `read_elsewhere` take its values, in SI units, and are left out where it has None.
    With `only`, the inputs of other names are neither required nor read.
    """

    def is_asked_for(key: str) -> bool:
        return only is None or blueprint.input_name(key) in only

    given, kinds, elsewhere = blueprint.given_inputs, blueprint.inputs, read_elsewhere or {}
    known = [*kinds, *[OWN_DEMANDS] * blueprint.takes_own_demands]
    for name in given.keys() - known:
        raise InputError(f"inputs.{name} is an unknown key. {suggestion(name, known)}")
    for name in filter(is_asked_for, sorted(blueprint.required_inputs - given.keys())):
        raise InputError(f"inputs.{name} is missing. Add it, as a constant or from a file.")
    stated = {**elsewhere, **given}
    wanted = {name: (stated[name], kind.unit) for name, kind in kinds.items() if name in stated}
    headers = {f"{OWN_DEMANDS}.{name}": found for name, found in blueprint.own_demands.items()}
    for key in (key for key in headers if blueprint.input_name(key) in given):
        raise InputError(f"inputs.{blueprint.input_name(key)} is in {key} too. Remove one.")
    if (wide := wide_demands(given)) is None:
        own = given.get(OWN_DEMANDS, {})
        wanted.update((f"{OWN_DEMANDS}.{name}", (source, "W")) for name, source in own.items())
    reader = _Reader(wanted, folder, edges, currency, needed or len(edges) - 1)
    reader.found.update(elsewhere)
    asked = filter(is_asked_for, wanted)
    columns = {key: values for key in asked if (values := reader.values(key)) is not None}
    blueprint.check_inputs()
    is_wide_asked_for = only is None or any(map(is_asked_for, headers))
    if wide and folder and OWN_DEMANDS not in reader.found and is_wide_asked_for:
        with within(f"inputs.{OWN_DEMANDS}"):
            read = partial(_demands, source_of(wide, folder), headers, reader.files)
            columns.update(zip(headers, reader.as_far_as_known(read).T, strict=True))
    columns.update(blueprint.scheduled_inputs(edges))
    named = {blueprint.input_name(key): values for key, values in columns.items()}
    return {n: kinds[n].of_model(values) if n in kinds else values for n, values in named.items()}


def _demands(
    source: Source, headers: Mapping[str, Any], files: SeriesFiles, edges: pd.DatetimeIndex
) -> Vector:
    demands = read_demand_columns(source, headers, edges, files)
    table = np.reshape([demands[key] for key in headers], (len(headers), len(edges) - 1)).T
    computable(table.max(initial=1.0))
    return table


def source_of(table: FileInput, folder: Path) -> Source:
    options = table.model_dump(exclude={"file", "consumers", "history"})
    return Source(located(folder, table.file), **options)


@dataclass
class _Reader:
    """`wanted` holds, by key, what the case file says of each input and its SI unit."""

    wanted: Mapping[str, tuple[Any, str]]
    folder: Path | None
    edges: pd.DatetimeIndex
    currency: Currency
    needed: int
    files: SeriesFiles = field(default_factory=SeriesFiles)
    found: dict[str, Vector | None] = field(default_factory=dict)

    def values(self, key: str) -> Vector | None:
        """None for an input that needs a file while there is no folder."""
        if key not in self.found:
            self.found[key] = values = self._read(key, *self.wanted[key])
            if values is not None:
                with within(f"inputs.{key}"):
                    _check(key, values[: self.needed], self.wanted[key][1])
        return self.found[key]

    def as_far_as_known(self, read: Callable[[pd.DatetimeIndex], Vector]) -> Vector:
        """A row for each step. Bisection finds the most that can be read, whatever ends them."""
        wanted = len(self.edges) - 1
        rows, refused, tried = read(self.edges[: self.needed + 1]), wanted + 1, wanted
        while tried > len(rows):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    further = read(self.edges[: tried + 1])
                rows = np.concatenate([rows[: self.needed], further[self.needed :]])
            except InputError:
                refused = tried
            tried = (len(rows) + refused) // 2
        return np.concatenate([rows, np.full((wanted - len(rows), *rows.shape[1:]), np.nan)])

    def _read(self, key: str, given: Any, unit: str) -> Vector | None:
        if not isinstance(given, dict):
            with within(f"inputs.{key}"):
                return np.full(len(self.edges) - 1, read_quantity(given, unit, key))
        if given.keys() & {"follows", "curve"}:
            return self._follow(key, validated(CurveInput, given, "inputs", key), unit)
        if "file" in given and self.folder is None:
            return None
        is_daily = "file" not in given and given.keys() & {"daily", *OTHER_DAYS}
        source = validated(
            DailyInput if is_daily or "daily" in given else FileInput, given, "inputs", key
        )
        with within(f"inputs.{key}"):
            if isinstance(source, FileInput):
                file = source_of(source, self.folder or Path())
                return self.as_far_as_known(partial(self._from_file, key, file, unit))
            levels = {
                days: {clock: read_quantity(level, unit, key) for clock, level in table.items()}
                for days in ("daily", *OTHER_DAYS)
                if (table := getattr(source, days)) is not None
            }
            series = daily_series(
                levels["daily"], source.timezone, self.edges, levels, source.holidays
            )
            return means_over(series, self.edges)

    def _from_file(self, key: str, source: Source, unit: str, edges: pd.DatetimeIndex) -> Vector:
        if unit != PRICE:
            values = read_steps(source, edges, unit, key, self.files).to_numpy()
            _check(key, values, unit)
            return values
        try:
            prices = read_steps(source, edges, f"{self.currency.likeliest}/J", key, self.files)
        except OtherCurrency:
            prices = read_steps(source, edges, PRICE, key, self.files)
        self.currency.narrow(f"inputs.{key}", (prices.attrs["currency"],))
        _check(key, prices.to_numpy(), unit)
        return prices.to_numpy()

    def _follow(self, key: str, source: CurveInput, unit: str) -> Vector | None:
        leaders = [
            name
            for name, (given, _) in self.wanted.items()
            if not (isinstance(given, dict) and "follows" in given)
        ]
        with within(f"inputs.{key}"):
            if (leader := source.follows) not in leaders:
                raise InputError(f"it cannot follow '{leader}'. {suggestion(leader, leaders)}")
            points = {
                read_quantity(at, self.wanted[leader][1], leader): read_quantity(level, unit, key)
                for at, level in source.curve.items()
            }
            if len(points) < max(2, len(source.curve)):
                raise InputError(
                    "the curve needs two or more points, each at another value. Write it like "
                    '{ "-10 degC" = "90 kW", "15 degC" = "20 kW" }.'
                )
        if (followed := self.values(leader)) is None:
            return None
        return np.asarray(np.interp(followed, *np.array(sorted(points.items())).T))


def _check(key: str, values: Vector, unit: str) -> None:
    # What follows a log has gaps where that has.
    if not len(values := values[~np.isnan(values)]):
        return
    computable(max(np.abs(values).max(), 1.0))
    for extreme in (values.min(), values.max()) if unit == "K" else ():
        plausible(extreme, key)
    if (key.startswith(DEMAND) or key.endswith(f".{DEMAND}")) and values.min() < 0:
        raise InputError(f"the demand falls to {values.min():g} W. Give zero or more.")
    if key.endswith("own_generation") and values.max() <= 0 and values.min() < 0:
        raise InputError("it is never above zero. Give what is generated as a positive power.")
