"""A model's optimisation problem, with what its components say about each variable."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.kinds import refuse_undiscretised
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import Structure, refuse_outside_links
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.quantities import Role
from thermohydraulic_mpc.components.base.saturation import Saturation
from thermohydraulic_mpc.indexing import (
    collector_paused,
    components,
    derivatives,
    items_at,
    join_index,
    split_index,
    tail_length,
    time_of,
    time_position,
)

# Smaller violations are what is left of a solver's tolerance. In kelvins, for temperatures.
VIOLATION_TOLERANCE = 1e-6


class Problem:
    """Minimise `cost` over the model's active constraints.

    Args:
        from_state: whether the first time point is the measured present. Its variables are then
            data, and its constraints are left out unless they reach a later point.
        outputs: further expressions that `program.outputs` evaluates.
    """

    def __init__(
        self,
        model: BlockData,
        time: ContinuousSet,
        cost: Any,
        *,
        from_state: bool = False,
        outputs: Sequence[Any] = (),
    ) -> None:
        with collector_paused():
            self.model, self.time = model, time
            self._structure = Structure(model, watched=model.model())
            self._parts = parts(model)
            limits = [row for part in self._parts for c in part.limits for row in c.values()]
            controls = [v for part in self._parts for c in part.controls for v in c.values()]
            states = [v for d in derivatives(model, time) for v in d.get_state_var().values()]
            present: list[Any] = []
            past: set[int] = set()
            if from_state:
                present = [
                    item
                    for container in components(model, Var)
                    for item in items_at(container, time, time.first())
                ]
                past.update(
                    id(row)
                    for container in components(model, Constraint)
                    for row in items_at(container, time, time.first())
                    if not _looks_ahead(row, time)
                )
            limits = [limit for limit in limits if limit.active and id(limit) not in past]
            past.update(map(id, limits))
            measured = set(map(id, present))
            #: The set points that the user has fixed, which their units may not reach.
            self.saturation = Saturation(model, lambda v: v.fixed and id(v) not in measured)
            controls = [control for control in controls if not control.fixed]
            rows = [row for row in self._structure.constraints if id(row) not in past]
            self.program = program = Program(
                [*rows, *self.saturation.block.rows.values()],
                cost,
                limits=limits,
                frozen=present,
                varied=self.saturation.controls,
                keep=[*controls, *states],
                outputs=outputs,
            )
            refuse_undiscretised(program.variables, program.expressions)
            refuse_outside_links(model, lambda variable: program.symbol(variable) is not None)
            self.is_control, self.is_state = self._mask(controls), self._mask(states)
            self.is_flow = self._with_role(Role.FLOW)
            self.is_hydraulic = self.is_flow | self._with_role(Role.HYDRAULIC)
            stage_of = {point: stage for stage, point in enumerate(time)}
            #: The position of each column's time point, or -1 if it has none.
            self.stage: Indices = np.array(
                [stage_of.get(time_of(group[0], time), -1) for group in program.members], np.intp
            )

    def _mask(self, variables: Iterable[Any]) -> Mask:
        mask = np.zeros(self.program.size, bool)
        mask[[j for j in map(self.program.column, variables) if j is not None]] = True
        return mask

    def _with_role(self, wanted: Role) -> Mask:
        return self._mask(
            item
            for part in self._parts
            for variable, role in part.roles
            if role is wanted
            for item in variable.values()
        )

    @cached_property
    def is_hydraulic_row(self) -> Mask:
        """A constraint on hydraulic variables alone is hydraulic, and any other is thermal."""
        rows, columns = self.program.functions.pattern
        hydraulic = np.ones(self.program.functions.count, bool)
        hydraulic[rows[~self.is_hydraulic[columns]]] = False
        return hydraulic[:-1] & self.program.live

    @cached_property
    def later_columns(self) -> Indices:
        """For each column, that of its variable one step later; from the horizon on, its own."""
        return self._later([group[0] for group in self.program.members])

    @cached_property
    def earlier_columns(self) -> Indices:
        """For each column, that of its variable one step earlier; in the first step, its own."""
        items = [group[0] for group in self.program.members]
        return self._shifted(items, dict(pairwise(list(self.time)[::-1])))

    @cached_property
    def later_rows(self) -> Indices:
        return self._later(self.program.constraints)

    def _later(self, items: Sequence[Any]) -> Indices:
        following = dict(pairwise(list(self.time)[: len(self.time) - tail_length(self.time)]))
        return self._shifted(items, following)

    def _shifted(self, items: Sequence[Any], following: dict[float, float]) -> Indices:
        position_of = {id(item): position for position, item in enumerate(items)}
        later = np.arange(len(items))
        for position, item in enumerate(items):
            container = item.parent_component()
            place = time_position(container, self.time)
            if place is not None:
                point, rest = split_index(item.index(), place)
                twin = container._data.get(join_index(following.get(point, point), rest, place))
                later[position] = position_of.get(id(twin), position)
        return later

    def is_current(self) -> bool:
        return self._structure.is_current() and self.program.is_current()

    def violation(self, x: Vector) -> float:
        """The sum of all violations of limits, each relative to its variable's scale."""
        limited = self.program.limited
        relative = self.program.violations(x)[limited] / self.program.scale[limited]
        return float(np.maximum(relative - VIOLATION_TOLERANCE, 0.0).sum())

    def cost_size(self, x: Vector) -> float:
        """A typical cost of one step, which makes penalties and tolerances independent of scale."""
        functions = self.program.functions
        rows, columns = functions.pattern
        in_cost = rows == functions.count - 1
        sizes = np.maximum(self.program.scale, np.abs(x))[columns[in_cost]]
        total = np.abs(functions.jacobian_entries(x)[in_cost]) @ sizes
        return float(total) / (len(self.time) - 1) or 1.0

    def cost(self, x: Vector) -> float:
        return float(self.program.functions(x)[-1])


def _looks_ahead(row: Any, time: ContinuousSet) -> bool:
    """Whether a row of the first time point involves a later one, as a rule with `next` does."""
    points = (time_of(variable, time) for variable in identify_variables(row.expr))
    return any(point not in (None, time.first()) for point in points)
