import copy
import math

import numpy as np
import pandapipes as pp
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, empty
from tests.systems.test_pandapipes_additions import imported, town

WEATHER = {"price": PRICE, "air_temperature": 275.0}
WORKS = "circ_pump_pressure_0"
EQUIPMENT = {"works": {"heat_pump": 1e5, "tank_volume": 2.0}}
DUTY = {
    f"{WORKS}.heat_pump.heat": 5e4,
    f"{WORKS}.charging_pump.mass_flow": 1.0,
    f"{WORKS}.pump.pressure_rise": 1e5,
}


def line(length=300, sections=60, loss=0.0):
    """One house at the end of a line, as a table's model and as a net whose pipes run outwards."""
    net, m = pp.create_empty_network(fluid="water", add_stdtypes=False), empty(3 * HOUR)
    names = [f"{side}_node_{node}" for side in ("supply", "return") for node in ("works", "house")]
    pp.create_junctions(net, 4, pn_bar=5, tfluid_k=300, name=names)
    u = loss / (math.pi * 0.04)
    pp.create_pipes_from_parameters(
        net, [0, 2], [1, 3], length / 1e3, 40, sections=sections, u_w_per_m2k=u, text_k=300
    )
    pp.create_circ_pump_const_pressure(net, 2, 0, 6, 1, t_flow_k=300)
    pp.create_heat_consumer(net, 1, 3, qext_w=1e3, deltat_k=5)
    pipes = {"from": "works", "to": "house", "length": length, "inner_diameter": 0.04}
    m.network = th.DistrictHeating(
        time=m.time,
        pipes=pd.DataFrame([{**pipes, "loss_coefficient": loss}]),
        plants={"works": {"supply_temperature": 330.0, "pressure_rise": 2e5}},
        cell_length=length / 3,
        heat_demand=4e4,
        soil_temperature=283.0,
        air_temperature=283.0,
        price=PRICE,
        fuel_price=PRICE,
    )
    return net, m.network


def test_a_change_of_the_supply_arrives_after_the_travel_time():
    net, model = line()
    travel = 988 * 300 * math.pi * 0.02**2 / (4e4 / (4181 * 20))
    plant = th.PandapipesPlant(net, model, travel / 2, 330.0, substeps=8)
    plant.step({})
    hotter = {"plant_works.boiler.outlet_temperature": 340.0}
    steps = [plant.step(hotter) for _ in range(4)]
    arrived = (pd.concat(steps)["consumer_house.inlet_temperature"].to_numpy() - 330) / 10
    assert arrived[7] < 0.03 and arrived[-1] > 0.99
    # The area above a step response is the mean time of passage, whatever the dispersion.
    assert (1 - arrived).sum() * travel / 16 == pytest.approx(travel, rel=0.02)
    # The net's return pipe is laid against the model's, and each cell is a third of its sections.
    halfway = steps[0].iloc[-1].filter(regex=r"supply_pipe.*cell").to_numpy()
    assert halfway == pytest.approx([339.6, 335.0, 330.7], abs=0.4)
    returning = steps[2].iloc[-1].filter(regex=r"return_pipe.*cell")
    assert returning.is_monotonic_decreasing and returning.iloc[0] > returning.iloc[-1] + 3


def test_the_soil_of_each_step_counts():
    net, model = line(loss=2.0)
    plant = th.PandapipesPlant(net, model, 1e6, 330.0, substeps=2)
    kept = math.exp(-2.0 * 300 / (4e4 / 20))
    for soil in (283.0, 273.0):
        house = plant.step({}, {"soil_temperature": soil}).iloc[-1]
        expected = soil + (330 - soil) * kept
        assert house["consumer_house.inlet_temperature"] == pytest.approx(expected, abs=0.05)


def test_heat_is_conserved_through_jumps_and_standstill_and_nothing_of_the_users_changes():
    net = town(loss=3)
    model, before = imported(net, plants=EQUIPMENT, heat_demand=4e4), copy.deepcopy(net)
    plant = th.PandapipesPlant(net, model, HOUR, 330.0, substeps=3)
    stored = plant.measurement["stored_heat"]
    demands = [4e4, 0.0, 6e4]
    rows = pd.concat([plant.step(DUTY, {**WEATHER, "heat_demand": heat}) for heat in demands])
    gained = (rows["heat"] - rows["heat_loss"]).sum() * HOUR / 3 - sum(demands) * HOUR
    assert rows["stored_heat"].iloc[-1] - stored == pytest.approx(gained, abs=1e-3 * 15e4 * HOUR)
    assert rows["unmet_heat"].abs().max() < 1
    for table in ("junction", "pipe", "heat_consumer", "circ_pump_pressure"):
        pd.testing.assert_frame_equal(net[table], before[table])


@pytest.mark.parametrize("discretised", [False, True])
def test_it_agrees_with_our_plant_on_two_plants_that_hold_set_points(discretised):
    net = town(loss=3, second_plant=True)
    model = imported(
        net,
        plants=EQUIPMENT,
        consumer_values={"min_pressure_difference": {"school": 6e4, 1: 3e4}},
        fuel_price=PRICE,
    )
    if discretised:
        th.discretize(model, 3)
    commands = {
        **DUTY,
        f"{WORKS}.heat_pump.outlet_temperature": 337.0,
        "worst_pressure_difference": 4e4,
    }
    theirs = (
        th.PandapipesPlant(net, model, HOUR, 330.0, substeps=4, cell_length=10)
        .step(commands, WEATHER)
        .iloc[-1]
    )
    ours = th.Plant(model, HOUR, 330.0, substeps=4, order=1).step(commands, WEATHER)
    assert theirs[f"{WORKS}.heat_pump.outlet_temperature"] == pytest.approx(337)
    assert theirs["heat_consumer_0.pressure_difference"] == pytest.approx(7e4, abs=20)
    temperatures = ours.filter(regex=r"(^junction_\d|cell_\d|layer_\d)\.temperature")
    assert theirs[temperatures.index].to_numpy() == pytest.approx(temperatures, abs=0.15)
    totals = ["cost_rate", "electric_power", "heat_loss", f"{WORKS}.pump.pressure_rise"]
    assert theirs[totals].to_numpy() == pytest.approx(ours[totals], rel=0.02)


def test_a_tap_and_a_single_pipes_surroundings_are_inputs():
    net = town(loss=3)
    pp.create_ext_grid(net, 0, 6, 345, type="p")
    pp.create_sink(net, 2, 0.05)
    model = imported(net, price=PRICE, fuel_price=PRICE)
    plant = th.PandapipesPlant(net, model, 1e6, 330.0, substeps=1)
    last = plant.step({}, {"sink_0.mass_flow": 0.2, "pipe_1.ambient_temperature": 260.0}).iloc[-1]
    flow = last["pipe_1.mass_flow"]
    assert flow == pytest.approx(0.2 + last["heat_consumer_1.mass_flow"], abs=1e-4)
    kept = math.exp(-3 * math.pi * 0.032 * 30 / (4190 * flow))
    expected = 260 + (last["junction_1.temperature"] - 260) * kept
    assert last["junction_2.temperature"] == pytest.approx(expected, abs=0.01)
    with pytest.raises(th.InputError, match="ext_grid_0.temperature"):
        plant.step({}, {"ext_grid_0.temperature": 320.0})


def test_starved_valves_leave_demand_unmet_as_in_our_plant():
    net, model = line(sections=3)
    weak = {"plant_works.pump.pressure_rise": 2e4}
    theirs = th.PandapipesPlant(net, model, 600, 330.0, substeps=1).step(weak).iloc[-1]
    ours = th.Plant(model, 600, 330.0).step(weak)
    # The two have different laws of friction.
    assert theirs["unmet_heat"] == pytest.approx(ours["unmet_heat"], rel=0.05)
    assert theirs["unmet_heat"] > 1e4


def test_a_closed_loop_in_pandapipes_costs_and_breaks_what_it_does_in_our_plant():
    net = town(loss=3)
    model = imported(
        net, plants=EQUIPMENT, supply_temperature_limit=325.0, min_pressure_difference=3e4
    )
    inputs = pd.DataFrame({"price": PRICE * np.array([3, 1, 3, 1]), "air_temperature": 275.0})
    theirs, ours = (
        th.closed_loop(th.Controller(model, 3, restarts=0), plant, inputs, 2)
        for plant in (
            th.PandapipesPlant(net, model, HOUR, 330, substeps=3),
            th.Plant(model, HOUR, 330, substeps=3, order=1),
        )
    )
    assert theirs.cost == pytest.approx(ours.cost, rel=0.01)
    assert theirs.stored_heat == pytest.approx(ours.stored_heat, rel=0.03)
    assert theirs.max_violation == pytest.approx(ours.max_violation, abs=0.1)
    assert not theirs.unjudged and not theirs.modelled


def test_the_controller_still_plans_without_discretising_its_model():
    net, model = line(sections=3)
    th.Controller(model, 3)
    th.PandapipesPlant(net, model, HOUR, 330.0)
    assert th.Plant(model, HOUR, 330.0).grid.is_deferred


def test_a_step_that_does_not_converge_is_an_error():
    net, model = line(sections=3)
    plant = th.PandapipesPlant(net, model, HOUR, 330.0, substeps=1)
    plant._net._options["max_iter_hyd"] = 1
    with pytest.raises(th.SolveError, match="At 0 s, pandapipes"):
        plant.step({})


def test_a_net_that_is_not_the_models_is_refused():
    net, model = line(sections=3)
    with pytest.raises(th.InputError, match="Did you mean 'heat_demand'"):
        th.PandapipesPlant(net, model, HOUR, 330.0).step({}, {"heat_demnd": 1.0})
    with pytest.raises(th.InputError, match="Give a PandapipesNetwork"):
        th.PandapipesPlant(net, model.model(), HOUR, 330.0)
    net.heat_consumer["in_service"] = False
    with pytest.raises(th.InputError, match="no heat_consumer .* from 'supply_node_house'"):
        th.PandapipesPlant(net, model, HOUR, 330.0)
    net.junction.loc[1, "name"] = "supply_node_hous"
    with pytest.raises(th.InputError, match="named 'supply_node_house'.*'supply_node_hous'"):
        th.PandapipesPlant(net, model, HOUR, 330.0)
