"""Gaussian elimination on many sparse matrices of one pattern at once, with fixed pivots.

The pattern of the factors and the order of the work are found once. Pivots that do not depend on
each other form a level, and each level takes a few array operations for all matrices together.
Circuit simulators know this as refactorisation with level scheduling.
"""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.numerics.accumulation import accumulate

# With more updates than this for each unknown, SuperLU's dense kernels are quicker.
MOST_UPDATES_PER_UNKNOWN = 400
# A pivot that grows or shrinks by more than this factor has lost too many digits.
LARGEST_GROWTH = 1e9


class TooDense(Exception):
    """The factors fill in too much."""


class Level(NamedTuple):
    """Places of entries. First `upper /= pivot`, and then `target -= left * right`."""

    upper: Indices
    pivot: Indices
    target: Any
    left: Indices
    right: Indices


class Elimination:
    """`A = D (I + L) (I + U)` with the pivots on the diagonal, in order.

    Attributes:
        rows, columns: those of the entries: the diagonal, then L, then U. Substitution takes L and
            U in this order.
    """

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        self._size = size
        below, beside, level = _filled(size, rows, columns)
        lower_count, upper_count = (np.array(list(map(len, s)), np.intp) for s in (below, beside))
        pivots = np.arange(size)
        lower_rows, upper_columns = (
            np.fromiter(chain.from_iterable(sets), np.intp) for sets in (below, beside[::-1])
        )
        self.rows = np.concatenate([pivots, lower_rows, np.repeat(pivots, upper_count)[::-1]])
        self.columns = np.concatenate([pivots, np.repeat(pivots, lower_count), upper_columns])
        keys = self.rows * size + self.columns
        self._by_key = np.argsort(keys)
        self._keys = keys[self._by_key]

        first_lower = size + np.cumsum(lower_count) - lower_count
        first_upper = len(keys) - np.cumsum(upper_count)
        self._levels = []
        by_level = np.argsort(level, kind="stable")
        for group in np.split(by_level, np.flatnonzero(np.diff(level[by_level])) + 1):
            upper = _ranges(first_upper[group], upper_count[group])
            pivot = self.rows[upper]
            left = _ranges(first_lower[pivot], lower_count[pivot])
            right = np.repeat(upper, lower_count[pivot])
            target = self.places(self.rows[left], self.columns[right]).astype(np.intc)
            self._levels.append(Level(upper, pivot, target, left, right))
        most = max(len(level.target) for level in self._levels)
        self._ordinals, self._minus = np.arange(most, dtype=np.intc), np.full(most, -1.0)

    def places(self, rows: Indices, columns: Indices) -> Indices:
        return np.asarray(self._by_key[np.searchsorted(self._keys, rows * self._size + columns)])

    def factorise(self, values: Vector) -> bool:
        """Replace the matrices by D, L and U. `values` has a row for each entry, and a column for
        each matrix. Returns whether the pivots were fit for all."""
        size = self._size
        before = values[:size].copy()
        with np.errstate(all="ignore"):
            for upper, pivot, target, left, right in self._levels:
                values[upper] = values.take(upper, 0) / values.take(pivot, 0)
                products = values.take(left, 0)
                products *= values.take(right, 0)
                accumulate(values, target, self._ordinals, self._minus, products)
            lower = slice(size, size + np.count_nonzero(self.rows > self.columns))
            values[lower] /= values.take(self.rows[lower], 0)
            growth = np.abs(values[:size] / before)
            return bool(growth.max() < LARGEST_GROWTH and growth.min() > 1 / LARGEST_GROWTH)


def _filled(
    size: int, rows: Indices, columns: Indices
) -> tuple[list[set[int]], list[set[int]], Indices]:
    """For each pivot the rows below it and the columns beside it in the factors, and its level."""
    below: list[set[int]] = [set() for _ in range(size)]
    beside: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        below[column].add(row)
        beside[row].add(column)
    level, updates = [0] * size, 0
    for pivot in range(size):
        below[pivot] = lower = {row for row in below[pivot] if row > pivot}
        beside[pivot] = upper = {column for column in beside[pivot] if column > pivot}
        if (updates := updates + len(lower) * len(upper)) > MOST_UPDATES_PER_UNKNOWN * size:
            raise TooDense
        for row in lower:
            beside[row] |= upper
        for column in upper:
            below[column] |= lower
        for later in lower | upper:
            level[later] = max(level[later], level[pivot] + 1)
    return below, beside, np.array(level, np.intp)


def _ranges(starts: Indices, counts: Indices) -> Indices:
    """`range(start, start + count)` for each, joined."""
    return np.asarray(
        np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    )
