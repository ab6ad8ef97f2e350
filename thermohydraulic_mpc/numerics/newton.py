"""Newton's method on stages of a program's equations."""

from collections.abc import Sequence

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.numerics.staged import SingularSystem, Stage

TOLERANCE = 1e-11


def solve_stages(
    program: NonlinearProgram,
    stages: Sequence[Stage],
    row_sizes: Vector,
    x: Vector,
    patience: int = 50,
) -> None:
    """Solve for the stages' unknowns in `x`, in place, in at most `patience` iterations."""
    if not stages:
        return
    functions = program.functions
    rows = np.concatenate([stage.rows for stage in stages])
    sizes, residual = row_sizes[rows], functions(x)

    def correction(residual: Vector) -> Vector:
        change = np.zeros(len(x))
        for stage in stages:
            right = residual[stage.rows] + stage.coupling.times(change[stage.inputs])
            change[stage.unknowns] = -stage.solve(right)
        return change

    for _ in range(patience):
        error = np.linalg.norm(residual[rows] / sizes)
        if error <= TOLERANCE * len(sizes):
            return
        entries = functions.jacobian_entries(x)
        for stage in stages:
            stage.factorise(entries)
            stage.coupling.fill(entries)
        origin, step = x.copy(), correction(residual)
        size = np.linalg.norm(step / program.scale)
        if not size < 1e100:
            break
        for length in 0.5 ** np.arange(12):
            x[:] = origin + length * step
            residual = functions(x)
            if np.linalg.norm(residual[rows] / sizes) < error:
                break
            # Failing the plain test, one on Newton's next step, which no scaling misleads.
            if np.linalg.norm(correction(residual) / program.scale) < (1 - length / 2) * size:
                break
    raise SingularSystem
