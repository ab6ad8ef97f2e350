"""How far inside its limits of temperatures and pressures a plan stays."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.dynamics.signals import unit_of

# K outside a limit from which a start counts as a recovery, and not as noise.
RECOVERY = 0.1
# The share of the band between the limits that a recovery leaves free at the horizon's end.
RECOVERY_RESERVE = 0.15


class Margins:
    """Tightens a problem's limits for the time of one solve."""

    def __init__(self, problem: Problem, margin: float, pressure_margin: float) -> None:
        self._problem, self._program, self._margin = problem, problem.program, margin
        variables = {id(variable): variable for variable in problem.limited_variable.values()}
        units = {key: unit_of(variable) for key, variable in variables.items()}
        columns, self._pressures = (
            np.array(
                [
                    j
                    for j, limited in problem.limited_variable.items()
                    if units[id(limited)] == unit
                ],
                np.intp,
            )
            for unit in ("K", "Pa")
        )
        self._columns, self._pressure_margin = columns, pressure_margin
        self._progress = np.minimum(problem.step[columns] / len(problem.grid.horizon), 1.0)
        self._first_states = columns[problem.is_state[columns] & (problem.stage[columns] == 1)]

    @contextmanager
    def applied(self, expected: Vector | None, may_recover: bool) -> Iterator[None]:
        """`expected` is where the last plan's controls would lead from the new measurement."""
        program, columns = self._program, self._columns
        limits = program.limit_lower, program.limit_upper
        lower, upper = limits[0][columns], limits[1][columns]
        band = np.maximum(upper - lower, 0.0)
        inwards = np.tile(np.minimum(self._margin, band / 2), (2, 1))
        if expected is not None:
            # A margin is there to be used. To win it back at once, in a volume that answers
            # slowly, would take any amount of heat, so it is restored over half a horizon.
            room = np.array([expected[columns] - lower, upper - expected[columns]])
            inwards = np.clip(room, np.minimum(2 * self._progress, 1.0) * inwards, inwards)
        if may_recover:
            # A recovery stores all the heat that the other limit allows, and the temperatures are
            # still rising when the horizon ends.
            reserve = RECOVERY_RESERVE * self._progress * np.where(np.isfinite(band), band, 0.0)
            inwards = np.maximum(inwards, np.outer(self._starts_outside()[::-1], reserve))
        with program.bounded_by():
            # Between limits that cross, every value has the same sum of violations, and the least.
            program.limit_lower, program.limit_upper = np.minimum(*limits), np.maximum(*limits)
            program.limit_lower[columns] += inwards[0]
            program.limit_upper[columns] -= inwards[1]
            pressures = self._pressures
            band = program.limit_upper[pressures] - program.limit_lower[pressures]
            program.limit_lower[pressures] += np.minimum(self._pressure_margin, band / 2)
            program.limit_upper[pressures] -= np.minimum(self._pressure_margin, band / 2)
            yield

    def _starts_outside(self) -> tuple[bool, bool]:
        """Whether a state is now below its lower limit, and whether one is above its upper."""
        program, columns = self._program, self._first_states
        now = self._problem.present_states(columns)
        below, above = program.limit_lower[columns] - now, now - program.limit_upper[columns]
        return bool(np.any(below > RECOVERY)), bool(np.any(above > RECOVERY))
