"""Ipopt from the CasADi wheel, compiled once for a nonlinear program."""

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np
from pyomo.opt import TerminationCondition
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.solvers.solution import Solution

CONDITIONS = {
    "Solve_Succeeded": TerminationCondition.optimal,
    "Solved_To_Acceptable_Level": TerminationCondition.optimal,
    "Feasible_Point_Found": TerminationCondition.optimal,
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "User_Requested_Stop": TerminationCondition.userInterrupt,
}
DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


class EmbeddedIpopt:
    """Solves a program again and again as its data change.

    Args:
        soft: whether limits get slack variables. Otherwise they are bounds.
        row_sizes: what to divide the rows by.
        column_sizes: what to divide the columns by; by default their typical sizes.
    """

    def __init__(
        self,
        program: NonlinearProgram,
        *,
        row_sizes: Vector,
        column_sizes: Vector | None = None,
        soft: bool = False,
    ) -> None:
        self._program = program
        self._rows = np.flatnonzero(program.live)
        self._soft = program.limited if soft else np.zeros(0, np.intp)
        self._scale = program.scale if column_sizes is None else column_sizes
        self._row_sizes = row_sizes[self._rows]
        self._problem = self._translate()
        self._derivatives: dict[str, casadi.Function] = {}
        self._solvers: dict[Any, casadi.Function] = {}

    def _translate(self) -> dict[str, casadi.SX]:
        functions = self._program.functions
        scaled = casadi.SX.sym("x", functions.size)
        x = scaled * casadi.DM(self._scale)
        coefficients = casadi.SX.sym("coefficients", len(functions.row))
        padded = casadi.vertcat(x, 1.0)
        terms = coefficients * (padded[functions.first, 0] * padded[functions.second, 0])
        values = _sum_into(functions.row, terms, functions.count)
        parameters = [coefficients]
        if rest := functions.remainder:
            parameters.append(casadi.SX.sym("data", len(rest.parameters)))
            terms = rest.values.function(x[rest.columns, 0], parameters[-1])
            values += _sum_into(rest.rows, terms, functions.count)
        below, above = (casadi.SX.sym(name, len(self._soft)) for name in ("below", "above"))
        cost_size, penalty = casadi.SX.sym("cost_size"), casadi.SX.sym("penalty")
        rows = values[self._rows, 0] / casadi.DM(self._row_sizes)
        violation = casadi.dot(casadi.DM(self._program.limit_weights[self._soft]), below + above)
        return {
            "x": casadi.vertcat(scaled, below, above),
            "p": casadi.vertcat(*parameters, cost_size, penalty),
            "f": casadi.densify((values[-1] + penalty * violation) / cost_size),
            "g": casadi.densify(casadi.vertcat(rows, scaled[self._soft, 0] + below - above)),
        }

    def compile(self, options: Mapping[str, Any]) -> casadi.Function:
        """Ipopt with these options. Derivatives are worked out for the first set and shared."""
        key = tuple(sorted(options.items()))
        if key in self._solvers:
            return self._solvers[key]
        settings = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "ipopt": {"print_level": 0, "sb": "yes", **options},
            **self._derivatives,
        }
        try:
            solver = casadi.nlpsol("ipopt", "ipopt", self._problem, settings)
        except RuntimeError as error:
            raise _refused(options, str(error).splitlines()[-1].split(": ", 1)[-1]) from error
        for setting, name in DERIVATIVES.items():
            if solver.has_function(name):
                self._derivatives[setting] = solver.get_function(name)
        # Ipopt opens its output file when it is made, and closes it when it is dropped.
        if "output_file" not in options:
            self._solvers[key] = solver
        return solver

    def solve(
        self,
        start: Vector,
        options: Mapping[str, Any],
        *,
        duals: tuple[Vector, Vector] | None = None,
        cost_size: float = 1.0,
        penalty: float = 0.0,
    ) -> Solution:
        program, soft, scale = self._program, self._soft, self._scale
        lower, upper = program.bounds(with_limits=not len(soft))
        floor, ceiling = program.limit_lower[soft], program.limit_upper[soft]
        slacks = np.maximum(0.0, [floor - start[soft], start[soft] - ceiling]) / scale[soft]
        functions = program.functions
        arguments = {
            "x0": np.append(start / scale, slacks),
            "p": np.concatenate(
                [functions.coefficients, functions.remainder_parameters, [cost_size, penalty]]
            ),
            "lbx": np.append(lower / scale, np.zeros(slacks.size)),
            "ubx": np.append(upper / scale, np.full(slacks.size, np.inf)),
            "lbg": np.append(program.row_lower[self._rows] / self._row_sizes, floor / scale[soft]),
            "ubg": np.append(
                program.row_upper[self._rows] / self._row_sizes, ceiling / scale[soft]
            ),
        }
        if duals is not None:
            arguments["lam_g0"] = -duals[0][self._rows] * self._row_sizes / cost_size
            arguments["lam_x0"] = -duals[1] * scale / cost_size
        solver = self.compile(options)
        result = {name: matrix.full().ravel() for name, matrix in solver(**arguments).items()}
        statistics = solver.stats()
        status = statistics["return_status"]
        if status == "NonIpopt_Exception_Thrown":
            # CasADi turns Ctrl-C into this status; the problem has no callback that could throw.
            raise KeyboardInterrupt
        if status == "Invalid_Option":
            raise _refused(options, "one of them needs a library that is missing, such as HSL")
        row_duals = np.zeros(len(program.equality))
        row_duals[self._rows] = -result["lam_g"][: len(self._rows)] * cost_size / self._row_sizes
        return Solution(
            CONDITIONS.get(status, TerminationCondition.error),
            status.replace("_", " "),
            result["x"][: program.size] * scale,
            row_duals,
            -result["lam_x"][: program.size] * cost_size / scale,
            statistics["iter_count"],
        )


def _refused(options: Mapping[str, Any], reason: str) -> InputError:
    given = {name: setting for name, setting in options.items() if setting != ""}
    return InputError(
        f"Ipopt refused the options {given}: {reason.rstrip('.')}. Check their names and values in "
        "Ipopt's list of options."
    )


def _sum_into(rows: Indices, terms: casadi.SX, count: int) -> casadi.SX:
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return casadi.DM(sparse.csc_matrix(entries, (count, len(rows)))) @ terms
