"""A plant with its local regulators, which are solved for together with its equations."""

from collections.abc import Mapping

import numpy as np
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.regulation import Duty
from thermohydraulic_mpc.dynamics.time_point import Dynamics
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.stepping import ImplicitStep


class RegulatedPlant(Plant):
    """The controls that have feedback are unknowns of each step.

    Attributes:
        regulators: by the name of their control.
    """

    def __init__(self, model: BlockData, step: float) -> None:
        super().__init__(model, step, 283.15)
        self._outputs_of = {name: position for position, name in enumerate(self.signals.reported)}

    def _implicit_step(self, dynamics: Dynamics) -> ImplicitStep:
        self._feedback, self._point = dynamics.feedback, dynamics.point
        self.regulators, self._closed = self._feedback.regulators, self._feedback.rows
        return ImplicitStep(dynamics, regulated=self._closed)

    def bounds(self, name: str) -> tuple[float, float]:
        control = self.regulators[name].control[self._point]
        lower, upper = (control.value,) * 2 if control.fixed else control.bounds
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def set_regulators(
        self,
        given: Vector,
        set_points: Mapping[Duty, float],
        ranges: Mapping[str, tuple[float, float]],
    ) -> Vector:
        """Take the set points, and return `given` with the controls that need no feedback.

        `ranges` narrow the bounds of some controls.
        """
        given = given.copy()
        for name, regulator in self.regulators.items():
            lower, upper = ranges.get(name) or self.bounds(name)
            usual = float(np.clip(regulator.usual, lower, upper))
            set_point = set_points.get(regulator.duty, usual) if regulator.duty else usual
            given[self.position(name)] = np.clip(set_point, lower, upper)
            if name in self._closed:
                given[self.position(name)] = usual
                numbers = lower, upper, usual, set_point, self._feedback.capacity(name)
                for setting in self._feedback.tuning(name, *numbers):
                    self.equations.set_parameter(*setting)
        return given

    def controls(self, given: Vector, outputs: Vector) -> Vector:
        """The controls in order, from what a step was given and what it returned."""
        return np.array(
            [
                outputs[self._outputs_of[name]]
                if name in self._closed
                else given[self.position(name)]
                for name in self.regulators
            ]
        )
