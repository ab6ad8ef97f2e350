"""The underground heating system written out by hand, sharing no code with the package.

The peers are built on it, and the tests use it as an independent answer.
"""

from dataclasses import dataclass
from itertools import product

import casadi
import numpy as np
from scipy import sparse

STEP, HORIZON, START = 7200.0, 12, 279.15
SPECIFIC_HEAT, SOIL_LIMITS, FLOW_BOUNDS, LIFT_BOUNDS = 4200.0, (278.15, 313.15), (0.1, 30), (0, 20)
ALONG, ACROSS, TO_PIPE = 0.025, 22.5, 44.86


@dataclass
class Pitch:
    """`capacity * dT/dt = conduction @ T + to_air * air + to_ground * ground + advection`."""

    pipes: int
    cells_per_pipe: int
    nominal_pressure_loss: float | list[float] = 8e5

    def __post_init__(self) -> None:
        shape = (2, 2 * self.pipes + 1, self.cells_per_pipe)
        self.size = int(np.prod(shape))
        number = np.arange(self.size).reshape(shape)
        self.water = number[0, 1::2]
        self.is_water = np.isin(number.ravel(), self.water)
        self.capacity = 3.75 * np.where(self.is_water, 1000 * SPECIFIC_HEAT, 1.5e6)
        links = sparse.lil_matrix((self.size, self.size))
        self.to_air, self.to_ground = np.zeros((2, self.size))
        for z, y, x in product(*map(range, shape)):
            here = number[z, y, x]
            for step, conductance in (((1, 0, 0), ACROSS), ((0, 1, 0), ACROSS), ((0, 0, 1), ALONG)):
                place = np.add((z, y, x), step)
                if (place < shape).all():
                    there = number[tuple(place)]
                    wet = int(self.is_water[[here, there]].sum())
                    links[here, there] = links[there, here] = (conductance, TO_PIPE, 0)[wet]
            self.to_air[here] = z * ACROSS / 2
            ends, sides = [0, shape[2] - 1].count(x), [0, shape[1] - 1].count(y)
            self.to_ground[here] = (ends * ALONG + sides * ACROSS) / 2 * ~self.is_water[here]
        losses = np.asarray(links.sum(axis=1)).ravel() + self.to_air + self.to_ground
        self.conduction = sparse.csc_matrix(links - sparse.diags(losses))
        self.lowest = np.where(self.is_water, -np.inf, SOIL_LIMITS[0])
        self.highest = np.where(self.is_water, np.inf, SOIL_LIMITS[1])

    def rates(self, temperature, flows, supply, air, ground):
        heat = (
            casadi.DM(self.conduction) @ temperature + self.to_air * air + self.to_ground * ground
        )
        for pipe, cells in enumerate(self.water.tolist()):
            upstream = supply
            for cell in cells:
                heat[cell] += SPECIFIC_HEAT * flows[pipe] * (upstream - temperature[cell])
                upstream = temperature[cell]
        return heat / self.capacity

    def power(self, flows, lift):
        pumping = np.broadcast_to(self.nominal_pressure_loss, self.pipes) / 30**2 / (1000 * 0.8)
        return casadi.dot(casadi.DM(pumping), flows**3) + SPECIFIC_HEAT * lift * casadi.sum1(flows)

    def step_equations(self, now, last, before, flows, lift, loop, air, ground):
        """One step of BDF2, the heater and the mixing. `loop` is the supply and the return."""
        supply, mixed = casadi.vertsplit(loop)
        rates = self.rates(now, flows, supply, air, ground)
        return casadi.vertcat(
            now - 4 / 3 * last + before / 3 - 2 / 3 * STEP * rates,
            supply - mixed - lift,
            casadi.dot(flows, now[self.water[:, -1].tolist()] - mixed),
        )
