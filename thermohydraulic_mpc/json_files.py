"""Reading JSON files, within limits that are checked before memory is taken."""

import json
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.decoding import LARGEST_FILE, MEGABYTE, decoded, read_bytes

LARGEST_INPUT = 20 * MEGABYTE
# Three bytes of text can make a list of 64. The longest checkpoint has a million lists.
MOST_CONTAINERS = 2_000_000
MOST_VALUES = 20_000_000
OWN_BEGINNING = b'{"format_version"'


def read_json(path: Path, what: str, newest_version: int) -> dict[str, Any]:
    """A file that this package wrote. `what` names its kind, as in "a checkpoint"."""
    with within(path):
        raw = read_bytes(path, _largest(path))
    content = None
    # Our largest array is a covariance, with at most two rows for each name in the file.
    most_values = MOST_VALUES + raw.count(b'"') ** 2
    if raw.count(b"[") + raw.count(b"{") <= MOST_CONTAINERS and raw.count(b",") <= most_values:
        with suppress(ValueError, RecursionError):
            content = json.loads(raw)
    version = content.get("format_version") if isinstance(content, dict) else None
    if content is None or type(version) is not int or version < 1:
        raise InputError(f"{path} is not {what}, or is damaged. Restore it, or start afresh.")
    if version > newest_version:
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to "
            f"{newest_version}. Upgrade thermohydraulic_mpc."
        )
    return dict(content)


def _largest(path: Path) -> int:
    """A filter's covariance can fill any size, so what begins as our files do has no limit."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(OWN_BEGINNING)) == OWN_BEGINNING:
                    return path.stat().st_size
    return LARGEST_FILE


def read_object(path: Path) -> dict[str, Any]:
    """The values by name in a file that a user or their program wrote."""
    text = decoded(read_bytes(path, LARGEST_INPUT))
    if text.count("[") + text.count("{") > MOST_CONTAINERS:
        raise InputError("it holds millions of lists. Give one list of numbers for each name.")
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{error}. Write it as JSON.") from None
    except RecursionError:
        raise InputError("it is nested too deeply. Give one list for each name.") from None
    except ValueError:
        raise InputError("a number has thousands of digits. Correct it.") from None
    if not isinstance(content, dict):
        raise InputError('this is not a JSON object. Write it like {"name": 280.5}.')
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    by_name = dict(pairs)
    if len(by_name) < len(pairs):
        repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"'{repeated}' is given twice. Remove one.")
    return by_name
