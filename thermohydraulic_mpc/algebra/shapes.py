"""Polynomials that are alike but for their variables, data and coefficients.

A network has thousands of pipes and one formula for their friction. Sorting rows by their shape
finds that formula, so that it is built and differentiated once.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable, as_number

VARIABLE, DATUM = "variable", "datum"
# Shapes with fewer rows than this are not worth a function of their own.
FEWEST_ALIKE = 8


class Shape:
    """Some polynomials with their symbols numbered afresh, in the order in which they are met.

    Attributes:
        nodes: for each such number `VARIABLE`, `DATUM`, or a function's name and its arguments.
        bodies: the polynomials. Each, like an argument, is a tuple of monomials in those numbers.
        variables, data, coefficients: what the shape leaves open, in order.
    """

    def __init__(self, polynomials: Iterable[Polynomial], table: SymbolTable) -> None:
        self._calls, self._varying = table.calls, table.varying
        self._node_of: dict[int, int] = {}
        self.nodes: list[Any] = []
        self.variables: list[int] = []
        self.data: list[int] = []
        self.coefficients: list[float] = []
        self.bodies = tuple(map(self._body, polynomials))

    def _body(self, polynomial: Polynomial) -> tuple[tuple[int, ...], ...]:
        known, add = self._node_of, self._add
        body = tuple(
            [tuple([known[s] if s in known else add(s) for s in term]) for term in polynomial]
        )
        self.coefficients += polynomial.values()
        return body

    def _add(self, symbol: int) -> int:
        node: Any
        if symbol not in self._varying:
            node = DATUM
            self.data.append(symbol)
        elif (call := self._calls.get(symbol)) is None:
            node = VARIABLE
            self.variables.append(symbol)
        else:
            # A known exponent makes a power cheaper, and its derivatives defined below zero.
            exponent = as_number(call.arguments[1]) if call.function == "power" else None
            first = self._body(call.arguments[0])
            others = map(self._body, call.arguments[1:]) if exponent is None else [exponent]
            node = call.function, first, *others
        self.nodes.append(node)
        self._node_of[symbol] = len(self.nodes) - 1
        return len(self.nodes) - 1


@dataclass
class Family:
    """The instances of a shape. Each array has a row for each instance."""

    shape: Shape
    rows: Indices
    variables: Indices
    data: Indices
    coefficients: Vector


def families(polynomials: Mapping[int, Polynomial], table: SymbolTable) -> list[Family]:
    """The rows by their shapes. Those with rare ones make up a single instance together."""
    first: dict[Any, Shape] = {}
    instances = defaultdict(list)
    for row, polynomial in polynomials.items():
        shape = Shape([polynomial], table)
        known = first.setdefault((tuple(shape.nodes), shape.bodies), shape)
        instances[known].append(([row], shape.variables, shape.data, shape.coefficients))
    common = {shape: found for shape, found in instances.items() if len(found) >= FEWEST_ALIKE}
    if rare := [
        i[0][0] for shape, found in instances.items() if shape not in common for i in found
    ]:
        shape = Shape([polynomials[row] for row in rare], table)
        common[shape] = [(rare, shape.variables, shape.data, shape.coefficients)]
    return [_family(shape, found) for shape, found in common.items()]


def _family(shape: Shape, instances: list[Any]) -> Family:
    rows, variables, data, coefficients = zip(*instances, strict=True)
    indices = (np.array(part, np.intp) for part in (rows, variables, data))
    return Family(shape, next(indices), next(indices), next(indices), np.array(coefficients, float))
