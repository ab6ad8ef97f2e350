"""The receding-horizon controller."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import require_readable_system
from thermohydraulic_mpc.bdf import history_of
from thermohydraulic_mpc.bdf.division import USUAL_COUNTS, Counts
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.control import memory
from thermohydraulic_mpc.control.conflicts.breaches import breaches
from thermohydraulic_mpc.control.estimation.beyond import past_the_horizon, tail_values
from thermohydraulic_mpc.control.estimation.forecasts import HeldForecasts
from thermohydraulic_mpc.control.estimation.kalman import KalmanFilter
from thermohydraulic_mpc.control.estimation.observer import Estimate, Observer
from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.control.fallback import Fallback
from thermohydraulic_mpc.control.horizon import lay_grid, require_substeps_of
from thermohydraulic_mpc.control.memory import Memory
from thermohydraulic_mpc.control.peaks import PeakKeeper
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.control.planning.planner import Planner, needs_every_row
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.control.substeps import auto_counts, saved_counts
from thermohydraulic_mpc.control.thermostat import refuse_constraints
from thermohydraulic_mpc.decomposition.discretised_problem import DiscretisedProblem
from thermohydraulic_mpc.decomposition.problem import Problem, Situation
from thermohydraulic_mpc.decomposition.repeated_problem import RepeatedProblem
from thermohydraulic_mpc.dynamics.grid import DeferredGrid, Grid
from thermohydraulic_mpc.dynamics.profiles import Profiles
from thermohydraulic_mpc.dynamics.signals import Signals, look_up
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, SolveError, some_of, within
from thermohydraulic_mpc.files import write_json
from thermohydraulic_mpc.json_files import read_json
from thermohydraulic_mpc.simulation.billing import Peaks, name_in
from thermohydraulic_mpc.solvers.choice import resolve

Measurement: TypeAlias = float | Mapping[str, float] | pd.Series | None
Forecast: TypeAlias = Mapping[str, Any] | pd.DataFrame


class Controller:
    """Plans over the model's time set, and starts again from each new measurement.

    The model is discretised in place, unless that is done already, and read once. Changes to its
    Params and bounds take effect at the next step; after other changes it is read again. If all its
    time points are alike, one is read, and discretising waits until the model is next looked at.

    Args:
        model: a Block of components. Its time set spans the horizon.
        horizon: the number of steps into which the time set is divided; by default 12.
        settings: see `Settings`.
    """

    _planner: Planner

    @stepping_over_wires()
    def __init__(self, model: BlockData, horizon: int | None = None, **settings: Any) -> None:
        self.settings = Settings.from_keywords(settings)
        #: The Pyomo name of the solver for nonlinear problems.
        self.solver = resolve(self.settings.solver)
        require_readable_system(model)
        self.model = model
        self._optimises = self.settings.method != "thermostat"
        self._chooses_substeps = self.settings.substeps == "auto" and self._optimises
        self._memory, self._is_warm = Memory(), False
        with collector_paused():
            started = perf_counter()
            self._grid = self._lay_grid(horizon)
            self._read_model(started)

    def _lay_grid(self, horizon: int | None) -> Grid:
        settings = self.settings
        beyond_horizon = settings.beyond_horizon and self._optimises
        substeps = settings.substeps if self._optimises else 1
        grid = lay_grid(
            self.model, horizon, beyond_horizon, substeps, not needs_every_row(settings)
        )
        #: Whether the substeps are still to be chosen, which takes a measurement and a forecast.
        self._will_divide = substeps == "auto" and grid.is_deferred
        self._substeps: Counts = USUAL_COUNTS if isinstance(substeps, str) else substeps
        if grid.is_deferred and self._optimises:
            grid.substeps = self._substeps
        return grid

    def _divide(self, substeps: Counts) -> None:
        self._will_divide, grid = False, self._grid
        if substeps != self._substeps and isinstance(grid, DeferredGrid) and grid.is_deferred:
            self._substeps = grid.substeps = substeps
            problem = RepeatedProblem(
                grid.dynamics(self.model), grid, substeps, self.settings.change_cost
            )
            self._planner = Planner(problem, self.settings, True, self._planner.reading)

    def _read_model(self, started: float) -> None:
        settings, grid = self.settings, self._grid
        repeated = None
        if isinstance(grid, DeferredGrid) and grid.is_deferred:
            repeated = RepeatedProblem(
                grid.dynamics(self.model), grid, self._substeps, settings.change_cost
            )
        self.signals = signals = repeated.signals if repeated else Signals(self.model)
        self._observer = Observer(signals, grid, settings)
        if settings.sensors:
            with within("sensors"):
                self._observer = KalmanFilter(signals, grid, settings)
        self._reached_back_to: set[str] = set()
        self._profiles = None
        if repeated:
            problem: Problem = repeated
        else:
            if not self._optimises:
                refuse_constraints(signals)
            else:
                require_substeps_of(grid, settings.substeps)
            self._will_divide, self._substeps = False, grid.substeps
            started = perf_counter()
            problem = DiscretisedProblem(
                signals,
                from_state=True,
                drifting=self._observer.drifting,
                change_cost=settings.change_cost,
            )
            self._reached_back_to = signals.dependents_taken_as_data(problem.program)
            self._profiles = Profiles(signals.inputs, grid.horizon)
        self._planner = Planner(problem, settings, True, perf_counter() - started)
        self._fallback = Fallback(signals, grid, settings)
        self._keeper = PeakKeeper(signals, self.step_length)

    def _read_again(self) -> None:
        known, planner, fallback = self.signals, self._planner, self._fallback
        self._grid.discretise()
        require_readable_system(self.model)
        self._read_model(perf_counter())
        signals = self.signals
        if (list(known.states), list(known.controls)) != (
            list(signals.states),
            list(signals.controls),
        ):
            self._memory, self._is_warm = (
                Memory(switches=self._memory.switches, peaks=self._memory.peaks),
                False,
            )
        elif isinstance(planner.problem, RepeatedProblem):
            # The user may only have looked at the model, and that must lose nothing.
            self._is_warm = self._is_warm and self._planner.take_over(planner)
            self._fallback.take_over(fallback)
        else:
            self._is_warm = False

    @property
    def horizon(self) -> int:
        """How many control steps each plan looks ahead."""
        return len(self._grid.horizon)

    @property
    def step_length(self) -> float:
        """Seconds from one call of `step` to the next."""
        return self._grid.seconds[0]

    @property
    def substeps(self) -> list[int]:
        """The model steps in each step of the horizon. "auto" chooses them at the first step."""
        return list(np.diff(self._planner.problem.division.at_end)[: self.horizon].tolist())

    @property
    def sensors(self) -> list[str]:
        """The names that a measurement should have."""
        return list(self._observer.sensors)

    @property
    def estimate(self) -> pd.Series:
        """The states from which the last plan started, followed by a filter's disturbances."""
        if (estimate := self._memory.estimate) is None:
            raise InputError("There is no estimate yet. Call step first.")
        names = [*self.signals.states, *self._observer.disturbances]
        return pd.Series(np.append(estimate.past[0], estimate.disturbances), names)

    @stepping_over_wires()
    def step(
        self,
        measurement: Measurement,
        forecast: Forecast | None = None,
        *,
        time: datetime | str | None = None,
    ) -> Plan:
        """Plan from the measurement. The result's `controls` are to be applied for one step.

        Whatever the data or the solver do, the controls are within their bounds. What went wrong
        is in the plan's `faults`, and in a warning. Only a mistake in the set-up raises, such as
        an input that is misspelt or has never been given.

        Args:
            measurement: the `sensors` by name, as a Plant returns them, or one number for all.
                The first one is taken to be at rest.
            forecast: inputs by name, each a number, a value for every step of the horizon, or
                rows indexed by dates or seconds from now on, of which a step takes the mean.
                Inputs that are left out keep the values that they have in the model.
                `beyond_horizon` uses what reaches past the horizon.
            time: when this step begins, for a tariff's billing period. By default the steps are
                counted from the tariff's `start`.
        """
        started = perf_counter()
        estimate, forecasts = self._take(measurement, forecast)
        peaks, misread = self._keeper.now(self._memory.peaks, measurement, time)
        unknown = [name for name, values in forecasts.values.items() if np.isnan(values).any()]
        if not self._optimises and not unknown:
            plan = self._regulated(estimate)
        elif unknown:
            plan = self._fall_back(estimate, f"nothing is known of {some_of(unknown)}")
        else:
            plan = self._optimised(estimate, peaks, started)
        plan.faults[:0] = [*estimate.faults, *misread, *forecasts.faults]
        if self._profiles and (still := self._profiles.standing_still(forecasts.values)):
            plan.faults.append(
                f"the model's values of {some_of(still)} vary in time but have not moved on since "
                "the last step, and count from now again. Give them in the forecast"
            )
        self._fallback.keep_rules(plan, estimate)
        remaining = plan.trajectory.to_numpy(float)[1:, : len(plan.controls)]
        switches = self._fallback.switching.after(
            self._memory.switches, plan.controls, self.step_length
        )
        acting = self._acting(plan.commands)
        peaks = self._keeper.after(peaks, self._net_powers(plan, estimate, acting))
        self._memory = Memory(estimate, forecasts, acting, remaining, switches, peaks)
        answering = self.signals.former_names.answering
        plan.controls, plan.trajectory = answering(plan.controls), answering(plan.trajectory)
        plan.seconds = perf_counter() - started
        if plan.faults:
            # The decorator lies between this method and its caller.
            warnings.warn(
                f"The controller worked around this: {'; '.join(plan.faults)}.", stacklevel=3
            )
        return plan

    @stepping_over_wires()
    def prepare(self, measurement: Measurement, forecast: Forecast | None = None) -> None:
        """Do now the set-up that needs typical data, which is otherwise part of the first step.

        A thermostat tunes its set points on all rows of a DataFrame, and then keeps them.

        Args:
            measurement, forecast: As for `step`.
        """
        estimate, _ = self._take(measurement, forecast)
        if self._optimises:
            self._planner.prepare(self._situation(estimate, self._memory.peaks))
            return
        rows = forecast if isinstance(forecast, pd.DataFrame) else None
        self._fallback.tune(estimate, rows)

    def correct_last_inputs(self, measured: Mapping[str, float]) -> None:
        """Say what some inputs really were in the last step, which was planned on a forecast.

        The estimate is then predicted from these. A filter would otherwise take a margin in the
        forecast for an error, and correct it away.

        Args:
            measured: Those inputs' means over that step, by name.
        """
        measured = self.signals.former_names.updated(measured)
        for name in measured:
            look_up(name, self.signals.inputs, "an input")
        if self._memory.acted:
            known = {
                name: float(number) for name, number in measured.items() if np.isfinite(number)
            }
            self._memory = replace(self._memory, acted={**self._memory.acted, **known})

    def size(self) -> dict[str, float]:
        """How large the problem is in a step of the model, after aliases are removed."""
        problem = self._planner.problem
        program, steps = problem.program, len(problem.division.points) - 1
        return {
            "states": len(self.signals.states),
            "controls": len(self.signals.controls),
            "variables per step": program.size / steps,
            "constraints per step": int(program.live.sum()) / steps,
            "limits per step": len(program.limited) / steps,
        }

    @stepping_over_wires()
    def explain(self) -> Explanation:
        """Say which limits bind in the last plan, what they cost, and what heat is worth.

        This changes nothing for the steps that follow.

        Raises:
            InputError: if the last step gave a fallback or a thermostat's plan, which has no duals.
        """
        if not self._optimises:
            raise InputError("A thermostat's plan has no duals to explain. Use another method.")
        if not self._is_warm:
            raise InputError("There is no plan to explain. Call step first, and check its status.")
        return self._planner.explain()

    def load_plan(self) -> None:
        """Write the last plan into the model's Vars, to inspect it with Pyomo's tools."""
        if not self._is_warm:
            raise InputError("There is no plan yet. Call step first.")
        with stepping_over_wires():
            self._planner.problem.load(self._planner.x)

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that the next step depends on to the JSON file `path`."""
        write_json(Path(path), self.state())

    def load(self, path: str | PathLike[str]) -> None:
        """Go on from the file `path`, which a controller of the same model and horizon saved."""
        state = read_json(Path(path), "a controller's state", memory.FORMAT_VERSION)
        with within(path):
            self.restore(state)

    def state(self) -> dict[str, Any]:
        """What `save` writes."""
        warm_start = self._planner.warm_start() if self._is_warm else None
        state = memory.saved(self._memory, self._layout(), warm_start)
        if isinstance(self._substeps, tuple) and not self._will_divide:
            state["substeps"] = list(self._substeps)
        return state

    @stepping_over_wires()
    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state`, as `load` does with a file's content."""
        state = self.signals.former_names.updated(state)
        self._memory = loaded = memory.loaded(state, self._layout())
        if self._chooses_substeps and (counts := saved_counts(state.get("substeps"))):
            self._divide(counts)
        self._write(loaded.estimate, loaded.forecasts, {})
        self._is_warm = self._planner.resume(memory.warm_start_of(state))

    def restore_after_gap(self, state: Mapping[str, Any], missed: float) -> None:
        """Take from a `state` what outlasts `missed` seconds without a step.

        That is the peaks, and which generators run. They are taken to have stayed as they were last
        told.
        """
        switches, peaks = memory.lasting(self.signals.former_names.updated(state))
        held = {name: switch.after(switch.is_on, missed) for name, switch in switches.items()}
        self._memory = replace(self._memory, switches=held, peaks=peaks)

    def _layout(self) -> dict[str, Any]:
        return {
            "step": self.step_length,
            "horizon": self.horizon,
            "states": list(self.signals.states),
            "controls": list(self.signals.controls),
            "disturbances": list(self._observer.disturbances),
        }

    def _take(
        self, measurement: Measurement, forecast: Forecast | None
    ) -> tuple[Estimate, HeldForecasts]:
        """Put the data on the grid, and remember nothing yet."""
        if not self._planner.problem.is_current():
            self._read_again()
        if self._grid.is_deferred and self._optimises:
            # Several controllers may share a model. Whoever looks at it finds the last one's plan.
            self._grid.substeps = self._substeps
        last, forecast = self._memory, self.signals.former_names.updated(forecast)
        forecasts = last.forecasts.following(
            {} if forecast is None else forecast, self.signals.inputs, self._grid
        )
        is_forecast = {name for name, trusted in forecasts.trusted.items() if trusted.any()}
        inputs = self.signals.inputs
        self._grid.require_possible({n: inputs[n] for n in inputs if n not in is_forecast})
        estimate = self._observer.update(last.estimate, last.acted, measurement)
        self._write(estimate, forecasts, past_the_horizon(forecast, inputs, self._grid))
        if self._will_divide:
            problem, now = self._planner.problem, (estimate.past[0], self._acting({}))
            size = int(np.sum(problem.stage == 1)) * problem.steps
            self._divide(auto_counts(self.signals, self.step_length, *now, size))
        self._write_last_step()
        self._planner.commitment.take(last.switches)
        self._fallback.switches = last.switches
        return estimate, forecasts

    def _write(
        self, estimate: Estimate | None, forecasts: HeldForecasts, further: Mapping[str, Vector]
    ) -> None:
        grid = self._grid
        for name, signal in self.signals.inputs.items():
            if (values := forecasts.values.get(name)) is not None:
                values = np.append(values[0], values)
            elif grid.tail:
                values = grid.read(signal)[: -grid.tail]
            else:
                continue
            grid.write(signal, np.append(values, tail_values(values[1:], further.get(name), grid)))
        if estimate is not None:
            start = partial(_write_start, self.signals, estimate.past, self._memory.acted)
            grid.once_discretised(id(self.model), start)

    def _write_last_step(self) -> None:
        """Other quantities that a user's constraint reaches back to come from the model."""
        last, now = self._memory, self._grid.points[0]
        if last.estimate and self._reached_back_to:
            found = self._observer.after_a_step(last.estimate, last.acted)
            for name in found.keys() & self._reached_back_to:
                self.signals.reported[name].at(now).set_value(found[name], skip_validation=True)

    def _acting(self, commands: Mapping[str, float]) -> dict[str, float]:
        """The controls and set points together with the inputs of the first step."""
        inputs = self.signals.inputs.items()
        return {**{name: self._grid.read_first(signal) for name, signal in inputs}, **commands}

    def _situation(self, estimate: Estimate, peaks: Peaks) -> Situation:
        return replace(self._observer.situation(estimate), peaks=peaks, applied=self._memory.acted)

    def _net_powers(
        self, plan: Plan, estimate: Estimate, acting: Mapping[str, float]
    ) -> dict[str, float]:
        """What each meter will read in the coming step. A thermostat has no use for that."""
        if not (self._keeper.tariffs and self._optimises):
            return {}
        if plan.status != "fallback":
            return self._planner.problem.charges.first_net_powers(self._planner.x)
        found = self._observer.after_a_step(estimate, acting)
        return {name: found.get(name_in(name, "net_power"), 0.0) for name in self._keeper.tariffs}

    def _optimised(self, estimate: Estimate, peaks: Peaks, started: float) -> Plan:
        planner = self._planner
        last = planner.prepare(self._situation(estimate, peaks))
        # After a failure the last plan may be the cause, so the next starts afresh.
        warm, self._is_warm = self._is_warm, False
        start = last[planner.problem.later_columns] if warm else planner.at_rest(estimate.past[0])
        try:
            plan = planner.plan(start, warm, started)
        except InputError:
            raise
        except Exception as error:  # A solver may fail in any way, and the plant must not.
            return self._fall_back(estimate, f"the solver raised {type(error).__name__}: {error}")
        if plan.status == "fallback":
            fallback = self._fall_back(estimate, plan.message)
            fallback.violations = plan.violations
            return fallback
        self._is_warm = True
        return plan

    def _regulated(self, estimate: Estimate) -> Plan:
        try:
            return self._fallback.regulated(estimate)
        except SolveError:
            return self._fall_back(estimate, "the thermostat's model has no solution")

    def _fall_back(self, estimate: Estimate, reason: str) -> Plan:
        self._is_warm = False
        plan = self._fallback.after(reason, estimate, self._memory)
        self._fallback.keep_rules(plan, estimate)
        requirements = self._planner.diagnosis.requirements
        predict = partial(self._observer.after_a_step, estimate, self._acting(plan.commands))
        broken = breaches(self.signals, self._grid, requirements, plan.controls, predict)
        if broken.missed:
            plan.faults.append(f"with these controls {requirements.describe(broken)}")
        return plan


def _write_start(signals: Signals, past: list[Vector], acted: Mapping[str, float]) -> None:
    """Put the states now and before into a discretised model, and the controls that last acted."""
    now, history = signals.time.first(), signals.time.get_discretization_info().get("history", ())
    for signal, number in zip(signals.states.values(), past[0].tolist(), strict=True):
        signal.at(now).set_value(number, skip_validation=True)
    for lag, point in enumerate(reversed(history), 1):
        earlier = past[min(lag, len(past) - 1)].tolist()
        for signal, number in zip(signals.states.values(), earlier, strict=True):
            signal.at(point, history_of(signal.component)).set_value(number)
    # A user's constraint on the change of a control reaches back to this one.
    for name in acted.keys() & signals.controls.keys():
        signals.controls[name].at(now).set_value(acted[name], skip_validation=True)
