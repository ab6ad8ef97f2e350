"""A model that stands in for the real system."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.bdf.transformation import require_order
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_positive,
    require_substeps,
)
from thermohydraulic_mpc.dynamics.grid import compiled
from thermohydraulic_mpc.dynamics.profiles import Schedules
from thermohydraulic_mpc.dynamics.signals import Signals, look_up
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.series.time_index import one_number
from thermohydraulic_mpc.simulation.billing import Billing, Statement, peak_readings
from thermohydraulic_mpc.simulation.limits import Limits
from thermohydraulic_mpc.simulation.loops import Loops, require_possible
from thermohydraulic_mpc.simulation.safeguards import Safeguards
from thermohydraulic_mpc.simulation.set_points import SetPoints
from thermohydraulic_mpc.simulation.stepping import ImplicitStep
from thermohydraulic_mpc.simulation.substeps import AdaptiveSubsteps, EqualSubsteps, Substep
from thermohydraulic_mpc.simulation.switching import Switches, Switching
from thermohydraulic_mpc.simulation.violation import Violation

ROUNDING_WATTS = 1e-4


class Plant:
    """A model that stands in for the real system, and is advanced one step at a time.

    It starts from rest, and the model itself is not changed.

    Args:
        model: A model of components, or a ready-made system. It may be another one than the
            controller's.
        step: The length of a step, in s.
        initial_temperature: The temperature at the start in K, as one number for all states or for
            each by name.
        substeps: The number of equal parts in which a step is integrated, or `"auto"` for as many
            as keep each one's error near 0.01 K. The formula restarts where controls or inputs
            jump.
        order: The order of the backward differentiation formula, from 1 to 5. With `"auto"` it is
            always the second.

    Attributes:
        measurement: The quantities at the present time, by name. Before the first step, these are
            the states alone.
        step_length: The length of a step, in s.
        time: The time since the start, in s.
        cost: What the last step has cost, in EUR.
        energy: The electricity that the last step has taken, in J.
        unmet_heat: The demand that was not met in the last step, in J.
        violations: The limits that were broken in the last step, each at its worst and the largest
            first, followed by any broken rules for switching.
        kelvin_hours: How far the worst-off temperature was outside its limits in the last step,
            summed over the substeps, in K h.
        set_points: The names of the set points that `step` takes, each with the controls that it
            overrules.
    """

    @stepping_over_wires()
    def __init__(
        self,
        model: BlockData,
        step: float,
        initial_temperature: float | Mapping[str, float] | pd.Series,
        *,
        substeps: int | str = 1,
        order: int = 2,
    ) -> None:
        require_positive(self, step=step)
        require_substeps(self, substeps)
        require_count(self, order=order)
        require_order(order)
        self.step_length, self.substeps, self.order = float(step), substeps, order
        with collector_paused():
            dynamics, self.grid = compiled(model)
            self.signals = signals = dynamics.signals
            self.equations = self._implicit_step(dynamics)
            self._safeguards = Safeguards(dynamics, self.equations.given)
            self._describe_limits(dynamics)
            #: In J/K for each state, or zero where its volume states none.
            self.heat_capacities = _heat_capacities(signals)
            self._offered = SetPoints(dynamics)
        self.set_points = self._offered.controls
        self._loops: dict[frozenset[str], Loops] = {}
        self._sections = dynamics.sections
        self.switching = Switching(signals)
        #: How each generator with a `min_heat` stands.
        self.switches: Switches = {}
        self.billing = Billing(signals)
        #: For each meter with a tariff, its peak so far, and its statement of the last step.
        self.peaks = self.billing.first_peaks
        self.statements: dict[str, Statement] = {}
        self._usual = {
            n: control.at(dynamics.point).value for n, control in signals.controls.items()
        }
        columns = self.equations.state_columns
        self._division = (
            AdaptiveSubsteps(self.step_length, columns, dynamics.reduction.scale)
            if isinstance(substeps, str)
            else EqualSubsteps(self.step_length, substeps, order, columns)
        )
        #: False once `start_from` has given states that lie whole steps apart.
        self._has_substeps_past = True
        state = signals.state_vector(initial_temperature, "initial temperature")
        self._past = np.tile(state, (order, 1))
        #: What is added to each state's rate, in its unit a second.
        self.drift = np.zeros(len(state))
        self._first = self.equations.start
        self.unknowns = self._first.copy()
        self.unknowns[self.equations.state_columns] = state
        self._names = pd.Index(list(signals.reported))
        self._position = {name: i for i, name in enumerate(self.equations.given)}
        self._given = np.array([self.grid.read_given(s)[-1] for s in self.equations.given.values()])
        self._schedules = Schedules(self.equations.given, self.grid)
        self._state_names = pd.Index(list(signals.states))
        self.measurement = pd.Series(state, index=self._state_names)
        self.time = self.cost = self.energy = self.unmet_heat = self.kelvin_hours = 0.0
        self.violations: list[Violation] = []
        #: Each reported quantity's mean over the last step, in the order of `measurement`.
        self.means: Vector = np.zeros(0)
        #: Each limited variable's lower and upper limit, and its least distance to each.
        self.limits = self.room = np.full((2, len(self.limited)), np.nan)

    def _implicit_step(self, dynamics: Dynamics) -> ImplicitStep:
        return ImplicitStep(dynamics)

    def _describe_limits(self, dynamics: Dynamics) -> None:
        self._judged = Limits(dynamics)
        self.limited, self.limit_units = self._judged.names, self._judged.units
        envelopes = (part.envelope for part in self.signals.parts)
        problems = {id(one.constraint): one.problem for e in envelopes for one in e.limits}
        #: What it means to fall below each limit, where the model then no longer holds.
        self._hazards = [problems.get(id(limit.parent_component())) for limit in dynamics.limits]

    def step(
        self,
        controls: Mapping[str, float] | pd.Series,
        inputs: Mapping[str, float] | pd.Series | None = None,
    ) -> pd.Series:
        """Hold the controls and inputs for one step.

        What is left out keeps its last value, and what was never given follows the model's values
        through time.

        Args:
            controls: One number for each control, by name. Among them may be any of the
                `set_points`, which the plant's own loops hold in this step only.
            inputs: One number for each input, by name.

        Returns:
            All quantities at the end of the step, which are also the new `measurement`. A meter
            with a tariff adds its `peak` so far.

        Raises:
            InputError: If a name is unknown, or a value is missing or impossible.
            SolveError: If the step's equations have no unique solution.
        """
        controls, set_points = self.split(controls)
        given = self._given.copy()
        for position, number in self._schedules.means(self.time, self.step_length):
            given[position] = number
        for values in (controls, {} if inputs is None else inputs):
            for name, number in values.items():
                given[self.position(name)] = one_number(name, number)
                self._schedules.drop(self.position(name))
        self.measurement = pd.Series(self.advance(given, set_points=set_points), index=self._names)
        if self.peaks:
            self.measurement = pd.concat([self.measurement, pd.Series(peak_readings(self.peaks))])
        self.measurement = self.signals.former_names.answering(self.measurement)
        return self.measurement

    def split(
        self, commands: Mapping[str, Any] | pd.Series
    ) -> tuple[dict[str, Any], dict[str, float]]:
        """The controls and inputs among these, and the set points.

        :meta private:
        """
        others, set_points = {}, {}
        for given_name, number in commands.items():
            name = self.signals.former_names.updated(given_name)
            if name in self.set_points:
                set_points[name] = one_number(name, number)
                require_possible(name, set_points[name])
            elif name in self._position:
                others[name] = number
            else:
                look_up(name, {**self._position, **self.set_points}, "a control or input")
        return others, set_points

    def loops(self, set_points: Collection[str]) -> Loops:
        """What solves the substeps while these set points are held.

        :meta private:
        """
        names = frozenset(set_points)
        if names not in self._loops:
            self._loops[names] = Loops(self.equations, self._offered, names)
        return self._loops[names]

    def position(self, name: str) -> int:
        """Where a control or input stands in the argument of `advance`.

        :meta private:
        """
        name = self.signals.former_names.updated(name)
        return int(look_up(name, self._position, "a control or input"))

    def _substeps(self, given: Vector, set_points: Mapping[str, float]) -> Iterator[Substep]:
        loops = self.loops(set_points)
        applied = self._applied(loops.begin(given, set_points))

        def solve(guess: Vector, gain: float, offsets: Vector) -> Vector:
            return loops.solve(guess, applied, gain, offsets - self.drift)

        # The first step's controls jump from rest.
        jumps = not self.time or not np.array_equal(given, self._given, equal_nan=True)
        jumps = jumps or bool(set_points) or not self._has_substeps_past
        return self._division.march(solve, self.unknowns, self._past, jumps)

    def _march(
        self,
        given: Vector,
        set_points: Mapping[str, float],
        on_substep: Callable[[Substep], None] | None = None,
    ) -> tuple[Substep, Vector, Vector]:
        """A step's last substep, and the length of each and the outputs after it."""
        lengths, outputs = [], []
        equations = self.loops(set_points).equations
        for substep in self._substeps(given, set_points):
            lengths.append(substep.length)
            outputs.append(equations.outputs(substep.unknowns))
            if on_substep:
                on_substep(substep)
        return substep, np.array(lengths), np.array(outputs)

    def preview(self, given: Vector) -> Vector:
        """What `advance` would return.

        :meta private:
        """
        last, _, table = self._march(given, {})
        self.unknowns = last.unknowns
        return table[-1, : len(self._names)]

    def advance(
        self,
        given: Vector,
        on_substep: Callable[[Substep], None] | None = None,
        set_points: Mapping[str, float] | None = None,
    ) -> Vector:
        """Take one step, from an array of all inputs and controls to one of all quantities.

        :meta private:
        """
        last, lengths, table = self._march(given, set_points or {}, on_substep)
        if set_points:
            # The reported quantities begin with the inputs and controls, in the order of `given`.
            given, overruled = given.copy(), self.loops(set_points).overruled
            given[overruled] = table[-1, overruled]
        lower, limited, upper, one_way, mixed, totals = (
            table[:, self._sections[name]]
            for name in ("lower", "limited", "upper", "one_way", "mixed", "totals")
        )
        self._safeguards.require_forward(one_way.min(axis=0), mixed.min(axis=0), self.time)
        self.unknowns, self._past, self._given = last.unknowns, last.past, given
        self.cost, self.energy, self.unmet_heat = (lengths @ totals).tolist()
        if abs(self.unmet_heat) < ROUNDING_WATTS * self.step_length:
            self.unmet_heat = 0.0
        self.means = lengths @ table[:, : len(self._names)] / self.step_length
        self.limits = np.array([lower[-1], upper[-1]])
        self.room = np.array([(limited - lower).min(axis=0), (upper - limited).min(axis=0)])
        self.violations, self.kelvin_hours = self._judged.judge(
            np.array([lower, upper]), limited, lengths.cumsum(), self.time
        )
        if self.peaks:
            self.statements, self.peaks = self.billing.step(
                self.means, self.peaks, self.step_length
            )
            self.cost += sum(statement.beyond_rate for statement in self.statements.values())
        if self.switching.units:
            self._switch(table)
        self.time += self.step_length
        return table[-1, : len(self._names)]

    def _switch(self, table: Vector) -> None:
        """Pay for the starts of this step, and note the rules that it has broken."""
        switching, before, place = self.switching, self.switches, self._names.get_loc
        controls = {name: table[-1, place(name)] for name in switching.units}
        heats = {name: table[:, place(name)].min() for name in switching.heats.values()}
        self.switches = after = switching.after(before, controls, self.step_length)
        self.cost += switching.cost_of_starts(before, after)
        self.violations += switching.broken(before, after, heats, self.time)

    def table(self, inputs: Mapping[str, Any] | pd.DataFrame, steps: int) -> Vector:
        """A row for `advance` in each of these steps. What is left out keeps its last value.

        :meta private:
        """
        table = np.tile(self._given, (steps, 1))
        for name, values in inputs.items():
            table[:, self.position(name)] = (
                values if np.isscalar(values) else np.asarray(values)[:steps]
            )
        return table

    def checkpoint(self) -> dict[str, Any]:
        """All that the next step depends on, for `restore`.

        :meta private:
        """
        return {
            "time": self.time,
            "past": self._past,
            "x": self.unknowns,
            "given": self._given,
            "switches": self.switches,
            "peaks": self.peaks,
        }

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Go back to a `checkpoint`.

        :meta private:
        """
        self.time, self.switches = float(checkpoint["time"]), checkpoint.get("switches", {})
        self.peaks = checkpoint.get("peaks", self.billing.first_peaks)
        self._past, self.unknowns, self._given = (
            np.array(checkpoint[key], float) for key in ("past", "x", "given")
        )
        self.measurement = pd.Series(self._past[-1], index=self._state_names)

    @stepping_over_wires()
    def start_from(self, past: Sequence[Vector]) -> None:
        """Take these states, the latest first, and the model's Params as they now are.

        The oldest state stands for any that are missing. Nothing of earlier steps is kept, so that
        a controller which is loaded from a file computes the very same numbers.

        :meta private:
        """
        lags = range(len(self._past) - 1, -1, -1)
        self._past = np.array([past[min(lag, len(past) - 1)] for lag in lags])
        self.equations.refresh()
        self._safeguards.refresh()
        for loops in self._loops.values():
            loops.refresh()
        self.unknowns = self._first.copy()
        self.unknowns[self.equations.state_columns] = past[0]
        self._has_substeps_past = False

    def at_rest(self, inputs: Mapping[str, float] | pd.Series) -> pd.Series:
        """All quantities now, with these inputs and each control at its starting value.

        :meta private:
        """
        return pd.Series(self.snapshot(self.table({**self._usual, **inputs}, 1)[0]), self._names)

    @property
    def states(self) -> Vector:
        """The present states, in the order of `signals.states`.

        :meta private:
        """
        return np.asarray(self._past[-1])

    @property
    def stored_heat(self) -> float:
        """The heat in all volumes that state their heat capacity, in J above 0 K."""
        return float(self.heat_capacities @ self._past[-1])

    def snapshot(self, given: Vector) -> Vector:
        """All quantities at the present states, found by a step too short to change them.

        :meta private:
        """
        given = self._applied(given)
        gain, state = 1e9 / self.step_length, self._past[-1]
        x = self.equations.solve(self.unknowns, given, gain, -gain * state)
        x[self.equations.state_columns] = state
        return self.equations.outputs(x)[: len(self._names)]

    def _applied(self, given: Vector) -> Vector:
        lacking = self.equations.needed & ~np.isfinite(given)
        if lacking.any():
            missing = (name for name, position in self._position.items() if lacking[position])
            raise InputError(f"{some_of(missing)}: no finite value at {self.time:g} s. Give one.")
        return self._safeguards.applied(given, self.time)

    def hazards_met(self) -> dict[str, str]:
        """By variable, what made the last step impossible, such as a pressure below vacuum.

        :meta private:
        """
        below = np.flatnonzero(self.room[0] < -self._judged.rounding)
        return {self.limited[i]: problem for i in below if (problem := self._hazards[i])}


def _heat_capacities(signals: Signals) -> Vector:
    stores = (store for part in signals.parts for store in part.heat_stores)
    known = {id(state): value(capacity, exception=False) or 0.0 for state, capacity in stores}
    return np.array([known.get(id(state.component), 0.0) for state in signals.states.values()])
