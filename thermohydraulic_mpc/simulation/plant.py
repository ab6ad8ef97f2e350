"""A model that stands in for the real system."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.network import Arc

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import require_readable_system
from thermohydraulic_mpc.algebra.program import scale_of
from thermohydraulic_mpc.bdf import derivative_weights
from thermohydraulic_mpc.bdf.transformation import HIGHEST_ORDER
from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.components.base.circuits import parts, quantities_named
from thermohydraulic_mpc.components.base.discretization import discretize, time_set
from thermohydraulic_mpc.dynamics.costs import cost_rates, meters
from thermohydraulic_mpc.dynamics.profiles import Schedules
from thermohydraulic_mpc.dynamics.signals import Signals, look_up, unit_of
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import collector_paused, components, is_discretized
from thermohydraulic_mpc.series.time_index import one_number
from thermohydraulic_mpc.simulation.safeguards import Safeguards
from thermohydraulic_mpc.simulation.stepping import ImplicitStep
from thermohydraulic_mpc.simulation.violation import REPORTED_VIOLATION, Violation

ROUNDING_WATTS = 1e-4


def expanded(model: BlockData) -> BlockData:
    """The model with its Arcs as equations: itself if they are, and otherwise a copy."""
    require_readable_system(model)
    if any(arc.active for arc in components(model, Arc)):
        root = model.model()
        twin = root.clone()
        model = twin if model is root else twin.find_component(model)
        # A block refers to its parent only weakly, and the parent may hold the time set.
        vars(model)["_whole_model"] = (twin,)
    elif not is_discretized(time_set(model)):
        return model
    discretize(model, len(time_set(model)) - 1, order=1)
    return model


class Plant:
    """Advances a model one step at a time, from rest. The model itself is not changed.

    Args:
        step: seconds.
        initial_temperature: one number for all states, or each by name.
        substeps: the number of equal parts in which a step is integrated.
        order: that of the backward differentiation formula.

    Attributes:
        time: seconds since the start.
        cost, energy: what the last step cost in EUR, and the electricity that it took in J.
        unmet_heat: the demand that was not met in the last step, in J.
        violations: the limits broken in the last step, each at its worst, the largest first.
    """

    def __init__(
        self,
        model: BlockData,
        step: float,
        initial_temperature: float | Mapping[str, float] | pd.Series,
        *,
        substeps: int = 1,
        order: int = 2,
    ) -> None:
        require_positive(self, step=step)
        require_count(self, substeps=substeps, order=order)
        if order > HIGHEST_ORDER:
            raise InputError(f"Plant: order is {order}. Give at most {HIGHEST_ORDER}.")
        self.step_length, self._substeps = float(step), substeps
        with collector_paused():
            self.signals = signals = Signals(expanded(model))
            self._safeguards = Safeguards(signals, {**signals.inputs, **signals.controls})
            self.equations = self._implicit_step(signals, self._outputs())
        self.weights = np.array(derivative_weights(range(-order, 1), 0)) * substeps / step
        state = signals.state_vector(initial_temperature, "initial temperature")
        self._past = np.tile(state, (order, 1))
        #: What is added to each state's rate, in its unit a second.
        self.drift = np.zeros(len(state))
        self._first = self.equations.program.start()
        self.unknowns = self._first.copy()
        self.unknowns[self.equations.state_columns] = state
        self._names = pd.Index(list(signals.reported))
        self._position = {name: i for i, name in enumerate(self.equations.given)}
        self._given = np.array([self._preset(name) for name in self._position], float)
        self._schedules = Schedules(self.equations.given, signals.time)
        self._state_names = pd.Index(list(signals.states))
        self.measurement = pd.Series(state, index=self._state_names)
        self.time = self.cost = self.energy = self.unmet_heat = 0.0
        self.violations: list[Violation] = []
        #: Each limited variable's lower and upper limit, and its least distance to each.
        self.limits = self.room = np.full((2, len(self.limited)), np.nan)

    def _implicit_step(self, signals: Signals, outputs: list[Any]) -> ImplicitStep:
        return ImplicitStep(signals, outputs)

    def _outputs(self) -> list[Any]:
        """What is reported, the limits around their variables, one-way flows, and three totals."""
        model, point = self.signals.model, self.signals.time.last()
        limits = [c[point] for part in parts(model) for c in part.limits if c[point].active]
        self.limited = [
            limit.body.parent_component().getname(fully_qualified=True, relative_to=model)
            for limit in limits
        ]
        problems = {
            id(limit.constraint): limit.problem
            for part in parts(model)
            for limit in part.envelope.limits
        }
        #: What it means to fall below each limit, where the model then no longer holds.
        self._hazards = [problems.get(id(limit.parent_component())) for limit in limits]
        self.limit_units = [unit_of(limit.body.parent_component()) for limit in limits]
        scales = [scale_of(limit.body) for limit in limits]
        self._reported_violation = REPORTED_VIOLATION * np.array(scales)
        sides = [limit.to_bounded_expression() for limit in limits]
        return [
            *(signal.at(point) for signal in self.signals.reported.values()),
            *(-np.inf if lower is None else lower for lower, _, _ in sides),
            *(body for _, body, _ in sides),
            *(np.inf if upper is None else upper for _, _, upper in sides),
            *self._safeguards.flows,
            sum(rate[point] for rate in cost_rates(model)),
            sum(meter.electric_power[point] for meter in meters(model)),
            sum(unmet[point] for unmet in quantities_named(model, "unmet_heat")),
        ]

    def _preset(self, name: str) -> Any:
        """The value that the model itself gives an input, or a control that it fixes."""
        item = self.equations.given[name].at(self.equations.point)
        return value(item, exception=False) if item.is_fixed() else None

    def step(
        self,
        controls: Mapping[str, float] | pd.Series,
        inputs: Mapping[str, float] | pd.Series | None = None,
    ) -> pd.Series:
        """Apply the controls and inputs for one step, and return all quantities at its end.

        What is left out keeps its last value, and what was never given follows the model's values
        through time. The result is also the attribute `measurement`.
        """
        given = self._given.copy()
        for position, number in self._schedules.means(self.time, self.step_length):
            given[position] = number
        for values in (controls, {} if inputs is None else inputs):
            for name, number in values.items():
                given[self.position(name)] = one_number(name, number)
                self._schedules.drop(self.position(name))
        self.measurement = pd.Series(self.advance(given), index=self._names)
        self.measurement = self.signals.former_names.answering(self.measurement)
        return self.measurement

    def position(self, name: str) -> int:
        """Where a control or input stands in the argument of `advance`."""
        name = self.signals.former_names.updated(name)
        return int(look_up(name, self._position, "a control or input"))

    def _march(self, given: Vector) -> tuple[Vector, Vector, Vector]:
        """The unknowns and the past states after a step, and the outputs after each substep."""
        given = self._applied(given)
        equations, x, past, outputs = self.equations, self.unknowns, self._past, []
        for _ in range(self._substeps):
            x = equations.solve(x, given, self.weights[-1], self.weights[:-1] @ past - self.drift)
            past = np.vstack([past[1:], x[equations.state_columns]])
            outputs.append(equations.program.outputs(x))
        return x, past, np.array(outputs)

    def preview(self, given: Vector) -> Vector:
        """What `advance` would return."""
        self.unknowns, _, table = self._march(given)
        return table[-1, : len(self._names)]

    def advance(self, given: Vector) -> Vector:
        unknowns, past, table = self._march(given)
        limits_end = len(self._names) + 3 * len(self.limited)
        self._safeguards.require_forward(table[:, limits_end:-3].min(axis=0), self.time)
        self.unknowns, self._past = unknowns, past
        length, self._given = self.step_length / self._substeps, given
        self.cost, self.energy, self.unmet_heat = (length * table[:, -3:].sum(axis=0)).tolist()
        if abs(self.unmet_heat) < ROUNDING_WATTS * self.step_length:
            self.unmet_heat = 0.0
        lower, limited, upper = np.split(table[:, len(self._names) : limits_end], 3, axis=1)
        self.limits = np.array([lower[-1], upper[-1]])
        self.room = np.array([(limited - lower).min(axis=0), (upper - limited).min(axis=0)])
        self.violations = self._violations(np.maximum(lower - limited, limited - upper), length)
        self.time += self.step_length
        return table[-1, : len(self._names)]

    def table(self, inputs: Mapping[str, Any] | pd.DataFrame, steps: int) -> Vector:
        """A row for `advance` in each of these steps. What is left out keeps its last value."""
        table = np.tile(self._given, (steps, 1))
        for name, values in inputs.items():
            table[:, self.position(name)] = (
                values if np.isscalar(values) else np.asarray(values)[:steps]
            )
        return table

    def checkpoint(self) -> dict[str, Any]:
        """All that the next step depends on, for `restore`."""
        return {"time": self.time, "past": self._past, "x": self.unknowns, "given": self._given}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self.time = float(checkpoint["time"])
        self._past, self.unknowns, self._given = (
            np.array(checkpoint[key], float) for key in ("past", "x", "given")
        )
        self.measurement = pd.Series(self._past[-1], index=self._state_names)

    def start_from(self, past: Sequence[Vector]) -> None:
        """Take these states, the latest first, and the model's Params as they now are.

        The oldest state stands for any that are missing. Nothing of earlier steps is kept, so
        that a controller which is loaded from a file computes the very same numbers.
        """
        lags = range(len(self._past) - 1, -1, -1)
        self._past = np.array([past[min(lag, len(past) - 1)] for lag in lags])
        self.equations.refresh()
        self._safeguards.refresh()
        self.unknowns = self._first.copy()
        self.unknowns[self.equations.state_columns] = past[0]

    def at_rest(self, inputs: Mapping[str, float] | pd.Series) -> pd.Series:
        """All quantities now, with these inputs and each control at its starting value."""
        point, controls = self.equations.point, self.signals.controls
        usual = {name: signal.at(point).value for name, signal in controls.items()}
        return pd.Series(self.snapshot(self.table({**usual, **inputs}, 1)[0]), self._names)

    @property
    def states(self) -> Vector:
        return np.asarray(self._past[-1])

    @property
    def stored_heat(self) -> float:
        """In J above 0 K, in every volume that states its heat capacity."""
        return float(self._heat_capacities @ self._past[-1])

    @cached_property
    def _heat_capacities(self) -> Vector:
        known = {id(v): value(c) for part in parts(self.signals.model) for v, c in part.heat_stores}
        return np.array([known.get(id(s.component), 0.0) for s in self.signals.states.values()])

    def snapshot(self, given: Vector) -> Vector:
        """All quantities at the present states, found by a step too short to change them."""
        given = self._applied(given)
        gain, state = 1e9 / self.step_length, self._past[-1]
        x = self.equations.solve(self.unknowns, given, gain, -gain * state)
        x[self.equations.state_columns] = state
        return self.equations.program.outputs(x)[: len(self._names)]

    def _applied(self, given: Vector) -> Vector:
        lacking = self.equations.needed & ~np.isfinite(given)
        if lacking.any():
            missing = (name for name, position in self._position.items() if lacking[position])
            raise InputError(f"{some_of(missing)}: no finite value at {self.time:g} s. Give one.")
        return self._safeguards.applied(given, self.time)

    def hazards_met(self) -> dict[str, str]:
        """By variable, what made the last step impossible, such as a pressure below vacuum."""
        below = np.flatnonzero(self.room[0] < -self._reported_violation)
        return {self.limited[i]: problem for i in below if (problem := self._hazards[i])}

    def _violations(self, excess: Vector, length: float) -> list[Violation]:
        found = [
            Violation(
                self.limited[i],
                self.time + length * (1 + int(excess[:, i].argmax())),
                float(excess[:, i].max()),
                self.limit_units[i],
            )
            for i in np.flatnonzero(excess.max(axis=0) > self._reported_violation)
        ]
        return sorted(found, key=lambda violation: -violation.amount)
