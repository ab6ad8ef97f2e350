"""Sparse polynomials over numbered symbols.

A symbol is a variable, a parameter, or a Call: a function of polynomials that is not a polynomial
itself. Every expression can be written so, and the bilinear bulk of a model stays plain data.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]

# Multiplying out two long sums would square their length, and lose digits where they cancel.
LONGEST_EXPANDED_FACTOR = 4
# In factors. Beyond it a sum is kept whole, or nested products would grow without bound.
LONGEST_EXPANDED_TERM = 10


class Call(NamedTuple):
    function: str
    arguments: tuple[Polynomial, ...]


def add_to(total: Polynomial, addend: Polynomial, factor: float = 1.0) -> None:
    for monomial, coefficient in addend.items():
        updated = total.get(monomial, 0.0) + factor * coefficient
        if updated:
            total[monomial] = updated
        else:
            total.pop(monomial, None)


def scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    if not factor:
        return {}
    return {monomial: factor * coefficient for monomial, coefficient in polynomial.items()}


def as_number(polynomial: Polynomial) -> float | None:
    if not polynomial:
        return 0.0
    return polynomial.get(()) if len(polynomial) == 1 else None


class SymbolTable:
    """What each symbol stands for, and which of them change during a solve."""

    def __init__(self, multiply_out: bool) -> None:
        self._longest_factor = LONGEST_EXPANDED_FACTOR if multiply_out else 1
        self.items: list[Any] = []
        self.varying: set[int] = set()
        self.calls: dict[int, Call] = {}
        self._known_calls: dict[Any, int] = {}

    def add(self, item: Any, varying: bool) -> int:
        symbol = len(self.items)
        self.items.append(item)
        if varying:
            self.varying.add(symbol)
        return symbol

    def call(self, function: str, *arguments: Polynomial) -> Polynomial:
        key = (function, *(frozenset(argument.items()) for argument in arguments))
        symbol = self._known_calls.get(key)
        if symbol is None:
            symbol = self._known_calls[key] = self.add(None, any(map(self.varies, arguments)))
            self.calls[symbol] = Call(function, arguments)
        return {(symbol,): 1.0}

    def varies(self, polynomial: Polynomial) -> bool:
        return not all(map(self.varying.isdisjoint, polynomial))

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left) > len(right):
            left, right = right, left
        if len(left) > self._longest_factor:
            left = self.call("identity", left)
        if len(right) > 1 and any(left) and max(map(len, right)) > LONGEST_EXPANDED_TERM:
            right = self.call("identity", right)
        result: Polynomial = {}
        for first, factor in left.items():
            part = {tuple(sorted(first + second)): factor * c for second, c in right.items()}
            if result:
                add_to(result, part)
            else:
                result = part
        return result

    def leaves(self, symbols: Iterable[int]) -> set[int]:
        """The variables and parameters among these symbols, and inside their Calls."""
        found: set[int] = set()
        pending = list(symbols)
        while pending:
            symbol = pending.pop()
            if symbol not in found:
                found.add(symbol)
                for argument in self.calls[symbol].arguments if symbol in self.calls else ():
                    pending.extend(inner for monomial in argument for inner in monomial)
        return {symbol for symbol in found if symbol not in self.calls}

    def variables_in(self, symbols: Iterable[int]) -> set[int]:
        return self.leaves(symbols) & self.varying


class Rebuilder:
    """Turns polynomials back into the expressions of another library, CasADi's or Pyomo's.

    A Call on data alone is a leaf like any parameter, unless `expand_data` is set.
    """

    def __init__(
        self,
        table: SymbolTable,
        leaf: Callable[[int], Any],
        functions: Mapping[str, Callable[..., Any]],
        expand_data: bool = False,
    ) -> None:
        self._table, self._leaf, self._functions = table, leaf, functions
        self._expand_data = expand_data
        self._built: dict[int, Any] = {}

    def symbol(self, symbol: int) -> Any:
        if symbol not in self._built:
            call = self._table.calls.get(symbol)
            self._built[symbol] = (
                self._leaf(symbol)
                if call is None or not (self._expand_data or symbol in self._table.varying)
                else self._functions[call.function](*map(self.polynomial, call.arguments))
            )
        return self._built[symbol]

    def polynomial(self, polynomial: Polynomial) -> Any:
        total: Any = 0.0
        for monomial, coefficient in polynomial.items():
            term: Any = coefficient
            for symbol in monomial:
                term = term * self.symbol(symbol)
            total = total + term
        return total
