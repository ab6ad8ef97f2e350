"""The coordinates in which the trust-region master takes its steps."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace

MOST_FLOW_DIRECTIONS_PER_STEP = 20


class Coordinates:
    """One-way flows are stepped in their square root, and all other variables as they are.

    In the flow itself, steps that suit large flows overshoot at small ones. In its logarithm,
    a flow at its lower bound takes many steps to leave.
    """

    def __init__(self, space: ReducedSpace) -> None:
        program, independent = space.program, space.independent
        self.columns = columns = independent[
            program.lower[independent] < program.upper[independent]
        ]
        self.lower, self.upper = program.lower[columns], program.upper[columns]
        self.scale, self.stage = program.scale[columns], space.problem.stage[columns]
        self.is_flow = space.problem.is_flow[columns]
        self.curved = self.is_flow & (self.lower >= 0)
        # Keeps the root's slope finite where a flow may stop.
        self._offset = np.where(self.curved, np.maximum(0.05 * self.scale - self.lower, 0.0), 0.0)
        self._crowded = [
            flows
            for stage in np.unique(self.stage)
            if len(flows := np.flatnonzero(self.curved & (self.stage == stage)))
            > MOST_FLOW_DIRECTIONS_PER_STEP
        ]

    @property
    def is_crowded(self) -> bool:
        return bool(self._crowded)

    def of(self, values: Vector) -> Vector:
        position = (values + self._offset) / self.scale
        position[self.curved] = 2 * np.sqrt(position[self.curved])
        return position

    def values(self, position: Vector) -> Vector:
        relative = np.where(self.curved, (np.maximum(position, 0.0) / 2) ** 2, position)
        return np.clip(relative * self.scale - self._offset, self.lower, self.upper)

    def directions(self, position: Vector, gradient: Vector) -> tuple[Indices, Indices]:
        """The first coordinate of each direction, and the direction of each coordinate.

        Where a step has many flows, those most alike in position and gradient share a direction.
        This keeps an iteration's work in proportion to the number of volumes. The groups are
        formed anew each time, and a flow that matters for a limit stands out by its gradient.
        """
        leader = np.arange(len(position))
        room = position - self.of(self.lower)
        for flows in self._crowded:
            # A flow that is pressed against its bound stays there, however hard it is pressed.
            pull = np.where(room[flows] < 1e-3, np.minimum(gradient[flows], 0.0), gradient[flows])
            features = np.column_stack([np.sqrt(np.abs(room[flows])), pull / (np.ptp(pull) or 1.0)])
            labels = fcluster(linkage(features, "ward"), MOST_FLOW_DIRECTIONS_PER_STEP, "maxclust")
            _, first, group = np.unique(labels, return_index=True, return_inverse=True)
            leader[flows] = flows[first][group]
        return np.unique(leader, return_inverse=True)
