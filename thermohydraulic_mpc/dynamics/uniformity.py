"""Whether discretising a model would only repeat its last time point."""

from typing import Any

from pyomo.core import (
    Block,
    Constraint,
    Expression,
    Param,
    RangeSet,
    Reals,
    Set,
    Suffix,
    Var,
)
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc, Port

from thermohydraulic_mpc.bdf.aspects import function_of
from thermohydraulic_mpc.bdf.places import is_state, leaves, same
from thermohydraulic_mpc.components.base.as_built import is_as_built
from thermohydraulic_mpc.dynamics.connections import are_plain
from thermohydraulic_mpc.indexing import blocks, is_discretized, own_components, time_of

NOT_OVER_TIME = (Block, Port, Arc, Set, RangeSet, Suffix)


def over_time(root: BlockData, time: ContinuousSet) -> list[Any] | None:
    """The components that discretising would extend, or None unless it would only repeat them.

    Whatever is in doubt gives None: a user's rule, an Objective, or a statement about one point.
    """
    if len(time) != 2 or is_discretized(time) or not are_plain(root, time):
        return None
    found = []
    for block in blocks(root, active=False):
        if not block._active:
            return None
        for ctype in block._ctypes:
            for container in own_components(block, ctype):
                if container is time:
                    continue
                if container.is_indexed() and container._index_set is time:
                    if not _is_repeated(container, ctype, time):
                        return None
                    found.append(container)
                elif not _is_timeless(container, ctype, time):
                    return None
    return found


def _is_repeated(container: Any, ctype: type, time: ContinuousSet) -> bool:
    if type(container._data) is not dict:
        return False
    if ctype is Param:
        return container.mutable and _is_constant(container._rule) and _has_one_value(container)
    if len(container._data) != 2:
        return False
    first, last = container._data.values()
    if ctype is Constraint:
        return first._active and last._active and is_as_built(last)
    if ctype is Expression:
        return is_as_built(last)
    if ctype not in (Var, DerivativeVar):
        return False
    rules = container._rule_bounds, container._rule_init, container._rule_domain
    return all(map(_is_constant, rules)) and is_alike_at_both(first, last, time)


def _is_constant(rule: Any) -> bool:
    return rule is None or bool(rule.constant() and function_of(rule) is None)


def _has_one_value(parameter: Any) -> bool:
    if not _is_constant(parameter._default):
        return False
    default = parameter.default()
    values = [item._value for item in parameter._data.values()]
    first, last, *_ = *values, default, default
    return isinstance(last, int | float) and same(first, last)


def is_alike_at_both(first: Any, last: Any, time: ContinuousSet) -> bool:
    """Whether the same is stated of a Var at two time points. A state's start may be fixed."""
    if first._domain is not Reals or last._domain is not Reals:
        return False
    for one, other in ((first._lb, last._lb), (first._ub, last._ub)):
        if other is None or isinstance(other, int | float):
            if not same(one, other):
                return False
        elif one is not other or _involves_time(other, time):
            return False
    if not last._fixed:
        return not first._fixed or is_state(last.parent_component())
    is_held = first._fixed and first._value == last._value
    return is_held and not is_state(last.parent_component())


def _is_timeless(container: Any, ctype: type, time: ContinuousSet) -> bool:
    if container.is_indexed():
        index_set = container._index_set
        if type(container._data) is not dict or any(s is time for s in index_set.subsets(True)):
            return False
    if ctype is Param:
        # A rule may work a step's length out of the time set.
        return function_of(container._rule) is None
    if ctype is Expression:
        return _is_constant(container._rule) and not any(
            _involves_time(item.expr, time) for item in container._data.values()
        )
    if ctype is Var:
        return all(item._fixed for item in container._data.values())
    return ctype in NOT_OVER_TIME


def _involves_time(expression: Any, time: ContinuousSet) -> bool:
    return any(
        time_of(item, time) is not None
        or (item.is_named_expression_type() and _involves_time(item.expr, time))
        for item in leaves(expression)
    )
