"""Sums of products as one vector function, with its first and second derivatives."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.remainder import Remainder
from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable


class VectorFunction:
    """`f[i](x) = sum of coefficient * x[first] * x[second] over row i's slots + remainder`.

    Column `size` stands for the number one, so slots cover constant, linear and quadratic terms.
    `coefficients` and `remainder_parameters` depend on the data alone.
    """

    def __init__(
        self,
        count: int,
        size: int,
        slots: Sequence[Indices],
        remainder: Remainder | None,
    ) -> None:
        self.count, self.size, self.remainder = count, size, remainder
        self.row, self.first, self.second = slots
        self.quadratic = np.flatnonzero(self.second < size)
        self._plain = np.flatnonzero(self.second == size)
        self._linear = np.flatnonzero((self.first < size) & (self.second == size))
        self._pairs = self.first[self.quadratic], self.second[self.quadratic]
        self.set_numbers(np.zeros(len(self.row)), np.zeros(0))

    def set_numbers(self, coefficients: Vector, remainder_parameters: Vector) -> None:
        self.coefficients, self.remainder_parameters = coefficients, remainder_parameters
        self._of_plain, self._of_pairs = coefficients[self._plain], coefficients[self.quadratic]
        self._of_linear = coefficients[self._linear]
        #: The last argument and its values, as a method often asks for them twice.
        self._last: tuple[Vector, Vector] | None = None

    def forget(self) -> None:
        """Free what is only kept to save time."""
        self._last = None
        vars(self).pop("pattern", None)

    @cached_property
    def _matrices(self) -> list[sparse.coo_array]:
        """The slots without and with a second variable, as matrices that multiply the first."""
        rows, first = self.row.astype(np.intc), self.first.astype(np.intc)
        return [
            sparse.coo_array(
                (np.zeros(len(slots)), (rows[slots], first[slots])),
                (self.count, self.size + 1),
            )
            for slots in (self._plain, self.quadratic)
        ]

    def __call__(self, x: Vector) -> Vector:
        if self._last and (self._last[0] == x).all():
            return self._last[1].copy()
        padded, (plain, quadratic) = np.append(x, 1.0), self._matrices
        plain.data, quadratic.data = self._of_plain, self._of_pairs * x.take(self._pairs[1])
        result: Vector = np.atleast_1d(plain @ padded + quadratic @ padded)
        if rest := self.remainder:
            terms = rest.values(x.take(rest.columns), self.remainder_parameters)
            result += _sum_by(rest.rows, terms, self.count)
        self._last = padded[:-1], result
        return result.copy()

    @cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        """Rows and columns of `jacobian_entries`. Entries in the same place add up."""
        parts = [(self.row[self._linear], self.first[self._linear])]
        parts += [(self.row[self.quadratic], side) for side in self._pairs]
        if self.remainder:
            parts.append(self.remainder.jacobian_pattern)
        return _joined(parts)

    def has_variable(self, columns: Mask | None = None) -> Mask:
        """For each row, whether it has one of these columns, or any."""
        rows = self.pattern[0] if columns is None else self.pattern[0][columns[self.pattern[1]]]
        return np.bincount(rows, minlength=self.count) > 0

    def jacobian_entries(self, x: Vector) -> Vector:
        parts = [self._of_linear, *(self._of_pairs * x.take(side) for side in self._pairs[::-1])]
        if rest := self.remainder:
            parts.append(rest.jacobian(x.take(rest.columns), self.remainder_parameters))
        return np.concatenate(parts)

    def jacobian(self, x: Vector) -> sparse.csr_array:
        return sparse.csr_array((self.jacobian_entries(x), self.pattern), (self.count, self.size))

    @property
    def hessian_pattern(self) -> tuple[Indices, Indices]:
        """Rows and columns of `hessian_entries`, both triangles."""
        parts = [self._pairs, self._pairs[::-1]]
        if self.remainder:
            parts.append(self.remainder.hessian_pattern)
        return _joined(parts)

    def hessian_entries(self, x: Vector, weights: Vector) -> Vector:
        """The second derivatives of `weights @ f(x)`."""
        half = self._of_pairs * weights[self.row[self.quadratic]]
        parts = [half, half]
        if rest := self.remainder:
            inputs = x[rest.columns], self.remainder_parameters, weights[rest.rows]
            parts.append(rest.hessian(*inputs))
        return np.concatenate(parts)

    def is_linear(self, columns: Mask, rows: Mask | None = None) -> bool:
        """Whether these rows are linear in these columns while the other columns are held."""
        quadratic = (
            self.quadratic if rows is None else self.quadratic[rows[self.row[self.quadratic]]]
        )
        if np.any(columns[self.first[quadratic]] & columns[self.second[quadratic]]):
            return False
        return self.remainder is None or self.remainder.is_linear(columns, rows)


class Terms(NamedTuple):
    """Each is `number * (product of the data at its factors) * x[first] * x[second]`.

    `factors` has a row for each factor, filled up with -1, where the data hold a one.
    """

    row: Indices
    first: Indices
    second: Indices
    numbers: Vector
    factors: Indices


class CompiledPolynomials(VectorFunction):
    """Polynomials whose terms in the same row and variables share a slot."""

    def __init__(
        self, count: int, size: int, terms: Terms, remainder: Remainder | None, table: SymbolTable
    ) -> None:
        self._terms, self._table = terms, table
        shape = max(count, 1), size + 1, size + 1
        keys = np.ravel_multi_index(terms[:3], shape)
        slots, self._slot_of_term = np.unique(keys, return_inverse=True)
        super().__init__(count, size, np.unravel_index(slots, shape), remainder)

    @classmethod
    def of(
        cls, polynomials: Sequence[Polynomial], table: SymbolTable, column_of: Mapping[int, int]
    ) -> "CompiledPolynomials":
        one, varying = len(column_of), table.varying
        places: list[tuple[int, int, int]] = []
        numbers: list[float] = []
        factors: list[list[int]] = []
        leftover: dict[int, Polynomial] = {}
        for row, polynomial in enumerate(polynomials):
            for monomial, number in polynomial.items():
                columns = [column_of.get(symbol, -1) for symbol in monomial if symbol in varying]
                if len(columns) > 2 or -1 in columns:
                    leftover.setdefault(row, {})[monomial] = number
                    continue
                columns += one, one
                places.append((row, columns[0], columns[1]))
                numbers.append(number)
                factors.append([symbol for symbol in monomial if symbol not in varying])
        rows, first, second = np.array(places, np.intp).reshape(-1, 3).T
        padded = list(zip_longest(*factors, fillvalue=-1))
        by_factor = np.array(padded, np.intp).reshape(len(padded), len(rows))
        terms = Terms(rows, first, second, np.array(numbers), by_factor)
        remainder = Remainder.of(leftover, table, column_of) if leftover else None
        return cls(len(polynomials), one, terms, remainder, table)

    def select(self, rows: Sequence[int] | Indices) -> "CompiledPolynomials":
        """These rows, as a function with data of its own. Nothing is differentiated again."""
        renumbered = np.full(self.count, -1)
        renumbered[rows] = np.arange(len(rows))
        row, first, second, numbers, factors = self._terms
        taken = renumbered[row] >= 0
        terms = Terms(
            renumbered[row[taken]], first[taken], second[taken], numbers[taken], factors[:, taken]
        )
        remainder = self.remainder.select(renumbered, self._table) if self.remainder else None
        return CompiledPolynomials(len(rows), self.size, terms, remainder, self._table)

    @property
    def parameters(self) -> set[int]:
        """The symbols of all data that the function uses, directly or inside a Call."""
        direct = [self._terms.factors, *([self.remainder.parameters] if self.remainder else [])]
        return self._table.leaves(s for part in direct for s in np.unique(part).tolist() if s >= 0)

    def set_parameters(self, values: Vector) -> None:
        """Take the value of each symbol, followed by a one."""
        terms = self._terms.numbers.copy()
        for factor in self._terms.factors:
            terms *= values[factor]
        of_remainder = values[self.remainder.parameters] if self.remainder else np.zeros(0)
        self.set_numbers(_sum_by(self._slot_of_term, terms, len(self.row)), of_remainder)


def _joined(parts: Sequence[tuple[Indices, Indices]]) -> tuple[Indices, Indices]:
    return np.concatenate([rows for rows, _ in parts]), np.concatenate([at for _, at in parts])


def _sum_by(groups: Indices, terms: Vector, count: int) -> Vector:
    return np.bincount(groups, terms, count).astype(np.float64, copy=False)
