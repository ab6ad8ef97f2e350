"""Where a case's content names files. Each is given by its dotted key, its table and its key."""

from collections.abc import Iterator, Mapping
from typing import Any

from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS, wide_demands
from thermohydraulic_mpc.cases.content import inner_tables
from thermohydraulic_mpc.cases.kinds import files_of
from thermohydraulic_mpc.cases.plants import plant_files

NamedFile = tuple[str, Any, str]


def model_files(content: Mapping[str, Any]) -> Iterator[NamedFile]:
    """Those from which the system and the plant are made."""
    plant = content.get("plant", {})
    for place, files in (
        ("system", files_of(content["system"])),
        ("plant.system", files_of(plant.get("system", {}))),
        ("plant", plant_files(plant)),
    ):
        yield from ((f"{place}.{key}", table, last) for key, table, last in files)


def run_files(content: Mapping[str, Any]) -> Iterator[NamedFile]:
    """All that a run reads."""
    yield from model_files(content)
    inputs = content["inputs"]
    for name, table, last in series_files(content, "inputs"):
        # A consumer may be called "file".
        if table is not inputs.get(OWN_DEMANDS) or wide_demands(inputs):
            yield name, table, last


def series_files(content: Mapping[str, Any], place: str) -> Iterator[NamedFile]:
    """Those in `[inputs]` or in `[fit]`."""
    for name, table in inner_tables({place: content.get(place, {})}):
        if isinstance(table.get("file"), str):
            yield f"{name}.file", table, "file"
