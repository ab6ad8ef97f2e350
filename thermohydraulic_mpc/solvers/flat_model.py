"""A Program, or a part of it, written out again as a small Pyomo model for any Pyomo solver."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition, check_optimal_termination

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.compiled import ELEMENTARY, OPERATORS
from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.symbols import Rebuilder
from thermohydraulic_mpc.solvers.choice import EMBEDDED, HIGHS, make_solver
from thermohydraulic_mpc.solvers.condensing import Stages
from thermohydraulic_mpc.solvers.linear_translation import LinearTranslation
from thermohydraulic_mpc.solvers.solution import Solution
from thermohydraulic_mpc.solvers.translation import Translation

PYOMO_FUNCTIONS = {
    **OPERATORS,
    **{name: getattr(pyo, name) for name in ELEMENTARY},
    "abs": abs,
    "if": pyo.Expr_if,
}


class FlatModel:
    """Minimise `cost` over the `free` columns, subject to `rows`. Other columns are fixed Vars.

    Built once, in scaled variables; `solve` changes only Params, bounds and values.

    Args:
        soft: whether limits get slack variables. Otherwise they are bounds.
        stages: equations among `rows` and the columns that they determine, which HiGHS is spared.
    """

    def __init__(
        self,
        program: Program,
        solver: str,
        *,
        cost: VectorFunction,
        rows: Indices,
        free: Mask,
        row_sizes: Vector,
        soft: bool,
        stages: Stages = (),
    ) -> None:
        self._program, self._rows, self._free, self._is_soft = program, rows, free, soft
        self._row_sizes = row_sizes
        self._is_linear, self._stages = solver == HIGHS, stages
        self._solver = None if solver in (EMBEDDED, HIGHS) else make_solver(solver)
        self._translation: Translation | None = None
        self._linear: LinearTranslation | None = None
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.Var(range(program.size))
        self._variables = list(model.x.values())
        for j in np.flatnonzero(~free).tolist():
            self._variables[j].fix(0.0)
        self._free_variables = [self._variables[j] for j in np.flatnonzero(free).tolist()]
        #: What the Vars hold. Writing one takes far longer than comparing it.
        self._held = np.full(program.size, np.nan)
        self._bounds = np.full((2, program.size), np.nan)
        self._data: list[tuple[Any, Any]] = []
        self._data_of: Vector | None = None
        bodies = self._expressions(program.functions, rows, row_sizes)
        model.rows = pyo.Constraint(pyo.Any)
        sides = self._sides(lambda: (program.row_lower, program.row_upper), rows, row_sizes)
        for row, body, (lower, upper) in zip(rows.tolist(), bodies, sides, strict=True):
            model.rows[row] = (body, 0.0) if program.equality[row] else (lower, body, upper)
        self._row_keys = [id(row) for row in model.rows.values()]
        limited = program.limited[free[program.limited] & soft]
        model.below = pyo.Var(limited.tolist(), bounds=(0, None), initialize=0)
        model.above = pyo.Var(limited.tolist(), bounds=(0, None), initialize=0)
        model.limits = pyo.Constraint(pyo.Any)
        sides = self._sides(
            lambda: (program.limit_lower, program.limit_upper), limited, program.scale
        )
        for j, (lower, upper) in zip(limited.tolist(), sides, strict=True):
            model.limits[j] = (lower, model.x[j] + model.below[j] - model.above[j], upper)
        model.penalty = pyo.Param(mutable=True, initialize=0.0)
        model.cost_weight = pyo.Param(mutable=True, initialize=1.0)
        total = self._expressions(cost, np.zeros(1, np.intp), np.ones(1))[0]
        weights = zip(limited.tolist(), program.limit_weights[limited].tolist(), strict=True)
        total += model.penalty * sum(w * (model.below[j] + model.above[j]) for j, w in weights)
        model.cost = pyo.Objective(expr=model.cost_weight * total)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        in_rows, columns = program.functions.pattern
        self._is_used = free.copy()
        self._is_used[np.append(columns[np.isin(in_rows, rows)], cost.pattern[1])] = True

    def _parameter(self, read: Any) -> Any:
        """A mutable Param that follows `read()`, a list of numbers."""
        parameter = pyo.Param(range(len(read())), mutable=True, initialize=0.0)
        self.model.add_component(f"data_{len(self._data)}", parameter)
        self._data.append((parameter, read))
        return parameter

    def _sides(self, read: Any, positions: Indices, sizes: Vector) -> list[tuple[Any, Any]]:
        """Params for the lower and upper bounds from `read()`, and None for infinite ones."""

        def scaled() -> list[float]:
            return list((np.array(read())[:, positions] / sizes[positions]).ravel().tolist())

        bounds = [
            parameter if np.isfinite(number) else None
            for parameter, number in zip(self._parameter(scaled).values(), scaled(), strict=True)
        ]
        return list(zip(bounds[: len(positions)], bounds[len(positions) :], strict=True))

    def _expressions(self, function: VectorFunction, rows: Indices, sizes: Vector) -> list[Any]:
        program, x = self._program, self._variables
        slots = np.flatnonzero(np.isin(function.row, rows))
        row, first, second = function.row[slots], function.first[slots], function.second[slots]
        scale = np.append(program.scale, 1.0)
        factors = scale[first] * scale[second] / sizes[row]
        coefficients = self._parameter(lambda: (function.coefficients[slots] * factors).tolist())
        terms: dict[int, list[Any]] = {number: [] for number in rows.tolist()}
        for term, number, *columns in zip(coefficients.values(), row, first, second, strict=True):
            for j in columns:
                term = term * x[j] if j < program.size else term
            terms[number].append(term)
        if rest := function.remainder:
            data = self._parameter(lambda: function.remainder_parameters.tolist())
            leaves = dict(zip(rest.parameters.tolist(), data.values(), strict=True))

            def leaf(symbol: int) -> Any:
                j = program.column_of.get(symbol)
                return leaves[symbol] if j is None else float(scale[j]) * x[j]

            rebuilder = Rebuilder(program.table, leaf, PYOMO_FUNCTIONS)
            for number in terms.keys() & rest.polynomials.keys():
                terms[number].append(rebuilder.polynomial(rest.polynomials[number]) / sizes[number])
        return [pyo.quicksum(listed) for listed in terms.values()]

    def _update(self, start: Vector) -> None:
        program = self._program
        if self._data_of is not program.data:
            self._data_of = program.data
            for parameter, read in self._data:
                parameter.store_values(dict(enumerate(read())), check=False)
        # On/off decisions narrow the bounds between two solves on the same data.
        bounds = np.array(program.bounds(with_limits=not self._is_soft)) / program.scale
        for j in np.flatnonzero(self._free & (bounds != self._bounds).any(axis=0)).tolist():
            self._variables[j].bounds = bounds[:, j].tolist()
        self._bounds = bounds
        values = start / program.scale
        changed = np.flatnonzero((values != self._held) & self._is_used)
        for j, number in zip(changed.tolist(), values[changed].tolist(), strict=True):
            self._variables[j].set_value(number, skip_validation=True)
        self._held = values

    def solve(
        self,
        start: Vector,
        options: Mapping[str, Any],
        *,
        cost_size: float = 1.0,
        penalty: float = 0.0,
    ) -> Solution:
        program, model = self._program, self.model
        self._update(start)
        model.penalty.set_value(penalty)
        model.cost_weight.set_value(1 / cost_size)
        duals, bound_duals = np.zeros(len(program.constraints)), np.zeros(program.size)
        model.dual.clear()
        if self._is_linear:
            condition = self._linear_translation().solve()
            message = str(condition)
        else:
            run = self._run_embedded if self._solver is None else self._run_other
            condition, message = run(options)
        if condition != TerminationCondition.optimal:
            return Solution(condition, message, start, duals, bound_duals)
        self._held[self._free] = [variable.value for variable in self._free_variables]
        imported = {id(row): dual for row, dual in model.dual.items()}
        duals[self._rows] = [imported.get(key, 0.0) for key in self._row_keys]
        duals *= cost_size / self._row_sizes[:-1]
        x = np.where(self._free, self._held * program.scale, start)
        return Solution(TerminationCondition.optimal, "optimal", x, duals, bound_duals)

    def prepare(self, start: Vector) -> None:
        """Do now what would make the first solve slower than the others."""
        if self._is_linear:
            self._update(start)
            self._linear_translation()

    def _linear_translation(self) -> LinearTranslation:
        if self._linear is None or not self._linear.is_current():
            model = self.model
            stages = [
                ([model.rows[i] for i in rows.tolist()], [model.x[j] for j in columns.tolist()])
                for rows, columns in self._stages
            ]
            self._linear = LinearTranslation(model, stages)
        return self._linear

    def _run_embedded(self, options: Mapping[str, Any]) -> tuple[TerminationCondition, str]:
        """Faster than through Pyomo's results object. Only an optimum is loaded."""
        if self._translation is None or not self._translation.describes(self.model):
            self._translation = Translation(self.model)
        solution = self._translation.solve(options)
        if solution.solved:
            self._translation.program.load(solution.x)
            self.model.dual.update(self._translation.multipliers(solution)["dual"])
        return solution.condition, str(solution.condition)

    def _run_other(self, options: Mapping[str, Any]) -> tuple[TerminationCondition, str]:
        assert self._solver is not None
        try:
            # The status is examined below, so Pyomo's own warnings about it would only be noise.
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                results = self._solver.solve(
                    self.model, load_solutions=False, options=dict(options)
                )
        except (ApplicationError, PyomoException) as error:
            return TerminationCondition.error, str(error)
        condition = results.solver.termination_condition
        if not check_optimal_termination(results):
            failure = TerminationCondition.error if condition == "optimal" else condition
            return failure, str(condition)
        self.model.solutions.load_from(results)
        return TerminationCondition.optimal, "optimal"
