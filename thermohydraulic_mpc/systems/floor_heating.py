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
    """A house of one zone on a heated floor, with an air-source heat pump.

    The parts `pump`, `heat_pump` and `pipe` form a loop, in which equal floor loops count as one
    pipe. A slab lies over each of the pipe's cells, and heats the `zone`. The defaults describe a
    made-up house. For several rooms, walls with mass, the sun or radiators, use a `Building`.

    - States: `zone.temperature`, `heat_pump.outlet_temperature`, `slab_1.temperature`,
      `pipe.cell_1.temperature` and so on.
    - Controls: `pump.mass_flow` and `heat_pump.heat`.
    - Inputs: `price`, `air_temperature`, `heat_gain`, `min_temperature`, `max_temperature`, and
      those of the tariff.

    A hot-water tank adds its own state, control and inputs, such as `hot_water.heat_demand`.

    Args:
        time: The model's time set.
        floor_area: The heated floor area, in m².
        cells: The number of cells along the pipe, each of which has a slab.
        slab_heat_capacity: The slab's heat capacity for each m² of floor, in J/(m² K).
        zone_heat_capacity: The heat capacity of air, furniture and inner walls for each m² of
            floor, in J/(m² K).
        pipe_conductance: The conductance from water to slab for each m² of floor, in W/(m² K).
        floor_conductance: The conductance from slab to zone for each m² of floor, in W/(m² K).
        loss_conductance: The conductance from the zone to the air outside, in W/K.
        heat_pump: The heat pump's capacity in W, or the size to which its table is scaled. By
            default it is 9 kW, or the table's own size.
        carnot_fraction: The heat pump's COP as a share of Carnot's.
        nominal_pressure_loss: The loop's pressure loss in Pa, at the flow that carries the full
            heat with a difference of 5 K. The pump may deliver 5 to 150 % of that flow.
        pump_efficiency: The pump's hydraulic power divided by its electric power.
        max_floor_temperature: The upper limit of the slabs, in K.
        max_supply_temperature: The upper limit of the water for the floor, in K.
        min_temperature: The lower limit of the zone, in K. It is an input.
        max_temperature: The upper limit of the zone, in K. It is an input.
        heat_gain: The heat from people, appliances and the sun, in W. It is an input.
        air_temperature: The temperature of the air outside, in K. It is an input.
        price: The price of electricity in EUR/J. It is an input.
        surcharge: Fixed grid fees and taxes in EUR/J, which are added to the price.
        tariff: The rest of the bill, such as fees, export and a price on the peak.
        fluid: The liquid in the loop.
        min_heat: The least heat in W that the heat pump gives while it runs. With it, the heat pump
            is switched on and off.
        min_on_time: The time in s for which the heat pump must run once it has started. It needs
            `min_heat`.
        min_off_time: The time in s for which the heat pump must pause once it has stopped. It needs
            `min_heat`.
        start_cost: The cost of each start in EUR. It needs `min_heat`.
        hot_water: True for a `HotWaterTank` that the heat pump charges too, or a dictionary of that
            tank's arguments.
        performance_table: The data sheet of the heat pump: a `PerformanceTable`, its file or
            DataFrame, or a dictionary of its arguments. It takes the place of `carnot_fraction`.
        cop_factor: A factor on the table's COP.
        capacity_factor: A factor on the table's capacity.
        icing_loss: The share of the capacity and the COP that defrosting takes in air at 1 °C.
        backup_heater: The power in W of a resistance heater, which gives the heat beyond the heat
            pump's capacity.

    Attributes:
        electric_power: The power of all parts, in W.
        heat: The heat that the heat pump gives, in W.
        cost_rate: The cost of the electricity, in EUR/s.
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
