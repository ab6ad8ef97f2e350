"""Many polynomials as one vector function, with its first and second derivatives."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.remainder import Remainder
from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable


class VectorFunction:
    """`f[i](x) = sum of coefficient * x[first] * x[second] over row i's slots + remainder`.

    Column `size` stands for the number one, so slots cover constant, linear and quadratic terms.
    The coefficients depend on the parameters alone and are computed by `set_parameters`.
    """

    def __init__(
        self,
        polynomials: Sequence[Polynomial],
        table: SymbolTable,
        column_of: Mapping[int, int],
    ) -> None:
        self.count, self.size = len(polynomials), len(column_of)
        self._table = table
        one, varying = self.size, table.varying
        keys: list[int] = []
        numbers: list[float] = []
        factors: list[tuple[int, ...]] = []
        leftover: dict[int, Polynomial] = {}
        for row, polynomial in enumerate(polynomials):
            for monomial, number in polynomial.items():
                columns = [column_of.get(symbol, -1) for symbol in monomial if symbol in varying]
                if len(columns) > 2 or -1 in columns:
                    leftover.setdefault(row, {})[monomial] = number
                    continue
                first, second, *_ = *columns, one, one
                keys.append((row * (one + 1) + first) * (one + 1) + second)
                numbers.append(number)
                factors.append(tuple(symbol for symbol in monomial if symbol not in varying))
        slots, self._slot_of_term = np.unique(np.array(keys, np.int64), return_inverse=True)
        self.row, self.first, self.second = np.unravel_index(
            slots, (max(self.count, 1), one + 1, one + 1)
        )
        self._numbers = np.array(numbers)
        self._factors = [np.array(f, np.intp) for f in zip_longest(*factors, fillvalue=-1)]
        self._has_variable = np.flatnonzero(self.first < one)
        self.quadratic = np.flatnonzero(self.second < one)
        self.remainder = Remainder(leftover, table, column_of) if leftover else None
        self.coefficients: Vector = np.zeros(len(slots))
        self.remainder_parameters: Vector = np.zeros(0)

    @property
    def parameters(self) -> set[int]:
        """The symbols of all data that the function uses, directly or inside a Call."""
        direct = [*self._factors, *([self.remainder.parameters] if self.remainder else [])]
        return self._table.leaves(s for part in direct for s in np.unique(part).tolist() if s >= 0)

    def set_parameters(self, values: Vector) -> None:
        """Take the value of each symbol, followed by a one."""
        terms = self._numbers.copy()
        for factor in self._factors:
            terms *= values[factor]
        self.coefficients = _sum_by(self._slot_of_term, terms, len(self.row))
        if self.remainder:
            self.remainder_parameters = values[self.remainder.parameters]

    def __call__(self, x: Vector) -> Vector:
        padded = np.append(x, 1.0)
        terms = self.coefficients * padded[self.first]
        terms[self.quadratic] *= x[self.second[self.quadratic]]
        result = _sum_by(self.row, terms, self.count)
        if rest := self.remainder:
            result[rest.rows] += rest.values(x[rest.columns], self.remainder_parameters)
        return result

    @cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        """Rows and columns of `jacobian_entries`. Entries in the same place add up."""
        rows = [self.row[self._has_variable], self.row[self.quadratic]]
        columns = [self.first[self._has_variable], self.second[self.quadratic]]
        if self.remainder:
            rows.append(self.remainder.jacobian[0])
            columns.append(self.remainder.jacobian[1])
        return np.concatenate(rows), np.concatenate(columns)

    def jacobian_entries(self, x: Vector) -> Vector:
        by_first = self.coefficients.copy()
        by_first[self.quadratic] *= x[self.second[self.quadratic]]
        parts = [
            by_first[self._has_variable],
            self.coefficients[self.quadratic] * x[self.first[self.quadratic]],
        ]
        if rest := self.remainder:
            parts.append(rest.jacobian[2](x[rest.columns], self.remainder_parameters))
        return np.concatenate(parts)

    def jacobian(self, x: Vector) -> sparse.csr_array:
        return sparse.csr_array((self.jacobian_entries(x), self.pattern), (self.count, self.size))

    @cached_property
    def hessian_pattern(self) -> tuple[Indices, Indices]:
        """Rows and columns of `hessian_entries`, both triangles."""
        first, second = self.first[self.quadratic], self.second[self.quadratic]
        rows, columns = [first, second], [second, first]
        if self.remainder:
            rows.append(self.remainder.hessian[0])
            columns.append(self.remainder.hessian[1])
        return np.concatenate(rows), np.concatenate(columns)

    def hessian_entries(self, x: Vector, weights: Vector) -> Vector:
        """The second derivatives of `weights @ f(x)`."""
        half = self.coefficients[self.quadratic] * weights[self.row[self.quadratic]]
        parts = [half, half]
        if rest := self.remainder:
            inputs = x[rest.columns], self.remainder_parameters, weights[rest.rows]
            parts.append(rest.hessian[2](*inputs))
        return np.concatenate(parts)

    def is_linear(self, columns: Mask, rows: Mask | None = None) -> bool:
        """Whether these rows are linear in these columns while the other columns are held."""
        quadratic = (
            self.quadratic if rows is None else self.quadratic[rows[self.row[self.quadratic]]]
        )
        if np.any(columns[self.first[quadratic]] & columns[self.second[quadratic]]):
            return False
        return self.remainder is None or self.remainder.is_linear(columns, rows)


def _sum_by(groups: Indices, terms: Vector, count: int) -> Vector:
    return np.bincount(groups, terms, count).astype(np.float64, copy=False)
