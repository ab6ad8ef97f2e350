"""An imported net agrees with pandapipes, or is refused by name."""

import math

import pandapipes as pp
import pytest
from pandapower.control import ConstControl

import thermohydraulic_mpc as th
from benchmarks.random_nets import RandomNet, differences, solved
from tests.models import HOUR, PRICE, empty

LOAD = {"qext_w": 6e4, "deltat_k": 25}


def main(**pipe):
    """A grid feeds a tap through two pipes."""
    net = pp.create_empty_network(fluid="water", add_stdtypes=False)
    pp.create_junctions(net, 3, pn_bar=4, tfluid_k=295)
    pp.create_ext_grid(net, 0, p_bar=4, t_k=335)
    pipe = {"u_w_per_m2k": 3, "text_k": 283, **pipe}
    pp.create_pipes_from_parameters(net, [0, 1], [1, 2], 0.05, 40, **pipe)
    pp.create_sink(net, 2, 0.8)
    return net


def circuit(supply=345, **consumer):
    """A pump from junction 3 to 0, and a consumer from 1 to 2."""
    net = pp.create_empty_network(fluid="water", add_stdtypes=False)
    pp.create_junctions(net, 4, pn_bar=4, tfluid_k=supply)
    pp.create_pipes_from_parameters(net, [0, 2], [1, 3], 0.02, 32, u_w_per_m2k=1, text_k=283)
    pp.create_circ_pump_const_pressure(net, 3, 0, 6, 1, t_flow_k=supply)
    pp.create_heat_consumer(net, 1, 2, **(consumer or LOAD))
    return net


def edited(net, table, column, cells):
    net[table][column] = cells
    return net


def added(net, create, *arguments, **options):
    create(net, *arguments, **options)
    return net


def imported(net):
    m = empty(2 * HOUR)
    m.network = th.PandapipesNetwork(time=m.time, net=net, fuel_price=PRICE, price=PRICE)
    return m


AGREEING = {
    "grids at one junction": lambda: added(main(), pp.create_ext_grid, 0, 5, 345),
    "a source beside a tap": lambda: added(main(), pp.create_source, 2, 0.5),
    "a loss in each section": lambda: main(sections=4, loss_coefficient=6),
    "a junction out of service": lambda: edited(main(), "junction", "in_service", [1, 0, 1]),
    "a stale diameter_m": lambda: edited(main(), "pipe", "diameter_m", 0.2),
    "two valves": lambda: added(main(), pp.create_valves, [1, 1], [1, 1], "pi", 20, True, 5),
    "a pump on a slope": lambda: edited(circuit(), "junction", "height_m", [0, 3, 9, 12]),
    "a flow with a return": lambda: circuit(controlled_mdot_kg_per_s=0.5, treturn_k=318),
    "cooling": lambda: circuit(280, qext_w=-2e4, deltat_k=-8),
    "a second plant": lambda: added(
        circuit(), pp.create_circ_pump_const_mass_flow, 2, 1, 9, 0.2, 355, "t"
    ),
}


@pytest.mark.parametrize("name", AGREEING)
def test_a_net_agrees_with_pandapipes(name):
    found = differences(solved(AGREEING[name]()))
    assert found["bar"] < 0.003 and found["K"] < 0.05 and found["kg/s"] < 0.002


@pytest.mark.parametrize("seed", range(4))
def test_a_random_net_agrees_with_pandapipes(seed):
    found = differences(solved(RandomNet(seed, constant=False).net))
    assert found["bar"] < 0.01 and found["K"] < 0.2 and found["kg/s"] < 0.02


REFUSED = {
    "ext_grid 1: it gives a temperature": lambda: added(main(), pp.create_ext_grid, 1, t_k=300),
    "Nothing holds the net": lambda: edited(circuit(), "circ_pump_pressure", "type", "t"),
    "circ_pump_mass 0: .* type='t'": lambda: added(
        circuit(), pp.create_circ_pump_const_mass_flow, 2, 1, 9, 0.2, 355
    ),
    "sink 0: liquid cannot enter or leave": lambda: added(circuit(), pp.create_sink, 1, 0.1),
    "pipe 0: text_k is 0": lambda: main(text_k=0),
    "pipe 1: k_mm is empty": lambda: edited(main(), "pipe", "k_mm", [0.1, math.nan]),
    "sink 0: scaling is empty": lambda: edited(main(), "sink", "scaling", math.nan),
    "sink 0: the net has no junction 7": lambda: edited(main(), "sink", "junction", 7),
    "ext_grid 0: .*°C": lambda: edited(main(), "ext_grid", "t_k", 70),
    "heat_consumer 0: .* same sign": lambda: circuit(qext_w=-1e4, deltat_k=10),
    "heat_consumer 0: .* drop of -5 K": lambda: circuit(qext_w=1e4, treturn_k=350),
    "heat_consumer 0: .* positive flow": lambda: circuit(qext_w=1e4, controlled_mdot_kg_per_s=0),
    "'lgas' is a gas": lambda: added(main(), pp.create_fluid_from_lib, "lgas"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_net_is_refused_by_name(message):
    with pytest.raises(th.InputError, match=message):
        imported(REFUSED[message]())


def test_what_is_not_imported_gets_a_warning():
    with pytest.warns(UserWarning, match="controller 0: controllers are not imported"):
        imported(added(main(), ConstControl, "sink", "mdot_kg_per_s", 0))
    with pytest.warns(UserWarning, match="pipe 1: u_w_per_m2k is empty"):
        imported(edited(circuit(), "pipe", "u_w_per_m2k", [0, math.nan]))


def test_a_source_that_joins_nothing_says_at_what_temperature_it_feeds():
    net = edited(added(main(), pp.create_source, 2, 0.3), "sink", "junction", 1)
    with pytest.warns(UserWarning, match="source 0 has no temperature .* 295 K"):
        m = imported(net)
    assert th.Plant(m.network, 1e8, 330).step({})["junction_2.temperature"] == pytest.approx(295)


def test_a_source_that_joins_other_liquid_feeds_at_a_temperature_that_is_given():
    plant = th.Plant(
        imported(added(main(u_w_per_m2k=0), pp.create_source, 2, 0.2)).network, 1e9, 335
    )
    assert plant.step({})["junction_2.temperature"] == pytest.approx(335)
    # This is also its junction's tfluid_k.
    state = plant.step({}, {"source_0.backflow_temperature": 295})
    assert state["source_0.backflow_temperature"] == 295
    assert state["junction_2.temperature"] == pytest.approx(0.75 * 335 + 0.25 * 295, abs=1e-3)


def test_the_chiller_of_a_cooling_net_answers_to_boiler():
    network = imported(circuit(280, qext_w=-2e4, deltat_k=-8)).network
    assert network.plants[0].boiler is network.plants[0].chiller
    name = "circ_pump_pressure_0.boiler.outlet_temperature"
    result = th.simulate(network, step=HOUR, initial_temperature=280, inputs={name: 279})
    assert result[name].iloc[-1] == pytest.approx(279)


def test_a_return_that_would_freeze_is_reported_and_suction_is_no_vacuum():
    net = circuit(qext_w=2e5, controlled_mdot_kg_per_s=0.5)
    net.circ_pump_pressure["p_flow_bar"] = 0.5
    plant = th.Plant(imported(net).network, HOUR, 330)
    assert plant.step({})["junction_3.pressure"] == pytest.approx(-5e4)
    assert [v.name for v in plant.violations] == ["heat_consumer_0.outlet_temperature"]


def test_a_plant_that_is_set_free_keeps_its_consumers_supplied():
    m = imported(circuit())
    plant = m.network.plants[0]
    plant.boiler.outlet_temperature.unfix()
    plant.pump.pressure_rise.unfix()
    plan = th.Controller(m.network, 2, restarts=0).step(330)
    assert plan.status == "optimal" and not plan.violations
    supply = plan.trajectory["circ_pump_pressure_0.boiler.outlet_temperature"]
    assert supply.min() == pytest.approx(293.15 + LOAD["deltat_k"]) and supply.max() < 358.16
    theirs = solved(circuit()).res_junction["p_bar"]
    friction = 1e5 * (theirs[0] - theirs[1] + theirs[2] - theirs[3])
    assert plan.trajectory["circ_pump_pressure_0.pump.pressure_rise"].min() > 0.99 * friction
