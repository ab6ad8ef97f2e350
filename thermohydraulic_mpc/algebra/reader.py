"""Reading Pyomo expressions into polynomials."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.base.connector import ConnectorData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from thermohydraulic_mpc.algebra.symbols import Polynomial, SymbolTable, add_to, as_number, scaled
from thermohydraulic_mpc.errors import InputError


class SignUnknown(Exception):
    """An expression holds `abs` of variables, and must wait until their signs are worked out."""


class Reader:
    """Numbers the variables and parameters it meets.

    Fixed and `frozen` Vars are parameters, and `varied` Params and Vars are variables. `redefined`
    has, by the id of a named Expression, what to read in place of its body.
    """

    def __init__(
        self,
        table: SymbolTable,
        frozen: Iterable[VarData],
        varied: Iterable[Any],
        redefined: Mapping[int, Any],
    ) -> None:
        self.table, self._redefined = table, redefined
        self.symbol_of: dict[int, int] = {}
        self.frozen = {id(variable) for variable in frozen}
        self._varied = {id(parameter) for parameter in varied}
        self.variables: list[VarData] = []
        self.named: dict[int, Any] = {}
        self.floors: dict[int, float] | None = None
        self._read_before: dict[int, Polynomial] = {}
        self._handlers: dict[type, Callable[[Any], Polynomial]] = {}

    def is_free(self, item: Any) -> bool:
        return isinstance(item, VarData) and (
            (not item.fixed and id(item) not in self.frozen) or id(item) in self._varied
        )

    def symbol(self, item: VarData | ParamData) -> int:
        symbol = self.symbol_of.get(id(item))
        if symbol is None:
            symbol = self.symbol_of[id(item)] = self.table.add(
                item, self.is_free(item) or id(item) in self._varied
            )
            if isinstance(item, VarData):
                self.variables.append(item)
        return symbol

    def share_symbol(self, variable: VarData, original: VarData) -> None:
        self.symbol_of[id(variable)] = self.symbol(original)
        self.variables.append(variable)

    def read(self, node: Any) -> Polynomial:
        """The node as a new polynomial, which the caller may change."""
        handler = self._handlers.get(node.__class__)
        if handler is None:
            handler = self._handlers[node.__class__] = self._handler_for(node)
        return handler(node)

    def _handler_for(self, node: Any) -> Callable[[Any], Polynomial]:
        if isinstance(node, Real):
            return _constant
        if isinstance(node, VarData | ParamData):
            return lambda leaf: {(self.symbol(leaf),): 1.0}
        if isinstance(node, ConnectorData):
            raise InputError(
                f"The Connector '{node.name}' is not expanded. Apply 'core.expand_connectors'."
            )
        if node.is_named_expression_type():
            return self._named
        if not node.is_expression_type():
            if node.is_potentially_variable():
                raise InputError(
                    f"'{node}' is a {type(node).__name__}, and only continuous Vars can be "
                    "honoured in an expression. Put a Var or a Param in its place."
                )
            return lambda unit_or_constant: _constant(value(unit_or_constant))
        by_base: list[tuple[Any, Callable[[Any], Polynomial]]] = [
            (nodes.SumExpression, self._sum),
            (nodes.ProductExpression, self._product),
            (nodes.NegationExpression, lambda n: scaled(self.read(n.args[0]), -1.0)),
            (nodes.DivisionExpression, self._quotient),
            (nodes.PowExpression, self._power),
            (nodes.AbsExpression, self._magnitude),
            (nodes.UnaryFunctionExpression, lambda n: self._call(n.getname(), n.args)),
            (nodes.Expr_ifExpression, lambda n: self._call("if", n.args)),
            (MaxExpression, lambda n: self._extreme(n.args, largest=True)),
            (MinExpression, lambda n: self._extreme(n.args, largest=False)),
            (nodes.EqualityExpression, lambda n: self._call("==", n.args)),
            (nodes.InequalityExpression, lambda n: self._compare(n.args, [n.strict])),
            (nodes.RangedExpression, lambda n: self._compare(n.args, n.strict)),
        ]
        for base, handler in by_base:
            if isinstance(node, base):
                return handler
        raise InputError(
            f"The expression '{node}' is a {type(node).__name__}, which only a solver executable "
            "can evaluate. Write it with Pyomo's own functions."
        )

    def _named(self, node: Any) -> Polynomial:
        if node.expr is None:
            raise InputError(f"The Expression '{node.name}' is empty. Give it a value.")
        self.named[id(node)] = node
        if id(node) not in self._read_before:
            self._read_before[id(node)] = self.read(self._redefined.get(id(node), node.expr))
        return dict(self._read_before[id(node)])

    def _sum(self, node: Any) -> Polynomial:
        total: Polynomial = {}
        for argument in node.args:
            if total:
                add_to(total, self.read(argument))
            else:
                total = self.read(argument)
        return total

    def _product(self, node: Any) -> Polynomial:
        left, right = node.args
        return self.table.product(self.read(left), self.read(right))

    def _quotient(self, node: Any) -> Polynomial:
        numerator, denominator = map(self.read, node.args)
        number = as_number(denominator)
        if number:
            return scaled(numerator, 1 / number)
        return self.table.product(numerator, self.table.call("reciprocal", denominator))

    def _power(self, node: Any) -> Polynomial:
        base, exponent = map(self.read, node.args)
        power, number = as_number(exponent), as_number(base)
        if power is not None and number is not None:
            return _constant(number**power)
        if power == 1:
            return base
        if power == 2 and len(base) == 1:
            return self.table.product(base, base)
        return self.table.call("power", base, exponent)

    def _magnitude(self, node: Any) -> Polynomial:
        """`abs`, dropped where bounds fix the sign: upwinding with one-way flow stays bilinear."""
        argument = self.read(node.args[0])
        if self.table.varies(argument):
            if self.floors is None:
                raise SignUnknown
            if is_non_negative(argument, self.floors):
                return argument
        return self.table.call("abs", argument)

    def _call(self, function: str, arguments: Iterable[Any]) -> Polynomial:
        return self.table.call(function, *map(self.read, arguments))

    def _extreme(self, arguments: Iterable[Any], largest: bool) -> Polynomial:
        best, *others = map(self.read, arguments)
        for other in others:
            pair = (other, best) if largest else (best, other)
            best = self.table.call("if", self.table.call("<=", best, other), *pair)
        return best

    def _compare(self, arguments: Any, strict: Iterable[bool]) -> Polynomial:
        result: Polynomial = {(): 1.0}
        for position, is_strict in enumerate(strict):
            pair = arguments[position : position + 2]
            result = self.table.product(result, self._call("<" if is_strict else "<=", pair))
        return result


def is_non_negative(polynomial: Polynomial, floors: Mapping[int, float]) -> bool:
    """Whether that follows from its symbols' being among the `floors`."""
    return all(
        coefficient > 0 and all(symbol in floors for symbol in monomial)
        for monomial, coefficient in polynomial.items()
    )


def _constant(number: Any) -> Polynomial:
    return {(): float(number)} if number else {}
