"""Removing the variables that only name something else: aliases, derivatives, port copies."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.expr import EqualityExpression

from thermohydraulic_mpc.algebra.reader import Reader
from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable, add_to, scaled


def merge_aliases(reader: Reader, constraints: Iterable[Any]) -> tuple[list[Any], list[Any]]:
    """Give variables joined by `x == y` one symbol.

    Returns the other constraints, and the aliases that joined two groups. An alias that closes a
    cycle says nothing new and is in neither list.
    """
    others, joining = [], []
    groups: dict[int, list[Any]] = {}
    for constraint in constraints:
        relation = constraint.expr
        if relation.__class__ is not EqualityExpression or not all(
            map(reader.is_free, relation.args)
        ):
            others.append(constraint)
            continue
        large, small = (groups.setdefault(id(side), [side]) for side in relation.args)
        if large is not small:
            if len(large) < len(small):
                large, small = small, large
            large.extend(small)
            for variable in small:
                groups[id(variable)] = large
            joining.append(constraint)
    for group in {id(group): group for group in groups.values()}.values():
        reader.symbol(group[0])
        for variable in group[1:]:
            reader.share_symbol(variable, group[0])
    return others, joining


def propagate_floors(
    table: SymbolTable, equations: Iterable[Polynomial], floors: dict[int, float]
) -> None:
    """Extend the known non-negative lower bounds through plain sums, such as mass balances."""
    pending = [
        equation
        for equation in equations
        if all(len(m) == 1 and abs(c) == 1 and m[0] in table.varying for m, c in equation.items())
    ]
    known = -1
    while known < len(floors):
        known = len(floors)
        for equation in pending:
            for sign in (1, -1):
                total = [m[0] for m, c in equation.items() if c == sign]
                parts = [m[0] for m, c in equation.items() if c != sign]
                if len(total) == 1 and parts and all(part in floors for part in parts):
                    floor = sum(floors[part] for part in parts)
                    floors[total[0]] = max(floor, floors.get(total[0], 0.0))


class Elimination:
    """Solves equations for variables with a coefficient of one, where that adds no fill.

    `keep` holds the variables that must stay: those with bounds, and those that the caller needs.
    """

    def __init__(self, table: SymbolTable, keep: set[int]) -> None:
        self._table = table
        self._keep = keep
        self.definitions: dict[int, Polynomial] = {}
        self.solved_rows: list[int] = []

    def run(self, equations: Mapping[int, Polynomial], others: Iterable[Polynomial]) -> None:
        self._remove_copies(equations)
        solved = set(self.solved_rows)
        remaining = {row: self.apply(e) for row, e in equations.items() if row not in solved}
        self._remove_intermediates(remaining, [self.apply(other) for other in others])
        self.definitions = {symbol: self.apply(d) for symbol, d in self.definitions.items()}

    def apply(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial in the remaining variables."""
        untouched = self.definitions.keys().isdisjoint
        if all(map(untouched, polynomial)):
            return polynomial
        result: Polynomial = {}
        for monomial, coefficient in polynomial.items():
            term = {tuple(s for s in monomial if s not in self.definitions): coefficient}
            for symbol in monomial:
                if symbol in self.definitions:
                    definition = self.definitions[symbol] = self.apply(self.definitions[symbol])
                    term = self._table.product(term, definition)
            add_to(result, term)
        return result

    def _removable(self, equation: Polynomial) -> list[int]:
        table = self._table
        return [
            monomial[0]
            for monomial, coefficient in equation.items()
            if len(monomial) == 1
            and abs(coefficient) == 1
            and monomial[0] in table.varying
            and monomial[0] not in table.calls
            and monomial[0] not in self._keep
        ]

    def _define(self, symbol: int, row: int, equation: Polynomial) -> None:
        definition = scaled(equation, -1 / equation[(symbol,)])
        del definition[(symbol,)]
        self.definitions[symbol] = definition
        self.solved_rows.append(row)

    def _remove_copies(self, equations: Mapping[int, Polynomial]) -> None:
        """Variables equal to data, or to plus or minus another variable: safe in any term."""
        table = self._table

        def varying_terms(equation: Polynomial) -> Polynomial:
            return {m: c for m, c in equation.items() if not table.varying.isdisjoint(m)}

        pending = {
            row: equation
            for row, equation in equations.items()
            if all(
                len(m) == 1 and abs(c) == 1 and m[0] not in table.calls
                for m, c in varying_terms(equation).items()
            )
        }
        count = -1
        while count < len(self.definitions):
            count = len(self.definitions)
            for row in list(pending):
                equation = pending[row] = self.apply(pending[row])
                terms = varying_terms(equation)
                is_copy = len(equation) == 2 and all(abs(c) == 1 for c in terms.values())
                if (len(terms) == 1 or is_copy) and (removable := self._removable(equation)):
                    self._define(removable[0], row, pending.pop(row))
        for symbol, call in list(table.calls.items()):
            arguments = tuple(map(self.apply, call.arguments))
            if arguments != call.arguments:
                self.definitions[symbol] = table.call(call.function, *arguments)

    def _remove_intermediates(
        self, equations: Mapping[int, Polynomial], others: list[Polynomial]
    ) -> None:
        """Variables that appear in their own equation and, linearly, in at most one more term."""
        table = self._table
        uses: Counter[int] = Counter()
        blocked = table.variables_in(table.calls.keys() - self.definitions.keys())
        for polynomial in (*equations.values(), *others):
            for monomial in polynomial:
                varying = [symbol for symbol in monomial if symbol in table.varying]
                if len(varying) == 1:
                    uses[varying[0]] += 1
                else:
                    blocked.update(varying)
        for row, equation in equations.items():
            # Definitions do not nest: a chain of them would multiply out a whole recursion.
            if not all(map(self.definitions.keys().isdisjoint, equation)):
                continue
            for symbol in self._removable(equation):
                if (
                    uses[symbol] <= 2
                    and symbol not in blocked
                    and sum(symbol in monomial for monomial in equation) == 1
                ):
                    self._define(symbol, row, equation)
                    blocked.update(*equation)
                    break
