"""One zone of a building, with everything that belongs to it."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.core import Param
from pyomo.dae import ContinuousSet
from pyomo.network import Port

from thermohydraulic_mpc.components.base.arguments import (
    require_finite,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.base.quantities import (
    JOULES_PER_KELVIN,
    WATTS_PER_KELVIN,
    units,
)
from thermohydraulic_mpc.components.radiator import Radiator
from thermohydraulic_mpc.components.wall import Wall
from thermohydraulic_mpc.components.window import Window
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.systems.buildings.heated_floor import HeatedFloor
from thermohydraulic_mpc.systems.buildings.options import is_wanted, part_from
from thermohydraulic_mpc.systems.buildings.zone_valve import ZoneValve

# What is left out is that of a made-up, insulated masonry house, for each m² of floor.
HEAT_CAPACITY = 4e4  # J/K
LOSS_CONDUCTANCE = 0.6  # W/K
WALL_CONDUCTANCE = 0.55  # W/K
WALL_HEAT_CAPACITY = 1.5e5  # J/K
SOLAR_APERTURE = 0.03  # m²
RADIATOR_HEAT = 100.0  # W
MASS_POSITION = 0.1
# The heating curve takes a radiator's conductance at this excess over the room.
TYPICAL_EXCESS = 25.0 * units.K


class BuildingZone(Assembly):
    """Air and furniture at one `temperature`, with a `wall`, windows, a `radiator` and a `floor`.

    Its arguments but `time` and `building` are the options of a zone in `Building`. Each part is
    given as a dictionary of its class's arguments, as True for the defaults, or as False.

    Args:
        building: the block whose inputs it follows.
        floor_area: m². The defaults of the other sizes are in proportion to it.
        heat_capacity: J/K, of air, furniture and light inner walls.
        loss_conductance: W/K, straight to the air outside, by ventilation and through windows.
        ground_conductance: W/K, to the soil, from the heated floor if there is one.
        window: one that follows the building's `irradiance`.
        windows: by facade, those that follow its `irradiance_FACADE`.
        flow_share: its part of the pump's flow, relative to the other zones'.
        constant_gain, gain_share, heat_gain: the zone gains the first, in W, this share of the
            building's input `heat_gain`, and its own input of that name.
        min_temperature, max_temperature: limits in K, or None.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        building: Any,
        floor_area: float,
        heat_capacity: Any = None,
        loss_conductance: Any = None,
        ground_conductance: Any = None,
        wall: Any = True,
        window: Any = False,
        windows: Mapping[str, Any] | None = None,
        floor: Any = False,
        radiator: Any = False,
        valve: Any = False,
        flow_share: Any = None,
        neighbours: Mapping[str, Any] | None = None,
        constant_gain: Any = 0.0,
        gain_share: Any = 0.0,
        heat_gain: Any = 0.0,
        min_temperature: Any = None,
        max_temperature: Any = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, heat_capacity=heat_capacity, flow_share=flow_share)
        require_non_negative(
            self,
            loss_conductance=loss_conductance,
            ground_conductance=ground_conductance,
            gain_share=gain_share,
        )
        require_finite(self, constant_gain=constant_gain)
        require_ordered(
            self, min_temperature=_stated(min_temperature), max_temperature=_stated(max_temperature)
        )
        self.floor_area, self.neighbours = floor_area, dict(neighbours or {})
        if heat_capacity is None:
            heat_capacity = HEAT_CAPACITY * floor_area
        if loss_conductance is None:
            loss_conductance = LOSS_CONDUCTANCE * floor_area
        self.heat_capacity = self.parameter(heat_capacity, JOULES_PER_KELVIN)
        self.loss_conductance = self.parameter(loss_conductance, WATTS_PER_KELVIN)
        self.constant_gain = self.parameter(constant_gain, units.W)
        self.gain_share = self.parameter(gain_share, units.dimensionless)
        self.heat_gain = self.input(heat_gain, units.W)
        self._add_air(building.heat_gain)
        self.limit(self.temperature, min_temperature, max_temperature)
        self.conduct("ventilation", self.heat, building.outside.heat, self.loss_conductance)
        if is_wanted(wall):
            self._add_wall(wall, building.outside.heat)
        #: Those that it has of `radiator` and `floor`, in the order in which water passes them.
        self.emitters: list[Any] = []
        self._add_emitters(radiator, floor)
        if self.emitters:
            self.flow_share = self.parameter(flow_share, units.dimensionless)
        elif is_wanted(valve) or flow_share is not None:
            raise InputError("it has a valve or a flow_share, but no floor or radiator. Add one.")
        if is_wanted(valve):
            self._add_valve(valve, min_temperature)
        if ground_conductance is not None:
            self._add_ground(ground_conductance, building.ground.heat)
        if is_wanted(window):
            self._add_window("window", "window", window, building.irradiance)
        for facade, options in (windows or {}).items():
            irradiance = building.component(f"irradiance_{facade}")
            self._add_window(f"window_{facade}", f"windows.{facade}", options, irradiance)

    def _add_air(self, shared_gain: Any) -> None:
        self.temperature = self.variable("temperature", start=293.15)
        self.temperature_rate = self.rate(self.temperature, self.heat_capacity)
        self.add_heat_node(self.temperature)
        self.building_gain = self.input(shared_gain, units.W)

        @self.expression
        def internal_gain(b: Any, t: float) -> Any:
            return b.constant_gain + b.gain_share * b.building_gain[t] + b.heat_gain[t]

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            return b.heat_capacity * b.temperature_rate[t] == b.heat_flow[t] + b.internal_gain[t]

    def _add_wall(self, options: Any, outside: Port) -> None:
        usual = {
            "conductance": WALL_CONDUCTANCE * self.floor_area,
            "heat_capacity": WALL_HEAT_CAPACITY * self.floor_area,
            "mass_position": MASS_POSITION,
        }
        self.wall = part_from("wall", options, Wall, usual, time=self.time)
        self.join("wall_inside", self.heat, self.wall.inside)
        self.join("wall_outside", self.wall.outside, outside)

    def _add_emitters(self, radiator: Any, floor: Any) -> None:
        if is_wanted(radiator):
            usual = {"nominal_heat": RADIATOR_HEAT * self.floor_area}
            self.radiator = part_from(
                "radiator", radiator, Radiator, usual, time=self.time, fluid=None
            )
            self.join("radiator_room", self.radiator.room, self.heat)
            self.emitters.append(self.radiator)
        if is_wanted(floor):
            usual = {"area": self.floor_area}
            self.floor = part_from(
                "floor", floor, HeatedFloor, usual, time=self.time, room=self.heat
            )
            self.emitters.append(self.floor)
        if len(self.emitters) > 1:
            self.join("radiator_return", self.radiator.outlet, self.floor.inlet)

    def _add_valve(self, options: Any, min_temperature: Any) -> None:
        if min_temperature is None and not (
            isinstance(options, Mapping) and "set_temperature" in options
        ):
            raise InputError("valve: the zone has no min_temperature. Give a set_temperature.")
        own = self.component("min_temperature")
        usual = {"set_temperature": min_temperature if own is None else own}
        self.valve = part_from(
            "valve", options, ZoneValve, usual, time=self.time, room=self.temperature
        )

    def _slabs(self) -> list[Port]:
        return [slab.heat for slab in self.floor.slabs] if self.has("floor") else []

    def _add_ground(self, conductance: Any, ground: Port) -> None:
        self.ground_conductance = self.parameter(conductance, WATTS_PER_KELVIN)
        lowest = self._slabs() or [self.heat]
        for number, port in enumerate(lowest, 1):
            self.conduct(f"ground_{number}", port, ground, self.ground_conductance / len(lowest))

    def _add_window(self, name: str, place: str, options: Any, irradiance: Any) -> None:
        lit = self._slabs() or [self.wall.heat if self.has("wall") else self.heat]
        usual = {"solar_aperture": SOLAR_APERTURE * self.floor_area}
        supplied = {"time": self.time, "masses": len(lit), "irradiance": irradiance}
        window = self.add(name, part_from(place, options, Window, usual, **supplied))
        self.join(f"sun_through_{name}", window.air, self.heat)
        for number, (port, mass) in enumerate(zip(window.masses, lit, strict=True), 1):
            self.join(f"sun_{number}_through_{name}", port, mass)

    def has(self, part: str) -> bool:
        return self.component(part) is not None

    def outward_conductance(self) -> Any:
        """To the air outside, in a steady state."""
        if self.has("wall"):
            return self.loss_conductance + self.wall.conductance
        return self.loss_conductance

    def emitter_conductance(self) -> Any:
        """From the water to the room."""
        return sum(
            part.conductance_at(TYPICAL_EXCESS)
            if isinstance(part, Radiator)
            else part.conductance()
            for part in self.emitters
        )


def _stated(limit: Any) -> Any:
    """A limit's number, also if it is the building's. None while it awaits its forecast."""
    number = limit.default() if isinstance(limit, Param) else limit
    return None if isinstance(number, float) and math.isnan(number) else number
