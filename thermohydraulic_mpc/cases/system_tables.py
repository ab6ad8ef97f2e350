"""The `[system]` table of a case as its kind reads it, and the plant's with its changes."""

from collections.abc import Mapping
from typing import Any

from thermohydraulic_mpc.cases.content import by_dotted_name, leaves, merged
from thermohydraulic_mpc.cases.fields import validated
from thermohydraulic_mpc.cases.kinds import KINDS
from thermohydraulic_mpc.cases.kinds.own_system import OWN_KIND
from thermohydraulic_mpc.cases.kinds.system_table import SystemTable
from thermohydraulic_mpc.cases.kinds.tariff_table import with_tariff
from thermohydraulic_mpc.cases.schema import CaseTable
from thermohydraulic_mpc.errors import InputError, suggestion

#: The tables of an own system whose keys are the Block's dotted names.
BY_NAME = ("parameters", "initial_states")


def system_tables(case: CaseTable) -> tuple[SystemTable, SystemTable]:
    """The controller's and the plant's, which are one object if `plant.system` is empty."""
    system, changes = _with_inputs(case, case.system, "system"), case.plant.system
    if not changes:
        return system, system
    if changes.get("kind", system.kind) != system.kind:
        raise InputError("plant.system.kind differs from system.kind. Leave it out.")
    changed = merged(with_dotted_names(case.system), with_dotted_names(changes, "plant.system"))
    return system, _with_inputs(case, changed, "plant.system")


def _with_inputs(case: CaseTable, data: dict[str, Any], place: str) -> SystemTable:
    inputs = case.inputs
    if data.get("kind") == OWN_KIND:
        # Its Meter may be anywhere, and the tariff's inputs with it.
        inputs = {name: None for path, _ in leaves(inputs) for name in ".".join(path).split(".")}
    return system_table(with_tariff(data, inputs, case.time.start, place), place)


def system_table(data: Mapping[str, Any], place: str = "system") -> SystemTable:
    kind = str(data.get("kind", ""))
    if kind not in KINDS:
        state = f"'{kind}' is unknown" if kind else "is missing"
        raise InputError(f"{place}.kind {state}. {suggestion(kind, KINDS)}")
    system: SystemTable = validated(KINDS[kind], with_dotted_names(data, place), place)
    return system


def with_dotted_names(system: Mapping[str, Any], place: str = "system") -> dict[str, Any]:
    """A `[system]` table in which a name of the Block is one key, whether in quotes or not."""
    tables = {key: system[key] for key in BY_NAME if isinstance(system.get(key), dict)}
    return {**system, **{key: by_dotted_name(t, f"{place}.{key}") for key, t in tables.items()}}
