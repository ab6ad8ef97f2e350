"""Choosing a controller's substeps from an estimate of their error."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.simulation.plant import Plant

CANDIDATES, REFERENCE = (1, 2, 3, 4, 6), 24
# In K, for the first step. Later steps are planned again before they come, and may err more.
TOLERANCE, GROWTH = 0.05, 2.0
# As a share of a control's range.
JUMP = 0.25
# The most for the first steps, and lastly for all later ones.
GRADED = (12, 6, 3, 2, 1)
# Later steps get up to this many as long as that leaves a problem of this many variables.
MOST_LATER, SMALL_PROBLEM = 4, 6_000


def auto_counts(
    signals: Signals, step: float, state: Vector, inputs: Mapping[str, float], size: int
) -> tuple[int, ...]:
    """For each step, the fewest substeps that are within its tolerance, as far as affordable.

    The controls are made to jump up for one step and down for another. The error of a count is
    how far the limited temperatures then stray from a much finer run, also between its points.
    `size` is the number of variables without substeps.
    """
    affordable = min(SMALL_PROBLEM // size, MOST_LATER)
    try:
        errors = _errors(signals, step, state, inputs)
    except (InputError, SolveError):
        errors = {}
    counts = []
    for number, most in enumerate(GRADED):
        enough = (n for n, error in errors.items() if error <= TOLERANCE * GROWTH**number)
        counts.append(min([max(most, affordable), *enough]))
    return tuple(counts)


def saved_counts(entry: Any) -> tuple[int, ...] | None:
    """Those of a saved state, unless "auto" cannot have chosen them."""
    if not isinstance(entry, list) or not 0 < len(entry) <= len(GRADED):
        return None
    most = (max(count, MOST_LATER) for count in GRADED)
    is_possible = (type(n) is int and 1 <= n <= m for n, m in zip(entry, most, strict=False))
    return tuple(entry) if all(is_possible) and entry[-1] <= MOST_LATER else None


def _errors(
    signals: Signals, step: float, state: Vector, inputs: Mapping[str, float]
) -> dict[int, float]:
    times, reference = _response(signals, step, state, inputs, REFERENCE)
    errors = {}
    for count in CANDIDATES:
        own_times, own = _response(signals, step, state, inputs, count)
        pairs = zip(own.T, reference.T, strict=True)
        missed = (np.interp(times, own_times, coarse) - fine for coarse, fine in pairs)
        errors[count] = max((np.abs(error).max() for error in missed), default=0.0)
    return errors


def _response(
    signals: Signals, step: float, state: Vector, inputs: Mapping[str, float], count: int
) -> tuple[Vector, Vector]:
    """The times, in steps, and the limited temperatures at each."""
    plant = Plant(signals.model, step, 283.15, substeps=count)
    plant.start_from([state])
    limited = plant.equations.dynamics.sections["limited"]
    is_temperature = np.array([unit == "K" for unit in plant.limit_units], bool)
    rows: list[Vector] = []
    for direction in (0, 1, -1):
        given = plant.table({**inputs, **_moved_controls(signals, direction)}, 1)[0]
        plant.advance(given, lambda at: rows.append(plant.equations.outputs(at.unknowns)[limited]))
    # The first step only lets what answers at once catch up with the inputs.
    return np.arange(2 * count + 1) / count, np.array(rows[count - 1 :])[:, is_temperature]


def _moved_controls(signals: Signals, direction: int) -> dict[str, float]:
    moved = {}
    for name, signal in signals.controls.items():
        control = signal.at(signals.time.last())
        moved[name] = control.value
        if not control.fixed and None not in control.bounds:
            jump = direction * JUMP * (control.ub - control.lb)
            moved[name] = float(np.clip(control.value + jump, *control.bounds))
    return moved
