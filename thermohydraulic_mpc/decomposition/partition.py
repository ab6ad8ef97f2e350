"""Which variables are free to choose, and which equations determine the rest."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from thermohydraulic_mpc.algebra.arrays import Indices, Mask
from thermohydraulic_mpc.decomposition.problem import Problem


class Partition:
    """Pairs each of the components' equations with a variable of the same step that it determines.

    Controls are never paired. Neither are the user's own constraints and variables, about which
    nothing is known: they stay in the optimisation as `free_rows` and as independent variables.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        program = problem.program
        rows, columns = program.functions.pattern
        in_rows = rows < len(program.equality)
        rows, columns = rows[in_rows], columns[in_rows]
        row_stage = np.full(len(program.equality), -1)
        np.maximum.at(row_stage, rows, problem.stage[columns])

        #: Controls that are determined after all, and the variables chosen in their place.
        self.lifts: list[int] = []
        self.powers: list[int] = []
        chosen = problem.is_control.copy()
        self._prefer_power(chosen)
        edges = (
            (problem.is_physics & program.equality)[rows]
            & ~chosen[columns]
            & (problem.stage[columns] == row_stage[rows])
            & (problem.stage[columns] >= 0)
        )

        def paired(edges: Mask) -> Indices:
            entries = np.ones(edges.sum()), (rows[edges], columns[edges])
            graph = sparse.csr_matrix(entries, (len(row_stage), program.size))
            return maximum_bipartite_matching(graph, perm_type="row").astype(np.intp)

        #: For each column the row that determines it, or -1.
        self.row_of = paired(
            edges & (problem.is_hydraulic[columns] == problem.is_hydraulic_row[rows])
        )
        #: Thermal equations that set a flow, as a thermostatic valve does. With any, the flows
        #: cannot be found before the temperatures, and all dependent variables count as thermal.
        self.coupling: Indices = np.zeros(0, np.intp)
        if len(left := np.setdiff1d(rows[edges], self.row_of)):
            joint = paired(edges)
            if np.sum(joint >= 0) > np.sum(self.row_of >= 0):
                functions = program.functions
                plain = np.append(problem.is_flow, False)[functions.first]
                plain &= (functions.second == program.size) & (functions.row < len(row_stage))
                setting = np.setdiff1d(
                    functions.row[plain], np.flatnonzero(problem.is_hydraulic_row)
                )
                self.row_of, self.coupling = joint, setting if len(setting) else left
        unpaired = np.flatnonzero(self.row_of < 0)
        self.independent: Indices = unpaired[np.argsort(problem.stage[unpaired], kind="stable")]
        self.free_rows: Indices = np.setdiff1d(np.flatnonzero(program.live), self.row_of)

    def dependent(self, hydraulic: bool) -> Indices:
        is_hydraulic = self._problem.is_hydraulic & (len(self.coupling) == 0)
        return np.flatnonzero((self.row_of >= 0) & (is_hydraulic == hydraulic))

    def _prefer_power(self, chosen: Mask) -> None:
        """Choose the power in place of the lift, where an equation says power = flow * lift.

        At a given power, temperatures and cost hardly change with the flow. At a given lift they
        change in proportion, and a local model of the problem holds only for short steps.
        """
        problem = self._problem
        program, functions = problem.program, problem.program.functions
        slots_in = np.bincount(functions.row, minlength=functions.count)
        if functions.remainder:
            slots_in[functions.remainder.rows] = 0
        is_candidate = (slots_in == 2) & np.append(program.equality, False)
        for slot in functions.quadratic[is_candidate[functions.row[functions.quadratic]]]:
            row = functions.row[slot]
            other = slot - 1 if slot and functions.row[slot - 1] == row else slot + 1
            power, flow, lift = (
                functions.first[other],
                functions.first[slot],
                functions.second[slot],
            )
            if problem.is_flow[lift]:
                flow, lift = lift, flow
            if (
                power < program.size == functions.second[other]
                and program.floors[flow] > 0
                and chosen[lift]
                # A lift is held through a step, and is found in the first substep.
                and problem.stage[power] == problem.stage[lift]
                and not (chosen[power] or problem.is_hydraulic[[lift, power]].any())
                and functions.coefficients[slot] * functions.coefficients[other] < 0
            ):
                chosen[lift], chosen[power] = False, True
                self.lifts.append(lift)
                self.powers.append(power)
