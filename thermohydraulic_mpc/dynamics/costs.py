"""What a model pays."""

import warnings
from itertools import pairwise
from typing import Any

from pyomo.core import quicksum
from pyomo.core.base.block import BlockData
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
)
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.structure import active_objective, as_cost
from thermohydraulic_mpc.bdf.places import leaves
from thermohydraulic_mpc.components.base.circuits import parts, quantities_named, quantities_of
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.discretization import time_set
from thermohydraulic_mpc.components.base.quantities import seconds_in, units
from thermohydraulic_mpc.components.bill_rows import choose_binaries
from thermohydraulic_mpc.components.meter import Meter
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import is_discretized, tail_length, time_of


def total_cost(model: BlockData) -> Any:
    """The Pyomo expression, in EUR, for every `cost_rate` in a discretised block over its time.

    Each step counts with the rate at its end, like the controls and inputs that act in it.
    Generators' starts are added, and what export and peaks change in a tariff's bill.

    Args:
        model: The Block, or a whole model.
    """
    time = time_set(model)
    if not is_discretized(time):
        raise InputError("total_cost would miss the new time points. Call discretize first.")
    billed = _billed(model)
    for meter in billed:
        choose_binaries(meter)
    return sum((meter.bill.cost for meter in billed), cost_over(model, list(time)))


def _billed(model: BlockData) -> list[Meter]:
    """The meters that have a tariff, each with its block `bill`."""
    meters = [part for part in parts(model) if isinstance(part, Meter) and part.tariff]
    for meter in meters:
        meter.once_discretised()
    return meters


def cost_over(model: BlockData, points: list[float]) -> Any:
    rates, unit = quantities_named(model, "cost_rate"), seconds_in(time_set(model))
    running = quicksum(
        (end - start) * unit * units.s * rate[end]
        for start, end in pairwise(points)
        for rate in rates
    )
    switched = (generator for part in parts(model) for generator in part.envelope.on_off)
    return sum((generator.cost_of_starts(points[1:]) for generator in switched), running)


def objective(model: BlockData) -> Any:
    """The model's own active Objective if it has one, and otherwise its total cost."""
    if (own := active_objective(model)) is not None:
        _warn_of_missing_bills(model, own)
        return as_cost(own)
    require_metered(parts(model))
    return total_cost(model)


def _warn_of_missing_bills(model: BlockData, own: Any) -> None:
    bills = [meter.bill for meter in _billed(model)]
    if not bills:
        return
    used = {id(variable.parent_block()) for variable in identify_variables(own.expr)}
    if missing := [bill.cost.name for bill in bills if id(bill) not in used]:
        warnings.warn(
            f"The Objective lacks {some_of(missing)}, so plans pass over the peak charge and the "
            "export price. Build it on total_cost.",
            stacklevel=2,
        )


def require_metered(listed: list[Component]) -> None:
    meters = (part for part in listed if isinstance(part, Meter))
    loads = [load for meter in meters for load in (meter, *meter.loads)]
    metered = {id(part) for load in loads for part in parts(load)}
    unmetered = [
        power.parent_block().name
        for power in quantities_of(listed, "electric_power")
        if id(power.parent_block()) not in metered
    ]
    if unmetered:
        raise InputError(
            f"Nothing pays for the electricity of {some_of(unmetered)}. List each in the loads "
            "of a Meter, or give the model an Objective."
        )


def cost_beyond_horizon(model: BlockData) -> Any:
    """The part of the `objective` that belongs to the steps past a controller's horizon."""
    time = time_set(model)
    points = list(time)[-1 - tail_length(time) :]
    if (own := active_objective(model)) is None:
        return cost_over(model, points)
    return _part_after(as_cost(own), time, points)


def _part_after(node: Any, time: ContinuousSet, points: list[float]) -> Any:
    """The terms of the steps between these points, of which the first is the horizon's end."""
    found = _points_in(node, time)
    if max(found, default=points[0]) <= points[0]:
        return 0.0
    if isinstance(node, SumExpression):
        return quicksum(_part_after(term, time, points) for term in node.args)
    if min(found) > points[0] or found == set(points[:2]):
        return node
    if node.is_named_expression_type():
        return _part_after(node.expr, time, points)
    timed = [i for i, argument in enumerate(node.args) if _points_in(argument, time)]
    is_scaled = isinstance(node, ProductExpression | NegationExpression) and len(timed) == 1
    if is_scaled or (isinstance(node, DivisionExpression) and timed == [0]):
        arguments = list(node.args)
        arguments[timed[0]] = _part_after(arguments[timed[0]], time, points)
        return node.create_node_with_local_data(tuple(arguments))
    warnings.warn(
        "A term of the Objective joins steps within and beyond the horizon, and cannot be split. "
        "A plan's cost counts it whole.",
        stacklevel=2,
    )
    return 0.0


def _points_in(node: Any, time: ContinuousSet) -> set[float]:
    found = set()
    for item in leaves(node):
        if (point := time_of(item, time)) is not None:
            found.add(point)
        elif item.is_named_expression_type():
            found |= _points_in(item.expr, time)
    return found
