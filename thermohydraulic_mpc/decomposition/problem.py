"""An optimisation problem over time, with what the components say about each variable."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.algebra.nonlinear_program import NonlinearProgram
from thermohydraulic_mpc.algebra.restricted import Restricted
from thermohydraulic_mpc.bdf.division import Division
from thermohydraulic_mpc.components.base.regulation import Duty
from thermohydraulic_mpc.components.tariff import Peak
from thermohydraulic_mpc.decomposition.charges import Charges
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signal, Signals

# Smaller violations are what is left of a solver's tolerance. In kelvins, for temperatures.
VIOLATION_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Situation:
    """What a controller has estimated.

    Attributes:
        past: the states, the latest first.
        inputs: by name, values for each of the grid's points to take in place of the model's.
        drifts: by a state's name, what is added to its rate, in its unit a second.
        peaks: by a meter's name, how its billing period stands.
        applied: the controls that last acted.
    """

    past: Sequence[Vector] = ()
    inputs: Mapping[str, Vector] = field(default_factory=dict)
    drifts: Mapping[str, float] = field(default_factory=dict)
    peaks: Mapping[str, Peak] = field(default_factory=dict)
    applied: Mapping[str, float] = field(default_factory=dict)


class Problem(ABC):
    """A nonlinear program whose columns are a model's variables over a grid.

    Attributes:
        division: the grid's steps, in each of which the controls are held, and their substeps.
        stage: the position of each column's first time point in the division, or -1 if it has none.
        limited_variable: by column, the Var over time that has a limit there.
        set_points: likewise those that the user has fixed, and that their units may not reach.
    """

    signals: Signals
    grid: Grid
    division: Division
    program: NonlinearProgram
    charges: Charges
    is_control: Mask
    is_state: Mask
    is_flow: Mask
    is_hydraulic: Mask
    stage: Indices
    limited_variable: dict[int, Any]
    set_points: dict[int, Any]
    #: False if the model has an Objective of its own.
    is_total_cost = True

    @property
    def steps(self) -> int:
        return len(self.grid.points) - 1

    @cached_property
    def step(self) -> Indices:
        """The number of each column's step, or -1."""
        return np.where(self.stage < 0, -1, self.division.step_of[self.stage])

    @abstractmethod
    def is_current(self) -> bool:
        """False once the model must be read again."""

    @abstractmethod
    def refresh(self, situation: Situation) -> None:
        """Read the model's data and bounds."""

    @abstractmethod
    def allow_saturation(self, is_allowed: bool) -> None:
        """Say whether a unit at its capacity may miss its set point."""

    @abstractmethod
    def given_set_points(self) -> Vector:
        """The values of `set_points`, in their order."""

    @abstractmethod
    def columns_over_time(self, variable: Any) -> Indices:
        """For each point of the division, the column of a Var, or -1."""

    @abstractmethod
    def data_over_time(self, quantities: Sequence[Any]) -> Vector:
        """The values of inputs or of Expressions in them, with a row for each step."""

    @abstractmethod
    def values_over_time(self, quantities: Sequence[Any], x: Vector) -> Vector:
        """Those of any quantities that the equations use, with a row for each substep."""

    @abstractmethod
    def with_more_input(
        self, signal: Signal, amount: float, x: Vector, weights: Vector, quantities: Sequence[Any]
    ) -> tuple[Vector, Vector]:
        """For each step, the rise of `weights @ functions(x)` if an input is higher in that step.

        Also returns the quantities' `values_over_time` if it is higher in all steps.
        """

    @abstractmethod
    def cost_of_drifts(self, x: Vector, weights: Vector) -> Vector:
        """The slope of the Lagrangian in each state's drift, with a row for each step.

        `weights` are the Lagrangian's, which must be stationary in the dependent variables.
        """

    @abstractmethod
    def variables_in(self, column: int) -> list[Any]:
        """The Vars that a column stands for. A repeated time point gives its own."""

    @abstractmethod
    def present_states(self, columns: Indices) -> Vector:
        """The values at the first time point of the states in these columns."""

    @abstractmethod
    def places(self, signals: Iterable[Signal]) -> Indices:
        """Where each control or state stands in `with_data`, with a row for each step's end."""

    @abstractmethod
    def with_data(self, x: Vector) -> Vector:
        """`x`, followed by the values of what is fixed."""

    @abstractmethod
    def cost_beyond_horizon(self, x: Vector) -> float: ...

    @abstractmethod
    def load(self, x: Vector) -> None:
        """Write `x` into the model's Vars, the eliminated ones too."""

    @cached_property
    @abstractmethod
    def is_physics(self) -> Mask:
        """Which rows are the components' equations, each of which determines a variable."""

    @abstractmethod
    def columns_at(self, positions: Indices) -> Indices:
        """For each column, that of its variable at the point that `positions` has for its own."""

    @cached_property
    def later_columns(self) -> Indices:
        """For each column, that of its variable one step later; from the horizon on, its own."""
        return self.columns_at(self.division.shifted(1))

    @cached_property
    def earlier_columns(self) -> Indices:
        """For each column, that of its variable one step earlier; in the first step, its own."""
        return self.columns_at(self.division.shifted(-1))

    @cached_property
    def preceding_columns(self) -> Indices:
        """The same for one substep."""
        return self.columns_at(np.maximum(np.arange(len(self.division.points)) - 1, 1))

    @cached_property
    @abstractmethod
    def later_rows(self) -> Indices: ...

    @cached_property
    def is_hydraulic_row(self) -> Mask:
        """A constraint on hydraulic variables alone is hydraulic, and any other is thermal."""
        rows, columns = self.program.functions.pattern
        hydraulic = np.ones(self.program.functions.count, bool)
        hydraulic[rows[~self.is_hydraulic[columns]]] = False
        return hydraulic[:-1] & self.program.live

    def violation(self, x: Vector) -> float:
        """The weighted sum of all violations of limits, each relative to its variable's scale."""
        limited = self.program.limited
        relative = self.program.violations(x)[limited] / self.program.scale[limited]
        weights = self.program.limit_weights[limited]
        return float(weights @ np.maximum(relative - VIOLATION_TOLERANCE, 0.0))

    def generator_loops(self) -> list[tuple[int, int, bool]]:
        """For each generator and substep: the columns of its control and of its temperature, and
        whether it heats."""
        loops = {
            (control, stage): (control, measured, regulator.duty is Duty.HEATING)
            for part in self.signals.parts
            for regulator in part.regulators
            if regulator.duty in (Duty.HEATING, Duty.COOLING)
            for stage, (control, measured) in enumerate(
                zip(
                    self.columns_over_time(regulator.control).tolist(),
                    self.columns_over_time(regulator.measured).tolist(),
                    strict=True,
                )
            )
            if control >= 0 and measured >= 0
        }
        return list(loops.values())

    @cached_property
    def _cost_row(self) -> Restricted:
        functions = self.program.functions
        return Restricted(functions, np.array([functions.count - 1]))

    def cost_size(self, x: Vector) -> float:
        """A typical cost of one step, which makes penalties and tolerances independent of scale."""
        functions = self._cost_row
        rows, columns = functions.pattern
        in_cost = rows == functions.count - 1
        sizes = np.maximum(self.program.scale, np.abs(x))[columns[in_cost]]
        total = np.abs(functions.jacobian_entries(x)[in_cost]) @ sizes
        return float(total) / self.steps or 1.0

    def cost_of_horizon(self, x: Vector) -> float:
        """Without the steps beyond it, and without what only steers a plan."""
        not_billed = self.charges.not_billed(x, self.is_total_cost)
        return self.cost(x) - self.cost_beyond_horizon(x) - not_billed

    def cost(self, x: Vector) -> float:
        return float(self._cost_row(x)[-1])
