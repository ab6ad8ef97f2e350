"""The receding-horizon controller."""

import time
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.bdf import history_of
from thermohydraulic_mpc.components.discretization import discretize, time_set
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.control.planner import Planner
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.control.signals import Signals, look_up
from thermohydraulic_mpc.control.thermostat import Thermostat, refuse_constraints
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import collector_paused, is_discretized
from thermohydraulic_mpc.solvers.choice import resolve

DEFAULT_HORIZON = 12
Measurement: TypeAlias = float | Mapping[str, float] | pd.Series
Forecast: TypeAlias = Mapping[str, Any] | pd.DataFrame


class Controller:
    """Plans over the model's time set, and starts again from each new measurement.

    The model is discretised in place, unless that is done already, and read once. Changes to its
    Params and bounds take effect at the next step; after other changes it is read again.

    Args:
        model: a Block of components. Its time set spans the horizon.
        horizon: the number of steps into which the time set is divided; by default 12.
        settings: see `Settings`.
    """

    def __init__(self, model: BlockData, horizon: int | None = None, **settings: Any) -> None:
        self.settings = Settings.from_keywords(settings)
        #: The Pyomo name of the solver for nonlinear problems.
        self.solver = resolve(self.settings.solver)
        self.model = model
        self._time = time_set(model)
        if horizon is None and len(self._time) == 2 and not is_discretized(self._time):
            horizon = DEFAULT_HORIZON
        with collector_paused():
            discretize(model, horizon, history=True)
            self._check_grid(horizon)
            self._read_model()
        self._past: list[Vector] = []
        self._applied: dict[str, float] = {}

    def _check_grid(self, horizon: int | None) -> None:
        scheme = self._time.get_discretization_info()["scheme"]
        if not scheme.startswith(("BDF", "BACKWARD")):
            raise InputError(
                f"'{self._time.name}' is discretised by {scheme}, and a controller needs "
                "'dae.bdf'. Pass the model before discretising it."
            )
        if horizon not in (None, self.horizon):
            raise InputError(
                f"horizon is {horizon}, but '{self._time.name}' has {self.horizon} steps already. "
                "Leave horizon out."
            )

    def _read_model(self) -> None:
        self._signals = Signals(self.model)
        self._planner = Planner(self._signals, self.settings, from_state=True)
        self._warm = False
        self._thermostat: Thermostat | None = None
        self._commissioned = False
        if self.settings.method == "thermostat":
            refuse_constraints(self.model)

    @property
    def horizon(self) -> int:
        return len(self._time) - 1

    @property
    def step_length(self) -> float:
        """Seconds from one call of `step` to the next."""
        return float(self._time.at(2) - self._time.first())

    def step(
        self,
        measurement: Measurement,
        forecast: Forecast | None = None,
    ) -> Plan:
        """Plan from the measured states. The result's `controls` are to be applied for one step.

        Args:
            measurement: every state by name, as a Plant returns them, or one number for all. The
                first one is taken to be at rest.
            forecast: inputs by name, each a number or a value for every step of the horizon.
                Inputs that are left out keep the values that they have in the model.
        """
        started = time.perf_counter()
        if self.settings.method == "thermostat":
            return self._regulate(measurement, forecast, started)
        past, start = self._take(measurement, forecast)
        later = self._planner.problem.later_columns
        start = start[later] if self._warm else self._at_rest(start, past[0])
        plan = self._planner.plan(start, self._warm, started)
        self._past = past[: len(self._history_times)]
        self._applied, self._warm = plan.controls, True
        if plan.status == "fallback":
            warnings.warn(f"Continuing the last plan, as {plan.message}.", stacklevel=2)
        return plan

    def prepare(self, measurement: Measurement, forecast: Forecast | None = None) -> None:
        """Do now the set-up that needs typical data, which is otherwise part of the first step."""
        if self.settings.method != "thermostat":
            self._take(measurement, forecast)
            return
        thermostat = self._thermostat_at([self._signals.state_vector(measurement, "measurement")])
        thermostat.commission(thermostat.plant.table(forecast, len(forecast)))
        self._commissioned = True

    def _thermostat_at(self, past):
        if self._thermostat is None:
            self._thermostat = Thermostat(self.model, self.step_length, self.settings.set_point)
        self._thermostat.plant.start_from(past)
        return self._thermostat

    def _regulate(self, measurement, forecast, started):
        past = [self._signals.state_vector(measurement, "measurement"), *self._past]
        thermostat = self._thermostat_at(past)
        table = thermostat.plant.table(self._checked(forecast), self.horizon)
        if not self._commissioned:
            thermostat.commission(table)
        given = thermostat.regulate(thermostat.usual(table[0]))
        self._past = past[:1]
        controls = {n: float(given[thermostat.plant.position(n)]) for n in self._signals.controls}
        return Plan(
            controls,
            "conventional",
            str(thermostat.set_points),
            "thermostat",
            pd.DataFrame(),
            seconds=time.perf_counter() - started,
        )

    def _take(
        self, measurement: Measurement, forecast: Forecast | None
    ) -> tuple[list[Vector], Vector]:
        """Put the data into the model. Returns the states, the latest first, and the last plan."""
        if not self._planner.problem.is_current():
            self._read_model()
        past = [self._signals.state_vector(measurement, "measurement"), *self._past]
        self._write(past, self._checked({} if forecast is None else forecast))
        return past, self._planner.prepare()

    def size(self) -> dict[str, float]:
        """How large the problem is, as the solvers see it after aliases are removed."""
        program = self._planner.problem.program
        return {
            "states": len(self._signals.states),
            "controls": len(self._signals.controls),
            "variables per step": program.size / self.horizon,
            "constraints per step": int(program.live.sum()) / self.horizon,
            "limits per step": len(program.limited) / self.horizon,
        }

    def load_plan(self) -> None:
        """Write the last plan into the model's Vars, to inspect it with Pyomo's tools."""
        if not self._warm:
            raise InputError("There is no plan yet. Call step first.")
        self._planner.problem.program.load(self._planner.x)

    @property
    def _history_times(self) -> tuple[float, ...]:
        return tuple(self._time.get_discretization_info().get("history", ()))

    def _checked(self, forecast: Forecast) -> dict[str, list[float]]:
        checked = {}
        for name, given in forecast.items():
            look_up(name, self._signals.inputs, "an input")
            values = np.asarray(given, float)
            values = np.full(self.horizon, values) if values.ndim == 0 else values[: self.horizon]
            if len(values) < self.horizon:
                raise InputError(
                    f"The forecast of '{name}' has {len(values)} values. Give one for each of the "
                    f"horizon's {self.horizon} steps."
                )
            for position in np.flatnonzero(~np.isfinite(values)):
                raise InputError(
                    f"The forecast of '{name}' is {values[position]} in step {position + 1}. "
                    "Give a number."
                )
            checked[name] = values.tolist()
        return checked

    def _write(self, past: list[Vector], forecast: dict[str, list[float]]) -> None:
        signals, now = self._signals, self._time.first()
        for name, values in forecast.items():
            for point, number in zip(self._time, [values[0], *values], strict=True):
                signals.inputs[name].at(point).set_value(number)
        for signal, number in zip(signals.states.values(), past[0].tolist(), strict=True):
            signal.at(now).set_value(number, skip_validation=True)
        for lag, point in enumerate(reversed(self._history_times), 1):
            earlier = past[min(lag, len(past) - 1)].tolist()
            for signal, number in zip(signals.states.values(), earlier, strict=True):
                signal.at(point, history_of(signal.component)).set_value(number)
        # A user's constraint on the change of a control reaches back to this one.
        for name in self._applied.keys() & signals.controls.keys():
            signals.controls[name].at(now).set_value(self._applied[name], skip_validation=True)

    def _at_rest(self, start: Vector, state: Vector) -> Vector:
        program, start = self._planner.problem.program, start.copy()
        for signal, number in zip(self._signals.states.values(), state, strict=True):
            columns = (program.column(signal.at(point)) for point in self._time)
            start[[j for j in columns if j is not None]] = number
        return start
