"""The table in a JSON document: records, rows, parallel arrays, or values by time."""

import json
from collections.abc import Iterator
from typing import Any

from thermohydraulic_mpc.errors import InputError

Rows = list[list[Any]]
DEEPEST = 8


def json_table(text: str) -> tuple[Rows, dict[str, str]]:
    """The largest table, with its header as the first row, and the single values around it."""
    try:
        document = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is not valid ({error}). Download it again.") from None
    tables = list(_tables(document, {}, "value", 0))
    if not tables:
        raise InputError("the JSON holds no table. Give it records, or arrays of equal length.")
    return max(tables, key=lambda table: len(table[0]))


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]


def _is_single(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < DEEPEST:
            flat.update(_flat(value, f"{prefix}{key} ", depth + 1))
        elif _is_single(value):
            flat[prefix + key] = value
    return flat


def _tables(
    node: Any, notes: dict[str, str], name: str, depth: int
) -> Iterator[tuple[Rows, dict[str, str]]]:
    if depth > DEEPEST or not node or _is_single(node):
        return
    if isinstance(node, list):
        if all(isinstance(item, dict) for item in node):
            records = [_flat(item) for item in node]
            keys = list(dict.fromkeys(key for record in records for key in record))[:2001]
            if len(keys) * len(records) <= 4 * sum(map(len, records)):
                yield [keys, *([record.get(key) for key in keys] for record in records)], notes
            for item in node[:20]:
                yield from _tables(item, notes, name, depth + 1)
        elif all(isinstance(item, list) and all(map(_is_single, item)) for item in node):
            yield node, notes
        return
    singles = {key: value for key, value in node.items() if _is_single(value)}
    if len(singles) == len(node) and all(key[:1].isdigit() for key in node):
        yield [["time", name], *map(list, node.items())], notes
        return
    notes = {**notes, **{key.lower(): str(value) for key, value in singles.items()}}
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        index = node.get("index") or range(len(node["data"]))
        rows = [
            [i, *row] for i, row in zip(index, node["data"], strict=False) if isinstance(row, list)
        ]
        yield [["index", *node["columns"]], *rows], notes
    yield from ((rows, notes) for rows in _columns(node, notes))
    for key, value in node.items():
        units = node.get(f"{key}_units")
        stated = (
            {f"unit of {n}": str(u) for n, u in units.items()} if isinstance(units, dict) else {}
        )
        yield from _tables(value, {**notes, **stated}, key, depth + 1)


def _columns(node: dict[str, Any], notes: dict[str, str]) -> Iterator[Rows]:
    arrays = {}
    for key, value in node.items():
        if isinstance(value, list) and all(map(_is_single, value)):
            arrays[key] = value
        elif isinstance(value, list):
            named = [item for item in value if isinstance(item, dict) and "name" in item]
            arrays.update(
                (str(i["name"]), i["data"]) for i in named if isinstance(i.get("data"), list)
            )
    by_label = [value for value in node.values() if isinstance(value, dict)]
    if len(by_label) == len(node) > 1 and all(v.keys() == by_label[0].keys() for v in by_label):
        arrays = {"index": list(by_label[0]), **{k: list(v.values()) for k, v in node.items()}}
    longest = max(map(len, arrays.values()), default=0)
    for key, values in arrays.items():
        if longest / 2 < len(values) < longest:
            raise InputError(
                f"'{key}' has {len(values)} values, and others {longest}. Make them equal."
            )
    arrays = {key: values for key, values in arrays.items() if len(values) == longest}
    if len(arrays) > 1:
        header = [
            f"{k} [{notes[f'unit of {k}']}]" if f"unit of {k}" in notes else k for k in arrays
        ]
        yield [header, *map(list, zip(*arrays.values(), strict=True))]
