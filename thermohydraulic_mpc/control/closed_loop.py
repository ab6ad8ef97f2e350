"""A controller and a plant, step after step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.components.base.arguments import require_non_negative
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.dynamics.signals import as_numbers, screened
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.interrupts import noting_interrupts
from thermohydraulic_mpc.series.time_index import in_steps
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.resampling import CellMeans
from thermohydraulic_mpc.simulation.violation import Violation

JOULES_PER_KWH = 3.6e6
LOG = ["status", "plan_cost", "seconds", "iterations", "route", "faults"]


@dataclass(repr=False)
class Run:
    """What happened in a closed loop.

    Attributes:
        trajectory: a row a step, in SI units: the inputs and controls that acted in it, its
            `cost`, its `energy` and any `unmet_heat` in J, and the states at its end.
        steps: a row a step: the plan's `status`, `plan_cost`, `seconds`, `iterations`, `route`
            and `faults`.
        violations: every limit that the plant broke, with the seconds since the start.
        lower_limits, upper_limits: those of each limited variable, a row a step.
        units: the unit of each column of the trajectory.
        step_length: seconds.
        stored_heat: J that the plant holds at the end beyond those at the start.
        inputs, controls, states: the names of these columns of the trajectory.
        first_search: the `cost` and `violation` of each iterate of the first plan.
    """

    trajectory: pd.DataFrame
    steps: pd.DataFrame
    violations: list[Violation]
    lower_limits: pd.DataFrame
    upper_limits: pd.DataFrame
    units: dict[str, str]
    step_length: float
    stored_heat: float
    inputs: list[str]
    controls: list[str]
    states: list[str]
    first_search: pd.DataFrame

    @property
    def cost(self) -> float:
        return float(self.trajectory["cost"].sum())

    @property
    def max_violation(self) -> float:
        """Of a temperature limit, in K."""
        return max((v.amount for v in self.violations if v.unit == "K"), default=0.0)

    @property
    def unmet_heat(self) -> float:
        """J of demand that were not met."""
        return float(np.sum(self.trajectory.get("unmet_heat", 0.0)))

    def totals(self) -> pd.Series:
        """The run in a few numbers, with their units in the labels."""
        totals = {
            f"Cost ({self.units['cost']})": self.cost,
            "Electricity (kWh)": self.trajectory["energy"].sum() / JOULES_PER_KWH,
            "Change in stored heat (kWh)": self.stored_heat / JOULES_PER_KWH,
            "Largest violation (K)": self.max_violation,
        }
        if "unmet_heat" in self.trajectory:
            totals["Unmet demand (kWh)"] = self.unmet_heat / JOULES_PER_KWH
        return pd.Series(totals, name=f"{len(self.steps)} steps")

    def _repr_html_(self) -> str:
        return str(self.totals().to_frame().to_html(float_format="{:.3f}".format))

    def __repr__(self) -> str:
        return (
            f"Run(steps={len(self.steps)}, cost={self.cost:.6g}, "
            f"max_violation={self.max_violation:.3g})"
        )


class Loop:
    """A closed loop under way. The arguments are those of `closed_loop`.

    Attributes:
        record: for each step so far, its controls followed by its entries of `LOG`. The plant is
            deterministic, so `replay` restores everything else from this.
    """

    def __init__(
        self,
        controller: Controller,
        plant: Plant,
        inputs: pd.DataFrame,
        steps: int,
        forecasts: pd.DataFrame | None = None,
        sensor_noise: float = 0.0,
        seed: int = 0,
    ) -> None:
        require_non_negative(self, sensor_noise=sensor_noise)
        self.controller, self.plant, self.steps = controller, plant, steps
        inputs, forecasts = self._in_steps(plant.signals.former_names.updated(inputs), forecasts)
        self._inputs = inputs
        # Without their index, as a controller would read it anew in every slice.
        self._forecasts = (inputs if forecasts is None else forecasts).reset_index(drop=True)
        self._noise, self._seed = sensor_noise, seed
        self._sensors = CellMeans(
            controller.sensors, controller.signals.states, plant.signals.states
        )
        self._check(forecasts is None)
        self._controls, self._states = list(plant.signals.controls), list(plant.signals.states)
        self._stored = plant.stored_heat
        self.record: list[list[Any]] = []
        self.first_search: list[list[float]] = []
        self._rows: list[Any] = []
        self._limits: list[Any] = []
        self._violations: list[Violation] = []
        self._at_start = plant.measurement
        if not self._sensors.needed.isin(self._at_start.index).all():
            self._at_start = plant.at_rest(inputs.iloc[0])
        is_blind = controller.settings.method == "thermostat"
        known = inputs.reset_index(drop=True) if is_blind else self._forecasts
        controller.prepare(self._measure(), known.iloc[: max(steps, controller.horizon)])

    def _in_steps(
        self, inputs: pd.DataFrame, forecasts: pd.DataFrame | None
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        step = self.plant.step_length
        span = step * (self.steps + self.controller.horizon - 1)
        told = None
        if forecasts is not None:
            with within("forecasts"):
                told = in_steps(forecasts, step, span, like=inputs)
                # The controller works around a wrong row, unless a mean hides it.
                if told is not forecasts:
                    self._refuse_impossible(forecasts)
        with within("inputs"):
            stepped = in_steps(inputs, step, span)
            self._refuse_impossible(inputs.iloc[: self.steps] if stepped is inputs else inputs)
        return stepped, told

    def _refuse_impossible(self, table: pd.DataFrame) -> None:
        signals = self.plant.signals.inputs
        for name in table.columns.intersection(list(signals)):
            if reason := screened(signals[name], as_numbers(table[name]))[1]:
                raise InputError(f"in '{name}', {reason}.")

    def _check(self, are_inputs_forecast: bool) -> None:
        controller, plant, steps = self.controller, self.plant, self.steps
        if steps < 1:
            raise InputError(f"steps is {steps}. Run at least one.")
        if not np.isclose(controller.step_length, plant.step_length):
            raise InputError(
                f"The controller's step is {controller.step_length:g} s and the plant's is "
                f"{plant.step_length:g} s. Make them equal."
            )
        needed = steps + (controller.horizon - 1 if are_inputs_forecast else 0)
        if len(self._inputs) < needed:
            raise InputError(
                f"inputs has {len(self._inputs)} rows, and {steps} steps with a horizon of "
                f"{controller.horizon} need {needed}, each of {plant.step_length:g} s. Extend it, "
                "or run fewer steps."
            )
        if lacking := [name for name in self._sensors.needed if name not in plant.signals.reported]:
            raise InputError(
                f"The plant has no {some_of(lacking)} to measure. Give it the controller's "
                "volumes, or name sensors that both have."
            )

    def _measure(self) -> pd.Series:
        exact = self._sensors(self.plant.measurement if self.record else self._at_start)
        if not self._noise:
            return exact
        # Seeded by the step, so that a resumed run meets the same noise.
        random = np.random.default_rng([self._seed, len(self.record)])
        return exact + random.normal(0.0, self._noise, len(exact))

    def advance(self) -> Plan:
        number = len(self.record)
        forecast = self._forecasts.iloc[number : number + self.controller.horizon]
        plan = self.controller.step(self._measure(), forecast)
        if not number:
            self.first_search = plan.iterations[["cost", "violation"]].dropna().to_numpy().tolist()
        cost = plan.cost if np.isfinite(plan.cost) else None
        log = (
            plan.status,
            cost,
            plan.seconds,
            plan.iteration_count,
            plan.route,
            "; ".join(plan.faults),
        )
        self._apply(plan.controls, log)
        return plan

    def replay(self, controls: Sequence[str], record: Sequence[Sequence[Any]]) -> None:
        controls = self.plant.signals.former_names.updated(controls)
        for entry in record:
            self._apply(dict(zip(controls, entry, strict=False)), entry[len(controls) :])

    def _apply(self, controls: Mapping[str, float], log: Sequence[Any]) -> None:
        plant = self.plant
        plant.step(controls, self._inputs.iloc[len(self.record)])
        self._rows.append(np.append([plant.cost, plant.energy, plant.unmet_heat], plant.states))
        self._limits.append(plant.limits)
        self._violations += plant.violations
        self.record.append([*(controls.get(name) for name in self._controls), *log])

    def result(self) -> Run:
        plant, count = self.plant, len(self.record)
        index, totals = (
            self._inputs.index[:count],
            {"cost": "EUR", "energy": "J", "unmet_heat": "J"},
        )
        record = pd.DataFrame(self.record, index, [*self._controls, *LOG])
        outcome = pd.DataFrame(np.array(self._rows[:count]), index, [*totals, *self._states])
        trajectory = pd.concat([self._inputs.iloc[:count], record[self._controls], outcome], axis=1)
        if not plant.signals.quantities("unmet_heat"):
            del trajectory["unmet_heat"]
        named = plant.signals.reported
        units = {name: totals.get(name) or named[name].unit for name in trajectory}
        # The model calls every currency EUR. A case's inputs say which it is.
        currency = self._inputs.attrs.get("currency", "EUR")
        limits = np.stack(self._limits[:count], axis=1)
        lower, upper = (pd.DataFrame(side, index, plant.limited) for side in limits)
        return Run(
            plant.signals.former_names.answering(trajectory),
            record[LOG].astype({"plan_cost": float}),
            list(self._violations),
            lower,
            upper,
            {name: unit.replace("EUR", currency) for name, unit in units.items()},
            plant.step_length,
            plant.stored_heat - self._stored,
            list(self._inputs),
            self._controls,
            self._states,
            pd.DataFrame(self.first_search, columns=["cost", "violation"]),
        )


def closed_loop(
    controller: Controller,
    plant: Plant,
    inputs: pd.DataFrame,
    steps: int,
    *,
    forecasts: pd.DataFrame | None = None,
    sensor_noise: float = 0.0,
    seed: int = 0,
    on_step: Callable[[Plan], object] | None = None,
) -> Run:
    """Control the plant for some steps.

    Args:
        inputs: the inputs by name, for all steps and for the last plan's horizon: a row a step, or
            rows indexed by dates or seconds, of which a step takes the mean.
        forecasts: what the controller is told instead, in the same form. If both have times,
            these are matched.
        sensor_noise: the standard deviation of each reading, in K, drawn from `seed`.
        on_step: called with each plan once it is applied.
    """
    with noting_interrupts() as heed_interrupt:
        loop = Loop(controller, plant, inputs, steps, forecasts, sensor_noise, seed)
        for _ in range(steps):
            heed_interrupt()
            plan = loop.advance()
            if on_step:
                on_step(plan)
    return loop.result()
