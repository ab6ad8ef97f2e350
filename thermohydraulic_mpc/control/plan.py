"""What a controller decided, and how."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from html import escape

import pandas as pd

from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.decomposition.driver import Iteration
from thermohydraulic_mpc.simulation.violation import Violation


@dataclass(repr=False, eq=False)
class Plan:
    """Controls and states over the horizon.

    Attributes:
        controls: the values to apply now, by name.
        status: "optimal" if the method met its stopping test, "stopped" if it ended early with a
            usable plan, "fallback" if it found none, and "conventional" for a thermostat.
        message: why the method stopped.
        route: how the problem or its subproblems were solved.
        trajectory: controls and states, indexed by the seconds to the end of each step.
        cost: the objective over the horizon, without penalties; NaN if nothing was optimised.
        violations: where the plan leaves its limits, the largest first. For a fallback, what
            the nearest plan would miss of its limits, bounds and constraints.
        faults: what was wrong with the measurement, the forecast or the solve.
        seconds: the time that planning took.
        iteration_count: solves of the subproblems, or the embedded Ipopt's iterations.
        set_points: with `send = "set_points"`, what the plant's own loops are to hold now.
        gap: with on/off decisions, the share of the cost that their relaxation would save.
        explanation: from `solve(model, explain=True)`, what binds and what heat is worth. A
            controller's plans have none, and `Controller.explain` gives it.
    """

    controls: dict[str, float]
    status: str
    message: str
    route: str
    trajectory: pd.DataFrame
    cost: float = float("nan")
    violations: list[Violation] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    seconds: float = 0.0
    iteration_count: int = 0
    _log: Sequence[Iteration] = ()
    set_points: dict[str, float] = field(default_factory=dict)
    gap: float = float("nan")
    explanation: Explanation | None = None

    @property
    def commands(self) -> dict[str, float]:
        """What goes out to the plant: the controls, and any set points that overrule them."""
        return {**self.controls, **self.set_points}

    def __repr__(self) -> str:
        return (
            f"Plan(status={self.status!r}, cost={self.cost:.6g}, "
            f"violations={len(self.violations)}, controls={self.controls})"
        )

    def _repr_html_(self) -> str:
        notes = [f"{self.status}: {self.message}", f"cost {self.cost:.6g}", *self.faults]
        notes += [f"gap {self.gap:.1%}"] if self.gap >= 0 else []
        notes += [f"{len(self.violations)} violations"] if self.violations else []
        table = self.trajectory[list(self.controls)].to_html(
            float_format="{:.5g}".format, max_rows=30, max_cols=12
        )
        return f"<p>Plan, {escape('; '.join(notes))}</p>{table}"

    @property
    def iterations(self) -> pd.DataFrame:
        """A decomposition's log, with a row for each solve of the subproblems."""
        columns = ["cost", "violation", "step", "seconds", "flows"]
        return pd.DataFrame(map(asdict, self._log), columns=columns)
