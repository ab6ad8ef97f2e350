"""What a model pays."""

from itertools import pairwise
from typing import Any

from pyomo.core import quicksum
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.structure import active_objective, as_cost
from thermohydraulic_mpc.components.base.circuits import parts, quantities_named
from thermohydraulic_mpc.components.base.discretization import time_set
from thermohydraulic_mpc.components.base.quantities import seconds_in, units
from thermohydraulic_mpc.components.meter import Meter
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import is_discretized


def cost_rates(model: BlockData) -> list[Any]:
    return quantities_named(model, "cost_rate")


def meters(model: BlockData) -> list[Meter]:
    return [part for part in parts(model) if isinstance(part, Meter)]


def total_cost(model: BlockData) -> Any:
    """The Pyomo expression, in EUR, for every `cost_rate` in a discretised block over its time.

    Each step counts with the rate at its end, like the controls and inputs that act in it.
    """
    time = time_set(model)
    if not is_discretized(time):
        raise InputError("total_cost would miss the new time points. Call discretize first.")
    return cost_over(model, list(time))


def cost_over(model: BlockData, points: list[float]) -> Any:
    rates, unit = cost_rates(model), seconds_in(time_set(model))
    return quicksum(
        (end - start) * unit * units.s * rate[end]
        for start, end in pairwise(points)
        for rate in rates
    )


def objective(model: BlockData) -> Any:
    """The model's own active Objective if it has one, and otherwise its total cost."""
    if (own := active_objective(model)) is not None:
        return as_cost(own)
    loads = [load for meter in meters(model) for load in (meter, *meter.loads)]
    metered = {id(part) for load in loads for part in parts(load)}
    unmetered = [
        power.parent_block().name
        for power in quantities_named(model, "electric_power")
        if id(power.parent_block()) not in metered
    ]
    if unmetered:
        raise InputError(
            f"Nothing pays for the electricity of {some_of(unmetered)}. List each in the loads "
            "of a Meter, or give the model an Objective."
        )
    return total_cost(model)
