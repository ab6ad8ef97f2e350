"""Finding files, writing them so that no crash leaves half of one, and reading back our own."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError


def located(folder: Path, written: str) -> Path:
    """A path that a case file gives, perhaps with the backslashes of Windows."""
    return folder / written.replace("\\", "/")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the file, make sure it is on the disk, and then rename."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        write(partial)
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    write_whole(path, lambda partial: partial.write_text(text, encoding="utf-8"))


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    write_text(path, json.dumps(content, indent=indent, allow_nan=False) + "\n")


def read_json(path: Path, what: str, newest_version: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), int):
        raise InputError(f"{path} is not {what}, or is damaged. Restore it, or start afresh.")
    if content["format_version"] > newest_version:
        raise InputError(
            f"{path} has format_version {content['format_version']}, and this release reads up to "
            f"{newest_version}. Upgrade thermohydraulic_mpc."
        )
    return content
