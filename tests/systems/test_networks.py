"""Networks from tables and from pandapipes, simulated and controlled."""

import numpy as np
import pandapipes
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.validation import at_junctions, steady
from tests.models import HOUR, PRICE, empty

IDEAL = {"supply_temperature": 343.15, "pressure_rise": 3e5}
RING = [("a", "b", 200), ("b", "c", 150), ("c", "d", 120), ("d", "a", 260), ("c", "e", 40)]


def pipes(rows=RING):
    table = pd.DataFrame(rows, columns=["from", "to", "length"])
    return table.assign(**{"diameter [mm]": 32, "loss coefficient [W/mK]": 0.25})


def network(m, rows=RING, plants=None, **options):
    options = {"consumers": ["b", "d", "e"], "soil_temperature": 280, **options}
    table = options.pop("pipes") if "pipes" in options else pipes(rows)
    m.network = th.DistrictHeating(
        time=m.time, pipes=table, plants=plants or {"a": IDEAL}, **options
    )
    return m.network


def swinging(rows=RING, **options):
    """The large demand moves from one side of the ring to the other, and then all stops."""
    m = empty(9 * HOUR)
    block = network(m, rows, heat_demands=dict.fromkeys("bde"), **options)
    hours = HOUR * np.array([0, 3, 6])
    demands = {"b": [6e4, 1e3, 0], "d": [1e3, 6e4, 0], "e": [2e3, 2e3, 0]}
    inputs = {f"consumer_{n}.heat_demand": pd.Series(d, hours) for n, d in demands.items()}
    return block, th.simulate(block, step=900, initial_temperature=335, inputs=inputs, order=1)


def test_heat_is_conserved_in_a_mesh_whose_flow_reverses_and_stops():
    block, result = swinging()
    flow = result["supply_pipe_b_c.mass_flow"]
    assert flow.min() < -0.05 and flow.max() > 0.05 and abs(flow.iloc[-1]) < 1e-9
    start, end = (th.Plant(block, 1, result.iloc[row]).stored_heat for row in (0, -1))
    delivered = result.filter(regex=r"^consumer_.\.heat$").sum(axis=1)
    balance = (result["heat"] - result["heat_loss"] - delivered).iloc[1:]
    assert 900 * balance.sum() == pytest.approx(end - start)


@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_rows_and_of_ends_changes_nothing(seed):
    random = np.random.default_rng(seed)
    rows = [(*random.permutation(RING[i][:2]), RING[i][2]) for i in random.permutation(len(RING))]
    nodes = pd.DataFrame({"node": list("abcde"), "height": [0, 4, 9, 2, 12]})
    listed, shuffled = (swinging(order, nodes=nodes)[1] for order in (RING, rows))
    shown = [name for name in listed if "let_" not in name]
    pd.testing.assert_frame_equal(listed[shown], shuffled[shown], atol=1e-6, rtol=1e-8)
    drop = listed["supply_node_a.pressure"] - listed["supply_node_e.pressure"]
    assert drop.iloc[-1] == pytest.approx(988 * 9.81 * 12)


def test_pipes_of_length_zero_change_nothing_even_in_a_loop():
    rows = [*RING[:-1], ("c", "x", 0), ("x", "y", 0), ("y", "c", 0), ("y", "e", 40)]
    plain, longer = (swinging(table)[1]["consumer_e.inlet_temperature"] for table in (RING, rows))
    assert longer.to_numpy() == pytest.approx(plain)


def test_a_weak_pump_leaves_demand_unmet_and_says_so():
    m = empty()
    block = network(m, plants={"a": {**IDEAL, "pressure_rise": 3e4}}, heat_demand=4e4)
    plant = th.Plant(block, HOUR, 340)
    state = plant.step({})
    assert 0.1 < plant.unmet_heat / (3 * 4e4 * HOUR) < 0.9
    assert plant.violations[0].unit == "Pa" and state["consumer_e.mass_flow"] > 0


def test_a_second_plant_can_reverse_the_first():
    second = {"supply_temperature": 353.15, "mass_flow": 0.9}
    m = empty()
    block = network(m, plants={"a": IDEAL, "c": second}, heat_demand=0.2 * 20 * 4181)
    assert th.Plant(block, HOUR, 340).step({})["plant_a.pump.mass_flow"] == pytest.approx(-0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": [*RING, ("f", "g", 5)], "consumers": ["g"]}, "to the consumer 'g'"),
        ({"nodes": pd.DataFrame({"name": list("abcdef")}), "consumers": None}, "consumer 'f'"),
        ({"nodes": pd.DataFrame({"name": list("abcdeb")})}, "row 6: the node 'b' is listed twice"),
        ({"nodes": pd.DataFrame({"name": list("abcd")})}, "row 5: 'e' is not a node"),
        ({"nodes": pd.DataFrame({"name": list("abcde"), "kind": "valve"})}, "'a' is a 'valve'"),
        ({"pipes": pipes().assign(name="p")}, "the pipe 'p' is listed twice"),
        ({"pipes": pipes().drop(columns="length")}, "no column for 'length'"),
        ({"pipes": pipes().rename(columns={"diameter [mm]": "diameter"})}, "32 m, which is not"),
        ({"rows": [*RING, ("a", "e", "far")]}, "row 6: length is 'far'"),
        ({"rows": [*RING, ("a", "e", -3)]}, "row 6: length is -3"),
        ({"plants": {"z": IDEAL}}, "plants: 'z' is not a node"),
        ({"plants": {"a": IDEAL, "c": IDEAL}}, "a, c would hold the network's pressure"),
        ({"plants": {"a": {"heatpump": 1}}}, "plants.a: .* Did you mean 'heat_pump'"),
        ({"heat_demands": {"c": 1}}, "'c' is not a consumer"),
    ],
)
def test_a_faulty_network_is_named(options, message):
    with pytest.raises(th.InputError, match=message):
        network(empty(), **options)


SYSTEMS = {
    "two plants": (
        {"a": {"heat_pump": 4e4, "tank_volume": 3}, "c": {"boiler": 5e4, "max_mass_flow": 0.6}},
        {"heat_demand": 1.2e4, "fuel_price": 0.45 * PRICE, "air_temperature": 270},
        330,
    ),
    "cooling": (
        {"a": {"chiller": 3e4, "tank_volume": 5}},
        {"heat_demand": 5e3, "air_temperature": 303, "soil_temperature": 288},
        281,
    ),
    "thermostatic valves": (
        {"a": {"heat_pump": 6e4, "tank_volume": 3}},
        {"heat_demand": 1e4, "air_temperature": 270, "return_temperature": 303.15},
        330,
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_methods_agree_and_beat_the_thermostat(name):
    plants, options, start = SYSTEMS[name]
    m = empty(8 * HOUR)
    block = network(m, plants=plants, cell_length=300, **options)
    prices = pd.DataFrame({"price": PRICE * np.array([0.6, 0.5, 1.6, 1.8] * 4)})
    mpc, conventional = (
        th.closed_loop(
            th.Controller(block, 8, method=method, restarts=0),
            th.Plant(block, HOUR, start),
            prices,
            8,
        )
        for method in ("decomposition", "thermostat")
    )
    for run in (mpc, conventional):
        assert not run.violations and run.trajectory["unmet_heat"].abs().max() < 1
    # Ipopt alone does not converge where the best plan has a pipe at the point of reversing.
    whole = th.Controller(block, 8, method="monolithic", scout=name == "two plants", restarts=0)
    first_plan = mpc.steps["plan_cost"].iloc[0]
    assert first_plan == pytest.approx(whole.step(start, prices).cost, rel=0.01)
    assert first_plan < conventional.cost


def test_the_subgradient_method_controls_a_network_or_names_what_it_cannot():
    m = empty(3 * HOUR)
    options = {"heat_demand": 1e4, "air_temperature": 270, "price": PRICE, "consumers": ["b"]}
    plants = {"a": {"heat_pump": 2e4, "tank_volume": 0.5}}
    block = network(m, RING[:1], plants, **options)
    best, found = (
        th.Controller(block, 3, method=method).step(323) for method in ("monolithic", "subgradient")
    )
    assert not found.violations and found.cost == pytest.approx(best.cost, rel=0.03)
    m = empty(3 * HOUR)
    block = network(m, RING[:1], plants, return_temperature=300, **options)
    with pytest.raises(th.InputError, match="consumer_b.valve' makes a flow depend"):
        th.Controller(block, 3, method="subgradient").step(323)


def small_net():
    net = pandapipes.create_empty_network(fluid="water")
    pandapipes.create_junctions(net, 6, pn_bar=5, tfluid_k=340, height_m=[0, 3, 5, 5, 3, 0])
    for start in (0, 1, 3, 4):
        pandapipes.create_pipe_from_parameters(
            net, start, start + 1, 0.1, 40, k_mm=0.1, u_w_per_m2k=2, text_k=280, sections=8
        )
    pandapipes.create_circ_pump_const_pressure(net, 5, 0, p_flow_bar=6, plift_bar=2, t_flow_k=345)
    pandapipes.create_heat_consumer(net, 1, 4, qext_w=3e4, deltat_k=15, name="school")
    pandapipes.create_heat_consumer(net, 2, 3, qext_w=2e4, treturn_k=325)
    return net


def test_a_net_with_each_kind_of_consumer_beside_pandapipes():
    net = small_net()
    block, state = steady(lambda time: th.PandapipesNetwork(time=time, net=net))
    pandapipes.pipeflow(net, mode="bidirectional", friction_model="colebrook", iter=100)
    theirs = net.res_junction
    assert at_junctions(block, state, "temperature").to_numpy() == pytest.approx(
        theirs.t_k, abs=0.05
    )
    assert at_junctions(block, state, "pressure").to_numpy() == pytest.approx(
        1e5 * theirs.p_bar, rel=2e-3
    )


def test_what_a_net_cannot_be_read_for_is_named():
    m, net = empty(), small_net()
    net.pipe.loc[0, "in_service"] = False
    with pytest.raises(th.InputError, match=r"heat_consumer 0 \('school'\).*not connected"):
        th.PandapipesNetwork(time=m.time, net=net)
    pandapipes.create_flow_control(net, 0, 1, 1.0)
    with pytest.raises(th.InputError, match="flow_control 0: this element is not supported"):
        th.PandapipesNetwork(time=m.time, net=net)
