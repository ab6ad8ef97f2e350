"""The cheapest heating curve for a period, found in hindsight on EnergyPlus itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.radiant_house import OPEN, ROOMS, ZERO, Curve, Trial, discomfort

# For each setting: its bounds, and a change that moves the rooms by a few tenths of a kelvin.
SETTINGS = {
    "level": (20.0, 45.0, 0.5),
    "slope": (-0.5, 1.5, 0.06),
    "thermostats": (20.0, OPEN - ZERO, 0.3),
    "night": (-12.0, 12.0, 1.0),
    "room_influence": (0.0, 20.0, 1.0),
}
# In those changes.
PROBE, FIRST_RADIUS, LEAST_RADIUS = 0.5, 2.0, 0.1
# The search ends where it expects to gain less than this share of the cost.
LEAST_GAIN, MOST_STEPS, MOST_MENDS = 3e-4, 14, 5
# It aims at this share of the allowance, so that its last trials are within it.
AIM = 0.95
# The share of the cost that it charges for each unit of `excess`: about twice what warmth costs.
PENALTY = 0.01


class CurveSearch:
    """A trust-region search for these `names` of a Curve, within `allowance` kelvin-hours.

    A run takes seconds, and kelvin-hours are far from linear in the settings. The cost and the
    rooms' courses are nearly so. Together they are the response, of which this keeps a linear
    model. Its slopes come from finite differences, and then from Broyden's updates.
    """

    def __init__(
        self,
        names: list[str],
        simulate: Callable[[Curve], Trial],
        cost: Callable[[Trial], float],
        allowance: float,
    ) -> None:
        self._names, self._simulate, self._cost, self._allowance = names, simulate, cost, allowance
        lower, upper, self._units = np.array([SETTINGS[name] for name in names]).T
        self._lower, self._upper = lower / self._units, upper / self._units
        self._allowed: dict[Curve, float] = {}

    def best(self, start: Curve) -> Curve:
        """The cheapest curve that was simulated and kept the allowance, or else the nearest."""
        self._start, self._hours = start, len(self._simulate(start).electricity)
        self._x = np.array([getattr(start, name) for name in self._names]) / self._units
        self._here = self._respond(self._x)
        probes = np.diag(np.where(self._x + PROBE > self._upper, -PROBE, PROBE))
        changes = [(self._respond(self._x + probe) - self._here) / probe.sum() for probe in probes]
        self._slopes, radius = np.column_stack(changes), FIRST_RADIUS
        for _ in range(MOST_STEPS):
            move = self._best_move(radius)
            gain = 1 - self._merit(self._here + self._slopes @ move) / self._merit(self._here)
            if gain < LEAST_GAIN or radius < LEAST_RADIUS:
                break
            length = np.abs(move).max()
            radius = max(radius, 1.5 * length) if self._try(move) else length / 2
        for _ in range(MOST_MENDS):
            if self._kelvin_hours(self._here) <= self._allowance:
                break
            self._try(self._best_move(PROBE / 2), always=True)
        return min(self._allowed, key=self._allowed.__getitem__, default=self._curve(self._x))

    def _curve(self, x: np.ndarray) -> Curve:
        settings = (x * self._units).round(4).tolist()
        return replace(self._start, **dict(zip(self._names, settings, strict=True)))

    def _respond(self, x: np.ndarray) -> np.ndarray:
        trial = self._simulate(curve := self._curve(x))
        response = np.r_[self._cost(trial), trial.rooms.ravel()]
        if self._kelvin_hours(response) <= self._allowance:
            self._allowed[curve] = response[0]
        return response

    def _kelvin_hours(self, response: np.ndarray) -> float:
        return discomfort(response[1:].reshape(-1, len(ROOMS)), self._hours)

    def _excess(self, response: np.ndarray) -> float:
        """Kelvin-hours grow about as the square of a shortfall, so this is nearly linear in it."""
        return np.sqrt(self._kelvin_hours(response)) - np.sqrt(AIM * self._allowance)

    def _merit(self, response: np.ndarray) -> float:
        return response[0] * (1 + PENALTY * max(self._excess(response), 0.0))

    def _best_move(self, radius: float) -> np.ndarray:
        least, most = np.clip([self._lower - self._x, self._upper - self._x], -radius, radius)
        found = minimize(
            lambda move: 100 * self._slopes[0] @ move / self._here[0],
            np.zeros(len(least)),
            method="SLSQP",
            bounds=np.c_[least, most],
            constraints={
                "type": "ineq",
                "fun": lambda m: -self._excess(self._here + self._slopes @ m),
            },
            options={"eps": 1e-3, "ftol": 1e-4},
        )
        # Its status does not matter, as no move counts before it has been simulated.
        return np.clip(found.x, least, most)

    def _try(self, move: np.ndarray, always: bool = False) -> bool:
        there = self._respond(self._x + move)
        surprise = there - self._here - self._slopes @ move
        self._slopes += np.outer(surprise, move) / max(move @ move, 1e-12)
        if is_taken := always or self._merit(there) < self._merit(self._here):
            self._x, self._here = self._x + move, there
        return is_taken
