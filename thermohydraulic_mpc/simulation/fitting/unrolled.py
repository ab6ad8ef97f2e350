"""All substeps of the fitted period as one system of equations, with exact sensitivities.

A fit simulates hundreds of times, each time close to the last. Newton's method on the whole period
then needs a few array operations where marching needs thousands. With F(x, p) = 0 for all substeps,
the implicit function theorem gives dx/dp = -F_x⁻¹ F_p from the same factors.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials, VectorFunction
from thermohydraulic_mpc.algebra.remainder import Remainder
from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.numerics.newton import solve_stages
from thermohydraulic_mpc.numerics.staged import SingularSystem, StagedSystem
from thermohydraulic_mpc.numerics.sweep import staged_system
from thermohydraulic_mpc.simulation.fitting.free_run import FreeRun
from thermohydraulic_mpc.simulation.fitting.readings import Readings

# Factorisations, after which marching is the quicker way.
PATIENCE = 8
MOST_UNKNOWNS = 10_000_000
# Of the array of sensitivities that is worked out at a time.
MOST_ENTRIES = 20_000_000


class Unrolled:
    """Each substep has columns of its own. After them come the estimated items and the starts.

    The rows of a substep are its physics, and one for each offset, which is the rest of a state's
    backward formula.
    """

    def __init__(self, run: FreeRun, readings: Readings) -> None:
        self._run, dynamics, timeline = run, run.dynamics, run.timeline
        self._count = count = timeline.fitted
        self._own = np.setdiff1d(np.arange(dynamics.reduction.size), dynamics.estimated_columns)
        if count * len(self._own) > MOST_UNKNOWNS:
            raise InputError(
                f"{count:,} steps of {len(self._own):,} variables are too many to fit: the limit "
                f"is {MOST_UNKNOWNS:,} in all. Take a shorter period, longer steps or fewer cells."
            )
        first = count * len(self._own)
        self._estimated = first + np.arange(len(dynamics.estimated_columns))
        shape = len(timeline.starts), len(dynamics.state_columns)
        self._starts = first + len(self._estimated) + np.arange(np.prod(shape)).reshape(shape)
        self._size = first + len(self._estimated) + self._starts.size
        #: For each substep, where the time point's columns are. The last stands for the number one.
        self._column_at = np.full((count, dynamics.reduction.size + 1), self._size)
        self._column_at[:, self._own] = np.arange(first).reshape(count, -1)
        self._column_at[:, dynamics.estimated_columns] = self._estimated
        self.scale = np.ones(self._size)
        self.scale[self._column_at[:, :-1]] = dynamics.reduction.scale
        self._x = np.zeros(self._size)
        self._system: StagedSystem | None = None
        self._readings = readings

    def solve(self, estimated: Vector, starts: Vector) -> Vector:
        """What the sensors would have read in the fitted period. Raises a SolveError."""
        x = self._x.copy()
        x[self._estimated], x[self._starts] = estimated, starts
        with np.errstate(all="ignore"):
            if not self._converges(x):
                x[self._column_at[:, :-1]] = list(self._run.march(estimated, starts, self._count))
                if self._system is None:
                    self._lay_out(x)
            predicted: Vector = self._sampling @ self._sensors(x)
        if not np.isfinite(predicted).all():
            raise SolveError("A measured quantity has no finite value in the model.")
        self._x = x
        return predicted

    def _converges(self, x: Vector) -> bool:
        if self._system is None:
            return False
        # Old factors would stop short of the exact solution, and leave the search a rough surface.
        self._system.is_factorised = False
        with suppress(SingularSystem):
            solve_stages(self, self._system, self._row_sizes, x, PATIENCE)
            if not self._system.is_factorised:
                self._system.factorise(x)
            x += self._system.correction(self._system.functions(x))
            return bool(np.isfinite(x).all())
        return False

    def slopes(self, of_estimated: Vector, of_starts: Vector) -> tuple[Vector, list[Vector]]:
        """How the last solution's readings follow some changes, each of which is a column.

        Returns those for the estimated items, and for each start those for its states.
        """
        system, sensing = self._linearised()
        seeds = sparse.block_diag(
            [sparse.coo_array(of_estimated), np.tile(of_starts, (len(self._starts), 1))]
        ).tocsc()
        width = max(MOST_ENTRIES // self._size, 1)
        parts = []
        for first in range(0, seeds.shape[1], width):
            some = seeds[:, first : first + width].toarray()
            changes = np.zeros((self._size, some.shape[1]))
            changes[self._estimated[0] :] = some
            system.forward(changes)
            parts.append(sensing @ changes)
        slopes, count = np.hstack(parts), of_estimated.shape[1]
        # A start reaches no further than the next, so all of them were changed in one column.
        substeps = self._readings.places.substeps[self._readings.is_fitted]
        start_of = np.searchsorted(self._run.timeline.starts, substeps, side="right") - 1
        by_start = [slopes[:, count:] * (start_of == s)[:, None] for s in range(len(self._starts))]
        return slopes[:, :count], by_start

    def gradient_in_starts(self, weights: Vector) -> Vector:
        """That of each weighted sum of the readings, as a column, by the adjoint method."""
        system, sensing = self._linearised()
        gradients = np.ascontiguousarray((sensing.T @ weights).T)
        for gradient in gradients:
            system.backward(gradient, np.zeros(system.functions.count))
        return np.asarray(gradients[:, self._starts].sum(axis=1).T)

    def _linearised(self) -> tuple[StagedSystem, sparse.csr_array]:
        assert self._system is not None
        try:
            self._system.factorise(self._x)
        except SingularSystem:
            raise SolveError("The model's equations have no slope at their solution.") from None
        return self._system, self._sampling @ self._sensors.jacobian(self._x)

    def _lay_out(self, x: Vector) -> None:
        run, count = self._run, self._count
        equations, timeline, dynamics = run.equations, run.timeline, run.dynamics
        physics, sensors = _Repeated(equations.functions), _Repeated(run.sensors)
        for substep in range(count):
            run.pose(substep, x[self._column_at[substep, :-1]])
            physics.note_data()
            sensors.note_data()

        offsets = self._column_at[:, dynamics.offset_columns]
        unfitted = np.zeros((timeline.count - count, offsets.shape[1]), np.intp)
        states = np.vstack([self._column_at[:, dynamics.state_columns], unfitted, self._starts])
        first = equations.functions.count
        row_at = np.arange(count * (first + offsets.shape[1])).reshape(count, -1)
        formulas = [(row_at[:, first:], offsets, np.full(offsets.shape, -1.0))] + [
            (
                row_at[:, first:],
                states[nodes[:count]],
                weights[:count, None] * np.ones(offsets.shape),
            )
            for nodes, weights in zip(timeline.earlier.T, timeline.weights.T, strict=True)
        ]
        functions = physics.over(row_at, self._column_at, row_at.size, formulas)
        rows = np.hstack([row_at[:, equations.rows], row_at[:, first:]])
        unknowns = np.hstack([self._column_at[:, equations.unknowns], offsets])
        # A formula that is only evaluated leaves nothing to solve for.
        stages = list(zip(rows, unknowns, strict=True)) if unknowns.size else []
        self._system = staged_system(functions, stages, x.copy())
        is_unknown = np.zeros(self._size)
        is_unknown[unknowns] = 1.0
        sizes = abs(functions.jacobian(x)) @ (self.scale * is_unknown)
        self._row_sizes = np.where(sizes > 0, sizes, 1.0)

        nodes = timeline.count + len(timeline.starts)
        row_at = np.arange(nodes * run.sensors.count).reshape(nodes, -1)
        on_states = np.flatnonzero(run.sensed >= 0)
        at_starts = self._starts[:, run.sensed[on_states]]
        copies = [(row_at[timeline.count :, on_states], at_starts, np.ones(at_starts.shape))]
        self._sensors = sensors.over(row_at[:count], self._column_at, row_at.size, copies)
        self._sampling = self._readings.interpolation[self._readings.is_fitted]


class _Repeated:
    """A function of the time point, and its data in one substep after another."""

    def __init__(self, function: CompiledPolynomials) -> None:
        self._function = function
        self._coefficients: list[Vector] = []
        self._parameters: list[Vector] = []

    def note_data(self) -> None:
        self._coefficients.append(self._function.coefficients)
        self._parameters.append(self._function.remainder_parameters)

    def over(
        self,
        row_at: Indices,
        column_at: Indices,
        count: int,
        linear: list[tuple[Indices, Indices, Vector]],
    ) -> VectorFunction:
        """All its copies in `count` rows, with further `linear` terms: rows, columns, factors."""
        one, size = self._function, int(column_at[0, -1])
        slots = [(row_at[:, one.row], column_at[:, one.first], column_at[:, one.second])]
        slots += [(rows, columns, np.full_like(columns, size)) for rows, columns, _ in linear]
        joined = [np.concatenate([a.ravel() for a in side]) for side in zip(*slots, strict=True)]
        rest = Remainder.repeated([(one.remainder, row_at)], column_at) if one.remainder else None
        function = VectorFunction(count, size, joined, rest)
        coefficients = [*self._coefficients, *(factors.ravel() for _, _, factors in linear)]
        function.set_numbers(np.concatenate(coefficients), np.concatenate(self._parameters))
        return function
