"""Newton's method on stages of a program's equations."""

from typing import Protocol

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.numerics.staged import SingularSystem, StagedSystem

# On the norm of the scaled residuals.
TOLERANCE, TOLERANCE_OF_A_ROW = 1e-9, 1e-11
# Old factors are used for as long as each iteration shrinks the residual this much.
CONTRACTION = 0.2


class Scaled(Protocol):
    """Anything that knows the typical size of each of its columns."""

    @property
    def scale(self) -> Vector: ...


def solve_stages(
    program: Scaled,
    system: StagedSystem,
    row_sizes: Vector,
    x: Vector,
    patience: int = 50,
    tolerance: float = TOLERANCE,
) -> None:
    """Solve for the system's unknowns in `x`, in place, with at most `patience` factorisations.

    Factors that the system still has are tried first.
    """
    functions, rows = system.functions, system.rows
    sizes = row_sizes[rows]

    def error_of(residual: Vector) -> float:
        return float(np.linalg.norm(residual.take(rows) / sizes))

    residual = functions(x)
    error, is_factorised = error_of(residual), system.is_factorised
    while not error <= max(tolerance, TOLERANCE_OF_A_ROW * len(rows)):
        if is_factorised:
            # The chord method.
            trial = x + system.correction(residual)
            trial_error = error_of(trial_residual := functions(trial))
            is_factorised = trial_error < CONTRACTION * error
            if trial_error < error:
                x[:], residual, error = trial, trial_residual, trial_error
            continue
        if (patience := patience - 1) < 0:
            raise SingularSystem
        system.factorise(x)
        origin, step, before = x.copy(), system.correction(residual), error
        size = np.linalg.norm(step / program.scale)
        if not size < 1e100:
            raise SingularSystem
        for length in 0.5 ** np.arange(12):
            x[:] = origin + length * step
            error = error_of(residual := functions(x))
            if error < before:
                break
            # Failing the plain test, one on Newton's next step, which no scaling misleads.
            next_step = system.correction(residual)
            if np.linalg.norm(next_step / program.scale) < (1 - length / 2) * size:
                break
        is_factorised = error < CONTRACTION * before
