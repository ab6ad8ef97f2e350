"""A Pyomo model as a reduced nonlinear program whose data can be read again."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr import is_potentially_variable

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials
from thermohydraulic_mpc.algebra.items import numbers_of
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.algebra.reduction import Reduction, tightest
from thermohydraulic_mpc.algebra.symbols import Polynomial
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.errors import InputError, some_of


class Program(Reduction, NonlinearProgram):
    """Any Pyomo constraints, read one by one.

    Args:
        limits: constraints on single Vars that a method may soften.
        allows_integers: whether its user decides the `integer` columns. If not, it refuses them.
        keep, options: those of a Reduction. Its outputs become the function `outputs`.
    """

    functions: CompiledPolynomials

    def __init__(
        self,
        constraints: Sequence[Any],
        objective: Any = 0.0,
        *,
        limits: Sequence[Any] = (),
        keep: Iterable[VarData] = (),
        allows_integers: bool = False,
        **options: Any,
    ) -> None:
        with collector_paused():
            bodies = [limit.body for limit in limits]
            super().__init__(constraints, objective, keep=[*keep, *bodies], **options)
            self._compiled: list[CompiledPolynomials] = []
            self.data: Vector = np.ones(0)
            self.functions = self.compile([*self.rows, self.objective])
            self.outputs = self.compile(self.observed)
            # The polynomials of a whole horizon take more memory than their compiled form.
            del self.rows, self.observed
            self._find_integers(allows_integers)
            self._index_bounds([limit for limit in limits if self._reader.is_free(limit.body)])

    def _find_integers(self, are_allowed: bool) -> None:
        discrete = [variable for variable in self.bounded if not variable.is_continuous()]
        for variable in discrete:
            if not (are_allowed and variable.is_integer()):
                reason = "Ipopt solves only continuous problems"
                raise InputError(
                    f"'{variable.name}' is discrete, and "
                    f"{'its domain is no range of integers' if are_allowed else reason}. "
                    "Fix it, or relax its domain."
                )
        self.integer = np.unique(self.columns(discrete))

    def _index_bounds(self, limits: Sequence[Any]) -> None:
        self._limit_columns = self.columns(limit.body for limit in limits)
        self.limited = np.unique(self._limit_columns)
        self._limit_bounds = _Bounds(limits)
        self.equality = np.array([row.equality for row in self.constraints], bool)
        self._row_bounds = _Bounds([row for row in self.constraints if not row.equality])
        self.live = self.functions.has_variable()[:-1]
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.limit_lower, self.limit_upper = self.lower.copy(), self.upper.copy()
        self.row_lower, self.row_upper = np.zeros((2, len(self.constraints)))

    def compile(self, polynomials: Sequence[Polynomial]) -> CompiledPolynomials:
        """A function of `x` that follows this program's data."""
        function = super().compile(polynomials)
        if len(self.data):
            function.set_parameters(self.data)
        self._compiled.append(function)
        return function

    def column_name(self, column: int) -> str:
        return some_of(variable.name for variable in self.members[column])

    def row_name(self, row: int) -> str:
        return str(self.constraints[row].name)

    def is_current(self) -> bool:
        return super().is_current() and self._row_bounds.are_data()

    def refresh(self) -> None:
        """Read the parameters and bounds from the model."""
        self.set_data(self.read_data())
        self.lower, self.upper = self.read_bounds()
        limits = self._limit_bounds.read()
        self.limit_lower, self.limit_upper = tightest(self.size, self._limit_columns, limits)
        lower, upper = self._row_bounds.read()
        self.row_lower[~self.equality], self.row_upper[~self.equality] = lower, upper

    def set_data(self, data: Vector) -> None:
        self.derive(data)
        self.data = data
        for compiled in self._compiled:
            compiled.set_parameters(data)

    def values(self, x: Vector) -> Vector:
        """The value of each of `variables`."""
        _, positions, function = self.recovery
        return function(x)[positions]

    def load(self, x: Vector) -> None:
        """Write `x` into the model's Vars, the eliminated ones too."""
        for variable, number in zip(self.recovery[0], self.values(x).tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


class _Bounds:
    """The bounds of some constraints. Many share one Param, which is then read once."""

    def __init__(self, constraints: Sequence[Any]) -> None:
        sides = [constraint.to_bounded_expression()[::2] for constraint in constraints]
        self._distinct = list({id(b): b for pair in sides for b in pair if b is not None}.values())
        position = {id(bound): i for i, bound in enumerate(self._distinct)}
        self._lower = np.array([position.get(id(lower), -2) for lower, _ in sides], np.intp)
        self._upper = np.array([position.get(id(upper), -1) for _, upper in sides], np.intp)
        self._with_variables = [b for b in self._distinct if is_potentially_variable(b)]

    def are_data(self) -> bool:
        """False once a Var at the end of a range has been freed."""
        return all(bound.is_fixed() for bound in self._with_variables)

    def read(self) -> tuple[Vector, Vector]:
        values = np.append(numbers_of(self._distinct, infinite=True), [-np.inf, np.inf])
        return values[self._lower], values[self._upper]
