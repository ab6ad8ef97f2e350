"""A Pyomo model as a reduced nonlinear program whose data can be read again."""

import operator
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from pyomo.common.errors import InvalidConstraintError
from pyomo.core import Reals, Suffix, value
from pyomo.core.base.var import VarData
from pyomo.core.expr import is_potentially_variable

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.compiled import CASADI_FUNCTIONS, BufferedFunction, column
from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.algebra.presolve import Elimination, merge_aliases, propagate_floors
from thermohydraulic_mpc.algebra.reader import Reader, SignUnknown
from thermohydraulic_mpc.algebra.symbols import Polynomial, Rebuilder, SymbolTable, add_to
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import collector_paused

ROW_TOLERANCE = 1e-8
# Pyomo's properties cost ten times its slots, and these are read for every item at every solve.
_FIXED, _DOMAIN, _BODY = map(operator.attrgetter, ("_fixed", "_domain", "_arg"))


class Program:
    """Minimise `f(x)` with `row_lower <= g(x) <= row_upper` and `lower <= x <= upper`.

    `functions(x)` is `g(x)` followed by `f(x)`. Each column of `x` stands for a group of equal
    Vars. `limits` are constraints on single Vars that a method may soften; they are held apart
    from the rows, as `limit_lower` and `limit_upper`.

    Args:
        frozen: Vars to take as data although they are not fixed.
        varied: Params and fixed Vars to take as variables.
        keep: Vars that must not be eliminated.
        outputs: further expressions, which `outputs(x)` evaluates.
        reduce: False keeps every Var and constraint.
        keeps_bounds: False if the solver ignores bounds, so that no sign follows from them.
        multiply_out: False leaves products of sums as they are written.
    """

    def __init__(
        self,
        constraints: Sequence[Any],
        objective: Any = 0.0,
        *,
        limits: Sequence[Any] = (),
        frozen: Iterable[VarData] = (),
        varied: Sequence[Any] = (),
        keep: Iterable[VarData] = (),
        outputs: Sequence[Any] = (),
        reduce: bool = True,
        keeps_bounds: bool = True,
        multiply_out: bool = True,
    ) -> None:
        with collector_paused():
            self._reader = reader = Reader(SymbolTable(multiply_out), frozen, varied)
            self.table = reader.table
            self.removed: list[Any] = []
            if reduce:
                constraints, self.removed = merge_aliases(reader, constraints)
            rows = self._read_rows(constraints, keeps_bounds)
            self.objective = reader.read(objective)
            observed = [reader.read(output) for output in outputs]
            self._limits = [limit for limit in limits if reader.is_free(limit.body)]
            kept = {
                reader.symbol(v) for v in (*keep, *varied, *(limit.body for limit in self._limits))
            }
            self._bounded = self._bounded_variables()
            kept.update(reader.symbol(variable) for variable in self._bounded)

            self._elimination = elimination = Elimination(self.table, kept)
            if reduce:
                equations = {i: row for i, row in enumerate(rows) if constraints[i].equality}
                others = [row for i, row in enumerate(rows) if i not in equations]
                elimination.run(equations, [*others, self.objective])
            self.removed += [constraints[row] for row in elimination.solved_rows]
            remaining = sorted(set(range(len(rows))).difference(elimination.solved_rows))
            self.constraints = [constraints[row] for row in remaining]
            self.objective = elimination.apply(self.objective)

            symbols = self.table.varying - self.table.calls.keys() - elimination.definitions.keys()
            self.column_of = {symbol: j for j, symbol in enumerate(sorted(symbols))}
            self.size = len(self.column_of)
            self._compiled: list[VectorFunction] = []
            self.data: Vector = np.ones(0)
            self.functions = self.compile([*(rows[row] for row in remaining), self.objective])
            self.outputs = self.compile(observed)
            self._index_data()

    def _read_rows(self, constraints: Sequence[Any], keeps_bounds: bool) -> list[Polynomial]:
        reader = self._reader
        rows: dict[int, Polynomial] = {}
        waiting = []
        for position, constraint in enumerate(constraints):
            try:
                rows[position] = self._read_row(constraint)
            except SignUnknown:
                waiting.append(position)
        floors: dict[int, float] = {}
        bounded = self._bounded_variables() if keeps_bounds else []
        lower = _bounds(bounded)[0]
        self._signed = [bounded[i] for i in np.flatnonzero(lower >= 0)]
        self._signs = np.sign(lower[lower >= 0])
        for variable, floor in zip(self._signed, lower[lower >= 0].tolist(), strict=True):
            symbol = reader.symbol(variable)
            floors[symbol] = max(floor, floors.get(symbol, 0.0))
        propagate_floors(
            self.table, (row for i, row in rows.items() if constraints[i].equality), floors
        )
        reader.floors = floors
        rows.update((position, self._read_row(constraints[position])) for position in waiting)
        return [rows[position] for position in range(len(constraints))]

    def _read_row(self, constraint: Any) -> Polynomial:
        # Pyomo's own normal form, so that duals have the signs that its other solvers give.
        try:
            _, body, upper = constraint.to_bounded_expression()
        except InvalidConstraintError:
            raise InputError(
                f"'{constraint.name}' is a range with a variable end. Write it as two inequalities."
            ) from None
        row = self._reader.read(body)
        if constraint.equality:
            add_to(row, self._reader.read(upper), -1.0)
        return row

    def _bounded_variables(self) -> list[VarData]:
        return list(filter(self._reader.is_free, _bounded(self._reader.variables)))

    def _index_data(self) -> None:
        reader, table = self._reader, self.table
        self._parameters = [
            symbol
            for symbol, item in enumerate(table.items)
            if symbol not in table.varying and item is not None
        ]
        for variable in self._bounded:
            if not variable.is_continuous():
                raise InputError(
                    f"'{variable.name}' is discrete, and Ipopt solves only continuous problems. "
                    "Fix it, or relax its domain."
                )
        self._bounded_columns = self.columns(self._bounded)
        self._limit_columns = self.columns(limit.body for limit in self._limits)
        self.limited: Indices = np.unique(self._limit_columns)
        self.limited_variable = {self.column(limit.body): limit.body for limit in self._limits}
        self._limit_bounds = _Bounds(self._limits)
        self.equality: Mask = np.array([row.equality for row in self.constraints], bool)
        self._row_bounds = _Bounds([row for row in self.constraints if not row.equality])
        self.live: Mask = np.bincount(self.functions.pattern[0], minlength=1 + len(self.equality))[
            :-1
        ].astype(bool)
        self._domains = list(map(_DOMAIN, self._bounded))
        self._fixed = list(map(_FIXED, reader.variables))
        bounded = set(map(id, _bounded(reader.variables)))
        self._unbounded = [v for v in reader.variables if id(v) not in bounded]
        self._named = list(reader.named.values())
        self._named_bodies = list(map(_BODY, self._named))
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.limit_lower, self.limit_upper = self.lower.copy(), self.upper.copy()
        self.row_lower, self.row_upper = np.zeros((2, len(self.constraints)))

    def compile(self, polynomials: Sequence[Polynomial]) -> VectorFunction:
        """A function of `x` that follows this program's data."""
        reduced = [self._elimination.apply(polynomial) for polynomial in polynomials]
        function = VectorFunction(reduced, self.table, self.column_of)
        if len(self.data):
            function.set_parameters(self.data)
        self._compiled.append(function)
        return function

    def symbol(self, item: Any) -> int | None:
        """The position of a Var or Param in `data`, or None if the program does not use it."""
        return self._reader.symbol_of.get(id(item))

    def column(self, variable: VarData) -> int | None:
        return self.column_of.get(self._reader.symbol_of.get(id(variable), -1))

    def columns(self, variables: Iterable[VarData]) -> Indices:
        return np.array([self.column(variable) for variable in variables], np.intp)

    @cached_property
    def members(self) -> list[list[VarData]]:
        """The Vars that each column stands for."""
        groups = defaultdict(list)
        for variable in self._reader.variables:
            groups[self.column(variable)].append(variable)
        return [groups[j] or [self.table.items[symbol]] for symbol, j in self.column_of.items()]

    @property
    def variables(self) -> list[VarData]:
        """Every free Var that was read, eliminated or not."""
        return [v for v in self._reader.variables if self._reader.is_free(v) and not v.fixed]

    @property
    def expressions(self) -> list[Any]:
        """Every named Expression that was read."""
        return self._named

    @cached_property
    def floors(self) -> Vector:
        """For each column, a non-negative lower bound implied by bounds and sums, or else NaN."""
        known = self._reader.floors or {}
        return np.array([known.get(symbol, np.nan) for symbol in self.column_of])

    @cached_property
    def scale(self) -> Vector:
        """Each column's typical size, from the `scaling_factor` suffix on its Var's block."""
        return 1 / np.array([next(filter(None, map(_scaling, g)), 1.0) for g in self.members])

    def row_sizes(self, x: Vector) -> Vector:
        """How much each of `functions` changes with a typical change of one variable."""
        rows, columns = self.functions.pattern
        sizes = np.zeros(self.functions.count)
        np.maximum.at(sizes, rows, np.abs(self.functions.jacobian_entries(x)) * self.scale[columns])
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)

    def is_current(self) -> bool:
        """False once a Var is fixed, freed, newly bounded or given another domain.

        So it is once an Expression is replaced.
        """
        return (
            list(map(_FIXED, self._reader.variables)) == self._fixed
            and all(map(operator.is_, map(_DOMAIN, self._bounded), self._domains))
            and self._row_bounds.are_data()
            and all(map(operator.is_, map(_BODY, self._named), self._named_bodies))
            and not _bounded(self._unbounded)
            and bool(np.all(np.sign(_bounds(self._signed)[0]) >= self._signs))
        )

    def refresh(self) -> None:
        """Read the parameters and bounds from the model."""
        self.set_data(self.read_data())
        self.lower, self.upper = self._tightest(self._bounded_columns, _bounds(self._bounded))
        self.limit_lower, self.limit_upper = self._tightest(
            self._limit_columns, self._limit_bounds.read()
        )
        lower, upper = self._row_bounds.read()
        self.row_lower[~self.equality], self.row_upper[~self.equality] = lower, upper

    def read_data(self, skip: Collection[int] = ()) -> Vector:
        """The model's value of each symbol but those to `skip`, followed by a one."""
        data = np.ones(len(self.table.items) + 1)
        symbols = [symbol for symbol in self._parameters if symbol not in skip]
        data[symbols] = _numbers([self.table.items[symbol] for symbol in symbols])
        return data

    def set_data(self, data: Vector) -> None:
        if self._derived_data:
            symbols, function = self._derived_data
            data[symbols] = function(data[self._parameters])
        self.data = data
        for compiled in self._compiled:
            compiled.set_parameters(data)

    @cached_property
    def _derived_data(self) -> tuple[list[int], BufferedFunction] | None:
        symbols = [symbol for symbol in self.table.calls if symbol not in self.table.varying]
        if not symbols:
            return None
        leaves = casadi.SX.sym("data", len(self._parameters))
        position = {symbol: i for i, symbol in enumerate(self._parameters)}
        rebuilder = Rebuilder(
            self.table, lambda s: leaves[position[s]], CASADI_FUNCTIONS, expand_data=True
        )
        return symbols, BufferedFunction([leaves], column([rebuilder.symbol(s) for s in symbols]))

    def _tightest(self, columns: Indices, bounds: Any) -> tuple[Vector, Vector]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.fmax.at(lower, columns, bounds[0])
        np.fmin.at(upper, columns, bounds[1])
        return lower, upper

    def bounds(self, with_limits: bool) -> tuple[Vector, Vector]:
        if not with_limits:
            return self.lower, self.upper
        return np.maximum(self.lower, self.limit_lower), np.minimum(self.upper, self.limit_upper)

    def violations(self, x: Vector) -> Vector:
        """How far each column is outside its limits, in its own unit."""
        return np.maximum(0.0, np.maximum(self.limit_lower - x, x - self.limit_upper))

    def contradiction(self, tolerance: float = ROW_TOLERANCE) -> str | None:
        """What makes the program infeasible whatever `x` is, if anything does."""
        for j in np.flatnonzero(self.lower > self.upper):
            return f"the bounds of {some_of(v.name for v in self.members[j])} exclude each other"
        for row in np.flatnonzero(self.row_lower > self.row_upper):
            return f"the two sides of '{self.constraints[row].name}' exclude each other"
        if not self.live.all():
            rows = self.functions(np.ones(self.size))[:-1]
            holds = (rows >= self.row_lower - tolerance) & (rows <= self.row_upper + tolerance)
            for row in np.flatnonzero(~holds & ~self.live):
                return f"'{self.constraints[row].name}' has no free variable and does not hold"
        return None

    def start(self) -> Vector:
        """The Vars' present values. In a group, one with more bounds has more to say."""
        values = [
            next(
                (
                    v.value
                    for v in (*sorted(_bounded(group), key=_has_no_ceiling), *group)
                    if v.value
                ),
                0.0,
            )
            for group in self.members
        ]
        return np.array(values, float)

    @cached_property
    def _recovery(self) -> tuple[list[VarData], Indices, VectorFunction]:
        variables = self.variables
        symbols, positions = np.unique(
            np.array([self.symbol(v) for v in variables], np.intp), return_inverse=True
        )
        return variables, positions, self.compile([{(s,): 1.0} for s in symbols.tolist()])

    @cached_property
    def copies(self) -> list[tuple[VarData, int, float]]:
        """Each Var that was eliminated as a multiple of a column: the column, and its factor."""
        definitions = self._elimination.definitions
        return [
            (variable, self.column_of[monomial[0]], 1 / factor)
            for variable in self.variables
            if len(definition := definitions.get(self._reader.symbol(variable), {})) == 1
            for monomial, factor in definition.items()
            if len(monomial) == 1 and monomial[0] in self.column_of
        ]

    def values(self, x: Vector) -> Vector:
        """The value of each of `variables`."""
        _, positions, function = self._recovery
        return function(x)[positions]

    def load(self, x: Vector) -> None:
        """Write `x` into the model's Vars, the eliminated ones too."""
        for variable, number in zip(self._recovery[0], self.values(x).tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


def _scaling(variable: VarData) -> float | None:
    container = variable.parent_component()
    suffix = vars(container.parent_block()).get("scaling_factor")
    return suffix.get(variable, suffix.get(container)) if isinstance(suffix, Suffix) else None


def scale_of(variable: VarData) -> float:
    return 1 / (_scaling(variable) or 1.0)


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
        values = np.append(_numbers(self._distinct, infinite=True), [-np.inf, np.inf])
        return values[self._lower], values[self._upper]


def _numbers(items: Sequence[Any], infinite: bool = False) -> Vector:
    try:
        numbers = np.array([item._value for item in items], float)
    except (AttributeError, TypeError):
        numbers = np.array([value(item, exception=False) for item in items], float)
    missing = np.flatnonzero(np.isnan(numbers) if infinite else ~np.isfinite(numbers))
    if len(missing):
        raise InputError(
            f"{some_of(str(items[i]) for i in missing.tolist())}: the value is missing or not "
            "finite. Give it a number before solving."
        )
    return numbers


def _bounded(variables: Iterable[VarData]) -> list[VarData]:
    return [
        v for v in variables if v._lb is not None or v._ub is not None or v._domain is not Reals
    ]


def _has_no_ceiling(variable: VarData) -> bool:
    return variable._ub is None


def _bounds(variables: Sequence[VarData]) -> Vector:
    """A row of lower and a row of upper bounds, with NaN for none."""
    plain = {float, int, type(None)}
    try:
        pairs = [
            (v._lb, v._ub)
            if v._domain is Reals
            and {type(v._lb), type(v._ub)} <= plain
            # A bound of NaN must not pass for none, and Pyomo's property refuses it.
            and v._lb == v._lb
            and v._ub == v._ub
            else v.bounds
            for v in variables
        ]
    except ValueError as error:
        raise InputError(f"A bound has no usable value: {error} Give it a number.") from None
    return np.array(pairs, float).reshape(-1, 2).T
