"""A building against a network of resistances, against `FloorHeating`, and under each method."""

import copy

import numpy as np
import pandas as pd
import pytest
from pyomo.core import Param, value
from pyomo.util.check_units import assert_units_consistent

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, empty
from thermohydraulic_mpc.dynamics.grid import deferred_grid

CP, AIR, SOIL = 4200, 271.15, 281.15
ZONES = {
    "living": {
        "floor_area": 60,
        "heat_capacity": 2e6,
        "loss_conductance": 40,
        "ground_conductance": 12,
        "constant_gain": 50,
        "gain_share": 0.5,
        "flow_share": 2,
        "wall": {"conductance": 30, "heat_capacity": 8e6, "mass_position": 0.2},
        "windows": {"south": {"solar_aperture": 3, "air_share": 0.4}},
        "floor": {
            "cells": 1,
            "heat_capacity": 7e6,
            "pipe_conductance": 700,
            "surface_conductance": 500,
        },
        "neighbours": {"küche": 50, "hall": 25},
    },
    "küche": {
        "floor_area": 40,
        "loss_conductance": 45,
        "gain_share": 0.25,
        "flow_share": 1,
        "wall": False,
        "window": {"solar_aperture": 1},
        "radiator": {"nominal_heat": 7e3, "exponent": 1.0, "cells": 1, "heat_capacity": 2e5},
        "valve": {"proportional_band": 1.5},
        "min_temperature": 292.15,
    },
    "hall": {"floor_area": 20, "loss_conductance": 8, "wall": {"conductance": 10}, "gain_share": 0},
}
WEATHER = {
    "price": PRICE,
    "air_temperature": AIR,
    "soil_temperature": SOIL,
    "irradiance": 50.0,
    "irradiance_south": 100.0,
    "heat_gain": 400.0,
}
DRIVE = {"pump.mass_flow": 0.3, "küche.valve.opening": 0.5, "heat_pump.heat": 3e3}
ROOMS = [f"{name}.temperature" for name in ZONES]


def house(seconds=12 * HOUR, zones=ZONES, **arguments):
    m = empty(seconds)
    m.house = th.Building(time=m.time, zones=zones, **arguments)
    return m.house


def simulated(building, inputs, steps=4):
    step = building.time.last() / steps
    return th.simulate(building, step=step, initial_temperature=293.65, inputs=inputs, order=1)


def forecast(steps):
    wave = np.sin(np.arange(steps) * np.pi / 6)
    return pd.DataFrame(
        {**WEATHER, "price": PRICE * (1 + 0.7 * wave), "air_temperature": AIR + wave}
    )


def test_the_steady_state_is_that_of_a_network_of_resistances():
    inputs = {**WEATHER, "pump.mass_flow": 0.3, "küche.valve.opening": 0.5, "hall.heat_gain": 70}
    inputs["heat_pump.outlet_temperature"] = supply = 305.0
    state = simulated(house(1e10, control="outlet_temperature"), inputs).iloc[-1]

    living, kitchen, hall, slab, water, radiator = range(6)
    matrix, gains = np.zeros((6, 6)), np.zeros(6)
    # The shut part of a valve leaks a thousandth.
    floor_rate, radiator_rate = 0.2 * CP, 0.1 * 0.5005 * CP
    for a, b, conductance in [
        *[(living, kitchen, 50), (living, hall, 25), (living, slab, 500), (slab, water, 700)],
        (kitchen, radiator, 7e3 / 45),
    ]:
        matrix[[a, b, a, b], [a, b, b, a]] += conductance * np.array([1, 1, -1, -1])
    for node, conductance, temperature in [
        *[(living, 40 + 30, AIR), (kitchen, 45, AIR), (hall, 8 + 10, AIR), (slab, 12, SOIL)],
        *[(water, floor_rate, supply), (radiator, radiator_rate, supply)],
    ]:
        matrix[node, node] += conductance
        gains[node] += conductance * temperature
    gains[[living, kitchen, hall, slab]] += 50 + 200 + 120, 100 + 50, 70, 180
    exact = np.linalg.solve(matrix, gains)
    heat = floor_rate * (supply - exact[water]) + radiator_rate * (supply - exact[radiator])

    assert state[ROOMS].tolist() == pytest.approx(exact[:3], abs=1e-6)
    assert state["heat"] == pytest.approx(heat)
    assert state["return_temperature"] == pytest.approx(supply - heat / (0.3 * CP))
    assert state["living.floor.heat"] == pytest.approx(500 * (exact[slab] - exact[living]))


def test_energy_is_conserved_at_any_flow_and_opening():
    both = {"floor": True, "radiator": True, "valve": True, "window": True, "wall": {"layers": 2}}
    zones = {**ZONES, "bath": {"floor_area": 10, "ground_conductance": 2, **both}}
    plant = th.Plant(house(zones=zones), 900, 294.0, order=1)
    for flow, opening, heat in [(0.4, 1, 6e3), (0.4, 0, 2e3), (0, 0.3, 100), (0.02, 1, 0)]:
        before = plant.stored_heat
        openings = {"küche.valve.opening": opening, "bath.valve.opening": 1 - opening}
        state = plant.step({"pump.mass_flow": flow, "heat_pump.heat": heat, **openings}, WEATHER)
        gained = heat + state.filter(regex=r"\.(solar|internal)_gain$").sum()
        lost = state["outside.heat_flow"] + state["ground.heat_flow"]
        assert (plant.stored_heat - before) / 900 == pytest.approx(gained - lost, abs=1e-3)


def test_one_zone_without_a_wall_is_floor_heating():
    m = empty(12 * HOUR)
    m.house = th.FloorHeating(time=m.time)
    zone = {"floor_area": 140, "heat_capacity": 140 * 8e4, "loss_conductance": 160}
    building = house(zones={"zone": {**zone, "wall": False, "floor": {"cells": 4}}}, heat_pump=9e3)
    inputs = {"price": PRICE, "air_temperature": AIR, "heat_gain": 300, "pump.mass_flow": 0.2}
    inputs["heat_pump.heat"] = pd.Series([8e3, 1e3], [0, 6 * HOUR])
    expected, found = (simulated(one, inputs) for one in (m.house, building))
    for name in ("zone.temperature", "heat_pump.outlet_temperature", "cost_rate", "curve_level"):
        assert found[name].tolist() == pytest.approx(expected[name].tolist(), rel=1e-8)


def test_floor_heating_keeps_its_released_results():
    """The numbers are those of commit 5a6e7e9."""
    m = empty(6 * HOUR)
    m.house = th.FloorHeating(time=m.time, air_temperature=271.0, price=2e-8, heat_gain=300.0)
    inputs = {"pump.mass_flow": 0.3, "heat_pump.heat": pd.Series([6e3, 1e3], [0, 3 * HOUR])}
    state = th.simulate(m.house, step=HOUR, initial_temperature=294.0, inputs=inputs).iloc[-1]
    released = {
        "zone.temperature": 292.9346265149446,
        "zone.heat_loss": 3509.5402423911437,
        "slab_4.temperature": 294.77675708405656,
        "heat_pump.outlet_temperature": 296.19918695735765,
        "curve_level": 289.43986855867547,
        "cost_rate": 4.001617282177709e-06,
    }
    # Another processor may round differently.
    assert state[list(released)].to_dict() == pytest.approx(released, rel=1e-11, abs=0)


def sizes(options, path=()):
    """The path and the value of every size in the zones' options, but for those of the layout."""
    for key, given in options.items():
        if isinstance(given, dict):
            yield from sizes(given, (*path, key))
        elif key not in ("floor_area", "cells", "min_temperature") and given:
            yield (*path, key), given


def test_every_size_is_a_param_that_the_equations_and_the_curve_follow():
    zones, changed = copy.deepcopy(ZONES), house()
    random = np.random.default_rng(0)
    for (*tables, key), given in sizes(ZONES):
        holder = zones
        for name in tables:
            holder = holder[name]
        holder[key] = given * random.uniform(1.1, 1.4)
        name = ".".join([*tables, key]).replace("windows.", "window_")
        if "neighbours" in tables:
            name = f"{tables[0]}.to_{key}.conductance"
        parameter = changed
        for part in name.split("."):
            parameter = parameter.component(part)
        assert parameter.ctype is Param, name
        parameter.set_value(holder[key])
    inputs = {**WEATHER, **DRIVE}
    found, expected = simulated(changed, inputs), simulated(house(zones=zones), inputs)
    pd.testing.assert_frame_equal(found.iloc[1:], expected.iloc[1:], rtol=1e-7)
    assert abs(found["curve_level"] - simulated(house(), inputs)["curve_level"]).min() > 0.01


def test_units_are_consistent_and_a_clone_stands_alone():
    original = house(boiler=9e3).model()
    clone = original.clone()
    original.house.living.flow_share = original.house.hall.loss_conductance = 100
    inputs = {**WEATHER, "fuel_price": PRICE, "pump.mass_flow": 0.3, "boiler.heat": 3e3}
    inputs["küche.valve.opening"] = 1
    expected = simulated(house(boiler=9e3), inputs)
    pd.testing.assert_frame_equal(simulated(clone.house, inputs), expected)
    assert expected["cost_rate"].iloc[-1] > PRICE * 3e3 / 0.9
    th.discretize(clone, 2)
    assert_units_consistent(clone)


def test_a_flow_logged_below_zero_counts_as_none():
    with pytest.warns(UserWarning, match="pump.mass_flow"):
        run = simulated(house(), {**WEATHER, **DRIVE, "heat_pump.heat": 0, "pump.mass_flow": -1e-3})
    assert run["manifold.mass_flow"].iloc[1:].abs().max() < 1e-12


def test_the_heating_curve_keeps_the_room_in_any_frost_and_the_valve_its_band():
    zones = {"flat": {"floor_area": 100, "floor": {"cells": 8}, "neighbours": {"loft": 40}}}
    zones["loft"] = {"floor_area": 100}
    building = house(1e9, zones, room_influence=0, control="outlet_temperature")
    for air in (263.15, 283.15):
        supply = 293.15 + value(building.curve_slope) * (293.15 - air)
        inputs = {"price": PRICE, "air_temperature": air, "heat_pump.outlet_temperature": supply}
        state = simulated(building, {**inputs, "pump.mass_flow": 0.43}).iloc[-1]
        assert state["curve_level"] == pytest.approx(293.15)
        assert state["flat.temperature"] == pytest.approx(293.15, abs=0.3)

    controller = th.Controller(house(), 12, method="thermostat", set_point=300.0)
    run = th.closed_loop(controller, th.Plant(house(), HOUR, 293.0), forecast(24), 12).trajectory
    proportional = (1 - (run["küche.temperature"] - 292.15) / 1.5).clip(0, 1)
    assert run["küche.valve.opening"].tolist() == pytest.approx(proportional.tolist(), abs=1e-4)
    assert proportional.between(0.05, 0.95).any()


@pytest.mark.parametrize("control", ["heat", "outlet_temperature"])
def test_the_methods_agree_from_one_compiled_time_point(control):
    costs = {}
    for method in ("decomposition", "monolithic"):
        building = house(control=control)
        controller = th.Controller(building, 12, method=method, solver="embedded", restarts=0)
        plan = controller.step(293.65, forecast(12))
        assert plan.status == "optimal" and not plan.violations and deferred_grid(building.time)
        assert plan.trajectory["küche.temperature"].min() < 293 < plan.trajectory[ROOMS[0]].min()
        costs[method] = plan.cost
    assert costs["decomposition"] == pytest.approx(costs["monolithic"], rel=0.01)


@pytest.mark.parametrize(
    "settings",
    [{"method": "subgradient", "max_iterations": 10}, {"method": "monolithic", "solver": "pounce"}],
)
def test_the_methods_that_read_row_by_row_come_near_the_same_plan(settings):
    plans = [th.Controller(house(), 6, **s).step(293.65, forecast(6)) for s in ({}, settings)]
    assert not plans[1].violations and plans[1].cost == pytest.approx(plans[0].cost, rel=0.1)


def test_set_points_from_room_sensors_alone_keep_a_finer_plant_warm():
    settings = {"sensors": ROOMS[:2], "send": "set_points", "substeps": "auto", "restarts": 0}
    controller = th.Controller(house(), 12, beyond_horizon=True, **settings)
    plant = th.Plant(house(), HOUR, 293.65, substeps="auto")
    run = th.closed_loop(controller, plant, forecast(24), 10)
    assert (run.steps["status"] == "optimal").all() and run.max_violation < 0.15
    assert run.set_points == ["curve_level_set_point"]


def test_a_fit_to_a_logged_supply_temperature_recovers_the_building():
    random, span = np.random.default_rng(0), 4 * 24 * HOUR
    starts = np.arange(0, span, 6 * HOUR)
    inputs = {**WEATHER, "pump.mass_flow": 0.3, "küche.valve.opening": 1}
    inputs["heat_pump.outlet_temperature"] = pd.Series(random.uniform(299, 306, 16), starts)
    inputs["irradiance_south"] = pd.Series(random.uniform(0, 300, 16), starts)
    building = house(span, control="outlet_temperature", heat_pump=2e4)
    log = th.simulate(building, step=HOUR, initial_temperature=293.65, inputs=inputs)[ROOMS]
    true = {
        "living.loss_conductance": 40,
        "living.floor.heat_capacity": 7e6,
        "living.window_south.solar_aperture": 3,
        "küche.radiator.exponent": 1.0,
    }
    for name, number in true.items():
        building.find_component(name).set_value(1.3 * number)
    fit = th.fit(
        building,
        parameters={name: (number / 2, 3 * number) for name, number in true.items()},
        inputs=inputs,
        measured=log + random.normal(0, 0.01, log.shape),
        step=HOUR,
        starts=1,
    )
    assert fit.values == pytest.approx(true, rel=0.05)


ROOM = {"floor_area": 20, "floor": True}


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ({}, "at least one"),
        ({"a": {"floor_area": 20}}, "no zone is heated"),
        ({"a": {"floor": True}}, "zones.a: floor_area is missing"),
        ({"a": 20}, "zones.a: this is 20"),
        ({"living room": ROOM}, "cannot name a zone"),
        ({"a": {**ROOM, "windows": {"south west": True}}}, "cannot name a facade"),
        ({"a": {**ROOM, "windows": ["south"]}}, "dictionary by facade"),
        ({"a": {**ROOM, "radiators": True}}, "Did you mean 'radiator'"),
        ({"a": {**ROOM, "wall": {"layer": 2}}}, "zones.a: wall: .*Did you mean 'layers'"),
        ({"a": {**ROOM, "radiator": 2000}}, "zones.a: radiator: this is 2000"),
        ({"a": {**ROOM, "min_temperature": 20}}, "add 273.15"),
        ({"a": {**ROOM, "min_temperature": 295, "max_temperature": 294}}, "first the smaller"),
        ({"a": {**ROOM, "min_temperature": 298}}, "first the smaller"),
        ({"a": {**ROOM, "min_temperature": None, "valve": True}}, "Give a set_temperature"),
        ({"a": ROOM, "b": {"floor_area": 5, "valve": True}}, "no floor or radiator"),
        ({"a": {**ROOM, "neighbours": {"a": 1}}}, "no other zone"),
        ({"a": {**ROOM, "neighbours": {"b": 1}}, "b": {**ROOM, "neighbours": {"a": 1}}}, "once"),
    ],
)
def test_a_wrong_zone_is_named_with_the_remedy(zones, message):
    with pytest.raises(th.InputError, match=message):
        house(zones=zones)


def test_no_zone_can_take_the_name_of_another_part():
    for name in house().component_map().keys() - ZONES.keys() - {"ground", "irradiance_south"}:
        with pytest.raises(th.InputError, match="uses this name"):
            house(zones={name: ROOM})
