"""Control volumes that store heat and hold no liquid."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_ordered, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import JOULES_PER_KELVIN


class SolidVolume(Component):
    """A body at one temperature: a cell of soil, a length of pipe wall, a slab.

    Port: `heat`. Controls: none.

    Args:
        heat_capacity: J/K.
        min_temperature, max_temperature: limits in K, which a controller keeps.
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
    """A SolidVolume given by its `volume` in m³ and `volumetric_heat_capacity` in J/(m³ K)."""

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
