"""Which of a model's inputs nothing reads."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.network import Port

from thermohydraulic_mpc.dynamics.signals import Signal
from thermohydraulic_mpc.indexing import components


def unused_among(inputs: Mapping[str, Signal], model: BlockData) -> set[str]:
    """The names of those that no Port, Expression, equation or bound of the model reads."""
    unseen = {id(signal.component) for signal in inputs.values()}
    for leaf in _leaves(model):
        if not unseen:
            break
        if hasattr(leaf, "parent_component"):
            unseen.discard(id(leaf.parent_component()))
    return {name for name, signal in inputs.items() if id(signal.component) in unseen}


def _leaves(model: BlockData) -> Iterator[Any]:
    for ports in components(model, Port):
        for port in ports.values():
            yield from port.vars.values()
    for expression in _expressions(model):
        if not isinstance(expression, Real | None):
            yield from identify_mutable_parameters(expression)
            yield from identify_variables(expression)


def _expressions(model: BlockData) -> Iterator[Any]:
    for container in components(model, Expression, Constraint, Objective):
        yield from (item.expr for item in container.values())
    for variable in components(model, Var):
        for item in variable.values():
            yield from (item.lower, item.upper)
