"""One step of a controller that a scheduled job calls, with its state in a file."""

import json
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.schema import instant
from thermohydraulic_mpc.control.memory import FORMAT_VERSION
from thermohydraulic_mpc.control.signals import Signals, look_up
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.files import read_json, write_json
from thermohydraulic_mpc.series.averaging import stamp
from thermohydraulic_mpc.series.units import parse_quantity, to_si

# EUR/J. A bare price above this, 36,000 EUR/MWh, was meant in another unit.
HIGHEST_PRICE = 1e-5


def live_step(
    case: Case, state: Path, measurement: Path | None, forecast: Path | None, time: str | None
) -> dict[str, Any]:
    """The set points and how they came about. The state is replaced before they are returned."""
    step = pd.Timedelta(seconds=case.table.time.step)
    with within("--time"):
        now = pd.Timestamp(datetime.now(UTC) if time is None else instant(time))
    start = now - (now - case.table.time.start) % step
    saved = read_json(state, "a controller's state", FORMAT_VERSION) if state.exists() else None
    last = saved.get("answer") if saved else None
    if time is not None and last and last["time"] == stamp(start):
        return dict(last)
    controller = case.controller()
    if time is not None and last and last["time"] != stamp(start - step):
        warnings.warn(
            f"The last step was at {last['time']}, not one step ago. The controller starts afresh.",
            stacklevel=1,
        )
    elif saved:
        with within(state):
            controller.restore(saved)
    signals = Signals(controller.model)
    updated = signals.former_names.updated
    inputs: dict[str, Any] = dict(case.inputs_from(start).items())
    with within(forecast):
        for name, given in updated(_read(forecast)).items():
            inputs[name] = _in_si(name, given, look_up(name, signals.inputs, "an input").unit)
    with within(measurement):
        measured = {
            name: _in_si(name, given, look_up(name, signals.reported, "a quantity").unit)
            for name, given in updated(_read(measurement)).items()
        }
    if saved:
        earlier = updated(list(saved["forecasts"]))
        inputs = {**{name: [] for name in earlier if name in signals.inputs}, **inputs}
    plan = controller.step(measured, inputs)
    answer = {
        "format_version": FORMAT_VERSION,
        "time": stamp(start),
        "status": plan.status,
        "controls": plan.controls,
        "units": {name: signals.controls[name].unit for name in plan.controls},
        "faults": plan.faults,
        "plan_cost_eur": plan.cost if np.isfinite(plan.cost) else None,
        "max_violation_k": max((v.amount for v in plan.violations if v.unit == "K"), default=0.0),
    }
    write_json(state, {**controller.state(), "answer": answer})
    return answer


def _read(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{error}. Write it as JSON.") from None
    if not isinstance(content, dict):
        raise InputError('this is not a JSON object. Write it like {"name": 280.5}.')
    return content


def _in_si(name: str, given: Any, target: str) -> Any:
    """A number or list in SI units, a text with its unit, or `{"unit": ..., "values": ...}`."""
    with within(name):
        if isinstance(given, str):
            return parse_quantity(given, target)
        unit = target
        if isinstance(given, dict):
            if given.keys() != {"unit", "values"}:
                raise InputError('write it like {"unit": "EUR/MWh", "values": [41.5, 38]}.')
            unit, given = str(given["unit"]), given["values"]
        try:
            values = np.array(given, float)
        except (TypeError, ValueError):
            raise InputError("the values are not all numbers or null. Correct them.") from None
        values = values if unit == target else to_si(values, unit, target)
        if target == "EUR/J" and np.any(np.abs(values) > HIGHEST_PRICE):
            raise InputError(
                'the price is not in EUR/J. Write it like {"unit": "EUR/MWh", "values": [41.5]}.'
            )
        return values.tolist()
