"""A wall, roof or whole envelope that stores heat."""

from numbers import Real
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_non_negative,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import (
    JOULES_PER_KELVIN,
    WATTS_PER_KELVIN,
    units,
)
from thermohydraulic_mpc.errors import InputError


class Wall(Component):
    """A wall, a roof or a whole envelope, as a chain of thermal resistances and heat capacities.

    Its layers have equal heat capacities, and are counted from the inside. For each,

        heat_capacity / layers * d(temperature)/dt = heat from inside - heat to outside

    - Ports: the heat ports `inside` and `outside` for the air on each side, which each take one
      Arc, and `heat` for radiation that the first layer absorbs.
    - States: `layer_1_temperature` and so on.
    - It has no controls and no inputs.

    Args:
        time: The model's time set.
        conductance: The conductance from air to air in a steady state, in W/K. It is the U-value
            times the area.
        heat_capacity: The heat capacity of all layers together, in J/K.
        layers: The number of layers.
        mass_position: The share of the resistance that lies between the inside and the middle of
            the mass. It is 0.5 for a uniform slab, and near 0.1 with insulation on the outside.

    Attributes:
        inside_heat_flow: The heat that enters the wall from the inside, in W.
        outside_heat_flow: The heat that enters the wall from the outside, in W.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        conductance: Any,
        heat_capacity: Any,
        layers: int = 1,
        mass_position: Any = 0.5,
    ) -> None:
        super().__init__(time=time)
        require_non_negative(self, conductance=conductance)
        require_positive(self, heat_capacity=heat_capacity, mass_position=mass_position)
        require_count(self, layers=layers)
        if isinstance(mass_position, Real) and float(mass_position) >= 1:
            raise InputError(f"Wall: mass_position is {mass_position}. Give a share below 1.")
        self.layers = layers
        self.conductance = self.parameter(conductance, WATTS_PER_KELVIN)
        self.heat_capacity = self.parameter(heat_capacity, JOULES_PER_KELVIN)
        self.mass_position = self.parameter(mass_position, units.dimensionless)
        self.inside_temperature = self.variable("temperature", bounds=(None, None))
        self.outside_temperature = self.variable("temperature", bounds=(None, None))
        for number in range(1, layers + 1):
            temperature = self.variable("temperature", start=293.15)
            self.add_component(f"layer_{number}_temperature", temperature)
            rate = self.rate(temperature, self.heat_capacity / layers)
            self.add_component(f"layer_{number}_temperature_rate", rate)
        self.add_heat_node(self.layer_1_temperature)
        for number in range(1, layers + 1):
            self._add_energy_balance(number)

        @self.expression
        def inside_heat_flow(b: Any, t: float) -> Any:
            return b._outward_flow(0, t)

        @self.expression
        def outside_heat_flow(b: Any, t: float) -> Any:
            return -b._outward_flow(layers, t)

        self.add_heat_port("inside", self.inside_temperature, self.inside_heat_flow)
        self.add_heat_port("outside", self.outside_temperature, self.outside_heat_flow)

    def _add_energy_balance(self, number: int) -> None:
        def energy_balance(b: Any, t: float) -> Any:
            gained = b._outward_flow(number - 1, t) - b._outward_flow(number, t)
            if number == 1:
                gained += b.heat_flow[t]
            rate = b.component(f"layer_{number}_temperature_rate")[t]
            return b.heat_capacity / b.layers * rate == gained

        energy_balance.__name__ = f"layer_{number}_energy_balance"
        self.equation(energy_balance)

    def _outward_flow(self, node: int, t: float) -> Any:
        """From a node to the next. Node 0 is the inside, and the last one the outside."""
        resistance_share = self._depth(node + 1) - self._depth(node)
        difference = self._temperature(node)[t] - self._temperature(node + 1)[t]
        return self.conductance / resistance_share * difference

    def _temperature(self, node: int) -> Any:
        if node == 0:
            return self.inside_temperature
        if node > self.layers:
            return self.outside_temperature
        return self.component(f"layer_{node}_temperature")

    def _depth(self, node: int) -> Any:
        """The share of the resistance between the inside and a node.

        With the share u of the mass before the node and `mass_position` p, it is
        p u / (p u + (1 - p) (1 - u)). That rises from 0 to 1 for any p, and is p at u = 1/2.
        """
        if not 0 < node <= self.layers:
            return float(node > 0)
        before, position = (node - 0.5) / self.layers, self.mass_position
        return position * before / (position * before + (1 - position) * (1 - before))
