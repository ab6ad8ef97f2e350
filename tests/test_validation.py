"""Against measurements and other tools."""

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks import network, validation


@pytest.mark.parametrize(
    ("run", "most"),
    [("151202", 0.3), ("150801", 0.7), pytest.param("160104_2", 0.7, marks=pytest.mark.long)],
)
def test_outlet_of_the_liege_bench(real_data, run, most):
    assert validation.rmse(validation.liege(real_data, run)) < most


@pytest.mark.parametrize(("run", "most"), [("151202", 0.24), ("150801", 0.4)])
def test_the_liege_bench_with_few_limited_cells(real_data, run, most):
    assert validation.rmse(validation.liege(real_data, run, 20, "limited")) < most


def test_destest_steady_is_within_the_other_tools_range(real_data):
    found = validation.destest_steady(real_data)
    assert 0.99 * 22.4 < found["pressure drop"] < 1.01 * 25.4
    assert 69.43 - 0.02 < found["supply"] < 69.48 + 0.02
    assert 39.46 - 0.02 < found["return"] < 39.85 + 0.02
    assert 0.99 * 308.2 < found["heat"] < 1.01 * 314.3


def test_destest_week_through_the_hours_without_flow(real_data):
    week = validation.destest_week(real_data)
    assert (week["heat"].abs() < 1e-9).mean() > 0.3
    assert 0.98 * 14324 < 168 * week["heat"].mean() < 1.02 * 14452
    assert 0.95 * 535 < 168 * week["heat_loss"].mean() < 1.05 * 544


@pytest.mark.parametrize("name", validation.PANDAPIPES_CASES)
def test_pandapipes_cases(real_data, name):
    found = validation.pandapipes_case(real_data, name)
    assert found["pressure, to pandapipes"] < 0.01
    if name == "district_PC":
        assert found["pressure"] < 0.01
    else:
        assert min(found["temperature"], found["temperature, with work"]) < 0.2
        assert found["pressure, warm water"] < 0.01


@pytest.mark.long
def test_the_village_beside_pandapipes():
    table = validation.village()
    assert len(table) > 400 and table["temperature"].std() > 5
    assert table["pressure"].to_numpy() == pytest.approx(table["their pressure"], rel=0.002)
    assert table["temperature"].to_numpy() == pytest.approx(table["their temperature"], abs=0.2)


@pytest.mark.long
def test_control_of_the_destest_network(real_data):
    hourly = pd.read_csv(real_data / "hamburg_2021_02.csv", index_col=0, parse_dates=True)
    inputs, m = network.network_inputs(real_data, hourly), network.system(real_data, 12)
    runs = {
        name: th.closed_loop(
            th.Controller(m.network, 12, **network.CONTROLLERS[name]),
            th.Plant(m.network, network.HOUR, network.START),
            inputs,
            24,
        )
        for name in ("thermostat", "decomposition", "no-scout")
    }
    for run in runs.values():
        assert not run.violations and not run.trajectory["unmet_heat"].any()
    costs = {name: network.cost_with_store(run) for name, run in runs.items()}
    assert costs["decomposition"] < costs["thermostat"]
    assert runs["decomposition"].cost == pytest.approx(runs["no-scout"].cost, rel=0.01)
    by_hand = network.HandWritten(real_data, 12).step(inputs)
    assert runs["decomposition"].steps["plan_cost"].iloc[0] == pytest.approx(by_hand, rel=0.01)


@pytest.mark.long
def test_verbier_from_its_published_tables(real_data):
    supplies, totals = validation.verbier(real_data)
    error = supplies["simulated"] - supplies["measured"]
    assert len(error) == 150 and abs(error.median()) < 0.1
    # The points that the authors of the data report for their own tool, PyDHN.
    assert list(error.quantile([0.05, 0.95])) == pytest.approx([-2.61, 2.72], abs=0.1)
    assert totals["simulated"].to_numpy() == pytest.approx(totals["measured"], rel=0.02)
