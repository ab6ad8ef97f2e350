"""Every component up one ladder: structure, units, energy and signs, at any flow and setting."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from idaes.core.util import DiagnosticsToolbox
from pyomo.network import Port
from pyomo.util.check_units import assert_units_consistent

import thermohydraulic_mpc as th
from tests.models import conduct, empty, join
from thermohydraulic_mpc.components.base.assembly import Assembly

CP, STEP, STEPS = 4200, 100, 4
START, FEED, BACKFLOW, AMBIENT = 310.0, 330.0, 300.0, 290.0
MOST = 2e4


@dataclass
class Rung:
    """How to make a component, and the heat that it gives to the liquid and its own volumes."""

    kind: type
    arguments: dict
    gives: Callable = lambda part, t: 0
    #: For each control: a low, a middle and a high setting.
    settings: dict = field(default_factory=dict)
    is_passive: bool = True
    drives: bool = False


def heats(part, t):
    return part.heat[t]


def cools(part, t):
    return -part.heat[t]


def loses(part, t):
    return -part.heat_loss[t]


def generator(kind, gives, set_points=None, **arguments):
    settings = {"outlet_temperature": set_points} if set_points else {"heat": (0, MOST / 3, MOST)}
    arguments = {"max_heat": MOST, "control": next(iter(settings)), **arguments}
    return Rung(kind, arguments, gives, settings, is_passive=False)


def consumer(gives=cools, **arguments):
    arguments = {"heat_demand": 1e4, "min_pressure_difference": 2e4, **arguments}
    return Rung(th.Consumer, arguments, gives, is_passive=False)


class WithHotWater(Assembly):
    """The tank has no ports, and gets its heat from a generator."""

    def __init__(self, *, time):
        super().__init__(time=time)
        self.tank = th.HotWaterTank(time=time, heat_demand=3e3, min_temperature=300)
        self.boiler = th.Boiler(time=time, max_heat=MOST, fuel_price=1e-8, charges=self.tank)
        self.expose("inlet", self.boiler.inlet)
        self.expose("outlet", self.boiler.outlet)

        @self.expression
        def drawn(b, t):
            return b.tank.heat_demand[t] - b.tank.unmet_heat[t]


BORE = {"length": 20, "inner_diameter": 0.05}
OUTSIDE = {"ambient_temperature": AMBIENT}
NOMINAL = {"nominal_mass_flow": 1, "nominal_pressure_loss": 1e4}
LIMITED = {"transport": "limited"}
WALL = {"wall_heat_capacity": 2e3, "loss_coefficient": 50}
LIFTS = {"temperature_lift": (0, 1, 20)}
RUNGS = {
    "water volume": Rung(th.WaterVolume, {"volume": 0.1}),
    "pipe": Rung(th.Pipe, {**BORE, "cells": 2, "minor_loss": 2}),
    "pipe without length": Rung(th.Pipe, {**BORE, "length": 0, **NOMINAL}),
    "walled pipe": Rung(
        th.Pipe,
        {**BORE, **OUTSIDE, **NOMINAL, "wall_heat_capacity": 2e3, "loss_coefficient": 0.5},
        loses,
    ),
    "limited pipe": Rung(th.Pipe, {**BORE, **LIMITED, "cells": 4}),
    "limited pipe of one cell": Rung(
        th.Pipe, {**BORE, **LIMITED, **OUTSIDE, "loss_coefficient": 100}, loses
    ),
    "limited walled pipe": Rung(
        th.Pipe, {**BORE, **LIMITED, **OUTSIDE, **NOMINAL, **WALL, "cells": 2}, loses
    ),
    "junction": Rung(th.Junction, {"inlets": 2, "outlets": 2}),
    "splitter": Rung(th.Splitter, {}),
    "mixer": Rung(th.Mixer, {}),
    "valve": Rung(th.Valve, NOMINAL, settings={"opening": (0, 0.3, 1)}),
    "check valve": Rung(th.CheckValve, {"nominal_mass_flow": 1}),
    "pump by flow": Rung(
        th.Pump,
        {"max_mass_flow": 2, "min_pressure_rise": None},
        settings={"mass_flow": (0, 0.1, 2)},
        drives=True,
    ),
    "pump by pressure": Rung(
        th.Pump,
        {"control": "pressure_rise", "max_pressure_rise": 1e5},
        settings={"pressure_rise": (0, 1e4, 1e5)},
        drives=True,
    ),
    "pump by speed": Rung(
        th.Pump, {"curve": [(0, 1e5), (2, 4e4)]}, settings={"speed": (0, 0.3, 1)}, drives=True
    ),
    "heater": Rung(th.ElectricHeater, {"efficiency": 0.9}, heats, LIFTS, is_passive=False),
    "small heater": Rung(th.ElectricHeater, {"max_power": MOST}, heats, LIFTS, is_passive=False),
    "boiler": generator(th.Boiler, heats, fuel_price=1e-8),
    "boiler by set point": generator(th.Boiler, heats, (290, 332, 360), fuel_price=1e-8),
    "combined heat and power": generator(th.CombinedHeatAndPower, heats, fuel_price=1e-8),
    "electric boiler": generator(th.ElectricBoiler, heats),
    "waste heat": Rung(
        th.WasteHeat,
        {"max_heat": MOST, "available_heat": 2 * MOST},
        heats,
        {"used_share": (0, 0.3, 1)},
        is_passive=False,
    ),
    "mixing valve": Rung(th.MixingValve, NOMINAL, settings={"opening": (0, 0.3, 1)}),
    "boiler with a hot-water tank": Rung(
        WithHotWater,
        {},
        lambda part, t: part.boiler.heat[t] - part.tank.heat_loss[t] - part.drawn[t],
        {"boiler.heat": (MOST / 10, MOST / 3, MOST), "tank.charge": (0, MOST / 4, MOST / 2)},
        is_passive=False,
    ),
    "heat pump": generator(th.HeatPump, heats, **OUTSIDE),
    "heat pump by set point": generator(th.HeatPump, heats, (290, 332, 360), **OUTSIDE),
    "chiller": generator(th.Chiller, cools, volume=0.2, **OUTSIDE),
    "chiller by set point": generator(th.Chiller, cools, (350, 328, 280), **OUTSIDE),
    "consumer": consumer(),
    "consumer by return": consumer(return_temperature=305, supply_temperature_limit=320),
    "consumer with bypass": consumer(bypass_mass_flow=0.3),
    "linear consumer": consumer(room_temperature=None),
    "cooling consumer": consumer(heats, cooling=True, room_temperature=335),
    "tank": Rung(
        th.StorageTank, {"volume": 0.2, "layers": 3, "loss_conductance": 20, **OUTSIDE}, loses
    ),
    "heat exchanger": Rung(th.HeatExchanger, {"conductance": 3e3, "cells": 2}),
    "solid": Rung(th.SolidVolume, {"heat_capacity": 1e5}),
    "soil": Rung(th.SoilVolume, {"volume": 0.1}),
    "zone": Rung(
        th.Zone, {"heat_capacity": 1e5, "loss_conductance": 50, "air_temperature": AMBIENT}, loses
    ),
    "wall": Rung(th.Wall, {"conductance": 80, "heat_capacity": 1e5}),
    "layered wall": Rung(
        th.Wall, {"conductance": 80, "heat_capacity": 3e5, "layers": 3, "mass_position": 0.2}
    ),
    "window": Rung(
        th.Window,
        {"solar_aperture": 3, "irradiance": 400, "masses": 2},
        lambda part, t: part.solar_gain[t],
        is_passive=False,
    ),
    "radiator": Rung(th.Radiator, {"nominal_heat": 5e3}),
    "radiator of one cell": Rung(th.Radiator, {"nominal_heat": 5e3, "cells": 1, "exponent": 1}),
    "supply plant": Rung(
        th.SupplyPlant,
        {"boiler": MOST, "max_pressure_rise": 1e5, "fuel_price": 1e-8, "fluid": th.WATER},
        lambda part, t: part.boiler.heat[t],
        {"boiler.heat": (0, MOST / 3, MOST), "pump.pressure_rise": (0, 1e4, 1e5)},
        is_passive=False,
        drives=True,
    ),
}
# The rig is made of these.
IN_THE_RIG = {th.Source, th.Sink, th.Conduction, th.TemperatureBoundary, th.Meter}


def rig(rung):
    """Each inlet behind a reservoir and a valve, each outlet before a sink, and heat ports joined
    to the ambient. `gain` is all the heat that enters."""
    m = empty(STEP * STEPS)
    time = m.time
    m.part = rung.kind(time=time, **rung.arguments)
    m.feed_pressure = pyo.Param(time, default=3e5, mutable=True, units=pyo.units.Pa)
    m.sources, m.sinks = [], []
    for number, record in enumerate(m.part.fluid_ports):
        valve = th.Valve(time=time, **NOMINAL)
        m.add_component(f"valve_{number}", valve)
        valve.opening.fix(1)
        if record.is_inlet:
            end = th.Source(time=time, pressure=m.feed_pressure, temperature=FEED - 3 * number)
            m.sources.append(end)
            line = end.outlet, valve.inlet, valve.outlet, record.port
        else:
            end = th.Sink(time=time, pressure=3e5, backflow_temperature=BACKFLOW + number)
            m.sinks.append(end)
            line = record.port, valve.inlet, valve.outlet, end.inlet
        m.add_component(f"end_{number}", end)
        join(m, *line[:2])
        join(m, *line[2:])
    m.ambient = th.TemperatureBoundary(time=time, temperature=AMBIENT)
    for node in m.part.heat_nodes:
        conduct(m, node, m.ambient.heat, 100)
    for port in m.part.component_objects(Port, descend_into=False):
        if "heat_flow" in port.vars and not port.arcs():
            join(m, port, m.ambient.heat)
    loads = [b for b in m.part.block_data_objects() if b.component("electric_power") is not None]
    m.meter = th.Meter(time=time, loads=loads, price=1e-8)

    def carried(port, t):
        flow = port.mass_flow[t]
        upwind = th.forward_flow(flow) * port.temperature[t]
        return CP * (upwind - th.backward_flow(flow) * port.reverse_temperature[t])

    @m.Expression(time)
    def gain(m, t):
        entering = sum(carried(source.outlet, t) for source in m.sources)
        leaving = sum(carried(sink.inlet, t) for sink in m.sinks)
        return entering - leaving - m.ambient.heat_flow[t] + rung.gives(m.part, t)

    return m


def given(rung, level, drive):
    controls = {f"part.{name}": settings[level] for name, settings in rung.settings.items()}
    return {**controls, "feed_pressure": 3e5 + drive}


@cache
def marched(name):
    """For each setting and flow: the inputs, the quantities at each step's end, and stored heat."""
    rung, runs = RUNGS[name], []
    plant = th.Plant(rig(rung), STEP, START, order=1)
    start = plant.checkpoint()
    for drive in (4e4, 0.0, -4e4):
        for level in range(3 if rung.settings else 1):
            plant.restore(start)
            inputs = given(rung, level, drive)
            for _ in range(STEPS):
                before, state = plant.stored_heat, plant.step(inputs)
                runs.append((inputs, state, plant.stored_heat - before))
    return runs


def test_every_component_is_on_the_ladder():
    exported = (getattr(th, name) for name in th.__all__)
    components = {c for c in exported if isinstance(c, type) and issubclass(c, th.Component)}
    # Whole systems have tests of their own, and the adapter needs an IDAES unit.
    elsewhere = {c for c in components if c.totals_its_parts} | {th.Component, th.IdaesAdapter}
    kinds = {th.HotWaterTank if r.kind is WithHotWater else r.kind for r in RUNGS.values()}
    assert components - elsewhere == kinds | IN_THE_RIG


@pytest.mark.parametrize("name", RUNGS)
def test_square_in_units_and_solved_alike_by_ipopt_and_marching(name):
    rung = RUNGS[name]
    m = rig(rung)
    inputs = given(rung, 1, 4e4)
    simulated = th.simulate(m, step=STEP, initial_temperature=START, inputs=inputs, order=1)
    m.del_component(m.gain)
    th.discretize(m, STEPS, order=1)
    th.fix_start(m, START)
    m.feed_pressure[:] = inputs.pop("feed_pressure")
    for control, number in inputs.items():
        m.find_component(control).fix(number)
    assert_units_consistent(m)
    DiagnosticsToolbox(m).assert_no_structural_warnings(
        ignore_evaluation_errors=True, ignore_unit_consistency=True
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(m))
    shown = simulated.filter(regex="temperature$|mass_flow$|heat$|power$").iloc[-1].dropna()
    solved = [pyo.value(m.find_component(key)[m.time.last()]) for key in shown.index]
    assert solved == pytest.approx(shown.tolist(), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("name", RUNGS)
def test_mass_and_energy_are_conserved(name):
    for inputs, state, stored in marched(name):
        flows = state.filter(regex=r"^end_.\.mass_flow")
        signs = [-1 if f"{key[:5]}.backflow_temperature" in state else 1 for key in flows.index]
        assert np.dot(signs, flows) == pytest.approx(0, abs=1e-9), inputs
        assert stored / STEP == pytest.approx(state["gain"], abs=1e-3), inputs


@pytest.mark.parametrize("name", RUNGS)
def test_nothing_is_generated_and_no_capacity_is_passed(name):
    rung = RUNGS[name]
    for inputs, state, _ in marched(name):
        if rung.kind is th.CombinedHeatAndPower:
            made = state["part.heat"] - state["part.electric_power"]
            assert state["part.heat"] <= made <= state["part.fuel_power"], inputs
        else:
            assert state.filter(regex="power$|cost_rate$").min() >= -1e-6, inputs
        if "max_heat" in rung.arguments or "max_power" in rung.arguments:
            assert -1e-6 <= state["part.heat"] <= MOST + 1e-6, inputs
        if rung.kind is th.Consumer:
            assert -1e-6 <= state["part.unmet_heat"] <= state["part.heat_demand"] + 1e-6, inputs
        if rung.is_passive:
            temperatures = state.filter(regex="^(part|end_.)\\..*temperature$").dropna()
            assert temperatures.between(AMBIENT - 1e-6, FEED + 1e-6).all(), inputs
        if not rung.drives:
            drive = np.sign(inputs["feed_pressure"] - 3e5)
            flows = state.filter(regex=r"^end_.\.mass_flow")
            assert np.allclose(drive * flows, flows.abs(), atol=1e-8), inputs
