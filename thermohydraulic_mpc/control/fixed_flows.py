"""Fixing the hydraulics, which leaves the thermal problem to any solver."""

from collections.abc import Callable

import numpy as np
from pyomo.core import Constraint, value
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import active_constraints
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.discretization import time_set
from thermohydraulic_mpc.components.base.quantities import Role
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.indexing import is_discretized
from thermohydraulic_mpc.numerics.newton import solve_stages
from thermohydraulic_mpc.numerics.staged import SingularSystem, StagedSystem
from thermohydraulic_mpc.simulation.stepping import pair_equations

ABSOLUTE_SLACK, RELATIVE_SLACK = 1e-4, 1e-6


def fix_flows(model: BlockData) -> Callable[[], None]:
    """Work out every flow and pressure from the fixed controls, and fix them too.

    The constraints on them alone are checked and deactivated. What is left of a system without a
    COP, buoyancy or a consumer's room temperature is linear, for HiGHS or any LP and MILP solver.

    Args:
        model: a discretised Block of components, with every pump's and valve's control fixed.

    Returns:
        A function that undoes this.
    """
    if not is_discretized(time_set(model)):
        raise InputError("fix_flows would miss the new time points. Call discretize first.")
    hydraulic = [v for part in parts(model) for v, role in part.roles if role is not Role.THERMAL]
    controls = {id(control) for part in parts(model) for control in part.controls}
    free = [item for variable in hydraulic for item in variable.values() if not item.fixed]
    if chosen := {v.parent_component().name for v in free if id(v.parent_component()) in controls}:
        raise InputError(
            f"{some_of(sorted(chosen))}: not fixed at every time point. Fix them first."
        )
    known = {id(item) for variable in hydraulic for item in variable.values()}
    # What is not a plain constraint, such as a Disjunct, is left to the solver that follows.
    rows = [row for row in active_constraints(model) if _is_on(row, known)]
    program = Program([row for row in rows if row.equality])
    program.refresh()
    x = program.start()
    if program.size:
        stage = pair_equations(program, program.functions), np.arange(program.size)
        system = StagedSystem(program.functions, [stage], x.copy())
        try:
            solve_stages(program, system, program.row_sizes(x), x)
        except SingularSystem:
            raise SolveError(
                "The flows and pressures have no unique solution with these controls."
            ) from None
    program.load(x)
    broken = [row.name for row in rows if _is_outside(value(row.body), row.lb, row.ub)]
    broken += [v.name for v in free if _is_outside(v.value, v.lb, v.ub)]
    if broken:
        raise InputError(f"With these flows, {some_of(broken)} cannot hold. Choose others.")
    for item in free:
        item.fix()
    for row in rows:
        row.deactivate()

    def release() -> None:
        for item in free:
            item.unfix()
        for row in rows:
            row.activate()

    return release


def _is_on(row: Constraint, known: set[int]) -> bool:
    variables = list(identify_variables(row.expr))
    return any(id(v) in known for v in variables) and all(
        v.fixed or id(v) in known for v in variables
    )


def _is_outside(number: float, lower: float | None, upper: float | None) -> bool:
    slack = ABSOLUTE_SLACK + RELATIVE_SLACK * abs(number)
    return (lower is not None and number < lower - slack) or (
        upper is not None and number > upper + slack
    )
