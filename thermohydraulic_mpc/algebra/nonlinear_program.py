"""The form in which every optimising method takes its problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import VectorFunction

ROW_TOLERANCE = 1e-8


class Bounds(NamedTuple):
    """All that confines a program's columns."""

    lower: Vector
    upper: Vector
    limit_lower: Vector
    limit_upper: Vector


class NonlinearProgram(ABC):
    """Minimise `f(x)` with `row_lower <= g(x) <= row_upper` and `lower <= x <= upper`.

    Attributes:
        functions: `g(x)` followed by `f(x)`.
        equality, live: which rows are equations, and which have a variable.
        limited, limit_lower, limit_upper: the columns with limits, which a method may soften, and
            the limits of all columns.
    """

    size: int
    functions: VectorFunction
    equality: Mask
    live: Mask
    limited: Indices
    lower: Vector
    upper: Vector
    limit_lower: Vector
    limit_upper: Vector
    row_lower: Vector
    row_upper: Vector
    #: The columns that must be whole numbers. A continuous method passes over that.
    integer: Indices = np.zeros(0, np.intp)

    @cached_property
    @abstractmethod
    def scale(self) -> Vector:
        """Each column's typical size."""

    @cached_property
    @abstractmethod
    def floors(self) -> Vector:
        """For each column, a non-negative lower bound that the rows imply, or else NaN."""

    @cached_property
    def limit_weights(self) -> Vector:
        """What a violation counts in each column. Set them before a method is made."""
        return np.ones(self.size)

    @abstractmethod
    def start(self) -> Vector:
        """The values that the model gives the columns."""

    @abstractmethod
    def column_name(self, column: int) -> str: ...

    @abstractmethod
    def row_name(self, row: int) -> str: ...

    def row_sizes(self, x: Vector) -> Vector:
        """How much each of `functions` changes with a typical change of one variable."""
        rows, columns = self.functions.pattern
        sizes = np.zeros(self.functions.count)
        np.maximum.at(sizes, rows, np.abs(self.functions.jacobian_entries(x)) * self.scale[columns])
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)

    def bounds(self, with_limits: bool) -> tuple[Vector, Vector]:
        if not with_limits:
            return self.lower, self.upper
        return np.maximum(self.lower, self.limit_lower), np.minimum(self.upper, self.limit_upper)

    @property
    def all_bounds(self) -> Bounds:
        return Bounds(self.lower, self.upper, self.limit_lower, self.limit_upper)

    @contextmanager
    def bounded_by(self, bounds: Bounds | None = None) -> Iterator[None]:
        """For a while, take copies of these bounds or of its own, which may then be changed."""
        before = self.all_bounds
        self.lower, self.upper, self.limit_lower, self.limit_upper = map(np.copy, bounds or before)
        try:
            yield
        finally:
            self.lower, self.upper, self.limit_lower, self.limit_upper = before

    def violations(self, x: Vector) -> Vector:
        """How far each column is outside its limits, in its own unit."""
        return np.maximum(0.0, np.maximum(self.limit_lower - x, x - self.limit_upper))

    def contradiction(self, tolerance: float = ROW_TOLERANCE) -> str | None:
        """What makes the program infeasible whatever `x` is, if anything does."""
        for j in np.flatnonzero(self.lower > self.upper).tolist():
            return f"the bounds of {self.column_name(j)} exclude each other"
        for row in np.flatnonzero(self.row_lower > self.row_upper).tolist():
            return f"the two sides of '{self.row_name(row)}' exclude each other"
        if not self.live.all():
            rows = self.functions(np.ones(self.size))[:-1]
            holds = (rows >= self.row_lower - tolerance) & (rows <= self.row_upper + tolerance)
            for row in np.flatnonzero(~holds & ~self.live).tolist():
                return f"'{self.row_name(row)}' has no free variable and does not hold"
        return None
