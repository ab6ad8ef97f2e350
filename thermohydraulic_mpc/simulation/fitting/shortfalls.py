"""Where a model's units cannot give what the log says that they gave."""

import warnings

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun

# Of the range that a control has in the log.
NOTABLE_SHORTFALL = 0.01
# Of its size, for a control that is constant.
ROUNDING = 1e-4


class Shortfalls:
    """Watches the controls that a unit reaches only within a capacity which varies."""

    def __init__(self, run: FreeRun) -> None:
        dynamics, given = run.dynamics, run.equations.given
        saturating = set(map(id, dynamics.saturation.controls))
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
            least = max(NOTABLE_SHORTFALL * np.ptp(wanted), ROUNDING * np.abs(wanted).max())
            if count := len(np.unique(self._step_of[gap > least])):
                warnings.warn(
                    f"In {count} of {len(wanted)} steps, the model's unit cannot reach the logged "
                    f"'{name}', by up to {gap.max():.3g} {unit}. The fitted values make up for "
                    "that, and may be off by more than their errors. Check the unit's capacity.",
                    stacklevel=5,
                )
