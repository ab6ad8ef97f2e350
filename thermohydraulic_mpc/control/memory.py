"""What a controller carries from one step to the next, and its form in a file."""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.tariff import Peak
from thermohydraulic_mpc.control.estimation.forecasts import HeldForecasts
from thermohydraulic_mpc.control.estimation.observer import Estimate
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.numerics.square_root import factor_of
from thermohydraulic_mpc.simulation.billing import Peaks
from thermohydraulic_mpc.simulation.switching import Switch, Switches

FORMAT_VERSION = 2
# Beyond it, a number in a file is damage: the product of three would overflow.
LARGEST_NUMBER = 1e100
# The same for a standard deviation, which is kept in single precision.
LARGEST_DEVIATION = 1e20
# In seconds from 1970, either way: well within the calendar.
LATEST_TIME = 5e10


@dataclass(frozen=True)
class Memory:
    """`acted` holds the last step's controls and inputs, and `remaining` its plan's later rows.

    `switches` say how the generators stand after that step, and `peaks` how the meters do.
    """

    estimate: Estimate | None = None
    forecasts: HeldForecasts = field(default_factory=HeldForecasts)
    acted: Mapping[str, float] = field(default_factory=dict)
    remaining: Vector = field(default_factory=lambda: np.zeros((0, 0)))
    switches: Switches = field(default_factory=dict)
    peaks: Peaks = field(default_factory=dict)


def saved(memory: Memory, layout: Mapping[str, Any], warm_start: Any) -> dict[str, Any]:
    """`layout` names the entries of each array. The warm start is optional."""
    estimate = memory.estimate
    return {
        "format_version": FORMAT_VERSION,
        **layout,
        "estimate": estimate
        and {
            "past": [state.tolist() for state in estimate.past],
            "disturbances": estimate.disturbances.tolist(),
            "covariance_factor": _packed(estimate.factor),
        },
        "forecasts": memory.forecasts.saved(),
        "acted": {name: number for name, number in memory.acted.items() if np.isfinite(number)},
        "remaining": memory.remaining.tolist(),
        **(
            {"switches": {n: s._asdict() for n, s in memory.switches.items()}}
            if memory.switches
            else {}
        ),
        **({"peaks": {n: p._asdict() for n, p in memory.peaks.items()}} if memory.peaks else {}),
        "warm_start": warm_start and {**warm_start, "digest": _digest(warm_start)},
    }


def warm_start_of(state: Mapping[str, Any]) -> Any:
    """The state's warm start if it is exactly as it was saved. Solvers take it on trust."""
    entry = state.get("warm_start")
    if not isinstance(entry, dict):
        return None
    warm_start = {key: part for key, part in entry.items() if key != "digest"}
    return warm_start if entry.get("digest") == _digest(warm_start) else None


def _digest(warm_start: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(warm_start, sort_keys=True).encode()).hexdigest()[:16]


def loaded(state: Mapping[str, Any], layout: Mapping[str, Any]) -> Memory:
    try:
        order = {key: _order(key, state[key], own) for key, own in layout.items()}
        forecasts = HeldForecasts.loaded(state["forecasts"])
        if any(
            a.shape != (layout["horizon"],)
            for a in (*forecasts.values.values(), *forecasts.trusted.values())
        ):
            raise ValueError("a forecast does not span the horizon")
        arrays = (*forecasts.values.values(), *forecasts.past.values())
        if any(values.ndim != 1 or np.isinf(values).any() for values in arrays):
            raise ValueError("a forecast is no list of numbers")
        rows = min(len(state["remaining"]), layout["horizon"])
        remaining = _numbers(state["remaining"], (rows, len(layout["controls"])))
        return Memory(
            None if state["estimate"] is None else _estimate(state["estimate"], order),
            forecasts,
            # An input may be as large as a float can be, to say that it limits nothing.
            {name: float(_numbers(number, (), np.inf)) for name, number in state["acted"].items()},
            remaining[:, order["controls"]],
            *lasting(state),
        )
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"the state is damaged ({error!r:.200}). Restore it, or start afresh."
        ) from None


def lasting(state: Mapping[str, Any]) -> tuple[Switches, Peaks]:
    """What is still true of the plant when the estimate and the plan are out of date."""
    try:
        switches = {name: _switch(entry) for name, entry in state.get("switches", {}).items()}
        return switches, {name: _peak(entry) for name, entry in state.get("peaks", {}).items()}
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"the state is damaged in its peaks or switches ({error!r:.200}). Restore it, or "
            "start afresh."
        ) from None


def _peak(entry: Mapping[str, Any]) -> Peak:
    watts, time = _numbers(entry["watts"], ()), _numbers(entry["time"], (), LATEST_TIME)
    if type(entry["period"]) is not int or watts < 0:
        raise ValueError("a peak is negative, or of no period")
    return Peak(float(watts), entry["period"], float(time))


def _switch(entry: Mapping[str, Any]) -> Switch:
    seconds = float(_numbers(entry["seconds"], ()))
    if not isinstance(entry["is_on"], bool) or seconds < 0:
        raise ValueError("a generator is neither on nor off for some time")
    return Switch(entry["is_on"], seconds)


def _order(key: str, theirs: Any, own: Any) -> list[int]:
    """Where each of our names stands in the file."""
    if (sorted(theirs) != sorted(own)) if isinstance(own, list) else theirs != own:
        raise InputError(
            f"the state is of a controller that differs in its {key}. Use the model and settings "
            "with which it was saved, or start afresh."
        )
    position = {name: i for i, name in enumerate(theirs)} if isinstance(own, list) else {}
    return [position[name] for name in own] if position else []


def _estimate(entry: Mapping[str, Any], order: Mapping[str, list[int]]) -> Estimate:
    states, others = (np.array(order[key], np.intp) for key in ("states", "disturbances"))
    if "covariance_factor" in entry:
        factor = _unpacked(entry["covariance_factor"])
    else:
        # Version 1 holds the covariance itself.
        size = len(entry["covariance"])
        factor = factor_of(_numbers(entry["covariance"], (size, size)))
    # Only a filter has disturbances, and it cannot go on without its covariance.
    if len(factor) or len(others):
        lags = 1 if len(factor) == len(states) + len(others) else 2
        rows = [lag * len(states) + states for lag in range(lags)] + [lags * len(states) + others]
        order_of_rows = np.concatenate(rows)
        if len(factor) != len(order_of_rows):
            raise ValueError("the covariance does not fit the states")
        factor = factor[order_of_rows]
    past = list(_numbers(entry["past"], (max(len(entry["past"]), 1), len(states)))[:, states])
    return Estimate(past, [], _numbers(entry["disturbances"], others.shape)[others], factor)


def _packed(factor: Vector) -> dict[str, Any]:
    """Row after row, as little-endian 32-bit floats. In decimals it would be four times as long."""
    text = base64.b64encode(factor.astype("<f4").tobytes()).decode()
    return {"shape": list(factor.shape), "float32_base64": text}


def _unpacked(entry: Mapping[str, Any]) -> Vector:
    rows, columns = entry["shape"]
    numbers = np.frombuffer(base64.b64decode(entry["float32_base64"], validate=True), "<f4")
    if not 0 <= columns <= rows or (rows and not columns):
        raise ValueError("the covariance's factor has an impossible shape")
    return _numbers(numbers.reshape(rows, columns), (rows, columns), LARGEST_DEVIATION)


def _numbers(listed: Any, shape: tuple[int, ...], largest: float = LARGEST_NUMBER) -> Vector:
    array = np.array(listed, float)
    if array.shape != shape and (array.size or np.prod(shape)):
        raise ValueError(f"an array has the shape {array.shape}, not {shape}")
    if not (np.abs(array) < largest).all():
        raise ValueError("a number is missing or too large")
    return array.reshape(shape)
