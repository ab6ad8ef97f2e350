"""What the arguments and tables of DistrictHeating state is honoured, or refused by name."""

import math

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty
from tests.systems.test_networks import IDEAL, network, pipes
from thermohydraulic_mpc.systems.networks.columns import PIPE_FIELDS
from thermohydraulic_mpc.systems.networks.network_tables import NetworkTables


def count_volumes(**arguments):
    return NetworkTables(plants={"a": IDEAL}, **arguments).volumes()


@pytest.mark.parametrize(("options", "held"), [({}, 2e5), ({"static_pressure": 7e5}, 7e5)])
def test_the_static_pressure_is_held_at_the_main_plants_return(options, held):
    plants = {"c": {"supply_temperature": 343.15, "mass_flow": 0.1}, "a": IDEAL}
    nodes = pd.DataFrame({"name": list("abcde"), "height": [0, 0, 8, 0, 15]})
    m = empty()
    block = network(m, plants=plants, nodes=nodes, heat_demand=2e4, **options)
    assert th.Plant(block, HOUR, 340).step({})["return_node_a.pressure"] == pytest.approx(held)


def test_volumes_are_counted_without_building():
    m = empty()
    block = network(m, cell_length=70)
    cells = sum(len(pipe.cells) for pipe in block.supply_pipes.values())
    assert count_volumes(pipes=pipes(), cell_length=70) == 2 * (cells + len(block.supply_nodes))
    with pytest.raises(th.InputError, match="raise cell_length"):
        count_volumes(pipes=pipes(), cell_length=1e-320)


def nodes(**columns):
    return pd.DataFrame({"name": list("abcde"), **columns})


def bare(**columns):
    return pipes().drop(columns="loss coefficient [W/mK]").assign(**columns)


def settled(**options):
    m = empty()
    block = network(m, **{"heat_demand": 2e4, **options})
    return th.Plant(block, 1e8, 340, order=1).step({})


@pytest.mark.parametrize(
    ("header", "field"),
    [
        ("insulaton thickness [mm]", "insulation_thickness"),
        ("InsulationThickness", "insulation_thickness"),
        ("thickness of insulation", "insulation_thickness"),
        ("ins_thick_mm", "insulation_thickness"),
        ("Thermal conductivity, insulation", "insulation_conductivity"),
        ("roughnes", "roughness"),
        ("pipe roughness", "roughness"),
        ("minor_losses", "minor_loss"),
        ("heigth", "height"),
        ("Elevaton (m)", "height"),
        ("demand_factr", "demand_factor"),
        ("heat_demand_mw", "heat_demand"),
        ("return_temp", "return_temperature"),
        ("knid", "kind"),
    ],
)
def test_a_column_that_is_nearly_known_gets_a_warning(header, field, tmp_path):
    key, table = ("pipes", pipes()) if field in PIPE_FIELDS else ("nodes", nodes())
    table[header] = 1
    table.to_csv(tmp_path / "table.csv", index=False)
    for source in (table, tmp_path / "table.csv"):
        with pytest.warns(UserWarning, match=f"is not used. Did you mean '{field}'"):
            read_tables(**{key: source})


def read_tables(**options):
    """Gets past the tables, and stops before the time that building would take."""
    with pytest.raises(th.InputError, match="'z' is not a node"):
        network(empty(), plants={"z": IDEAL}, **options)


def test_ordinary_further_columns_get_none():
    others = ["weight", "building height", "annual heat demand", "insulation class", "wind"]
    others += ["outer diameter", "nominal diameter", "pipe_dn", "year", "use type", "wall material"]
    others += ["supply temperature", "Peak power [kW]", "pressure loss", "insulation density"]
    further = dict.fromkeys(others, 1)
    read_tables(pipes=pipes().assign(**further), nodes=nodes(**further))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pipes": bare()}, "'a-b', .* lose no heat"),
        ({"pipes": bare(insulation_thickness=[0.03, None, 0.03, 0.03, 0.03])}, "s 'b-c' lose no"),
        ({"pipes": bare(insulation_conductivity=0.03)}, "lose no heat"),
        ({"pipes": bare(wall_thickness=0.003)}, "a wall but no insulation"),
        ({"pipes": bare(insulation_thickness=0.03, wall_conductivity=0.4)}, "no wall_thickness"),
        ({"pipes": pipes().assign(insulation_thickness=0.03)}, "insulation is not used"),
        ({"nodes": nodes(height=[410, 412, None, 409, 411])}, "'c' have no height"),
        ({"nodes": nodes(heat_demand=[0, 1, 1, 1, 1])}, "describes 'c' as consumers"),
        ({"nodes": nodes(heat_demand=[0, 9, 0, 9, 9], demand_factor=[0, 2, 0, 1, 1])}, "of 'b' is"),
        ({"nodes": nodes(heat_demand=[27, 9, 0, 9, 9]), "consumers": None}, "plant at 'a' has a"),
        ({"consumers": []}, "consumers is empty"),
        ({"node_columns": {"name": "id"}}, "without nodes"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(options, message):
    with pytest.warns(UserWarning, match=message):
        network(empty(), cell_length=300, **options)


@pytest.mark.parametrize(
    ("kinds", "output"),
    [
        (["plant", "consumer", "junction", "consumer", "consumer"], 3e3),
        ([None, "consumer", None, "consumer", "consumer"], 3e3),
        (None, -3e3),
    ],
)
def test_the_power_in_a_plants_row_is_no_demand(kinds, output):
    table = nodes(kind=kinds, heat_demand=[output, 1e3, 0, 1e3, 1e3])
    with pytest.warns(UserWarning, match="describes 'a' as consumers"):
        block = network(empty(), nodes=table, consumers=None, cell_length=300)
    assert list(block.consumers) == ["b", "d", "e"]


def test_a_zero_says_that_no_heat_is_lost():
    assert settled(pipes=bare(), pipe_defaults={"loss_coefficient": 0})["heat_loss"] == 0


def test_a_pipes_own_insulation_counts_before_a_default_loss():
    table = bare(insulation_thickness=[0.016, None, None, None, None])
    block = network(empty(), pipes=table, pipe_defaults={"loss_coefficient": 9}, cell_length=300)
    own, default = (block.supply_pipes[name].loss_conductance.value for name in ("a-b", "b-c"))
    assert (own, default) == pytest.approx((200 * 2 * math.pi * 0.035 / math.log(2), 150 * 9))


def test_a_node_has_its_own_substation_in_the_units_of_its_headers():
    columns = {
        "kind": ["plant", None, "junction", "consumer", "consumer"],
        "demand factor [%]": [None, 50, None, None, 0],
        "RETURN TEMPERATURE [°C]": [None, 35, None, None, None],
        "min_pressure_difference_bar": [None, None, None, 0.8, None],
        "bypass mass flow [kg/h]": [None, None, None, None, 360],
    }
    state = settled(nodes=nodes(**columns), consumers=None, temperature_drop=12)
    assert state["consumer_b.heat"] == pytest.approx(1e4)
    assert state["consumer_b.outlet_temperature"] == pytest.approx(308.15)
    assert state["consumer_d.mass_flow"] == pytest.approx(2e4 / (4181 * 12))
    assert state["consumer_d.min_pressure_difference"] == pytest.approx(8e4)
    assert state["consumer_e.mass_flow"] == pytest.approx(0.1)


def test_a_fitting_of_length_zero_keeps_its_loss():
    table = pipes([("a", "b", 0)]).assign(minor_loss=7)
    state = settled(pipes=table, consumers=None)
    speed = state["consumer_b.mass_flow"] / (988 * math.pi * 0.016**2)
    drop = state["supply_node_a.pressure"] - state["supply_node_b.pressure"]
    assert drop == pytest.approx(7 * 988 * speed**2 / 2)


def test_a_unit_in_pipe_columns_counts():
    table = pipes([("a", "b", 0.3)]).rename(columns={"length": "L"})
    assert count_volumes(pipes=table, pipe_columns={"length": "L [km]"}) == 2 * (3 + 1)


def test_a_workbook_of_several_tables_asks_for_what_can_be_done(tmp_path):
    with pd.ExcelWriter(tmp_path / "town.xlsx") as book:
        pipes().to_excel(book, sheet_name="east", index=False)
        pipes().to_excel(book, sheet_name="west", index=False)
    with pytest.raises(th.InputError, match="east, west. Add sheets.pipes, with the name"):
        network(empty(), pipes=tmp_path / "town.xlsx")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pipes": pipes().rename(columns={"length": "lenght"})}, "Did you mean 'lenght'"),
        ({"pipe_columns": {"lenght": "length"}}, "Did you mean 'length'"),
        ({"pipe_defaults": {"rougness": 1e-4}}, "pipe_defaults: .* Did you mean 'roughness'"),
        ({"pipe_defaults": {"insulation_thickness": 30}}, "no millimetres"),
        ({"pipe_defaults": {"roughness": 0.007}}, "roughness is 0.007 m in a pipe of 0.032 m"),
        ({"pipes": pipes().assign(insulation_conductivity=27)}, r"\[mW/m/K\]"),
        ({"pipes": pipes().assign(**{"minor loss [Pa]": 3})}, "a plain number"),
        ({"nodes": nodes(demand_factor=[0, -1, 0, 1, 1])}, "row 2: the demand is negative"),
        ({"nodes": nodes(return_temperature=[None, 40, None, 40, 40])}, "consumer 'b'.*°C"),
        ({"temperature_drop": 20, "return_temperature": 310}, "holds one of"),
        ({"temperature_drop": 0}, "temperature_drop is 0"),
        ({"static_pressure": 4}, "For bar"),
        ({"plants": {"a": IDEAL, "c": {**IDEAL, "mass_flow": 1}}}, "plants.c: .*feeds a flow"),
        ({"plants": {"a": {**IDEAL, "max_temperature": 333}}}, "max_temperature is 333"),
    ],
)
def test_what_would_go_without_effect_is_refused(options, message):
    with pytest.raises(th.InputError, match=message):
        network(empty(), **options)


@pytest.mark.parametrize("join_pipes", [False, True])
def test_a_loss_factor_scales_every_pipes_loss(join_pipes):
    plain, aged = (network(empty(), loss_factor=n, join_pipes=join_pipes) for n in (1.0, 1.4))
    for side in ("supply_pipes", "return_pipes"):
        for name, pipe in getattr(plain, side).items():
            scaled = getattr(aged, side)[name].loss_conductance.value
            assert scaled == pytest.approx(1.4 * pipe.loss_conductance.value)
