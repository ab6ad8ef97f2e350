"""Choosing the column of values, and learning its unit."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.series.currencies import currencies_in
from thermohydraulic_mpc.series.numbers import is_number
from thermohydraulic_mpc.series.stated_units import energy_priced, normalised, unit_in
from thermohydraulic_mpc.series.tables import Table, plain
from thermohydraulic_mpc.series.units import PRICE, are_equal, currencies_of, is_price, kind_of

MOST_LABELS = 60
OPPOSITES = {"air": "soil", "soil": "air"}


@dataclass
class Column:
    """`rows` picks its rows where a table lists several series under each other."""

    position: int
    name: str
    unit: str | None
    rows: NDArray[np.bool_] | None = None


def value_columns(
    table: Table, others: list[int], times: NDArray[np.datetime64], label: int | None
) -> list[Column]:
    """Those that hold numbers, leaving out the `others`, and once for each series in a `label`."""
    samples = {i: table.sample(i) for i in range(len(table.names)) if i not in others}
    numeric = [i for i, cells in samples.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    texts = [i for i, cells in samples.items() if cells and i not in numeric]
    units = {i: unit_in(table.names[i]) for i in numeric}
    takes_shared = len(numeric) == 1 or not any(units.values())
    label = _label_column(table, texts, times) if label is None else label
    series: dict[str, NDArray[np.bool_] | None] = {"": None}
    if label is not None and len(kinds := pd.unique(table.rows[label])) > 1:
        if len(kinds) > MOST_LABELS:
            raise InputError(f"it has more than {MOST_LABELS} series. Keep only what is needed.")
        series = {f", {kind}": table.rows[label].to_numpy() == kind for kind in kinds}
    shared = {ending: _shared_unit(table, texts, rows) for ending, rows in series.items()}
    return [
        Column(i, table.names[i] + ending, unit or (shared[ending] if takes_shared else None), rows)
        for i, unit in units.items()
        for ending, rows in series.items()
    ]


def _label_column(table: Table, texts: list[int], times: NDArray[np.datetime64]) -> int | None:
    """If times repeat, the column that best tells their rows apart."""
    distinct, time_codes = np.unique(times, return_inverse=True)
    if len(distinct) > 0.8 * len(times):
        return None
    told_apart = {}
    for column in texts[:MOST_LABELS]:
        codes, kinds = pd.factorize(table.rows[column].to_numpy())
        if 1 < len(kinds) <= MOST_LABELS:
            told_apart[column] = len(np.unique(time_codes * MOST_LABELS + codes))
    # The keys of a JSON list only count its items, so a name among them is the better label.
    return max(
        told_apart,
        key=lambda i: (told_apart[i], not table.rows[i].iloc[0].startswith("item ")),
        default=None,
    )


def _shared_unit(table: Table, texts: list[int], rows: NDArray[np.bool_] | None) -> str | None:
    """One that a column of units, a note or the title states."""
    for column in (i for i in texts if table.names[i].lower() in ("unit", "units", "einheit")):
        cells = table.rows[column] if rows is None else table.rows[column][rows]
        stated = {normalised(cell) for cell in pd.unique(cells)[:MOST_LABELS] if cell}
        if len(stated) > 1:
            raise InputError(
                f"its rows are in {some_of(sorted(stated))}. Convert them to one unit."
            )
        return stated.pop() if stated else None
    noted = table.notes.get("unit") or table.notes.get("einheit")
    in_title = {unit for line in table.title.splitlines() if (unit := unit_in(line, is_name=False))}
    return normalised(noted) if noted else in_title.pop() if len(in_title) == 1 else None


def choose(
    columns: list[Column], wanted: str | None, target: str | None, purpose: str, usual: list[int]
) -> Column:
    """The column whose name holds `wanted`, or the only one that fits the SI unit `target`.

    `purpose` is the name of the input that the column is for, if there is one.
    """
    if not columns:
        raise InputError("no column holds numbers. Check that it is the right file.")
    found = columns if wanted is None else _named(columns, wanted)
    if len(found) > 1:
        found = _fitting(found, target)
    if wanted is None and len(found) > 1:
        words = purpose.replace("_", " ")
        found = [
            c for c in found if words and words in plain(c.name) or c.position in usual
        ] or found
        # Every kind of irradiance has the input's name in its own, and the global one is meant.
        found = [c for c in found if c.position in usual] or found
    if len(found) > 1:
        what = "it has several columns" if wanted is None else f"'{wanted}' fits several columns"
        raise InputError(
            f"{what}. Add column, with a part of one name: "
            f"{some_of((repr(c.name) for c in found), 25)}."
        )
    if wanted is None and _is_for_another_input(plain(found[0].name), purpose):
        raise InputError(f"its column is '{found[0].name}'. Name it as column if that is meant.")
    return found[0]


def _is_for_another_input(name: str, purpose: str) -> bool:
    """Air is easily taken for soil, and the sun on the ground for that on a facade."""
    if purpose.startswith("irradiance_"):
        return bool(re.search("horizontal|shortwave.radiation", name))
    opposite = OPPOSITES.get(purpose.split("_")[0])
    return bool(opposite) and f"{opposite} temperature" in name


def _fitting(columns: list[Column], target: str | None) -> list[Column]:
    """Those in a unit of the right kind, or else in none; of prices, those in its currency."""
    kinds = (PRICE, "K", "W") if target is None else (PRICE if is_price(target) else target,)
    fitting = [c for c in columns if c.unit and kind_of(c.unit) in kinds]
    unstated = [c for c in columns if not c.unit]
    if target and is_price(target):
        unstated = [c for c in unstated if currencies_in(c.name)] or unstated
    if target is None and not fitting:
        fitting = [c for c in columns if c.unit and kind_of(c.unit)]
    found = fitting or unstated or columns
    currency = (target or "").removesuffix("/J")
    return [c for c in found if currency in currencies_of(c.unit) + currencies_in(c.name)] or found


def _named(columns: list[Column], wanted: str) -> list[Column]:
    sought = plain(wanted)
    tests = (
        lambda name: name == wanted,
        lambda name: plain(name) == sought,
        lambda name: plain(re.split(r"[\[(:]", name)[0]) == sought,
        lambda name: sought in plain(name),
    )
    for test in tests:
        if found := [column for column in columns if test(column.name)]:
            return found
    names = [column.name for column in columns]
    raise InputError(f"it has no column '{wanted}' with numbers. {suggestion(wanted, names)}")


def unit_of(column: Column, given: str | None) -> str:
    """The file's unit or the user's. They must agree."""
    if given is None:
        if column.unit is None:
            raise InputError(
                f"the unit of '{column.name}' is not stated, or not known. Add unit, such as "
                "'EUR/MWh', 'degC' or 'kW'."
            )
        return column.unit
    given, stated = normalised(given), column.unit
    if stated is None and currencies_of(given) and (energy := energy_priced(column.name)):
        stated = f"{given.split('/')[0]}/{energy}"
    if stated and not are_equal(given, stated):
        raise InputError(
            f"'{column.name}' is in {stated}, and unit says {given}. Leave unit out, or "
            "correct the file's header."
        )
    return given
