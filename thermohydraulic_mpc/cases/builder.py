"""From a `[system]` table to its blueprint, within the sizes that can be computed."""

from thermohydraulic_mpc.cases.blueprints import (
    BLUEPRINTS,
    Blueprint,
    computable_sizes,
)
from thermohydraulic_mpc.cases.context import BuildContext
from thermohydraulic_mpc.cases.kinds.own_system import OwnSystemTable
from thermohydraulic_mpc.cases.kinds.system_table import SystemTable
from thermohydraulic_mpc.cases.own.blueprint import OwnBlueprint
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.systems.networks.network_tables import MOST_VOLUMES

MOST_VOLUME_STEPS = 1_000_000


def blueprint_of(table: SystemTable, context: BuildContext, place: str = "system") -> Blueprint:
    """Its files are read, and their size is checked before anything else."""
    if isinstance(table, OwnSystemTable):
        return OwnBlueprint(table, context, place)
    blueprint = BLUEPRINTS.get(table.kind, Blueprint)(table, context, place)
    with within(place), computable_sizes():
        check_size(blueprint.volumes(), context.horizon)
        blueprint.read()
    return blueprint


def check_size(volumes: int, horizon: int) -> None:
    if volumes > MOST_VOLUMES or volumes * horizon > MOST_VOLUME_STEPS:
        raise InputError(
            f"{volumes:,} cells over a horizon of {horizon} steps are too many: the limits are "
            f"{MOST_VOLUMES:,} cells, and {MOST_VOLUME_STEPS:,} cells times steps. Use fewer."
        )
