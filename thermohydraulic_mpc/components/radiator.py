"""A water radiator."""

from typing import Any

from pyomo.core import value
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import JOULES_PER_KELVIN, SPECIFIC_HEAT, units
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError

# In J/K for each nominal watt: 6 litres of water and 25 kg of steel for each kW.
USUAL_HEAT_CAPACITY = 37.0
# In K. Nearer than this to the room's temperature, the power law turns into a straight line.
LINEAR_EXCESS = 0.5


class Radiator(Component):
    """A water radiator, which heats a room by the power law of EN 442.

    It is a row of well-mixed cells without pressure loss. Each cell emits

        rating * (its temperature - room_temperature)**exponent

    and takes up heat by the same law where it is colder than the room. The rating is such that any
    number of cells gives `nominal_heat` at the nominal temperatures.

    - Ports: `inlet`, `outlet`, and the heat port `room`, which takes one Arc.
    - States: `cell_1_temperature` and so on, from the inlet.
    - It has no controls and no inputs.

    Args:
        time: The model's time set.
        nominal_heat: The heat in W at the three nominal temperatures.
        exponent: The radiator exponent.
        heat_capacity: The heat capacity of water and metal, in J/K. By default it is 37 J/K for
            each nominal watt.
        cells: The number of cells.
        nominal_supply_temperature: The supply temperature in K at which it is rated. The defaults
            of the three temperatures are those of EN 442: 75, 65 and 20 °C.
        nominal_return_temperature: The return temperature in K at which it is rated.
        nominal_room_temperature: The room temperature in K at which it is rated.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        heat: The heat that it gives to the room, in W.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        nominal_heat: Any,
        exponent: Any = 1.3,
        heat_capacity: Any = None,
        cells: int = 3,
        nominal_supply_temperature: float = 348.15,
        nominal_return_temperature: float = 338.15,
        nominal_room_temperature: float = 293.15,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self,
            nominal_heat=nominal_heat,
            exponent=exponent,
            heat_capacity=heat_capacity,
            nominal_supply_temperature=nominal_supply_temperature,
            nominal_return_temperature=nominal_return_temperature,
            nominal_room_temperature=nominal_room_temperature,
        )
        require_count(self, cells=cells)
        first = nominal_supply_temperature - nominal_room_temperature
        last = nominal_return_temperature - nominal_room_temperature
        if not first > last > 0:
            raise InputError(
                "Radiator: the nominal temperatures must fall from supply to return to room. "
                "Give them in kelvins, as the data sheet states them."
            )
        # Through mixed cells the excess falls geometrically: exactly for an exponent of 1, and
        # nearly for others. Rating the cells at these excesses makes any number of them give the
        # nominal heat.
        self.nominal_excesses = [first * (last / first) ** (k / cells) for k in range(1, cells + 1)]
        self.nominal_heat = self.parameter(nominal_heat, units.W)
        self.exponent = self.parameter(exponent, units.dimensionless)
        if heat_capacity is None:
            heat_capacity = USUAL_HEAT_CAPACITY * value(nominal_heat)
        self.heat_capacity = self.parameter(heat_capacity, JOULES_PER_KELVIN)
        self.holds(fluid)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.mass_flow = self.variable("mass_flow")
        self.pressure = self.variable("pressure")
        self.room_temperature = self.variable("temperature", bounds=(None, None), start=293.15)
        self.temperatures = [self._add_cell(number, cells) for number in range(1, cells + 1)]
        self.add_inlet("inlet", self.mass_flow, self.pressure, self.temperatures[0])
        self.add_outlet("outlet", self.mass_flow, self.pressure, self.temperatures[-1])
        for number in range(1, cells + 1):
            self._add_energy_balance(number)

        @self.expression
        def heat(b: Any, t: float) -> Any:
            return sum(b._emitted(own[t] - b.room_temperature[t]) for own in b.temperatures)

        @self.expression
        def heat_flow(b: Any, t: float) -> Any:
            return -b.heat[t]

        self.add_heat_port("room", self.room_temperature, self.heat_flow)

    def conductance_at(self, excess: Any) -> Any:
        """The heat for each kelvin, if all cells are this much warmer than the room.

        :meta private:
        """
        return len(self.temperatures) * self._emitted(excess) / excess

    def _emitted(self, excess: Any) -> Any:
        """One cell's heat."""
        rating = sum(_power_law(nominal, self.exponent) for nominal in self.nominal_excesses)
        return self.nominal_heat / rating * _power_law(excess / units.K, self.exponent)

    def _add_cell(self, number: int, cells: int) -> Any:
        temperature = self.variable("temperature", start=303.15)
        self.add_component(f"cell_{number}_temperature", temperature)
        rate = self.rate(temperature, self.heat_capacity / cells)
        self.add_component(f"cell_{number}_temperature_rate", rate)
        return temperature

    def _add_energy_balance(self, number: int) -> None:
        def energy_balance(b: Any, t: float) -> Any:
            along = [b.inlet_temperature, *b.temperatures, b.outlet_reverse_temperature]
            before, own, after = (temperature[t] for temperature in along[number - 1 : number + 2])
            flow = b.mass_flow[t]
            carried = forward_flow(flow) * (before - own) + backward_flow(flow) * (after - own)
            rate = b.component(f"cell_{number}_temperature_rate")[t]
            stored = b.heat_capacity / len(b.temperatures) * rate
            return stored == b.specific_heat * carried - b._emitted(own - b.room_temperature[t])

        energy_balance.__name__ = f"cell_{number}_energy_balance"
        self.equation(energy_balance)


def _power_law(excess: Any, exponent: Any) -> Any:
    """`sign(excess) * abs(excess) ** exponent`, with finite derivatives at zero."""
    return excess * (excess**2 + LINEAR_EXCESS**2) ** ((exponent - 1) / 2)
