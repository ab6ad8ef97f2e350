"""Carrying what was stated at the old time points to the new ones."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from pyomo.core import Constraint, ConstraintList, Expression, Objective, Param, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.dae import ContinuousSet, DerivativeVar

from thermohydraulic_mpc.bdf import aspects
from thermohydraulic_mpc.bdf.aspects import Aspect, is_users
from thermohydraulic_mpc.bdf.places import (
    Place,
    TiedToItsTime,
    alike,
    is_state,
    leaves,
    moved,
    same,
)
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import blocks, components, time_position

#: For each text of a warning, the names to put into it, as the keys of a dict.
Doubts = defaultdict[str, dict[str, None]]

REMEDY = "State it after discretising, or by a rule."
HELD = (
    "{}: differs between the time points from before discretising. Each new point takes that of "
    f"the next old one, or else of the last. {REMEDY}"
)
NOT_CARRIED = (
    "{}: stated before discretising, but not alike at every time point, so the new points go "
    f"without it. {REMEDY}"
)
LEFT_FREE = (
    "{}: fixed at every time point before discretising, but free at the new ones. To hold it "
    "throughout, fix it after discretising."
)


def key_error_in(component: Any, index: Any, error: KeyError) -> InputError:
    return InputError(
        f"The rule of '{component.name}' raised KeyError({error}) at the index {index}, on the "
        "new time points. Give its data for every time point, or return Constraint.Skip."
    )


def _is_dense_over(container: Any, time: ContinuousSet) -> bool:
    return container.index_set() is time and len(container) == len(time)


@dataclass
class Track:
    """One aspect of an item and its twins in time, at the points where it is not as declared."""

    aspect: Aspect
    place: Place
    stated: dict[float, Any] = field(default_factory=dict)


class Statements:
    """What a model says before its time set grows, and saying it again afterwards.

    An item that is as its rule gives it follows that rule on the new grid, at the old points too,
    since a rule may ask for a point's neighbour or add up over time. Any other item keeps what
    was stated of it, and so do the new points between two old ones that agree.
    """

    def __init__(
        self,
        model: BlockData,
        time: ContinuousSet,
        old: list[float],
        doubts: Doubts,
        keep_fixed: bool,
    ) -> None:
        self._model, self._time, self._old = model, time, old
        self._old_points = set(old)
        self._doubts, self._keep_fixed = doubts, keep_fixed
        self._tracks: dict[Hashable, Track] = {}
        #: What users' rules declare, and the keys at which they no longer have the say.
        self._rules: dict[tuple[Aspect, int], tuple[Any, set[Any]]] = {}
        self._lists: list[ConstraintList] = []
        #: The ids of the items without a time of their own that follow a rule.
        self.rebuilt: set[int] = set()
        self._value, self._body = aspects.Value(time), aspects.Body(time)
        self._fixing = aspects.Fixing(time)
        of_variables = [aspects.Bound(time, "lower"), aspects.Bound(time, "upper")]
        for ctypes, kinds in (
            ((Param,), [self._value]),
            ((Var, DerivativeVar), [*of_variables, aspects.Domain(time), self._fixing]),
            ((Expression, Constraint, Objective), [self._body]),
        ):
            for container in components(model, *ctypes, active=False):
                if isinstance(container, ConstraintList):
                    self._read_list(container)
                elif not container.is_reference():
                    for aspect in kinds:
                        self._read(aspect, container)
        self._read_deactivations()
        self._read_suffixes()

    def _read(self, aspect: Aspect, container: Any) -> None:
        time, function = self._time, aspect.rule(container)
        is_timed = time_position(container, time) is not None
        if not (is_timed or is_users(function) or self._grows(container)):
            return
        overruled: set[Any] = set()
        if is_users(function):
            self._rules[aspect, id(container)] = container, overruled
        elif function and aspect is self._body and _is_dense_over(container, time):
            # Building all rows twice would slow large models, and one tells if all were changed.
            last = Place(container, time.last())
            if self._is_as_declared(aspect, last):
                return
        for key in list(aspect.keys(container)):
            place = Place(container, key)
            verdict = self._is_as_declared(aspect, place)
            if not verdict:
                overruled.add(key)
            if verdict is False:
                self._note(aspect, place)

    def _grows(self, container: Any) -> bool:
        """Whether it lies in a Block over time, or has an index set such as `time - [0]`."""
        if any(subset is self._time for subset in container.index_set().subsets(True)):
            return True
        return Place(container, None).timed(self._time)[0] is not None

    def _is_as_declared(self, aspect: Aspect, place: Place) -> bool | None:
        """None if its rule cannot tell, because it fails or draws random numbers."""
        try:
            declared = aspect.declared(place)
        except Exception:  # A rule may fail in any way when it is called out of turn.
            return None
        if same(declared, aspect.read(place)):
            return True
        if aspect is self._body and any(i.model() is not self._model for i in leaves(declared)):
            raise InputError(
                f"The rule of '{place.container.name}' refers to another model, such as the one "
                "that this was cloned from. Reach the variables through the rule's first argument, "
                "or discretise before cloning."
            )
        return False if same(declared, aspect.declared(place)) else None

    def _note(self, aspect: Aspect, place: Place) -> None:
        point, twins = place.timed(self._time)
        if point in self._old_points:
            track = self._tracks.setdefault((aspect, twins), Track(aspect, place))
            track.stated[point] = aspect.read(place)
        elif point is None and self._grows(place.container):
            self._doubt(NOT_CARRIED, aspect, place)

    def _read_list(self, rows: ConstraintList) -> None:
        if not is_users(aspects.function_of(rows._rule)):
            return
        declared = self._rows_by_rule(rows)
        if len(declared) == len(rows) and all(
            same(expression, row.expr) and row.active == rows.active
            for expression, row in zip(declared, rows.values(), strict=True)
        ):
            self._lists.append(rows)

    def _rows_by_rule(self, rows: ConstraintList) -> list[Any]:
        found = []
        for given in rows._rule(rows.parent_block(), ()):
            if given is ConstraintList.End:
                break
            found.append(self._body.as_stored(rows, given))
        return [expression for expression in found if expression is not None]

    def _read_deactivations(self) -> None:
        aspect, model = aspects.Deactivation(self._time), self._model
        of_blocks = {id(b.parent_component()): b.parent_component() for b in blocks(model, False)}
        self._inactive = []
        for container in (*components(model, Constraint, active=False), *of_blocks.values()):
            if container.is_indexed() and not container.active:
                self._inactive.append(container)
            elif not container.is_reference():
                for key in [key for key, item in container._data.items() if not item._active]:
                    self._note(aspect, Place(container, key))

    def _read_suffixes(self) -> None:
        for suffix in components(self._model, Suffix, active=False):
            if suffix.direction == Suffix.IMPORT:
                continue
            aspect = aspects.SuffixEntry(self._time, suffix)
            for item in suffix:
                if isinstance(item, ComponentData) and item.parent_block() is not None:
                    self._note(aspect, Place.of(item))

    def extend_parameters(self, new: list[float]) -> None:
        """Call this before the model is expanded, as its rules read the Params."""
        for key, track in list(self._tracks.items()):
            container = track.place.container
            if track.aspect is self._value and time_position(container, self._time) is not None:
                self._carry(self._tracks.pop(key), new)
        self._follow_rules(new, [self._value])

    def extend_the_rest(self, new: list[float]) -> None:
        of_rows = aspects.Deactivation | aspects.SuffixEntry
        last = [track for track in self._tracks.values() if isinstance(track.aspect, of_rows)]
        first = [track for track in self._tracks.values() if not isinstance(track.aspect, of_rows)]
        for track in first:
            self._carry(track, new)
        kinds = dict.fromkeys(aspect for aspect, _ in self._rules if aspect is not self._value)
        # A rule may have read a bound or a fixed value at a new point before it was carried there.
        self._follow_rules(new, list(kinds), at_new_points=bool(first))
        for rows in () if self._is_tail(new) else self._lists:
            self._refill(rows)
        for track in last:
            self._carry(track, new)
        for container in self._inactive:
            container.deactivate()

    def _is_tail(self, new: list[float]) -> bool:
        return new[0] > self._old[-1]

    def _follow_rules(
        self, new: list[float], kinds: list[Aspect], at_new_points: bool = False
    ) -> None:
        is_tail, new_points = self._is_tail(new), set(new)
        for (aspect, _), (container, overruled) in self._rules.items():
            if aspect not in kinds:
                continue
            for key in [key for key in aspect.keys(container) if key not in overruled]:
                place = Place(container, key)
                point = place.timed(self._time)[0]
                if point in new_points:
                    is_due = at_new_points
                else:
                    # What was stated of the horizon stays so, but what the tail costs must count.
                    is_total = point is None and container.ctype in (Expression, Objective)
                    is_due = not is_tail or is_total or place.item is None
                if is_due:
                    self._follow_rule(aspect, place)
                if point is None:
                    self.rebuilt.add(id(place.item))

    def _follow_rule(self, aspect: Aspect, place: Place) -> None:
        try:
            declared = aspect.declared(place)
        except KeyError as error:
            raise key_error_in(*place, error) from error
        if not same(declared, aspect.read(place)):
            aspect.write(place, declared)

    def _refill(self, rows: ConstraintList) -> None:
        declared, present = self._rows_by_rule(rows), list(rows)
        for key, expression in zip(present, declared, strict=False):
            rows[key] = expression
        for key in present[len(declared) :]:
            del rows[key]
        for expression in declared[len(present) :]:
            rows.add(expression)
        self.rebuilt.update(map(id, rows.values()))

    def _carry(self, track: Track, new: list[float]) -> None:
        aspect, time = track.aspect, self._time
        if aspect is self._body:
            # Pyomo has filled in the rows that were deleted.
            for point in [point for point, stated in track.stated.items() if stated is None]:
                self._write(aspect, track.place.at(time, point), None)
        places = {point: place for point in new if (place := track.place.at(time, point))}
        if not places or self._is_set_by_a_block(track, places) or self._stays_free(track):
            return
        for start, end, points in self._gaps(list(places)):
            if self._reaches(track, start, end, self._is_tail(new)):
                stated = track.stated[end]
                is_shared = start in track.stated and same(track.stated[start], stated)
                try:
                    for point in points:
                        there = stated if is_shared else moved(stated, time, end, point)
                        self._write(aspect, places[point], there)
                except TiedToItsTime:
                    self._doubt(NOT_CARRIED, aspect, track.place)

    def _write(self, aspect: Aspect, place: Place | None, stated: Any) -> None:
        if place is not None:
            aspect.write(place, stated)
            if rule := self._rules.get((aspect, id(place.container))):
                rule[1].add(place.key)

    def _gaps(self, new: list[float]) -> Iterator[tuple[float, float, list[float]]]:
        """The new points between each two old ones. The tail goes with the last two."""
        old = self._old
        for after, points in groupby(new, lambda point: bisect(old, point, 1, len(old) - 1)):
            yield old[after - 1], old[after], list(points)

    def _is_set_by_a_block(self, track: Track, places: dict[float, Place]) -> bool:
        """Whether the rule of a Block over time has seen to the new points itself."""
        aspect, last = track.aspect, max(track.stated)
        if not any(self._is_as_declared(aspect, place) is False for place in places.values()):
            return False
        first, *others = found = [(point, aspect.read(place)) for point, place in places.items()]
        if (
            last != self._old[0]
            and len(found) > 1
            and all(alike(self._time, first, other) for other in others)
            and not alike(self._time, first, (last, track.stated[last]))
        ):
            self._doubt(NOT_CARRIED, aspect, track.place)
        return True

    def _stays_free(self, track: Track) -> bool:
        """Fixed at both ends may mean "throughout" or boundary conditions."""
        if track.aspect is not self._fixing:
            return False
        variable, values = track.place.container, list(track.stated.values())
        is_everywhere = len(values) == len(self._old)
        if is_state(variable):
            is_suspect = self._keep_fixed or variable.dim() > 1
            is_suspect = len(values) > 2 or (is_suspect and same(values[0], values[-1]))
        elif self._keep_fixed:
            return False
        else:
            is_suspect = True
            if not is_everywhere and max(track.stated) != self._old[0]:
                self._doubt(NOT_CARRIED, track.aspect, track.place)
        if is_everywhere and is_suspect:
            self._doubts[LEFT_FREE][variable.name] = None
        return True

    def _reaches(self, track: Track, start: float, end: float, is_tail: bool) -> bool:
        """Whether what is stated at `end` holds at the new points since `start`. Notes any doubt.

        As in a simulation, a value belongs to the step that ends at its point. What is stated at
        the first point alone is an initial condition.
        """
        aspect, stated, container = track.aspect, track.stated, track.place.container
        at_both = start in stated and end in stated
        if at_both and alike(self._time, (start, stated[start]), (end, stated[end])):
            return True
        if end not in stated:
            if start in stated and start != self._old[0] and not is_tail:
                self._doubt(NOT_CARRIED, aspect, track.place)
            return False
        if aspect is self._value:
            if not container.mutable and container._default is None:
                return False  # Pyomo names it if a rule asks for a value.
            reaches = at_both or not aspect.is_listed_by_time(container)
        else:
            # Of a state or a row, two different statements may well be boundary conditions.
            reaches = at_both and aspect is not self._body and not is_state(container)
        if not is_tail or (at_both and aspect is not self._value):
            self._doubt(HELD if reaches else NOT_CARRIED, aspect, track.place)
        return reaches

    def _doubt(self, reason: str, aspect: Aspect, place: Place) -> None:
        self._doubts[reason][aspect.label.format(place.container.name)] = None
