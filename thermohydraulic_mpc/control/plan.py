"""What a controller decided, and how."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.control.signals import Signal
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem

# Smaller violations are rounding, and are not reported.
REPORTED_VIOLATION = 1e-5


@dataclass(frozen=True)
class Violation:
    """The variable `name` is outside its limits by `amount`, in its unit, `time` seconds on."""

    name: str
    time: float
    amount: float


class Plan:
    """Controls and states over the horizon.

    Attributes:
        controls: the values to apply now, by name.
        status: "optimal" if the method met its stopping test, "stopped" if it ended early with a
            usable plan, and "fallback" if it found none, so that the last plan is continued.
        message: why the method stopped.
        route: how the problem or its subproblems were solved.
        cost: the objective over the horizon, without penalties; NaN for a fallback.
        violations: where the plan leaves its limits, the largest first.
        seconds: the time that planning took.
        iteration_count: solves of the subproblems, or the embedded Ipopt's iterations.
    """

    def __init__(
        self,
        problem: Problem,
        signals: dict[str, Signal],
        controls: list[str],
        x: Vector,
        outcome: Outcome,
    ) -> None:
        self._problem, self._signals, self._x, self._outcome = problem, signals, x, outcome
        solved = outcome.x is not None
        self.status = "fallback" if not solved else "optimal" if outcome.converged else "stopped"
        self.message, self.route = outcome.message, outcome.route
        self.cost = problem.cost(x) if solved else float("nan")
        self._data = problem.program.data
        self.controls = {name: self._value(signals[name], problem.time.at(2)) for name in controls}
        self.violations = self._violations() if solved else []
        self.seconds = 0.0
        self.iteration_count = outcome.iteration_count

    def __repr__(self) -> str:
        return (
            f"Plan(status={self.status!r}, cost={self.cost:.6g}, "
            f"violations={len(self.violations)}, controls={self.controls})"
        )

    def _value(self, signal: Signal, point: float) -> float:
        program, variable = self._problem.program, signal.at(point)
        column, symbol = program.column(variable), program.symbol(variable)
        return float(self._data[symbol] if column is None else self._x[column])

    def _violations(self) -> list[Violation]:
        problem, program = self._problem, self._problem.program
        amounts = program.violations(self._x)
        columns = np.flatnonzero(amounts > REPORTED_VIOLATION * program.scale)
        found = [
            Violation(
                program.limited_variable[j]
                .parent_component()
                .getname(True, relative_to=problem.model),
                problem.time.at(problem.stage[j] + 1) - problem.time.first(),
                float(amounts[j]),
            )
            for j in columns.tolist()
        ]
        return sorted(found, key=lambda violation: -violation.amount)

    @cached_property
    def trajectory(self) -> pd.DataFrame:
        """Controls and states, indexed by the seconds to the end of each step."""
        first, *points = self._problem.time
        columns = {
            name: [self._value(signal, point) for point in points]
            for name, signal in self._signals.items()
        }
        return pd.DataFrame(columns, index=pd.Index([p - first for p in points], name="time"))

    @cached_property
    def iterations(self) -> pd.DataFrame:
        """A decomposition's log, with a row for each solve of the subproblems."""
        columns = ["cost", "violation", "step", "seconds", "flows"]
        return pd.DataFrame(map(asdict, self._outcome.iterations), columns=columns)
