"""The multipliers of a model's own rows and bounds, from those of its reduced Program."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.solvers.solution import Solution

SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


def by_suffix(
    program: Program, whole: Program, solution: Solution
) -> dict[str, list[tuple[Any, float]]]:
    """Each suffix's items with their multipliers. `whole` is `program` with nothing removed."""
    bound_duals = _bound_duals(program, whole, solution)
    if program.removed:
        whole.refresh()
    duals = row_duals(program, whole, solution.x, solution.duals, bound_duals)
    sides = [(group[0], z) for group, z in zip(whole.members, bound_duals.tolist(), strict=True)]
    return {
        "dual": list(zip(whole.constraints, duals.tolist(), strict=True)),
        "ipopt_zL_out": [(v, max(dual, 0.0)) for v, dual in sides if v.has_lb()],
        "ipopt_zU_out": [(v, min(dual, 0.0)) for v, dual in sides if v.has_ub()],
    }


def _bound_duals(program: Program, whole: Program, solution: Solution) -> Vector:
    """Each group's multiplier goes to the Var whose own bound is the tightest."""
    duals = np.zeros(whole.size)
    for j in np.flatnonzero(solution.bound_duals):
        dual = solution.bound_duals[j]
        side, bound = (0, program.lower[j]) if dual > 0 else (1, program.upper[j])
        for variable in program.members[j]:
            if variable.bounds[side] == bound:
                duals[whole.column(variable)] = dual
                break
    return duals


def row_duals(
    program: Program, whole: Program, x: Vector, known: Vector, bound_duals: Vector | float = 0.0
) -> Vector:
    """Those of `whole`, from those `known` of `program` at `x`.

    The duals of removed rows follow from stationarity in the variables that they removed. Only an
    alias's dual depends on `bound_duals`.
    """
    row_of = {id(constraint): row for row, constraint in enumerate(whole.constraints)}
    duals = np.zeros(len(whole.constraints))
    duals[[row_of[id(constraint)] for constraint in program.constraints]] = known
    if program.removed:
        point = np.zeros(whole.size)
        point[whole.columns(program.variables)] = program.values(x)
        jacobian = whole.functions.jacobian(point)
        imbalance = jacobian.T @ np.append(-duals, 1.0) - bound_duals
        rows = [row_of[id(constraint)] for constraint in program.removed]
        columns = np.setdiff1d(
            np.arange(whole.size), whole.columns(group[0] for group in program.members)
        )
        duals[rows] = splu(jacobian[rows][:, columns].T.tocsc()).solve(imbalance[columns])
    return duals
