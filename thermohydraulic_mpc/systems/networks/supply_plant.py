"""A plant that feeds a district heating or cooling network."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.boiler import Boiler
from thermohydraulic_mpc.components.combined_heat_and_power import (
    ELECTRICAL_EFFICIENCY,
    THERMAL_EFFICIENCY,
    CombinedHeatAndPower,
)
from thermohydraulic_mpc.components.electric_boiler import EFFICIENCY, ElectricBoiler
from thermohydraulic_mpc.components.fluid import HOT_WATER, Fluid
from thermohydraulic_mpc.components.heat_pump import Chiller, HeatPump, refuse_without_heat_pump
from thermohydraulic_mpc.components.junction import Splitter
from thermohydraulic_mpc.components.mixing_valve import MixingValve
from thermohydraulic_mpc.components.performance_table import TableLike
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.pump import Circulator, Pump
from thermohydraulic_mpc.components.tank import StorageTank
from thermohydraulic_mpc.components.waste_heat import WasteHeat
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.former_names import HasFormerNames
from thermohydraulic_mpc.systems.networks.plant_layout import (
    charging_generators,
    check_generators,
    rules_by_generator,
)

# The charging pump and the mixing valve are sized for the full heat at this temperature difference.
CHARGING_DIFFERENCE = 10.0
CHARGING_PRESSURE_LOSS = 3e4
MIXING_PRESSURE_LOSS = 2e4
# By how much a thermostat lowers the electric boiler's set point while the other boiler is idle.
HELD_BACK = 200.0 * units.K
COLDEST, HOTTEST = 276.15, 358.15


class SupplyPlant(HasFormerNames, Assembly):
    """A plant that feeds a district heating or cooling network.

    From `inlet` to `outlet`, the water passes the tank if there is one, then the generators that do
    not charge the tank, and then the pump. The generators are in series, in the order `waste_heat`,
    `heat_pump` or `chiller`, `chp`, `boiler` and `electric_boiler`. That is also the order in which
    a thermostat calls on them.

    A network builds its plants from the arguments in its `plants`, and passes `time`,
    `check_valve`, `air_temperature`, `fuel_price` and `fluid` itself.

    - Ports: `inlet` and `outlet`.
    - States: the temperatures of the generators' outlets, the tank's layers and any mixing.
    - Controls: each generator's `heat`, or `waste_heat.used_share`, and `pump.pressure_rise`, or
      `pump.mass_flow` if the plant feeds a flow. A tank adds `charging_pump.mass_flow`, and a
      mixing valve `mixing_valve.opening`.
    - Inputs: those of its parts, such as `boiler.fuel_price`.

    Args:
        time: The model's time set.
        heat_pump: The capacity of a heat pump in W, or the size to which its table is scaled.
        chiller: The cooling capacity of a chiller, in W. It must be the only generator.
        boiler: The capacity of a boiler, in W.
        tank_volume: The volume of a storage tank in m³, or zero for none.
        tank_layers: The number of the tank's layers.
        tank_loss: The conductance from the tank to the air, in W/K.
        carnot_fraction: The COP of the heat pump or chiller as a share of Carnot's.
        boiler_efficiency: The boiler's heat divided by its fuel's heating value.
        pump_efficiency: The network pump's hydraulic power divided by its electric power.
        max_pressure_rise: The pump's highest pressure rise, in Pa.
        max_mass_flow: The pump's highest flow in kg/s. With it, the plant feeds a flow while
            another plant holds the pressure.
        min_temperature: The lower limit of the generators' outlets, in K. The default holds only
            for a chiller whose supply temperature is free.
        max_temperature: The upper limit of the generators' outlets, in K. The default holds only in
            heating with a free supply temperature.
        supply_temperature: A temperature in K at which the supply is held, in place of being
            chosen. The plant then has no tank, and at most one generator. Without any, it gets a
            boiler of any size.
        pressure_rise: A pressure rise in Pa at which the pump is held, in place of being chosen.
        mass_flow: A flow in kg/s at which the pump is held, in place of being chosen.
        check_valve: Whether a controller must keep the flow through the plant from reversing.
        air_temperature: The temperature of the air in K, for the heat pump, the chiller and the
            tank. It is an input.
        fuel_price: The price of the fuel for boiler and engine, in EUR/J. It is an input.
        fluid: The liquid in the network.
        min_heat: The least heat in W that a generator gives while it runs. With it, the generator
            is switched on and off. This and the next three are each one number for all generators,
            or a dictionary like `{"heat_pump": 20e3}`.
        min_on_time: The time in s for which a generator must run once it has started.
        min_off_time: The time in s for which a generator must pause once it has stopped.
        start_cost: The cost of each start in EUR.
        chp: The capacity for heat of a combined heat and power engine, in W.
        chp_thermal_efficiency: The engine's heat divided by its fuel's heating value.
        chp_electrical_efficiency: The engine's electricity divided by its fuel's heating value.
        electric_boiler: The capacity of an electric boiler, in W.
        electric_boiler_efficiency: That boiler's heat divided by its electric power.
        waste_heat: The most waste or solar heat that the plant can take up, in W.
        available_heat: The waste heat on offer, in W. It is an input.
        waste_heat_price: The price of the waste heat that is used, in EUR/J.
        tank_charged_by: The names of the generators that charge the tank. By default these are all
            but the `boiler`.
        mixing_valve: Whether return water can be mixed into the supply before the pump, so that the
            tank can be hotter than the network.
        max_mixed_temperature: An upper limit behind that valve, in K.
        performance_table: The data sheet of the heat pump or chiller: a `PerformanceTable`, its
            file or DataFrame, or a dictionary of its arguments. It takes the place of
            `carnot_fraction`.
        cop_factor: A factor on the table's COP.
        capacity_factor: A factor on the table's capacity.
        icing_loss: The share of the capacity and the COP that defrosting takes in air at 1 °C.
        backup_heater: The power in W of a resistance heater, which gives the heat beyond the heat
            pump's capacity.

    Attributes:
        generators: The list of the generators, in the order above.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        heat_pump: float | None = None,
        chiller: float | None = None,
        boiler: float | None = None,
        tank_volume: float = 0.0,
        tank_layers: int = 5,
        tank_loss: float = 0.0,
        carnot_fraction: float = 0.45,
        boiler_efficiency: float = 0.9,
        pump_efficiency: float = 0.7,
        max_pressure_rise: float = 6e5,
        max_mass_flow: float | None = None,
        min_temperature: float = COLDEST,
        max_temperature: float = HOTTEST,
        supply_temperature: float | None = None,
        pressure_rise: float | None = None,
        mass_flow: float | None = None,
        check_valve: bool = False,
        air_temperature: Any = None,
        fuel_price: Any = None,
        fluid: Fluid = HOT_WATER,
        min_heat: Any = None,
        min_on_time: Any = 0.0,
        min_off_time: Any = 0.0,
        start_cost: Any = 0.0,
        chp: float | None = None,
        chp_thermal_efficiency: float = THERMAL_EFFICIENCY,
        chp_electrical_efficiency: float = ELECTRICAL_EFFICIENCY,
        electric_boiler: float | None = None,
        electric_boiler_efficiency: float = EFFICIENCY,
        waste_heat: float | None = None,
        available_heat: Any = None,
        waste_heat_price: Any = 0.0,
        tank_charged_by: Sequence[str] | None = None,
        mixing_valve: bool = False,
        max_mixed_temperature: float | None = None,
        performance_table: TableLike | None = None,
        cop_factor: float = 1.0,
        capacity_factor: float = 1.0,
        icing_loss: float = 0.0,
        backup_heater: float = 0.0,
    ) -> None:
        super().__init__(time=time)
        stated = {
            "waste_heat": waste_heat,
            "heat_pump": heat_pump,
            "chiller": chiller,
            "chp": chp,
            "boiler": boiler,
            "electric_boiler": electric_boiler,
        }
        require_positive(self, **stated, supply_temperature=supply_temperature)
        require_non_negative(
            self, tank_volume=tank_volume, pressure_rise=pressure_rise, mass_flow=mass_flow
        )
        sizes = {name: size for name, size in stated.items() if size}
        check_generators(list(sizes), tank_volume, supply_temperature, mixing_valve)
        charging = charging_generators(list(sizes), tank_volume, tank_charged_by)
        if available_heat is not None and not waste_heat:
            raise InputError(
                "SupplyPlant: nothing takes its available_heat. Give waste_heat, in W."
            )
        if max_mixed_temperature is not None and not mixing_valve:
            raise InputError("SupplyPlant: max_mixed_temperature needs a mixing_valve. Give one.")
        options: dict[str, Any] = {"time": time, "fluid": fluid}
        if supply_temperature is not None:
            options["control"] = "outlet_temperature"
        # A default guards only the side that the plant drives to. A stated limit always holds.
        if min_temperature != COLDEST or (chiller and supply_temperature is None):
            options["min_temperature"] = min_temperature
        if max_temperature != HOTTEST or (not chiller and supply_temperature is None):
            options["max_temperature"] = max_temperature
        machine: dict[str, Any] = {
            "performance_table": performance_table,
            "cop_factor": cop_factor,
            "capacity_factor": capacity_factor,
            "icing_loss": icing_loss,
            "backup_heater": backup_heater,
        }
        if not (heat_pump or chiller):
            refuse_without_heat_pump(self, machine)
        machine.update(carnot_fraction=carnot_fraction, ambient_temperature=air_temperature)
        makers: dict[str, Callable[..., Any]] = {
            "waste_heat": partial(WasteHeat, available_heat=available_heat, price=waste_heat_price),
            "heat_pump": partial(HeatPump, **machine),
            "chiller": partial(Chiller, **machine),
            "chp": partial(
                CombinedHeatAndPower,
                thermal_efficiency=chp_thermal_efficiency,
                electrical_efficiency=chp_electrical_efficiency,
                fuel_price=fuel_price,
            ),
            "boiler": partial(Boiler, efficiency=boiler_efficiency, fuel_price=fuel_price),
            "electric_boiler": partial(ElectricBoiler, efficiency=electric_boiler_efficiency),
        }
        # With only a supply temperature, it has a boiler of any size.
        rules = rules_by_generator(
            list(sizes) or ["boiler"],
            min_heat=min_heat,
            min_on_time=min_on_time,
            min_off_time=min_off_time,
            start_cost=start_cost,
        )
        self.generators: list[Any] = [
            self.add(name, makers[name](max_heat=sizes.get(name), **options, **own))
            for name, own in rules.items()
        ]
        feeds_a_flow = mass_flow is not None or max_mass_flow is not None
        if feeds_a_flow and pressure_rise is not None:
            raise InputError(
                "SupplyPlant: it feeds a flow, so its pressure rise follows from the network. "
                "Leave out pressure_rise, or else mass_flow and max_mass_flow."
            )
        require_ordered(self, mass_flow=mass_flow, max_mass_flow=max_mass_flow)
        self.pump = Pump(
            time=time,
            control="mass_flow" if feeds_a_flow else "pressure_rise",
            min_mass_flow=0.0 if check_valve else None,
            max_mass_flow=max_mass_flow or (max(mass_flow or 0.0, 1.0) if feeds_a_flow else None),
            min_pressure_rise=None if feeds_a_flow else 0.0,
            max_pressure_rise=max(max_pressure_rise, pressure_rise or 0.0),
            efficiency=pump_efficiency,
            fluid=fluid,
        )
        in_line = (part for part in self.generators if part.local_name not in charging)
        stages = [(part.inlet, part.outlet) for part in (*in_line, self.pump)]
        if charging:
            self.tank = StorageTank(
                time=time,
                volume=tank_volume,
                layers=tank_layers,
                loss_conductance=tank_loss,
                ambient_temperature=air_temperature,
                cooling=bool(chiller),
                fluid=fluid,
            )
            most = sum(map(sizes.__getitem__, charging)) / (
                fluid.specific_heat * CHARGING_DIFFERENCE
            )
            self._add_charging(list(map(self.component, charging)), most, fluid)
            stages.insert(0, (self.tank.discharge_inlet, self.tank.discharge_outlet))
        if boiler and "electric_boiler" in charging and "boiler" not in charging:
            self._call_on_electricity_last(boiler)
        if mixing_valve:
            nominal = sum(sizes.values()) / (fluid.specific_heat * CHARGING_DIFFERENCE)
            self._add_mixing(nominal, max_mixed_temperature, bool(chiller), fluid)
            stages.insert(0, (self.fork.inlet, self.fork.outlet_1))
            stages.insert(-1, (self.mixing_valve.supply_inlet, self.mixing_valve.outlet))
        for number, ((_, outlet), (inlet, _)) in enumerate(pairwise(stages), 1):
            self.join(f"line_{number}", outlet, inlet)
        self.expose("inlet", stages[0][0])
        self.expose("outlet", self.pump.outlet)
        if supply_temperature is not None:
            self.generators[0].outlet_temperature.fix(supply_temperature)
        if (fixed := mass_flow if feeds_a_flow else pressure_rise) is not None:
            self.pump.controls[0].fix(fixed)

    def _add_charging(self, generators: list[Any], most: float, fluid: Fluid) -> None:
        time = self.time
        self.charging_pump = pump = Circulator(
            time=time,
            min_mass_flow=most / 100,
            max_mass_flow=most,
            fluid=fluid,
        )
        # Without length or Darcy friction, the diameter has no effect.
        self.charging_line = line = Pipe(
            time=time,
            length=0.0,
            inner_diameter=1.0,
            nominal_mass_flow=most,
            nominal_pressure_loss=CHARGING_PRESSURE_LOSS,
            fluid=fluid,
        )
        # Fast enough to cover the network's flow, which would otherwise dilute the supply.
        self.regulate(pump.mass_flow, usual=0.6 * most)
        self.join("charging_suction", self.tank.charge_outlet, pump.inlet)
        self.join("charging_discharge", pump.outlet, line.inlet)
        self.join("charging_feed", line.outlet, generators[0].inlet)
        for number, (first, second) in enumerate(pairwise(generators), 1):
            self.join(f"charging_link_{number}", first.outlet, second.inlet)
        self.join("charging_supply", generators[-1].outlet, self.tank.charge_inlet)

    def _call_on_electricity_last(self, boiler: float) -> None:
        """Upstream of the boiler, the electric one would otherwise reach the set point first."""

        @self.expression
        def electric_boiler_level(b: Any, t: float) -> Any:
            reserve = 1 - b.boiler.heat[t] / (boiler * units.W)
            return b.electric_boiler.outlet_temperature[t] + HELD_BACK * reserve

        self.regulate(self.electric_boiler.heat, "heating", self.electric_boiler_level)

    def _add_mixing(self, flow: float, hottest: float | None, cooling: bool, fluid: Fluid) -> None:
        self.fork = Splitter(time=self.time, fluid=fluid)
        self.mixing_valve = MixingValve(
            time=self.time,
            nominal_mass_flow=flow,
            nominal_pressure_loss=MIXING_PRESSURE_LOSS,
            max_temperature=hottest,
            cooling=cooling,
            fluid=fluid,
        )
        self.join("bypass", self.fork.outlet_2, self.mixing_valve.bypass_inlet)
