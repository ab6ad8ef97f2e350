"""Finding what was built on the old time points, and cannot be brought to the new ones."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.core import Block, Constraint, ConstraintList, Expression, Objective
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.expr import SumExpression
from pyomo.dae import ContinuousSet, Integral

from thermohydraulic_mpc.bdf.aspects import function_of, is_users
from thermohydraulic_mpc.bdf.places import Place, alike, is_operation, is_state, leaves
from thermohydraulic_mpc.bdf.statements import Doubts
from thermohydraulic_mpc.indexing import components, time_position

OLD_SUM = (
    "{} adds up a variable over the time points from before discretising. To cover the new ones, "
    "take the sum over the time set in a rule, or declare it afterwards."
)
OLD_ROWS = (
    "{}: has rows for the time points from before discretising, and lacks them for new ones. "
    "Index it by the time set and give it a rule, or declare it afterwards."
)
OLD_BLOCKS = (
    "{}: its rule asks the time set for other points or for their number, and the blocks from "
    "before discretising keep the old answer. Declare it afterwards, or as a Constraint over time."
)
NOT_IN_NEW_BLOCKS = (
    "{}: is not in the blocks of the new time points. Declare it in the Block's rule, or after "
    "discretising."
)
OVER_THE_TAIL = (
    "{}: uses a total over time that takes in the steps beyond the horizon. To bound the horizon "
    "alone, write the sum in the constraint's own rule."
)
# The first and the last point stay what they are, and are not among these.
GRID_QUESTIONS = ("at", "ord", "prev", "next", "prevw", "nextw", "__len__", "__iter__")


class Unreached:
    """Make it before the time set grows."""

    def __init__(
        self, model: BlockData, time: ContinuousSet, old: list[float], doubts: Doubts
    ) -> None:
        self._model, self._time, self._old, self._doubts = model, time, old, doubts
        self._timeless = [
            container
            for container in components(model, Expression, Constraint, Objective)
            if not container.is_reference() and not self._is_timed(container)
        ]
        self._spanning = [
            (rows, tracks)
            for rows in self._timeless
            if rows.is_indexed() and rows.ctype is Constraint and (tracks := self._spanned(rows))
        ]
        self._blocks = [
            container
            for container in components(model, Block)
            if time_position(container, time) is not None and not container.is_reference()
        ]

    def _is_timed(self, container: Any) -> bool:
        time = self._time
        return (
            time_position(container, time) is not None
            or Place(container, None).timed(time)[0] is not None
        )

    def _points(self, expressions: Iterable[Any]) -> dict[Hashable, set[float]]:
        """For each quantity in the expressions, the time points at which it is there."""
        found = defaultdict(set)
        for item in (item for expression in expressions for item in leaves(expression)):
            point, twins = Place.of(item).timed(self._time)
            if point is not None:
                found[twins].add(point)
        return found

    def _spanned(self, rows: Any) -> list[Hashable]:
        """The quantities that the rows have at every time point, but perhaps the first."""
        bodies = (row.expr for row in rows.values() if not _is_boundary_condition(row))
        steps = set(self._old[1:])
        return [twins for twins, points in self._points(bodies).items() if points >= steps]

    @contextmanager
    def watching_blocks(self) -> Iterator[None]:
        """Note the Blocks over time whose rule looks at the grid while the new ones are built.

        A Block's rule may do anything, so it cannot be called again for the old points.
        """
        rules = [(c, c._rule) for c in self._blocks if is_users(function_of(c._rule))]
        for container, rule in rules:
            container._rule = partial(self._build_watched, rule)
        try:
            yield
        finally:
            for container, rule in rules:
                container._rule = rule

    def _build_watched(self, rule: Any, block: BlockData, index: Any) -> Any:
        time, kind, name = self._time, type(self._time), block.parent_component().name
        first, last = time.first(), time.last()

        def noting(question: str) -> Any:
            def ask(*arguments: Any, **keywords: Any) -> Any:
                if last == self._old[-1]:
                    self._doubts[OLD_BLOCKS][name] = None
                return getattr(kind, question)(*arguments, **keywords)

            return ask

        members = {question: noting(question) for question in GRID_QUESTIONS}
        members.update(first=lambda _: first, last=lambda _: last, __slots__=())
        time.__class__ = type(kind.__name__, (kind,), members)
        try:
            return rule(block, index)
        finally:
            time.__class__ = kind

    def report(self, new: list[float], rebuilt: set[int]) -> None:
        """`rebuilt` has the ids of the items that a rule has built anew."""
        is_tail = new[0] > self._old[-1]
        for container in self._timeless:
            for item in container.values():
                if is_tail and container.ctype is Constraint:
                    if self._takes_in(item.expr, new):
                        self._doubts[OVER_THE_TAIL][container.name] = None
                elif self._is_old_sum(item.expr, has_rule=id(item) in rebuilt):
                    self._doubts[OLD_SUM][f"'{item.name}'"] = None
        if not is_tail:
            self._report_rows(set(new))
            self._report_single_rows()
            self._report_sums_in_rows(new[-1])
        self._report_blocks(new[0], is_tail)

    def _is_old_sum(self, node: Any, has_rule: bool, own: float | None = None) -> bool:
        """Whether a sum in it has a quantity at the old points, and at none but its `own` besides.

        A rule that picks the old points of a state, such as its two ends, is taken to mean them.
        """
        # A named part is looked at, or summed anew, in its own right.
        if not is_operation(node):
            return False
        if not isinstance(node, SumExpression):
            return any(self._is_old_sum(argument, has_rule, own) for argument in node.args)
        old, items = self._old, leaves(node)
        # Two neighbouring points in a rule are a difference, and no sum over time.
        spans = [set(old), *(set(part) for part in (old[1:], old[:-1]) if len(part) > 1 + has_rule)]
        if has_rule:
            variables = (item for item in items if not item.is_parameter_type())
            items = (item for item in variables if not is_state(item.parent_component()))
        spans = spans if own is None else spans[:1]
        return any(points - {own} in spans for points in self._points(items).values())

    def _report_sums_in_rows(self, point: float) -> None:
        """A rule over time may use a sum that was taken outside it."""
        for container in components(self._model, Expression, Constraint):
            if container.index_set() is self._time and is_users(function_of(container._rule)):
                item = container._data.get(point)
                if item is not None and self._is_old_sum(item.expr, has_rule=True, own=point):
                    self._doubts[OLD_SUM][f"'{container.name}'"] = None

    def _report_single_rows(self) -> None:
        """A loop may have declared a Constraint for each old point."""
        groups: dict[Hashable, dict[float, Any]] = defaultdict(dict)
        for row in self._timeless:
            if row.ctype is Constraint and not row.is_indexed() and len(row):
                points = self._times_in(row)
                if len(points) == 1 and not _is_boundary_condition(row):
                    groups[frozenset(self._points([row.expr]))][points.pop()] = row
        first, last = self._old[0], self._old[-1]
        for rows in (rows for rows in groups.values() if rows.keys() == set(self._old)):
            if len(rows) > 2 or alike(
                self._time, (first, rows[first].expr), (last, rows[last].expr)
            ):
                self._doubts[OLD_ROWS].update(dict.fromkeys(row.name for row in rows.values()))

    def _takes_in(self, expression: Any, tail: list[float]) -> bool:
        """Whether a named total in the expression reaches to these points."""
        for item in leaves(expression):
            container = item.parent_component()
            if isinstance(container, Integral) and container.get_continuousset() is self._time:
                return True
            if item.is_named_expression_type() and not self._is_timed(container):
                reached = self._points([item.expr]).values()
                if any(tail[-1] in points for points in reached) or self._takes_in(item.expr, tail):
                    return True
        return False

    def _report_rows(self, new: set[float]) -> None:
        for rows, tracks in self._spanning:
            found = self._points(row.expr for row in rows.values())
            reached = new & set().union(*(found.get(twins, ()) for twins in tracks))
            # Others, such as a final condition for each of several tanks, mean just that point.
            is_by_time = isinstance(rows, ConstraintList) or any(
                self._old[-1] in (key if isinstance(key, tuple) else (key,)) for key in rows
            )
            has_a_row_each = len({frozenset(self._times_in(row)) for row in rows.values()}) > 1
            if reached != new and (reached or is_by_time or has_a_row_each):
                self._doubts[OLD_ROWS][rows.name] = None

    def _times_in(self, row: Any) -> set[float]:
        return set().union(*self._points([row.expr]).values())

    def _report_blocks(self, new_point: float, is_tail: bool) -> None:
        time = self._time
        # Other kinds of Block, such as IDAES's, build their parts when they are asked for.
        for container in (c for c in self._blocks if type(c) is IndexedBlock):
            for block in container.values():
                if Place.of(block).timed(time)[0] != self._old[-1]:
                    continue
                for rows in components(block, Constraint, Objective):
                    place = Place(rows, None)
                    is_final = is_tail and place.at(time, self._old[-2]) is None
                    if place.at(time, new_point) is None and not is_final:
                        self._doubts[NOT_IN_NEW_BLOCKS][rows.name] = None


def _is_boundary_condition(row: Any) -> bool:
    variables = (item for item in leaves(row.expr) if not item.is_parameter_type())
    return row.equality and all(is_state(item.parent_component()) for item in variables)
