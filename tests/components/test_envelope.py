"""What components do at the ends of their range, against closed forms."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, chain, conduct, empty, join

CP = 4200
METHODS = ["decomposition", "monolithic", "subgradient"]


def inline(kind, flow=0.5, temperature=320, **arguments):
    m = empty(2 * HOUR)
    m.source = th.Source(time=m.time, mass_flow=flow, temperature=temperature)
    m.part, m.sink = kind(time=m.time, **arguments), th.Sink(time=m.time)
    chain(m, m.source, m.part, m.sink)
    return m


def last(m, **inputs):
    return th.simulate(m, step=HOUR, initial_temperature=320, inputs=inputs).iloc[-1]


def held_boiler(most=21e3, **options):
    return inline(
        th.Boiler, max_heat=most, control="outlet_temperature", fuel_price=1e-8, **options
    )


@pytest.mark.parametrize(
    ("most", "set_point", "heat"),
    [(21e3, 300, 0), (21e3, 324, 8400), (21e3, 350, 21e3), (None, 300, 0), (None, 350, 63e3)],
)
def test_a_generator_follows_its_set_point_as_far_as_it_can(most, set_point, heat):
    state = last(held_boiler(most), **{"part.outlet_temperature": set_point})
    assert state["part.heat"] == pytest.approx(heat, abs=1e-6)
    assert state["part.cost_rate"] == pytest.approx(1e-8 * heat / 0.9, abs=1e-14)
    outlet = state[["part.outlet_temperature", "sink.temperature"]].tolist()
    assert outlet == pytest.approx([320 + heat / (0.5 * CP)] * 2)


def test_a_changed_bound_is_the_capacity():
    m = held_boiler()
    m.part.heat.setub(42e3)
    assert last(m, **{"part.outlet_temperature": 350})["part.heat"] == pytest.approx(42e3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("set_point", "heat"), [(300, 0), (324, 8400), (350, 21e3)])
def test_a_plan_names_a_fixed_set_point_that_is_missed(method, set_point, heat):
    m = held_boiler()
    m.part.outlet_temperature.fix(set_point)
    controller = th.Controller(m, 2, method=method)
    plan = controller.step({})
    assert plan.controls == {"part.outlet_temperature": set_point}
    assert plan.cost == pytest.approx(2 * HOUR * 1e-8 * heat / 0.9, abs=1e-7)
    miss = abs(set_point - 320 - heat / (0.5 * CP))
    assert {(v.name, round(v.amount, 4)) for v in plan.violations} == (
        {("part.outlet_temperature", miss)} if miss else set()
    )
    controller.load_plan()
    assert m.part.outlet_temperature[HOUR].value == set_point


def test_a_plan_does_not_let_a_set_point_sag_to_save_money():
    m = empty(2 * HOUR)
    m.source = th.Source(time=m.time, pressure=1e5, temperature=300)
    m.pump = th.Pump(time=m.time, min_mass_flow=0.05, max_mass_flow=1, min_pressure_rise=None)
    m.boiler = th.Boiler(time=m.time, max_heat=21e3, control="outlet_temperature", fuel_price=0)
    m.sink = th.Sink(time=m.time, pressure=1e5)
    chain(m, m.source, m.pump, m.boiler, m.sink)
    m.boiler.outlet_temperature.fix(320)
    th.discretize(m, 2)
    m.most_water = pyo.Objective(expr=-sum(m.pump.mass_flow.values()))
    plan = th.solve(m)
    assert plan.controls["pump.mass_flow"] == pytest.approx(21e3 / (20 * CP), rel=1e-4)
    assert not plan.violations


@pytest.mark.parametrize(
    ("kind", "arguments", "control", "asked", "heat"),
    [
        (th.Boiler, {"max_heat": 1e4, "fuel_price": 0}, "heat", 3e4, 1e4),
        (th.Boiler, {"max_heat": 1e4, "fuel_price": 0}, "heat", -3e3, 0),
        (th.ElectricHeater, {}, "temperature_lift", -2, 0),
    ],
)
def test_a_control_beyond_its_unit_is_clipped_and_named(kind, arguments, control, asked, heat):
    with pytest.warns(UserWarning, match=f"part.{control} is {asked:g} at 0 s"):
        state = last(inline(kind, **arguments), **{f"part.{control}": asked})
    assert state["part.heat"] == pytest.approx(heat)


def test_a_heater_gives_no_more_than_its_power():
    m = inline(th.ElectricHeater, max_power=5e3, efficiency=0.84)
    state = last(m, **{"part.temperature_lift": 15})
    assert state[["part.electric_power", "sink.temperature"]].tolist() == pytest.approx([5e3, 322])


def boosted_loop(**booster):
    m = empty(HOUR)
    m.main = th.Pump(time=m.time, max_mass_flow=5)
    m.main.mass_flow.fix(3)
    m.booster = th.Pump(time=m.time, curve=[(0, 1e5), (3, 1e4)], efficiency=0.5, **booster)
    m.pipe = th.Pipe(
        time=m.time, length=10, inner_diameter=0.05, nominal_mass_flow=3, nominal_pressure_loss=6e4
    )
    chain(m, m.main, m.booster, m.pipe, m.main)
    m.meter = th.Meter(time=m.time, loads=[m.main, m.booster], price=1e-8)
    return m


def test_a_pump_that_is_pushed_through_takes_and_gives_nothing():
    state = last(boosted_loop(), **{"booster.speed": 0})
    assert state["booster.electric_power"] == pytest.approx(0, abs=1e-9)
    assert state["main.electric_power"] == pytest.approx((6e4 + 9e4) * 3 / 1000 / 0.8)


@pytest.mark.parametrize("method", METHODS)
def test_a_loop_costs_at_least_its_friction(method):
    plan = th.Controller(boosted_loop(), 2, method=method).step(300)
    least = HOUR * 1e-8 * 6e4 * 3 / 1000 / 0.8
    assert least * (1 - 1e-6) <= plan.cost <= least * (1.1 if method == "subgradient" else 1.002)


def test_a_pump_with_a_curve_keeps_a_least_pressure_rise():
    plan = th.Controller(boosted_loop(min_pressure_rise=5e3), 2).step(300)
    assert plan.controls["booster.speed"] == pytest.approx(math.sqrt((9e4 + 5e3) / 1e5), rel=1e-4)


@pytest.mark.parametrize("guarded", [False, True])
def test_a_check_valve_keeps_a_stopped_pump_from_running_backwards(guarded):
    m = empty(4 * HOUR)
    m.split, m.mix = th.Splitter(time=m.time), th.Mixer(time=m.time)
    m.pipe = th.Pipe(
        time=m.time, length=10, inner_diameter=0.05, nominal_mass_flow=1, nominal_pressure_loss=3e4
    )
    chain(m, m.mix, m.pipe, m.split)
    for index in range(2):
        line = [th.Pump(time=m.time, curve=[(0, 1e5), (2, 2e4)])]
        line += [th.CheckValve(time=m.time, nominal_mass_flow=1)] * guarded
        for name, part in zip(("pump", "check"), line, strict=False):
            m.add_component(f"{name}_{index}", part)
        chain(m, *line)
        join(m, m.split.outlets[index], line[0].inlet)
        join(m, line[-1].outlet, m.mix.inlets[index])
    speeds = {"pump_0.speed": 1, "pump_1.speed": pd.Series({0: 1, HOUR: 0, 3 * HOUR: 1})}
    result = th.simulate(m, step=HOUR, initial_temperature=300, inputs=speeds)
    stopped, again = result.loc[2 * HOUR], result.loc[4 * HOUR]
    assert again["pump_1.mass_flow"] == pytest.approx(again["pump_0.mass_flow"])
    if guarded:
        assert -1e-4 < stopped["pump_1.mass_flow"] < 0
        assert stopped["pipe.mass_flow"] == pytest.approx(math.sqrt(1e5 / 5.2e4), rel=1e-3)
    else:
        assert stopped["pump_1.mass_flow"] < -0.5


def warmed_loop(pump=None, boiler=None, pipe=None):
    m = empty(1e7)
    m.pump = th.Pump(time=m.time, max_mass_flow=1, fluid=pump)
    m.boiler = th.Boiler(time=m.time, max_heat=1e4, fuel_price=0, fluid=boiler)
    m.pipe = th.Pipe(
        time=m.time,
        length=30,
        inner_diameter=0.02,
        loss_coefficient=8,
        wall_heat_capacity=900,
        nominal_mass_flow=0.3,
        ambient_temperature=285,
        fluid=pipe,
    )
    chain(m, m.pump, m.boiler, m.pipe, m.pump)
    inputs = {"pump.mass_flow": 0.3, "boiler.heat": 4e3}
    return th.simulate(m, step=1e6, initial_temperature=300, inputs=inputs, order=1)


@pytest.mark.parametrize("stating", ["pump", "boiler", "pipe"])
def test_a_circuit_takes_the_one_fluid_that_is_stated(stating):
    result = warmed_loop(**{stating: th.GLYCOL})
    assert result["pipe.heat_loss"].iloc[-1] == pytest.approx(4e3)
    pd.testing.assert_frame_equal(result, warmed_loop(*[th.GLYCOL] * 3))


def test_two_fluids_in_one_circuit_are_refused():
    with pytest.raises(th.InputError, match="'pump' and 'boiler' .* different fluids"):
        warmed_loop(pump=th.GLYCOL, boiler=th.WATER)
    with pytest.warns(UserWarning, match="'pump' and 'pipe' .* 1000 and 950 kg"):
        warmed_loop(pump=th.WATER, pipe=th.Fluid(density=950))


@pytest.mark.parametrize("kind", [th.StorageTank, th.HeatExchanger])
def test_an_exchanger_parts_two_fluids_and_a_tank_does_not(kind):
    m = empty()
    is_tank = kind is th.StorageTank
    m.part = kind(time=m.time, **({"volume": 1} if is_tank else {"conductance": 1, "cells": 1}))
    sides = ("charge", "discharge") if is_tank else ("primary", "secondary")
    for side, fluid in zip(sides, (th.GLYCOL, th.HOT_WATER), strict=True):
        m.add_component(side, pump := th.Pump(time=m.time, max_mass_flow=1, fluid=fluid))
        join(m, pump.outlet, m.part.component(f"{side}_inlet"))
        join(m, m.part.component(f"{side}_outlet"), pump.inlet)
    if is_tank:
        with pytest.raises(th.InputError, match="different fluids"):
            th.discretize(m)
    else:
        th.discretize(m)
        assert [m.part.primary_1.density.value, m.part.secondary_1.density.value] == [1024, 988]


def suction_line():
    """A pump that lifts water 6 m from an open basin, and is paid for its electricity."""
    m = empty(HOUR)
    m.basin = th.Source(time=m.time, pressure=1e5, temperature=290)
    m.riser = th.Pipe(
        time=m.time,
        length=6,
        rise=6,
        inner_diameter=0.04,
        nominal_mass_flow=1,
        nominal_pressure_loss=1e4,
    )
    m.pump, m.sink = th.Pump(time=m.time, max_mass_flow=5), th.Sink(time=m.time)
    chain(m, m.basin, m.riser, m.pump, m.sink)
    m.meter = th.Meter(time=m.time, loads=[m.pump], price=-1e-8)
    return m


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_keeps_a_suction_line_above_vacuum(method):
    plan = th.Controller(suction_line(), 2, method=method).step(290)
    most = math.sqrt((1e5 - 6 * 9810) / 1e4)
    assert plan.controls["pump.mass_flow"] == pytest.approx(most, rel=0.01) and not plan.violations


def test_a_simulation_names_a_pressure_below_vacuum():
    with pytest.warns(UserWarning, match="At 3600 s, '.*pressure' is below vacuum"):
        last(suction_line(), **{"pump.mass_flow": 3})
    plant = th.Plant(suction_line(), HOUR, 290)
    plant.step({"pump.mass_flow": 3})
    assert plant.violations[0].amount == pytest.approx(9e4 + 6 * 9810 - 1e5)


@pytest.mark.parametrize(
    ("kind", "arguments", "inputs"),
    [
        (th.Consumer, {"mass_flow": 0.1, "room_temperature": None}, {"part.heat_demand": 2.1e4}),
        (th.Chiller, {"max_heat": 3e4, "ambient_temperature": 300}, {"part.heat": 2.1e4}),
    ],
)
def test_a_liquid_that_would_freeze_is_named(kind, arguments, inputs):
    def cooled(fluid):
        m = empty(1e6)
        options = {"pressure": 2e5} if kind is th.Consumer else {"mass_flow": 0.1}
        m.source = th.Source(time=m.time, temperature=320, **options)
        m.part, m.sink = kind(time=m.time, fluid=fluid, **arguments), th.Sink(time=m.time)
        chain(m, m.source, m.part, m.sink)
        return th.simulate(m, step=2e5, initial_temperature=320, inputs=inputs, order=1).iloc[-1]

    with pytest.warns(UserWarning, match="'part.outlet_temperature' is below the .* freezing"):
        cooled(th.WATER)
    assert cooled(th.GLYCOL)["sink.temperature"] == pytest.approx(320 - 2.1e5 / 3860)


def test_a_junction_without_volume_refuses_a_reversed_flow():
    with pytest.raises(th.SolveError, match="'part.inlet_mass_flow' runs backwards at 0 s"):
        last(inline(th.Junction, flow=-0.5, inlets=1, outlets=1, volume=0))


def test_celsius_is_named_in_a_simulation_and_at_a_start():
    m = empty(HOUR)
    m.wall, m.air = th.SoilVolume(time=m.time, volume=1), th.TemperatureBoundary(time=m.time)
    conduct(m, m.wall.heat, m.air.heat, 10)
    with pytest.raises(th.InputError, match="air.temperature at 0 s: 4 is no temperature in kel"):
        last(m, **{"air.temperature": 4})
    with pytest.raises(th.InputError, match="of 'wall.temperature': 12 is no temperature in kel"):
        th.Plant(m, HOUR, 12)
    th.discretize(m, 2)
    with pytest.raises(th.InputError, match="start of 'wall.temperature'.*°C"):
        th.fix_start(m, 12)


def test_a_negative_demand_is_refused_in_a_simulation():
    m = empty(2 * HOUR)
    m.source = th.Source(time=m.time, pressure=2e5, temperature=340)
    m.house, m.sink = th.Consumer(time=m.time), th.Sink(time=m.time)
    chain(m, m.source, m.house, m.sink)
    with pytest.raises(th.InputError, match="house.heat_demand at 3600 s: -200 W is a negative"):
        last(m, **{"house.heat_demand": pd.Series({0: 1e3, HOUR: -200})})
