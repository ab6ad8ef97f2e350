"""The subproblems as Pyomo models, for any system. The duals come from the solvers' suffixes."""

from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.symbols import Polynomial
from thermohydraulic_mpc.decomposition.evaluation import Evaluation
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.solvers.choice import HIGHS, is_ipopt
from thermohydraulic_mpc.solvers.condensing import Stages
from thermohydraulic_mpc.solvers.flat_model import FlatModel

# Ipopt relaxes bounds by default, which at 300 K is more than a limit's tolerance.
IPOPT_OPTIONS = {"bound_relax_factor": 0.0, "tol": 1e-9}


def _as_read(space: ReducedSpace) -> Program:
    """Pyomo models are written from polynomials, which only a program read row by row has."""
    assert isinstance(space.program, Program)
    return space.program


class Part:
    """The hydraulic or the thermal problem: HiGHS solves it if it is linear, else `solver`."""

    def __init__(
        self,
        space: ReducedSpace,
        free: Mask,
        rows: Mask,
        cost: Polynomial,
        solver: str,
        stages: Stages = (),
    ) -> None:
        self._space, self._free, self._stages = space, free, stages
        program = _as_read(space)
        in_rows, columns = program.functions.pattern
        # A row that the fixed flows leave constant would make the NL writer raise.
        has_free = np.bincount(in_rows[free[columns]], minlength=len(rows) + 1)[:-1] > 0
        self.rows = np.flatnonzero(rows & has_free)
        self.cost = program.compile([cost])
        linear = program.functions.is_linear(free, np.append(rows, False))
        self.solver = HIGHS if linear and self.cost.is_linear(free) else solver
        self._models: dict[bool, FlatModel] = {}
        self._duals = np.zeros(len(rows))

    def _model(self, soft: bool) -> FlatModel:
        if soft not in self._models:
            self._models[soft] = FlatModel(
                _as_read(self._space),
                self.solver,
                cost=self.cost,
                rows=self.rows,
                free=self._free,
                row_sizes=self._space.row_sizes,
                soft=soft,
                stages=self._stages,
            )
        return self._models[soft]

    def prepare(self, start: Vector) -> None:
        """Build the model that keeps the limits. Most plans never need the other."""
        if self._free.any():
            self._model(soft=False).prepare(start)

    def solve(self, x: Vector, penalty: float | None, cost_size: float) -> Vector | None:
        if not self._free.any():
            return x
        options: dict[str, Any] = IPOPT_OPTIONS if is_ipopt(self.solver) else {}
        model = self._model(soft=penalty is not None)
        solution = model.solve(x, options, cost_size=cost_size, penalty=penalty or 0)
        self._duals = solution.duals
        return solution.x if solution.solved else None

    def lagrangian_gradient(self, x: Vector) -> Vector:
        of_rows = _weighted_gradient(self._space.program.functions, x, np.append(self._duals, 0.0))
        return _weighted_gradient(self.cost, x, np.ones(1)) - of_rows


def _weighted_gradient(function: VectorFunction, x: Vector, weights: Vector) -> Vector:
    """The gradient of `weights @ function(x)`, without the time that a sparse matrix takes."""
    rows, columns = function.pattern
    return np.bincount(columns, weights[rows] * function.jacobian_entries(x), len(x)).astype(float)


def _deciding_flows(space: ReducedSpace, start: Vector) -> Indices:
    """The independent flows, and those pressures that are chosen and that move a flow."""
    problem, program, independent = space.problem, space.program, space.independent
    pressures = independent[(problem.is_hydraulic & ~problem.is_flow)[independent]]
    decides = problem.is_flow.copy()
    if len(pressures):
        x, changes = start.copy(), np.zeros((program.size, len(pressures)))
        changes[pressures, np.arange(len(pressures))] = program.scale[pressures]
        try:
            space.solve_hydraulics(x)
            space.hydraulic.factorise(x)
            space.hydraulic.forward(changes)
            decides[pressures] = np.abs(changes[problem.is_flow]).max(axis=0, initial=0.0) > 1e-7
        except SingularSystem:
            decides[pressures] = True
    return independent[decides[independent]]


class GeneralSubproblems:
    """Fixes the independent flows, and solves the hydraulic and then the thermal problem."""

    def __init__(self, space: ReducedSpace, solver: str, start: Vector) -> None:
        self._space = space
        problem, program = space.problem, _as_read(space)
        for row in space.partition.coupling:
            raise InputError(
                f"'{program.constraints[row].parent_component().name}' makes a flow depend on a "
                "temperature, so the subgradient method cannot fix the flows. Choose another."
            )
        self.primal = _deciding_flows(space, start)
        hydraulic_cost: Polynomial = {}
        thermal_cost: Polynomial = {}
        for monomial, coefficient in program.objective.items():
            columns = [program.column_of[s] for s in program.table.variables_in(monomial)]
            part = hydraulic_cost if problem.is_hydraulic[columns].all() else thermal_cost
            part[monomial] = coefficient
        free = problem.is_hydraulic.copy()
        free[self.primal] = False
        rows = problem.is_hydraulic_row
        self._hydraulic = Part(space, free, rows, hydraulic_cost, solver)
        steps = space.thermal.blocks
        self._thermal = Part(space, ~problem.is_hydraulic, ~rows, thermal_cost, solver, steps)
        self._hydraulic.prepare(start)
        self._thermal.prepare(start)
        self.route = (
            f"general: hydraulic by {self._hydraulic.solver}, thermal by {self._thermal.solver}"
        )
        self.binding: Indices = np.zeros(0, np.intp)
        self._x, self._cost_size = np.zeros(0), 0.0

    def refresh(self) -> None:
        self._cost_size = 0.0

    def solve(self, x: Vector, penalty: float | None) -> Evaluation | None:
        self._cost_size = self._cost_size or self._space.problem.cost_size(x)
        for part in (self._hydraulic, self._thermal):
            found = part.solve(x, penalty, self._cost_size)
            if found is None:
                return None
            x = found
        self._x = x
        return self._space.evaluation(x)

    def gradient(self) -> Vector:
        """The thermal problem sees the dependent flows too, which follow the primal ones."""
        x, functions = self._x, self._space.program.functions
        thermal = self._thermal.lagrangian_gradient(x)
        self._space.hydraulic.factorise(x)
        self._space.hydraulic.backward(thermal, np.zeros(functions.count))
        return (thermal + self._hydraulic.lagrangian_gradient(x))[self.primal]
