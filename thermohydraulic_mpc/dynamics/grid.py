"""The time points on which a model is planned, and its inputs at each."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.componentuid import ComponentUID
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.algebra.kinds import require_readable_system
from thermohydraulic_mpc.algebra.structure import Structure
from thermohydraulic_mpc.bdf.division import Counts, Division, even_points
from thermohydraulic_mpc.bdf.places import same
from thermohydraulic_mpc.bdf.refinement import tail_points
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.discretization import discretize, tail_steps, time_set
from thermohydraulic_mpc.components.base.inputs import input_fault
from thermohydraulic_mpc.components.base.quantities import seconds_in
from thermohydraulic_mpc.dynamics.connections import arcs_in, are_plain
from thermohydraulic_mpc.dynamics.physics import expanded
from thermohydraulic_mpc.dynamics.signals import Signal, Signals
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.dynamics.tripwires import Tripwires, stepping_over_wires
from thermohydraulic_mpc.dynamics.uniformity import is_alike_at_both, over_time
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import blocks, is_discretized

_GRID = "_deferred_grid"


class Grid:
    """The points of a time set as it is. Values are read from the model and written into it.

    Attributes:
        points: the start and the end of each step, of which the last `tail` lie beyond a
            controller's horizon.
        substeps: those into which the model divides the steps. They share their step's values.
    """

    is_deferred = False

    def __init__(self, time: ContinuousSet) -> None:
        self.time, self.unit = time, seconds_in(time)
        division = Division.of(time)
        self.points, self.tail, self.substeps = division.ends, division.tail, division.substeps
        self._divisions: dict[Counts, Division] = {}

    @property
    def horizon(self) -> list[float]:
        """The end of each step within the horizon."""
        return self.points[1 : len(self.points) - self.tail]

    @property
    def seconds(self) -> list[float]:
        """The same, in seconds from the start."""
        return [float(point - self.points[0]) * self.unit for point in self.horizon]

    def division(self, substeps: Counts) -> Division:
        if substeps not in self._divisions:
            self._divisions[substeps] = Division(self.points, substeps, self.tail)
        return self._divisions[substeps]

    def item(self, signal: Signal, point: float) -> Any:
        """The Pyomo item that has the signal's bounds and fixed value at a point."""
        return signal.at(point)

    def read(self, signal: Signal) -> Vector:
        """Its value at each point, or NaN."""
        return np.array([signal.at(point)(exception=False) for point in self.points], float)

    def read_given(self, signal: Signal) -> Vector:
        """The same, with NaN where it is a Var that is not fixed."""
        is_given = [self.item(signal, point).is_fixed() for point in self.points]
        return np.where(is_given, self.read(signal), np.nan)

    def read_horizon(self, signal: Signal) -> Vector:
        return self.read(signal)[1 : len(self.points) - self.tail]

    def read_first(self, signal: Signal) -> float:
        """Its value in the first step."""
        return float(self.read(signal)[1])

    def require_possible(self, inputs: Mapping[str, Signal]) -> None:
        """Refuse values that were set after their component had checked its arguments."""
        for name, signal in inputs.items():
            if fault := input_fault(signal.component, self.read(signal)[1:]):
                raise InputError(f"The model's '{name}': {fault}.")

    def complete_start(self, inputs: Mapping[str, Signal]) -> None:
        """No step ends at the first time point, so an input that is open there takes the next."""
        first, second = self.time.first(), self.time.at(2)
        for signal in inputs.values():
            here, then = (signal.at(point)(exception=False) for point in (first, second))
            if (here is None or math.isnan(here)) and then is not None:
                signal.at(first).set_value(then)

    def write(self, signal: Signal, values: Vector) -> None:
        division = self.division(self.substeps)
        for point, number in zip(division.points, values[division.step_of].tolist(), strict=True):
            item = signal.at(point)
            # What has no value stays so.
            if number == number or item(exception=False) is not None:
                item.set_value(number)

    def once_discretised(self, key: Hashable, action: Callable[[], None]) -> None:
        """Do this as soon as the model is. Of those that wait under one key, the last counts."""
        action()

    def discretise(self) -> None:
        """Let the model have these points."""


class DeferredGrid(Grid):
    """The points that a model gets when it is first looked at. Until then, inputs are arrays.

    Discretising takes far longer than compiling one time point, and only a user who reads or
    changes the model needs it. Afterwards this is a Grid like any other.
    """

    def __init__(
        self, dynamics: Dynamics, extended: list[Any], steps: int, beyond_horizon: bool
    ) -> None:
        model, time = dynamics.model, dynamics.signals.time
        super().__init__(time)
        self._point = time.last()
        self.points = even_points(time.first(), time.last(), steps)
        if beyond_horizon:
            self.points += tail_points(self.points, tail_steps(steps))
        self.tail = len(self.points) - 1 - steps
        self._dynamics = {id(model): dynamics}
        self._written: dict[int, Vector] = {}
        self._waiting: dict[Hashable, Callable[[], None]] = {}
        self._discretize = partial(
            discretize, model, steps, history=True, beyond_horizon=beyond_horizon
        )
        root = model.model()
        self._structure = Structure(model, watched=root, arcs_to_expand=True)
        self._bounded, self._inputs = self._ends(dynamics)
        self.is_deferred = True
        vars(time)[_GRID] = self
        others = [*blocks(root)[1:], *arcs_in(root), time, *extended]
        self._wires = Tripwires(root, (o for o in others if hasattr(o, "__dict__")), self._catch_up)

    def _ends(self, dynamics: Dynamics) -> tuple[list[Any], list[Any]]:
        """Pairs of items at the first and the last point. A user may still hold one of them."""
        first, inputs = self.points[0], dynamics.signals.inputs.values()
        variables = [*dynamics.reduction.bounded]
        variables += [s.at(self._point) for s in dynamics.signals.controls.values()]
        bounded = [(v.parent_component()[first], v) for v in variables]
        return bounded, [(signal.at(first), signal.at(self._point)) for signal in inputs]

    def is_current(self) -> bool:
        """Whether the model's last time point still stands for all."""
        return (
            self.is_deferred
            and self._structure.is_current()
            and all(dynamics.is_current() for dynamics in self._dynamics.values())
            and all(is_alike_at_both(first, last, self.time) for first, last in self._bounded)
            and all(same(first._value, last._value) for first, last in self._inputs)
        )

    def dynamics(self, model: BlockData) -> Dynamics:
        if id(model) not in self._dynamics:
            self._dynamics[id(model)] = Dynamics(Signals(model), reads_arcs=True)
        return self._dynamics[id(model)]

    def item(self, signal: Signal, point: float) -> Any:
        return signal.at(self._point if self.is_deferred else point)

    def read(self, signal: Signal) -> Vector:
        if not self.is_deferred:
            return super().read(signal)
        if (values := self._written.get(id(signal.component))) is not None:
            return values
        return np.full(len(self.points), signal.at(self._point)(exception=False), float)

    def write(self, signal: Signal, values: Vector) -> None:
        if self.is_deferred:
            self._written[id(signal.component)] = values
        self.once_discretised(id(signal.component), partial(super().write, signal, values))

    def once_discretised(self, key: Hashable, action: Callable[[], None]) -> None:
        if self.is_deferred:
            self._waiting[key] = action
        else:
            action()

    def discretise(self) -> None:
        self._wires.trip()

    def _catch_up(self) -> None:
        del vars(self.time)[_GRID]
        self.is_deferred = False
        self._discretize(substeps=self.substeps)
        for action in self._waiting.values():
            action()
        self._waiting, self._written, self._dynamics = {}, {}, {}


@stepping_over_wires()
def deferred_grid(time: ContinuousSet) -> DeferredGrid | None:
    """The one that a controller has laid on this set, if the model is still as it was."""
    grid: DeferredGrid | None = vars(time).get(_GRID)
    if grid and not grid.is_current():
        grid.discretise()
        return None
    return grid


def defer(model: BlockData, steps: int, beyond_horizon: bool) -> DeferredGrid | None:
    """Put off discretising the model, if that would only repeat one time point."""
    time = time_set(model)
    if (extended := over_time(model.model(), time)) is None:
        return None
    return DeferredGrid(Dynamics(Signals(model), reads_arcs=True), extended, steps, beyond_horizon)


def _is_complete(model: BlockData, time: ContinuousSet) -> bool:
    """Whether it is not discretised, and no point was added to its set after it was built."""
    count = len(time)
    variables = (variable for part in parts(model) for variable, _ in part.roles)
    return not is_discretized(time) and all(len(variable) == count for variable in variables)


def compiled(model: BlockData, estimated: Sequence[Any] = ()) -> tuple[Dynamics, Grid]:
    """A model's time point and its grid.

    The time point is a controller's if the model has one, unless some items are `estimated`.
    """
    time = time_set(model)
    if grid := deferred_grid(time):
        own = Dynamics(Signals(model), True, estimated) if estimated else grid.dynamics(model)
        return own, grid
    require_readable_system(model)
    reads_arcs = (
        bool(arcs_in(model)) and _is_complete(model, time) and are_plain(model.model(), time)
    )
    signals = Signals(model if reads_arcs else expanded(model))
    if signals.model is not model:
        twin = signals.model.model()
        estimated = [ComponentUID(item).find_component_on(twin) for item in estimated]
    return Dynamics(signals, reads_arcs, estimated), Grid(signals.time)
