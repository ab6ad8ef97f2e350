"""A building of several zones, heated through floors and radiators."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo.core import Expression
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_choice,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.quantities import IRRADIANCE, units
from thermohydraulic_mpc.components.boiler import Boiler
from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.components.heat_pump import HeatPump, refuse_without_heat_pump
from thermohydraulic_mpc.components.performance_table import TableLike, as_table
from thermohydraulic_mpc.components.pump import Circulator
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.components.temperature_boundary import TemperatureBoundary
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.systems.buildings.building_zone import BuildingZone
from thermohydraulic_mpc.systems.buildings.heating_curve import add_heating_curve
from thermohydraulic_mpc.systems.buildings.hot_water import add_hot_water
from thermohydraulic_mpc.systems.buildings.manifold import Manifold
from thermohydraulic_mpc.systems.buildings.options import (
    checked_options,
    is_wanted,
    require_plain_name,
)
from thermohydraulic_mpc.systems.floor_heating import ROOM_INFLUENCE
from thermohydraulic_mpc.systems.system import System

# The heat pump of a building that names no generator, in W for each m² of floor.
USUAL_HEAT = 65.0
# With any heated floor, and with radiators alone: the highest supply temperature, and the cooling
# at which the nominal flow carries the full heat. All are in K.
FLOOR_DESIGN, RADIATOR_DESIGN = (318.15, 5.0), (343.15, 10.0)
# What a thermostat's pump delivers, as a share of the nominal flow.
USUAL_FLOW = 0.7
# The parts that are added after the zones.
LATER_PARTS = {
    *("manifold", "suction", "feed", "supply", "price", "meter", "electric_power", "heat"),
    *("fee", "export_price", "other_load", "own_generation", "co2_intensity"),
    *("cost_rate", "supply_temperature", "return_temperature", "curve_slope", "room_influence"),
    *("curve_level", "heating_curve"),
}


class Building(System):
    """A building of one or more zones, heated through floors and radiators.

    It has a `heat_pump` or a `boiler`, a `pump`, and a block for each zone under that zone's name.
    All zones get the same supply temperature.

    - States: each zone's air, like `living.temperature`, and the temperatures of its wall, floor
      and radiator and of the generator.
    - Controls: `pump.mass_flow`, the generator's `heat` or `outlet_temperature`, and each zone's
      `valve.opening` if it has a valve.
    - Inputs: `price`, `air_temperature`, `heat_gain`, `min_temperature` and `max_temperature`.
      Where they are used, it also has `fuel_price`, `soil_temperature`, `irradiance`, one like
      `irradiance_south` for each facade, and those of the tariff and the hot-water tank.

    A zone needs its `floor_area` in m², and its other sizes are by default in proportion to that.
    Its further options are these:

    - `heat_capacity` in J/K is that of air, furniture and light inner walls.
    - `loss_conductance` and `ground_conductance` in W/K lead to the air outside and to the soil.
      `neighbours` gives the conductance to other zones, by their names.
    - `wall`, `window`, `floor`, `radiator` and `valve` are its parts. Each is True, False or a
      dictionary of options, and only the wall is there by default. `windows` gives windows by
      facade.
    - `flow_share` is its part of the pump's flow, relative to the other zones'.
    - `constant_gain` in W, a `gain_share` of the building's `heat_gain`, and its own input
      `heat_gain` add up to its internal gain.
    - `min_temperature` and `max_temperature` in K replace the building's limits. None is no limit.

    Args:
        time: The model's time set.
        zones: The options of each zone by its name, like
            `{"living": {"floor_area": 60, "floor": True}}`.
        heat_pump: The heat pump's capacity in W, or the size to which its table is scaled. By
            default it is 65 W for each m² of floor, or the table's own size.
        boiler: The capacity in W of a boiler, which takes the place of the heat pump.
        control: The generator's control. It is `"heat"`, or `"outlet_temperature"` where the supply
            temperature is commanded or logged.
        carnot_fraction: The heat pump's COP as a share of Carnot's.
        boiler_efficiency: The boiler's heat divided by its fuel's heating value.
        nominal_mass_flow: The nominal flow in kg/s, of which the pump may deliver 5 to 150 %. By
            default it is `mass_flow`, or else it carries the full heat with a difference of 5 K, or
            of 10 K without floors.
        nominal_pressure_loss: The circuit's pressure loss at the nominal flow, in Pa.
        mass_flow: The flow in kg/s of a pump that always delivers the same.
        pump_efficiency: The pump's hydraulic power divided by its electric power.
        max_supply_temperature: The upper limit of the supply, in K. By default it is 45 °C, or
            70 °C without floors.
        curve_slope: The kelvins by which a thermostat raises the supply for each kelvin that the
            air outside is colder. By default it is what the zones need in a steady state.
        room_influence: The kelvins by which a thermostat raises the supply for each kelvin that the
            rooms are colder.
        min_temperature: The lower limit of the heated zones that state none, in K. It is an input.
        max_temperature: The upper limit of the heated zones that state none, in K. It is an input.
        heat_gain: The heat from people and appliances in W, which the zones share by their floor
            areas. It is an input.
        air_temperature: The temperature of the air outside, in K. It is an input.
        soil_temperature: The temperature of the soil in K, for zones with a `ground_conductance`.
            It is an input.
        irradiance: The solar irradiance in W/m², for zones with a `window`. It is an input.
        price: The price of electricity in EUR/J. It is an input.
        fuel_price: The price of the boiler's fuel in EUR/J. It is an input.
        surcharge: Fixed grid fees and taxes in EUR/J, which are added to the price of electricity.
        tariff: The rest of the bill, such as fees, export and a price on the peak.
        fluid: The liquid in the circuit.
        min_heat: The least heat in W that the generator gives while it runs. With it, the generator
            is switched on and off.
        min_on_time: The time in s for which the generator must run once it has started. It needs
            `min_heat`.
        min_off_time: The time in s for which the generator must pause once it has stopped. It needs
            `min_heat`.
        start_cost: The cost of each start in EUR. It needs `min_heat`.
        hot_water: True for a `HotWaterTank` that the generator charges too, or a dictionary of that
            tank's arguments.
        performance_table: The data sheet of the heat pump: a `PerformanceTable`, its file or
            DataFrame, or a dictionary of its arguments. It takes the place of `carnot_fraction`.
        cop_factor: A factor on the table's COP.
        capacity_factor: A factor on the table's capacity.
        icing_loss: The share of the capacity and the COP that defrosting takes in air at 1 °C.
        backup_heater: The power in W of a resistance heater, which gives the heat beyond the heat
            pump's capacity.

    Attributes:
        zones: The zones' blocks by name.
        supply_temperature: The temperature of the water that leaves the generator, in K.
        return_temperature: The temperature of the water that returns to it, in K.
        electric_power: The power of all parts, in W.
        heat: The heat that the generator gives, in W.
        cost_rate: The cost of electricity and fuel, in EUR/s.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        zones: Mapping[str, Mapping[str, Any]],
        heat_pump: float | None = None,
        boiler: float | None = None,
        control: str = "heat",
        carnot_fraction: float = 0.45,
        boiler_efficiency: float = 0.9,
        nominal_mass_flow: float | None = None,
        nominal_pressure_loss: float = 3e4,
        mass_flow: float | None = None,
        pump_efficiency: float = 0.4,
        max_supply_temperature: float | None = None,
        curve_slope: float | None = None,
        room_influence: float = ROOM_INFLUENCE,
        min_temperature: Any = 293.15,
        max_temperature: Any = 297.15,
        heat_gain: Any = 0.0,
        air_temperature: Any = None,
        soil_temperature: Any = None,
        irradiance: Any = None,
        price: Any = None,
        fuel_price: Any = None,
        surcharge: float = 0.0,
        tariff: Tariff | None = None,
        fluid: Fluid = WATER,
        min_heat: Any = None,
        min_on_time: float = 0.0,
        min_off_time: float = 0.0,
        start_cost: Any = 0.0,
        hot_water: Mapping[str, Any] | bool | None = None,
        performance_table: TableLike | None = None,
        cop_factor: float = 1.0,
        capacity_factor: float = 1.0,
        icing_loss: float = 0.0,
        backup_heater: float = 0.0,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self,
            heat_pump=heat_pump,
            boiler=boiler,
            nominal_mass_flow=nominal_mass_flow,
            mass_flow=mass_flow,
            max_supply_temperature=max_supply_temperature,
        )
        require_non_negative(
            self,
            nominal_pressure_loss=nominal_pressure_loss,
            curve_slope=curve_slope,
            room_influence=room_influence,
        )
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        require_choice(self, ("heat", "outlet_temperature"), control=control)
        if heat_pump and boiler:
            raise InputError("Building: it has a heat_pump and a boiler. Leave one out.")
        described = self._checked(zones)
        self.air_temperature = self.input(air_temperature, units.K)
        self.heat_gain = self.input(heat_gain, units.W)
        self.min_temperature = self.input(min_temperature, units.K)
        self.max_temperature = self.input(max_temperature, units.K)
        self._add_surroundings(described, soil_temperature, irradiance)

        has_floor = any(is_wanted(options.get("floor")) for options in described.values())
        hottest, cooling = FLOOR_DESIGN if has_floor else RADIATOR_DESIGN
        tank = add_hot_water(self, hot_water)
        table = None if performance_table is None else as_table(performance_table)
        data_sheet: dict[str, Any] = {
            "performance_table": table,
            "cop_factor": cop_factor,
            "capacity_factor": capacity_factor,
            "icing_loss": icing_loss,
            "backup_heater": backup_heater,
        }
        usual = table.rated_heat if table else USUAL_HEAT * _area(described)
        most = boiler or heat_pump or usual
        shared: dict[str, Any] = {"time": time, "max_heat": most, "control": control}
        shared.update(max_temperature=max_supply_temperature or hottest, fluid=fluid)
        shared.update(
            min_heat=min_heat,
            min_on_time=min_on_time,
            min_off_time=min_off_time,
            start_cost=start_cost,
            charges=tank,
        )
        if boiler:
            refuse_without_heat_pump(self, data_sheet)
            self.fuel_price = self.input(fuel_price, units.EUR / units.J)
            burner = Boiler(efficiency=boiler_efficiency, fuel_price=self.fuel_price, **shared)
            generator = self.add("boiler", burner)
        else:
            shared.update(data_sheet)
            machine = HeatPump(
                carnot_fraction=carnot_fraction, ambient_temperature=self.air_temperature, **shared
            )
            generator = self.add("heat_pump", machine)
        nominal = nominal_mass_flow or mass_flow or most / (fluid.specific_heat * cooling)
        usual_flow = mass_flow or USUAL_FLOW * nominal
        self._add_pump(nominal, mass_flow, pump_efficiency, fluid)
        self.regulate(self.pump.mass_flow, usual=usual_flow)

        self.zones: dict[str, BuildingZone] = {}
        #: Each Conduction between two zones, with these zones.
        self.links: list[tuple[Any, BuildingZone, BuildingZone]] = []
        self._add_zones(described)
        self._add_circuits(generator, nominal, nominal_pressure_loss)
        self.add_totals([generator], price, surcharge, tariff)
        add_heating_curve(self, generator, usual_flow, curve_slope, room_influence)
        if tank is not None:
            # No plan sends an Expression as a set point. A loop that held one would add to the
            # planned heat whatever the tank's thermostat calls for.
            self.thermostat_level = self.input(self.curve_level, units.K)
            self.regulate(generator.heat, "heating", self.thermostat_level)

    def _checked(self, zones: Any) -> dict[str, dict[str, Any]]:
        if not isinstance(zones, Mapping) or not zones:
            raise InputError(
                f"Building: zones is {zones!r}. Give at least one by name, like "
                "{'house': {'floor_area': 140, 'floor': True}}."
            )
        described = {}
        for name, given in zones.items():
            with within("zones"):
                require_plain_name("zone", name)
            with within(f"zones.{name}"):
                described[name] = options = checked_options(given, BuildingZone, ["building"])
                if options.get("floor_area") is None:
                    raise InputError("floor_area is missing. Give it in m².")
                require_positive(self, floor_area=options["floor_area"])
                for key, what in (("windows", "facade"), ("neighbours", "zone")):
                    if not isinstance(options.get(key) or {}, Mapping):
                        raise InputError(f"{key} is {options[key]!r}. Give a dictionary by {what}.")
                for facade in options.get("windows") or {}:
                    require_plain_name("facade", facade)
        if not any(map(_is_heated, described.values())):
            raise InputError("Building: no zone is heated. Give one a floor or a radiator.")
        return described

    def _add_surroundings(
        self, described: Mapping[str, Any], soil_temperature: Any, irradiance: Any
    ) -> None:
        self.outside = TemperatureBoundary(time=self.time, temperature=self.air_temperature)
        self.soil_temperature = self.input(soil_temperature, units.K)
        if any(options.get("ground_conductance") is not None for options in described.values()):
            self.ground = TemperatureBoundary(time=self.time, temperature=self.soil_temperature)
        self.irradiance = self.input(irradiance, IRRADIANCE)
        facades = (name for options in described.values() for name in options.get("windows") or {})
        for facade in dict.fromkeys(facades):
            self.add(f"irradiance_{facade}", self.input(None, IRRADIANCE))

    def _add_pump(
        self, nominal: float, constant: float | None, efficiency: float, fluid: Fluid
    ) -> None:
        self.pump = Circulator(
            time=self.time,
            min_mass_flow=min(nominal / 20, constant or nominal),
            max_mass_flow=max(1.5 * nominal, constant or nominal),
            efficiency=efficiency,
            fluid=fluid,
        )
        # A meter at rest may log a flow just below zero, which the manifold cannot carry.
        self.pump.envelope.floored.append(self.pump.mass_flow)
        if constant:
            self.pump.mass_flow.fix(constant)

    def _add_zones(self, described: Mapping[str, Any]) -> None:
        heated = {name: options for name, options in described.items() if _is_heated(options)}
        for name, options in described.items():
            usual = {"gain_share": options["floor_area"] / _area(described)}
            if name in heated:
                usual["flow_share"] = options["floor_area"] / _area(heated)
                usual["min_temperature"] = self.min_temperature
                usual["max_temperature"] = self.max_temperature
            with within(f"zones.{name}"):
                if hasattr(self, name) or name in LATER_PARTS:
                    raise InputError("the building uses this name itself. Choose another.")
                zone = BuildingZone(time=self.time, building=self, **{**usual, **options})
            self.zones[name] = self.add(name, zone)
        for name, zone in self.zones.items():
            for neighbour, conductance in zone.neighbours.items():
                with within(f"zones.{name}.neighbours.{neighbour}"):
                    self._add_link(name, neighbour, conductance)

    def _add_link(self, name: str, neighbour: str, conductance: Any) -> None:
        others = [known for known in self.zones if known != name]
        if neighbour not in others:
            raise InputError(f"this is no other zone. {suggestion(str(neighbour), others)}")
        zone, other = self.zones[name], self.zones[neighbour]
        if name in other.neighbours:
            raise InputError("each of the two zones names the other. Give the conductance once.")
        zone.conduct(f"to_{neighbour}", zone.heat, other.heat, conductance)
        self.links.append((zone.component(f"to_{neighbour}"), zone, other))

    def _add_circuits(self, generator: Any, nominal: float, pressure_loss: float) -> None:
        heated = {name: zone for name, zone in self.zones.items() if zone.emitters}
        for zone in heated.values():
            rule = partial(_share_taken, [other.flow_share for other in heated.values()])
            zone.share_taken = Expression(self.time, rule=rule)
        self.manifold = manifold = Manifold(
            time=self.time,
            shares={name: zone.share_taken for name, zone in heated.items()},
            nominal_mass_flow=nominal,
            nominal_pressure_loss=pressure_loss,
        )
        self.join("suction", manifold.outlet, self.pump.inlet)
        self.join("feed", self.pump.outlet, generator.inlet)
        self.join("supply", generator.outlet, manifold.inlet)
        for name, zone in heated.items():
            zone.join("supply", manifold.component(f"to_{name}"), zone.emitters[0].inlet)
            zone.join("drain", zone.emitters[-1].outlet, manifold.component(f"from_{name}"))
        self.supply_temperature = self.input(generator.outlet_temperature, units.K)
        self.return_temperature = self.input(manifold.outlet_temperature, units.K)


def _is_heated(options: Mapping[str, Any]) -> bool:
    return is_wanted(options.get("floor")) or is_wanted(options.get("radiator"))


def _area(described: Mapping[str, Any]) -> float:
    return float(sum(options["floor_area"] for options in described.values()))


def _share_taken(all_shares: list[Any], zone: Any, t: float) -> Any:
    share = zone.flow_share / sum(all_shares)
    return share * zone.valve.passed_share[t] if zone.has("valve") else share
