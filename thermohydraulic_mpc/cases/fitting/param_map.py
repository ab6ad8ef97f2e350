"""How a model's Params follow a case's keys.

A system works its Params out in plain arithmetic while it is built. So it is built at nearby
values, and each Param is taken to follow each key as a power or along a straight line, whichever
is nearer to what was seen. That is exact for products and quotients, and holds to first order for
anything else, such as resistances in series.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.fitting.keys import OWN_TABLES, Key
from thermohydraulic_mpc.cases.fitting.models import ROUNDING, BuiltSystem, Form
from thermohydraulic_mpc.errors import InputError, within

# Relative, of a key. The slopes' error is its square.
NUDGE = 1e-4
# Relative, between the Params that a fit used and those of the system built from its values.
AGREEMENT = 1e-6


class ParamMap:
    """Params as `(base + gradients @ (numbers - at)) * prod((numbers / at) ** exponents)`.

    Args:
        build: gives the system for any numbers of the keys.
        built, at: the system at the numbers at which the map is exact, and those numbers.
        measured, given: the names of the measured quantities, and of the inputs that have data.

    Attributes:
        items: those Params of `built` that follow a key and act on a state or a measured quantity.
    """

    def __init__(
        self,
        build: Callable[[Vector], BuiltSystem],
        keys: Sequence[Key],
        built: BuiltSystem,
        at: Vector,
        measured: Sequence[str],
        given: Sequence[str],
    ) -> None:
        self._build, self._keys, self._measured, self._given = build, keys, measured, given
        self._form: Form = built.form(measured, given)
        self._acting = np.array(built.acting(measured), np.intp)
        self.at, self.built = at, built
        nudges = np.array(list(map(_nudge, keys, at)))
        # Unequal shares keep two keys' effects on one constant from cancelling.
        self._require_same_form(at + nudges * np.linspace(1, 2, len(keys)), "")
        self._find_laws()

    def _find_laws(self) -> None:
        exponents, gradients = np.stack(list(map(self._law, range(len(self._keys)))), axis=-1)
        self._follows = (exponents != 0).any(axis=1) | (gradients != 0).any(axis=1)
        self._exponents, self._gradients = exponents[self._follows], gradients[self._follows]
        self._base = self.built.values[self._acting[self._follows]]
        self.items = [self.built.params[i] for i in self._acting[self._follows]]
        self._is_power = self._exponents.any(axis=0)

    def values(self, numbers: Vector) -> Vector:
        linear, power, _ = self._factors(numbers)
        return np.asarray(linear * power)

    def slopes(self, numbers: Vector) -> Vector:
        linear, power, bases = self._factors(numbers)
        return np.asarray(
            power[:, None] * (self._gradients + linear[:, None] * self._exponents / bases)
        )

    def corrected(self, numbers: Vector) -> "ParamMap | None":
        """A map that is exact at these numbers, or None if this one is."""
        built = self._require_same_form(numbers, " on the way to its best value")
        before, true = self.built.values[self._acting], built.values[self._acting]
        mapped = before.copy()
        mapped[self._follows] = self.values(numbers)
        # A Param that passes through zero is judged by the size that it had.
        size = np.maximum(np.abs(true), 1e-3 * np.abs(before))
        if (np.abs(mapped - true) <= AGREEMENT * size).all():
            return None
        corrected = copy.copy(self)
        corrected.at, corrected.built = numbers, built
        corrected._find_laws()
        return corrected

    def _factors(self, numbers: Vector) -> tuple[Vector, Vector, Vector]:
        pairs = zip(self._keys, numbers, strict=True)
        numbers = np.array([key.clipped(number) for key, number in pairs])
        bases, starts = (np.where(self._is_power, some, 1.0) for some in (numbers, self.at))
        linear = self._base + self._gradients @ (numbers - self.at)
        return linear, np.exp(self._exponents @ np.log(bases / starts)), bases

    def _law(self, k: int) -> Vector:
        """For each acting Param, its exponent and its gradient in one key. One of them is zero."""
        key, base = self._keys[k], self.built.values[self._acting]
        steps = _nudge(key, self.at[k]) * np.array([1.0, 2.0])
        with within(f"fit.parameters.{key.name}"):
            nudged = [self._build(self._with(k, self.at[k] + step)).values for step in steps]
            if any(len(values) != len(self.built.values) for values in nudged):
                raise InputError(_other_equations(key, ""))
            changes = np.array(nudged)[:, self._acting] - base
            changes[:, (np.abs(changes) <= ROUNDING * np.abs(base)).all(axis=0)] = 0.0
            if not changes.any():
                raise InputError(_without_effect(key))
        gradients, bend = _parabola(steps, changes)
        if not key.is_positive:
            return np.array([np.zeros(len(base)), gradients])
        has_sign = np.abs(changes).max(axis=0) < np.abs(base)
        ratios = np.where(has_sign, changes, 0.0) / np.where(has_sign, base, 1.0)
        exponents, power_bend = _parabola(np.log1p(steps / self.at[k]), np.log1p(ratios))
        # What is proportional is straight in both views, and only a power is right beside others.
        is_power = has_sign & (power_bend <= bend + NUDGE / 100)
        return np.array([np.where(is_power, exponents, 0.0), np.where(is_power, 0.0, gradients)])

    def _with(self, k: int, number: float) -> Vector:
        return np.where(np.arange(len(self.at)) == k, number, self.at)

    def _require_same_form(self, numbers: Vector, when: str) -> BuiltSystem:
        """The system at these numbers. Raises, with the key, if more than its Params differ."""

        def is_alike(built: BuiltSystem) -> bool:
            return built.form(self._measured, self._given).is_like(self._form)

        if is_alike(built := self._build(numbers)):
            return built
        guilty = (
            key
            for k, key in enumerate(self._keys)
            if not is_alike(self._build(self._with(k, numbers[k])))
        )
        keys = list(islice(guilty, 1)) or self._keys
        name = " with ".join(key.name for key in keys)
        raise InputError(f"fit.parameters.{name}: {_other_equations(keys[0], when)}")


def _nudge(key: Key, number: float) -> float:
    """Towards the farther bound."""
    room = max(key.upper - number, key.lower - number, key=abs)
    size = number if key.is_positive else key.upper - key.lower
    return float(np.sign(room) * min(NUDGE * size, abs(room) / 2))


def _parabola(steps: Vector, changes: Vector) -> tuple[Vector, Vector]:
    """Of the parabolas through zero and two points: the slope at zero, and its relative change."""
    near, far = changes / steps[:, None]
    slopes = (near * steps[1] - far * steps[0]) / (steps[1] - steps[0])
    return slopes, np.abs(far - near) / np.maximum(np.abs(near), 1e-300)


def _other_equations(key: Key, when: str) -> str:
    remedy = "Narrow its bounds" if when else "Leave it out, and set it in [system]"
    if key.path[0] in OWN_TABLES and not when:
        remedy = "Let the equations read it from a mutable Param, as self.parameter() makes one"
    return (
        f"it changes the model's parts, a capacity or a constant in its equations{when}, which a "
        f"fit cannot follow. {remedy}."
    )


def _without_effect(key: Key) -> str:
    reason = "It may be a limit, or only decide a cost or a quantity that is not measured."
    if key.path[0] == "pipe_defaults":
        reason = "A default holds only for pipes whose table leaves it open."
        reason += " The soil counts only with a burial_depth." * ("soil" in key.path[-1])
    return f"neither a temperature nor anything measured follows it. {reason} Leave it out."
