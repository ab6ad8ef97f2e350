"""Looking through what a user's function returns, so that a run passes over no part of it."""

from typing import Any

from pyomo.core import ConcreteModel, Expression, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.as_built import is_as_built
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import blocks, components
from thermohydraulic_mpc.systems.system import System

COST = "cost_rate"


def require_free_block(returned: Any, model: ConcreteModel) -> None:
    """`model` is the one that holds the time set, and is to hold nothing else yet."""
    if added := [name for name in model.component_map() if name != "time"]:
        raise InputError(
            f"has put {some_of(added)} on the model of the time set. Put all on one new Block, "
            "and return that."
        )
    if returned is None:
        raise InputError("returned nothing. End it with a return of the Block.")
    if not isinstance(returned, BlockData) or returned is model:
        raise InputError(
            f"returned a {type(returned).__name__}. Return one new Block, such as "
            "th.Component(time=time) with your parts in it."
        )
    if returned.parent_block() is not None:
        raise InputError(
            f"returned '{returned.name}', which is part of another model. Return a new Block at "
            "each call, and do not assign it to a model."
        )


def require_all_counted(system: BlockData, time: ContinuousSet) -> None:
    if not (found := parts(system)):
        raise InputError(
            "returned a Block without a component, which could have no control. Begin with "
            "th.Component(time=time), or subclass that."
        )
    strangers = [part for part in found if part.time is not time]
    for stranger in [*strangers, *components(system, ContinuousSet)][:1]:
        if strangers or stranger.local_name.strip("_") in ("time", "t"):
            raise InputError(
                f"has built '{stranger.name}' with a time set of its own. Use the one that the "
                "function is given for everything."
            )
    for block in blocks(system):
        rate = block.component(COST)
        if not isinstance(rate, Var | Expression | Param):
            continue
        if not isinstance(block, Component):
            raise InputError(
                f"has put '{rate.name}' on a plain Block, and only a component's {COST} is paid. "
                "Make that Block a th.Component, or if this only adds up others, rename it."
            )
        is_kept = isinstance(rate, Expression) and is_as_built(rate[time.last()])
        if isinstance(block, System) and not is_kept:
            raise InputError(
                f"has changed '{rate.name}', which only adds up the parts' costs for you to read. "
                f"Add a th.Component with the further cost as its own {COST}."
            )
