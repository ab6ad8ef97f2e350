"""Control volumes that store heat and hold no liquid."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_ordered, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import JOULES_PER_KELVIN


class SolidVolume(Component):
    """A body at one temperature that stores heat, such as a slab or a length of pipe wall.

    With `heat_flow` as the sum of the heat that enters by its port,

        heat_capacity * d(temperature)/dt = heat_flow

    - Port: the heat port `heat`, which takes any number of Arcs.
    - State: `temperature`.
    - Inputs: its limits, if they are given.
    - It has no controls.

    Args:
        time: The model's time set.
        heat_capacity: The heat capacity in J/K.
        min_temperature: A lower limit of the temperature in K, which becomes an input.
        max_temperature: An upper limit of the temperature in K, which becomes an input.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        heat_capacity: Any,
        min_temperature: Any = None,
        max_temperature: Any = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, heat_capacity=heat_capacity)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.heat_capacity = self.parameter(heat_capacity, JOULES_PER_KELVIN)
        self.temperature = self.variable("temperature")
        self.temperature_rate = self.rate(self.temperature, self.heat_capacity)
        self.add_heat_node(self.temperature)
        self.limit(self.temperature, min_temperature, max_temperature)

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            return b.heat_capacity * b.temperature_rate[t] == b.heat_flow[t]


class SoilVolume(SolidVolume):
    """A cell of soil, which is a `SolidVolume` that is given by its volume.

    It has the same port, state and inputs.

    Args:
        time: The model's time set.
        volume: The volume in m³.
        volumetric_heat_capacity: The heat capacity of each cubic metre, in J/(m³ K).
        min_temperature: A lower limit of the temperature in K, which becomes an input.
        max_temperature: An upper limit of the temperature in K, which becomes an input.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        volume: float,
        volumetric_heat_capacity: float = 1.5e6,
        min_temperature: Any = None,
        max_temperature: Any = None,
    ) -> None:
        require_positive(self, volume=volume, volumetric_heat_capacity=volumetric_heat_capacity)
        super().__init__(
            time=time,
            heat_capacity=volume * volumetric_heat_capacity,
            min_temperature=min_temperature,
            max_temperature=max_temperature,
        )
