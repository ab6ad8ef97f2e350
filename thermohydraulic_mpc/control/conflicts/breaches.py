"""Which of the user's hard requirements some controls break, that were found without them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Var, value
from pyomo.core.expr import identify_variables, replace_expressions

from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.control.conflicts.requirements import (
    Conflict,
    Rank,
    Requirement,
    Requirements,
)
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.indexing import components, items_at, time_of
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION


def breaches(
    signals: Signals,
    grid: Grid,
    requirements: Requirements,
    controls: Mapping[str, float],
    predict: Callable[[], Mapping[str, float]],
) -> Conflict:
    """Those that the first step breaks, whatever the later steps do within their bounds.

    `predict` gives the quantities at its end by name, and is called only if a requirement asks.
    """
    time, conflict = signals.time, Conflict()
    now, first = time.first(), time.at(2)
    asked = [
        (requirement, variables)
        for requirement in _users(signals, requirements, first)
        for variables in [list(identify_variables(requirement.body))]
        if any(time_of(variable, time) == first for variable in variables)
    ]
    known = {id(signals.controls[name].at(first)): number for name, number in controls.items()}
    used = [variable for _, variables in asked for variable in variables]
    if any(time_of(v, time) == first and id(v) not in known for v in used):
        predicted = {id(signals.reported[name].at(first)): n for name, n in predict().items()}
        known = {**predicted, **known}
    known.update((id(v), value(v)) for v in used if time_of(v, time) == now and v.value is not None)
    for requirement, variables in asked:
        # Interval arithmetic, as a row may hold later steps or a Var that a plan would choose.
        try:
            body = replace_expressions(requirement.body, known)
            least, most = np.array(compute_bounds_on_expr(body), float)
        except (ArithmeticError, ValueError, PyomoException):
            continue  # It has no value here, and the controls must be returned all the same.
        excess = np.fmax(least - requirement.upper, requirement.lower - most)
        if excess > REPORTED_VIOLATION * max(map(scale_of, variables)):
            if grid.is_deferred:
                requirement = replace(requirement, point=grid.points[1])
            conflict.missed.append((requirement, float(excess)))
    return conflict


def _users(signals: Signals, requirements: Requirements, point: float) -> Iterator[Requirement]:
    yield from (requirements.of_row(row) for row in requirements.rows)
    for container in components(signals.model, Var):
        for variable in items_at(container, signals.time, point):
            yield from (b for b in requirements.of_bounds(variable) if b.rank is Rank.USERS)
