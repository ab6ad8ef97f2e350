"""What a model's export suffixes tell Ipopt: scaling factors, and multipliers to start from."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Suffix, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import blocks_in_force
from thermohydraulic_mpc.errors import InputError


class Exported:
    """The entries of all export suffixes of one name, by the rules of Pyomo's NL writer.

    An outer block's entry prevails over an inner one's, and an item's over its component's.
    """

    def __init__(self, model: BlockData, name: str) -> None:
        self._name = name
        entries: dict[int, tuple[Any, Any]] = {}
        for block in reversed(blocks_in_force(model)):
            suffix = block.component(name)
            if isinstance(suffix, Suffix) and suffix.active and suffix.export_enabled():
                entries.update((id(key), (key, entry)) for key, entry in suffix.items())
        self._entries = {
            id(item): entry
            for key, entry in entries.values()
            if isinstance(key, IndexedComponent)
            for item in key.values()
        }
        self._entries.update((key, entry) for key, (_, entry) in entries.items())

    def __bool__(self) -> bool:
        return bool(self._entries)

    def numbers(self, items: Iterable[Any], default: float = 0.0) -> Vector:
        return np.array([value(self._entries.get(id(item), default)) for item in items], float)

    def sizes(self, items: list[Any]) -> Vector:
        """What scaling factors say of the items' typical sizes."""
        factors = self.numbers(items, default=1.0)
        for item, factor in zip(items, factors.tolist(), strict=True):
            if not 0 < factor < math.inf:
                raise InputError(
                    f"The {self._name} of '{item.name}' is {factor:g}. Give a positive number."
                )
        return 1 / factors
