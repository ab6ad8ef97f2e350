"""Pyomo constraints as polynomials in the variables that are left after presolving."""

import operator
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from pyomo.common.errors import InvalidConstraintError
from pyomo.core.base.var import VarData

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.compiled import CASADI_FUNCTIONS, BufferedFunction, column
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials
from thermohydraulic_mpc.algebra.items import bounded, bounds_of, numbers_of, scaling_factor
from thermohydraulic_mpc.algebra.presolve import Elimination, merge_aliases, propagate_floors
from thermohydraulic_mpc.algebra.reader import Reader, SignUnknown, is_non_negative
from thermohydraulic_mpc.algebra.symbols import Polynomial, Rebuilder, SymbolTable, add_to
from thermohydraulic_mpc.errors import InputError

# Pyomo's properties cost ten times its slots, and these are read for every item at every solve.
_FIXED, _DOMAIN, _BODY = map(operator.attrgetter, ("_fixed", "_domain", "_arg"))


class Reduction:
    """Each column stands for a group of equal Vars, and all that is not a column is data.

    Args:
        optional: constraints that only some uses take, and that therefore define no variable.
        outputs: further expressions.
        frozen: Vars to take as data although they are not fixed.
        varied: fixed Vars to take as variables.
        keep: Vars that must not be eliminated.
        redefined: by the id of a named Expression, what to read in place of its body.
        reduce: False keeps every Var and constraint.
        keeps_bounds: False if the solver ignores bounds, so that no sign follows from them.
        multiply_out: False leaves products of sums as they are written.

    Attributes:
        constraints, rows: those that are left, with the optional ones last, and their polynomials.
        removed: the constraints that define an eliminated variable.
        objective, observed: the polynomials of the objective and of the outputs.
    """

    def __init__(
        self,
        constraints: Sequence[Any],
        objective: Any = 0.0,
        *,
        optional: Sequence[Any] = (),
        outputs: Sequence[Any] = (),
        frozen: Iterable[VarData] = (),
        varied: Sequence[Any] = (),
        keep: Iterable[VarData] = (),
        redefined: Mapping[int, Any] | None = None,
        reduce: bool = True,
        keeps_bounds: bool = True,
        multiply_out: bool = True,
    ) -> None:
        self._reader = reader = Reader(SymbolTable(multiply_out), frozen, varied, redefined or {})
        self.table = reader.table
        self.removed: list[Any] = []
        if reduce:
            constraints, self.removed = merge_aliases(reader, constraints)
        rows = self._read_rows(constraints, keeps_bounds)
        equations = {i: row for i, row in enumerate(rows) if constraints[i].equality}
        constraints = [*constraints, *optional]
        rows += map(self._read_row, optional)
        self.objective = reader.read(objective)
        self.observed = [reader.read(output) for output in outputs]
        kept = {reader.symbol(v) for v in (*filter(reader.is_free, keep), *varied)}
        self.bounded = self._bounded_variables()
        kept.update(map(reader.symbol, self.bounded))

        self._elimination = elimination = Elimination(self.table, kept)
        if reduce:
            others = [row for i, row in enumerate(rows) if i not in equations]
            elimination.run(equations, [*others, self.objective])
        self.removed += [constraints[row] for row in elimination.solved_rows]
        remaining = sorted(set(range(len(rows))).difference(elimination.solved_rows))
        self.constraints = [constraints[row] for row in remaining]
        self.rows = [elimination.apply(rows[row]) for row in remaining]
        self.objective = elimination.apply(self.objective)

        symbols = self.table.varying - self.table.calls.keys() - elimination.definitions.keys()
        self.column_of = {symbol: j for j, symbol in enumerate(sorted(symbols))}
        self.size = len(self.column_of)
        self._note_the_state()

    def _read_rows(self, constraints: Sequence[Any], keeps_bounds: bool) -> list[Polynomial]:
        reader = self._reader
        rows: dict[int, Polynomial] = {}
        waiting = []
        for position, constraint in enumerate(constraints):
            try:
                rows[position] = self._read_row(constraint)
            except SignUnknown:
                waiting.append(position)
        self._floors: dict[int, float] = {}
        candidates = self._bounded_variables()
        lower = bounds_of(candidates)[0]
        self._signed = [candidates[i] for i in np.flatnonzero(lower >= 0)]
        self._signs = np.sign(lower[lower >= 0])
        for variable, floor in zip(self._signed, lower[lower >= 0].tolist(), strict=True):
            symbol = reader.symbol(variable)
            self._floors[symbol] = max(floor, self._floors.get(symbol, 0.0))
        equations = (row for i, row in rows.items() if constraints[i].equality)
        propagate_floors(self.table, equations, self._floors)
        reader.floors = self._floors if keeps_bounds else {}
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
        return list(filter(self._reader.is_free, bounded(self._reader.variables)))

    def _note_the_state(self) -> None:
        reader, table = self._reader, self.table
        self._parameters = [
            symbol
            for symbol, item in enumerate(table.items)
            if symbol not in table.varying and item is not None
        ]
        self._bounded_columns = self.columns(self.bounded)
        self._domains = list(map(_DOMAIN, self.bounded))
        self._fixed = list(map(_FIXED, reader.variables))
        has_bounds = set(map(id, bounded(reader.variables)))
        self._unbounded = [v for v in reader.variables if id(v) not in has_bounds]
        #: Every named Expression that was read.
        self.expressions = list(reader.named.values())
        self._bodies = list(map(_BODY, self.expressions))

    def is_current(self) -> bool:
        """False once a Var is fixed, freed, newly bounded or given another domain.

        So it is once an Expression is replaced.
        """
        return (
            list(map(_FIXED, self._reader.variables)) == self._fixed
            and all(map(operator.is_, map(_DOMAIN, self.bounded), self._domains))
            and all(map(operator.is_, map(_BODY, self.expressions), self._bodies))
            and not bounded(self._unbounded)
            and bool(np.all(np.sign(bounds_of(self._signed)[0]) >= self._signs))
        )

    def read(self, expression: Any) -> Polynomial:
        """That of an expression which has been read before."""
        return self._reader.read(expression)

    def compile(self, polynomials: Sequence[Polynomial]) -> CompiledPolynomials:
        reduced = [self._elimination.apply(polynomial) for polynomial in polynomials]
        return CompiledPolynomials.of(reduced, self.table, self.column_of)

    def within_bounds(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        """These without the `abs` of what the bounds keep from being negative.

        A polynomial that has none is returned as it is.
        """
        table, floors = self.table, self._floors
        simpler = Elimination(table, keep=set())
        for symbol, call in list(table.calls.items()):
            if symbol in table.varying and symbol not in self._elimination.definitions:
                arguments = tuple(map(simpler.apply, call.arguments))
                if call.function == "abs" and is_non_negative(arguments[0], floors):
                    simpler.definitions[symbol] = arguments[0]
                elif arguments != call.arguments:
                    simpler.definitions[symbol] = table.call(call.function, *arguments)
        return list(map(simpler.apply, polynomials))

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
    def read_variables(self) -> list[VarData]:
        """Every Var that was read, free or not."""
        return self._reader.variables

    @property
    def variables(self) -> list[VarData]:
        """Every free Var that was read, eliminated or not."""
        return [v for v in self._reader.variables if self._reader.is_free(v) and not v.fixed]

    @cached_property
    def floors(self) -> Vector:
        """For each column, a non-negative lower bound implied by bounds and sums, or else NaN."""
        return np.array([self._floors.get(symbol, np.nan) for symbol in self.column_of])

    @cached_property
    def scale(self) -> Vector:
        """Each column's typical size, from the `scaling_factor` suffix on its Var's block."""
        factors = [next(filter(None, map(scaling_factor, group)), 1.0) for group in self.members]
        return 1 / np.array(factors)

    def read_bounds(self) -> tuple[Vector, Vector]:
        """Those that the Vars now give each column."""
        return tightest(self.size, self._bounded_columns, bounds_of(self.bounded))

    def read_data(self, skip: Collection[int | None] = ()) -> Vector:
        """The model's value of each symbol but those to `skip`, followed by a one."""
        data = np.ones(len(self.table.items) + 1)
        symbols = [symbol for symbol in self._parameters if symbol not in skip]
        data[symbols] = numbers_of([self.table.items[symbol] for symbol in symbols])
        return data

    def derive(self, data: Vector) -> None:
        """Work out, in place, the entries of `data` that are functions of the others."""
        if self._derived_data:
            symbols, function = self._derived_data
            data[symbols] = function(data[self._parameters])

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

    def start(self) -> Vector:
        """The Vars' present values. In a group, one with more bounds has more to say."""
        return np.array(list(map(_starting_value, self.members)), float)

    @cached_property
    def recovery(self) -> tuple[list[VarData], Indices, CompiledPolynomials]:
        """The `variables`, and where each stands among the values of a function of the columns."""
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


def tightest(size: int, columns: Indices, bounds: Any) -> tuple[Vector, Vector]:
    """For each of `size` columns, the tightest of the lower and upper `bounds` that are on it."""
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    np.fmax.at(lower, columns, bounds[0])
    np.fmin.at(upper, columns, bounds[1])
    return lower, upper


def _starting_value(group: list[Any]) -> float:
    if isinstance(group[0], VarData):
        group = [*sorted(bounded(group), key=_has_no_ceiling), *group]
    return next(filter(None, (item(exception=False) for item in group)), 0.0)


def _has_no_ceiling(variable: VarData) -> bool:
    return variable._ub is None
