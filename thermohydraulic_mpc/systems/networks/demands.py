"""Where each consumer's demand comes from: the network's, its own input, or a file's column."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.series.reading import read_steps
from thermohydraulic_mpc.series.records import SeriesFiles, Source
from thermohydraulic_mpc.systems.networks.columns import without_unit
from thermohydraulic_mpc.systems.networks.tables import Row


def own_demands_of(
    given: Mapping[str, Any] | str | None, consumers: Collection[str]
) -> dict[str, Any]:
    """The argument `heat_demands`, by the consumers' names."""
    if isinstance(given, str):
        if given != "all":
            raise InputError(
                f"heat_demands is '{given}'. Give 'all', or a dictionary by consumer. The method "
                "read_demands reads a file."
            )
        return dict.fromkeys(consumers)
    own = {as_text(name): demand for name, demand in (given or {}).items()}
    for name in (name for name in own if name not in consumers):
        raise InputError(f"heat_demands: '{name}' is not a consumer. {suggestion(name, consumers)}")
    return own


def demand_factors(consumers: Mapping[str, Row], own: Collection[str]) -> dict[str, float]:
    """What the network's demand is multiplied by, for those who take it and state a factor."""
    sharing = {n: row for n, row in consumers.items() if n not in own and "heat_demand" not in row}
    factors = {n: row["demand_factor"] for n, row in sharing.items() if "demand_factor" in row}
    if not any("demand_share" in row for row in sharing.values()):
        return factors
    if lacking := [repr(name) for name, row in sharing.items() if "demand_share" not in row]:
        raise InputError(
            f"The consumers {some_of(lacking)} have no demand_share, though others do. Give them "
            "one, or a demand of their own."
        )
    if not (total := sum(row["demand_share"] for row in sharing.values())):
        raise InputError("Every demand_share is zero. Give some consumer a share.")
    return {n: factors.get(n, 1.0) * row["demand_share"] / total for n, row in sharing.items()}


def demand_columns(
    source: Source, headers: Mapping[str, Sequence[str]], files: SeriesFiles
) -> dict[str, str]:
    """For each key, the name of the column that has one of its `headers`.

    A header must match in full, but for its unit, as S1 is a part of S10.
    """
    columns = defaultdict(list)
    with within(source.path):
        if source.column is not None:
            raise InputError("its columns are found by the consumers' names. Leave column out.")
        for column in files.opened(source).columns:
            # Where the series are listed under each other, each one's label ends its name.
            label = column.name.rpartition(", ")[2] if column.rows is not None else column.name
            for name in {label, without_unit(label)}:
                columns[name].append(column.name)
        chosen = {
            key: next((columns[name] for name in names if name in columns), [])
            for key, names in headers.items()
        }
        if lacking := [headers[key][0] for key, found in chosen.items() if not found]:
            spare = columns.keys() - {name for names in headers.values() for name in names}
            advice = suggestion(lacking[0], sorted(spare)) if spare else "Add one for each."
            raise InputError(
                f"it has no column of numbers for {some_of(map(repr, lacking))}. {advice}"
            )
        if twice := [repr(headers[key][0]) for key, found in chosen.items() if len(found) > 1]:
            raise InputError(f"it has several columns for {some_of(twice)}. Keep one for each.")
    return {key: name for key, (name,) in chosen.items()}


def read_demand_columns(
    source: Source,
    headers: Mapping[str, Sequence[str]],
    edges: pd.DatetimeIndex,
    files: SeriesFiles,
) -> dict[str, Vector]:
    """For each key, the step means in W of its column."""
    demands = {}
    for key, name in demand_columns(source, headers, files).items():
        means = read_steps(replace(source, column=name), edges, "W", "heat_demand", files)
        if means.min() < 0:
            raise InputError(
                f"{source.path}: in '{name}', the demand falls to {means.min():g} W. Give zero or "
                "more."
            )
        demands[key] = means.to_numpy()
    return demands
