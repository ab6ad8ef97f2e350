"""All that a plan must keep besides the physics, one by one, and how to say that it does not."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Reals, value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr import identify_variables
from pyomo.network import Arc

from thermohydraulic_mpc.algebra.structure import active_constraints
from thermohydraulic_mpc.bdf.aspects import PACKAGE, Bound, function_of, is_users
from thermohydraulic_mpc.bdf.places import Place, same
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import seconds_in, units
from thermohydraulic_mpc.dynamics.physics import difference_formulas
from thermohydraulic_mpc.dynamics.signals import Signals, unit_of
from thermohydraulic_mpc.errors import some_of
from thermohydraulic_mpc.indexing import components, split_index, time_of, time_position
from thermohydraulic_mpc.simulation.violation import Violation

MOST_NAMED = 3
USUAL_UNITS = ("W", "J", "Pa", "kg/s")


class Rank(IntEnum):
    """Of requirements that conflict, the one of the lowest rank is said to be missed."""

    LIMIT = 0
    USERS = 1
    USERS_EQUATION = 2
    COMPONENTS = 3
    CONTROL = 4


@dataclass(frozen=True, eq=False)
class Requirement:
    """`lower <= item <= upper`, for a Var or a row. `kind` is what it is called.

    An equation stands for the difference of its sides. `point` is the time at which it is meant, if
    that is not the item's own.
    """

    item: Any
    kind: str
    rank: Rank
    lower: float = -np.inf
    upper: float = np.inf
    point: float | None = None

    @property
    def is_row(self) -> bool:
        return isinstance(self.item, ConstraintData)

    @property
    def body(self) -> Any:
        if not self.is_row:
            return self.item
        _, body, upper = self.item.to_bounded_expression()
        return body - upper if self.item.equality else body

    def excess(self, number: float) -> float:
        return max(self.lower - number, number - self.upper)


@dataclass
class Conflict:
    """What is `missed`, each with its shortfall, because what is `kept` allows no more."""

    missed: list[tuple[Requirement, float]] = field(default_factory=list)
    kept: list[Requirement] = field(default_factory=list)


class Requirements:
    """Those of one model, with the numbers that it has at the time of asking."""

    def __init__(self, signals: Signals) -> None:
        self._signals, self._time = signals, signals.time
        self._controls = {id(control.component) for control in signals.controls.values()}
        self._bounds = {side: Bound(self._time, side) for side in ("lower", "upper")}
        #: The rows of the components' limits.
        self.limits = [
            row
            for part in signals.parts
            for limit in part.limits
            for row in limit.values()
            if row.active
        ]

    @cached_property
    def rows(self) -> dict[Any, Rank]:
        """The active rows that are neither limits nor physics."""
        model = self._signals.model
        arcs = (arc for arcs in components(model, Arc, active=False) for arc in arcs.values())
        physics = {id(arc.expanded_block) for arc in arcs} | difference_formulas(self._signals)
        # A bill's rows only define its variables, and rule out no plan.
        physics.update(id(meter.component("bill")) for meter in self._signals.tariffed.values())
        limits, found = set(map(id, self.limits)), {}
        for row in active_constraints(model):
            container = row.parent_component()
            block, rule = container.parent_block(), function_of(container._rule)
            if id(row) in limits or id(container) in physics or id(block) in physics:
                continue
            is_built_in = rule is not None and not is_users(rule)
            if not row.equality:
                found[row] = Rank.COMPONENTS if is_built_in else Rank.USERS
            elif not is_built_in and (_is_ours(block) or not isinstance(block, Component)):
                # The equations of a component that the user has written are physics too.
                found[row] = Rank.USERS_EQUATION
        return found

    def of_row(self, row: Any) -> Requirement:
        if row.equality:
            return Requirement(row, "constraint", self.rows[row], 0.0, 0.0)
        return Requirement(row, "constraint", self.rows[row], *_sides(row))

    def of_limit(self, row: Any) -> Iterator[Requirement]:
        lower, upper = _sides(row)
        if np.isfinite(lower):
            yield Requirement(row.body, "lower limit", Rank.LIMIT, lower=lower)
        if np.isfinite(upper):
            yield Requirement(row.body, "upper limit", Rank.LIMIT, upper=upper)

    def of_bounds(self, variable: Any) -> Iterator[Requirement]:
        place = Place.of(variable)
        is_declared = _is_ours(variable.parent_block()) and variable.domain is Reals
        for (side, aspect), bound in zip(self._bounds.items(), variable.bounds, strict=True):
            if bound is not None:
                is_built_in = is_declared and same(aspect.read(place), aspect.declared(place))
                rank = self._rank(variable, Rank.COMPONENTS if is_built_in else Rank.USERS)
                yield Requirement(variable, f"{side} bound", rank, **{side: bound})

    def of_fixing(self, variable: Any) -> Requirement:
        rank = self._rank(variable, Rank.USERS)
        return Requirement(variable, "fixed value", rank, variable.value, variable.value)

    def _rank(self, variable: Any, otherwise: Rank) -> Rank:
        return Rank.CONTROL if id(variable.parent_component()) in self._controls else otherwise

    def point(self, item: Any) -> float:
        """An item's time point. A row without one has the latest of its variables."""
        points = [time_of(item, self._time)]
        if points[0] is None and isinstance(item, ConstraintData):
            points = [time_of(variable, self._time) for variable in identify_variables(item.expr)]
        return max((p for p in points if p is not None), default=self._time.first())

    def violation(self, requirement: Requirement, amount: float) -> Violation:
        point = self.point(requirement.item) if requirement.point is None else requirement.point
        seconds = (point - self._time.first()) * seconds_in(self._time)
        name, unit = self.name_of(requirement.item), self.unit_of(requirement.item)
        return Violation(name, seconds, float(amount), unit)

    @staticmethod
    def unit_of(item: Any) -> str:
        is_row = isinstance(item, ConstraintData)
        return _unit_of_row(item) if is_row else unit_of(item.parent_component())

    def name_of(self, item: Any) -> str:
        """Without its time, as in a forecast."""
        container, index = item.parent_component(), item.index()
        name = container.getname(True, relative_to=self._signals.model)
        position = time_position(container, self._time)
        if position is not None:
            rest = split_index(index, position)[1]
        else:
            rest = index if isinstance(index, tuple) else () if index is None else (index,)
        return f"{name}[{','.join(map(str, rest))}]" if rest else str(name)

    def describe(self, conflict: Conflict) -> str:
        """Each missed requirement at its worst, and what stands against them."""
        groups = defaultdict(list)
        for requirement, amount in sorted(conflict.missed, key=lambda m: (-m[0].rank, -m[1])):
            groups[self._title(requirement)].append((amount, requirement))
        sentences = []
        for title, misses in groups.items():
            amount, requirement = misses[0]
            worst = self.violation(requirement, amount)
            size = f"{amount:.4g}" if amount < 1e3 else f"{amount:.0f}"
            size += "" if worst.unit == "-" else f" {worst.unit}"
            others = f" (the worst of {len(misses)} times)" if len(misses) > 1 else ""
            sentences.append(f"{title} is missed by {size} at {worst.time:.10g} s{others}")
        ranked = sorted(conflict.kept, key=lambda requirement: requirement.rank)
        kept = [title for title in dict.fromkeys(map(self._title, ranked)) if title not in groups]
        given = f", given {some_of(kept)}" if kept else ""
        return some_of(sentences, MOST_NAMED) + given

    def _title(self, requirement: Requirement) -> str:
        of = "" if requirement.is_row else " of"
        return f"the {requirement.kind}{of} '{self.name_of(requirement.item)}'"


def crossed(requirements: Iterable[Requirement]) -> Conflict:
    """The conflict, if any, between requirements on one and the same quantity."""
    listed = list(requirements)
    floor = max(listed, key=lambda requirement: requirement.lower)
    ceiling = min(listed, key=lambda requirement: requirement.upper)
    if floor.lower <= ceiling.upper:
        return Conflict()
    missed, kept = sorted((floor, ceiling), key=lambda requirement: requirement.rank)
    return Conflict([(missed, floor.lower - ceiling.upper)], [kept])


def _is_ours(block: Any) -> bool:
    return type(block).__module__.partition(".")[0] == PACKAGE


def _sides(row: Any) -> tuple[float, float]:
    lower, _, upper = row.to_bounded_expression()
    return -np.inf if lower is None else value(lower), np.inf if upper is None else value(upper)


def _unit_of_row(row: Any) -> str:
    # A bare number beside a quantity is no mistake here, although Pyomo takes it for one.
    for side in (row.body, *row.expr.args):
        try:
            unit = str(units.get_units(side))
        except UnitsError:
            continue
        if unit not in ("None", "dimensionless"):
            # Pyomo names a sum after its first term, and a pump's power is in m**3*Pa/s.
            quantity = units.pint_registry(unit)
            return next((u for u in USUAL_UNITS if quantity == units.pint_registry(u)), unit)
    return "-"
