"""A scalar CasADi function, run by NumPy on thousands of arguments at once."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector

OPERATIONS: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_NEG: np.negative,
    casadi.OP_INV: np.reciprocal,
    casadi.OP_TWICE: lambda x: x + x,
    casadi.OP_SQ: np.square,
    casadi.OP_SQRT: np.sqrt,
    casadi.OP_POW: np.power,
    casadi.OP_CONSTPOW: np.power,
    casadi.OP_EXP: np.exp,
    casadi.OP_LOG: np.log,
    casadi.OP_FABS: np.abs,
    casadi.OP_SIGN: np.sign,
}
# Instances at a time. So many keep the intermediate arrays in the processor's cache.
BATCH = 4096


def can_vectorise(function: casadi.Function) -> bool:
    used = set(map(function.instruction_id, range(function.n_instructions())))
    return used <= {*OPERATIONS, casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST}


class Vectorised:
    """Evaluates a function of one vector for each column of a matrix.

    Only columns that differ from the last call's are worked out anew. Newton's method on the
    temperatures thus pays nothing for the friction, nor one on a single step for the others.
    """

    def __init__(self, function: casadi.Function, count: int) -> None:
        self._instructions = [
            (
                function.instruction_id(k),
                function.instruction_input(k),
                function.instruction_output(k),
                function.instruction_constant(k),
            )
            for k in range(function.n_instructions())
        ]
        self._arguments = np.full((function.nnz_in(0), count), np.nan)
        self._results = np.zeros((count, function.nnz_out(0)))

    def __call__(self, arguments: Vector) -> Vector:
        """The results, one instance after the other. The next call writes over them."""
        changed = np.flatnonzero((arguments != self._arguments).any(axis=0))
        is_all = len(changed) > 0.7 * len(self._results)
        # As in CasADi, what is undefined is NaN, and is for the caller to judge.
        with np.errstate(all="ignore"):
            for start in range(0, len(self._results) if is_all else len(changed), BATCH):
                batch = slice(start, start + BATCH) if is_all else changed[start : start + BATCH]
                self._run(arguments[:, batch], batch)
        self._arguments = arguments
        return self._results.ravel()

    def _run(self, arguments: Vector, batch: Any) -> None:
        work: dict[int, Any] = {}
        for operation, inputs, outputs, constant in self._instructions:
            if operation == casadi.OP_INPUT:
                work[outputs[0]] = arguments[inputs[1]]
            elif operation == casadi.OP_CONST:
                work[outputs[0]] = constant
            elif operation == casadi.OP_OUTPUT:
                self._results[batch, outputs[1]] = work[inputs[0]]
            else:
                work[outputs[0]] = OPERATIONS[operation](*[work[i] for i in inputs])
