"""Which constraints and objectives a model has, and noticing when that changes."""

from operator import attrgetter, is_
from typing import Any

from pyomo.core import Block, Constraint, Objective, minimize
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import blocks, components, own_components


def _active(model: BlockData, ctype: type) -> list[Any]:
    return [
        item
        for container in components(model, ctype)
        if container.active and not container.is_reference()
        for item in container._data.values()
        if item.active
    ]


def active_objective(model: BlockData) -> Any:
    """The model's one active objective, or None."""
    objectives = _active(model, Objective)
    if len(objectives) > 1:
        raise InputError(
            f"{some_of(objective.name for objective in objectives)} are all active objectives. "
            "Deactivate all but one."
        )
    return objectives[0] if objectives else None


def as_cost(objective: Any) -> Any:
    return objective if objective.sense == minimize else -objective


class Structure:
    """The active `constraints`. `is_current` is asked before every solve, so it walks no tree."""

    def __init__(self, model: BlockData) -> None:
        self.constraints = _active(model, Constraint)
        self._block, model = model, model.model()
        self._blocks = blocks(model, active=False)
        self._containers = list(components(model, Block, Constraint, Objective, active=False))
        self._rows, self._objectives = (
            [item for c in self._containers if c.ctype is ctype for item in c._data.values()]
            for ctype in (Constraint, Objective)
        )
        self._sizes, self._parts = self._measure()

    def outside(self) -> list[Any]:
        """The active constraints and objectives of the whole model that are not in the block."""
        root = self._block.model()
        if root is self._block:
            return []
        inside = {id(block) for block in blocks(self._block)}
        return [
            item
            for block in blocks(root)
            if id(block) not in inside
            for ctype in (Constraint, Objective)
            for container in own_components(block, ctype)
            for item in container.values()
            if item.active
        ]

    def _measure(self) -> tuple[list[int], list[Any]]:
        sizes: list[int] = []
        parts: list[Any] = []
        for name, items in (
            ("_decl", self._blocks),
            ("_decl_order", self._blocks),
            ("_data", self._containers),
        ):
            sizes += map(len, map(attrgetter(name), items))
        for names, items in (
            (["_active"], self._blocks),
            (["_active", "_expr", "_component"], self._rows),
            (["active", "expr", "sense"], self._objectives),
        ):
            for name in names:
                parts += map(attrgetter(name), items)
        return sizes, parts

    def is_current(self) -> bool:
        sizes, parts = self._measure()
        return sizes == self._sizes and all(map(is_, parts, self._parts))
