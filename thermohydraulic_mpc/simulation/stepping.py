"""One implicit time step of a model, solved by Newton's method."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials, VectorFunction
from thermohydraulic_mpc.algebra.reduction import Reduction
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.numerics.staged import SingularSystem, Stage
from thermohydraulic_mpc.simulation.colouring import ColouredDifferences
from thermohydraulic_mpc.simulation.safeguards import capacity_of

MOST_ITERATIONS = 60
TOLERANCE = 1e-10
# Old factors are used for as long as each iteration shrinks the step this much.
CONTRACTION = 0.05
# Of the continuation, as multiples of a state's own inertia.
FIRST_INERTIA, LEAST_INERTIA, MOST_INERTIA = 30.0, 0.3, 1e6
MOST_PSEUDO_STEPS = 60


def pair_equations(
    reduction: Reduction,
    functions: VectorFunction,
    rows: Sequence[int] | None = None,
    is_unknown: Mask | None = None,
) -> Indices:
    """For each unknown, the row of `functions` that determines it. Raises unless they match.

    Args:
        rows: the reduction's rows that `functions` has, if not all.
        is_unknown: which columns are unknowns, if not all.
    """
    is_unknown = np.ones(functions.size, bool) if is_unknown is None else is_unknown
    in_rows, columns = functions.pattern
    entries = np.ones(len(in_rows)), (in_rows, columns)
    graph = sparse.csr_matrix(entries, (functions.count, functions.size))[:, is_unknown]
    row_of = maximum_bipartite_matching(graph, perm_type="row").astype(np.intp)
    if len(free := np.flatnonzero(is_unknown)[row_of < 0]):
        raise InputError(
            f"No equation determines {some_of(reduction.members[j][0].name for j in free)}. "
            "Add one, or declare the variable that is to be chosen with control=True."
        )
    if len(surplus := np.setdiff1d(np.flatnonzero(functions.has_variable(is_unknown)), row_of)):
        named = surplus if rows is None else np.array(rows)[surplus]
        raise InputError(
            f"{some_of(reduction.constraints[row].name for row in named)}: with the controls "
            "given, there are more equations than unknowns. Remove one, or unfix a variable."
        )
    return row_of


class ImplicitStep:
    """Solves a time point's equations, given its inputs, its controls and its offsets.

    Args:
        regulated: the controls that are not given after all, but decided by their feedback.
        like: another of the same Dynamics, whose data it takes in place of the model's.

    Attributes:
        given: the inputs and controls, in the order in which `solve` takes their values.
        needed: which of them the equations need. A price, for one, is needed only for outputs.
        functions, rows, unknowns: the equations, and for each of the unknown columns its row.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        regulated: Collection[str] = (),
        like: "ImplicitStep | None" = None,
    ) -> None:
        self.dynamics, self._reduction = dynamics, dynamics.reduction
        reduction, signals, saturation = dynamics.reduction, dynamics.signals, dynamics.saturation
        self.given = {**signals.inputs, **signals.controls}
        self.state_columns = dynamics.state_columns
        rows = [*dynamics.physics.tolist()]
        rows += [dynamics.row_of(dynamics.feedback.rows[name]) for name in regulated]
        set_point = {id(control): i for i, control in enumerate(saturation.controls)}
        # A given value goes into the data or into a column.
        symbols, columns = {}, {}
        for position, (name, signal) in enumerate(self.given.items()):
            item = signal.at(dynamics.point)
            if name in regulated:
                continue
            if (i := set_point.get(id(item))) is not None:
                rows.append(dynamics.row_of(saturation.block.rows[i]))
                symbols[position] = reduction.symbol(saturation.block.wanted[i])
            elif (column := reduction.column(item)) is not None:
                columns[position] = column
            else:
                symbols[position] = reduction.symbol(item)
        self._refuse_tied_controls(columns)
        # What is estimated keeps the value that it has in the guess.
        self._estimated = estimated = dynamics.estimated_columns
        columns = {position: j for position, j in columns.items() if j not in estimated}
        symbols = {p: s for p, s in symbols.items() if s not in reduction.column_of}
        self._in_data, self._symbols = _as_arrays(symbols)
        self._in_columns, self._columns = _as_arrays(columns)
        self._unread = {*symbols.values(), *map(reduction.symbol, saturation.block.wanted.values())}
        self.functions = functions = dynamics.functions.select(rows)
        is_unknown = np.ones(reduction.size, bool)
        is_unknown[self._columns] = is_unknown[dynamics.offset_columns] = False
        is_unknown[estimated] = False
        self.unknowns = np.flatnonzero(is_unknown)
        self.rows = pair_equations(reduction, functions, rows, is_unknown)
        self.needed = np.zeros(len(self.given), bool)
        self.needed[self._in_data] = np.isin(self._symbols, list(functions.parameters))
        self.needed[self._in_columns] = np.isin(self._columns, functions.pattern[1])
        self._data_of: dict[CompiledPolynomials, bytes] = {}
        self._differences: dict[tuple[CompiledPolynomials, bytes], ColouredDifferences] = {}
        self._scale, self._like = reduction.scale, like
        self.start: Vector = like.start if like else reduction.start()
        self.refresh()

    def _refuse_tied_controls(self, columns: dict[int, int]) -> None:
        names = list(self.given)
        first: dict[int, int] = {}
        for position, column in columns.items():
            if (other := first.setdefault(column, position)) != position:
                raise InputError(
                    f"'{names[other]}' and '{names[position]}' are joined, and both are controls. "
                    "Let only one of them be."
                )

    @cached_property
    def _outputs(self) -> CompiledPolynomials:
        with collector_paused():
            outputs = self.dynamics.outputs
            return outputs.select(np.arange(outputs.count))

    def outputs(self, x: Vector) -> Vector:
        """Those of the Dynamics, at the data of the last solution."""
        return self.evaluate(self._outputs, x)

    def evaluate(self, functions: CompiledPolynomials, x: Vector) -> Vector:
        """Any functions of the Dynamics' columns, at the data of the last solution."""
        if not self._has(functions):
            self._give_data(functions)
        return functions(x)

    def refresh(self) -> None:
        """Read the model's Params anew, and forget the old factors and their pivots."""
        if self._like:
            self._data: Vector = self._like._data.copy()
        else:
            self.dynamics.saturation.refresh(capacity_of)
            self._data = self._reduction.read_data(skip=self._unread)
        self._factored = False
        self._stage: Stage | None = None

    def set_parameter(self, parameter: Any, number: float) -> None:
        """Take another value for one Param. The model keeps its own."""
        if (symbol := self._reduction.symbol(parameter)) is not None:
            self._data[symbol] = number

    def posed(self, guess: Vector, given: Vector, gain: float, offsets: Vector) -> Vector:
        """Give the `functions` a step's data, and return the guess with its known columns."""
        self._data[self._symbols] = given[self._in_data]
        self._set_gain(gain)
        return self._holding(guess, given, offsets)

    def solve(self, guess: Vector, given: Vector, gain: float, offsets: Vector) -> Vector:
        """All columns, of which `guess` has a start."""
        guess = self.posed(guess, given, gain, offsets)
        if not len(self.unknowns):
            return guess
        # At rest, a quadratic pressure loss has no slope to lead Newton's method away.
        flowing = self._holding(self.start, given, offsets)
        for kept in (self.state_columns, self._estimated):
            flowing[kept] = guess[kept]
        for start in (guess.copy(), flowing):
            try:
                return self._newton(start)
            except SingularSystem:
                self._factored = False
        if (found := self._continued(guess, gain, offsets)) is None:
            raise SolveError(
                "The model's equations have no unique solution with these controls and inputs. "
                "If the flow stops, give each Junction a volume."
            )
        return found

    def _holding(self, x: Vector, given: Vector, offsets: Vector) -> Vector:
        x = x.copy()
        x[self._columns], x[self.dynamics.offset_columns] = given[self._in_columns], offsets
        return x

    def _set_gain(self, gain: float) -> None:
        data, symbol = self._data, self.dynamics.gain
        if symbol is not None and data[symbol] != gain:
            # Factors for a much shorter step would make every correction look converged.
            data[symbol], self._factored = gain, False
        if not self._has(self.functions):
            self._reduction.derive(data)
            self._give_data(self.functions)

    def _has(self, functions: CompiledPolynomials) -> bool:
        """Whether these functions have the present data, which most substeps leave as they are."""
        return self._data_of.get(functions) == self._data.tobytes()

    def _give_data(self, functions: CompiledPolynomials) -> None:
        functions.set_parameters(self._data)
        self._data_of[functions] = self._data.tobytes()

    def _continued(self, x: Vector, gain: float, offsets: Vector) -> Vector | None:
        """Pseudo-transient continuation: approach the solution in short steps of a second time.

        Where valves follow the temperatures, Newton's method converges only from nearby. Each
        state gets extra inertia, which shrinks after a success and grows after a failure.
        """
        inertia = FIRST_INERTIA
        for _ in range(MOST_PSEUDO_STEPS if len(offsets) else 0):
            extra = inertia * gain if inertia >= LEAST_INERTIA else 0.0
            self._set_gain(gain + extra)
            x[self.dynamics.offset_columns] = offsets - extra * x[self.state_columns]
            try:
                x = self._newton(x.copy())
            except SingularSystem:
                self._factored, inertia = False, 10 * inertia
                if inertia > MOST_INERTIA:
                    break
                continue
            if not extra:
                return x
            inertia /= 3
        return None

    def input_slopes(
        self, x: Vector, inputs: Indices, functions: CompiledPolynomials | None = None
    ) -> sparse.csr_array:
        """How the equations, or other functions, follow the inputs at these positions in `given`.

        `x` is the last solution.
        """
        chosen = functions or self.functions
        symbols = self._symbols[np.searchsorted(self._in_data, inputs)]

        def with_inputs(values: Vector) -> Vector:
            data = self._data.copy()
            data[symbols] = values
            self._reduction.derive(data)
            chosen.set_parameters(data)
            return chosen(x)

        if (key := (chosen, inputs.tobytes())) not in self._differences:
            self._differences[key] = ColouredDifferences(with_inputs, self._data[symbols])
        return self._differences[key](with_inputs, self._data[symbols])

    def moves(
        self, x: Vector, offsets: Vector, forcing: Vector, controls: Indices | None = None
    ) -> Vector:
        """How all columns follow changes to the offsets and to the equations' residuals.

        `x` is the last solution. Each column of the changes gives one of the result. With
        `controls`, which are positions in `given`, a last one says what follows if all rise by one.
        """
        functions, stage, count = self.functions, self._stage, offsets.shape[1]
        moves = np.zeros((functions.size, count + (controls is not None)))
        moves[self.dynamics.offset_columns, :count] = offsets
        if controls is not None:
            moves[self._columns[np.isin(self._in_columns, controls)], count] = 1.0
        if stage is None:
            return moves
        entries = functions.jacobian_entries(x)
        self._factored = False
        try:
            stage.factorise(entries)
        except SingularSystem:
            raise SolveError("The model's equations have no slope at their solution.") from None
        self._factored = True
        stage.coupling.fill(entries)
        right = stage.coupling.times(moves[stage.inputs])
        right[:, :count] += forcing[stage.rows]
        moves[stage.unknowns] = stage.solve(np.negative(right, out=right))
        return moves

    def _newton(self, x: Vector) -> Vector:
        functions = self.functions
        if self._stage is None:
            typical = functions.jacobian_entries(x)
            entries = np.flatnonzero(np.isin(functions.pattern[0], self.rows))
            self._stage = Stage(functions, entries, self.rows, self.unknowns, typical)
        stage = self._stage
        scale = self._scale[stage.unknowns]

        def correction() -> tuple[Vector, float]:
            step = stage.solve(functions(x)[stage.rows])
            return step, float(np.abs(step / scale).max(initial=0.0))

        step, size = correction() if self._factored else (x, np.nan)
        fresh = False
        for _ in range(MOST_ITERATIONS):
            if size < TOLERANCE:
                x[stage.unknowns] -= step
                return x
            if not np.isnan(size):
                # The test is on Newton's next step, which no scaling of the equations affects.
                origin = x[stage.unknowns]
                for length in 0.5 ** np.arange(12 if fresh else 1):
                    x[stage.unknowns] = origin - length * step
                    next_step, next_size = correction()
                    if next_size < size:
                        break
                if next_size < CONTRACTION * size:
                    step, size, fresh = next_step, next_size, False
                    continue
                if fresh and (size < 1e3 * TOLERANCE or self._is_down_to_rounding(x)):
                    return x
                if not (fresh or next_size < size):
                    x[stage.unknowns] = origin
            stage.factorise(functions.jacobian_entries(x))
            self._factored = fresh = True
            step, size = correction()
        raise SingularSystem

    def _is_down_to_rounding(self, x: Vector) -> bool:
        """At a double root, such as a flow at rest, the residual vanishes before the step does."""
        functions = self.functions
        rows, columns = functions.pattern
        sizes = np.maximum(np.abs(x), self._scale)[columns]
        terms = np.bincount(rows, np.abs(functions.jacobian_entries(x)) * sizes, functions.count)
        return bool(np.all((np.abs(functions(x)) <= 1e-14 * terms)[self.rows]))


def _as_arrays(mapping: dict[int, Any]) -> tuple[Indices, Indices]:
    return np.array(list(mapping), np.intp), np.array(list(mapping.values()), np.intp)
