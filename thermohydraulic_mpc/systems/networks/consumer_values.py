"""One value for each consumer, from a mapping or from a table with a column or a row for each."""

import math
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from os import PathLike
from typing import Any

import pandas as pd

from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.series.numbers import is_number, numbers
from thermohydraulic_mpc.systems.networks.columns import (
    CONSUMER_FIELDS,
    Field,
    in_si,
    split_header,
    without_unit,
)
from thermohydraulic_mpc.systems.networks.tables import GridReader

FILE_OPTIONS = ("file", "unit", "row", "column", "sheet")


def read_consumer_values(
    given: Mapping[str, Any], consumers: Collection[str], decimal: str | None, read: GridReader
) -> dict[str, dict[str, float]]:
    """By field and then by consumer, in SI units."""
    if not isinstance(given, Mapping):
        raise InputError("consumer_values is no dictionary. Give one, with a field as each key.")
    found = {}
    for name, source in given.items():
        with within(f"consumer_values.{name}"):
            if name not in CONSUMER_FIELDS:
                raise InputError(f"this is not a field. {suggestion(str(name), CONSUMER_FIELDS)}")
            if isinstance(source, str | PathLike):
                source = {"file": source}
            if isinstance(source, Mapping) and isinstance(source.get("file"), str | PathLike):
                found[name] = _from_file(source, name, consumers, decimal, read)
            else:
                found[name] = _from_mapping(source, consumers)
    return found


def _from_mapping(source: Any, consumers: Collection[str]) -> dict[str, float]:
    if not isinstance(source, Mapping | pd.Series):
        raise InputError(
            f"this is a {type(source).__name__}. Give a file, or a dictionary by consumer."
        )
    values = {as_text(name): number for name, number in source.items()}
    for name, number in values.items():
        if name not in consumers:
            raise InputError(f"'{name}' is not a consumer. {suggestion(name, consumers)}")
        if not isinstance(number, Real):
            raise InputError(f"'{name}' has {number!r}. Give a number, in SI units.")
    return {name: float(number) for name, number in values.items() if not math.isnan(number)}


def _from_file(
    options: Mapping[str, Any],
    field: str,
    consumers: Collection[str],
    decimal: str | None,
    read: GridReader,
) -> dict[str, float]:
    for key in options.keys() - FILE_OPTIONS:
        raise InputError(f"'{key}' is not an option. {suggestion(str(key), FILE_OPTIONS)}")
    with within(options["file"]):
        grid = read(options["file"], options.get("sheet"), "sheet")
        key, headers, lines = _lines(grid.cells, consumers)
        label, cells = _chosen(lines, key, options.get("row", options.get("column")))
        usual = "." if grid.separator == "," and "," not in "".join(cells) else None
        values, unreadable = numbers(pd.Series(cells), decimal, grid.cells.to_numpy().flat, usual)
        found: dict[str, float] = {}
        for header, cell, number, is_wrong in zip(headers, cells, values, unreadable, strict=True):
            name = header if header in consumers else without_unit(header)
            if is_wrong:
                raise InputError(f"'{name}' has '{cell}'. Write a number.")
            if name in found:
                raise InputError(f"'{name}' is listed twice. Remove one.")
            stated = split_header(label if name == header else header)[1]
            found[name] = _converted(number, stated, options.get("unit"), CONSUMER_FIELDS[field])
    found = {name: number for name, number in found.items() if not math.isnan(number)}
    if lacking := [repr(name) for name in consumers if name not in found]:
        warnings.warn(
            f"{options['file']} has no {field} for {some_of(lacking)}. Check their names there.",
            stacklevel=2,
        )
    return found


def _lines(
    cells: pd.DataFrame, consumers: Collection[str]
) -> tuple[str, list[str], list[tuple[str, list[str]]]]:
    """Whether values lie in a "row" or a "column", the consumers' headers, and each such line."""
    is_named = cells.map(lambda cell: cell in consumers or without_unit(cell) in consumers)
    if not is_named.any(axis=None):
        raise InputError(
            f"it names none of the consumers {some_of(consumers)}. Give each a column or a row."
        )
    key = "row"
    if is_named.sum(axis=0).max() > is_named.sum(axis=1).max():
        key, cells, is_named = "column", cells.T, is_named.T
    table, named = cells.to_numpy(), is_named.to_numpy()
    at = int(named.sum(axis=1).argmax())
    picked, first = named[at], int(named[at].argmax())
    lines = [
        (next((cell for cell in line[:first] if cell and not is_number(cell)), ""), line)
        for number, line in enumerate(table)
        if number != at and any(map(is_number, line[picked]))
    ]
    labelled = [(label or (line[0] if first else ""), list(line[picked])) for label, line in lines]
    return key, list(table[at][picked]), labelled


def _chosen(lines: list[tuple[str, list[str]]], key: str, wanted: object) -> tuple[str, list[str]]:
    labels = [label for label, _ in lines]
    if not lines:
        raise InputError("it has no numbers for the consumers. Check that it is the right file.")
    if wanted is not None:
        wanted = as_text(wanted)
        lines = [line for line in lines if wanted in (line[0], without_unit(line[0]))]
        if not lines:
            raise InputError(f"it has no {key} '{wanted}'. {suggestion(wanted, labels)}")
    if len(lines) > 1:
        raise InputError(
            f"it has several {key}s of numbers. Add {key}, with a name that only one has: "
            f"{some_of(map(repr, labels))}."
        )
    return lines[0]


def _converted(number: float, stated: str | None, given: str | None, field: Field) -> float:
    if field.unit and not (stated or given):
        raise InputError("it states no unit. Add unit, such as 'degC' or 'kW'.")
    units = [unit for unit in (stated, given) if unit]
    if len({f"{in_si(7.0, unit, field):.9g}" for unit in units}) > 1:
        raise InputError(f"it is in {stated}, and unit says {given}. Leave unit out.")
    return float(in_si(number, given or stated, field))
