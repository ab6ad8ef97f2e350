"""The text of a case file, of --set and of --vary, within limits that keep its parser safe."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.decoding import MEGABYTE, decoded, read_bytes

LARGEST_CASE_FILE = 2 * MEGABYTE
DEEPEST, LONGEST_TEXT, MOST_DIGITS = 16, 4_096, 100
# The parser takes about a kilobyte for each table.
MOST_TABLES = 200_000
PATH_KEYS = ("file", "nodes", "pipes", "substations", "net")
_PATH = re.compile(rf"""(\b(?:{"|".join(PATH_KEYS)})["']?[ \t]*=[ \t]*")([^"\n]*)(?=")""")
# The closing quotes are optional, so that a text without them is passed over only once.
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}")
_WORD_PROCESSOR = str.maketrans("“”„‘’\xa0−", '"""\'\' -')
_TOO_DEEP = f"is nested more than {DEEPEST} deep. Check its dots and brackets."
_TOO_MANY_DIGITS = f"has a number of more than {MOST_DIGITS} digits. Correct it."


def read_toml(path: Path) -> dict[str, Any]:
    return _read(path)[0]


def toml_text(path: Path) -> str:
    """The file as plain TOML, with slashes in its paths and without a word processor's quotes."""
    return _paths_with_slashes(_read(path)[1])


def _read(path: Path) -> tuple[dict[str, Any], str]:
    text = decoded(read_bytes(path, LARGEST_CASE_FILE))
    try:
        return _parsed(text), text
    except tomllib.TOMLDecodeError as error:
        with suppress(tomllib.TOMLDecodeError):
            return _parsed(plain := text.translate(_WORD_PROCESSOR)), plain
        raise InputError(
            f'{error}. Correct the TOML there; text and quantities take quotes, as in "2 h".'
        ) from None


def parse_value(key: str, text: str) -> Any:
    """What is typed for this dotted key: a TOML value, or else the text as it is."""
    last = key.rpartition(".")[2]
    name = last if last in PATH_KEYS else "value"
    try:
        table = _parsed(f"{name} = {text}")
    except tomllib.TOMLDecodeError:
        return text
    return table[name] if len(table) == 1 else text


def parse_values(key: str, text: str) -> list[Any]:
    """As a TOML array if it is one, so that a value may itself hold commas."""
    if key.rpartition(".")[2] in PATH_KEYS:
        text = re.sub(r'(?<=")[^"\n]*(?=")', lambda found: _with_slashes(found[0]), text)
    listed = parse_value(key, f"[{text}]")
    if isinstance(listed, list):
        return listed
    return [parse_value(key, part.strip()) for part in text.split(",")]


def check_shape(given: Any, key: str = "") -> None:
    """Refuse what could not be copied, or shown in a message. `key` is where `given` belongs."""
    waiting = [(tuple(key.split(".")) if key else (), key.count("."), given)]
    while waiting:
        path, depth, item = waiting.pop()
        problem = ""
        if depth > DEEPEST:
            problem = _TOO_DEEP
        elif isinstance(item, Mapping):
            waiting += [((*path, name), depth + 1, inner) for name, inner in item.items()]
        elif isinstance(item, list | tuple):
            waiting += [(path, depth + 1, inner) for inner in item]
        elif isinstance(item, int) and abs(item) >= 10**MOST_DIGITS:
            problem = _TOO_MANY_DIGITS
        elif isinstance(item, str) and len(item) > LONGEST_TEXT:
            problem = f"is longer than {LONGEST_TEXT:,} characters. Check its quotes."
        if problem:
            raise InputError(f"{'.'.join(map(str, path[:DEEPEST]))} {problem}")


def _parsed(text: str) -> dict[str, Any]:
    text = _paths_with_slashes(text)
    # The parser's time and memory grow with the square of the number of dots in a key.
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} {_TOO_DEEP}")
    if sum(map(bare.count, ".[{")) > MOST_TABLES:
        raise InputError(f"it has more than {MOST_TABLES:,} tables and lists. Use fewer.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError(f"it {_TOO_DEEP}") from None
    except ValueError:  # Python converts no more than some thousands of digits.
        raise InputError(f"it {_TOO_MANY_DIGITS}") from None


def _paths_with_slashes(text: str) -> str:
    return _PATH.sub(lambda found: found[1] + _with_slashes(found[2]), text)


def _with_slashes(path: str) -> str:
    r"""Nobody means a tab by "data\temperature.csv", or one backslash by "\\server\share"."""
    is_escaped = "\\" not in path.replace("\\\\", "")
    return path.replace("\\\\" if is_escaped else "\\", "/")
