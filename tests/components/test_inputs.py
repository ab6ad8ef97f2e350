"""Arguments that cannot be meant as they are written."""

import gc

import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, empty, pitch

ROOM = {"heat_capacity": 1e6, "loss_conductance": 100}


@pytest.mark.parametrize(
    ("kind", "arguments", "name"),
    [
        (th.FloorHeating, {"air_temperature": 5}, "air_temperature"),
        (th.FloorHeating, {"max_floor_temperature": 29}, "max_temperature"),
        (th.UndergroundHeating, {"soil_temperature": -2}, "soil_temperature"),
        (th.Zone, {**ROOM, "min_temperature": 20}, "min_temperature"),
        (th.Zone, {**ROOM, "min_temperature": 293, "max_temperature": 24}, "max_temperature"),
        (th.Source, {"temperature": 0}, "temperature"),
        (th.Sink, {"backflow_temperature": 10}, "backflow_temperature"),
        (th.Consumer, {"return_temperature": 40}, "return_temperature"),
        (th.Consumer, {"room_temperature": 20}, "room_temperature"),
        (th.Consumer, {"supply_temperature_limit": 65}, "supply_temperature_limit"),
        (th.Boiler, {"max_heat": 1e4, "max_temperature": 120}, "max_outlet_temperature"),
        (th.SupplyPlant, {"supply_temperature": 70}, "supply_temperature"),
    ],
)
def test_a_temperature_in_celsius_is_named(kind, arguments, name):
    with pytest.raises(th.InputError, match=f"{name}: .* no temperature in kelvins.*°C"):
        kind(time=empty().time, **arguments)


def test_a_followed_param_is_checked_too():
    m = empty()
    m.outside = pyo.Param(m.time, default=-3, mutable=True)
    with pytest.raises(th.InputError, match="air_temperature: -3 is no temperature in kelvins"):
        th.Zone(time=m.time, air_temperature=m.outside, **ROOM)


def test_a_lower_limit_of_zero_is_ambiguous():
    with pytest.warns(UserWarning, match="min_temperature is 0 K.*273.15"):
        th.Zone(time=empty().time, min_temperature=0, **ROOM)


def test_a_negative_demand_is_refused():
    with pytest.raises(th.InputError, match="heat_demand: -500 W is a negative demand"):
        th.Consumer(time=empty().time, heat_demand=-500)


@pytest.mark.parametrize(
    ("kind", "arguments", "name"),
    [
        (th.Pipe, {"length": None, "inner_diameter": 0.1}, "length"),
        (th.WaterVolume, {"volume": None}, "volume"),
        (th.Pump, {"max_mass_flow": 1, "efficiency": None}, "efficiency"),
        (th.Conduction, {"conductance": None}, "conductance"),
    ],
)
def test_none_is_refused_where_a_number_is_needed(kind, arguments, name):
    with pytest.raises(th.InputError, match=f"{name} is None"):
        kind(time=empty().time, **arguments)


def test_a_simulation_needs_its_step():
    m = empty()
    m.zone = th.Zone(time=m.time, air_temperature=270, **ROOM)
    with pytest.raises(th.InputError, match="step is None"):
        th.simulate(m, step=None, initial_temperature=290)


def test_a_part_outlives_the_name_of_its_model():
    m = empty(600)
    m.zone = zone = th.Zone(time=m.time, air_temperature=290, **ROOM)
    del m
    gc.collect()
    result = th.simulate(zone, step=600, initial_temperature=290)
    assert result["temperature"].iloc[-1] == pytest.approx(290, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mass_flow": 1, "pressure_rise": 1e5}, "Leave out pressure_rise"),
        ({"mass_flow": 3, "max_mass_flow": 2}, "mass_flow is 3 and max_mass_flow is 2"),
        ({"boiler_efficiency": 90}, "efficiency is 90. Give a fraction"),
    ],
)
def test_a_plants_arguments_that_cannot_all_hold_are_refused(arguments, message):
    with pytest.raises(th.InputError, match=message):
        th.SupplyPlant(time=empty().time, boiler=1e5, **arguments)


def test_a_plant_keeps_a_limit_on_either_side():
    m = empty()
    m.plant = th.SupplyPlant(time=m.time, boiler=1e5, min_temperature=333)
    limits = m.plant.boiler.outlet_temperature_limits[0]
    assert (limits.lb, limits.ub) == (333, 358.15)


def test_a_load_is_not_metered_twice():
    m = empty()
    m.heater = th.ElectricHeater(time=m.time)
    with pytest.raises(th.InputError, match="'heater' is in loads twice"):
        th.Meter(time=m.time, loads=[m.heater, m.heater])


def test_a_pipe_with_an_ambient_and_no_loss_is_questioned():
    with pytest.warns(UserWarning, match="loses no heat"):
        th.Pipe(time=empty().time, length=5, inner_diameter=0.1, ambient_temperature=280)


@pytest.mark.parametrize("name", ["air_temperature", "soil_temperature"])
def test_a_param_set_to_celsius_afterwards_is_refused(name):
    m = pitch(1, 2, **FROST)
    m.pitch.component(name)[:] = 5
    with pytest.raises(th.InputError, match=f"{name}': 5 is no temperature in kelvins"):
        th.Controller(m.pitch, 4).step(280)
    th.fix_start(m, 280)
    with pytest.raises(th.InputError, match=f"{name}': 5 is no temperature in kelvins"):
        th.solve(m)
