"""Choosing the column of values, and learning its unit."""

import re
from dataclasses import dataclass

import numpy as np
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


def value_columns(table: Table, others: list[int], times: NDArray[np.datetime64]) -> list[Column]:
    """Those that hold numbers or nothing, leaving out the `others`."""
    samples = {i: table.sample(i) for i in range(len(table.names)) if i not in others}
    numeric = [i for i, cells in samples.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    texts = [i for i, cells in samples.items() if cells and i not in numeric]
    shared = _shared_unit(table, texts)
    units = {i: unit_in(table.names[i]) for i in numeric}
    if len(numeric) == 1 or not any(units.values()):
        units = {i: unit or shared for i, unit in units.items()}
    columns = [Column(i, table.names[i], units[i]) for i in numeric]
    if len(np.unique(times)) > 0.8 * len(times):
        return columns
    for label in texts:
        labels = table.rows[label].to_numpy()
        if 1 < len(kinds := list(dict.fromkeys(labels))) <= MOST_LABELS:
            return [
                Column(c.position, f"{c.name}, {kind}", c.unit, labels == kind)
                for c in columns
                for kind in kinds
            ]
    return columns


def _shared_unit(table: Table, texts: list[int]) -> str | None:
    """One that a column of units, a note or the title states."""
    for column in (i for i in texts if table.names[i].lower() in ("unit", "units", "einheit")):
        stated = {normalised(cell) for cell in set(table.rows[column]) if cell}
        if len(stated) > 1:
            raise InputError(
                f"its rows are in {some_of(sorted(stated))}. Convert them to one unit."
            )
        return stated.pop()
    noted = table.notes.get("unit") or table.notes.get("einheit")
    in_title = {unit for line in table.title.splitlines() if (unit := unit_in(line, is_name=False))}
    return normalised(noted) if noted else in_title.pop() if len(in_title) == 1 else None


def choose(
    columns: list[Column], wanted: str | None, target: str | None, purpose: str, usual: int | None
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
            c for c in found if words and words in plain(c.name) or c.position == usual
        ] or found
    if len(found) > 1:
        what = "it has several columns" if wanted is None else f"'{wanted}' fits several columns"
        raise InputError(
            f"{what}. Add column, with a part of one name: "
            f"{some_of((repr(c.name) for c in found), 25)}."
        )
    opposite = OPPOSITES.get(purpose.split("_")[0])
    if wanted is None and opposite and f"{opposite} temperature" in plain(found[0].name):
        raise InputError(f"its column is '{found[0].name}'. Name it as column if that is meant.")
    return found[0]


def _fitting(columns: list[Column], target: str | None) -> list[Column]:
    """Those in a unit of the right kind, or else in none; of prices, those in its currency."""
    kinds = (PRICE, "K", "W") if target is None else (PRICE if is_price(target) else target,)
    fitting = [c for c in columns if c.unit and kind_of(c.unit) in kinds]
    unstated = [c for c in columns if not c.unit]
    if target and is_price(target):
        unstated = [c for c in unstated if currencies_in(c.name)] or unstated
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
