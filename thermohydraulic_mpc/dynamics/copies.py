"""Copying a model without making it catch up with a controller's grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.componentuid import ComponentUID

from thermohydraulic_mpc.components.base.discretization import time_set
from thermohydraulic_mpc.dynamics.grid import _GRID, deferred_grid
from thermohydraulic_mpc.dynamics.tripwires import _WIRES, stepping_over_wires


def private_copy(block: BlockData) -> BlockData:
    """This block in a clone of its whole model.

    A plain clone looks at the model, and so would cost its controller the fast way of planning.
    """
    with stepping_over_wires():
        time = time_set(block)
        grid = deferred_grid(time)
    with _unwired(grid, time):
        root = block.model()
        twin = root.clone()
        return twin if block is root else ComponentUID(block).find_component_on(twin)


@contextmanager
def _unwired(grid: Any, time: Any) -> Iterator[None]:
    if grid is None:
        yield
        return
    wires = grid._wires
    wired = [(one, type(one)) for one in wires._wired]
    del vars(time)[_GRID]
    for one, kind in wired:
        del vars(one)[_WIRES]
        object.__setattr__(one, "__class__", kind.__base__)
    try:
        yield
    finally:
        vars(time)[_GRID] = grid
        for one, kind in wired:
            vars(one)[_WIRES] = wires
            object.__setattr__(one, "__class__", kind)
