"""A pandapipes net with limits, heat pumps and tanks."""

import numpy as np
import pandapipes as pp
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.random_nets import solved
from benchmarks.validation import at_junctions, steady
from tests.models import HOUR, PRICE, empty

ZERO = 273.15


def town(loss=0.0, second_plant=False):
    """A pump from junction 5 to 0, a school from 1 to 4, and a house without a name from 2 to 3."""
    net = pp.create_empty_network(fluid="water", add_stdtypes=False)
    pp.create_junctions(net, 6, pn_bar=5, tfluid_k=340)
    ends = [0, 1, 3, 4], [1, 2, 4, 5]
    pp.create_pipes_from_parameters(net, *ends, 0.03, 32, u_w_per_m2k=loss, text_k=283)
    pp.create_circ_pump_const_pressure(net, 5, 0, 6, 2, t_flow_k=345, name="works")
    pp.create_heat_consumer(net, 1, 4, qext_w=3e4, deltat_k=15, name="school")
    pp.create_heat_consumer(net, 2, 3, qext_w=1e4, deltat_k=20)
    if second_plant:
        pp.create_circ_pump_const_mass_flow(net, 3, 2, 9, 0.1, 345, "t")
    return net


def imported(net, hours=3, **options):
    m = empty(hours * HOUR)
    m.network = th.PandapipesNetwork(time=m.time, net=net, **options)
    return m.network


def first_step(block, start, forecast):
    """The plant's quantities at the end of a plan's first step."""
    plan = th.Controller(block, 3, restarts=0).step(start, forecast)
    assert plan.status == "optimal" and not plan.violations
    return th.Plant(block, HOUR, start).step(plan.controls, forecast)


def test_a_heat_pump_in_place_of_the_boiler_leaves_the_net_as_pandapipes_has_it():
    net = solved(town(loss=3))
    fixed = {"heat_pump": 1e5, "supply_temperature": 345, "pressure_rise": 2e5}
    block, state = steady(
        lambda time: th.PandapipesNetwork(
            time=time, net=net, plants={"works": fixed}, air_temperature=275
        )
    )
    for quantity, theirs, margin in (
        ("temperature", net.res_junction.t_k, 0.02),
        ("pressure", 1e5 * net.res_junction.p_bar, 300),
    ):
        ours = at_junctions(block, state, quantity).to_numpy()
        assert ours == pytest.approx(theirs, abs=margin)
    assert state["heat"] == pytest.approx(4e4 + state["heat_loss"])
    assert 0 < state["circ_pump_pressure_0.heat_pump.electric_power"] < state["heat"] / 1.5


def test_a_plan_comes_down_to_the_highest_limits():
    block = imported(
        town(),
        plants={0: {"heat_pump": 1e5}},
        supply_temperature_limit=50 + ZERO,
        min_pressure_difference=3e4,
        consumer_values={
            "supply_temperature_limit": {"school": 58 + ZERO},
            "min_pressure_difference": {1: 9e4},
        },
    )
    forecast = {"price": PRICE, "air_temperature": 275}
    last = first_step(block, 58 + ZERO, forecast)
    assert last["heat_consumer_0.inlet_temperature"] == pytest.approx(58 + ZERO, abs=0.01)
    assert last["heat_consumer_1.pressure_difference"] == pytest.approx(9e4, rel=5e-3)


def test_without_a_stated_limit_no_return_is_colder_than_a_room():
    block = imported(town(), plants={0: {"heat_pump": 1e5}})
    state = first_step(block, 315, {"price": PRICE, "air_temperature": 275})
    assert state["heat_consumer_1.outlet_temperature"] == pytest.approx(20 + ZERO, abs=0.01)


@pytest.mark.parametrize("second_plant", [False, True])
def test_a_tank_moves_heat_to_cheap_hours_and_beats_the_thermostat(second_plant):
    plants = {"works": {"heat_pump": 9e4, "tank_volume": 6}}
    if second_plant:
        plants[2] = {"boiler": 2e4, "max_mass_flow": 0.2}
    block = imported(
        town(1, second_plant),
        4,
        plants=plants,
        supply_temperature_limit=45 + ZERO,
        min_pressure_difference=3e4,
        air_temperature=275,
        fuel_price=PRICE,
    )
    prices = pd.DataFrame({"price": PRICE * np.array([0.3, 0.3, 3, 3] * 2)})
    mpc, conventional = (
        th.closed_loop(
            th.Controller(block, 4, method=method, restarts=0),
            th.Plant(block, HOUR, 320),
            prices,
            4,
        )
        for method in ("decomposition", "thermostat")
    )
    assert not mpc.violations and not conventional.violations
    heat = mpc.trajectory["circ_pump_pressure_0.heat_pump.heat"]
    assert heat.iloc[:2].mean() > 4e4 > 2 * heat.iloc[2:].mean()
    assert mpc.cost < 0.7 * conventional.cost


def test_a_total_demand_and_a_soil_temperature_act_as_edits_of_the_net():
    edited = town(loss=3)
    edited.heat_consumer["qext_w"] /= 2
    edited.pipe["text_k"] = 270
    block, state = steady(
        lambda time: th.PandapipesNetwork(
            time=time, net=town(loss=3), heat_demand=2e4, soil_temperature=270
        )
    )
    ours = at_junctions(block, state, "temperature").to_numpy()
    assert ours == pytest.approx(solved(edited).res_junction.t_k, abs=0.02)


def test_a_bypass_flows_without_demand():
    block = imported(
        town(), heat_demands={"school": 0.0}, consumer_values={"bypass_mass_flow": {0: 0.05}}
    )
    assert th.Plant(block, HOUR, 345).step({})["heat_consumer_0.mass_flow"] == pytest.approx(0.05)


def test_a_name_counts_before_another_consumers_index(tmp_path):
    net = town()
    net.heat_consumer["name"] = ["1", None]
    (tmp_path / "wide.csv").write_text(
        "time,1 [kW],heat_consumer_1 [kW]\n2030-01-07T00:00Z,5,7\n2030-01-07T01:00Z,5,7\n"
    )
    period = {"start": "2030-01-07T00:00Z", "end": "2030-01-07T01:00Z", "step": HOUR}
    demands = imported(net).read_demands(tmp_path / "wide.csv", **period).iloc[0].to_dict()
    assert demands == {"heat_consumer_0.heat_demand": 5e3, "heat_consumer_1.heat_demand": 7e3}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"plants": {3: {"boiler": 1e5}}}, "'3' is not the name or the flow junction .*works"),
        ({"plants": {0: {"boiler": 1}, "works": {"boiler": 1}}}, "listed twice"),
        ({"plants": {0: {"heatpump": 1e5}}}, "plants.0: .*Did you mean 'heat_pump'"),
        ({"plants": {0: {"chiller": 1e5}}}, "heats. Give a heat_pump or a boiler"),
        ({"plants": {0: {"boiler": 1e5, "max_mass_flow": 1}}}, "Leave max_mass_flow out"),
        ({"consumer_values": {"return_temperature": {0: 300}}}, "in the net's own table"),
        ({"consumer_values": {"bypass_mass_flow": {"shool": 1}}}, "Did you mean 'school'"),
        ({"consumer_values": {"min_pressure_difference": {0: -1}}}, "heat_consumer 0.* is -1"),
        ({"supply_temperature_limit": 55}, "°C"),
        ({"heat_demand": 1e4, "heat_demands": "all"}, "no consumer is left"),
    ],
)
def test_faulty_additions_are_named(options, message):
    with pytest.raises(th.InputError, match=message):
        imported(town(), **options)
