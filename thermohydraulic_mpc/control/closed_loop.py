"""A controller and a plant, step after step."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.components.base.arguments import require_non_negative
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster
from thermohydraulic_mpc.control.estimation.sensors import Sensors
from thermohydraulic_mpc.control.loop import bills
from thermohydraulic_mpc.control.loop.foresight import Foresight, KnownForecasts
from thermohydraulic_mpc.control.loop.learnt_demand import LearntDemand, Metering
from thermohydraulic_mpc.control.loop.other_plant import OtherPlant
from thermohydraulic_mpc.control.loop.outcome import Outcome
from thermohydraulic_mpc.control.loop.own_plant import OwnPlant
from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.control.loop.saving import Generation
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.dynamics.signals import as_numbers, screened
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.interrupts import noting_interrupts
from thermohydraulic_mpc.series.time_index import in_steps, timeline
from thermohydraulic_mpc.simulation.billing import peak_readings
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.protocol import AnyPlant
from thermohydraulic_mpc.simulation.set_points import unit_of_set_point

TOTALS = {"cost": "EUR", "energy": "J", "unmet_heat": "J"}
LOG = ["status", "plan_cost", "seconds", "iterations", "route", "faults"]


class Loop:
    """A closed loop under way. The arguments are those of `closed_loop`.

    Attributes:
        record: for each step so far, its controls followed by its entries of `LOG`. The plant is
            deterministic, so `replay` restores everything else from this and the `set_points`.
        set_points: for each step so far, those that were sent.
        gaps: for each step so far, its plan's `gap`, or None.
        signals: those of the plant's model, or of the controller's if the plant has none.
    """

    def __init__(
        self,
        controller: Controller,
        plant: Plant | AnyPlant,
        inputs: pd.DataFrame,
        steps: int,
        forecasts: pd.DataFrame | None = None,
        sensor_noise: float = 0.0,
        seed: int = 0,
        foresight: Foresight | None = None,
        metering: Metering | None = None,
    ) -> None:
        require_non_negative(self, sensor_noise=sensor_noise)
        self.controller, self.plant, self.steps = controller, plant, steps
        self._stepped = (
            OwnPlant(plant, controller)
            if isinstance(plant, Plant)
            else OtherPlant(plant, controller)
        )
        self.signals = self._stepped.signals
        inputs, forecasts = self._in_steps(self.signals.former_names.updated(inputs), forecasts)
        self._inputs = inputs
        self._noise, self._seed = sensor_noise, seed
        self._check(forecasts is None)
        told, step = inputs if forecasts is None else forecasts, plant.step_length
        times = timeline(inputs.index, step, step * steps) or timeline(
            told.index, step, step * steps
        )
        foresight, horizon, start = (
            foresight or Foresight(),
            controller.horizon,
            times and times.start,
        )
        self._require_same_date(start)
        self._forecasts = KnownForecasts(told, foresight, start, step, horizon)
        self._demand = None
        if metering:
            reach, known_inputs = foresight.forecast_steps(step, horizon), controller.signals.inputs
            self._demand = LearntDemand(metering, known_inputs, inputs, start, step, horizon, reach)
        self.record: list[list[Any]] = []
        self.set_points: list[dict[str, float]] = []
        self.gaps: list[float | None] = []
        self.first_search: list[list[float]] = []
        self._outcomes: list[Outcome] = []
        # A thermostat is tuned on the whole run, as its operator's experience would have it.
        known = inputs.reset_index(drop=True).iloc[: max(steps, controller.horizon)]
        is_blind = controller.settings.method == "thermostat"
        if self._demand and is_blind:
            known = self._demand.over(known)
        first = self._forecast()
        controller.prepare(self._measure(first), known if is_blind else first)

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
        signals = self.signals.inputs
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

    def _require_same_date(self, start: Any) -> None:
        if not isinstance(start, pd.Timestamp):
            return
        for name, peak in self._stepped.peaks.items():
            has_periods = self.signals.tariffed[name].tariff.billing_period
            if has_periods and abs(peak.time - start.timestamp()) > 1.0:
                stated = pd.Timestamp(peak.time, unit="s", tz="UTC")
                raise InputError(
                    f"The inputs begin at {start}, and the tariff of '{name}' is at {stated}. Give "
                    "the tariff the same start."
                )

    def _forecast(self) -> pd.DataFrame:
        told = self._forecasts.at(len(self.record))
        return self._demand.forecast(told) if self._demand else told

    def _measure(self, forecast: pd.DataFrame) -> pd.Series:
        inputs = self._inputs.iloc[len(self.record)]
        if self._demand and not self.record:
            # The first flows are read at rest under these, and would tell the demand to come.
            inputs = inputs.copy()
            inputs[self._demand.names] = forecast.iloc[0][self._demand.names]
        exact = self._stepped.readings(inputs)
        if not self._noise:
            return exact
        # Seeded by the step, so that a resumed run meets the same noise.
        random = np.random.default_rng([self._seed, len(self.record)])
        sizes = exact.to_numpy()
        return exact + random.normal(0.0, self._sensors.deviations(sizes, sizes))

    @cached_property
    @stepping_over_wires()
    def _sensors(self) -> Sensors:
        signals = self.controller.signals
        named = {name: signals.reported[name] for name in self.controller.sensors}
        return Sensors(named, signals.states, signals.time.last(), self._noise)

    def advance(self) -> Plan:
        number, forecast = len(self.record), self._forecast()
        if self._demand:
            self.controller.correct_last_inputs(self._demand.last)
        measurement = self._measure(forecast)
        if number and (peaks := peak_readings(self._stepped.peaks)):
            measurement = pd.concat([measurement, pd.Series(peaks)])
        plan = self.controller.step(measurement, forecast)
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
        self._apply(plan.controls, plan.set_points, log)
        self.gaps.append(plan.gap if np.isfinite(plan.gap) else None)
        return plan

    def replay(
        self,
        controls: Sequence[str],
        record: Sequence[Sequence[Any]],
        set_points: Sequence[Mapping[str, float]] = (),
        gaps: Sequence[float | None] = (),
    ) -> None:
        self.gaps += gaps or [None] * len(record)
        updated = self.signals.former_names.updated
        controls = updated(controls)
        for entry, held in zip(record, set_points or [{}] * len(record), strict=True):
            sent = {
                n: given for n, given in zip(controls, entry, strict=False) if given is not None
            }
            if self._demand:
                self._forecast()
            self._apply(sent, updated(held), entry[len(controls) :])

    def _apply(
        self, controls: Mapping[str, float], set_points: Mapping[str, float], log: Sequence[Any]
    ) -> None:
        inputs = self._inputs.iloc[len(self.record)]
        self._outcomes.append(self._stepped.step({**controls, **set_points}, inputs))
        self.set_points.append({name: float(number) for name, number in set_points.items()})
        self.record.append([*(controls.get(name) for name in self.signals.controls), *log])
        if self._demand:
            self._demand.note_step()

    def close(self) -> None:
        """Close the plant, if it is one that can be."""
        close_plant(self.plant)

    def result(self) -> Run:
        signals, stepped, count = self.signals, self._stepped, len(self.record)
        index, outcomes = self._inputs.index[:count], self._outcomes[:count]
        record = pd.DataFrame(self.record, index, [*signals.controls, *LOG])
        set_points = pd.DataFrame(self.set_points[:count], index, dtype=float)
        units = {f"{name}_set_point": unit_of_set_point(name) for name in set_points}
        totals = pd.DataFrame(
            [[o.cost, o.energy, o.unmet_heat] for o in outcomes], index, list(TOTALS)
        )
        if not signals.quantities("unmet_heat") or "unmet_heat" in stepped.unjudged:
            del totals["unmet_heat"]
        metered, metered_units = bills.readings(outcomes, index)
        gaps = [gap for gap in self.gaps if gap is not None]
        parts = [
            self._inputs.iloc[:count],
            self._acted(record[list(signals.controls)]),
            set_points.add_suffix("_set_point"),
            totals,
            metered,
            pd.DataFrame(np.array([outcome.states for outcome in outcomes]), index, stepped.states),
        ]
        trajectory, known = pd.concat(parts, axis=1), {**units, **TOTALS, **metered_units}
        # The model calls every currency EUR. A case's inputs say which it is.
        currency = self._inputs.attrs.get("currency", "EUR")
        limits = np.stack([outcome.limits for outcome in outcomes], axis=1)
        lower, upper = (pd.DataFrame(side, index, stepped.limited) for side in limits)
        return Run(
            signals.former_names.answering(trajectory),
            record[LOG].astype({"plan_cost": float}),
            [violation for outcome in outcomes for violation in outcome.violations],
            lower,
            upper,
            {
                name: (known.get(name) or signals.reported[name].unit).replace("EUR", currency)
                for name in trajectory
            },
            self.plant.step_length,
            stepped.stored_heat,
            list(self._inputs),
            list(signals.controls),
            stepped.states,
            pd.DataFrame(self.first_search, columns=["cost", "violation"]),
            set_points=list(units),
            violation_kelvin_hours=sum(outcome.kelvin_hours for outcome in outcomes),
            plant_is_model=stepped.is_model,
            unjudged=stepped.unjudged,
            modelled=stepped.modelled,
            generation=Generation(*np.nansum([o.generation for o in outcomes], axis=0).tolist()),
            demand_forecasts=self._demand.judged() if self._demand else None,
            bill=bills.itemised(outcomes, index),
            meters=list(outcomes[0].statements),
            starts={name: sum(o.starts[name] for o in outcomes) for name in outcomes[0].starts},
            cost_of_starts=math.fsum(outcome.cost_of_starts for outcome in outcomes),
            mean_gap=float(np.mean(gaps)) if gaps else None,
        )

    def _acted(self, sent: pd.DataFrame) -> pd.DataFrame:
        """Where set points overruled the controls, what the plant's loops made of them."""
        count = len(sent)
        means = np.array([outcome.controls for outcome in self._outcomes[:count]])
        is_overruled = np.array([[bool(held)] for held in self.set_points[:count]])
        return sent.mask(is_overruled & np.isfinite(means), means)


def close_plant(plant: object) -> None:
    if callable(close := getattr(plant, "close", None)):
        close()


def closed_loop(
    controller: Controller,
    plant: Plant | AnyPlant,
    inputs: pd.DataFrame,
    steps: int,
    *,
    forecasts: pd.DataFrame | None = None,
    sensor_noise: float = 0.0,
    seed: int = 0,
    prices_published: str | None = None,
    timezone: str | None = None,
    forecast_reach: float | None = None,
    forecaster: DemandForecaster | None = None,
    demand_quantile: float | None = None,
    on_step: Callable[[Plan], object] | None = None,
) -> Run:
    """Control the plant for some steps.

    Args:
        controller: it plans each step from the plant's measurement.
        steps: how many control steps the run takes.
        plant: a `Plant`, or any object with `step_length`, `measurement` and `step`.
        inputs: the inputs by name, for all steps and for the last plan's horizon: a row a step, or
            rows indexed by dates or seconds, of which a step takes the mean.
        forecasts: what the controller is told instead, in the same form. If both have times,
            these are matched.
        sensor_noise: the standard deviation of each temperature reading, in K, drawn from `seed`.
            With any, other sensors get the noise that the filter assumes of them.
        prices_published, timezone: the time of day, such as "13:00", at which the next day's
            `price` appears, and the market's zone. Until then it is guessed from the days before.
        forecast_reach: the seconds past now for which the other inputs are forecast, as far as
            their rows go. By default, the horizon.
        forecaster: the controller is told its forecasts in place of the inputs that it names. A
            copy without the readings from the start on learns from each step once that is over.
        demand_quantile: plan for this quantile of the total demand, such as 0.9, and not its mean.
        on_step: called with each plan once it is applied.
    """
    foresight = Foresight(prices_published, timezone, forecast_reach)
    if forecaster is None and demand_quantile is not None:
        raise InputError("demand_quantile is that of a forecaster. Give one too.")
    metering = None if forecaster is None else Metering(forecaster, demand_quantile)
    with noting_interrupts() as heed_interrupt:
        loop = Loop(
            controller, plant, inputs, steps, forecasts, sensor_noise, seed, foresight, metering
        )
        for _ in range(steps):
            heed_interrupt()
            plan = loop.advance()
            if on_step:
                on_step(plan)
    return loop.result()
