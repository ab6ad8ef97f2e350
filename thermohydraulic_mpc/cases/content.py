"""A case file's content as nested tables: read, overridden, merged, and by dotted names."""

import copy
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases.toml import check_shape, read_toml
from thermohydraulic_mpc.errors import InputError

#: The names of the tables around a key, and lastly its own.
KeyPath = tuple[str, ...]
#: Says of a table, with its dotted name, whether it is one value and not a group of keys.
IsValue = Callable[[str, Mapping[str, Any]], bool]


def read_content(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    content = read_toml(path)
    check_shape(content)
    for key, given in overrides.items():
        _override(content, key, given)
    return content


def _override(table: dict[str, Any], key: str, given: Any) -> None:
    check_shape(given, key)
    names = key.split(".")
    while True:
        # A name in quotes, such as "zone.temperature", has dots of its own.
        joined = (count for count in range(len(names), 1, -1) if ".".join(names[:count]) in table)
        count = next(joined, 1)
        name, names = ".".join(names[:count]), names[count:]
        if not names:
            table[name] = copy.deepcopy(given)
            return
        if not isinstance(table.setdefault(name, {}), dict):
            raise InputError(f"{key} cannot be set, as '{name}' is not a table. Set that instead.")
        table = table[name]


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    both = dict(table)
    for key, given in changes.items():
        are_tables = isinstance(given, dict) and isinstance(table.get(key), dict)
        both[key] = merged(table[key], given) if are_tables else given
    return both


def leaves(
    table: Mapping[str, Any], is_value: IsValue = lambda *_: False, path: KeyPath = ()
) -> Iterator[tuple[KeyPath, Any]]:
    """What a table holds, however deep. TOML makes tables of the parts of a name without quotes."""
    for key, given in table.items():
        inner = (*path, str(key))
        if isinstance(given, Mapping) and not is_value(".".join(inner), given):
            yield from leaves(given, is_value, inner)
        else:
            yield inner, given


def flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    return {".".join(path): given for path, given in leaves(table)}


def by_dotted_name(
    table: Mapping[str, Any], place: str, is_value: IsValue = lambda *_: False
) -> dict[str, Any]:
    """The entries of a table whose keys are a model's names, be these in quotes or not."""
    entries = {}
    for path, given in leaves(table, is_value):
        if (name := ".".join(path)) in entries:
            raise InputError(f"{place}.{name} is given twice. Remove one.")
        entries[name] = given
    return entries


def inner_tables(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each table within this one, however deep and also in lists, with its dotted name."""
    for key, given in table.items():
        if isinstance(given, list | tuple):
            yield from inner_tables(dict(enumerate(given)), f"{prefix}{key}.")  # type: ignore[arg-type]
        elif isinstance(given, dict):
            yield f"{prefix}{key}", given
            yield from inner_tables(given, f"{prefix}{key}.")
