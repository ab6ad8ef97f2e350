"""A scalar CasADi function, run by NumPy on thousands of arguments at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector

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
BATCH = 8192


def can_vectorise(function: casadi.Function) -> bool:
    used = {operation for operation, *_ in _instructions(function)}
    return used <= {*OPERATIONS, casadi.OP_INPUT, casadi.OP_OUTPUT, casadi.OP_CONST}


class Vectorised:
    """Evaluates a function of one vector for many instances.

    Args:
        places: for each instance, where it finds the first entries of that vector.
        coefficients: for each instance, the other entries.
    """

    def __init__(self, function: casadi.Function, places: Indices, coefficients: Vector) -> None:
        self._instructions = _instructions(function)
        self._places = np.ascontiguousarray(places.T)
        self._coefficients = np.ascontiguousarray(coefficients.T)

    def evaluate(self, arguments: Vector, results: Vector) -> None:
        """Fill `results`, one instance after the other."""
        by_instance = results.reshape(self._places.shape[1], -1)
        # As in CasADi, what is undefined is NaN, and is for the caller to judge.
        with np.errstate(all="ignore"):
            for start in range(0, len(by_instance), BATCH):
                batch = slice(start, start + BATCH)
                taken = [arguments.take(places[batch]) for places in self._places]
                self._run([*taken, *self._coefficients[:, batch]], by_instance[batch])

    def _run(self, arguments: list[Vector], results: Vector) -> None:
        work: dict[int, Any] = {}
        for operation, inputs, outputs, constant in self._instructions:
            if (apply := OPERATIONS.get(operation)) is not None:
                work[outputs[0]] = apply(*[work[i] for i in inputs])
            elif operation == casadi.OP_INPUT:
                work[outputs[0]] = arguments[inputs[1]]
            elif operation == casadi.OP_CONST:
                work[outputs[0]] = constant
            else:
                results[:, outputs[1]] = work[inputs[0]]


@lru_cache(256)
def _instructions(function: casadi.Function) -> list[tuple[int, list[int], list[int], float]]:
    return [
        (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
            function.instruction_constant(k),
        )
        for k in range(function.n_instructions())
    ]
