"""Case files for networks as they are published."""

import json
from itertools import pairwise

import pandapipes
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.cases.damage import refusal
from tests.models import thmpc
from tests.systems.test_pandapipes_additions import town
from tests.test_docs import ROOT, examples
from thermohydraulic_mpc.cases.sweeps.payloads import pack
from thermohydraulic_mpc.series import records
from thermohydraulic_mpc.systems.networks import tables

COMMON = """
[time]
start = 2030-01-07T00:00:00Z
step = "1 h"
steps = 2

[controller]
horizon = 2
restarts = 0

[inputs]
price = "50 EUR/MWh"
air_temperature = { daily = { "00:00" = "-5 degC", "01:00" = "5 degC" }, timezone = "UTC" }
"""
TABLES = """\
format_version = 1
[system]
kind = "district_heating"
pipes = "pipes.csv"
pipe_defaults = { loss_coefficient = "0 W/m/K" }
consumer_values.return_temperature = { file = "returns.csv", unit = "degC" }
plants.works = { boiler = "200 kW", boiler_efficiency = 0.8, supply_temperature = "55 degC" }
"""
NET = """\
format_version = 1
[system]
kind = "pandapipes"
net = "town.json"
supply_temperature_limit = "55 degC"
min_pressure_difference = "0.3 bar"
plants.works = { heat_pump = "100 kW", tank_volume = "2 m3" }
"""
FILES = {
    "pipes.csv": "from,to,length,inner_diameter\nworks,school,50,0.04\nworks,1,80,0.04\n",
    "returns.csv": "school,1\n35,25\n",
    "wide.csv": "time,1 [kW],school [kW]\n"
    + "".join(f"2030-01-07T0{hour}:00Z,{5 + hour},{20 + hour}\n" for hour in range(3)),
}
WIDE = 'heat_demands = { file = "wide.csv" }\n'
CURVE = (
    'heat_demand = { follows = "air_temperature", '
    'curve = { "0 degC" = "40 kW", "10 degC" = "20 kW" } }\n'
)


@pytest.fixture
def write(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def written(system, inputs):
        if system == NET:
            pandapipes.to_json(town(), str(tmp_path / "town.json"))
        else:
            inputs += 'soil_temperature = "8 degC"\nfuel_price = "40 EUR/MWh"\n'
        (tmp_path / "case.toml").write_text(system + COMMON + inputs)
        return tmp_path / "case.toml"

    return written


def test_a_wide_file_and_own_returns_decide_the_flows(write):
    loop = th.Case(write(TABLES, WIDE)).loop()
    loop.advance()
    loop.advance()
    last = loop.plant.measurement
    flows = last["consumer_school.mass_flow"], last["consumer_1.mass_flow"]
    heat_capacity = th.HOT_WATER.specific_heat
    assert flows == pytest.approx((21e3 / 20 / heat_capacity, 6e3 / 30 / heat_capacity))


def test_a_demand_follows_a_curve_and_is_level_beyond_it(write):
    assert list(th.Case(write(TABLES, CURVE)).inputs["heat_demand"]) == pytest.approx(
        [4e4, 3e4, 3e4]
    )


def test_check_reads_each_file_once_and_builds_once(write, monkeypatch):
    calls = []

    def counted(function, label):
        def call(*arguments, **options):
            calls.append(label(arguments[0]))
            return function(*arguments, **options)

        return call

    for module in (tables, records):
        monkeypatch.setattr(module, "read_grid", counted(module.read_grid, lambda path: path.name))
    build = counted(th.DistrictHeating.__init__, lambda _: "build")
    monkeypatch.setattr(th.DistrictHeating, "__init__", build)
    assert thmpc("check", write(TABLES, WIDE)).exit_code == 0
    assert sorted(calls) == sorted(["build", *FILES])


@pytest.mark.parametrize("demands, heats", [(WIDE, [21e3, 6e3]), (CURVE, [22.5e3, 7.5e3])])
def test_a_pandapipes_net_runs_from_a_case_file(write, demands, heats):
    loop = th.Case(write(NET, demands)).loop()
    plans = [loop.advance(), loop.advance()]
    run = loop.result()
    assert [plan.status for plan in plans] == ["optimal"] * 2 and not run.violations
    delivered = loop.plant.measurement[["heat_consumer_0.heat", "heat_consumer_1.heat"]]
    assert list(delivered) == pytest.approx(heats)


def test_a_pandapipes_case_has_its_results_and_a_thermostat_beside_them(write, tmp_path):
    path = write(NET, 'soil_temperature = "8 degC"\nheat_demands.school = "12 kW"\n')
    assert thmpc("run", path, "--out", tmp_path / "out").exit_code == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert 0 < summary["cost_eur"] <= summary["thermostat_cost_eur"]
    assert len(pd.read_csv(tmp_path / "out" / "trajectory.csv")) == 2


@pytest.mark.parametrize(
    "system, names",
    [(TABLES, {"pipes.csv", "returns.csv", "wide.csv"}), (NET, {"town.json", "wide.csv"})],
    ids=["tables", "net"],
)
def test_a_sweep_takes_every_file_along(write, system, names):
    payload = pack(th.Case(write(system, WIDE)), {})
    assert {name.rpartition("/")[2] for name in payload.files} == names


@pytest.mark.parametrize("page", ["networks.md", "pandapipes.md"])
def test_the_manuals_case_files_are_valid(tmp_path, page):
    files = {
        "pipes.csv": "inlet_node,outlet_node,is_supply,is_aerial,length,d_int,t_ins\n"
        "V0s,V1s,True,False,50,0.1,0.05\nV1r,V0r,False,True,50,0.1,0.05\n",
        "substations.csv": "sub_id,inlet_node,outlet_node\nschool,V1s,V1r\n",
        "return_temperature.csv": FILES["returns.csv"],
        "demands.csv": FILES["wide.csv"],
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    pandapipes.to_json(town(), str(tmp_path / "town.json"))
    (text,) = examples(ROOT / "docs" / page, "toml")
    (tmp_path / "case.toml").write_text(f"format_version = 1\n{text}{COMMON.split('[inputs]')[0]}")
    assert "is valid" in thmpc("check", tmp_path / "case.toml").output


@pytest.mark.parametrize("consumers, horizon", [(1500, 24), (150, 96)])
def test_a_towns_size_is_within_the_limits(write, tmp_path, consumers, horizon):
    """Each consumer comes with five pipes, as in a surveyed network."""
    rows = ["from,to,length,inner_diameter"]
    for k in range(consumers):
        nodes = [f"b{(k - 1) // 2}" if k else "works", *(f"{letter}{k}" for letter in "abcde")]
        rows += [f"{start},{end},20,0.1" for start, end in pairwise(nodes)]
    (tmp_path / "pipes.csv").write_text("\n".join(rows))
    path = write(TABLES.replace("consumer_values", "#"), CURVE)
    assert len(th.Case(path, {"controller.horizon": horizon}).inputs) == horizon + 1


@pytest.mark.parametrize(
    "system, inputs, assignment, message",
    [
        (TABLES, "", "time.steps=1", "inputs.heat_demand is missing"),
        (TABLES, WIDE, "inputs.heat_demands.file=returns.csv", "returns.csv"),
        (TABLES, WIDE, 'inputs.heat_demands.consumers=["shool"]', "Did you mean 'school'"),
        (TABLES, CURVE, "inputs.heat_demand.follows=air", "cannot follow 'air'"),
        (NET, "", "system.net=pipes.csv", "Save the net with pandapipes.to_json"),
        (NET, "", "system.net=lost.json", "no such file"),
        (NET, "", "system.plants.works.tank=1", "Did you mean 'tank_"),
        (NET, "", "system.plants={}", "inputs.fuel_price is missing"),
        (NET, "", "inputs.heat_demands.shool=1 kW", "Did you mean 'school'"),
    ],
    ids=range(9),
)
def test_faults_are_named(write, system, inputs, assignment, message):
    assert message in refusal("check", write(system, inputs), assignments=[assignment])
