"""The terms that are not at most quadratic, evaluated and differentiated by CasADi."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import casadi
import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector, distinct
from thermohydraulic_mpc.algebra.compiled import CASADI_FUNCTIONS, column
from thermohydraulic_mpc.algebra.mapped import Mapped
from thermohydraulic_mpc.algebra.shapes import DATUM, VARIABLE, Family, Shape, families
from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable

Output = Literal["terms", "jacobian", "hessian"]


# A run reads one system several times, and a fit or a sweep many times.
KEPT_TEMPLATES = 128


class Template:
    """One family's formula, in symbols for what differs between its instances.

    Args:
        nodes, bodies: those of the family's shape.
        numbers: the coefficients that are written into the formula, with None for one that differs.
    """

    def __init__(self, nodes: Sequence[Any], bodies: Any, numbers: Sequence[float | None]) -> None:
        self._nodes, self._bodies, self._numbers = nodes, bodies, numbers
        self.variables = casadi.SX.sym("variables", nodes.count(VARIABLE))
        self.data = casadi.SX.sym("data", nodes.count(DATUM))
        self.coefficients = casadi.SX.sym("coefficients", numbers.count(None))
        self.terms = self._build()
        self.weights = casadi.SX.sym("weights", self.terms.numel())
        self._functions: dict[str, casadi.Function | None] = {}

    def _build(self) -> casadi.SX:
        leaves = {VARIABLE: iter(self.variables.elements()), DATUM: iter(self.data.elements())}
        symbolic = iter(self.coefficients.elements())
        coefficients = (next(symbolic) if number is None else number for number in self._numbers)
        built: dict[int, Any] = {}

        def node(number: int) -> Any:
            # In the order of the shape's own walk, which is that of its coefficients.
            if number not in built:
                kind = self._nodes[number]
                if isinstance(kind, str):
                    built[number] = next(leaves[kind])
                else:
                    arguments = [a if isinstance(a, float) else polynomial(a) for a in kind[1:]]
                    built[number] = CASADI_FUNCTIONS[kind[0]](*arguments)
            return built[number]

        def polynomial(body: Sequence[Sequence[int]]) -> Any:
            factors = [[node(number) for number in monomial] for monomial in body]
            return sum(math.prod(term, start=next(coefficients)) for term in factors)

        return column([polynomial(body) for body in self._bodies])

    @cached_property
    def jacobian(self) -> casadi.SX:
        return casadi.jacobian(self.terms, self.variables)

    @cached_property
    def hessian(self) -> casadi.SX:
        """That of the sum of the terms, each times one of the `weights`."""
        return casadi.hessian(casadi.dot(self.weights, self.terms), self.variables)[0]

    def function(self, output: Output) -> casadi.Function | None:
        """Its entries, if it has any, from the variables, data, any weights, and coefficients."""
        if output not in self._functions:
            weights = [self.weights] if output == "hessian" else []
            inputs = casadi.vertcat(self.variables, self.data, *weights, self.coefficients)
            self._functions[output] = None
            if entries := getattr(self, output).nonzeros():
                function = casadi.Function("one", [inputs], [column(entries)], {"cse": True})
                self._functions[output] = function
        return self._functions[output]


_template = lru_cache(KEPT_TEMPLATES)(Template)


def _template_of(family: Family) -> tuple[Template, Vector]:
    """With the coefficients that it leaves open, for each instance."""
    differs = np.any(family.coefficients != family.coefficients[0], axis=0)
    numbers = tuple(
        None if d else n for d, n in zip(differs, family.coefficients[0].tolist(), strict=True)
    )
    template = _template(tuple(family.shape.nodes), family.shape.bodies, numbers)
    return template, family.coefficients[:, differs]


class Instances(NamedTuple):
    """The uses of one template. Each array has a row for each, and `data` holds symbols."""

    template: Template
    rows: Indices
    columns: Indices
    data: Indices
    coefficients: Vector


class Remainder:
    """Rows of one shape share a function, which is mapped over them.

    Attributes:
        rows: the row to which each of `values` adds.
        columns, parameters: the columns of `x` and the symbols of the data that its functions take.
        polynomials: by row, what it was compiled from. Empty if it repeats another.
    """

    def __init__(self, groups: Sequence[Instances], polynomials: dict[int, Polynomial]) -> None:
        self.polynomials = polynomials
        self._groups = sorted(groups, key=lambda group: -len(group.rows))
        self.rows = np.concatenate([group.rows.ravel() for group in self._groups])
        self.columns = distinct(np.concatenate([group.columns.ravel() for group in groups]))
        self.parameters = distinct(np.concatenate([group.data.ravel() for group in groups]))

    @classmethod
    def of(
        cls, polynomials: dict[int, Polynomial], table: SymbolTable, column_of: Mapping[int, int]
    ) -> "Remainder":
        column_at = np.full(len(table.items), -1)
        column_at[list(column_of)] = list(column_of.values())
        groups = []
        for family in families(polynomials, table):
            (template, coefficients), columns = _template_of(family), column_at[family.variables]
            groups.append(Instances(template, family.rows, columns, family.data, coefficients))
        return cls(groups, polynomials)

    def select(self, renumbered: Indices, table: SymbolTable) -> "Remainder | None":
        """The rows that get a new number which is not negative."""
        groups: list[Instances] = []
        for template, old_rows, columns, data, coefficients in self._groups:
            rows = renumbered[old_rows]
            if (whole := np.all(rows >= 0, axis=1)).any():
                kept = rows[whole], columns[whole], data[whole], coefficients[whole]
                groups.append(Instances(template, *kept))
            elif np.any(rows >= 0):
                # The rare rows make up one instance, which must be cut anew.
                some = {int(renumbered[r]): self.polynomials[r] for r in old_rows[rows >= 0]}
                # They are numbered as `families` has numbered them.
                whole_instance = (self.polynomials[row] for row in old_rows[0].tolist())
                symbols = Shape(whole_instance, table).variables
                column_of = dict(zip(symbols, columns[0].tolist(), strict=True))
                groups += Remainder.of(some, table, column_of)._groups
        taken = {int(renumbered[r]): p for r, p in self.polynomials.items() if renumbered[r] >= 0}
        return Remainder(groups, taken) if groups else None

    def touching(self, rows: Mask) -> "Remainder | None":
        """The instances that add to one of these rows."""
        groups = [
            Instances(template, own[taken], columns[taken], data[taken], coefficients[taken])
            for template, own, columns, data, coefficients in self._groups
            if (taken := rows[own].any(axis=1)).any()
        ]
        return Remainder(groups, {}) if groups else None

    @classmethod
    def repeated(
        cls, originals: Sequence[tuple["Remainder", Indices]], columns: Indices
    ) -> "Remainder":
        """Copies of some remainders, each given with the table of where its rows go.

        These tables and `columns` have a row for each copy. The data are the `parameters` of each
        copy of the first remainder in turn, then those of the second, and so on.
        """
        copies, groups, taken = len(columns), [], 0

        def stacked(by_copy: Indices) -> Indices:
            return by_copy.reshape(copies * by_copy.shape[1], by_copy.shape[2])

        for original, rows in originals:
            first_datum = taken + len(original.parameters) * np.arange(copies)[:, None, None]
            taken += len(original.parameters) * copies
            groups += [
                Instances(
                    group.template,
                    stacked(rows[:, group.rows]),
                    stacked(columns[:, group.columns]),
                    stacked(first_datum + np.searchsorted(original.parameters, group.data)),
                    np.tile(group.coefficients, (copies, 1)),
                )
                for group in original._groups
            ]
        return cls(groups, {})

    @cached_property
    def values(self) -> Mapped:
        return self._mapped("terms")

    def _mapped(self, output: Output) -> Mapped:
        """The entries of each template's output for each of its instances, one after the other."""
        weighted = output == "hessian"
        sizes = [len(self.columns), len(self.parameters), *([len(self.rows)] if weighted else [])]
        functions, places, coefficients = [], [], []
        first_weight = sizes[0] + sizes[1]
        for group in self._groups:
            at = [
                np.searchsorted(self.columns, group.columns),
                sizes[0] + np.searchsorted(self.parameters, group.data),
            ]
            if weighted:
                at.append(first_weight + np.arange(group.rows.size).reshape(group.rows.shape))
                first_weight += group.rows.size
            if (function := group.template.function(output)) is not None:
                functions.append(function)
                # By columns, as NumPy takes them.
                places.append(np.asfortranarray(np.hstack(at)))
                coefficients.append(group.coefficients)
        return Mapped(sizes, functions, places, coefficients)

    @property
    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        rows, columns = [], []
        for group in self._groups:
            own_rows, own_columns = _triplet(group.template.jacobian.sparsity())
            rows.append(group.rows[:, own_rows].ravel())
            columns.append(group.columns[:, own_columns].ravel())
        return np.concatenate(rows), np.concatenate(columns)

    @cached_property
    def jacobian(self) -> Mapped:
        return self._mapped("jacobian")

    @property
    def hessian_pattern(self) -> tuple[Indices, Indices]:
        rows, columns = [], []
        for group in self._groups:
            own_rows, own_columns = _triplet(group.template.hessian.sparsity())
            rows.append(group.columns[:, own_rows].ravel())
            columns.append(group.columns[:, own_columns].ravel())
        return np.concatenate(rows), np.concatenate(columns)

    @cached_property
    def hessian(self) -> Mapped:
        return self._mapped("hessian")

    def is_linear(self, columns: Mask, rows: Mask | None) -> bool:
        """Whether no slope of these rows in these columns depends on one of these columns."""
        for group in self._groups:
            jacobian = group.template.jacobian
            if not jacobian.nnz():
                continue
            row_of, column_of = _triplet(jacobian.sparsity())
            slopes = column(jacobian.nonzeros())
            entry, other = _triplet(casadi.jacobian_sparsity(slopes, group.template.variables))
            chosen = columns[group.columns]
            curved = chosen[:, column_of[entry]] & chosen[:, other]
            if rows is not None:
                curved &= rows[group.rows[:, row_of[entry]]]
            if curved.any():
                return False
        return True


def _triplet(sparsity: casadi.Sparsity) -> tuple[Indices, Indices]:
    rows, columns = sparsity.get_triplet()
    return np.array(rows, np.intp), np.array(columns, np.intp)
