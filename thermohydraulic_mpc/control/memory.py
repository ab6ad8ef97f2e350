"""What a controller carries from one step to the next, and its form in a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.functions import Vector
from thermohydraulic_mpc.control.estimation.forecasts import Outlook
from thermohydraulic_mpc.control.estimation.observer import Estimate
from thermohydraulic_mpc.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Memory:
    """`acted` holds the last step's controls and inputs, and `remaining` its plan's later rows."""

    estimate: Estimate | None = None
    outlook: Outlook = field(default_factory=Outlook)
    acted: Mapping[str, float] = field(default_factory=dict)
    remaining: Vector = field(default_factory=lambda: np.zeros((0, 0)))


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
            "covariance": estimate.covariance.tolist(),
        },
        "forecasts": memory.outlook.saved(),
        "acted": {name: number for name, number in memory.acted.items() if np.isfinite(number)},
        "remaining": memory.remaining.tolist(),
        "warm_start": warm_start,
    }


def loaded(state: Mapping[str, Any], layout: Mapping[str, Any]) -> Memory:
    try:
        order = {key: _order(key, state[key], own) for key, own in layout.items()}
        outlook = Outlook.loaded(state["forecasts"])
        if any(
            a.shape != (layout["horizon"],)
            for a in (*outlook.values.values(), *outlook.trusted.values())
        ):
            raise ValueError("a forecast does not span the horizon")
        remaining = _finite(state["remaining"]).reshape(
            len(state["remaining"]), len(layout["controls"])
        )
        return Memory(
            state["estimate"] and _estimate(state["estimate"], order),
            outlook,
            {name: float(number) for name, number in state["acted"].items()},
            remaining[:, order["controls"]],
        )
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"the state is damaged ({error!r}). Restore it, or start afresh."
        ) from None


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
    covariance = np.zeros((0, 0))
    if entry["covariance"]:
        rows = np.concatenate([states, len(states) + states, 2 * len(states) + others])
        covariance = _finite(entry["covariance"])[np.ix_(rows, rows)]
    past = list(_finite(entry["past"])[:, states])
    return Estimate(past, [], _finite(entry["disturbances"])[others], covariance)


def _finite(listed: Any) -> Vector:
    array = np.array(listed, float)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array
