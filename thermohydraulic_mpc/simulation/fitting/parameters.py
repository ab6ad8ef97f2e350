"""What a fit varies, how that reaches the model's Params, and the coordinates of the search."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Expression, Param, Var
from pyomo.core.base.component_namer import index_repr
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.inputs import input_fault, unnamed
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.indexing import components, time_position


@dataclass(frozen=True)
class Parameters:
    """The unknowns theta, by name, and the items of the model that follow them.

    Attributes:
        items: Params and fixed Vars. One at the last time point stands for all points.
        values, slopes: from theta to the items' values, and to their derivatives in theta.
    """

    names: Sequence[str]
    lower: Vector
    upper: Vector
    start: Vector
    items: Sequence[Any]
    values: Callable[[Vector], Vector]
    slopes: Callable[[Vector], Any]


class Coordinates:
    """Those in which a step of one multiplies a parameter by e, and the start is at zero.

    Capacities and conductances span decades, and their products and ratios decide the result.
    What may be zero or negative gets an inverse hyperbolic sine, which is linear near zero.
    """

    def __init__(self, parameters: Parameters) -> None:
        lower, upper = self._bounds = parameters.lower, parameters.upper
        start, span = np.clip(parameters.start, lower, upper), upper - lower
        self.is_logarithmic = lower > 0
        self._knee = np.maximum(np.where(start, np.abs(start) / 3, span / 10), span * 1e-6)
        self._origin = self._warped(start)
        self.lower, self.upper = (self._warped(side) - self._origin for side in (lower, upper))
        self.widths = self.upper - self.lower

    def _warped(self, theta: Vector) -> Vector:
        logarithms = np.log(np.where(self.is_logarithmic, theta, 1.0))
        return np.where(self.is_logarithmic, logarithms, np.arcsinh(theta / self._knee))

    def theta(self, point: Vector) -> Vector:
        warped = point + self._origin
        theta = np.where(self.is_logarithmic, np.exp(warped), self._knee * np.sinh(warped))
        return np.asarray(np.clip(theta, *self._bounds))

    def slopes(self, point: Vector) -> Vector:
        """Of each parameter, in its own coordinate."""
        warped = point + self._origin
        return np.where(self.is_logarithmic, np.exp(warped), self._knee * np.cosh(warped))


def named_parameters(signals: Signals, bounds: Mapping[str, Any]) -> Parameters:
    """A name stands for one item's value, and a name with `*` for a factor on all that match."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError('parameters: give the bounds by name, as in {"zone.heat_gain": (0, 1e3)}.')
    known = _fittable(signals)
    items: dict[int, Any] = {}
    entries: list[tuple[float, int]] = []
    sides, start = [], []
    for number, (name, given) in enumerate(bounds.items()):
        matches = _matching(signals, known, str(signals.former_names.updated(name)))
        sides.append(_checked_bounds(name, given))
        values = np.array([item(exception=False) for item in matches], float)
        if "*" in name:
            if not np.all(np.isfinite(values)) or not values.any():
                raise InputError(f"'{name}' is a factor on values that the model lacks. Give them.")
            start.append(1.0)
        else:
            if fault := input_fault(matches[0].parent_component(), sides[-1]):
                raise InputError(f"The bounds of '{name}': {fault}.")
            start.append(values[0] if np.isfinite(values[0]) else sum(sides[-1]) / 2)
            values = np.ones(1)
        for item, factor in zip(matches, values.tolist(), strict=True):
            if id(item) in items:
                raise InputError(f"'{item.name}' is among the parameters twice. Name it once.")
            items[id(item)] = item
            entries.append((factor, number))
    factors, columns = zip(*entries, strict=True)
    slopes = sparse.csr_array((factors, (np.arange(len(items)), columns)))
    lower, upper = np.array(sides).T
    listed = list(items.values())
    return Parameters(
        list(bounds), lower, upper, np.array(start), listed, slopes.dot, lambda _: slopes
    )


@stepping_over_wires()
def apply_values(own: Signals, items: Sequence[Any], values: Vector, model: Any = None) -> None:
    """Give the items these values, or the items of the same names in another model."""
    signals = own if model is None else Signals(model)
    if model is not None:
        name_of, theirs = {id(item): n for n, item in _fittable(own).items()}, _fittable(signals)
        names = [name_of[id(item)] for item in items]
        if lacking := [name for name in names if name not in theirs]:
            raise InputError(
                f"'{model.name}' has no {some_of(lacking)}. Pass the block that is built like the "
                "fitted one."
            )
        items = [theirs[name] for name in names]
    for item, number in zip(items, values.tolist(), strict=True):
        _assign(item, number, signals.time)


def _assign(item: Any, number: float, time: Any) -> None:
    """Give an item its value, at all times if it has any, and at those that are added later."""
    container = item.parent_component()
    if (position := time_position(container, time)) is None:
        item.set_value(number)
        return
    if container.dim() == 1 and isinstance(container, Param):
        container.set_default(number)
    own = _but_for(item.index(), position)
    for index in container.index_set():
        if _but_for(index, position) == own:
            container[index].set_value(number)


def _but_for(index: Any, position: int) -> tuple[Any, ...]:
    return (*index[:position], *index[position + 1 :]) if isinstance(index, tuple) else ()


def _fittable(signals: Signals) -> dict[str, Any]:
    over_time = {**signals.inputs, **signals.controls}
    known = {name: signal.at(signals.time.last()) for name, signal in over_time.items()}
    for container in components(signals.model, Param, Var):
        if time_position(container, signals.time) is not None:
            continue
        if isinstance(container, Param) and not container.mutable:
            continue
        for index, item in container.items():
            if isinstance(container, Param) or item.fixed:
                suffix = index_repr(index) if container.is_indexed() else ""
                known[signals.name_of(container) + suffix] = item
    return known


def _matching(signals: Signals, known: dict[str, Any], name: str) -> list[Any]:
    if name in known:
        return [known[name]]
    if "*" in name:
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
        if matches := [item for other, item in known.items() if pattern.fullmatch(other)]:
            return matches
        raise InputError(f"'{name}' matches no Param of the model. {suggestion(name, known)}")
    found = signals.model.find_component(name) if re.fullmatch(r"[A-Za-z_][\w.]*", name) else None
    if isinstance(found, Expression):
        followed = unnamed(next(iter(found.values()), None))
        leaves = {id(leaf.parent_component()) for leaf in _leaves(followed)}
        sources = [other for other, item in known.items() if id(item.parent_component()) in leaves]
        remedy = f"Fit {some_of(sources)} instead." if sources else "Fit the Params in it."
        raise InputError(f"'{name}' is an Expression, which follows other values. {remedy}")
    if isinstance(found, Param) and not found.mutable:
        raise InputError(f"'{name}' cannot change. Declare it with mutable=True.")
    if isinstance(found, Var) and not found.is_indexed():
        raise InputError(f"'{name}' is a free Var. Fix it at its starting value.")
    raise InputError(f"'{name}' is not a Param of the model. {suggestion(name, known)}")


def _leaves(node: Any) -> list[Any]:
    if hasattr(node, "args"):
        return [leaf for argument in node.args for leaf in _leaves(argument)]
    return [node] if hasattr(node, "parent_component") else []


def _checked_bounds(name: str, given: Any) -> tuple[float, float]:
    try:
        lower, upper = map(float, given)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if isinstance(given, str) or not -np.inf < lower < upper < np.inf:
        raise InputError(
            f"The bounds of '{name}' are {given!r}. Give two finite numbers, the smaller first."
        )
    return lower, upper
