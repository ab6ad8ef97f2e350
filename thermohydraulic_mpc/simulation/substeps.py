"""Dividing a plant's step into substeps: equal ones, or as many as an error estimate asks for."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.bdf import derivative_weights
from thermohydraulic_mpc.errors import SolveError

# Of one substep's error, in each state's scale, which is a kelvin for a temperature.
TOLERANCE = 0.01
SAFETY, LEAST_GROWTH = 0.8, 0.2
# BDF2 is stable while no substep is more than 2.4 times as long as the one before.
MOST_GROWTH = 2.0
# As shares of the step. What is over sooner than the shortest substep is not resolved.
FIRST_SUBSTEP, SHORTEST_SUBSTEP = 2**-8, 2**-12

#: From a guess, the gain and the offsets of `rate = gain * state + offset`, to the unknowns.
Solve = Callable[[Vector, float, Vector], Vector]


class Substep(NamedTuple):
    """One that has just been solved.

    Attributes:
        length: seconds.
        weights: those of its formula in 1/s, for the states before it and lastly for its own.
        past: the states at the ends of the last few, the latest last.
    """

    length: float
    weights: Vector
    unknowns: Vector
    past: Vector


class EqualSubsteps:
    """A backward formula reaches into the time before a control jumped, and so spreads the jump
    over later substeps. Therefore it starts anew from backward Euler, unless a step is undivided.
    """

    def __init__(self, step: float, count: int, order: int, state_columns: Indices) -> None:
        self._count, self._length, self._state_columns = count, step / count, state_columns
        self.formulas = [
            np.array(derivative_weights(range(-reach, 1), 0)) * count / step
            for reach in range(1, order + 1)
        ]

    def march(self, solve: Solve, x: Vector, past: Vector, jumps: bool) -> Iterator[Substep]:
        highest = len(self.formulas) - 1
        for number in range(self._count):
            weights = self.formulas[min(number, highest) if jumps and self._count > 1 else highest]
            x = solve(x, weights[-1], weights[:-1] @ past[1 - len(weights) :])
            past = np.vstack([past[1:], x[self._state_columns]])
            yield Substep(self._length, weights, x, past)


class AdaptiveSubsteps:
    """BDF2 with variable steps, from two of backward Euler at the start of every step.

    A substep's error is estimated from how far it ends from the extrapolation of those before it
    (Milne's device). One with too large an error is repeated at a shorter length.
    """

    def __init__(self, step: float, state_columns: Indices, scale: Vector) -> None:
        self._step, self._state_columns, self._scale = step, state_columns, scale[state_columns]

    def march(self, solve: Solve, x: Vector, past: Vector, jumps: bool) -> Iterator[Substep]:
        times, states = [0.0], [past[-1]]
        trend = np.zeros(len(x))
        shortest, length = SHORTEST_SUBSTEP * self._step, FIRST_SUBSTEP * self._step
        while (left := self._step - times[-1]) > shortest / 4:
            length = left / np.ceil(left / max(length, shortest) - 1e-9)
            end, order = times[-1] + length, 1 if len(times) < 3 else 2
            weights = np.array(derivative_weights([*times[-order:], end], end))
            try:
                guess = x + length * trend
                found = solve(guess, weights[-1], weights[:-1] @ np.array(states[-order:]))
            except SolveError:
                if length <= shortest:
                    raise
                length *= LEAST_GROWTH
                continue
            state = found[self._state_columns]
            error = self._error(times, states, end, state) / TOLERANCE
            if error <= 1 or length <= shortest:
                # Flows and pressures jump in the first substep, which is no trend.
                trend = (found - x) / length if len(times) > 1 else trend
                x, past = found, np.vstack([past[1:], state])
                times, states = [*times[-2:], end], [*states[-2:], state]
                yield Substep(length, weights, x, past)
            growth = SAFETY / max(error, 1e-12) ** (1 / (order + 1))
            length *= float(np.clip(growth, LEAST_GROWTH, MOST_GROWTH))

    def _error(self, times: list[float], states: list[Vector], end: float, state: Vector) -> float:
        if len(times) == 1:
            return 0.0
        shares = [
            np.prod([(end - other) / (time - other) for other in times if other != time])
            for time in times
        ]
        missed = np.abs(state - np.array(shares) @ np.array(states)) / self._scale
        return float(missed.max(initial=0.0)) * (end - times[-1]) / (end - times[0])
