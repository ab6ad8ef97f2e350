"""The table in a JSON document: records, rows, parallel arrays, or values by time."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from thermohydraulic_mpc.errors import InputError

Rows = list[list[Any]]
DEEPEST = 8
MOST_VALUES, MOST_PARTS, MOST_KEYS, MOST_NOTES = 6_000_000, 50_000, 2_000, 100
LONGEST_KEY = 200


@dataclass(frozen=True)
class Place:
    """The keys that lead to a table, and the single values that stand around it."""

    path: tuple[str, ...]
    notes: dict[str, Any]
    visits: Iterator[int]

    def below(self, key: str, notes: dict[str, Any] | None = None) -> "Place":
        if next(self.visits) > MOST_PARTS:
            raise InputError(f"the JSON has more than {MOST_PARTS:,} parts. Make it one table.")
        return Place((*self.path, key), self.notes | notes if notes else self.notes, self.visits)


@dataclass
class Found:
    """`header` is empty for bare rows. `defect` is raised only if this table is the one to read."""

    header: list[Any]
    rows: Rows
    place: Place
    defect: str = ""


def json_table(text: str, part: str | None = None) -> tuple[Rows, dict[str, str]]:
    """The largest table, with its header as the first row, and the single values around it.

    Tables with the same columns, such as today's and tomorrow's, are one. `part` is a key on the
    way to those that are wanted.
    """
    if sum(map(text.count, ",[{")) > MOST_VALUES or text.count("\n") > 2 * MOST_VALUES:
        raise InputError(f"the JSON has more than {MOST_VALUES:,} values. Keep what is needed.")
    try:
        document = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is not valid ({error}). Download it again.") from None
    tables = list(_tables(document, Place((), {}, count(1))))
    if not tables:
        raise InputError("the JSON holds no table. Give it records, or arrays of equal length.")
    if part is not None and not (tables := _below(tables, part)):
        raise InputError(f"the JSON has no table under '{part}'. Correct part, or leave it out.")
    table = _joined(_largest_group(tables))
    rows = [table.header, *table.rows] if table.header else table.rows
    # What was asked for may be repeated apart from the answer, as PVGIS does with the place.
    asked = document.get("inputs") if isinstance(document, dict) else None
    notes = (_flat(asked, "inputs ") if isinstance(asked, dict) else {}) | table.place.notes
    return rows, {key: str(value) for key, value in notes.items()}


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return json.loads(f"[{','.join(filter(str.strip, text.splitlines()))}]")


def _below(tables: list[Found], part: str) -> list[Found]:
    # A document without keys has no parts, and a zip file may have used the name.
    return [t for t in tables if not t.place.path or part.lower() in map(str.lower, t.place.path)]


def _largest_group(tables: list[Found]) -> list[Found]:
    """The tables with the same columns, give or take a few, that have the most rows."""
    by_keys: dict[frozenset[str] | int, list[Found]] = {}
    for table in tables:
        keys = frozenset(map(str, table.header)) or len(table.rows[0])
        by_keys.setdefault(keys, []).append(table)
    ranked = sorted(by_keys, key=lambda keys: -sum(len(t.rows) for t in by_keys[keys]))
    largest = ranked[0]
    for keys in ranked[1:]:
        if isinstance(keys, frozenset) and isinstance(largest, frozenset):
            is_beside = len(by_keys[keys][0].place.path) == len(by_keys[largest][0].place.path)
            if is_beside and len(keys & largest) > 1 and (keys < largest or largest < keys):
                by_keys[largest] += by_keys[keys]
    return by_keys[largest]


def _joined(tables: list[Found]) -> Found:
    """One table, with further columns for the keys and texts in which the places differ."""
    for table in tables:
        if table.defect:
            raise InputError(table.defect)
    first = tables[0]
    if len(tables) == 1:
        is_by_time = first.header == ["time", "value"] and first.place.path
        return replace(first, header=["time", first.place.path[-1]]) if is_by_time else first
    header = list(dict.fromkeys(str(key) for table in tables for key in table.header))
    places = [
        {f"key {depth}": key for depth, key in enumerate(table.place.path, 1)}
        | {key: note for key, note in table.place.notes.items() if isinstance(note, str)}
        for table in tables
    ]
    extra = [k for k in places[0] if k not in header and len({p.get(k) for p in places}) > 1]
    if (len(header) + len(extra)) * sum(len(table.rows) for table in tables) > 2 * MOST_VALUES:
        raise InputError("its tables are too large to join. Keep only what is needed.")
    rows = []
    for table, place in zip(tables, places, strict=True):
        labels, names = [place.get(key) for key in extra], list(map(str, table.header))
        for row in table.rows:
            cells = map(dict(zip(names, row, strict=False)).get, header) if header else row
            rows.append([*cells, *labels])
    return Found(header and header + extra, rows, first.place)


def _is_single(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < DEEPEST:
            flat.update(_flat(value, f"{prefix}{key[:LONGEST_KEY]} "[-LONGEST_KEY:], depth + 1))
        elif _is_single(value):
            flat[prefix + key] = value
    return flat


def _tables(node: Any, place: Place) -> Iterator[Found]:
    if len(place.path) > DEEPEST or not node or _is_single(node):
        return
    yield from _in_list(node, place) if isinstance(node, list) else _in_object(node, place)


def _in_list(items: list[Any], place: Place) -> Iterator[Found]:
    if all(isinstance(item, list) and all(map(_is_single, item)) for item in items):
        if any(items):
            yield Found([], items, place)
        return
    if all(isinstance(item, dict) for item in items):
        yield from _records([_flat(item) for item in items if item], place)
    for number, item in enumerate(items, 1):
        inner = item.values() if isinstance(item, dict) else ()
        # A record is a row, unless it holds a list or values by time.
        if (isinstance(item, list) and item) or any(map(_may_hold_a_table, inner)):
            yield from _tables(item, place.below(f"item {number}"))


def _may_hold_a_table(node: Any, depth: int = 0) -> bool:
    if isinstance(node, dict) and depth < DEEPEST:
        return _is_by_time(node) or any(_may_hold_a_table(v, depth + 1) for v in node.values())
    return isinstance(node, list) and len(node) > 0 and (len(node) > 9 or not _is_single(node[0]))


def _is_by_time(node: dict[str, Any]) -> bool:
    return bool(node) and all(key[:1].isdigit() for key in node)


def _records(records: list[dict[str, Any]], place: Place) -> Iterator[Found]:
    keys = list(dict.fromkeys(key for record in records for key in record))[: MOST_KEYS + 1]
    if len(keys) > 1 and len(keys) * len(records) <= 4 * sum(map(len, records)):
        yield Found(keys, [[record.get(key) for key in keys] for record in records], place)


def _in_object(node: dict[str, Any], place: Place) -> Iterator[Found]:
    values = node.values()
    if _is_by_time(node) and all(map(_is_single, values)):
        yield Found(["time", "value"], list(map(list, node.items())), place)
        return
    if _is_by_time(node) and all(isinstance(v, dict) and not _may_hold_a_table(v) for v in values):
        yield from _records([{"time": key} | _flat(value) for key, value in node.items()], place)
        return
    singles = [(key.lower(), value) for key, value in node.items() if _is_single(value)]
    place = replace(place, notes=place.notes | dict(singles[:MOST_NOTES]))
    if isinstance(node.get("columns"), list) and isinstance(data := node.get("data"), list):
        index = node["index"] if isinstance(node.get("index"), list) else range(len(data))
        rows = [[i, *row] for i, row in zip(index, data, strict=False) if isinstance(row, list)]
        if rows:
            yield Found(["index", *node["columns"]], rows, place)
            return
    if arrays := _columns_by_label(node):
        yield from _columns(arrays, place)
        return
    yield from _columns(_arrays(node), place)
    for key, value in node.items():
        if value and not _is_single(value):
            units = node.get(f"{key}_units")
            stated = list(units.items())[:MOST_NOTES] if isinstance(units, dict) else []
            yield from _tables(value, place.below(key, {f"unit of {n}": u for n, u in stated}))


def _columns_by_label(node: dict[str, Any]) -> dict[str, list[Any]]:
    """Columns that each give their values under the same labels, as pandas writes them."""
    first = next(iter(node.values()))
    if len(node) < 2 or _is_by_time(node) or not isinstance(first, dict):
        return {}
    for column in node.values():
        if not isinstance(column, dict) or column.keys() != first.keys():
            return {}
        if not all(map(_is_single, column.values())):
            return {}
    return {"index": list(first), **{k: [v[label] for label in first] for k, v in node.items()}}


def _arrays(node: dict[str, Any]) -> dict[str, list[Any]]:
    arrays = {}
    for key, value in node.items():
        if isinstance(value, list) and all(map(_is_single, value)):
            arrays[key] = value
        elif isinstance(value, list):
            named = [item for item in value if isinstance(item, dict) and "name" in item]
            arrays.update(
                (str(i["name"]), i["data"])
                for i in named
                if isinstance(i.get("data"), list) and all(map(_is_single, i["data"]))
            )
    return arrays


def _columns(arrays: dict[str, list[Any]], place: Place) -> Iterator[Found]:
    longest, notes = max(map(len, arrays.values()), default=0), place.notes
    defects = [
        f"'{key}' has {len(values)} values, and others {longest}. Make them equal."
        for key, values in arrays.items()
        if longest / 2 < len(values) < longest
    ]
    arrays = {key: values for key, values in arrays.items() if len(values) == longest}
    if longest and (len(arrays) > 1 or defects):
        header = [
            f"{k} [{notes[f'unit of {k}']}]" if f"unit of {k}" in notes else k for k in arrays
        ]
        rows = list(map(list, zip(*arrays.values(), strict=True)))
        yield Found(header, rows, place, "".join(defects[:1]))
