"""A building zone on a heated floor, with an air-source heat pump."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.components.base.quantities import WATTS_PER_KELVIN, units
from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.components.heat_pump import HeatPump
from thermohydraulic_mpc.components.performance_table import TableLike, as_table
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.pump import Circulator
from thermohydraulic_mpc.components.solid_volume import SolidVolume
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.components.zone import Zone
from thermohydraulic_mpc.systems.buildings.hot_water import add_hot_water
from thermohydraulic_mpc.systems.system import System

USUAL_HEAT_PUMP = 9e3
# The nominal flow carries the heat pump's full heat at this temperature difference.
DESIGN_DIFFERENCE = 5.0
# Of 16 mm pipes laid 15 cm apart, in m³ for each m² of floor.
WATER_PER_AREA = 7.5e-4
CURVE_ORIGIN = 293.15 * units.K
# Kelvins by which the heating curve falls for each kelvin that the room is warmer.
ROOM_INFLUENCE = 2.0


class FloorHeating(System):
    """`pump`, `heat_pump` and `pipe` in a loop, under the slabs `slab_1` and so on, and a `zone`.

    Controls: `pump.mass_flow`, `heat_pump.heat`. Inputs: `price`, `air_temperature`, `heat_gain`,
    and the zone's limits `min_temperature` and `max_temperature`. Equal loops count as one pipe.

    Args:
        floor_area: m².
        cells: along the pipe, each with a slab.
        slab_heat_capacity, zone_heat_capacity: J/(m² K), for each m² of floor.
        pipe_conductance, floor_conductance: W/(m² K), from water to slab and from slab to zone.
        loss_conductance: W/K, from the zone to the air outside.
        heat_pump: its most heat in W, or the size to which its table is scaled. By default 9 kW,
            or the table's own size.
        nominal_pressure_loss: Pa, at the flow that carries this heat with a difference of 5 K.
        max_floor_temperature, max_supply_temperature: limits in K.
        min_heat, min_on_time, min_off_time, start_cost: the rules of its heat pump.
        hot_water: True, or the arguments of a `HotWaterTank` that the same generator charges.
        performance_table, cop_factor, capacity_factor, icing_loss, backup_heater: as for HeatPump.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        floor_area: float = 140.0,
        cells: int = 4,
        slab_heat_capacity: float = 1.3e5,
        zone_heat_capacity: float = 8e4,
        pipe_conductance: float = 12.0,
        floor_conductance: float = 9.0,
        loss_conductance: float = 160.0,
        heat_pump: float | None = None,
        carnot_fraction: float = 0.45,
        nominal_pressure_loss: float = 3e4,
        pump_efficiency: float = 0.4,
        max_floor_temperature: float = 302.15,
        max_supply_temperature: float = 318.15,
        min_temperature: Any = 293.15,
        max_temperature: Any = 297.15,
        heat_gain: Any = 0.0,
        air_temperature: Any = None,
        price: Any = None,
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
        require_count(self, cells=cells)
        require_positive(
            self,
            floor_area=floor_area,
            heat_pump=heat_pump,
            slab_heat_capacity=slab_heat_capacity,
            zone_heat_capacity=zone_heat_capacity,
            pipe_conductance=pipe_conductance,
            floor_conductance=floor_conductance,
        )
        table = None if performance_table is None else as_table(performance_table)
        heat_pump = heat_pump or (table.rated_heat if table else USUAL_HEAT_PUMP)
        self.air_temperature = self.input(air_temperature, units.K)
        self.heat_gain = self.input(heat_gain, units.W)
        self.min_temperature = self.input(min_temperature, units.K)
        self.max_temperature = self.input(max_temperature, units.K)
        nominal = heat_pump / (fluid.specific_heat * DESIGN_DIFFERENCE)
        self.pump = Circulator(
            time=time,
            min_mass_flow=nominal / 20,
            max_mass_flow=1.5 * nominal,
            efficiency=pump_efficiency,
            fluid=fluid,
        )
        tank = add_hot_water(self, hot_water)
        self.add(
            "heat_pump",
            HeatPump(
                time=time,
                max_heat=heat_pump,
                carnot_fraction=carnot_fraction,
                performance_table=table,
                cop_factor=cop_factor,
                capacity_factor=capacity_factor,
                icing_loss=icing_loss,
                backup_heater=backup_heater,
                ambient_temperature=self.air_temperature,
                max_temperature=max_supply_temperature,
                min_heat=min_heat,
                min_on_time=min_on_time,
                min_off_time=min_off_time,
                start_cost=start_cost,
                charges=tank,
                fluid=fluid,
            ),
        )
        self.pipe = Pipe(
            time=time,
            length=floor_area,
            inner_diameter=math.sqrt(4 * WATER_PER_AREA / math.pi),
            cells=cells,
            nominal_mass_flow=nominal,
            nominal_pressure_loss=nominal_pressure_loss,
            fluid=fluid,
        )
        self.zone = Zone(
            time=time,
            heat_capacity=zone_heat_capacity * floor_area,
            loss_conductance=loss_conductance,
            air_temperature=self.air_temperature,
            heat_gain=self.heat_gain,
            min_temperature=self.min_temperature,
            max_temperature=self.max_temperature,
        )
        self.join("suction", self.pipe.outlet, self.pump.inlet)
        self.join("feed", self.pump.outlet, self.heat_pump.inlet)
        self.join("supply", self.heat_pump.outlet, self.pipe.inlet)
        area = floor_area / cells
        self.screed_conductance = self.parameter(pipe_conductance * area, WATTS_PER_KELVIN)
        self.surface_conductance = self.parameter(floor_conductance * area, WATTS_PER_KELVIN)
        for number, surface in enumerate(self.pipe.surfaces, 1):
            slab = SolidVolume(
                time=time,
                heat_capacity=slab_heat_capacity * area,
                max_temperature=max_floor_temperature,
            )
            self.add(f"slab_{number}", slab)
            self.conduct(f"screed_{number}", surface, slab.heat, self.screed_conductance)
            self.conduct(f"surface_{number}", slab.heat, self.zone.heat, self.surface_conductance)
        self.add_totals([self.heat_pump], price, surcharge, tariff)
        flow = 0.7 * nominal
        resistance = (1 / pipe_conductance + 1 / floor_conductance) / floor_area
        self._add_heating_curve(flow, resistance + 1 / (2 * flow * fluid.specific_heat))

    def _add_heating_curve(self, flow: float, resistance: float) -> None:
        """Its slope is what a steady state needs, given the `resistance` from supply to zone."""
        self.supply_resistance = self.parameter(resistance, units.K / units.W)

        @self.expression
        def curve_level(b: Any, t: float) -> Any:
            """The supply temperature that this heating curve has when room and air are at 20 °C."""
            loss = b.zone.loss_conductance * (CURVE_ORIGIN - b.air_temperature[t])
            warmth = ROOM_INFLUENCE * (b.zone.temperature[t] - CURVE_ORIGIN)
            return b.heat_pump.outlet_temperature[t] - b.supply_resistance * loss + warmth

        self.regulate(self.pump.mass_flow, usual=flow)
        self.regulate(
            self.heat_pump.heat,
            "heating",
            self.curve_level,
        )
