"""The terms that are not at most quadratic, evaluated and differentiated by CasADi."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask
from thermohydraulic_mpc.algebra.compiled import CASADI_FUNCTIONS, column
from thermohydraulic_mpc.algebra.mapped import Mapped
from thermohydraulic_mpc.algebra.shapes import DATUM, VARIABLE, Family, families
from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable


class Template:
    """One family's formula, in symbols for what differs between its instances."""

    def __init__(self, family: Family) -> None:
        self.family = family
        #: The coefficients that differ. The others are written into the formula.
        self.differs = np.any(family.coefficients != family.coefficients[0], axis=0)
        self.variables = casadi.SX.sym("variables", family.variables.shape[1])
        self.data = casadi.SX.sym("data", family.data.shape[1])
        self.coefficients = casadi.SX.sym("coefficients", int(self.differs.sum()))
        self.terms = self._build()

    def _build(self) -> casadi.SX:
        leaves = {VARIABLE: iter(self.variables.elements()), DATUM: iter(self.data.elements())}
        symbolic = iter(self.coefficients.elements())
        coefficients = (
            next(symbolic) if differs else number
            for differs, number in zip(
                self.differs, self.family.coefficients[0].tolist(), strict=True
            )
        )
        listed = self.family.shape.nodes
        built: dict[int, Any] = {}

        def node(number: int) -> Any:
            # In the order of the shape's own walk, which is that of its coefficients.
            if number not in built:
                kind = listed[number]
                if isinstance(kind, str):
                    built[number] = next(leaves[kind])
                else:
                    arguments = [a if isinstance(a, float) else polynomial(a) for a in kind[1:]]
                    built[number] = CASADI_FUNCTIONS[kind[0]](*arguments)
            return built[number]

        def polynomial(body: Sequence[Sequence[int]]) -> Any:
            factors = [[node(number) for number in monomial] for monomial in body]
            return sum(math.prod(term, start=next(coefficients)) for term in factors)

        return column([polynomial(body) for body in self.family.shape.bodies])

    @cached_property
    def jacobian(self) -> casadi.SX:
        return casadi.jacobian(self.terms, self.variables)


class Remainder:
    """Rows of one shape share a function, which is mapped over them.

    Attributes:
        rows: the row of each of `values`.
        columns, parameters: the columns of `x` and the symbols of the data that its functions take.
    """

    def __init__(
        self, polynomials: dict[int, Polynomial], table: SymbolTable, column_of: Mapping[int, int]
    ) -> None:
        self.polynomials = polynomials
        found = sorted(families(polynomials, table), key=lambda family: -len(family.rows))
        self._templates = list(map(Template, found))
        self.rows = np.concatenate([family.rows.ravel() for family in found])
        self._variables = np.unique(np.concatenate([family.variables.ravel() for family in found]))
        self.columns = np.array([column_of[symbol] for symbol in self._variables.tolist()], np.intp)
        self.parameters = np.unique(np.concatenate([family.data.ravel() for family in found]))
        self.values = self._mapped([template.terms for template in self._templates])

    def _places(self, family: Family) -> Indices:
        return np.searchsorted(self._variables, family.variables)

    def _mapped(self, outputs: Sequence[casadi.SX], weights: Sequence[casadi.SX] = ()) -> Mapped:
        """The entries of each template's output for each of its instances, one after the other."""
        sizes = [len(self.columns), len(self.parameters), *([len(self.rows)] if weights else [])]
        functions, places, coefficients = [], [], []
        first_weight = sizes[0] + sizes[1]
        for number, (template, output) in enumerate(zip(self._templates, outputs, strict=True)):
            family = template.family
            symbols = [template.variables, template.data]
            at = [self._places(family), sizes[0] + np.searchsorted(self.parameters, family.data)]
            if weights:
                symbols.append(weights[number])
                at.append(first_weight + np.arange(family.rows.size).reshape(family.rows.shape))
                first_weight += family.rows.size
            if output.nnz():
                inputs, entries = casadi.vertcat(*symbols, template.coefficients), output.nonzeros()
                functions.append(casadi.Function("one", [inputs], [column(entries)], {"cse": True}))
                places.append(np.hstack(at))
                coefficients.append(family.coefficients[:, template.differs])
        return Mapped(sizes, functions, places, coefficients)

    @cached_property
    def jacobian(self) -> tuple[Indices, Indices, Mapped]:
        rows, columns = [], []
        for template in self._templates:
            own_rows, own_columns = _triplet(template.jacobian.sparsity())
            rows.append(template.family.rows[:, own_rows].ravel())
            columns.append(self._places(template.family)[:, own_columns].ravel())
        function = self._mapped([template.jacobian for template in self._templates])
        return np.concatenate(rows), self.columns[np.concatenate(columns)], function

    @cached_property
    def hessian(self) -> tuple[Indices, Indices, Mapped]:
        weights = [casadi.SX.sym("weights", t.terms.numel()) for t in self._templates]
        matrices = [
            casadi.hessian(casadi.dot(own, template.terms), template.variables)[0]
            for own, template in zip(weights, self._templates, strict=True)
        ]
        places = [
            [self._places(template.family)[:, side].ravel() for side in _triplet(matrix.sparsity())]
            for template, matrix in zip(self._templates, matrices, strict=True)
        ]
        rows, columns = (self.columns[np.concatenate(side)] for side in zip(*places, strict=True))
        return rows, columns, self._mapped(matrices, weights)

    def is_linear(self, columns: Mask, rows: Mask | None) -> bool:
        """Whether no slope of these rows in these columns depends on one of these columns."""
        for template in self._templates:
            family, jacobian = template.family, template.jacobian
            if not jacobian.nnz():
                continue
            row_of, column_of = _triplet(jacobian.sparsity())
            slopes = column(jacobian.nonzeros())
            entry, other = _triplet(casadi.jacobian_sparsity(slopes, template.variables))
            chosen = columns[self.columns[self._places(family)]]
            curved = chosen[:, column_of[entry]] & chosen[:, other]
            if rows is not None:
                curved &= rows[family.rows[:, row_of[entry]]]
            if curved.any():
                return False
        return True


def _triplet(sparsity: casadi.Sparsity) -> tuple[Indices, Indices]:
    rows, columns = sparsity.get_triplet()
    return np.array(rows, np.intp), np.array(columns, np.intp)
