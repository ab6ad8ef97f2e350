"""The options that commands share, and what is made of them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from thermohydraulic_mpc.errors import InputError, within

if TYPE_CHECKING:
    from thermohydraulic_mpc.cases.case import Case

case_file = click.argument("case_file", metavar="CASE.toml", type=click.Path(path_type=Path))
settings = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Replace a value of the case file, as in system.pipes=7. May be repeated.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
out_folder = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="Folder for the results.",
)
resume = click.option("--resume", is_flag=True, help="Finish what stopped in DIR.")
a_file: dict[str, Any] = {"type": click.Path(path_type=Path), "metavar": "FILE"}


def new_folder(name: str) -> Path:
    folder, number = Path(name), 1
    while folder.exists():
        folder = Path(f"{name}-{(number := number + 1)}")
    return folder


def load_case(path: Path, assignments: Sequence[str]) -> "Case":
    from thermohydraulic_mpc.cases.case import Case

    return Case(path, overrides_of(assignments))


def overrides_of(assignments: Sequence[str]) -> dict[str, Any]:
    from thermohydraulic_mpc.cases.toml import parse_value

    return by_key(assignments, "--set", "KEY=VALUE, as in system.pipes=7", parse_value)


def by_key(
    assignments: Sequence[str], option: str, form: str, parse: Callable[[str, str], Any]
) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"{option} {assignment}: write {form}.")
        with within(f"{option} {key}"):
            values[key] = parse(key, text)
    return values
