"""Adding points to a time set, and bringing the whole model along.

Pyomo's own expansion leaves gaps without a word. Each is closed here, or reported.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Param, RangeSet, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.initializer import IndexedCallInitializer, ScalarCallInitializer
from pyomo.core.expr import SumExpression, identify_variables
from pyomo.dae import ContinuousSet, Integral
from pyomo.dae.misc import expand_components, generate_finite_elements
from pyomo.network import Arc

from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import (
    blocks,
    components,
    is_discretized,
    join_index,
    own_components,
    split_index,
    time_position,
)


def refine(
    model: BlockData, time: ContinuousSet, elements: int, tail: Sequence[float] = ()
) -> None:
    """Give `time` at least `elements` intervals and extend what it indexes.

    `tail` adds steps after its end, whose lengths are given as multiples of its first step.
    """
    old = list(time)
    if len(old) - 1 < elements or tail:
        _refuse_expanded_arcs(model, time)
    if len(old) - 1 < elements:
        _add_points(time, elements)
    if tail:
        _add_tail(time, tail)
    if time.get_changed():
        new = sorted(set(time) - set(old))
        _extend_constant_parameters(model, time, old, new)
        for block in blocks(model, active=False):
            if block is model or block.ctype is not Block:
                expand_components(block)
        _complete_rows(model, time, new)
        if new:
            _warn_of_unfixed_points(model, time, old)
            _retake_sums(model, time, old)


def _add_points(time: ContinuousSet, elements: int) -> None:
    if len(time) > 2:
        generate_finite_elements(time, elements)
        return
    # Pyomo accumulates steps and rounds them to six decimals, which loses points on short spans.
    first, last = time.first(), time.last()
    for count in range(1, elements):
        time.add(float(f"{first + (last - first) * count / elements:.15g}"))
    time.set_changed(True)
    time._fe = list(time)


def _add_tail(time: ContinuousSet, multiples: Sequence[float]) -> None:
    step = time.at(2) - time.first()
    points = [time.last() + step * total for total in accumulate(multiples)]
    time._domain = RangeSet(time.first(), points[-1], 0)
    time.update(points)
    time.set_changed(True)
    time._fe = list(time)


def _refuse_expanded_arcs(model: BlockData, time: ContinuousSet) -> None:
    for container in components(model, Arc, active=False):
        for arc in container.values():
            if arc.expanded_block is not None and any(
                member.is_indexed() and time_position(member, time) is not None
                for member in arc.ports[0].vars.values()
            ):
                raise InputError(
                    f"Arc '{arc.name}' is already expanded, so its equations would miss the new "
                    "time points. Discretise first and apply 'network.expand_arcs' second."
                )


def _by_remainder(items: Iterable[tuple[Any, Any]], position: int) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for index, item in items:
        groups[split_index(index, position)[1]].append(item)
    return groups


def _extend_constant_parameters(
    model: BlockData, time: ContinuousSet, old: list[float], new: list[float]
) -> None:
    """A mutable Param that was given one value at every point keeps it in between."""
    for parameter in components(model, Param, active=False):
        position = time_position(parameter, time)
        if position is None or not parameter.mutable or parameter.is_reference():
            continue
        rules = (parameter._rule, parameter._default)
        if any(rule and not rule.constant() and not rule.contains_indices() for rule in rules):
            continue
        for rest, items in _by_remainder(parameter._data.items(), position).items():
            values = {item(exception=False) for item in items}
            if len(items) == len(old) and len(values) == 1 and None not in values:
                for point in new:
                    parameter[join_index(point, rest, position)] = next(iter(values))


def _complete_rows(model: BlockData, time: ContinuousSet, new: list[float]) -> None:
    """Call again each rule that left a gap, since Pyomo takes a KeyError for a skipped row."""
    new_points = set(new)
    for component in components(model, Constraint, Expression, active=False):
        position = time_position(component, time)
        if position is None or len(component) == len(component.index_set()):
            continue
        rule = component._rule
        if rule is None or rule.contains_indices() or component.is_reference():
            continue
        for index in component.index_set():
            if index in component or split_index(index, position)[0] not in new_points:
                continue
            try:
                component[index] = rule(component.parent_block(), index)
            except KeyError as error:
                raise InputError(
                    f"The rule of '{component.name}' raised KeyError({error}) at the new index "
                    f"{index}. Give its data for every time point, or return Constraint.Skip."
                ) from error


def _warn_of_unfixed_points(model: BlockData, time: ContinuousSet, old: list[float]) -> None:
    """Fixed at both ends may mean "throughout" or a boundary condition, so only warn."""
    suspects = []
    for variable in components(model, Var):
        position = time_position(variable, time)
        if position is None or hasattr(variable, "_derivative") or variable.is_reference():
            continue
        fixed = ((index, item) for index, item in variable._data.items() if item.fixed)
        if any(len(items) == len(old) for items in _by_remainder(fixed, position).values()):
            suspects.append(variable.name)
    if suspects:
        warnings.warn(
            f"{some_of(suspects)}: fixed at every time point before discretising, but free at the "
            "new ones. To hold it throughout, fix it after discretising.",
            stacklevel=2,
        )


def _retake_sums(model: BlockData, time: ContinuousSet, old: list[float]) -> None:
    for component in components(model, Expression, Constraint, Objective):
        if component.is_reference() or time_position(component, time) is not None:
            continue
        rule = component._rule
        has_rule = isinstance(rule, ScalarCallInitializer | IndexedCallInitializer)
        for index, item in list(component.items()):
            if not _sums_over(item.expr, time, len(old)):
                continue
            if has_rule:
                item.set_value(rule(component.parent_block(), index))
            else:
                warnings.warn(
                    f"'{item.name}' adds up a variable over the time points from before "
                    "discretising. To cover the new ones, give it a rule or declare it afterwards.",
                    stacklevel=2,
                )


def _sums_over(expression: Any, time: ContinuousSet, points: int) -> bool:
    # A named part is looked at, or summed anew, in its own right.
    if not hasattr(expression, "args") or expression.is_named_expression_type():
        return False
    if not isinstance(expression, SumExpression):
        return any(_sums_over(argument, time, points) for argument in expression.args)
    seen = defaultdict(set)
    for variable in identify_variables(expression):
        position = time_position(variable.parent_component(), time)
        if position is not None:
            point, rest = split_index(variable.index(), position)
            seen[id(variable.parent_component()), rest].add(point)
    return any(len(found) == points for found in seen.values())


def retake_integrals(model: BlockData) -> None:
    """Sum each Integral anew, in place, so that whatever uses it follows."""
    for block in blocks(model):
        for integral in list(own_components(block, Integral)):
            if is_discretized(integral.get_continuousset()):
                for index in integral.index_set():
                    integral[index] = integral._rule(block, index)
                if integral.is_fully_discretized():
                    block.reclassify_component_type(integral, Expression)
