"""One time point's equations, repeated over a grid as one nonlinear program.

The columns and rows of each step follow those of the step before. A step's offset for a state is
the rest of its backward formula: a weighted sum of that state in earlier steps, of which those
before the first are known. Here a step is one of the model. The substeps of a control step share
the columns of its controls, which stand with the first of them.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials, VectorFunction
from thermohydraulic_mpc.algebra.items import missing_values
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.algebra.reduction import tightest
from thermohydraulic_mpc.algebra.remainder import Remainder
from thermohydraulic_mpc.bdf.division import Division
from thermohydraulic_mpc.dynamics.annex import Annex
from thermohydraulic_mpc.dynamics.connections import Link
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.errors import some_of

ORDER = 2


class RepeatedProgram(NonlinearProgram):
    """The cost of all steps of a grid, subject to the physics in each. Call `set_data` first.

    Attributes:
        own_columns: the time point's columns that each step has.
        column_at: for each step, where each of the time point's columns is, or -1.
        step_of, origin: for each column but the annex's, its first step and the time point's
            column.
        constants: the time point's data that are the same in every step.
    """

    def __init__(self, dynamics: Dynamics, division: Division, unit: float) -> None:
        self._dynamics, self._division, self._unit = dynamics, division, unit
        reduction, saturation = dynamics.reduction, dynamics.saturation
        self.steps = steps = len(division.points) - 1
        self._annex: Annex | None = None
        self._weights = _formula_weights(division) / unit
        rows = zip(saturation.controls, saturation.block.rows.values(), strict=True)
        set_points = [dynamics.row_of(row) for control, row in rows if control.fixed]
        self._own_rows = [*dynamics.physics.tolist(), *set_points]
        self._parts = self._select([*self._own_rows, dynamics.cost_row])

        self._limits = [i for i, limit in enumerate(dynamics.limits) if self._is_column(limit.body)]
        self._limit_columns = reduction.columns(dynamics.limits[i].body for i in self._limits)
        sides = [reduction.observed[dynamics.sections[side]] for side in ("lower", "upper")]
        self._sides = reduction.compile([*sides[0], *sides[1]])

        is_used = np.zeros(reduction.size, bool)
        has_variable = np.zeros(len(self._own_rows) + 1, bool)
        for function, places in self._parts:
            is_used[function.pattern[1]] = True
            has_variable[places] = function.has_variable()
        controls = [control.at(dynamics.point) for control in dynamics.signals.controls.values()]
        is_used[reduction.columns(filter(self._is_column, controls))] = True
        is_used[self._limit_columns] = is_used[dynamics.state_columns] = True
        is_used[dynamics.offset_columns] = False
        self.own_columns: Indices = np.flatnonzero(is_used)
        self._number_columns(is_used, reduction.columns(c for c in controls if not c.fixed))

        self.live = np.tile(has_variable[:-1], steps)
        self.repeated_rows = len(self.live)
        self.equality = np.ones(len(self.live), bool)
        self.row_lower, self.row_upper = np.zeros((2, len(self.live)))
        self.limited = np.unique(self.column_at[:, self._limit_columns])

    def attach(self, annex: Annex) -> None:
        """Append its columns and rows. Do so before any use, and let each `set_data` be followed by
        `follow_annex`."""
        self._annex = annex
        self.size += len(annex.own)
        self.live = np.append(self.live, annex.program.live)
        self.equality = np.append(self.equality, annex.program.equality)
        self.row_lower, self.row_upper = np.zeros((2, len(self.live)))

    def follow_annex(self) -> None:
        """Take the data and bounds that it has read."""
        assert self._annex is not None
        program, own, first = self._annex.program, self._annex.own, len(self.origin)
        self.lower[first:], self.upper[first:] = program.lower[own], program.upper[own]
        self.row_lower[self.repeated_rows :] = program.row_lower
        self.row_upper[self.repeated_rows :] = program.row_upper
        self._pass_numbers()

    def _number_columns(self, is_used: Mask, held: Indices) -> None:
        first = self._division.at_start[1:] - 1
        is_new = np.tile(is_used, (self.steps, 1))
        is_new[np.ix_(first < np.arange(self.steps), held)] = False
        self.step_of, self.origin = np.nonzero(is_new)
        self.size = len(self.origin)
        self.column_at: Indices = np.full(is_new.shape, -1)
        self.column_at[is_new] = np.arange(self.size)
        self.column_at[:, held] = self.column_at[np.ix_(first, held)]

    def _is_column(self, variable: Any) -> bool:
        return self._dynamics.reduction.column(variable) is not None

    def _select(self, rows: list[int]) -> list[tuple[CompiledPolynomials, Indices]]:
        """Functions that have these rows between them, each with the places of its own."""
        dynamics = self._dynamics
        is_simpler = np.array([row in dynamics.within_bounds for row in rows])
        plain, simpler = np.flatnonzero(~is_simpler), np.flatnonzero(is_simpler)
        rewritten = [dynamics.within_bounds[rows[place]] for place in simpler]
        return [
            (dynamics.functions.select(np.array(rows)[plain]), plain),
            (dynamics.reduction.compile(rewritten), simpler),
        ]

    def repeat(self, by_column: Any, in_annex: Any = 0) -> Any:
        """An array over the time point's columns, as one over the program's."""
        rest = np.full(self.size - len(self.origin), in_annex, by_column.dtype)
        return np.append(by_column[self.origin], rest)

    @cached_property
    def scale(self) -> Vector:
        in_annex = self._annex.program.scale[self._annex.own] if self._annex else 1.0
        return np.asarray(self.repeat(self._dynamics.reduction.scale, in_annex))

    @cached_property
    def floors(self) -> Vector:
        return np.asarray(self.repeat(self._dynamics.reduction.floors, np.nan))

    def start(self) -> Vector:
        return np.asarray(self.repeat(self._dynamics.reduction.start()))

    def members(self, column: int) -> list[Any]:
        """The Vars of the one time point that a column stands for."""
        if column >= len(self.origin):
            return []
        return self._dynamics.reduction.members[int(self.origin[column])]

    def column_name(self, column: int) -> str:
        if self._annex and column >= len(self.origin):
            return self._annex.program.column_name(self._annex.own[column - len(self.origin)])
        point = self._division.points[1 + self.step_of[column]]
        return some_of(_name_at(variable, point) for variable in self.members(column))

    def row_name(self, row: int) -> str:
        if self._annex and row >= self.repeated_rows:
            return self._annex.program.row_name(row - self.repeated_rows)
        step, place = divmod(row, len(self._own_rows))
        constraint = self._dynamics.reduction.constraints[self._own_rows[place]]
        return _name_at(constraint, self._division.points[1 + step])

    @cached_property
    def functions(self) -> VectorFunction:  # type: ignore[override]
        """It is laid out on first use, so that asking for the problem's size costs little."""
        count = len(self._own_rows)
        row_at = np.arange(self.steps)[:, None] * count + np.arange(count + 1)
        row_at[:, count] = len(self.live)
        column_at = np.column_stack([self.column_at, np.full(self.steps, self.size)])
        own_rows, first, second = (
            np.concatenate(side)
            for side in zip(*((at[f.row], f.first, f.second) for f, at in self._parts), strict=True)
        )
        state_of = np.full(column_at.shape[1], -1)
        state_of[self._dynamics.offset_columns] = np.arange(len(self._dynamics.offset_columns))
        # An offset is only ever added, so its slot becomes a constant and one for each lag.
        self._offset_slots = offsets = np.flatnonzero(state_of[first] >= 0)
        self._offset_states, self._offset_rows = state_of[first[offsets]], own_rows[offsets]
        first[offsets] = second[offsets]
        slots = [(row_at[:, own_rows], column_at[:, first], column_at[:, second])]
        for lag in range(1, ORDER + 1):
            earlier = column_at[:-lag, self._dynamics.state_columns[self._offset_states]]
            slots.append(
                (row_at[lag:, own_rows[offsets]], earlier, np.full_like(earlier, self.size))
            )
        if self._annex:
            annexed, columns = self._annex.program.functions, self._annex.columns
            slots.append(
                (self.repeated_rows + annexed.row, columns[annexed.first], columns[annexed.second])
            )
        joined = [np.concatenate([a.ravel() for a in side]) for side in zip(*slots, strict=True)]
        remainders = [(f.remainder, row_at[:, at]) for f, at in self._parts if f.remainder]
        remainder = Remainder.repeated(remainders, self.column_at) if remainders else None
        return VectorFunction(len(self.live) + 1, self.size, joined, remainder)

    def set_data(
        self, constants: Vector, inputs: Mapping[int, Vector], past: Vector, drift: Vector
    ) -> None:
        """Take the data, and read the bounds from the model.

        Args:
            inputs: by its place in the data, an input's value in each of the model's steps.
            past: the states now and before, the latest first.
            drift: what is added to each state's rate.
        """
        self.constants, self._inputs = constants, dict(inputs)
        self._require_inputs()
        self._known_offsets = np.tile(-drift, (self.steps, 1))
        for step in range(min(ORDER, self.steps)):
            for lag in range(step + 1, ORDER + 1):
                earlier = past[min(lag - step - 1, len(past) - 1)]
                self._known_offsets[step] += self._weights[step, lag] * earlier
        self.lower, self.upper = map(self.repeat, self._dynamics.reduction.read_bounds())
        sides = self.over_steps(self._sides)
        #: The lower and the upper side of each of the time point's limits, a row for each step.
        self.limit_sides = np.split(sides, 2, axis=1)
        columns = self.column_at[:, self._limit_columns].ravel()
        own = [side[:, self._limits].ravel() for side in self.limit_sides]
        self.limit_lower, self.limit_upper = tightest(self.size, columns, own)
        self._set_coefficients()

    def set_constant(self, symbol: int, number: float) -> None:
        self.constants[symbol] = number
        self._set_coefficients()

    def _require_inputs(self) -> None:
        items, names = self._dynamics.reduction.table.items, []
        for symbol, values in self._inputs.items():
            # A limit may be infinite.
            is_missing = np.isnan(values) & (symbol in self._in_limits)
            is_missing |= ~np.isfinite(values) & (symbol in self._in_rows)
            points = (self._division.points[1 + step] for step in np.flatnonzero(is_missing))
            names += [_name_at(items[symbol], point) for point in points]
        if names:
            raise missing_values(names)

    @cached_property
    def _in_rows(self) -> set[int]:
        return {symbol for function, _ in self._parts for symbol in function.parameters}

    @cached_property
    def _in_limits(self) -> set[int]:
        return self._sides.parameters

    def _data_by_step(self) -> Iterator[Vector]:
        dynamics, data = self._dynamics, self.constants.copy()
        symbols = np.array(list(self._inputs), np.intp)
        inputs = np.array(list(self._inputs.values())).reshape(len(symbols), self.steps)
        lengths = np.diff(self._division.points) * self._unit
        for step in range(self.steps):
            data[symbols] = inputs[:, step]
            for symbol, number in (
                (dynamics.gain, self._weights[step, 0]),
                (dynamics.step_length, lengths[step]),
            ):
                if symbol is not None:
                    data[symbol] = number
            dynamics.reduction.derive(data)
            yield data

    def over_steps(self, function: CompiledPolynomials, x: Vector | None = None) -> Vector:
        """A function of the time point, with a row for each step. One of data needs no `x`."""
        columns = np.zeros(self.column_at.shape)
        if x is not None:
            columns[:] = self._dynamics.reduction.start()
            columns[:, self.own_columns] = x[self.column_at[:, self.own_columns]]
            offsets, states = self._known_offsets.copy(), columns[:, self._dynamics.state_columns]
            for lag in range(1, ORDER + 1):
                offsets[lag:] += self._weights[lag:, lag, None] * states[:-lag]
            columns[:, self._dynamics.offset_columns] = offsets
        values = np.empty((self.steps, function.count))
        for step, data in enumerate(self._data_by_step()):
            function.set_parameters(data)
            values[step] = function(columns[step])
        return values

    @contextmanager
    def more_input(self, symbol: int | None, amount: float) -> Iterator[None]:
        """For a while, `over_steps` finds this input higher."""
        inputs = self._inputs
        self._inputs = {s: values + amount * (s == symbol) for s, values in inputs.items()}
        try:
            yield
        finally:
            self._inputs = inputs

    def rows_by_step(self, x: Vector) -> Vector:
        """The time point's rows and its cost, with a row for each step."""
        rows = np.empty((self.steps, len(self._own_rows) + 1))
        for function, places in self._parts:
            rows[:, places] = self.over_steps(function, x)
        return rows

    def weights_by_step(self, weights: Vector) -> Vector:
        """Weights of `functions`, laid out like `rows_by_step`."""
        of_rows = weights[: self.repeated_rows].reshape(self.steps, -1)
        return np.column_stack([of_rows, np.full(self.steps, weights[-1])])

    def offset_slopes(self, weights: Vector) -> Vector:
        """Those of `weights @ functions` in each state's offset, with a row for each step."""
        slopes = np.zeros(self._known_offsets.shape)
        terms = self.weights_by_step(weights)[:, self._offset_rows] * self._of_offsets
        np.add.at(slopes.T, self._offset_states, terms.T)
        return slopes

    def _set_coefficients(self) -> None:
        # Laying the functions out finds the offsets' slots.
        _, parts = self.functions, [function for function, _ in self._parts]
        by_step = []
        parameters: list[list[Vector]] = [[] for _ in parts]
        for data in self._data_by_step():
            for function, listed in zip(parts, parameters, strict=True):
                function.set_parameters(data)
                listed.append(function.remainder_parameters)
            by_step.append(np.concatenate([function.coefficients for function in parts]))
        own = np.array(by_step)
        self._of_offsets = of_offsets = own[:, self._offset_slots]
        own[:, self._offset_slots] *= self._known_offsets[:, self._offset_states]
        lagged = (of_offsets[lag:] * self._weights[lag:, lag, None] for lag in range(1, ORDER + 1))
        self._numbers = (
            np.concatenate([a.ravel() for a in (own, *lagged)]),
            np.concatenate([np.ravel(p) for p in parameters]),
        )
        self._pass_numbers()

    def _pass_numbers(self) -> None:
        coefficients, parameters = self._numbers
        if self._annex:
            coefficients = np.append(coefficients, self._annex.program.functions.coefficients)
        self.functions.set_numbers(coefficients, parameters)


def _formula_weights(division: Division) -> Vector:
    """For each step, the weight of a state at its end, a step before, and so on."""
    points = division.points
    history = [points[0] - lag * (points[1] - points[0]) for lag in range(ORDER - 1, 0, -1)]
    weights = np.zeros((len(points) - 1, ORDER + 1))
    for row, formula in zip(weights, division.formulas(history, ORDER).values(), strict=True):
        row[: len(formula)] = [weight for _, weight in formula[::-1]]
    return weights


def _name_at(item: Any, point: float) -> str:
    return f"{(item if isinstance(item, Link) else item.parent_component()).name}[{point}]"
