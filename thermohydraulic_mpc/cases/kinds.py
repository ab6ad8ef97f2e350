"""The kinds of system that a case file can describe: its `[system]` table and its inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
from pydantic import Field, model_validator

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.content import inner_tables
from thermohydraulic_mpc.cases.declared_units import Declared
from thermohydraulic_mpc.cases.fields import (
    Area,
    Conductance,
    Conductivity,
    Count,
    Fraction,
    Length,
    MassFlow,
    Money,
    NonNegative,
    NonNegativeNumber,
    Positive,
    PositiveNumber,
    Power,
    Pressure,
    Price,
    Reading,
    Switch,
    Table,
    Temperature,
    TemperatureDifference,
    Thickness,
    Volume,
    Wait,
    in_unit,
    quantity,
    quantity_form,
)
from thermohydraulic_mpc.cases.heat_pump_tables import HeatPumpTable, performance_files
from thermohydraulic_mpc.cases.hot_water_table import HotWaterTable
from thermohydraulic_mpc.cases.tariff_table import TariffTable
from thermohydraulic_mpc.cases.zone_tables import ZONE_INPUTS, Switched, ZoneTable
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.fluid import GLYCOL, HOT_WATER, WATER, Fluid
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.series.units import IRRADIANCE, MONEY, PRICE
from thermohydraulic_mpc.systems.buildings.building import Building
from thermohydraulic_mpc.systems.floor_heating import FloorHeating
from thermohydraulic_mpc.systems.networks.district_heating import DistrictHeating
from thermohydraulic_mpc.systems.networks.network import waste_heat_inputs
from thermohydraulic_mpc.systems.networks.pandapipes_network import PandapipesNetwork
from thermohydraulic_mpc.systems.underground_heating import UndergroundHeating

OWN_KIND = "python"


@dataclass(frozen=True)
class InputKind(Declared):
    required: bool = True


class FluidTable(Table):
    density: Annotated[float, Positive, in_unit("kg/m^3")] | None = None
    specific_heat: Annotated[float, Positive, in_unit("J/kg/K")] | None = None
    viscosity: Annotated[float, Positive, in_unit("Pa s")] | None = None
    conductivity: Annotated[float, Positive, in_unit("W/m/K")] | None = None


FLUIDS = {"water": WATER, "hot_water": HOT_WATER, "glycol": GLYCOL}


def _named_fluid(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given not in FLUIDS:
        raise InputError(f"'{given}' is unknown. {suggestion(given, FLUIDS)}")
    return FluidTable.model_construct(**asdict(FLUIDS[given]))


class SystemTable(Table):
    """Keys that are left out are None here, and take the defaults of the system's class.

    Attributes:
        kind: Which system this is. It decides the other keys. The kind "python" runs code.
        initial_temperature: The plant's temperatures at the start.
    """

    inputs: ClassVar[dict[str, InputKind]]
    block: ClassVar[type[Component]]
    usual_fluid: ClassVar[Fluid] = WATER

    kind: str
    initial_temperature: Temperature = 279.15
    fluid: Annotated[
        FluidTable, Reading(_named_fluid, {"enum": list(FLUIDS)}, or_as_typed=True)
    ] = FluidTable()
    surcharge: Price | None = None
    tariff: TariffTable | None = None

    def options(self) -> dict[str, Any]:
        own = self.model_dump(exclude_none=True, exclude={"kind", "initial_temperature"})
        return {**own, "fluid": self.liquid()}

    def liquid(self) -> Fluid | None:
        """The one that the case states, or else the kind's usual one."""
        return replace(self.usual_fluid, **self.fluid.model_dump(exclude_none=True))

    def volumes(self) -> int:
        """About how many there will be, as far as the case file tells."""
        return 1

    def required_inputs(self) -> set[str]:
        return {name for name, kind in self.inputs.items() if kind.required}

    def scheduled_inputs(self, edges: pd.DatetimeIndex) -> dict[str, Vector]:
        return {}

    def starting_temperatures(self, model: Any) -> float | dict[str, float]:
        """The plant's temperatures at the start: one for all, or each by name."""
        return self.initial_temperature

    def parts_with_inputs(self) -> set[str]:
        """The parts whose inputs are named as in `bedroom.min_temperature`."""
        return set()


def _one_or_each(given: Any) -> float | list[float]:
    if isinstance(given, list):
        return [quantity(one, "Pa") for one in given]
    return quantity(given, "Pa")


class OnOffTable(Table):
    min_heat: Power | None = None
    min_on_time: Wait | None = None
    min_off_time: Wait | None = None
    start_cost: Money | None = None


class UndergroundHeatingTable(OnOffTable, SystemTable):
    block = UndergroundHeating
    inputs = {
        "price": InputKind(PRICE),
        "air_temperature": InputKind("K"),
        "soil_temperature": InputKind("K"),
        "min_temperature": InputKind("K", required=False),
        "max_temperature": InputKind("K", required=False),
    }

    pipes: Count | None = None
    cells_per_pipe: Count | None = None
    cell_length: Length | None = None
    cell_width: Length | None = None
    cell_height: Length | None = None
    soil_conductivity: Conductivity | None = None
    soil_heat_capacity: Annotated[float, Positive, in_unit("J/m^3/K")] | None = None
    pipe_conductance: Conductance | None = None
    nominal_pressure_loss: Annotated[
        Any, Reading(_one_or_each, quantity_form("Pa"), {"type": "array"})
    ] = None
    nominal_mass_flow: MassFlow | None = None
    min_mass_flow: MassFlow | None = None
    max_mass_flow: MassFlow | None = None
    pump_efficiency: Fraction | None = None
    max_temperature_lift: TemperatureDifference | None = None
    max_heater_power: Power | None = None
    heater_efficiency: Fraction | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None

    def volumes(self) -> int:
        return 2 * (self.cells_per_pipe or 3) * (2 * (self.pipes or 2) + 1)


class HouseTable(HeatPumpTable, OnOffTable, SystemTable):
    initial_temperature: Temperature = 294.15
    hot_water: Annotated[HotWaterTable | None, Switched] = None

    @property
    def inputs(self) -> dict[str, InputKind]:  # type: ignore[override]
        kinds = {
            "price": InputKind(PRICE),
            "air_temperature": InputKind("K"),
            "heat_gain": InputKind("W", required=False),
            "min_temperature": InputKind("K", required=False),
            "max_temperature": InputKind("K", required=False),
        }
        if self.hot_water:
            kinds["hot_water.heat_demand"] = InputKind("W")
            for name in ("min_temperature", "max_temperature", "ambient_temperature"):
                kinds[f"hot_water.{name}"] = InputKind("K", required=False)
        return kinds

    def options(self) -> dict[str, Any]:
        tank = {"hot_water": self.hot_water.options()} if self.hot_water else {}
        return {**super().options(), **tank}

    def scheduled_inputs(self, edges: pd.DatetimeIndex) -> dict[str, Vector]:
        pause = self.min_off_time or 0.0
        return self.hot_water.scheduled_inputs(edges, pause) if self.hot_water else {}

    def starting_temperatures(self, model: Any) -> float | dict[str, float]:
        if not self.hot_water:
            return self.initial_temperature
        states = dict.fromkeys(Signals(model).states, self.initial_temperature)
        return {**states, "hot_water.temperature": self.hot_water.initial_temperature}

    def parts_with_inputs(self) -> set[str]:
        # Also without a tank, so that its inputs are refused by their full names.
        return {"hot_water"}


class FloorHeatingTable(HouseTable):
    block = FloorHeating

    floor_area: Area | None = None
    cells: Count | None = None
    slab_heat_capacity: Annotated[float, Positive, in_unit("J/m^2/K")] | None = None
    zone_heat_capacity: Annotated[float, Positive, in_unit("J/m^2/K")] | None = None
    pipe_conductance: Annotated[float, Positive, in_unit("W/m^2/K")] | None = None
    floor_conductance: Annotated[float, Positive, in_unit("W/m^2/K")] | None = None
    loss_conductance: Conductance | None = None
    heat_pump: Power | None = None
    carnot_fraction: Fraction | None = None
    nominal_pressure_loss: Pressure | None = None
    pump_efficiency: Fraction | None = None
    max_floor_temperature: Temperature | None = None
    max_supply_temperature: Temperature | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None

    def volumes(self) -> int:
        return 2 * (self.cells or 4) + 2


class BuildingTable(HouseTable):
    block = Building

    zones: Annotated[dict[str, ZoneTable], Field(min_length=1)]
    heat_pump: Power | None = None
    boiler: Power | None = None
    control: Literal["heat", "outlet_temperature"] | None = None
    carnot_fraction: Fraction | None = None
    boiler_efficiency: PositiveNumber | None = None
    nominal_mass_flow: MassFlow | None = None
    nominal_pressure_loss: Pressure | None = None
    mass_flow: MassFlow | None = None
    pump_efficiency: Fraction | None = None
    max_supply_temperature: Temperature | None = None
    curve_slope: NonNegativeNumber | None = None
    room_influence: NonNegativeNumber | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None

    @property
    def inputs(self) -> dict[str, InputKind]:  # type: ignore[override]
        """They depend on the zones. A zone's own are named as in `bedroom.min_temperature`."""
        zones = self.zones.values()
        kinds = {
            **super().inputs,
            "soil_temperature": InputKind(
                "K", any(z.ground_conductance is not None for z in zones)
            ),
            "irradiance": InputKind(IRRADIANCE, any(zone.window is not None for zone in zones)),
        }
        if self.boiler:
            kinds["fuel_price"] = InputKind(PRICE)
        for name, zone in self.zones.items():
            kinds.update((f"irradiance_{side}", InputKind(IRRADIANCE)) for side in zone.windows)
            kinds.update((f"{name}.{key}", kinds[key]) for key in ZONE_INPUTS)
        return kinds

    def options(self) -> dict[str, Any]:
        zones = {name: zone.options() for name, zone in self.zones.items()}
        return {**super().options(), "zones": zones}

    def parts_with_inputs(self) -> set[str]:
        return {*super().parts_with_inputs(), *self.zones}

    def volumes(self) -> int:
        return 1 + sum(zone.volumes() for zone in self.zones.values())


def _for_all_or_by_name(unit: str) -> Reading:
    def read(given: Any) -> float | dict[str, float]:
        if isinstance(given, dict):
            return {name: quantity(one, unit) for name, one in given.items()}
        return quantity(given, unit)

    return Reading(read, quantity_form(unit), {"type": "object"})


class SupplyPlantTable(HeatPumpTable):
    heat_pump: Power | None = None
    chiller: Power | None = None
    boiler: Power | None = None
    chp: Power | None = None
    electric_boiler: Power | None = None
    waste_heat: Power | None = None
    chp_thermal_efficiency: PositiveNumber | None = None
    chp_electrical_efficiency: Fraction | None = None
    electric_boiler_efficiency: Fraction | None = None
    waste_heat_price: Price | None = None
    mixing_valve: Switch | None = None
    max_mixed_temperature: Temperature | None = None
    tank_charged_by: list[str] | None = None
    tank_volume: Volume | None = None
    tank_layers: Annotated[Count, Field(le=1000)] | None = None
    tank_loss: Conductance | None = None
    carnot_fraction: Fraction | None = None
    boiler_efficiency: PositiveNumber | None = None
    pump_efficiency: Fraction | None = None
    max_pressure_rise: Pressure | None = None
    max_mass_flow: MassFlow | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None
    supply_temperature: Temperature | None = None
    pressure_rise: Pressure | None = None
    mass_flow: MassFlow | None = None
    min_heat: Annotated[Any, _for_all_or_by_name("W")] = None
    min_on_time: Annotated[Any, _for_all_or_by_name("s")] = None
    min_off_time: Annotated[Any, _for_all_or_by_name("s")] = None
    start_cost: Annotated[Any, _for_all_or_by_name(MONEY)] = None


class NetworkPlantTable(SupplyPlantTable):
    return_node: str | int | None = None


class ValuesTable(Table):
    file: str
    unit: str | None = None
    row: str | int | None = None
    column: str | int | None = None
    sheet: str | None = None


class PipeDefaultsTable(Table):
    inner_diameter: Length | None = None
    roughness: Thickness | None = None
    loss_coefficient: Conductivity | None = None
    insulation_thickness: Thickness | None = None
    insulation_conductivity: Conductivity | None = None
    wall_thickness: Thickness | None = None
    wall_conductivity: Conductivity | None = None
    wall_heat_capacity: Annotated[float, NonNegative, in_unit("J/m/K")] | None = None
    casing_thickness: Thickness | None = None
    casing_conductivity: Conductivity | None = None
    burial_depth: Length | None = None
    soil_conductivity: Conductivity | None = None


class NetworkTable(SystemTable):
    usual_fluid = HOT_WATER
    usual_inputs: ClassVar[dict[str, InputKind]]

    initial_temperature: Temperature = 328.15
    plants: Mapping[str, SupplyPlantTable]
    consumer_values: dict[str, ValuesTable] | None = None
    supply_temperature_limit: Temperature | None = None
    min_pressure_difference: Pressure | None = None
    bypass_mass_flow: MassFlow | None = None
    cell_length: Length | None = None

    def volumes(self) -> int:
        tanks = (plant for plant in self.plants.values() if plant.tank_volume)
        return sum(plant.tank_layers or 1 for plant in tanks)

    def required_inputs(self) -> set[str]:
        required = super().required_inputs()
        for plant in self.plants.values():
            has_machine = plant.heat_pump or plant.chiller
            needs_no_fuel = has_machine or plant.electric_boiler or plant.waste_heat
            burns = plant.boiler or plant.chp or not needs_no_fuel
            required.update(["air_temperature"] if has_machine or plant.tank_volume else [])
            required.update(["fuel_price"] if burns else [])
        return required

    @property
    def inputs(self) -> dict[str, InputKind]:  # type: ignore[override]
        sizes = {name: {"waste_heat": plant.waste_heat} for name, plant in self.plants.items()}
        offered = dict.fromkeys(waste_heat_inputs(sizes).values(), InputKind("W"))
        return {**self.usual_inputs, **offered}


class DistrictHeatingTable(NetworkTable):
    block = DistrictHeating
    usual_inputs = {
        "price": InputKind(PRICE),
        "fuel_price": InputKind(PRICE, required=False),
        "air_temperature": InputKind("K", required=False),
        "soil_temperature": InputKind("K"),
        "heat_demand": InputKind("W", required=False),
        "supply_temperature_limit": InputKind("K", required=False),
    }

    pipes: str
    nodes: str | None = None
    substations: str | None = None
    plants: dict[str, NetworkPlantTable]
    consumers: list[str | int] | None = None
    temperature_drop: TemperatureDifference | None = None
    return_temperature: Temperature | None = None
    room_temperature: Temperature | None = None
    static_pressure: Pressure | None = None
    transport: Literal["upwind", "limited"] | None = None
    join_pipes: Switch | None = None
    loss_factor: PositiveNumber | None = None
    pipe_defaults: PipeDefaultsTable | None = None
    node_columns: dict[str, str] | None = None
    pipe_columns: dict[str, str] | None = None
    substation_columns: dict[str, str] | None = None
    sheets: dict[str, str] | None = None
    decimal: Literal[".", ","] | None = None


class PandapipesTable(NetworkTable):
    block = PandapipesNetwork
    usual_inputs = {
        **DistrictHeatingTable.usual_inputs,
        "soil_temperature": InputKind("K", required=False),
    }

    net: str

    def liquid(self) -> Fluid | None:
        """The net has a fluid of its own."""
        return super().liquid() if "fluid" in self.model_fields_set else None


class OwnSystemTable(SystemTable):
    """A system that a function in your own Python file builds. Such a case runs that file.

    Attributes:
        file: The Python file, which the case runs. It may import the modules beside it.
        function: The function or class there that takes the time set and returns a Block.
        arguments: Its keyword arguments. A quantity arrives in SI units, and a table with a `file`
            as a path.
        parameters: Values for mutable Params of the Block, by their dotted names.
        fluid, surcharge, tariff: If given, this is passed to the function under the same name.
        initial_states: Where the plant starts, by the dotted name of a state or of a part.
    """

    inputs = {}

    initial_temperature: Temperature = 293.15
    file: str
    function: str
    arguments: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    initial_states: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _has_no_stray_argument(cls, given: Any) -> Any:
        for key in (key for key in given if not get_close_matches(key, cls.model_fields, 1, 0.8)):
            raise InputError(
                f"{key} is an unknown key. If the function takes it, put it in [system.arguments]."
            )
        return given

    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"initial_temperature", "initial_states"})

    def shared_options(self) -> dict[str, Any]:
        """The keys that every kind has, as far as they are given, as components take them."""
        options = super().options()
        shared: dict[str, Any] = {
            key: options[key] for key in ("surcharge", "fluid") if key in self.model_fields_set
        }
        return {**shared, "tariff": Tariff.of(options["tariff"])} if self.tariff else shared

    @property
    def states_terms(self) -> bool:
        """Whether it has a tariff that is more than what some inputs' names call for."""
        return bool(self.tariff and self.tariff.model_fields_set - {"start", "export_price"})


def files_of(system: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """For each file that a `[system]` table names: its dotted key, and the table and key of it."""
    for key in ("nodes", "pipes", "substations", "net", "file"):
        if isinstance(system.get(key), str):
            yield key, system, key
    for name, table in (system.get("consumer_values") or {}).items():
        if "file" in table:
            yield f"consumer_values.{name}.file", table, "file"
    yield from performance_files(system)
    for name, table in inner_tables(system.get("arguments", {}), "arguments."):
        if isinstance(table.get("file"), str):
            yield f"{name}.file", table, "file"


KINDS: dict[str, type[SystemTable]] = {
    "underground_heating": UndergroundHeatingTable,
    "district_heating": DistrictHeatingTable,
    "pandapipes": PandapipesTable,
    "floor_heating": FloorHeatingTable,
    "building": BuildingTable,
    OWN_KIND: OwnSystemTable,
}
