"""Finding files, and writing them so that neither a crash nor a second process spoils one."""

import glob
import json
import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError

PARTIAL = ".partial-{token}-{name}"
TOKEN_BYTES = 4


def located(folder: Path, written: str) -> Path:
    """A path that a case file gives, perhaps with the backslashes of Windows."""
    return folder / written.replace("\\", "/")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the file under a name of our own, see that it is on the disk, and rename."""
    partial = path.with_name(PARTIAL.format(token=secrets.token_hex(TOKEN_BYTES), name=path.name))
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


def remove_partials(folder: Path, names: Iterable[str]) -> None:
    """Clear away what a killed process had half written of these files. Hold their lock."""
    for name in names:
        pattern = PARTIAL.format(token="[0-9a-f]" * 2 * TOKEN_BYTES, name=glob.escape(name))
        for partial in folder.glob(pattern):
            partial.unlink(missing_ok=True)


@contextmanager
def locked(lock_file: Path, refusal: str, patience: float = 0.0) -> Iterator[None]:
    """Keep other processes out. The operating system ends the lock if this one dies.

    If another still holds it after `patience` seconds, this raises InputError with `refusal`.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(lock_file)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise InputError(refusal) from None
    except OSError as error:
        # Some network file systems have no locks, and are still good for results.
        warnings.warn(
            f"{lock_file} cannot be locked ({error.strerror}). Run one command at a time there.",
            stacklevel=3,
        )
    try:
        yield
    finally:
        # On Windows the library removes the file. Elsewhere that is safe only while it is held:
        # whoever had it open then finds it deleted, and locks a new one.
        if lock.is_locked and os.name == "posix":
            with suppress(OSError):
                lock_file.unlink()
        lock.release()
