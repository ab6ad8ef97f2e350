"""The table `[inputs]`: constants, daily schedules and files, as means over the steps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Param

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.currency import Currency
from thermohydraulic_mpc.cases.fields import computable, quantity, validated
from thermohydraulic_mpc.cases.kinds import SystemTable
from thermohydraulic_mpc.cases.schema import DailyInput, FileInput
from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.series.averaging import means_over
from thermohydraulic_mpc.series.currencies import OtherCurrency
from thermohydraulic_mpc.series.reading import Source, read_steps
from thermohydraulic_mpc.series.schedules import daily_series
from thermohydraulic_mpc.series.units import PRICE, plausible

OWN_DEMANDS = "heat_demands"


def read_inputs(
    given: Mapping[str, Any],
    system: SystemTable,
    folder: Path | None,
    edges: pd.DatetimeIndex,
    currency: Currency,
) -> dict[str, Vector]:
    """By key below `inputs`, in SI units. Without a `folder`, files are left out.

    Files of prices narrow `currency`, and it chooses among their columns.
    """
    kinds = system.inputs
    known = [*kinds, *([OWN_DEMANDS] if "heat_demand" in kinds else [])]
    for name in given.keys() - known:
        raise InputError(f"inputs.{name} is an unknown key. {suggestion(name, known)}")
    for name in sorted(system.required_inputs() - given.keys()):
        raise InputError(f"inputs.{name} is missing. Add it, as a constant or from a file.")
    wanted = {name: (given[name], kind.unit) for name, kind in kinds.items() if name in given}
    if not isinstance(own := given.get(OWN_DEMANDS, {}), dict):
        raise InputError(f"inputs.{OWN_DEMANDS} is {own!r}. Write it as a table of consumers.")
    wanted.update((f"{OWN_DEMANDS}.{name}", (source, "W")) for name, source in own.items())
    return {
        key: _read(key, source, unit, folder or Path(), edges, currency)
        for key, (source, unit) in wanted.items()
        if folder or not (isinstance(source, dict) and "file" in source)
    }


def _read(
    key: str, given: Any, unit: str, folder: Path, edges: pd.DatetimeIndex, currency: Currency
) -> Vector:
    source = None
    if isinstance(given, dict):
        source = validated(DailyInput if "daily" in given else FileInput, given, "inputs", key)
    with within(f"inputs.{key}"):
        if source is None:
            values = np.full(len(edges) - 1, quantity(given, unit, key))
        elif isinstance(source, DailyInput):
            levels = {clock: quantity(level, unit, key) for clock, level in source.daily.items()}
            values = means_over(daily_series(levels, source.timezone, edges), edges)
        else:
            options = source.model_dump(exclude={"file"})
            found = Source(located(folder, source.file), **options)
            if unit == PRICE:
                values = _read_prices(key, found, edges, currency)
            else:
                values = read_steps(found, edges, unit, key).to_numpy()
        computable(max(np.abs(values).max(), 1.0))
        for extreme in (values.min(), values.max()) if unit == "K" else ():
            plausible(extreme, key)
        if key.startswith("heat_demand") and values.min() < 0:
            raise InputError(f"the demand falls to {values.min():g} W. Give zero or more.")
    return values


def _read_prices(key: str, source: Source, edges: pd.DatetimeIndex, currency: Currency) -> Vector:
    try:
        prices = read_steps(source, edges, f"{currency.likeliest}/J", key)
    except OtherCurrency:
        prices = read_steps(source, edges, PRICE, key)
    currency.narrow(f"inputs.{key}", (prices.attrs["currency"],))
    return prices.to_numpy()


def name_demands(columns: dict[str, Vector], network: Any, has_shared: bool) -> dict[str, Vector]:
    """The columns under the names of the network's inputs, once every consumer has a demand."""
    consumers = network.consumers.items()
    sharing = [name for name, consumer in consumers if not isinstance(consumer.heat_demand, Param)]
    if sharing and not has_shared:
        raise InputError(
            f"inputs.heat_demand is missing, and {some_of(sharing)} have no demand of their own. "
            "Add it, as a constant or from a file."
        )
    names = {f"{OWN_DEMANDS}.{name}": f"{c.local_name}.heat_demand" for name, c in consumers}
    return {names.get(key, key): values for key, values in columns.items()}
