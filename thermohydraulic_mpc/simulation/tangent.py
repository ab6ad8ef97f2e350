"""The tangent-linear model: how a plant's step follows small changes in its start and inputs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.substeps import Substep


class Changes(NamedTuple):
    """Each array has a column for each direction of change.

    Attributes:
        past: of the states, the latest last. The oldest stands for any that are missing.
        inputs, drift: of the chosen inputs and of `Plant.drift`, throughout the step.
    """

    past: Sequence[Vector]
    inputs: Vector
    drift: Vector


class Linearised(NamedTuple):
    """A step's results, with the chosen outputs after each substep and their changes at the end."""

    outputs: Vector
    state_changes: Vector
    output_changes: Vector


class Tangent:
    """Carries many directions at once through the substeps, with one factorisation for each.

    Args:
        outputs: positions among the plant's reported quantities.
        inputs: positions in the argument of `Plant.advance`.
    """

    def __init__(self, plant: Plant, outputs: Sequence[int], inputs: Sequence[int]) -> None:
        self._plant, self._inputs = plant, np.array(inputs, np.intp)
        self._outputs = plant.equations.dynamics.outputs.select(outputs)

    def advance(self, given: Vector, set_points: Mapping[str, float], start: Changes) -> Linearised:
        """Take the plant one step on."""
        plant, loops = self._plant, self._plant.loops(set_points)
        equations, past = loops.equations, list(start.past)
        outputs: list[Vector] = []
        moves = np.zeros((0, 0))

        def follow(substep: Substep) -> None:
            nonlocal moves, past
            x, weights = substep.unknowns, substep.weights[-2::-1]
            past = [past[0]] * (len(weights) - len(past)) + past
            offsets = -start.drift
            for weight, earlier in zip(weights, reversed(past), strict=False):
                offsets += weight * earlier
            forcing = equations.input_slopes(x, self._inputs) @ start.inputs
            moves = loops.moves(x, offsets, forcing)
            past = [*past[-plant.order :], moves[equations.state_columns]]
            outputs.append(equations.evaluate(self._outputs, x))

        plant.advance(given, follow, set_points)
        x = plant.unknowns
        direct = equations.input_slopes(x, self._inputs, self._outputs) @ start.inputs
        return Linearised(np.array(outputs), past[-1], self._outputs.jacobian(x) @ moves + direct)
