"""Whether a case's plant takes the fitted values too.

A plant is the case's `[system]` with the changes of `[plant.system]`. Where it stands for the real
system, a fit of the controller's model must leave it as it was.
"""

from collections.abc import Sequence
from typing import Any

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.content import KeyPath, flattened, leaves
from thermohydraulic_mpc.cases.fitting.keys import Key, found_at, put
from thermohydraulic_mpc.errors import InputError, some_of

# A plant that differs only in these is the same system, more finely divided or otherwise started.
SAME_SYSTEM = {"kind", "initial_temperature", "cells", "transport", "join_pipes", "tank_layers"}
NETWORKS = ("district_heating", "pandapipes")


class PlantChoice:
    """`keep` is the table's `keep_plant`, which is None if the user has not chosen."""

    def __init__(self, case: Case, keep: bool | None, keys: Sequence[Key]) -> None:
        self._case, self._keys = case, keys
        changes = case.table.plant.system
        # A pitch's cell_length sets its size, and a network's only divides it.
        same = SAME_SYSTEM | ({"cell_length"} if case.system.kind in NETWORKS else set())
        differs = any(
            path[-1] not in same and path[0] != "initial_states" for path, _ in leaves(changes)
        )
        self._keeps = differs if keep is None else keep
        self._shared = [key for key in keys if not _decides(changes, key.path)]
        for key in (key for key in self._shared if self._keeps and key.old is None):
            raise InputError(
                f"fit.parameters.{key.name}: the plant is to stay as it is, and has no value for "
                "this key. State one in [system] or [plant.system], or set fit.keep_plant = false."
            )

    def apply(self, content: dict[str, Any]) -> list[Key]:
        """Put the old values that the plant keeps into a case's content, and give their keys."""
        kept = self._shared if self._keeps else []
        for key in kept:
            stated = found_at(self._case.table.system, key.path)
            old = key.written(key.old) if stated is None and key.old is not None else stated
            put(content, ("plant", "system", *key.path), old)
        return kept

    @property
    def note(self) -> str:
        names, kind = some_of(key.name for key in self._shared), self._case.table.plant.kind
        if not self._shared:
            return "The plant has its own values in [plant.system], and stays as it was."
        if self._keeps:
            return (
                f"The plant stays as it was, so [plant.system] now states its old {names}. With "
                "fit.keep_plant = false it takes the fitted values."
            )
        if kind != "model":
            return (
                "The plant is another simulator. It changes only as far as it is made from the "
                "case's model, which fit.keep_plant = true would keep as it was for the plant."
            )
        return (
            "The new case's plant has the fitted values too. With fit.keep_plant = true it "
            "stays as it was."
        )


def _decides(changes: dict[str, Any], path: KeyPath) -> bool:
    """Whether they replace this key, or a whole table around it."""
    return any(f"{'.'.join(path)}.".startswith(f"{changed}.") for changed in flattened(changes))
