"""Limits on what a network's plants feed, from following the water to the consumers.

Cells and substeps smear a front. An optimiser makes use of that: it sends a short cold slug, which
has faded in the model when it arrives, and has not in a real pipe. In plug flow, water that spends
the time τ in a pipe keeps exp(-τ UA / (M c)) of its excess over the surroundings. Following each
consumer's limit backwards by that law gives the least temperature that a plant may feed, and there
nothing is smeared yet.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.control.minor_consumers import limited_consumers
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.decomposition.problem import Problem
from thermohydraulic_mpc.systems.networks.network import Network

# In K. What would take a feed this far beyond any that is planned is left to the model's own limit.
OUT_OF_REACH = 5.0
# In K: a feed's limit where nothing is asked of it, so that the problem keeps its shape.
IDLE = 200.0
# Beside a consumer's own limit, which comes first.
WEIGHT = 0.01
NO_FLOW, LONGEST_DECAY = 1e-9, 5.0


class FeedLimits:
    """Temperatures are multiplied by the direction, so that in cooling too the limit is a lower.

    Each pipe is two edges, one for each direction of flow.
    """

    def __init__(self, problem: Problem, links: list[tuple[Any, Any, Any]], direction: int) -> None:
        self._problem, self._program, self._direction = problem, problem.program, direction
        junctions = list({id(node): node for link in links for node in link[1:]}.values())
        number = {id(junction): i for i, junction in enumerate(junctions)}
        starts, ends = (np.array([number[id(link[side])] for link in links]) for side in (1, 2))
        self._from, self._to = np.append(starts, ends), np.append(ends, starts)
        #: The nodes' temperatures: a row for each node, and a column for each substep.
        self._columns = np.array([problem.columns_over_time(j.temperature)[1:] for j in junctions])
        inlets = np.array([len(junction.inlets) for junction in junctions])
        self._feeds = np.flatnonzero(inlets > np.bincount(ends, minlength=len(junctions)))
        self._pipes = [link[0] for link in links]
        self._losing = [
            i
            for i, pipe in enumerate(self._pipes)
            if pipe.component("loss_conductance") is not None
        ]
        self._quantities = [pipe.inlet.mass_flow for pipe in self._pipes]
        self._quantities += [self._pipes[i].ambient_temperature for i in self._losing]
        self._cells = [pipe.cells if isinstance(pipe, Pipe) else [] for pipe in self._pipes]
        points = np.array(problem.division.points, float)
        self._times = (points - points[0]) * problem.grid.unit
        fed = self._columns[self._feeds].ravel()
        self._program.limit_weights[np.setdiff1d(fed, self._program.limited)] = WEIGHT

    def solve(self, solve: Callable[[Vector, bool], Outcome], start: Vector, warm: bool) -> Outcome:
        """The flows are those of the last plan. A first plan is therefore solved twice."""
        first = None if warm else solve(start, False)
        if first and first.x is None:
            return first
        start = first.x if first and first.x is not None else start
        with self._applied(start):
            outcome = solve(start, True)
        return first if first and outcome.x is None else outcome

    @contextmanager
    def _applied(self, x: Vector) -> Iterator[None]:
        program, fed = self._program, self._columns[self._feeds]
        least, limited = self._least_feeds(x), program.limited
        with program.bounded_by():
            if self._direction > 0:
                program.limit_lower[fed] = np.maximum(program.limit_lower[fed], least)
            else:
                program.limit_upper[fed] = np.minimum(program.limit_upper[fed], -least)
            program.limited = np.union1d(limited, fed)
            try:
                yield
            finally:
                program.limited = limited

    def _least_feeds(self, x: Vector) -> Vector:
        program, direction, feeds = self._program, self._direction, self._feeds
        found = self._problem.values_over_time(self._quantities, x).T
        flows, around = found[: len(self._pipes)], np.zeros_like(found[: len(self._pipes)])
        around[self._losing] = direction * found[len(self._pipes) :]
        flows = np.maximum(np.vstack([flows, -flows]), 0.0)
        planned = direction * x[self._columns[feeds]]
        idle, most = planned.min() - IDLE, planned.max() + OUT_OF_REACH
        limits = program.limit_lower if direction > 0 else -program.limit_upper
        needed = np.maximum(limits[self._columns], idle)
        is_main, is_fed = self._main_inflows(flows)
        edges = np.flatnonzero(is_main.any(axis=1))
        earlier, share, gain = self._passages(edges, flows[edges])
        to, around = self._to[edges, None], around[edges % len(self._pipes)]
        # Each pass carries the needs one pipe further upstream.
        for _ in range(len(needed)):
            on_arrival = (1 - share) * needed[to, earlier] + share * needed[to, earlier + 1]
            on_entry = around + gain * (on_arrival - around)
            on_entry[~is_main[edges] | (on_entry > most)] = idle
            last = needed.copy()
            np.maximum.at(needed, self._from[edges], on_entry)
            if np.allclose(needed, last, rtol=0, atol=1e-3):
                break
        least = np.where(is_fed[feeds], needed[feeds], idle)
        # Controls are held through a step, so a feed that is now short gets one to catch up.
        now = direction * self._problem.present_states(self._columns[feeds, 0])
        caught_up = np.minimum(self._times[1:] / self._problem.grid.seconds[0], 1.0)
        return np.asarray(least - np.maximum(least - now[:, None], 0.0) * (1 - caught_up))

    def _main_inflows(self, flows: Vector) -> tuple[Any, Any]:
        """In each substep: the edges that are a node's largest inflow, and the nodes where that
        comes from a plant instead. What mixes in beside it is left to the model."""
        largest, surplus = np.zeros((2, *self._columns.shape))
        np.maximum.at(largest, self._to, flows)
        np.add.at(surplus, self._from, flows)
        np.subtract.at(surplus, self._to, flows)
        is_fed = surplus > np.maximum(largest, NO_FLOW)
        return (flows >= np.maximum(largest, NO_FLOW)[self._to]) & ~is_fed[self._to], is_fed

    def _passages(self, edges: Indices, flows: Vector) -> tuple[Indices, Vector, Vector]:
        """For water that enters each edge as a substep ends: the substep after which it leaves,
        how far into the next, and by what factor its excess is higher on entry."""
        times, count = self._times, len(self._times) - 1
        flows = np.maximum(flows, NO_FLOW)
        passed = np.cumsum(flows * np.diff(times), axis=1)
        position, decay = np.empty((2, *flows.shape))
        for row, pipe in enumerate((edges % len(self._pipes)).tolist()):
            mass, rate = self._mass_and_cooling_rate(pipe)
            out = passed[row] + mass
            leaving = np.interp(out, passed[row], times[1:])
            leaving += np.maximum(out - passed[row, -1], 0.0) / flows[row, -1]
            position[row] = np.interp(leaving, times[1:], np.arange(count))
            decay[row] = rate * (leaving - times[1:])
        earlier = np.minimum(position.astype(np.intp), count - 2)
        return earlier, position - earlier, np.exp(np.minimum(decay, LONGEST_DECAY))

    def _mass_and_cooling_rate(self, pipe: int) -> tuple[float, float]:
        if not (cells := self._cells[pipe]):
            return 0.0, 0.0
        mass = value(cells[0].density) * value(cells[0].volume)
        loss = self._pipes[pipe].component("loss_conductance")
        rate = 0.0 if loss is None else value(loss) / (mass * value(cells[0].specific_heat))
        return mass * len(cells), rate


def feed_limits(problem: Problem) -> FeedLimits | None:
    """None unless a network brings water to consumers that all heat, or all cool."""
    parts = problem.signals.parts
    links = [link for part in parts if isinstance(part, Network) for link in part.links]
    directions = {consumer.direction for consumer in limited_consumers(parts)}
    if not links or len(directions) != 1 or len(problem.division.points) < 3:
        return None
    return FeedLimits(problem, links, directions.pop())
