"""A plant that feeds a district heating or cooling network."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.boiler import Boiler
from thermohydraulic_mpc.components.fluid import HOT_WATER, Fluid
from thermohydraulic_mpc.components.heat_pump import Chiller, HeatPump
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.pump import Circulator, Pump
from thermohydraulic_mpc.components.tank import StorageTank
from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.former_names import HasFormerNames

# The charging pump is sized to carry the machine's full heat at this temperature difference.
CHARGING_DIFFERENCE = 10.0
CHARGING_PRESSURE_LOSS = 3e4
COLDEST, HOTTEST = 276.15, 358.15


class SupplyPlant(HasFormerNames, Assembly):
    """From `inlet` to `outlet`: a heat pump or chiller, behind a tank if any, a boiler, a pump.

    Controls: each generator's `heat`, `charging_pump.mass_flow` if there is a tank, and
    `pump.pressure_rise`, or `pump.mass_flow` if the plant has a `max_mass_flow`.

    Args:
        heat_pump, chiller, boiler: the most heat of each in W, or None for none.
        tank_volume: m³. `tank_loss` is in W/K, to the air.
        max_pressure_rise: Pa.
        max_mass_flow: kg/s, for a plant that feeds a flow while another holds the pressure.
        min_temperature, max_temperature: limits of the generators' outlets, in K.
        supply_temperature, pressure_rise, mass_flow: values at which these are fixed, in place of
            being chosen. A plant with a supply temperature needs no generator.
        check_valve: whether a controller must keep the flow from reversing.
        min_heat, min_on_time, min_off_time, start_cost: the rules of its generators. Each is one
            number for all of them, or a dictionary like `{"heat_pump": 20e3}`.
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
    ) -> None:
        super().__init__(time=time)
        require_positive(self, heat_pump=heat_pump, chiller=chiller, boiler=boiler)
        require_positive(self, supply_temperature=supply_temperature)
        require_non_negative(
            self, tank_volume=tank_volume, pressure_rise=pressure_rise, mass_flow=mass_flow
        )
        machine_heat = heat_pump or chiller
        _check_equipment(heat_pump, chiller, boiler, tank_volume, supply_temperature)
        options: dict[str, Any] = {"time": time, "fluid": fluid}
        if supply_temperature is not None:
            options["control"] = "outlet_temperature"
        # A default guards only the side that the plant drives to. A stated limit always holds.
        if min_temperature != COLDEST or (chiller and supply_temperature is None):
            options["min_temperature"] = min_temperature
        if max_temperature != HOTTEST or (not chiller and supply_temperature is None):
            options["max_temperature"] = max_temperature
        self.generators: list[Any] = []
        sizes = {"heat_pump": heat_pump, "chiller": chiller, "boiler": boiler or not machine_heat}
        rules = _rules_by_generator(
            [name for name, size in sizes.items() if size],
            min_heat=min_heat,
            min_on_time=min_on_time,
            min_off_time=min_off_time,
            start_cost=start_cost,
        )
        if machine_heat:
            machine = (Chiller if chiller else HeatPump)(
                max_heat=machine_heat,
                carnot_fraction=carnot_fraction,
                ambient_temperature=air_temperature,
                **options,
                **rules["chiller" if chiller else "heat_pump"],
            )
            self.generators.append(self.add("chiller" if chiller else "heat_pump", machine))
        if boiler or not machine_heat:
            self.boiler = Boiler(
                max_heat=boiler,
                efficiency=boiler_efficiency,
                fuel_price=fuel_price,
                **options,
                **rules["boiler"],
            )
            self.generators.append(self.boiler)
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
        stages = [(part.inlet, part.outlet) for part in (*self.generators, self.pump)]
        if machine_heat and tank_volume:
            self.tank = StorageTank(
                time=time,
                volume=tank_volume,
                layers=tank_layers,
                loss_conductance=tank_loss,
                ambient_temperature=air_temperature,
                cooling=bool(chiller),
                fluid=fluid,
            )
            self._add_charging(machine_heat / (fluid.specific_heat * CHARGING_DIFFERENCE), fluid)
            stages[0] = self.tank.discharge_inlet, self.tank.discharge_outlet
        for number, ((_, outlet), (inlet, _)) in enumerate(pairwise(stages), 1):
            self.join(f"line_{number}", outlet, inlet)
        self.expose("inlet", stages[0][0])
        self.expose("outlet", self.pump.outlet)
        if supply_temperature is not None:
            self.generators[0].outlet_temperature.fix(supply_temperature)
        if (fixed := mass_flow if feeds_a_flow else pressure_rise) is not None:
            self.pump.controls[0].fix(fixed)

    def _add_charging(self, most: float, fluid: Fluid) -> None:
        time, machine = self.time, self.generators[0]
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
        self.join("charging_feed", line.outlet, machine.inlet)
        self.join("charging_supply", machine.outlet, self.tank.charge_inlet)


def _rules_by_generator(names: list[str], **rules: Any) -> dict[str, dict[str, Any]]:
    """Where only some have a `min_heat`, the plain numbers of the other rules are theirs."""
    for rule, given in rules.items():
        for name in given.keys() - names if isinstance(given, Mapping) else ():
            raise InputError(f"SupplyPlant: {rule}: it has no '{name}'. {suggestion(name, names)}")
    switched = rules["min_heat"] if isinstance(rules["min_heat"], Mapping) else names
    return {
        name: {
            rule: given[name] if isinstance(given, Mapping) else given
            for rule, given in rules.items()
            if name in (given if isinstance(given, Mapping) else switched)
        }
        for name in names
    }


def _check_equipment(
    heat_pump: float | None,
    chiller: float | None,
    boiler: float | None,
    tank_volume: float,
    supply_temperature: float | None,
) -> None:
    count = sum(map(bool, (heat_pump, chiller, boiler)))
    if chiller and count > 1:
        problem = "a chiller cannot share it with a heat pump or boiler. Leave one out"
    elif supply_temperature is None and not count:
        problem = "it has no generator. Give heat_pump, boiler, chiller or supply_temperature"
    elif supply_temperature is not None and (count > 1 or tank_volume):
        problem = "supply_temperature needs one generator and no tank. Leave it out"
    elif tank_volume and not (heat_pump or chiller):
        problem = "nothing charges its tank. Give heat_pump or chiller"
    else:
        return
    raise InputError(f"SupplyPlant: {problem}.")
