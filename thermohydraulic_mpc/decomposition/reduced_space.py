"""The problem as a function of its independent variables alone."""

from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.restricted import Restricted
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.partition import Partition
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE, Problem
from thermohydraulic_mpc.decomposition.reduced_hessian import ReducedHessian
from thermohydraulic_mpc.numerics.newton import solve_stages
from thermohydraulic_mpc.numerics.sensitivities import Sensitivities
from thermohydraulic_mpc.numerics.staged import SingularSystem, StagedSystem, Submatrix
from thermohydraulic_mpc.numerics.sweep import SweptSystem, staged_system

# A bound or constraint must win against any number of limits that pull the other way.
HARD_WEIGHT = 1e3
# Factorisations after which Newton's method on the whole horizon is given up.
PATIENCE = 8
# Its residual is then well below what counts as a violation.
TOLERANCE = 1e-6
_NOWHERE = np.full(1, np.nan)


class Side(IntEnum):
    """The kinds of condition. A bound is hard, and a limit may be softened."""

    LOWER_BOUND = 0
    UPPER_BOUND = 1
    LOWER_LIMIT = 2
    UPPER_LIMIT = 3


class ReducedSpace:
    """Derivatives with respect to the independent variables, from one factorisation a step.

    What remains to be satisfied are *conditions*: one side each of a dependent variable's bounds,
    of a limit, or of a free row. Each is written `residual <= 0`, in units of its own scale.
    `linearise` must be called before any derivative is asked for.
    """

    def __init__(self, problem: Problem, start: Vector) -> None:
        self.problem, self.program = problem, problem.program
        self.partition = partition = Partition(problem)
        self.independent = partition.independent
        functions, start = self.program.functions, start.copy()
        #: Whether fixed flows leave a linear problem.
        self.is_linear = not len(partition.coupling) and functions.is_linear(~problem.is_hydraulic)
        self.hydraulic = self._system(partition.dependent(True), start)
        self.thermal = self._system(partition.dependent(False), start)
        self._hydraulic_stages = np.unique(problem.stage[partition.dependent(True)])
        self._thermal_stages = np.unique(problem.stage[partition.dependent(False)])

        self._rows = np.append(partition.free_rows, functions.count - 1)
        self._free = Restricted(functions, self._rows)
        self.row_sizes = self.program.row_sizes(start)
        rows, columns = self._free.pattern
        entries = np.flatnonzero(np.isin(rows, self._rows))
        self._row_inputs, places = np.unique(columns[entries], return_inverse=True)
        shape = len(self._rows), len(self._row_inputs)
        positions = np.searchsorted(self._rows, rows[entries])
        self._row_slopes = Submatrix(entries, positions, places, shape, dense=shape[0] == 1)
        self._hydraulics_remember = self._reaches_back(self.hydraulic)
        for laid_out in (self.hydraulic.functions, self.thermal.functions):
            laid_out.forget()
        self._hessian = ReducedHessian(functions, problem.is_hydraulic, problem.stage)
        self._last_sensitivities: Sensitivities | None = None
        #: The hydraulic variables for which the thermal factors were last computed.
        self._factored_at = _NOWHERE

    def _system(self, columns: Indices, start: Vector) -> StagedSystem:
        """The equations that determine these columns, with a stage for each time step."""
        stage, row_of = self.problem.stage[columns], self.partition.row_of
        steps = (columns[stage == number] for number in np.unique(stage))
        functions = Restricted(self.program.functions, row_of[columns])
        return staged_system(functions, [(row_of[step], step) for step in steps], start)

    def _reaches_back(self, system: StagedSystem) -> bool:
        """Whether an equation of one time step has a variable of another."""
        stage = self.problem.stage
        of_row = np.full(system.functions.count, np.nan)
        for rows, unknowns in system.blocks:
            of_row[rows] = stage[unknowns]
        rows, columns = system.functions.pattern
        return bool((of_row[rows] > stage[columns]).any())

    def forget_factors(self) -> None:
        """Those of an earlier step would change the rounding, and a resumed run lacks them."""
        self._factored_at = _NOWHERE
        self.hydraulic.is_factorised = self.thermal.is_factorised = False

    def refresh(self) -> None:
        """Follow the program's data and bounds."""
        program, free = self.program, self.partition.free_rows
        self.forget_factors()
        lower, upper = self._dependent_bounds()
        unlimited = np.full(len(free), np.inf)
        # Each side has an entry for every column, followed by one for every free row.
        sides = {
            Side.LOWER_BOUND: np.append(lower, program.row_lower[free]),
            Side.UPPER_BOUND: np.append(upper, program.row_upper[free]),
            Side.LOWER_LIMIT: np.append(program.limit_lower, -unlimited),
            Side.UPPER_LIMIT: np.append(program.limit_upper, unlimited),
        }
        bounds = np.concatenate([sides[side] for side in Side])
        # One condition for each finite entry of `bounds`.
        finite = np.flatnonzero(np.isfinite(bounds))
        kind, self._source = np.divmod(finite, program.size + len(free))
        self._side = kind
        self._bound = bounds[finite]
        is_upper = np.isin(kind, (Side.UPPER_BOUND, Side.UPPER_LIMIT))
        self.is_limit = np.isin(kind, (Side.LOWER_LIMIT, Side.UPPER_LIMIT))
        self.is_of_row = self._source >= program.size
        # residual = (quantity - bound) / scale on an upper side, and the negative on a lower one.
        scales = np.append(program.scale, self.row_sizes[free])
        self._factor = np.where(is_upper, 1.0, -1.0) / scales[self._source]
        of_limits = np.append(program.limit_weights, np.ones(len(free)))[self._source]
        self.weights = np.where(self.is_limit, of_limits, HARD_WEIGHT)
        stages = np.append(self.problem.stage, np.full(len(free), -1))[self._source]
        #: Conditions in a group are alike, so that the worst few stand for the others.
        self.group = len(Side) * (stages + 1) + kind

    def _dependent_bounds(self) -> tuple[Vector, Vector]:
        """The columns' bounds, but for those that the independent variables' own bounds keep."""
        program, partition = self.program, self.partition
        lower, upper = program.lower.copy(), program.upper.copy()
        # A lift is a power over a positive flow, and has the sign of that power.
        lifts = np.array(partition.lifts, np.intp)
        lower[lifts[(lower[lifts] <= 0) & (lower[partition.powers] >= 0)]] = -np.inf
        lower[self.independent], upper[self.independent] = -np.inf, np.inf
        return lower, upper

    def conditions(self) -> tuple[Indices, Indices, Vector, Vector]:
        """Each one's Side, source, bound and scale. A row's source counts on after the columns."""
        size = self.program.size
        sources = np.append(np.arange(size), size + self.partition.free_rows)[self._source]
        return self._side, sources, self._bound, 1 / np.abs(self._factor)

    def is_on_hydraulics(self, conditions: Mask) -> bool:
        """Whether one of these bounds or limits a flow or a pressure."""
        columns = self._source[conditions]
        return bool(self.problem.is_hydraulic[columns[columns < self.program.size]].any())

    def values(self, x: Vector) -> tuple[float, Vector]:
        """The cost, and each condition's residual."""
        rows = self._free(x)[self._rows]
        return float(rows[-1]), (np.append(x, rows)[self._source] - self._bound) * self._factor

    def evaluation(self, x: Vector, multipliers: Vector | None = None) -> Evaluation:
        self.problem.charges.settle(x)
        cost, residual = self.values(x)
        over = np.maximum(residual - VIOLATION_TOLERANCE, 0.0)
        if multipliers is None:
            multipliers = np.zeros(len(residual))
        admissible = not over[~self.is_limit].any()
        return Evaluation(x, cost, residual, multipliers, float(self.weights @ over), admissible)

    def solve_hydraulics(self, x: Vector) -> None:
        """Newton's method on the dependent flows and pressures, in place."""
        solve_stages(self.program, self.hydraulic, self.row_sizes, x)

    def solve_thermal(self, x: Vector) -> None:
        """The same on the dependent thermal variables of all time steps at once, from nearby."""
        self._factored_at = _NOWHERE
        solve_stages(self.program, self.thermal, self.row_sizes / 10, x, PATIENCE, TOLERANCE)

    def marched(self, start: Vector) -> Vector | None:
        """All dependent variables, one time step after the other, which is surer from far away."""
        x, preceding = start.copy(), self.problem.preceding_columns
        try:
            self.solve_hydraulics(x)
            for step, (_, unknowns) in zip(self.single_steps, self.thermal.blocks, strict=True):
                guessed = unknowns[self.problem.step[unknowns] <= len(self.problem.grid.horizon)]
                x[guessed] = x[preceding[guessed]]
                with step.released():
                    solve_stages(self.program, step, self.row_sizes / 10, x)
        except SingularSystem:
            return None
        return x

    @cached_property
    def single_steps(self) -> list[StagedSystem]:
        """The thermal equations of each time step on their own."""
        return [self.thermal.part(*block) for block in self.thermal.blocks]

    def factorise_thermal(self, x: Vector) -> None:
        """For a thermal part that is linear, these factors serve `linearise` at the same flows."""
        self._factored_at = _NOWHERE
        self.thermal.factorise(x)
        self._row_slopes.fill(self._free.jacobian_entries(x))
        if self.is_linear:
            self._factored_at = x[self.problem.is_hydraulic]

    def linearise_roughly(self, x: Vector) -> None:
        """The same as `linearise`, but with any factors that Newton's method has left."""
        self._row_slopes.fill(self._free.jacobian_entries(x))
        for system in (self.hydraulic, self.thermal):
            if not system.is_factorised:
                system.factorise(x)

    def linearise(self, x: Vector) -> None:
        self.hydraulic.factorise(x)
        self._row_slopes.fill(self._free.jacobian_entries(x))
        if np.array_equal(self._factored_at, x[self.problem.is_hydraulic]):
            self.thermal.couple(x)
        else:
            self._factored_at = _NOWHERE
            self.thermal.factorise(x)

    def sensitivities(self, columns: Indices, direction: Indices, steps: Vector) -> Sensitivities:
        """How all variables change in each direction, given the steps of the independent columns.

        In single precision: they only guide a step, and are the largest array of the method.
        The next call writes over the result, which spares mapping that much memory anew.
        """
        starts = self.problem.stage[columns[np.unique(direction, True)[1]]]
        changes = self._last_sensitivities
        if changes is not None and np.array_equal(changes.starts, starts):
            changes.clear()
        else:
            self._last_sensitivities = changes = self._zeros(starts, np.float32)
        changes.put(columns, direction, steps)
        self._follow(changes, with_hydraulics=True)
        return changes

    def control_slopes(
        self, controls: Indices, precision: type, residual: Vector | None = None
    ) -> Sensitivities:
        """Column 0 cancels the thermal `residual`. Each other one steps a control by its scale."""
        stage = self.problem.stage
        changes = self._zeros(np.append(stage.min(), stage[controls]), precision)
        changes.put(controls, 1 + np.arange(len(controls)), self.program.scale[controls])
        self._follow(changes, bool(self.problem.is_hydraulic[controls].any()), residual)
        return changes

    def _zeros(self, starts: Indices, precision: type) -> Sensitivities:
        # Stages that are solved one by one skip the later directions themselves.
        divided = isinstance(self.thermal, SweptSystem)
        return Sensitivities(self.problem.stage, starts, precision, divided)

    def _follow(
        self, changes: Sensitivities, with_hydraulics: bool, residual: Vector | None = None
    ) -> None:
        for directions, _, values in changes.panels:
            starts = changes.starts[directions]
            if with_hydraulics:
                widths = np.searchsorted(starts, self._hydraulic_stages, side="right")
                if not self._hydraulics_remember:
                    widths[self._hydraulic_stages > starts[-1]] = 0
                self.hydraulic.forward(values, widths)
            widths = np.searchsorted(starts, self._thermal_stages, side="right")
            self.thermal.forward(values, widths, None if directions.start else residual)

    def cost_slopes(self, changes: Sensitivities) -> Vector:
        return np.asarray(self._row_slopes.matrix @ changes[self._row_inputs])[-1]

    def residual_slopes(self, changes: Sensitivities, conditions: Indices) -> Vector:
        """How these conditions' residual follows each column of `changes`."""
        source, size = self._source[conditions], self.program.size
        of_row = source >= size
        slopes = changes[np.where(of_row, 0, source)]
        if of_row.any():
            rows = self._row_slopes.matrix @ changes[self._row_inputs]
            slopes[of_row] = rows[source[of_row] - size]
        return np.asarray(slopes * self._factor[conditions, None])

    def residual_change(self, change: Vector) -> Vector:
        """How every condition's residual follows this change of the variables, to first order."""
        rows = self._row_slopes.matrix @ change[self._row_inputs]
        return np.asarray(np.append(change, rows)[self._source] * self._factor)

    def adjoint(self, multipliers: Vector) -> tuple[Vector, Vector]:
        """The gradient of `cost + multipliers @ residual`, valid in the independent columns.

        Also returns the weights of `functions` in that Lagrangian.
        """
        size, count = self.program.size, self.program.functions.count
        pull: Any = np.bincount(self._source, multipliers * self._factor, size + len(self._rows))
        pull[-1] = 1.0
        gradient, duals = pull[:size], np.zeros(count)
        gradient[self._row_inputs] += pull[size:] @ self._row_slopes.matrix
        self.thermal.backward(gradient, duals)
        self.hydraulic.backward(gradient, duals)
        duals[self._rows] = -pull[size:]
        return gradient, -duals

    def hessian(self, x: Vector, weights: Vector, changes: Sensitivities) -> Vector:
        """The second derivatives of the Lagrangian along the columns of `changes`."""
        return self._hessian(x, weights, changes)

    def worst(self, residual: Vector, known: Indices, above: float, each: int) -> Indices:
        """The conditions beyond those `known` with the largest residual, a few from each group."""
        wanted = residual > above
        wanted[known] = False
        candidates = np.flatnonzero(wanted)
        ranked = candidates[np.lexsort((-residual[candidates], self.group[candidates]))]
        groups = self.group[ranked]
        return ranked[np.arange(len(ranked)) - np.searchsorted(groups, groups) < each]
