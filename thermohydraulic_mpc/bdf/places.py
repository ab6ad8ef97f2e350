"""The same item or expression at another time point, and telling whether two are the same."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from pyomo.core.base.component import ComponentData
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.pyomoobject import PyomoObject
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.indexing import join_index, split_index, time_position


class Place(NamedTuple):
    """Where an item stands, whether or not it exists. Scalars have the index None."""

    container: Any
    key: Any

    @classmethod
    def of(cls, item: Any) -> "Place":
        return cls(item.parent_component(), item.index())

    @property
    def item(self) -> Any:
        return self.container._data.get(self.key)

    def timed(self, time: ContinuousSet) -> tuple[float | None, Hashable]:
        """Its time point, by its own index or its block's, and what its twins at others share."""
        position = time_position(self.container, time)
        if position is not None:
            point, rest = split_index(self.key, position)
            return point, (id(self.container), rest)
        block = self.container.parent_block()
        if block is None:
            return None, None
        when, track = Place.of(block).timed(time)
        return when, (track, self.container.local_name, self.key)

    def at(self, time: ContinuousSet, point: float) -> "Place | None":
        """Its twin at this time point, or None if the block of that time has no such component."""
        position = time_position(self.container, time)
        if position is not None:
            rest = split_index(self.key, position)[1]
            return Place(self.container, join_index(point, rest, position))
        outer = Place.of(self.container.parent_block()).at(time, point)
        if outer is None or outer.item is None:
            return None
        twin = outer.item.component(self.container.local_name)
        return None if twin is None else Place(twin, self.key)


class TiedToItsTime(Exception):
    """An expression links time points, so it cannot be told what it would be at another."""


def is_operation(node: Any) -> bool:
    return (
        isinstance(node, PyomoObject)
        and node.is_expression_type()
        and not node.is_named_expression_type()
    )


def leaves(node: Any) -> Iterator[Any]:
    """The Vars, Params and named Expressions in an expression, without looking into the last."""
    pending = [node]
    while pending:
        node = pending.pop()
        if is_operation(node):
            pending += node.args
        elif isinstance(node, ComponentData):
            yield node


def moved(node: Any, time: ContinuousSet, start: float, end: float) -> Any:
    """An expression of the time point `start`, or any other value, as one of the point `end`."""
    if is_operation(node):
        arguments = tuple(moved(argument, time, start, end) for argument in node.args)
        return node.create_node_with_local_data(arguments)
    if not isinstance(node, ComponentData) or node.parent_block() is None:
        return node
    point = Place.of(node).timed(time)[0]
    if point is None:
        return node
    twin = Place.of(node).at(time, end)
    if point != start or twin is None:
        raise TiedToItsTime
    return twin.container[twin.key]


def same(one: Any, other: Any) -> bool:
    """Whether two values or expressions are written alike. NaN is the same as NaN."""
    pending = [(one, other)]
    while pending:
        one, other = pending.pop()
        if one is other:
            continue
        if is_operation(one) and type(one) is type(other):
            if one.nargs() != other.nargs() or _function(one) != _function(other):
                return False
            pending += zip(one.args, other.args, strict=True)
        elif not _same_leaf(one, other):
            return False
    return True


def alike(time: ContinuousSet, one: tuple[float, Any], other: tuple[float, Any]) -> bool:
    """Whether two statements, each after its time point, differ in nothing but that."""
    try:
        return same(one[1], other[1]) or same(moved(one[1], time, one[0], other[0]), other[1])
    except TiedToItsTime:
        return False


def _function(operation: Any) -> Any:
    """What tells `exp` from `log`, which share a class."""
    return getattr(operation, "_fcn", None)


def _same_leaf(one: Any, other: Any) -> bool:
    if isinstance(one, _PyomoUnit) and isinstance(other, _PyomoUnit):
        return bool(one._get_pint_unit() == other._get_pint_unit())
    if isinstance(one, PyomoObject) or isinstance(other, PyomoObject):
        return False
    try:
        return bool(one == other or (one != one and other != other))
    except ValueError:  # A Param may hold arrays.
        return False


def is_state(container: Any) -> bool:
    """Whether a DerivativeVar is declared on it."""
    return hasattr(container, "_derivative")
