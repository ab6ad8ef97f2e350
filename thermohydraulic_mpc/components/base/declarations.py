"""Pyomo's own Vars, Params, Expressions, Constraints, Ports and Arcs, made more quickly.

A town's network has a hundred thousand of them. Pyomo's constructors spend most of their time on
arguments that are the same for all: they inspect each rule's signature, work out each unit, and
make a set for each Param's domain. Here Pyomo makes one pattern of each kind, and the others take
over its attributes.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from types import FunctionType
from typing import Any
from weakref import ref

from pyomo.core import Any as Anything
from pyomo.core import Constraint, Expression, Param, Set, Var
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.initializer import ConstantInitializer, IndexedCallInitializer
from pyomo.core.base.param import ParamData
from pyomo.core.base.units_container import units
from pyomo.core.base.var import VarData
from pyomo.core.expr import NumericExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc, Port
from pyomo.network.arc import ArcData
from pyomo.network.port import PortData

_NUMBERS = {int, float}
_NUMBERS_OR_NONE = {*_NUMBERS, type(None)}
_ONE_POINT = Set(initialize=[0])
_ONE_POINT.construct()
_UNIT_TYPE = type(units.K)
_UNITS: dict[Hashable, Any] = {}


def plain_unit(unit: Any) -> Any:
    """A product of units as one unit. Equal products give the same object."""
    if (key := _spelling(unit)) is None:
        return units.get_units(unit)
    if (plain := _UNITS.get(key)) is None:
        plain = _UNITS[key] = units.get_units(unit)
    return plain


def _spelling(unit: Any) -> Any:
    """None for anything but units and numbers with operators between them."""
    if type(unit) is _UNIT_TYPE:
        return unit._pint_unit._units
    if type(unit) in _NUMBERS:
        return float(unit)
    if not isinstance(unit, NumericExpression):
        return None
    factors = tuple(map(_spelling, unit.args))
    return None if any(factor is None for factor in factors) else (type(unit), factors)


def _constructed(component: Any) -> Any:
    component.construct()
    return component


def _like(pattern: Any, **attributes: Any) -> Any:
    """A component without items. It shares the pattern's initializers, which never change."""
    component = object.__new__(type(pattern))
    component.__dict__ = {**pattern.__dict__, "_data": {}, **attributes}
    return component


@lru_cache(maxsize=256, typed=True)
def _variable_pattern(start: float, lower: float | None, upper: float | None) -> Var:
    return _constructed(Var(_ONE_POINT, initialize=start, bounds=_pair(lower, upper)))


def _pair(lower: Any, upper: Any) -> tuple[Any, Any] | None:
    return None if lower is None and upper is None else (lower, upper)


def variable_over(time: ContinuousSet, unit: Any, start: Any, lower: Any, upper: Any) -> Var:
    """`Var(time, units=unit, initialize=start, bounds=(lower, upper))`."""
    if not {type(start), type(lower), type(upper)} <= _NUMBERS_OR_NONE:
        return Var(time, units=unit, initialize=start, bounds=_pair(lower, upper))
    pattern = _variable_pattern(start, lower, upper)
    variable = _like(pattern, _index_set=time, _units=plain_unit(unit))
    owner, usual = ref(variable), pattern._data[0]
    for point in time:
        variable._data[point] = item = VarData.copy(usual)
        item._component, item._index = owner, point
    return variable


def derivative_of(state: Var, time: ContinuousSet, unit: Any) -> DerivativeVar:
    """`DerivativeVar(state, wrt=time, units=unit, initialize=0)`."""
    derivative = DerivativeVar(state, wrt=time, initialize=0)
    derivative._units = plain_unit(unit)
    return derivative


_PARAMETER = _constructed(Param(initialize=0.0, mutable=True, within=Anything))


def mutable_parameter(number: Any, unit: Any) -> Param:
    """`Param(initialize=number, units=unit, mutable=True)`."""
    if type(number) not in _NUMBERS or unit is None:
        return Param(initialize=number, units=unit, mutable=True)
    parameter = _like(_PARAMETER, _units=plain_unit(unit), _rule=ConstantInitializer(number))
    ParamData.__init__(parameter, parameter)
    parameter._data[None], parameter._index, parameter._value = parameter, None, number
    return parameter


_RULED = {kind: kind(_ONE_POINT) for kind in (Constraint, Expression)}


def ruled_over(kind: type, time: ContinuousSet, rule: Callable[..., Any]) -> Any:
    """`kind(time, rule=rule)`, for a Constraint or Expression and a rule `(block, t)`."""
    function = getattr(rule, "func", rule)
    # Pyomo calls a function of one argument without the time.
    if type(function) is not FunctionType or function.__code__.co_argcount < 2:
        return kind(time, rule=rule)
    return _like(_RULED[kind], _index_set=time, _rule=IndexedCallInitializer(rule))


def constant_over(time: ContinuousSet, constant: Any) -> Expression:
    """`Expression(time, initialize=constant)`."""
    expression = _like(_RULED[Expression], _index_set=time, _constructed=True)
    expression._rule = ConstantInitializer(constant)
    for point in time:
        expression._data[point] = item = ExpressionData(constant, expression)
        item._index = point
    return expression


_PORT = _constructed(Port())


def port_of(members: Mapping[str, Any], rules: Mapping[str, Any] | None = None) -> Port:
    """A Port. Its members are equal across an Arc, unless they have one of the `rules`."""
    port = _like(_PORT)
    PortData.__init__(port, port)
    port._data[None], port._index = port, None
    for name, member in members.items():
        port.add(member, name, rules.get(name) if rules else None)
    return port


_ARC = _constructed(Arc())


def arc_between(source: Port, destination: Port) -> Arc:
    """`Arc(source=source, destination=destination)`."""
    if not type(source) is type(destination) is type(_PORT):
        return Arc(source=source, destination=destination)
    arc = _like(_ARC)
    ArcData.__init__(arc, arc)
    arc._data[None], arc._index = arc, None
    arc._ports, arc._directed = (source, destination), True
    for arcs in (source._arcs, source._dests, destination._arcs, destination._sources):
        arcs.append(ref(arc))
    return arc
