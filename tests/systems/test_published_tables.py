"""Tables as utilities publish them, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.validation import steady
from tests.models import HOUR, empty

SUPPLY, SOIL, AIR = 343.15, 281.0, 263.0
IDEAL = {"supply_temperature": SUPPLY, "pressure_rise": 3e5}
WATER = th.HOT_WATER
STAR = pd.DataFrame({"from": "a", "to": list("bcd"), "length": 50, "inner_diameter": 0.04})
TIGHT = {"pipes": STAR, "pipe_defaults": {"loss_coefficient": 0.0}}


def network(time=None, **options):
    usual = {"plants": {"a": IDEAL}, "soil_temperature": SOIL, "air_temperature": AIR}
    return th.DistrictHeating(
        time=empty().time if time is None else time, **{**usual, "heat_demand": 2e4, **options}
    )


def settled(**options):
    return steady(lambda time: network(time, **options))[1]


def flows(state, names="bcd"):
    return [state[f"consumer_{name}.mass_flow"] for name in names]


def carrying(watts, *drops):
    return pytest.approx(np.array(watts) / WATER.specific_heat / np.array(drops))


def test_each_consumer_holds_what_its_row_says():
    nodes = pd.DataFrame(
        {
            "name": list("abcd"),
            "return temperature [°C]": [None, 30, None, None],
            "temperature_drop [K]": [None, None, 10, None],
        }
    )
    state = settled(nodes=nodes, temperature_drop=25, **TIGHT)
    assert flows(state) == carrying(2e4, 40, 10, 25)


def test_each_consumer_has_its_own_limits_and_bypass():
    nodes = pd.DataFrame(
        {
            "name": list("abcd"),
            "supply_temperature_limit [degC]": [None, 72, None, None],
            "Min Pressure Difference [Bar]": [None, None, 3.5, None],
            "bypass_mass_flow [kg/h]": [None, None, None, 1800],
        }
    )
    plant = th.Plant(network(nodes=nodes, **TIGHT), 1e7, SUPPLY)
    state = plant.step({})
    assert state["consumer_d.mass_flow"] == pytest.approx(0.5)
    assert {violation.name: violation.amount for violation in plant.violations} == pytest.approx(
        {
            "consumer_b.inlet_temperature": 2,
            "consumer_c.pressure_difference": 3.5e5 - state["consumer_c.pressure_difference"],
        }
    )


@pytest.mark.parametrize(
    "text, options",
    [
        (",a,b,c,d\n0,45,30,50,40\n", {"unit": "degC"}),
        ("node;return [°C]\nd;40,0\nb;30,0\nc;50,0\n", {}),
        (
            "node,supply [K],return [K]\nb,343,303.15\nc,343,323.15\nd,1,313.15\n",
            {"column": "return"},
        ),
        ("when,b,c,d\nsummer,1,2,3\nwinter,30,50,40\n", {"row": "winter", "unit": "degC"}),
    ],
)
def test_consumer_values_from_a_row_or_a_column(tmp_path, text, options):
    (tmp_path / "returns.csv").write_text(text, encoding="utf-8")
    values = {"return_temperature": {"file": tmp_path / "returns.csv", **options}}
    assert flows(settled(consumer_values=values, **TIGHT)) == carrying(2e4, 40, 20, 30)


def test_a_consumer_value_replaces_what_the_valve_held_in_the_table():
    nodes = pd.DataFrame({"name": list("abcd"), "temperature_drop": [None, 10, 10, 10]})
    values = {"return_temperature": {"b": 303.15}}
    assert flows(settled(nodes=nodes, consumer_values=values, **TIGHT)) == carrying(2e4, 40, 10, 10)


def test_shares_divide_the_networks_demand():
    values = {"demand_share": {"b": 10, "c": 30}}
    state = settled(consumer_values=values, heat_demands={"d": 7e3}, **TIGHT)
    assert flows(state) == carrying([5e3, 15e3, 7e3], 20)


@pytest.mark.parametrize(
    "text, options, message",
    [
        (",b,c,d\n0,30,50,40\n", {}, "states no unit"),
        (",b,c,d\n0,30,warm,40\n", {"unit": "degC"}, "'c' has 'warm'"),
        (",b,c,d\nx,30,50,40\ny,1,2,3\n", {"unit": "degC"}, "several rows .* 'x', 'y'"),
        (",x,y\n0,30,50\n", {"unit": "degC"}, "names none of the consumers"),
        ("node,return [K]\nb,303\nc,303\nd,303\n", {"unit": "degC"}, "in K, and unit says degC"),
        (",b,c,d\n0,30,50,40\n", {"unit": "K"}, "consumer 'b'.*°C"),
    ],
)
def test_faulty_consumer_values_are_named(tmp_path, text, options, message):
    (tmp_path / "returns.csv").write_text(text)
    values = {"return_temperature": {"file": tmp_path / "returns.csv", **options}}
    with pytest.raises(th.InputError, match=message):
        network(consumer_values=values, **TIGHT)


def test_a_wide_file_gives_each_consumer_its_column(tmp_path):
    pipes = STAR.assign(to=["S1", "S10", "Mühle 2"])
    (tmp_path / "wide.csv").write_text(
        "time,S10 [kW],total [kW],Mühle 2 [MW],S1 [kW]\n"
        "2030-01-07T00:00Z,10,99,0.002,1\n2030-01-07T01:00Z,30,99,0.004,3\n",
        encoding="utf-8",
    )
    block = network(empty(2 * HOUR).time, **{**TIGHT, "pipes": pipes}, heat_demands="all")
    period = {"start": "2030-01-07T00:00Z", "end": "2030-01-07T02:00Z", "step": 2 * HOUR}
    demands = block.read_demands(tmp_path / "wide.csv", **period)
    state = th.Plant(block, 1e7, SUPPLY).step({}, demands.iloc[0].to_dict())
    assert flows(state, ["S1", "S10", "Mühle_2"]) == carrying([2e3, 2e4, 3e3], 20)
    (tmp_path / "wide.csv").write_text("time,S10 [kW],S_1 [kW]\n2030-01-07T00:00Z,1,1\n")
    with pytest.raises(th.InputError, match="no column of numbers for .*'S1'"):
        block.read_demands(tmp_path / "wide.csv", **period)


def laminar_loss(length, diameter, flow):
    return 128 * WATER.viscosity * length * flow / (math.pi * WATER.density * diameter**4)


BOTH_SIDES = pd.DataFrame(
    [("as", "bs", "supply", 100, 20), ("br", "x", "return", 120, 25), ("x", "ar", "R", 80, 30)],
    columns=["start", "end", "line", "L", "d"],
)
BY_SIDE = {
    "pipes": BOTH_SIDES,
    "pipe_columns": {"is_supply": "line", "length": "L", "inner_diameter": "d [mm]"},
    "pipe_defaults": {"loss_coefficient": 0.0},
    "substations": pd.DataFrame({"id": ["house"], "inlet_node": "bs", "outlet_node": "br"}),
    "plants": {"as": {**IDEAL, "return_node": "ar"}},
}


def test_the_return_has_its_own_pipes():
    flow = 0.004
    state = settled(heat_demand=flow * WATER.specific_heat * 20, **BY_SIDE)
    lost = sum(laminar_loss(row.L, row.d / 1e3, flow) for row in BOTH_SIDES.itertuples())
    assert 3e5 - state["consumer_house.pressure_difference"] == pytest.approx(lost, rel=1e-4)


def test_return_rows_that_mirror_the_supply_change_nothing():
    supply = STAR.assign(loss_coefficient=0.3)
    back = supply.rename(columns={"from": "to", "to": "from"})
    listed = pd.concat([supply.assign(is_supply=True), back.assign(is_supply=False)])
    pd.testing.assert_series_equal(settled(pipes=listed), settled(pipes=supply), atol=1e-7)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"plants": {"as": IDEAL}}, "no return pipe reaches 'as'. Give its return_node"),
        ({"substations": None}, "no return pipe reaches 'bs'. Give a table of substations"),
        ({"pipes": BOTH_SIDES.replace("R", "both")}, "row 3: is_supply is 'both'"),
        ({"pipe_columns": {"length": "L", "inner_diameter": "d [mm]"}}, "is_supply"),
        ({"pipe_columns": {"length": "L", "inner_diameter": "d"}}, "20 m, which is not plausible"),
        ({"sheets": {"pipe": "x"}}, "Did you mean 'pipes'"),
    ],
)
def test_faulty_sides_are_named(changes, message):
    with pytest.raises(th.InputError, match=message):
        network(**{**BY_SIDE, **changes})


def test_tables_in_the_sheets_of_one_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "town.xlsx") as book:
        pd.DataFrame({"name": list("abcd"), "demand [kW]": [None, 1, 2, 3]}).to_excel(
            book, sheet_name="Knoten", index=False
        )
        STAR.to_excel(book, sheet_name="Rohre", index=False)
    tables = {**TIGHT, "pipes": path, "nodes": path}
    state = settled(sheets={"pipes": "Rohre", "nodes": "Knoten"}, **tables)
    assert flows(state) == carrying([1e3, 2e3, 3e3], 20)
    with pytest.raises(th.InputError, match="Did you mean 'Rohre'"):
        network(sheets={"pipes": "Rohr", "nodes": "Knoten"}, **tables)


LAYERED = {
    "inner_diameter": 0.05,
    "wall_thickness": 0.003,
    "insulation_thickness": 0.03,
    "insulation_conductivity": 0.027,
    "casing_thickness": 0.004,
}
# In K m/W, from the diameters 50, 56, 116 and 124 mm.
LAYERS = (
    math.log(56 / 50) / 50 + math.log(116 / 56) / 0.027 + math.log(124 / 116) / 0.4
) / math.tau


@pytest.mark.parametrize(
    "laying, outside, around",
    [
        ({}, 0.0, SOIL),
        # A line source with its image above the surface.
        ({"burial_depth": 0.9, "soil_conductivity": 2}, math.log(3.6 / 0.124) / math.tau / 2, SOIL),
        ({"in_air": "yes", "burial_depth": 0.9}, 1 / (20 * math.pi * 0.124), AIR),
    ],
)
def test_water_cools_exponentially_through_casing_soil_and_air(laying, outside, around):
    pipes = pd.DataFrame([{"from": "a", "to": "b", "length": 400, **LAYERED, **laying}])
    state = settled(pipes=pipes, cell_length=20)
    # The flow's heat capacity is 20 kW / 20 K. Each of 20 mixed cells keeps this share.
    kept = 1 / (1 + 20 / (LAYERS + outside) / 1e3)
    cooling = SUPPLY - state["consumer_b.inlet_temperature"]
    assert cooling == pytest.approx((SUPPLY - around) * (1 - kept**20), rel=1e-4)


def test_a_pipe_that_would_stick_out_of_the_ground_is_refused():
    pipes = pd.DataFrame([{"from": "a", "to": "b", "length": 9, "burial_depth": 0.05, **LAYERED}])
    with pytest.raises(th.InputError, match="row 1: burial_depth is 0.05 m"):
        network(pipes=pipes)


def chain(seed):
    """Runs of unlike pipes: a to b, b to c, and two from b to d, which make a loop."""
    random, rows = np.random.default_rng(seed), []
    for run, (start, end) in enumerate(["ab", "bc", "bd", "db"]):
        nodes = [start, *(f"n{run}_{k}" for k in range(random.integers(1, 4))), end]
        rows += [random.permutation(ends) for ends in zip(nodes, nodes[1:], strict=False)]
    count = len(rows)
    return pd.DataFrame(rows, columns=["from", "to"]).assign(
        length=random.uniform(0.5, 60, count),
        inner_diameter=random.choice([0.032, 0.04, 0.05], count),
        minor_loss=random.choice([0, 2], count),
        loss_coefficient=random.uniform(0.1, 0.3, count),
        wall_heat_capacity=random.uniform(500, 2000, count),
        in_air=random.random(count) < 0.3,
    )


@pytest.mark.parametrize("seed", range(3))
def test_joined_pipes_keep_content_loss_and_friction(seed):
    options = {"pipes": chain(seed), "consumers": ["c", "d"], "heat_demand": 5e4}
    (apart, fine), (joined, coarse) = (
        steady(lambda time, join=join: network(time, join_pipes=join, **options))
        for join in (False, True)
    )
    assert len(joined.supply_pipes) == 4 and set(joined.supply_nodes) == set("abcd")
    table = options["pipes"]
    volume = (table["length"] * math.pi / 4 * table["inner_diameter"] ** 2).sum()
    for block in (apart, joined):
        pipes = block.supply_pipes.values()
        assert sum(c.volume.value for p in pipes for c in p.cells) == pytest.approx(volume)
        walls = (p.component(f"wall_{k + 1}") for p in pipes for k in range(len(p.cells)))
        assert sum(wall.heat_capacity.value for wall in walls) == pytest.approx(
            table["length"] @ table["wall_heat_capacity"]
        )
    assert coarse["heat_loss"] == pytest.approx(fine["heat_loss"], rel=0.005)
    for name in ("consumer_c.pressure_difference", "consumer_d.pressure_difference"):
        assert 3e5 - coarse[name] == pytest.approx(3e5 - fine[name], rel=0.005)


def test_joining_keeps_a_summit_and_the_head():
    pipes = pd.DataFrame({"from": list("awxy"), "to": list("wxyb"), "length": 50, "diameter": 0.04})
    nodes = pd.DataFrame({"name": list("awxyb"), "height": [0, 4, 9, 7, 3]})
    options = {**TIGHT, "pipes": pipes, "nodes": nodes, "heat_demand": 0.0}
    block, state = steady(lambda time: network(time, join_pipes=True, **options))
    assert set(block.supply_nodes) == set("axb")
    head = state["supply_node_a.pressure"] - state["supply_node_x.pressure"]
    assert head == pytest.approx(WATER.density * 9.81 * 9)
