"""Making two simulators agree on the values that pass between them."""

from collections.abc import Callable

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.errors import SolveError

MOST_PASSES, MEMORY = 60, 5


def settle(respond: Callable[[Vector], Vector], x: Vector, tolerances: Vector) -> None:
    """Call `respond` until it returns what it was given, to within the tolerances.

    Plain repetition crawls where water goes round the net several times in a step, and diverges
    where valves starve. So this is Anderson's acceleration: the next trial is that mixture of the
    last responses whose mixed residual is least.
    """
    responses: list[Vector] = []
    residuals: list[Vector] = []
    for _ in range(MOST_PASSES):
        response = respond(x)
        residual = (response - x) / tolerances
        if np.abs(residual).max() <= 1:
            return
        responses, residuals = [*responses[-MEMORY:], response], [*residuals[-MEMORY:], residual]
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residual, rcond=1e-8)[0]
        x = response - weights @ np.diff(responses, axis=0)
    raise SolveError(
        f"the net and its stations do not agree after {MOST_PASSES} passes. Use more substeps."
    )
