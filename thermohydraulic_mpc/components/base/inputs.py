"""Values that an input cannot have, such as a temperature in °C or a negative demand."""

from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import Expression, Param, Var, value

from thermohydraulic_mpc.components.base.declarations import plain_unit
from thermohydraulic_mpc.components.base.quantities import units

# No weather and no liquid here is colder than -100 °C, and hardly any is warmer than 173 °C.
LEAST_KELVINS = 173.15
_MARK = "_physical_kind"
_KELVIN = plain_unit(units.K)


class Kind(Enum):
    """What a Param or Var stands for. Each value is the least that it can be."""

    TEMPERATURE = LEAST_KELVINS
    DEMAND = 0.0


@lru_cache(maxsize=256)
def kind_named(name: str) -> Kind | None:
    """The kind that a name implies. That of a difference, such as `temperature_drop`, has none."""
    if name.endswith(("temperature", "temperature_limit")):
        return Kind.TEMPERATURE
    return Kind.DEMAND if name == "heat_demand" else None


def kind_of(component: Any) -> Kind | None:
    kind: Kind | None = vars(component).get(_MARK)
    return kind


def mark(component: Any, kind: Kind) -> list[float]:
    """Note the kind on a Var or Param, or on the one that an Expression follows.

    Returns the values that it has been given so far.
    """
    items = []
    if isinstance(component, Expression):
        items = list(map(unnamed, component.values()))
        if not items or not hasattr(items[0], "parent_component"):
            return []
        component = items[0].parent_component()
    elif isinstance(component, Param):
        items = [component.default()] if component.is_indexed() else [component]
    if not isinstance(component, Param | Var):
        return []
    unit = component.get_units()
    if kind is Kind.TEMPERATURE and unit is not None and plain_unit(unit) is not _KELVIN:
        return []
    vars(component)[_MARK] = kind
    if isinstance(component, Var):
        return []
    numbers = (value(item, exception=False) for item in items if item is not Param.NoValue)
    return [number for number in numbers if number is not None]


def unnamed(data: Any) -> Any:
    """What an Expression stands for. Pyomo takes one for variable, and so not as a bound."""
    while hasattr(data, "is_named_expression_type") and data.is_named_expression_type():
        data = data.expr
    return data


def looks_like_celsius(values: Any) -> bool:
    """Whether there are finite values, and all are too low for temperatures in kelvins."""
    numbers = np.asarray(values, float)
    numbers = numbers[np.isfinite(numbers)]
    return bool(len(numbers) and numbers.max() < LEAST_KELVINS)


def fault_in(kind: Kind | None, values: Any) -> str | None:
    """Why these values cannot be of this kind, with the remedy. Gaps are no fault here."""
    if kind is None:
        return None
    numbers = np.asarray(values, float)
    if not len(wrong := numbers[np.isfinite(numbers) & (numbers < kind.value)]):
        return None
    if kind is Kind.DEMAND:
        return f"{wrong[0]:g} W is a negative demand, which no consumer can have. Give zero or more"
    return f"{wrong[0]:g} is no temperature in kelvins. If it is in °C, add 273.15"


def input_fault(component: Any, values: Any) -> str | None:
    """The same for the values of a component's input, control or state."""
    if component.local_name.startswith("min_"):
        # A lower limit of zero is a way to say that there is none.
        values = np.where(np.asarray(values, float) == 0, np.nan, values)
    return fault_in(kind_of(component), values)
