"""A cost on changing the controls, in proportion to the size of each change."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from pyomo.core import ConstraintList, Param, Suffix, Var
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.components.bill_rows import At
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals, look_up
from thermohydraulic_mpc.errors import within

#: For a change across a control's whole range: one for all controls, or for some by name.
ChangeCost: TypeAlias = float | Mapping[str, float]
# The range of a control that lacks a bound, in its scale: 10 K, or 1 bar.
USUAL_RANGE = 10.0


def write_changes(
    block: BlockData, signals: Signals, grid: Grid, change_cost: ChangeCost, at: At
) -> Any:
    """Fill an empty block with the `size` of each change within the horizon, and give the cost."""
    costs, points = _by_control(signals, change_cost), grid.horizon
    items = {name: [grid.item(signals.controls[name], p) for p in points] for name in costs}
    names = [name for name in costs if costs[name] and not all(v.fixed for v in items[name])]
    block.size = Var(names, range(len(points)), bounds=(0, None), initialize=0.0)
    block.applied = Param(names, mutable=True, initialize=0.0)
    block.is_known = Param(names, mutable=True, initialize=0.0)
    block.scaling_factor, block.rows, total = Suffix(), ConstraintList(), 0.0
    for name in names:
        values = [at(signals.controls[name].component, point) for point in points]
        first = block.is_known[name] * (values[0] - block.applied[name])
        changes = [first, *(now - last for last, now in zip(values, values[1:], strict=False))]
        scale = scale_of(items[name][0])
        weight = costs[name] / (_range_of(items[name]) or USUAL_RANGE * scale)
        for k, change in enumerate(changes):
            size = block.size[name, k]
            block.scaling_factor[size] = 1 / scale
            block.rows.add((0.0, size - change, None))
            block.rows.add((0.0, size + change, None))
            total += weight * size
    return total


def _by_control(signals: Signals, change_cost: ChangeCost) -> Mapping[str, float]:
    if not isinstance(change_cost, Mapping):
        return dict.fromkeys(signals.controls if change_cost else (), change_cost)
    costs: Mapping[str, float] = signals.former_names.updated(dict(change_cost))
    with within("change_cost"):
        for name in costs:
            look_up(name, signals.controls, "a control")
    return costs


def _range_of(items: list[Any]) -> float:
    """From the lowest bound to the highest, or zero if one is missing."""
    span = float(np.ptp(np.array([item.bounds for item in items], float)))
    return span if math.isfinite(span) else 0.0


def follow_applied(block: BlockData, applied: Mapping[str, float]) -> None:
    """The first change is from the control that last acted. Without one it is free."""
    for name in block.applied:
        block.applied[name] = applied.get(name, 0.0)
        block.is_known[name] = float(name in applied)
