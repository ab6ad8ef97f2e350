"""A case's system as a model, and what its equations hold beside their Params."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Param

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.items import numbers_of
from thermohydraulic_mpc.algebra.symbols import Polynomial
from thermohydraulic_mpc.cases.blueprints import Blueprint
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.dynamics.grid import compiled
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.indexing import components, time_position
from thermohydraulic_mpc.simulation.safeguards import capacity_of
from thermohydraulic_mpc.simulation.stepping import ImplicitStep

# Relative. Two ways to work out one number differ by less.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Form:
    """Equations without the values of their Params: their `terms`, and every plain number."""

    terms: list[Any]
    constants: Vector

    def is_like(self, other: "Form") -> bool:
        return self.terms == other.terms and np.allclose(
            self.constants, other.constants, rtol=ROUNDING, atol=0, equal_nan=True
        )


class BuiltSystem:
    """The block `system`, in a model whose time spans these `seconds`."""

    def __init__(self, blueprint: Blueprint, seconds: float) -> None:
        self.blueprint = blueprint
        self.system = blueprint.model(seconds).system
        #: Those that are the same at all times. Like systems have them in the same order.
        self.params = [
            item
            for param in components(self.system, Param)
            if param.mutable and time_position(param, self.system.model().time) is None
            for item in param.values()
        ]
        self.values: Vector = np.array(numbers_of(self.params), float)

    @cached_property
    def _equations(self) -> ImplicitStep:
        with collector_paused():
            return ImplicitStep(compiled(self.system)[0])

    @property
    def signals(self) -> Signals:
        return self._equations.dynamics.signals

    def needed(self, measured: Iterable[str]) -> list[str]:
        """The inputs and controls on which the states and these quantities depend."""
        equations = self._equations
        dynamics = equations.dynamics
        read = self._leaves(self._outputs(measured))
        return [
            name
            for (name, signal), is_needed in zip(
                equations.given.items(), equations.needed, strict=True
            )
            if is_needed or dynamics.reduction.symbol(signal.at(dynamics.point)) in read
        ]

    def acting(self, measured: Iterable[str]) -> list[int]:
        """Where among the `params` those stand on which the states and these quantities depend."""
        symbol, read = self._equations.dynamics.reduction.symbol, self._leaves(self._rows(measured))
        return [i for i, param in enumerate(self.params) if symbol(param) in read]

    def form(self, measured: Sequence[str], given: Iterable[str]) -> Form:
        """That of the physics and these quantities. Inputs that are not `given` are constants."""
        dynamics = self._equations.dynamics
        calls, signals = dynamics.reduction.table.calls, self.signals
        terms: list[Any] = [list(signals.states), [param.local_name for param in self.params]]
        constants: list[Any] = [
            capacity_of(control.at(dynamics.point)) for control in signals.controls.values()
        ]
        for name in sorted(set(self.needed(measured)) - set(given)):
            constants.append(self._equations.given[name].at(dynamics.point)(exception=False))
        polynomials, seen = self._rows(measured), set()
        for polynomial in polynomials:
            terms.append(list(polynomial))
            constants += polynomial.values()
            for symbol in (symbol for monomial in polynomial for symbol in monomial):
                if symbol in calls and symbol not in seen:
                    seen.add(symbol)
                    terms.append(calls[symbol].function)
                    polynomials += calls[symbol].arguments
        return Form(terms, np.array(constants, float))

    def _outputs(self, measured: Iterable[str]) -> list[Polynomial]:
        reduction = self._equations.dynamics.reduction
        # The reported quantities are the first of the outputs.
        outputs = dict(zip(self.signals.reported, reduction.observed, strict=False))
        return [outputs.get(name, {}) for name in measured]

    def _rows(self, measured: Iterable[str]) -> list[Polynomial]:
        dynamics = self._equations.dynamics
        physics = [dynamics.reduction.rows[row] for row in dynamics.physics]
        return physics + self._outputs(measured)

    def _leaves(self, polynomials: Iterable[Polynomial]) -> set[int]:
        table = self._equations.dynamics.reduction.table
        return table.leaves(s for row in polynomials for monomial in row for s in monomial)
