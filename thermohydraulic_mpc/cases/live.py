"""One step of a controller that a scheduled job calls, with its state in a file."""

import sys
import warnings
from contextlib import redirect_stdout
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.currency import USUAL_CURRENCY
from thermohydraulic_mpc.cases.live_demand import (
    TOLD_WEATHER,
    LiveDemand,
    live_demand,
    told_weather,
    with_newly_told,
)
from thermohydraulic_mpc.cases.live_inputs import read_forecast, read_measurement
from thermohydraulic_mpc.cases.schema import instant
from thermohydraulic_mpc.control.demand.planning import weather_among
from thermohydraulic_mpc.control.memory import FORMAT_VERSION
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.files import locked, remove_partials, write_json
from thermohydraulic_mpc.json_files import read_json
from thermohydraulic_mpc.series.averaging import stamp
from thermohydraulic_mpc.simulation.set_points import unit_of_set_point

# Seconds for which a call with --time waits for another, whose answer it may then repeat.
PATIENCE = 30.0
ANSWER_VERSION = 1


class Answer(BaseModel):
    """What a step prints. The state keeps it, for a call that is repeated."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    format_version: int = ANSWER_VERSION
    time: str
    status: str
    controls: dict[str, float]
    set_points: dict[str, float] = {}
    units: dict[str, str]
    faults: list[str]
    plan_cost_eur: float | None
    currency: str = USUAL_CURRENCY
    max_violation_k: float


def live_step(
    case: Case, state: Path, measurement: Path | None, forecast: Path | None, time: str | None
) -> dict[str, Any]:
    """The commands and how they came about. The state is replaced before they are returned."""
    with within("--time"):
        now = pd.Timestamp(datetime.now(UTC) if time is None else instant(time))
    step = pd.Timedelta(seconds=case.table.time.step)
    # In Python's integers, as two times may be further apart than a Timedelta reaches.
    start = now - pd.Timedelta((now.value - pd.Timestamp(case.table.time.start).value) % step.value)
    if state.is_dir() or not state.parent.is_dir():
        raise InputError(f"--state {state}: give a file, in a folder that exists.")
    refusal = f"Another thmpc step is using {state}. Let it finish, and call once a step."
    # Without a time, a call that had waited would take the same step for the next one.
    lock = locked(state.with_name(f".{state.name}.lock"), refusal, PATIENCE if time else 0.0)
    # A user's code may print, and standard output is for the answer alone.
    with lock, redirect_stdout(sys.stderr):
        remove_partials(state.parent, [state.name])
        saved, last = _read_state(state)
        if time is not None and last and last.time == stamp(start):
            return last.model_dump()
        with within(state):
            told = told_weather(saved)
        earlier_state, missed = saved, 0.0
        if time is not None and last and last.time != stamp(start - step):
            warnings.warn(
                f"The last step was at {last.time}, not one step ago. The controller starts "
                "afresh.",
                stacklevel=1,
            )
            missed = max(start.timestamp() - _seconds(last.time) - case.table.time.step, 0.0)
            saved, last = None, None
        controller, currency = case.controller(), case.run_inputs.stated_currency
        signals = Signals(controller.model)
        inputs: dict[str, Any] = {}
        if saved:
            with within(state):
                controller.restore(saved)
            # Of what was forecast before and is not now, the rest of that forecast stands in.
            earlier = map(signals.former_names.updated, saved["forecasts"])
            inputs = {name: [] for name in earlier if name in signals.inputs}
        elif earlier_state:
            with within(state):
                controller.restore_after_gap(earlier_state, missed)
        inputs.update(case.inputs_from(start).items())
        if last:
            currency.narrow(f"the last step in {state}", (last.currency,))
        given, measured = (
            read_forecast(forecast, signals, currency),
            read_measurement(measurement, signals),
        )
        demand, kept = LiveDemand(), {}
        if case.run_inputs.has_histories:
            air = {**inputs, **given}.get(weather_among(signals.inputs) or "")
            demand = live_demand(case, start, air, told, has_earlier_forecast=bool(saved))
            controller.correct_last_inputs(demand.last)
            kept = {TOLD_WEATHER: with_newly_told(told, case, start, air)}
        plan = controller.step(measured, {**inputs, **demand.planned, **given}, time=start)
        answer = Answer(
            time=stamp(start),
            status=plan.status,
            controls=plan.controls,
            set_points=plan.set_points,
            units={
                **{name: signals.controls[name].unit for name in plan.controls},
                **{name: unit_of_set_point(name) for name in plan.set_points},
            },
            faults=[*demand.faults, *plan.faults],
            plan_cost_eur=plan.cost if np.isfinite(plan.cost) else None,
            currency=currency.decided(),
            max_violation_k=max((v.amount for v in plan.violations if v.unit == "K"), default=0.0),
        ).model_dump()
        write_json(state, {**controller.state(), **kept, "answer": answer})
    return answer


def _seconds(time: str) -> float:
    """A time that cannot be read is long ago."""
    parsed = pd.to_datetime(time, errors="coerce", utc=True)
    return 0.0 if pd.isna(parsed) else float(parsed.timestamp())


def _read_state(path: Path) -> tuple[dict[str, Any] | None, Answer | None]:
    """The controller's state if there is one, and the last answer, which `save` does not write."""
    if not path.exists():
        return None, None
    saved = read_json(path, "a controller's state", FORMAT_VERSION)
    if "answer" not in saved:
        return saved, None
    try:
        return saved, Answer.model_validate(saved["answer"])
    except ValidationError as failure:
        place = ".".join(map(str, ("answer", *failure.errors()[0]["loc"])))
        raise InputError(
            f"{path}: the state is damaged at {place}. Restore it, or start afresh."
        ) from None
