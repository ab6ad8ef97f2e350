"""What can be stated of an item: how to read it, write it, and tell what its declaration gives.

An item that differs from its declaration was changed afterwards. Pyomo builds the new time points
from the declaration alone, and so would lose the change.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

from pyomo.core import Constraint, Param
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.initializer import IndexedCallInitializer, ScalarCallInitializer
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.bdf.places import Place
from thermohydraulic_mpc.indexing import time_position

PACKAGE = __name__.partition(".")[0]


def function_of(initializer: Any) -> Any:
    """The function behind a Pyomo initializer, or None if it holds data."""
    initializer = getattr(initializer, "_initializer", initializer)
    if not isinstance(initializer, IndexedCallInitializer | ScalarCallInitializer):
        return None
    function = initializer._fcn
    while isinstance(function, partial):
        function = function.func
    return function


def is_users(function: Any) -> bool:
    """The rules of this package's components never look beyond their own time point."""
    module = getattr(function, "__module__", None) or ""
    return function is not None and module.partition(".")[0] != PACKAGE


class Aspect:
    """One thing that an item has. None stands for having none."""

    #: What a warning calls it, given the component's name.
    label = "{}"

    def __init__(self, time: ContinuousSet) -> None:
        self._time = time

    def rule(self, container: Any) -> Any:
        """The function that declares it, if there is one."""
        return None

    def keys(self, container: Any) -> Iterable[Any]:
        """Those at which it may differ from the declaration."""
        return container._data

    def read(self, place: Place) -> Any:
        raise NotImplementedError

    def write(self, place: Place, stated: Any) -> None:
        raise NotImplementedError

    def declared(self, place: Place) -> Any:
        return None

    def is_listed_by_time(self, container: Any) -> bool:
        """Data that are listed by time point declare nothing for other points."""
        rule = container._rule
        listed = rule is not None and rule.contains_indices()
        return listed and time_position(container, self._time) is not None


def _differing(variable: Any, slot: str, usual: Any) -> list[Any]:
    return [key for key, item in variable._data.items() if getattr(item, slot) is not usual]


class Bound(Aspect):
    def __init__(self, time: ContinuousSet, side: str) -> None:
        super().__init__(time)
        self.label = f"the {side} bound of {{}}"
        self._is_upper = side == "upper"
        self._slot = "_ub" if self._is_upper else "_lb"

    def rule(self, container: Any) -> Any:
        return function_of(container._rule_bounds)

    def keys(self, container: Any) -> Iterable[Any]:
        rule = container._rule_bounds
        if rule is not None and (self.rule(container) or not rule.constant()):
            return container._data
        return _differing(container, self._slot, self.declared(Place(container, None)))

    def read(self, place: Place) -> Any:
        # Pyomo's properties mix the domain in, and the slot keeps a Param as a Param.
        return getattr(place.container[place.key], self._slot)

    def write(self, place: Place, stated: Any) -> None:
        setattr(place.container[place.key], self._slot, stated)

    def declared(self, place: Place) -> Any:
        variable, key = place
        if variable._rule_bounds is None:
            return None
        bound = variable._rule_bounds(variable.parent_block(), key)[self._is_upper]
        return VarData(variable)._process_bound(bound, self.label)


class Domain(Aspect):
    label = "the domain of {}"

    def rule(self, container: Any) -> Any:
        return function_of(container._rule_domain._set)

    def keys(self, container: Any) -> Iterable[Any]:
        if self.rule(container) or not container._rule_domain.constant():
            return container._data
        return _differing(container, "_domain", self.declared(Place(container, None)))

    def read(self, place: Place) -> Any:
        return place.container[place.key]._domain

    def write(self, place: Place, stated: Any) -> None:
        place.container[place.key]._domain = stated

    def declared(self, place: Place) -> Any:
        variable, key = place
        return variable._rule_domain(variable.parent_block(), key, variable)


class Fixing(Aspect):
    """The value of a fixed Var, in a tuple, as it may be None."""

    label = "the fixed value of {}"

    def keys(self, container: Any) -> Iterable[Any]:
        return _differing(container, "_fixed", False)

    def read(self, place: Place) -> Any:
        variable = place.container[place.key]
        return (variable.value,) if variable.fixed else None

    def write(self, place: Place, stated: Any) -> None:
        place.container[place.key].fix(*stated, skip_validation=True)


class Value(Aspect):
    """That of a Param."""

    label = "the value of {}"

    def _initializer(self, parameter: Any, key: Any) -> Any:
        rule = parameter._rule
        if rule is None or self.is_listed_by_time(parameter):
            return parameter._default
        return rule if not rule.contains_indices() or key in rule.indices() else parameter._default

    def rule(self, container: Any) -> Any:
        return function_of(container._rule or container._default)

    def read(self, place: Place) -> Any:
        if place.key not in place.container._data:
            return self.declared(place)
        item = place.item
        if not isinstance(item, ParamData):
            return item
        return None if item._value is Param.NoValue else item._value

    def write(self, place: Place, stated: Any) -> None:
        parameter, key = place
        if parameter.mutable or not parameter.is_indexed():
            item = parameter[key] if parameter.mutable else parameter
            item._value = Param.NoValue if stated is None else stated
        else:
            parameter._data[key] = stated

    def declared(self, place: Place) -> Any:
        parameter, key = place
        initializer = self._initializer(parameter, key)
        if initializer is None:
            return None
        given = initializer(parameter.parent_block(), key)
        if given is Param.NoValue or given is Param.Skip:
            return None
        if not hasattr(given, "is_expression_type"):
            return given
        # As Pyomo would store it: evaluated, and in the Param's units.
        probe = ParamData(parameter)
        probe.set_value(given, key)
        return probe._value


class Body(Aspect):
    """The expression of a Constraint, an Expression or an Objective."""

    def rule(self, container: Any) -> Any:
        return function_of(container._rule)

    def keys(self, container: Any) -> Iterable[Any]:
        index_set = container.index_set()
        return index_set if self.rule(container) and index_set.isfinite() else container._data

    def read(self, place: Place) -> Any:
        return None if place.item is None else _expression(place.item)

    def write(self, place: Place, stated: Any) -> None:
        container, key = place
        if stated is not None:
            container[key] = stated
        elif place.item is not None and container.is_indexed():
            del container[key]
        elif place.item is not None and container.ctype is Constraint:
            container.clear()

    def declared(self, place: Place) -> Any:
        container, key = place
        if container._rule is None or self.is_listed_by_time(container):
            return None
        given = container._rule(container.parent_block(), key)
        return self.as_stored(container, given)

    @staticmethod
    def as_stored(container: Any, given: Any) -> Any:
        """What a rule returned, in the form in which Pyomo keeps it."""
        if given is IndexedComponent.Skip or given is None:
            return None
        probe = container._ComponentDataClass(component=container)
        probe.set_value(given)
        return _expression(probe)


def _expression(item: Any) -> Any:
    # An Expression's `expr` would wrap a number in an object.
    return item.expr if isinstance(item, ConstraintData) else item.args[0]


class Deactivation(Aspect):
    label = "the deactivation of {}"

    def read(self, place: Place) -> Any:
        return None if place.item is None or place.item._active else True

    def write(self, place: Place, stated: Any) -> None:
        if place.item is not None:
            place.item.deactivate()


class SuffixEntry(Aspect):
    def __init__(self, time: ContinuousSet, suffix: Any) -> None:
        super().__init__(time)
        self.label = f"the {suffix.local_name} of {{}}"
        self._suffix = suffix

    def read(self, place: Place) -> Any:
        return None if place.item is None else self._suffix.get(place.item)

    def write(self, place: Place, stated: Any) -> None:
        if place.item is not None:
            self._suffix[place.item] = stated
