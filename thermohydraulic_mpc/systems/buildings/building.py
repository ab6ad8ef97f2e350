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
    """Zones, each a block under its own name, a `heat_pump` or `boiler`, and a `pump`.

    Controls: `pump.mass_flow`, the generator's `heat` or `outlet_temperature`, and each zone's
    `valve.opening` if it has one. Inputs: `price`, `air_temperature`, `heat_gain`,
    `min_temperature`, `max_temperature`, and where they are used `fuel_price`, `soil_temperature`,
    `irradiance`, and `irradiance_FACADE` for each facade.

    Args:
        zones: by name, the options of each, such as `{"floor_area": 60, "floor": True}`. They are
            the arguments of `BuildingZone`.
        heat_pump, boiler: the most heat of the one that it has, in W. By default a heat pump
            gives 65 W for each m² of floor, or what its table says.
        control: the generator's: "heat", or "outlet_temperature" where the supply temperature is
            commanded or logged.
        nominal_mass_flow, nominal_pressure_loss: kg/s and Pa. The pump may deliver 5 to 150 % of
            this flow, which by default carries the full heat at 5 K, or at 10 K without floors.
        mass_flow: kg/s, for a pump that always delivers the same.
        max_supply_temperature: K. By default 45 °C, or 70 °C without floors.
        min_temperature, max_temperature: the limits of heated zones that state none, in K.
        heat_gain: W, shared among the zones by their floor areas.
        curve_slope, room_influence: the kelvins by which a thermostat's supply rises for each
            kelvin that the air outside, or the rooms, are colder. The slope is by default what the
            zones need in a steady state.
        min_heat, min_on_time, min_off_time, start_cost: the rules of its generator.
        hot_water: True, or the arguments of a `HotWaterTank` that the same generator charges.
        performance_table, cop_factor, capacity_factor, icing_loss, backup_heater: as for HeatPump.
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
