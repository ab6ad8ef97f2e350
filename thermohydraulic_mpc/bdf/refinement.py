"""Adding points to a time set, and bringing the whole model along.

Pyomo's own expansion leaves gaps without a word. Each is closed here, or reported.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

from pyomo.core import Block, Constraint, Expression, RangeSet, Var
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet, Integral
from pyomo.dae.misc import expand_components, generate_finite_elements
from pyomo.network import Arc

from thermohydraulic_mpc.bdf.division import Counts, Division, even_points
from thermohydraulic_mpc.bdf.statements import Doubts, Statements, key_error_in
from thermohydraulic_mpc.bdf.unreached import Unreached
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import (
    blocks,
    components,
    is_discretized,
    own_components,
    split_index,
    time_position,
)

_UNFINISHED = "_bdf_unfinished"


def refine(
    model: BlockData,
    time: ContinuousSet,
    elements: int,
    tail: Sequence[float] = (),
    keep_fixed: bool = False,
    substeps: Counts = 1,
) -> Division:
    """Give `time` at least `elements` steps, each in `substeps`, and extend what it indexes.

    `tail` adds steps after its end, whose lengths are given as multiples of its first step. They
    are added second, so that to a constraint's rule the last point is the end that the user set.
    """
    if vars(time).get(_UNFINISHED):
        raise InputError(
            f"An earlier error left '{time.name}' half discretised. Start from a fresh model."
        )
    if len(time) - 1 < elements or tail or substeps != 1:
        _refuse_expanded_arcs(model, time)
        _refuse_listed_bounds(model, time)
    doubts, built = Doubts(dict), _built_points(model, time)
    ends = list(time)

    def add_steps() -> None:
        _add_points(time, elements)
        ends[:] = time
        _insert(time, Division(ends, substeps).points)

    if len(time) - 1 < elements or len(built) < len(time) or substeps != 1:
        _grow(model, time, built, add_steps, doubts, keep_fixed)
    if tail:
        ends += tail_points(ends, tail)
        extend = partial(_extend, time, Division(ends, substeps).points)
        _grow(model, time, list(time), extend, doubts, keep_fixed)
    for reason, names in doubts.items():
        warnings.warn(reason.format(some_of(names)), stacklevel=2)
    return Division(ends, substeps, len(tail))


def _built_points(model: BlockData, time: ContinuousSet) -> list[float]:
    """The set's points, without those that were added to it after a Var was declared."""
    dense = (v for v in components(model, Var) if v.index_set() is time and v._dense)
    built = min((v._data for v in dense if not v.is_reference()), key=len, default=time)
    return sorted(built if len(built) > 1 else time)


def _grow(
    model: BlockData,
    time: ContinuousSet,
    old: list[float],
    add_points: Callable[[], None],
    doubts: Doubts,
    keep_fixed: bool,
) -> None:
    statements = Statements(model, time, old, doubts, keep_fixed)
    unreached = Unreached(model, time, old, doubts)
    vars(time)[_UNFINISHED] = True
    add_points()
    time.set_changed(True)
    new = sorted(set(time) - set(old))
    with unreached.watching_blocks():
        statements.extend_parameters(new)
        for block in blocks(model, active=False):
            if block is model or block.ctype is not Block:
                expand_components(block)
    _complete_rows(model, time, new)
    statements.extend_the_rest(new)
    unreached.report(new, statements.rebuilt)
    del vars(time)[_UNFINISHED]


def tail_points(points: Sequence[float], multiples: Sequence[float]) -> list[float]:
    return [points[-1] + (points[1] - points[0]) * total for total in accumulate(multiples)]


def _add_points(time: ContinuousSet, elements: int) -> None:
    if len(time) > 2:
        generate_finite_elements(time, elements)
    else:
        _insert(time, even_points(time.first(), time.last(), elements))


def _insert(time: ContinuousSet, points: Sequence[float]) -> None:
    time.update([point for point in points if point not in time])
    time._fe = list(time)


def _extend(time: ContinuousSet, points: Sequence[float]) -> None:
    time._domain = RangeSet(time.first(), points[-1], 0)
    _insert(time, points)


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


def _refuse_listed_bounds(model: BlockData, time: ContinuousSet) -> None:
    for variable in components(model, Var, active=False):
        rule = variable._rule_bounds
        if rule is None or not rule.contains_indices():
            continue
        if time_position(variable, time) is not None and len(rule.indices()) <= len(variable):
            raise InputError(
                f"The bounds of '{variable.name}' are listed by time point, and the new points "
                "have none. Give them by a rule, or set them after discretising."
            )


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
                raise key_error_in(component, index, error) from error


def retake_integrals(model: BlockData) -> None:
    """Sum each Integral anew, in place, so that whatever uses it follows."""
    for block in blocks(model):
        for integral in list(own_components(block, Integral)):
            if is_discretized(integral.get_continuousset()):
                for index in integral.index_set():
                    integral[index] = integral._rule(block, index)
                if integral.is_fully_discretized():
                    block.reclassify_component_type(integral, Expression)
