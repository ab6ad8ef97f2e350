"""Valves, pumps, generators, tanks, exchangers, consumers and zones, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from pyomo.util.check_units import assert_units_consistent

import thermohydraulic_mpc as th
from tests.models import HOUR, chain, conduct, empty, join

CP = 4200


def settled(m, start=300, **inputs):
    step = m.time.last() / 5
    return th.simulate(m, step=step, initial_temperature=start, inputs=inputs, order=1).iloc[-1]


def between(make, seconds=1e9, **source):
    m = empty(seconds)
    m.source, m.part = th.Source(time=m.time, **source), make(m.time)
    m.sink = th.Sink(time=m.time, pressure=1e5)
    chain(m, m.source, m.part, m.sink)
    return m


@pytest.mark.parametrize(("pressure", "opening"), [(1.5e5, 1), (3e5, 0.25), (0.5e5, 0.5), (2e5, 0)])
def test_a_valve_passes_its_opening_times_the_root_of_the_pressure(pressure, opening):
    m = between(
        lambda time: th.Valve(time=time, nominal_mass_flow=2, nominal_pressure_loss=5e4),
        pressure=pressure,
        temperature=300,
    )
    expected = 2 * opening * math.copysign(math.sqrt(abs(pressure - 1e5) / 5e4), pressure - 1e5)
    flow = settled(m, **{"part.opening": opening})["part.mass_flow"]
    assert flow == pytest.approx(expected, rel=1e-3, abs=3e-4)


def pumped_loop(**pump):
    m = empty(2 * HOUR)
    m.pump = th.Pump(time=m.time, **pump)
    m.pipe = th.Pipe(
        time=m.time, length=50, inner_diameter=0.05, nominal_mass_flow=1, nominal_pressure_loss=1e4
    )
    m.heater = th.ElectricHeater(time=m.time, max_temperature_lift=2)
    chain(m, m.pump, m.heater, m.pipe, m.pump)
    return m


@pytest.mark.parametrize("speed", [1, 0.5])
def test_a_pump_runs_where_its_curve_meets_the_circuits(speed):
    m = pumped_loop(curve=[(0, 2e5), (2, 1.6e5), (4, 4e4)])
    state = settled(m, **{"pump.speed": speed, "heater.temperature_lift": 0})
    assert state["pump.mass_flow"] == pytest.approx(speed * math.sqrt(2e5 / (1e4 + 1e4)))


@pytest.mark.parametrize("method", ["decomposition", "monolithic", "subgradient"])
@pytest.mark.parametrize(
    "pump",
    [
        {"max_mass_flow": 5, "min_mass_flow": 0.1, "max_pressure_rise": 4e4},
        {"curve": [(0, 8e4), (2, 4e4)]},
        {"control": "pressure_rise", "max_pressure_rise": 4e4},
    ],
    ids=["limit", "curve", "pressure"],
)
def test_paid_to_consume_a_pump_runs_up_to_its_pressure(pump, method):
    m = pumped_loop(**pump)
    m.meter = th.Meter(time=m.time, loads=[m.pump, m.heater], price=-1e-8)
    controller = th.Controller(m, 2, method=method, scout=False)
    plan = controller.step(300)
    assert plan.cost == pytest.approx(-1e-8 * 2 * HOUR * (2 * CP * 2 + 4e4 * 2 / 800), rel=0.01)


@pytest.mark.parametrize(
    ("kind", "heat", "ambient", "outlet", "lift"),
    [
        (th.HeatPump, 10 * CP, 270, 310, 40),
        (th.HeatPump, 10 * CP, 308, 310, 15),
        (th.Chiller, 15 * CP, 310, 285, 25),
    ],
)
def test_cop_is_a_share_of_carnots(kind, heat, ambient, outlet, lift):
    m = between(
        lambda time: kind(time=time, max_heat=1e5, ambient_temperature=ambient),
        mass_flow=1,
        temperature=300,
    )
    state = settled(m, **{"part.heat": heat})
    assert state["sink.temperature"] == pytest.approx(outlet)
    assert state["part.electric_power"] == pytest.approx(heat * lift / (0.45 * outlet))


def test_fuel_and_surcharge_are_paid():
    m = empty(HOUR)
    m.source, m.sink = th.Source(time=m.time, mass_flow=1, temperature=300), th.Sink(time=m.time)
    m.heater = th.ElectricHeater(time=m.time)
    m.boiler = th.Boiler(
        time=m.time, max_heat=None, control="outlet_temperature", efficiency=0.8, fuel_price=2e-8
    )
    m.meter = th.Meter(time=m.time, loads=[m.heater], price=1e-8, surcharge=3e-8)
    chain(m, m.source, m.heater, m.boiler, m.sink)
    plant = th.Plant(m, HOUR, 300)
    plant.step({"heater.temperature_lift": 5, "boiler.outlet_temperature": 325})
    assert plant.cost == pytest.approx(HOUR * CP * (5 * 4e-8 + 20 / 0.8 * 2e-8))


def two_circuits(make, sides, seconds):
    m = empty(seconds)
    m.part = make(m.time)
    for side in sides:
        source, sink = th.Source(time=m.time), th.Sink(time=m.time)
        m.add_component(f"{side}_source", source)
        m.add_component(f"{side}_sink", sink)
        join(m, source.outlet, m.part.component(f"{side}_inlet"))
        join(m, m.part.component(f"{side}_outlet"), sink.inlet)
    return m


def tank(seconds, **options):
    return two_circuits(
        lambda time: th.StorageTank(time=time, volume=1, **options),
        ("charge", "discharge"),
        seconds,
    )


def flows(first, second, sides=("charge", "discharge")):
    return {
        f"{side}_source.{name}": number
        for side, pair in zip(sides, (first, second), strict=True)
        for name, number in zip(("mass_flow", "temperature"), pair, strict=True)
    }


def test_a_tank_stratifies_and_conserves_heat_whichever_flow_is_larger():
    random = np.random.default_rng(0)
    charge, discharge = (pd.Series(random.uniform(0, 1, 20), 100 * np.arange(20)) for _ in "ab")
    inputs = flows((charge, 340), (discharge, 300))
    m = tank(2000, layers=8, loss_conductance=30)
    result = th.simulate(m, step=100, initial_temperature=300, inputs=inputs, order=1).iloc[1:]
    layers = result.filter(regex="layer_.*temperature$").to_numpy()
    assert np.all(np.diff(layers) < 0.1) and layers[-1, 0] - layers[-1, -1] > 20
    carried = charge.to_numpy() * (340 - layers[:, -1]) + discharge.to_numpy() * (
        300 - layers[:, 0]
    )
    gained = 100 * (CP * carried - result["part.heat_loss"]).sum()
    assert 1000 * CP * (layers[-1].mean() - 300) == pytest.approx(gained)


@pytest.mark.parametrize(("cooling", "first", "overturns"), [(0, 300, 1), (0, 340, 0), (1, 340, 1)])
def test_only_inverted_layers_overturn(cooling, first, overturns):
    start = {"part.layer_1_temperature": first, "part.layer_2_temperature": 640 - first}
    state = settled(tank(HOUR, layers=2, cooling=cooling), start, **flows((0, 300), (0, 300)))
    assert abs(state[list(start)] - 320).max() == pytest.approx(0 if overturns else 20, abs=1)


def test_a_heat_exchanger_approaches_the_counterflow_effectiveness():
    sides, ratio, units = ("primary", "secondary"), 0.5, 2
    decay = math.exp(-units * (1 - ratio))
    exact = (1 - decay) / (1 - ratio * decay) * CP * 50
    errors = []
    for cells in (20, 40):
        m = two_circuits(
            lambda time, n=cells: th.HeatExchanger(time=time, conductance=units * CP, cells=n),
            sides,
            1e6,
        )
        state = settled(m, **flows((1, 350), (2, 300), sides))
        assert state["part.heat"] == pytest.approx(CP * (350 - state["primary_sink.temperature"]))
        assert state["part.heat"] == pytest.approx(
            2 * CP * (state["secondary_sink.temperature"] - 300)
        )
        errors.append(1 - state["part.heat"] / exact)
    assert errors[1] == pytest.approx(errors[0] / 2, rel=0.1) and 0 < errors[1] < 0.02


@pytest.mark.parametrize(
    ("options", "supply", "difference", "flow", "met"),
    [
        ({}, 340, 1e5, 0.1, 1),
        ({}, 303.15, 1e5, 0.1, 0.5),
        ({}, 285, 1e5, 0.1, 0),
        ({"room_temperature": None}, 295, 1e5, 0.1, 1),
        ({"min_pressure_difference": 1e5}, 340, 1e5, 0.1, 1),
        ({"min_pressure_difference": 1e5}, 340, 2.5e4, 0.05, 0.5),
        ({"bypass_mass_flow": 0.4}, 340, 1e5, 0.4, 1),
        ({"mass_flow": 0.07}, 340, 1e5, 0.07, 1),
        ({"return_temperature": 300}, 340, 1e5, 0.05, 1),
        ({"cooling": True, "temperature_drop": 5}, 280, 1e5, 0.4, 1),
        ({"cooling": True, "temperature_drop": 5}, 291.15, 1e5, 0.4, 0.4),
    ],
)
def test_a_consumer_gets_what_its_supply_allows(options, supply, difference, flow, met):
    m = between(
        lambda time: th.Consumer(time=time, heat_demand=2 * CP, **options),
        pressure=1e5 + difference,
        temperature=supply,
    )
    state = settled(m)
    assert state["part.mass_flow"] == pytest.approx(flow)
    assert state["part.unmet_heat"] == pytest.approx(2 * CP * (1 - met), abs=1e-6)
    assert abs(state["sink.temperature"] - supply) * flow == pytest.approx(2 * met, abs=1e-9)


def test_a_zone_cools_exponentially_to_its_balance():
    m = empty(10 * HOUR)
    m.zone = th.Zone(
        time=m.time, heat_capacity=3.6e6, loss_conductance=100, air_temperature=270, heat_gain=500
    )
    result = th.simulate(m, step=30, initial_temperature=295)
    assert result["zone.temperature"].iloc[-1] == pytest.approx(275 + 20 / math.e, abs=0.01)


def test_insulation_loses_heat_into_soil_volumes():
    m = empty(1e10)
    m.source, m.sink = th.Source(time=m.time, mass_flow=1e3, temperature=340), th.Sink(time=m.time)
    m.soil = th.SoilVolume(time=m.time, volume=5)
    m.ground = th.TemperatureBoundary(time=m.time, temperature=280)
    m.pipe = th.Pipe(
        time=m.time,
        length=10,
        inner_diameter=0.1,
        cells=2,
        insulation_thickness=0.05,
        insulation_conductivity=0.03,
        surroundings=m.soil.heat,
    )
    chain(m, m.source, m.pipe, m.sink)
    conduct(m, m.soil.heat, m.ground.heat, 8)
    resistance = math.log(2) / (2 * math.pi * 0.03 * 10) + 1 / 8
    assert settled(m)["pipe.heat_loss"] == pytest.approx(60 / resistance, rel=1e-5)


def test_a_pipe_of_length_zero_keeps_its_height_and_fittings():
    m = between(
        lambda time: th.Pipe(time=time, length=0, inner_diameter=0.05, rise=2, minor_loss=3),
        mass_flow=2,
        temperature=330,
    )
    state, speed = settled(m), 2 / (1000 * math.pi * 0.025**2)
    assert state["sink.temperature"] == 330
    assert state["source.pressure"] - 1e5 == pytest.approx(9810 * 2 + 3 * 500 * speed**2)


@pytest.mark.parametrize(
    "make",
    [
        lambda time: th.Valve(time=time, nominal_mass_flow=1, nominal_pressure_loss=1e4),
        lambda time: th.Pump(time=time, curve=[(0, 2e5), (2, 1.6e5), (4, 4e4)]),
        lambda time: th.Consumer(
            time=time, heat_demand=1, supply_temperature_limit=320, min_pressure_difference=1e4
        ),
        lambda time: th.Consumer(time=time, return_temperature=300, bypass_mass_flow=0.1),
        lambda time: th.HeatExchanger(time=time, conductance=1, cells=2),
        lambda time: th.SupplyPlant(time=time, heat_pump=1e4, boiler=1e4, tank_volume=1),
        lambda time: th.FloorHeating(time=time, fluid=th.GLYCOL),
    ],
)
def test_units_are_consistent(make):
    from pyomo.core import Constraint, Expression

    m = empty()
    m.part = make(m.time)
    for component in m.component_objects((Constraint, Expression)):
        assert_units_consistent(component)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda time: th.Pump(time=time), "Give max_mass_flow"),
        (lambda time: th.Pump(time=time, control="pressure"), "Did you mean 'pressure_rise'"),
        (lambda time: th.Pump(time=time, curve=[(0, 1), (1, 2)]), "falls as the flow rises"),
        (lambda time: th.Boiler(time=time, max_heat=None), "Give max_heat"),
        (lambda time: th.Consumer(time=time, mass_flow=1, temperature_drop=5), "holds one of"),
        (lambda time: th.SupplyPlant(time=time), "no generator"),
    ],
)
def test_bad_arguments_are_named(make, message):
    m = empty()
    with pytest.raises(th.InputError, match=message):
        make(m.time)
