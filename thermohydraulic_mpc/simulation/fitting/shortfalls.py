"""Where a model's units cannot give what the log says that they gave."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_mutable_parameters

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun

# Of the most heat in the log.
NOTABLE_SHORTFALL = 0.01


class Shortfalls:
    """Watches the heat of each unit whose capacity varies, unless that capacity is `fitted`.

    A set point is not watched, as a real unit does not always reach that either.
    """

    def __init__(self, run: FreeRun, fitted: Iterable[Any]) -> None:
        dynamics, given, estimated = run.dynamics, run.equations.given, set(map(id, fitted))
        saturating = {
            id(control[dynamics.point])
            for part in dynamics.signals.parts
            for control, ceiling in part.envelope.ceilings
            if estimated.isdisjoint(map(id, identify_mutable_parameters(ceiling[dynamics.point])))
        } & set(map(id, dynamics.saturation.controls))
        items = [signal.at(dynamics.point) for signal in given.values()]
        positions = [i for i, item in enumerate(items) if id(item) in saturating]
        self._names = [list(given)[i] for i in positions]
        self._units = [given[name].unit for name in self._names]
        self._columns = np.array([dynamics.reduction.column(items[i]) for i in positions], np.intp)
        self._step_of = run.timeline.step_of
        self._wanted = run.given[:, positions]
        self._reached: list[Vector] = []

    def note(self, x: Vector) -> None:
        """Take the solution of the next substep."""
        self._reached.append(x[self._columns])

    def warn(self) -> None:
        gaps = np.abs(np.array(self._reached) - self._wanted[self._step_of])
        for name, unit, gap, wanted in zip(
            self._names, self._units, gaps.T, self._wanted.T, strict=True
        ):
            least = NOTABLE_SHORTFALL * np.abs(wanted).max()
            if count := len(np.unique(self._step_of[gap > least])):
                warnings.warn(
                    f"In {count} of {len(wanted)} steps, the model's unit cannot reach the logged "
                    f"'{name}', by up to {gap.max():.0f} {unit}. If the real unit gave that "
                    "much, the fitted values make up for it and are off. Check the capacity.",
                    stacklevel=5,
                )
