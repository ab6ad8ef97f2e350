"""The substeps of a simulation along a log, with the backward formula of each."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Mask, Vector
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.substeps import EqualSubsteps


class Timeline:
    """The formulas are a Plant's. After a gap in the inputs, the states start anew.

    A node is the end of a substep, or a start. The starts are numbered after the substeps.

    Args:
        fitted_steps: so many of the log's steps are fitted, and the others held out. Nothing can
            say what the states are after a gap in those, so it is bridged.

    Attributes:
        count, fitted: the number of substeps, and of those that are fitted.
        ends: the time of each substep's end.
        starts: the substep that follows each start.
        earlier, weights: for each substep, the nodes that its formula reaches back to, the latest
            first, and their weights. `gains` are the weights of its own end.
    """

    def __init__(self, log: Log, substeps: int, order: int, fitted_steps: int) -> None:
        steps = len(log.in_gap)
        self.count, self.fitted = steps * substeps, fitted_steps * substeps
        self.substeps, self.length = substeps, log.step / substeps
        own = np.arange(self.count)
        self.step_of, part = np.divmod(own, substeps)
        self.ends = log.edges[0] + self.length * (own + 1)
        is_start = np.append(True, log.in_gap[:-1] & ~log.in_gap[1:])
        is_start[fitted_steps:] = False
        self.starts: Indices = np.flatnonzero(is_start) * substeps
        start_of = np.searchsorted(self.starts, own, side="right")[:, None] - 1
        before = own[:, None] - np.arange(1, order + 1)
        self.earlier = np.where(before >= self.starts[start_of], before, self.count + start_of)
        formulas = np.zeros((order, order + 1))
        division = EqualSubsteps(log.step, substeps, order, np.zeros(0, np.intp))
        for row, formula in zip(formulas, division.formulas, strict=True):
            row[: len(formula)] = formula[::-1]
        jumps = is_start | _changes(log.given)
        restarts = jumps[self.step_of] & (substeps > 1)
        chosen = formulas[np.where(restarts, np.minimum(part, order - 1), order - 1)]
        self.gains, self.weights = chosen[:, 0], chosen[:, 1:]

    def place(self, times: Vector) -> "Places":
        elapsed = (times - self.ends[0]) / self.length + 1
        substeps = np.clip(np.ceil(elapsed - 1e-9).astype(np.intp) - 1, 0, self.count - 1)
        shares = np.clip(np.round(elapsed - substeps, 9), 0.0, 1.0)
        return Places(substeps, self.earlier[substeps, 0], shares)


class Places(NamedTuple):
    """For each of some times its substep, the node before that, and the share that has passed."""

    substeps: Indices
    before: Indices
    shares: Vector

    def interpolation(self, sensors: Indices, nodes: int, count: int) -> sparse.csr_array:
        """From `count` quantities at each of the nodes, to one of them at each time."""
        rows = np.tile(np.arange(len(sensors)), 2)
        columns = np.concatenate([self.substeps, self.before]) * count + np.tile(sensors, 2)
        weights = np.concatenate([self.shares, 1 - self.shares])
        matrix = sparse.csr_array((weights, (rows, columns)), (len(sensors), nodes * count))
        matrix.eliminate_zeros()
        return matrix


def _changes(given: Vector) -> Mask:
    """For each step, whether an input or control differs from the step before."""
    differs = (given[1:] != given[:-1]) & ~(np.isnan(given[1:]) & np.isnan(given[:-1]))
    return np.append(True, differs.any(axis=1))
