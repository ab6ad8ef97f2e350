"""Between a whole Pyomo model and an embedded solver: reading it, and writing results back."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Suffix, SymbolMap, minimize
from pyomo.core.base.block import BlockData
from pyomo.opt import Solution as StoredSolution
from pyomo.opt import SolutionStatus, SolverResults, TerminationCondition
from scipy.sparse.linalg import splu

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.algebra.kinds import refuse_undiscretised
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import Structure, active_objective, as_cost
from thermohydraulic_mpc.solvers.embedded import EmbeddedIpopt
from thermohydraulic_mpc.solvers.highs import EmbeddedHighs
from thermohydraulic_mpc.solvers.solution import Solution

MULTIPLIER_SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


class Translation:
    def __init__(self, model: BlockData, linear: bool) -> None:
        self._model = model
        self._structure = Structure(model)
        objective = active_objective(model)
        self._cost = 0.0 if objective is None else as_cost(objective)
        self._sign = 1.0 if objective is None or objective.sense == minimize else -1.0
        self.program = Program(self._structure.constraints, self._cost)
        refuse_undiscretised(self.program.variables, self.program.expressions)
        backend = EmbeddedHighs if linear else EmbeddedIpopt
        self._backend = backend(self.program) if self.program.size else None
        self._last: Solution | None = None

    def describes(self, model: BlockData) -> bool:
        return model is self._model and self._structure.is_current() and self.program.is_current()

    def solve(self, options: Mapping[str, Any]) -> Solution:
        program = self.program
        program.refresh()
        start = program.start()
        no_duals = np.zeros(len(program.constraints)), np.zeros(program.size)
        if contradiction := program.contradiction():
            return Solution(TerminationCondition.infeasible, contradiction, start, *no_duals)
        if self._backend is None:
            return Solution(TerminationCondition.optimal, "No variable is left", start, *no_duals)
        warm = self._last is not None and options.get("warm_start_init_point") == "yes"
        duals = (self._last.duals, self._last.bound_duals) if self._last and warm else None
        solution = self._backend.solve(start, options, duals=duals)
        if solution.solved:
            self._last = solution
        return solution

    def load(self, solution: Solution) -> None:
        self.program.load(solution.x)
        for name, pairs in self._multipliers(solution).items():
            suffix = self._model.component(name)
            suffix.clear_all_values()
            suffix.update(pairs)

    def store(self, solution: Solution, results: SolverResults) -> None:
        """Put the solution into `results`, from where `model.solutions.load_from` takes it."""
        variables = self.program.variables
        before = [variable.value for variable in variables]
        self.program.load(solution.x)
        stored, labels = StoredSolution(), SymbolMap()
        stored.status = SolutionStatus.optimal

        def entry(section: dict[str, Any], item: Any) -> Any:
            return section.setdefault(labels.getSymbol(item, lambda _: f"i{id(item)}"), {})

        for name, pairs in self._multipliers(solution).items():
            section, key = (
                (stored.constraint, "Dual") if name == "dual" else (stored.variable, name)
            )
            for item, number in pairs:
                entry(section, item)[key] = number
        for variable, old in zip(variables, before, strict=True):
            entry(stored.variable, variable)["Value"] = variable.value
            variable.set_value(old, skip_validation=True)
        stored._cuid = False
        results.solution.insert(stored)
        results._smap = labels

    @cached_property
    def _unreduced(self) -> Program:
        return Program(self._structure.constraints, self._cost, reduce=False)

    def _multipliers(self, solution: Solution) -> dict[str, list[tuple[Any, float]]]:
        """What the model's import suffixes ask for. The Vars must hold the solution."""
        wanted = [
            name
            for name in MULTIPLIER_SUFFIXES
            if isinstance(suffix := self._model.component(name), Suffix) and suffix.import_enabled()
        ]
        if not wanted:
            return {}
        whole = self._unreduced
        bound_duals = self._bound_duals(solution)
        duals = self._row_duals(solution, bound_duals)
        variables = [group[0] for group in whole.members]
        sides = list(zip(variables, bound_duals.tolist(), strict=True))
        found = {
            "dual": list(zip(whole.constraints, duals.tolist(), strict=True)),
            "ipopt_zL_out": [(v, max(dual, 0.0)) for v, dual in sides if v.has_lb()],
            "ipopt_zU_out": [(v, min(dual, 0.0)) for v, dual in sides if v.has_ub()],
        }
        return {name: [(item, self._sign * n) for item, n in found[name]] for name in wanted}

    def _bound_duals(self, solution: Solution) -> Vector:
        """Each group's multiplier goes to the Var whose own bound is the tightest."""
        program, whole = self.program, self._unreduced
        duals = np.zeros(whole.size)
        for j in np.flatnonzero(solution.bound_duals):
            dual = solution.bound_duals[j]
            side, bound = (0, program.lower[j]) if dual > 0 else (1, program.upper[j])
            for variable in program.members[j]:
                if variable.bounds[side] == bound:
                    duals[whole.column(variable)] = dual
                    break
        return duals

    def _row_duals(self, solution: Solution, bound_duals: Vector) -> Vector:
        """The duals of removed rows follow from stationarity in the variables that they removed."""
        program, whole = self.program, self._unreduced
        row_of = {id(constraint): row for row, constraint in enumerate(whole.constraints)}
        duals = np.zeros(len(whole.constraints))
        duals[[row_of[id(constraint)] for constraint in program.constraints]] = solution.duals
        if program.removed:
            whole.refresh()
            jacobian = whole.functions.jacobian(whole.start())
            imbalance = jacobian.T @ np.append(-duals, 1.0) - bound_duals
            rows = [row_of[id(constraint)] for constraint in program.removed]
            columns = np.setdiff1d(
                np.arange(whole.size), whole.columns(group[0] for group in program.members)
            )
            duals[rows] = splu(jacobian[rows][:, columns].T.tocsc()).solve(imbalance[columns])
        return duals
