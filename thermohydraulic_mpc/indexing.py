"""Finding one's way in a Pyomo model: its blocks, its states, and the time of each item."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, Constraint, Expression, Param, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Port

_LEAF_CTYPES = {Var, DerivativeVar, Param, Expression, Constraint, Suffix, Port}


def blocks(root: BlockData, active: bool = True) -> list[BlockData]:
    """`root` and the blocks below it, with those of a custom ctype, which Pyomo passes over."""
    found = [root]
    for block in found:
        if _LEAF_CTYPES.issuperset(block._ctypes):
            continue
        for ctype in block._ctypes:
            if isinstance(ctype, type) and issubclass(ctype, Block):
                for container in own_components(block, ctype):
                    if type(container._data) is dict:  # Anything else is a Reference.
                        found += [b for b in container._data.values() if b._active or not active]
    return found


def own_components(block: BlockData, ctype: type) -> Iterator[Any]:
    """The block's own components of one ctype, in order of declaration.

    Follows Pyomo's linked list directly, which is ten times faster than `component_objects`.
    That decides the cost of checking a model for changes before each solve.
    """
    links = block._ctypes.get(ctype)
    position = links[0] if links else None
    while position is not None:
        component, position = block._decl_order[position]
        if component is not None:
            yield component


def components(root: BlockData, *ctypes: type, active: bool = True) -> Iterator[Any]:
    """All components of the given ctypes on `root` and below."""
    for block in blocks(root, active):
        for ctype in ctypes:
            if ctype in block._ctypes:
                yield from own_components(block, ctype)


def is_discretized(time: ContinuousSet) -> bool:
    return "scheme" in time.get_discretization_info()


def tail_length(time: ContinuousSet) -> int:
    """How many of the last points lie beyond a controller's horizon."""
    return int(time.get_discretization_info().get("tail", 0))


def derivatives(root: BlockData, time: ContinuousSet) -> list[DerivativeVar]:
    """Derivatives with respect to `time`, before or after they are reclassified as Var."""
    return [
        variable
        for variable in components(root, DerivativeVar, Var)
        if isinstance(variable, DerivativeVar)
        and any(wrt is time for wrt in variable.get_continuousset_list())
    ]


def time_position(component: Any, time: ContinuousSet) -> int | None:
    """Where in the component's index the time stands, or None if it does not."""
    if not component.is_indexed():
        return None
    index_set = component.index_set()
    if index_set is time:
        return 0
    position = 0
    for subset in index_set.subsets():
        if subset is time:
            return position
        if not isinstance(subset.dimen, int):
            break
        position += subset.dimen
    return None


def split_index(index: Any, position: int) -> tuple[float, tuple[Any, ...]]:
    """An index as its time and the remainder."""
    if not isinstance(index, tuple):
        return index, ()
    return index[position], index[:position] + index[position + 1 :]


def join_index(point: float, rest: tuple[Any, ...], position: int) -> Any:
    """The inverse of `split_index`."""
    return (*rest[:position], point, *rest[position:]) if rest else point


def time_of(item: Any, time: ContinuousSet) -> float | None:
    """The time point of a variable, parameter or constraint, by its own index or its block's."""
    while item is not None:
        position = time_position(item.parent_component(), time)
        if position is not None:
            return split_index(item.index(), position)[0]
        item = item.parent_block()
    return None


def items_at(container: Any, time: ContinuousSet, point: float) -> list[Any]:
    """The items of a Var, Param or Constraint that belong to one time point."""
    if container.index_set() is time:
        return [container[point]] if point in container else []
    return [item for item in container.values() if time_of(item, time) == point]
