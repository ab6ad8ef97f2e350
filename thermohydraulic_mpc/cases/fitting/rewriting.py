"""A case file written anew for another folder, with its comments and its layout."""

import copy
import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Table

from thermohydraulic_mpc.cases.content import KeyPath
from thermohydraulic_mpc.cases.named_files import run_files, series_files
from thermohydraulic_mpc.cases.starters import DIRECTIVE
from thermohydraulic_mpc.files import located

#: What begins our part of a comment, which a later fit replaces.
MARK = "# fit: "


def moved(data: Mapping[str, Any], old_folder: Path, new_folder: Path) -> dict[str, Any]:
    """A case's content, with its relative paths leading from the new folder to the same files."""
    content = copy.deepcopy(dict(data))
    for _, table, key in (*run_files(content), *series_files(content, "fit")):
        table[key] = _moved_path(table[key], old_folder, new_folder)
    return content


def with_moved_schema(text: str, old_folder: Path, new_folder: Path) -> str:
    """A case's text, whose line for editors leads from the new folder to the same schema."""
    first, end, rest = text.partition("\n")
    written = first.removeprefix(DIRECTIVE).strip()
    if not first.startswith(DIRECTIVE) or "://" in written:
        return text
    return first.replace(written, _moved_path(written, old_folder, new_folder)) + end + rest


def _moved_path(written: str, old_folder: Path, new_folder: Path) -> str:
    if located(Path(), written).is_absolute():
        return written
    # The operating system follows a link before it goes up, so the folders are resolved.
    path = located(old_folder, written)
    path, start = path.parent.resolve() / path.name, new_folder.resolve()
    is_near = any(start.is_relative_to(parent) for parent in list(path.parents)[:-1])
    return Path(os.path.relpath(path, start) if is_near else path).as_posix()


def rewritten(text: str, content: Mapping[str, Any], remarks: Mapping[KeyPath, str]) -> str:
    """The TOML `text`, changed until it has this content, with a remark beside some keys."""
    with suppress(TOMLKitError, tomllib.TOMLDecodeError):
        if tomllib.loads(changed := _changed(text, content, remarks)) == content:
            return changed
    warnings.warn("The new case could not keep the old one's comments and layout.", stacklevel=2)
    return _changed(tomlkit.dumps(content), content, remarks)


def _changed(text: str, content: Mapping[str, Any], remarks: Mapping[KeyPath, str]) -> str:
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    _update(document, content)
    lines: dict[KeyPath, list[str]] = {}
    for path, remark in remarks.items():
        line = _line_of(document, path)
        inner = ".".join(path[len(line) :])
        lines.setdefault(line, []).append(f"{inner} {remark}".strip())
    for line, parts in lines.items():
        trivia = _item(document, line).trivia
        own = trivia.comment.partition(MARK)[0].rstrip()
        # A name in quotes may hold a line break, which would end the comment.
        remark = re.sub(r"[\x00-\x1f\x7f]", " ", "; ".join(parts))
        trivia.comment = f"{own}  {MARK}{remark}".lstrip()
        trivia.comment_ws = trivia.comment_ws or "  "
    return tomlkit.dumps(document)


def _update(table: Any, content: Mapping[str, Any]) -> None:
    for key in [key for key in table if key not in content]:
        del table[key]
    for key, given in content.items():
        is_table = isinstance(given, Mapping) and isinstance(table.get(key), Mapping)
        if is_table and isinstance(table[key], InlineTable) and given.keys() - table[key].keys():
            # Keys that are added within braces would not be spaced.
            table[key] = _inline(given)
        elif is_table:
            _update(table[key], given)
        elif key not in table or table[key] != given:
            # A new table's header among dotted keys would take over the lines below it.
            is_inline = isinstance(given, Mapping) and not _takes_headers(table)
            table[key] = _inline(given) if is_inline else given


def _takes_headers(table: Any) -> bool:
    return isinstance(table, tomlkit.TOMLDocument) or (
        isinstance(table, Table) and not table.is_super_table()
    )


def _inline(content: Mapping[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update({k: _inline(v) if isinstance(v, Mapping) else v for k, v in content.items()})
    return table


def _item(document: Any, path: KeyPath) -> Any:
    for name in path:
        document = document[name]
    return document


def _line_of(document: Any, path: KeyPath) -> KeyPath:
    """The key whose line holds this one, as there are no comments within braces."""
    outer = (path[:count] for count in range(1, len(path)))
    return next((part for part in outer if isinstance(_item(document, part), InlineTable)), path)
