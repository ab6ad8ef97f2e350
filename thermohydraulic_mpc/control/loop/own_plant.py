"""A `Plant` in a closed loop."""

import warnings
from collections.abc import Mapping

import pandas as pd

from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.loop.accounts import Accounts, starts_between
from thermohydraulic_mpc.control.loop.outcome import Outcome
from thermohydraulic_mpc.control.loop.places import misplaced
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.simulation.billing import Peaks
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.resampling import CellMeans


class OwnPlant:
    """It has a model of its own, and so judges all its limits and knows all its totals.

    Attributes:
        signals: those of the model that names the plant's quantities.
        states, limited: the names for an Outcome's `states` and `limits`.
        unjudged, modelled: as in a Run.
    """

    def __init__(self, plant: Plant, controller: Controller) -> None:
        self._plant, self.signals = plant, plant.signals
        self._controller = controller
        self.states, self.limited = list(plant.signals.states), plant.limited
        self.unjudged: list[str] = []
        self.modelled: list[str] = []
        reported = plant.signals.reported
        self._sensors = CellMeans(controller.sensors, controller.signals.states, self.states)
        if lacking := [name for name in self._sensors.needed if name not in reported]:
            raise InputError(
                f"The plant has no {some_of(lacking)} to measure. Give it the controller's "
                "volumes, or name sensors that both have."
            )
        if elsewhere := misplaced(controller.sensors, controller.signals, plant.signals):
            warnings.warn(
                f"The plant is divided otherwise than the controller's model, so it reads "
                f"{some_of(elsewhere)} in another place. Give both the same cells, pipes and "
                "layers, or name sensors that lie alike in both.",
                stacklevel=4,
            )
        self._controls = pd.Index(list(reported)).get_indexer(list(plant.signals.controls))
        self._accounts, self._first_heat = Accounts(plant.signals, plant.billing), plant.stored_heat

    @property
    def is_model(self) -> bool:
        """Whether it is the controller's model, in the substeps of a plan's first step."""
        plant, controller = self._plant, self._controller
        return plant.signals.model is controller.model and plant.substeps == controller.substeps[0]

    @property
    def stored_heat(self) -> float:
        """J beyond those at the start."""
        return self._plant.stored_heat - self._first_heat

    @property
    def peaks(self) -> Peaks:
        return self._plant.peaks

    def readings(self, inputs: pd.Series) -> pd.Series:
        """Of the controller's sensors. Before its first step, a plant knows only its states."""
        measurement = self._plant.measurement
        if not self._sensors.needed.isin(measurement.index).all():
            measurement = self._plant.at_rest(inputs)
        return self._sensors(measurement)

    def step(self, commands: Mapping[str, float], inputs: pd.Series) -> Outcome:
        plant, before = self._plant, self._plant.switches
        plant.step(commands, inputs)
        return Outcome(
            plant.cost,
            plant.energy,
            plant.unmet_heat,
            plant.means[self._controls],
            plant.states.copy(),
            plant.limits,
            plant.violations,
            plant.kelvin_hours,
            plant.step_length * self._accounts.generation(plant.means),
            plant.statements,
            starts_between(before, plant.switches),
            plant.switching.cost_of_starts(before, plant.switches),
        )
