"""A bundled example with its files, copied into a user's folder to start from."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from thermohydraulic_mpc.cases import EXAMPLES
from thermohydraulic_mpc.errors import InputError, some_of

CASE, SCHEMA = "case.toml", "case.schema.json"
#: As a case's first line, this and a path tell an editor where the schema is.
DIRECTIVE = "#:schema "


def example_names() -> list[str]:
    """Each is that of its kind of system."""
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def starter_files(kind: str) -> dict[str, bytes]:
    """By name, the case, its schema, and each file that it names, be it only in an option."""
    # Only here, as the command line lists the examples before it has loaded any table.
    from thermohydraulic_mpc.cases.editor_schema import schema_text

    text = (EXAMPLES / f"{kind}.toml").read_text(encoding="utf-8")
    named = (path for path in sorted(EXAMPLES.iterdir()) if f'"{path.name}"' in text)
    own = {CASE: f"{DIRECTIVE}./{SCHEMA}\n{text}".encode(), SCHEMA: schema_text().encode()}
    return {**own, **{path.name: path.read_bytes() for path in named}}


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all of them or none, and replace nothing."""
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already has {some_of(taken)}, so nothing was written. Choose another "
            "folder with --out."
        )
    with ExitStack() as undo:
        for level in (*reversed(folder.parents), folder):
            if not os.path.lexists(level):
                level.mkdir()
                undo.callback(level.rmdir)
            elif not level.is_dir():
                raise InputError(f"{level} is not a folder. Choose another with --out.")
        # The case comes last, so that even a kill leaves no case without its files.
        for name, content in reversed(list(files.items())):
            with (folder / name).open("xb") as file:
                undo.callback((folder / name).unlink)
                file.write(content)
        undo.pop_all()
