"""The table `[system]` for each kind of system."""

from collections.abc import Iterator, Mapping
from typing import Any

from thermohydraulic_mpc.cases.content import inner_tables
from thermohydraulic_mpc.cases.kinds.heat_pump_tables import performance_files
from thermohydraulic_mpc.cases.kinds.houses import BuildingTable, FloorHeatingTable
from thermohydraulic_mpc.cases.kinds.networks import DistrictHeatingTable, PandapipesTable
from thermohydraulic_mpc.cases.kinds.own_system import OWN_KIND, OwnSystemTable
from thermohydraulic_mpc.cases.kinds.pitch import UndergroundHeatingTable
from thermohydraulic_mpc.cases.kinds.system_table import SystemTable


def files_of(system: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """For each file that a `[system]` table names: its dotted key, and the table and key of it."""
    for key in ("nodes", "pipes", "substations", "net", "file"):
        if isinstance(system.get(key), str):
            yield key, system, key
    for name, table in (system.get("consumer_values") or {}).items():
        if "file" in table:
            yield f"consumer_values.{name}.file", table, "file"
    yield from performance_files(system)
    for name, table in inner_tables(system.get("arguments", {}), "arguments."):
        if isinstance(table.get("file"), str):
            yield f"{name}.file", table, "file"


KINDS: dict[str, type[SystemTable]] = {
    "underground_heating": UndergroundHeatingTable,
    "district_heating": DistrictHeatingTable,
    "pandapipes": PandapipesTable,
    "floor_heating": FloorHeatingTable,
    "building": BuildingTable,
    OWN_KIND: OwnSystemTable,
}
