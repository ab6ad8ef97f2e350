"""CasADi's functions, and calling a compiled one with NumPy arrays."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector

ELEMENTARY = (
    *("exp", "log", "log10", "sqrt", "ceil", "floor"),
    *(name for f in ("sin", "cos", "tan") for name in (f, f"a{f}", f"{f}h", f"a{f}h")),
)
OPERATORS: dict[str, Callable[..., Any]] = {
    "identity": lambda argument: argument,
    "reciprocal": lambda argument: 1 / argument,
    "power": operator.pow,
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
}
CASADI_FUNCTIONS = {
    **OPERATORS,
    **{name: getattr(casadi, name) for name in ELEMENTARY},
    "abs": casadi.fabs,
    "if": casadi.if_else,
}


class BufferedFunction:
    """A CasADi function with one output, called without converting NumPy arrays."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self.function = casadi.Function("function", inputs, [output])
        self._inputs = [np.zeros(symbol.nnz()) for symbol in inputs]
        self._output = np.zeros(output.nnz())
        self._buffer, self._evaluate = self.function.buffer()
        for position, array in enumerate(self._inputs):
            self._buffer.set_arg(position, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *inputs: Vector) -> Vector:
        for array, given in zip(self._inputs, inputs, strict=True):
            array[:] = given
        self._evaluate()
        return self._output.copy()


def column(expressions: Sequence[Any]) -> casadi.SX:
    return casadi.densify(casadi.SX(casadi.vertcat(*expressions)))
