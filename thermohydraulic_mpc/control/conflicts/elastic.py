"""The elastic problem, whose solution misses the requirements by the least.

    minimise    sum(s)
    subject to  the physics,  lower - s <= requirement <= upper + s,  s >= 0

Only the requirements of one rank are elastic at a time. Those of higher ranks hold and those of
lower ranks are left out, so that going down the ranks, each problem has a solution.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var
from pyomo.core.expr import identify_variables

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.items import scale_of
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.control.conflicts.requirements import (
    Conflict,
    Rank,
    Requirement,
    Requirements,
)
from thermohydraulic_mpc.control.planning.monolithic import EMBEDDED_OPTIONS, START_OPTIONS
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE
from thermohydraulic_mpc.solvers.embedded import EmbeddedIpopt
from thermohydraulic_mpc.solvers.solution import Solution

OPTIONS = {**EMBEDDED_OPTIONS, "bound_relax_factor": 0.0, "tol": 1e-8, "max_iter": 300}
# From a method's least violation of the limits, all that is left to find is what holds it back.
POLISHING = {**OPTIONS, **START_OPTIONS["near optimum"], "tol": 1e-6, "max_iter": 40}
# In typical sizes: how near its bound a quantity is held by it, and the least pull that counts.
TOUCHING, LEAST_PULL = 1e-4, 1e-3
TIE_BREAK = 0.02


class Elastic:
    """That of a planner's program. It follows the program's data.

    Args:
        frozen: the Vars that are data.
        varied: fixed Vars that the program's own rows determine.
        fixed: the Vars whose fixed values are requirements.
        limits: the rows of the limits that must hold.
        typical: a point of the program, for the sizes of its rows.
    """

    def __init__(
        self,
        original: Program,
        requirements: Requirements,
        *,
        frozen: Sequence[Any],
        varied: Sequence[Any],
        fixed: Sequence[Any],
        limits: Sequence[Any],
        typical: Vector,
    ) -> None:
        self._original, self._requirements = original, requirements
        self._fixed, self._limits = fixed, limits
        rows = [*original.constraints, *original.removed]
        read = set(rows)
        sizes = dict(zip(original.constraints, original.row_sizes(typical).tolist(), strict=False))
        #: The size of each row that is a requirement. Its body, in this size, becomes a Var.
        self._sizes: dict[Any, float] = {}
        places: dict[int, int] = {}
        for row in (row for row in requirements.rows if row in read):
            size = sizes.get(row) or max(map(scale_of, identify_variables(row.expr)), default=1.0)
            # Of two like rows, the one declared later is missed by the whole, not each by half.
            place = places.setdefault(id(row.parent_component()), len(places))
            self._sizes[row] = size * (1 + TIE_BREAK * np.log2(2 + place))
        self._model = model = ConcreteModel()
        model.body = Var(range(len(self._sizes)), initialize=0.0)
        model.definition = Constraint(range(len(self._sizes)))
        for i, (row, size) in enumerate(self._sizes.items()):
            model.definition[i] = size * model.body[i] == requirements.of_row(row).body
        self._program = program = Program(
            [*(row for row in rows if row not in self._sizes), *model.definition.values()],
            frozen=frozen,
            # A conflict among the relaxed rows is one among the true ones.
            allows_integers=True,
            varied=[*varied, *fixed],
            keep=[*model.body.values(), *(limit.body for limit in limits)],
        )
        self._refresh()
        bounded = np.flatnonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
        program.limited = np.union1d(bounded, self._placed()[1]).astype(np.intp)
        self._ipopt = EmbeddedIpopt(
            program, soft=True, row_sizes=program.row_sizes(self._start(typical))
        )

    def _refresh(self) -> None:
        program, original = self._program, self._original
        program.refresh()
        data = program.data.copy()
        # The planner's data may differ from the model's, as by a filter's corrections.
        for theirs, item in enumerate(original.table.items):
            if theirs not in original.table.varying and (own := program.symbol(item)) is not None:
                data[own] = original.data[theirs]
        program.set_data(data)

    def _start(self, x: Vector) -> Vector:
        start = self._program.start()
        for j, members in enumerate(self._program.members):
            if (theirs := self._original.column(members[0])) is not None:
                start[j] = x[theirs]
        return start

    def _placed(self) -> tuple[list[Requirement], Any, Vector]:
        """The requirements, the column of each, and the size in which that column measures it."""
        program, ask = self._program, self._requirements
        on_rows = list(map(ask.of_row, self._sizes))
        on_variables = [
            *(bound for variable in program.variables for bound in ask.of_bounds(variable)),
            *map(ask.of_fixing, self._fixed),
            *(side for limit in self._limits for side in ask.of_limit(limit)),
        ]
        columns = program.columns([*self._model.body.values(), *(r.item for r in on_variables)])
        sizes = np.append(list(self._sizes.values()), np.ones(len(on_variables)))
        return [*on_rows, *on_variables], columns, sizes

    def conflict(self, x: Vector, only_limits: bool, deadline: float) -> Conflict | None:
        """It is empty if everything can be kept, and None if Ipopt cannot tell.

        It starts from `x`, which with `only_limits` is a method's plan that keeps all else.
        """
        self._refresh()
        program, start = self._program, self._start(x)
        listed, columns, sizes = self._placed()
        ranks = np.array([requirement.rank for requirement in listed])
        sides = np.array([(r.lower, r.upper) for r in listed]).reshape(-1, 2).T / sizes
        verdict, highest = None, Rank.LIMIT if only_limits else Rank.COMPONENTS
        for rank in sorted(set(ranks[ranks <= highest].tolist()), reverse=True):
            program.lower, program.upper = self._tightest(columns, sides, ranks > rank)
            program.limit_lower, program.limit_upper = self._tightest(columns, sides, ranks == rank)
            solution = self._solve(start, POLISHING if only_limits else OPTIONS, deadline)
            if solution is None:
                verdict = None
                continue
            start, scale = solution.x, program.scale[columns]
            excess = np.maximum(sides[0] - start[columns], start[columns] - sides[1]) / scale
            if len(missed := np.flatnonzero((ranks == rank) & (excess > VIOLATION_TOLERANCE))):
                # An equation always touches its bounds, so only a multiplier shows that it matters.
                matters = np.abs(solution.bound_duals[columns]) * scale > LEAST_PULL
                matters |= (ranks == rank) & (sides[0] < sides[1])
                kept = np.flatnonzero((ranks >= rank) & (abs(excess) < TOUCHING) & matters)
                amounts = excess * scale * sizes
                return Conflict(
                    [(listed[i], amounts[i]) for i in missed], [listed[i] for i in kept]
                )
            verdict = Conflict()
        return verdict

    def _tightest(self, columns: Any, sides: Vector, chosen: Any) -> tuple[Vector, Vector]:
        lower, upper = np.full(self._program.size, -np.inf), np.full(self._program.size, np.inf)
        np.maximum.at(lower, columns[chosen], sides[0, chosen])
        np.minimum.at(upper, columns[chosen], sides[1, chosen])
        return lower, upper

    def _solve(self, start: Vector, options: dict[str, Any], deadline: float) -> Solution | None:
        program, left = self._program, deadline - time.perf_counter()
        if left <= 0 or np.any(program.lower > program.upper):
            return None
        if np.isfinite(left):
            # Rounded down, as each set of options is a solver of its own.
            options = {**options, "max_wall_time": float(2 ** np.floor(np.log2(left)))}
        solution = self._ipopt.solve(start, options, penalty=1.0)
        return solution if solution.solved else None
