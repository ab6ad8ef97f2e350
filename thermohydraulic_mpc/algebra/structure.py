"""Which constraints and objectives a model has, and noticing when that changes."""

from collections.abc import Callable
from operator import attrgetter, is_
from typing import Any

from pyomo.core import Constraint, Objective, Suffix, minimize
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.objective import ObjectiveData

from thermohydraulic_mpc.algebra.kinds import (
    active_items,
    blocks_in_force,
    members,
    refuse_unreadable,
    unreadable_items,
    variables_of,
)
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import blocks, own_components


def active_constraints(model: BlockData) -> list[Any]:
    return active_items(blocks_in_force(model), Constraint)


def active_objective(model: BlockData) -> Any:
    """The model's one active objective, or None."""
    objectives = active_items(blocks_in_force(model), Objective)
    if len(objectives) > 1:
        raise InputError(
            f"{some_of(objective.name for objective in objectives)} are all active objectives. "
            "Deactivate all but one."
        )
    return objectives[0] if objectives else None


def as_cost(objective: Any) -> Any:
    return objective if objective.sense == minimize else -objective


def refuse_outside_links(block: BlockData, is_used: Callable[[Any], bool]) -> None:
    """Raise if something active in the rest of the model involves a Var that the block uses."""
    if block.model() is block:
        return
    inside, whole = blocks_in_force(block), blocks(block.model())
    own = set(map(id, inside))
    links = list(unreadable_items(other for other in whole if id(other) not in own))
    for ctype in (Constraint, Objective):
        honoured = set(map(id, active_items(inside, ctype)))
        links += [item for item in active_items(whole, ctype) if id(item) not in honoured]
    for item in links:
        variables = variables_of(item)
        if variables is None or any(map(is_used, variables)):
            raise InputError(
                f"'{item.parent_component().name}' "
                f"{'may involve' if variables is None else 'involves'} '{block.name}' but lies "
                "outside it, and would be ignored. Move it inside, or pass the whole model."
            )


class Structure:
    """The active `constraints`. `is_current` is asked before every solve, so it walks no tree.

    Args:
        watched: the block in which changes count, if that is more than `model`.
    """

    def __init__(
        self, model: BlockData, watched: BlockData | None = None, *, arcs_to_expand: bool = False
    ) -> None:
        refuse_unreadable(model, arcs_to_expand=arcs_to_expand)
        self.constraints = active_constraints(model)
        root = model if watched is None else watched
        found = (*blocks(root, active=False), *blocks_in_force(root, active=False))
        self._blocks = list({id(block): block for block in found}.values())
        self._containers = [
            container
            for block in self._blocks
            for ctype in block._ctypes
            if ctype is not Suffix and issubclass(ctype, ActiveComponent)
            for container in own_components(block, ctype)
        ]
        self._indexed = [c for c in self._containers if isinstance(c, IndexedComponent)]
        self._references = [c for c in self._indexed if c.is_reference()]
        self._items = [item for container in self._indexed for item in members(container)]
        self._objectives = [item for item in self._items if isinstance(item, ObjectiveData)]
        # The rows of a MatrixConstraint have no expression.
        self._rows = [item for item in self._items if hasattr(item, "_expr")]
        self._sizes, self._parts = self._measure()

    def _measure(self) -> tuple[list[int], list[Any]]:
        sizes: list[int] = []
        parts: list[Any] = []
        for name, items in (
            ("_decl", self._blocks),
            ("_decl_order", self._blocks),
            ("_data", self._indexed),
        ):
            sizes += map(len, map(attrgetter(name), items))
        for names, items in (
            (["_active", "_ctype"], self._containers),
            (["_active", "_component"], self._items),
            (["_expr"], self._rows),
            (["expr", "sense"], self._objectives),
        ):
            for name in names:
                parts += map(attrgetter(name), items)
        for reference in self._references:
            parts += members(reference)
        return sizes, parts

    def is_current(self) -> bool:
        sizes, parts = self._measure()
        return sizes == self._sizes and all(map(is_, parts, self._parts))
