"""The `[system]` tables of networks, with those of their plants."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from thermohydraulic_mpc.cases.fields import (
    Conductance,
    Conductivity,
    Count,
    Fraction,
    Length,
    MassFlow,
    NonNegative,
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
    in_unit,
    quantity,
    quantity_form,
)
from thermohydraulic_mpc.cases.kinds.heat_pump_tables import HeatPumpTable
from thermohydraulic_mpc.cases.kinds.system_table import InputKind, SystemTable
from thermohydraulic_mpc.components.fluid import HOT_WATER, Fluid
from thermohydraulic_mpc.series.units import MONEY, PRICE
from thermohydraulic_mpc.systems.networks.district_heating import DistrictHeating
from thermohydraulic_mpc.systems.networks.network import waste_heat_inputs
from thermohydraulic_mpc.systems.networks.pandapipes_network import PandapipesNetwork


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
