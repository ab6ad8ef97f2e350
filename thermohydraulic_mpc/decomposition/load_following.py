"""A plan that follows the load, as a start from which the subproblems have a solution.

A network stores little heat, so only a narrow band of heat inputs meets its demand. Outside that
band the supply temperature collapses, valves open wide, and Newton's method is lost. So here the
generators' temperatures are given, and their heat is what it takes to hold them.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.numerics.newton import solve_stages
from thermohydraulic_mpc.numerics.staged import SingularSystem, StagedSystem

FLOW_SHARES = (0.0, 0.4, 1.0)
# In K: how far a generator without a limit is driven, and how near to its limit any other.
UNLIMITED_EFFORT, INSIDE_THE_LIMIT = 20.0, 0.01
END_OF_HORIZON = 0.25
MOST_ITERATIONS = 30
MOST_ALTERNATIONS = 20
UNDER_RELAXATION = 0.6
MOST_SWEEPS = 30
# On Newton's last step. What it leaves is about its square.
TOLERANCE = 1e-4


class Loops(NamedTuple):
    """The columns of one time step's controls and of what each regulates, and the set points."""

    controls: Indices
    measured: Indices
    set_points: Vector


class LoadFollowing:
    """Simulates the horizon step by step, with each generator under its own regulator."""

    def __init__(self, space: ReducedSpace) -> None:
        self._space, problem = space, space.problem
        independent = set(space.independent.tolist())
        loops = [loop for loop in problem.generator_loops() if loop[0] in independent]
        self._controls, self._measured, heats = np.array(loops, np.intp).reshape(-1, 3).T
        self._heats = heats.astype(bool)
        self._data: Vector | None = None
        self._plans: list[tuple[Vector, Vector | None]] = []

    def best(self, start: Vector, *, hardest: bool = False) -> Vector | None:
        """Of plans with ever more effort, the first that keeps the limits, or else the nearest.

        The first holds the temperatures in `start`, and is left out with `hardest`.
        """
        efforts = (self._with_effort(start, share) for share in FLOW_SHARES)
        return self._nearest(chain([] if hardest else [start], efforts))

    def moved_on(self, shifted: Vector) -> Vector | None:
        """A warm start from the last plan, which has been shifted by one step.

        A plan lets the pipes cool as its horizon ends, so one more step like its last may break
        the limits everywhere. Then the end stays where it was, and an earlier step is repeated.
        """
        problem = self._space.problem
        is_at_end = problem.step > (1 - END_OF_HORIZON) * problem.steps
        anchored = np.where(is_at_end, shifted[problem.earlier_columns], shifted)
        return self._nearest([shifted] if problem.grid.tail else [shifted, anchored])

    def at_hand(self) -> Vector | None:
        """A plan that has been simulated on the present data, and that keeps the limits."""
        if self._data is not self._space.program.functions.coefficients:
            return None
        plans = (plan for _, plan in self._plans if plan is not None)
        return next((plan for plan in plans if not self._space.problem.violation(plan)), None)

    def _nearest(self, starts: Iterable[Vector]) -> Vector | None:
        best, least = None, np.inf
        for start in starts:
            if (plan := self._remembered(start)) is not None:
                if (violation := self._space.problem.violation(plan)) < least:
                    best, least = plan, violation
                if not violation:
                    break
        return best

    def _remembered(self, start: Vector) -> Vector | None:
        """A step may ask for the same plan twice: to find what is out of reach, and as a start."""
        coefficients = self._space.program.functions.coefficients
        if self._data is not coefficients:
            self._data, self._plans = coefficients, []
        for known, plan in self._plans:
            if np.array_equal(known, start):
                return plan
        self._plans.append((start.copy(), self.plan(start)))
        return self._plans[-1][1]

    def _with_effort(self, start: Vector, share: float) -> Vector:
        """The generators at their limits, and each flow this share of the way to its highest."""
        space, program, x = self._space, self._space.program, start.copy()
        measured, sign = self._measured, np.where(self._heats, 1.0, -1.0)
        limit = np.where(self._heats, program.limit_upper[measured], program.limit_lower[measured])
        furthest = np.where(np.isfinite(limit), limit, start[measured] + sign * UNLIMITED_EFFORT)
        x[measured] = furthest - sign * INSIDE_THE_LIMIT
        chosen = space.independent[space.problem.is_hydraulic[space.independent]]
        chosen = chosen[np.isfinite(program.upper[chosen])]
        shares = np.where(space.problem.is_flow[chosen], share, 1.0)
        x[chosen] += shares * (program.upper[chosen] - x[chosen])
        return x

    def plan(self, start: Vector) -> Vector | None:
        """The plan that holds the generators' temperatures in `start`, as far as they can."""
        space, program, x = self._space, self._space.program, start.copy()
        x[space.independent] = np.clip(x, program.lower, program.upper)[space.independent]
        space.forget_factors()
        try:
            space.solve_hydraulics(x)
            for substeps in self._steps:
                x = self._control_step(substeps, x, start)
        except SingularSystem:
            return None
        return x

    @cached_property
    def _steps(self) -> list[list[StagedSystem]]:
        """The equations of each step's substeps."""
        step = self._space.problem.step
        by_step = groupby(self._space.single_steps, lambda system: step[system.blocks[0][1][0]])
        return [list(substeps) for _, substeps in by_step]

    def _control_step(self, substeps: list[StagedSystem], x: Vector, start: Vector) -> Vector:
        """The regulators act in each substep, and then the step takes the means of their controls.

        With several substeps the result is thus only near a solution, which suffices for a start.
        """
        acted = []
        for system in substeps:
            with system.released():
                x = self._time_step(system, x, start)
            acted.append(x[self._controls])
        if len(substeps) > 1:
            x[self._controls] = np.mean(acted, axis=0)
        return x

    def _time_step(self, system: StagedSystem, x: Vector, start: Vector) -> Vector:
        (stage,) = system.stages
        acting = np.isin(self._measured, stage.unknowns) & np.isin(self._controls, stage.inputs)
        measured = self._measured[acting]
        loops = Loops(self._controls[acting], measured, start[measured])
        guessed, carried_on = np.append(stage.unknowns, loops.controls), x.copy()
        carried_on[guessed] = x[self._space.problem.preceding_columns[guessed]]
        sizes = self._space.row_sizes[stage.rows]

        def error(guess: Vector) -> float:
            return float(np.abs(system.functions(guess)[stage.rows] / sizes).sum())

        for guess in sorted([x, carried_on], key=error):
            with suppress(SingularSystem):
                return self._regulated(system, guess, loops)
        return self._segregated(system, carried_on, loops)

    def _segregated(self, system: StagedSystem, x: Vector, loops: Loops) -> Vector:
        """Flows at fixed temperatures and temperatures at fixed flows, in turn.

        Each half converges from anywhere, and brings Newton's method on the whole within reach.
        """
        space, program = self._space, self._space.program
        hydraulic, thermal = self._halves(system, x)
        flows = hydraulic.stages[0].unknowns
        for sweep in range(MOST_ALTERNATIONS):
            before = x[flows]
            solve_stages(program, hydraulic, space.row_sizes, x)
            if sweep:
                x[flows] = before + UNDER_RELAXATION * (x[flows] - before)
            x = self._regulated(thermal, x, loops)
            if sweep % 3 == 1:
                with suppress(SingularSystem):
                    return self._regulated(system, x, loops)
        raise SingularSystem

    def _halves(self, system: StagedSystem, x: Vector) -> list[StagedSystem]:
        problem, (stage,) = self._space.problem, system.stages
        is_flow_row = problem.is_hydraulic_row[stage.rows]
        is_flow_row |= np.isin(stage.rows, self._space.partition.coupling)
        is_hydraulic = problem.is_hydraulic[stage.unknowns]
        if is_flow_row.sum() != is_hydraulic.sum() or not is_hydraulic.any():
            raise SingularSystem
        halves = [
            (stage.rows[is_flow_row == side], stage.unknowns[is_hydraulic == side])
            for side in (True, False)
        ]
        return [StagedSystem(system.functions, [half], x.copy()) for half in halves]

    def _regulated(self, system: StagedSystem, x: Vector, loops: Loops) -> Vector:
        """Damped Newton steps on one time step's equations and its regulators together."""
        program, (controls, measured, set_points) = self._space.program, loops
        (stage,) = system.stages
        functions, moved = system.functions, np.append(stage.unknowns, controls)
        seen = np.array([np.flatnonzero(stage.unknowns == j)[0] for j in measured], np.intp)
        picks = (stage.inputs[:, None] == controls).astype(float)

        def newton_step(x: Vector) -> tuple[Vector, float]:
            step = -stage.solve(functions(x)[stage.rows])
            moves = _regulators_moves(
                slopes[seen],
                x[measured] + step[seen] - set_points,
                program.lower[controls] - x[controls],
                program.upper[controls] - x[controls],
            )
            step = np.append(step + slopes @ moves, moves)
            return step, float(np.linalg.norm(step / program.scale[moved]))

        for _ in range(MOST_ITERATIONS):
            system.factorise(x)
            slopes = stage.coupling.times(picks)
            slopes = -stage.solve(slopes) if len(controls) else slopes
            step, size = newton_step(x)
            if not np.isfinite(size):
                break
            origin, x = x[moved], x.copy()
            # Deuflhard's natural monotonicity test: the next step must be shorter than this one.
            for length in 0.5 ** np.arange(10):
                x[moved] = origin + length * step
                if size < TOLERANCE or newton_step(x)[1] < (1 - length / 4) * size:
                    break
            else:
                break
            if size < TOLERANCE:
                return x
        raise SingularSystem


def _regulators_moves(slopes: Vector, errors: Vector, lower: Vector, upper: Vector) -> Vector:
    """Projected Gauss-Seidel: each control cancels its own error, or stops at a bound."""
    moves = np.clip(np.zeros(len(errors)), lower, upper)
    for _ in range(MOST_SWEEPS):
        before = moves.copy()
        for i in np.flatnonzero(np.diag(slopes)):
            wanted = moves[i] - (errors[i] + slopes[i] @ moves) / slopes[i, i]
            moves[i] = min(max(wanted, lower[i]), upper[i])
        if np.allclose(moves, before, rtol=1e-10, atol=0):
            break
    return moves
