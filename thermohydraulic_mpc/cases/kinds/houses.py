"""The `[system]` tables of floor heating and of a building."""

from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.fields import (
    Area,
    Conductance,
    Count,
    Fraction,
    MassFlow,
    NonNegativeNumber,
    Positive,
    PositiveNumber,
    Power,
    Pressure,
    Temperature,
    in_unit,
)
from thermohydraulic_mpc.cases.kinds.heat_pump_tables import HeatPumpTable
from thermohydraulic_mpc.cases.kinds.hot_water_table import HotWaterTable
from thermohydraulic_mpc.cases.kinds.system_table import InputKind, OnOffTable, SystemTable
from thermohydraulic_mpc.cases.kinds.zone_tables import ZONE_INPUTS, Switched, ZoneTable
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.series.units import IRRADIANCE, PRICE
from thermohydraulic_mpc.systems.buildings.building import Building
from thermohydraulic_mpc.systems.floor_heating import FloorHeating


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
