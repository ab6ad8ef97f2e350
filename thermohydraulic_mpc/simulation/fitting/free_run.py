"""Simulating along a log one substep after another, as a Plant does."""

import copy
from collections.abc import Callable, Iterator

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.simulation.fitting.log import Log
from thermohydraulic_mpc.simulation.fitting.timeline import Timeline
from thermohydraulic_mpc.simulation.safeguards import Safeguards
from thermohydraulic_mpc.simulation.stepping import ImplicitStep


class FreeRun:
    """It is slower than solving all substeps at once, and needs no guess.

    Attributes:
        sensors: the measured quantities, as functions of the time point's columns.
        sensed: for each of them, the state that it is, or -1.
        given: for each of the log's steps, the inputs and the controls as they act.
    """

    def __init__(self, dynamics: Dynamics, log: Log, timeline: Timeline) -> None:
        self.dynamics, self.timeline = dynamics, timeline
        self.equations = equations = ImplicitStep(dynamics)
        signals, reduction = dynamics.signals, dynamics.reduction
        place = {name: i for i, name in enumerate(signals.reported)}
        observed = [reduction.observed[place[name]] for name in log.sensors]
        self.sensors = reduction.compile(observed)
        state_in = {column: i for i, column in enumerate(dynamics.state_columns.tolist())}
        items = (signals.reported[name].at(dynamics.point) for name in log.sensors)
        self.sensed: Indices = np.array([state_in.get(reduction.column(v), -1) for v in items])
        flows = [reduction.observed[dynamics.sections[name]] for name in ("one_way", "mixed")]
        self._flows, self._one_way = reduction.compile([*flows[0], *flows[1]]), len(flows[0])
        self._safeguards = Safeguards(dynamics, equations.given)
        self._require_inputs(log)
        rows = zip(log.given, log.edges[:-1], strict=True)
        self.given = np.array([self._safeguards.applied(row, time) for row, time in rows])

    def _require_inputs(self, log: Log) -> None:
        reduction, point = self.dynamics.reduction, self.dynamics.point
        items = (signal.at(point) for signal in self.equations.given.values())
        read = self.sensors.parameters
        needed = self.equations.needed | np.array(
            [reduction.symbol(i) in read for i in items], bool
        )
        if (lacking := needed & ~np.isfinite(log.given).all(axis=0)).any():
            names = np.array(list(self.equations.given))[lacking]
            raise InputError(
                f"{some_of(names)}: the model has no value. Give a number or a Series among the "
                "inputs, or fit a constant among the parameters."
            )

    def along(self, timeline: Timeline) -> "FreeRun":
        """The same log in other substeps."""
        other = copy.copy(self)
        other.timeline = timeline
        return other

    def march(self, estimated: Vector, starts: Vector, count: int) -> Iterator[Vector]:
        """The time point's columns after each of so many substeps.

        Args:
            starts: a row of states for each of the timeline's starts.
        """
        dynamics, timeline = self.dynamics, self.timeline
        states = np.vstack([np.zeros((timeline.count, starts.shape[1])), starts])
        x = self.equations.start.copy()
        x[dynamics.estimated_columns] = estimated
        for k in range(count):
            past = states[timeline.earlier[k]]
            x[dynamics.state_columns] = past[0]
            given, offsets = self.given[timeline.step_of[k]], timeline.weights[k] @ past
            x = self.equations.solve(x, given, timeline.gains[k], offsets)
            if self._flows.count:
                flows = np.split(self.equations.evaluate(self._flows, x), [self._one_way])
                self._safeguards.require_forward(flows[0], flows[1], timeline.ends[k])
            states[k] = x[dynamics.state_columns]
            yield x.copy()

    def pose(self, substep: int, x: Vector) -> None:
        """Give the equations and the sensors the data of this substep, whose solution is `x`."""
        timeline, offsets = self.timeline, x[self.dynamics.offset_columns]
        self.equations.posed(
            x, self.given[timeline.step_of[substep]], timeline.gains[substep], offsets
        )
        self.equations.evaluate(self.sensors, x)

    def sensed_at_nodes(
        self, estimated: Vector, starts: Vector, note: Callable[[Vector], None] = lambda _: None
    ) -> Vector:
        """The measured quantities, with a row for each node of the whole log.

        `note` is given the solution of each substep.
        """
        at_ends = []
        for x in self.march(estimated, starts, self.timeline.count):
            at_ends.append(self.equations.evaluate(self.sensors, x))
            note(x)
        return np.vstack([*at_ends, self.at_starts(starts)])

    def at_starts(self, starts: Vector) -> Vector:
        """The same for the starts, with NaN for a sensor that is not on a state."""
        return np.pad(starts, [(0, 0), (0, 1)], constant_values=np.nan)[:, self.sensed]
