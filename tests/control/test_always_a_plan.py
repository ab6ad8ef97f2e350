"""Networks whose valves follow the temperatures, and consumers that cannot be kept warm."""

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.random_networks import controlled
from tests.models import HOUR, PRICE, empty

LIMIT = 333.15


def network(rows, demands, **options):
    m = empty(6 * HOUR)
    table = pd.DataFrame(rows, columns=["from", "to", "length", "inner_diameter"])
    m.network = th.DistrictHeating(
        time=m.time,
        pipes=table.assign(loss_coefficient=0.2),
        plants={"works": {"boiler": 8e5}},
        consumers=list(demands),
        heat_demands=demands,
        supply_temperature_limit=LIMIT,
        cell_length=200,
        soil_temperature=278,
        price=PRICE,
        fuel_price=PRICE,
        **options,
    )
    return m.network


@pytest.mark.parametrize("start", [293.15, 345.0])
@pytest.mark.parametrize("method", ["decomposition", "thermostat"])
def test_a_large_load_behind_a_thermostatic_valve_is_met(method, start):
    block = network([("works", "mill", 400, 0.09)], {"mill": 6e5}, return_temperature=310)
    controller, plant = th.Controller(block, 6, method=method), th.Plant(block, HOUR, start)
    for _ in range(4):
        plan = controller.step(plant.measurement)
        state = plant.step(plan.controls)
        assert plan.status in ("optimal", "conventional")
    assert state["consumer_mill.heat"] == pytest.approx(6e5, rel=1e-3) and not plant.violations


@pytest.mark.parametrize("valve", [{"return_temperature": 305}, {"temperature_drop": 25}])
@pytest.mark.parametrize("method", ["decomposition", "monolithic", "thermostat"])
def test_a_tiny_consumer_out_of_reach_is_reported_and_drives_nothing(method, valve):
    main = ("works", "town", 200, 0.08)
    alone = network([main], {"town": 3e5}, **valve)
    with_hut = network([main, ("town", "hut", 150, 0.02)], {"town": 3e5, "hut": 300}, **valve)
    supplies = []
    for block in (alone, with_hut):
        controller, plant = th.Controller(block, 6, method=method), th.Plant(block, HOUR, 335.0)
        for _ in range(3):
            plan = controller.step(plant.measurement)
            state = plant.step(plan.controls)
            assert plan.status in ("optimal", "conventional")
        supplies.append(state["consumer_town.inlet_temperature"])
    assert {v.name for v in plant.violations} == {"consumer_hut.inlet_temperature"}
    if method != "thermostat":
        assert {v.name for v in plan.violations} == {"consumer_hut.inlet_temperature"}
    assert supplies[1] == pytest.approx(supplies[0], abs=0.5)


@pytest.mark.parametrize("method", ["decomposition", "monolithic"])
def test_a_boiler_is_not_overheated_for_consumers_out_of_reach(method):
    houses = [f"house_{number}" for number in range(4)]
    rows = [("works", "square", 400, 0.03), *(("square", house, 20, 0.02) for house in houses)]
    block = network(rows, dict.fromkeys(houses, 400), temperature_drop=25)
    plan = th.Controller(block, 6, method=method).step(335.0)
    assert plan.status == "optimal"
    assert {v.name for v in plan.violations} == {f"consumer_{h}.inlet_temperature" for h in houses}


def test_a_small_consumer_within_reach_is_kept_warm():
    rows = [("works", "town", 200, 0.08), ("town", "hut", 60, 0.02)]
    block = network(rows, {"town": 3e5, "hut": 2e3}, temperature_drop=25)
    plan = th.Controller(block, 6).step(345.0)
    assert not plan.violations
    assert plan.trajectory["plant_works.boiler.outlet_temperature"].iloc[3] > LIMIT + 5


@pytest.mark.parametrize("seed", [5, 11, 78, 92])
def test_no_step_falls_back_on_a_random_network(seed):
    assert set(controlled(seed, "decomposition").steps["status"]) == {"optimal"}
