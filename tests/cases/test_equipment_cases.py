"""Hot water and a plant's further generators in case files."""

import pytest

import thermohydraulic_mpc as th

SHORT = {"time.steps": 3, "controller.horizon": 3, "controller.restarts": 0}
SHORT.update({"controller.beyond_horizon": False, "controller.substeps": 1, "plant.substeps": 2})
HOT_WATER = {
    "system.hot_water": {"disinfection": "Monday 04:00", "timezone": "Europe/Berlin"},
    "inputs.hot_water.heat_demand": "0.3 kW",
}
WORKS = {"chp": "80 kW", "electric_boiler": "200 kW", "waste_heat": "50 kW", "tank_volume": "5 m3"}
PLANT = {
    "system.plants.works": {**WORKS, "mixing_valve": True},
    "report.thermostat": False,
    "controller.max_iterations": 5,
    "inputs.fuel_price": "40 EUR/MWh",
    "inputs.available_heat": "30 kW",
}


def example(case, name, changes):
    return th.Case(case.with_name(f"{name}.toml"), {**SHORT, **changes})


@pytest.mark.parametrize(
    ("name", "changes"), [("floor_heating", HOT_WATER), ("district_heating", PLANT)]
)
def test_a_resumed_run_has_the_same_result(case, tmp_path, no_report, name, changes):
    def interrupt(*_):
        if next(calls) == 1:
            raise KeyboardInterrupt

    calls, stated = iter(range(99)), example(case, name, changes)
    whole = th.run_case(stated, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        th.run_case(stated, tmp_path / "cut", on_step=interrupt)
    resumed = th.run_case(stated, tmp_path / "cut", resume=True)
    assert whole["fallback_steps"] == 0 and resumed["cost_eur"] == whole["cost_eur"]
    first, second = ((tmp_path / run / "trajectory.csv").read_text() for run in ("whole", "cut"))
    assert first == second


def test_a_tank_starts_warm_and_is_disinfected_by_the_local_clock(case):
    stated = example(case, "building", {**HOT_WATER, "time.steps": 6})
    assert stated.inputs["hot_water.disinfecting"].idxmax().hour == 3
    assert stated.build()[1].measurement["hot_water.temperature"] == 323.15
    never = {**HOT_WATER, "system.hot_water": {"disinfection": False, "max_temperature": "55 degC"}}
    stated = example(case, "floor_heating", never)
    assert "hot_water.disinfecting" not in stated.inputs and stated.model().system.hot_water


def test_each_of_several_plants_has_its_own_waste_heat(case):
    second = {"waste_heat": "20 kW", "max_mass_flow": "1 kg/s"}
    node = next(iter(example(case, "district_heating", {}).model().system.consumers))
    changes = {"system.plants.works.waste_heat": "50 kW", f"system.plants.{node}": second}
    changes.update({"inputs.available_heat_works": "1 kW", f"inputs.available_heat_{node}": "2 kW"})
    stated = example(case, "district_heating", changes)
    at_rest = stated.build()[1].at_rest(stated.inputs.iloc[0])
    offered = [at_rest[f"plant_{name}.waste_heat.available_heat"] for name in ("works", node)]
    assert offered == [1e3, 2e3]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("floor_heating", {"system.hot_water": True}, "inputs.hot_water.heat_demand is missing"),
        ("floor_heating", {**HOT_WATER, "system.hot_water.disinfection": "2 am"}, "Sunday 02:00"),
        ("floor_heating", {**HOT_WATER, "system.hot_water.timezone": "Mars"}, "not a time zone"),
        ("district_heating", {"system.plants.works.chp": "9 kW"}, "inputs.fuel_price is missing"),
        ("district_heating", {"system.plants.works.waste_heat": "9 kW"}, "available_heat is miss"),
    ],
)
def test_what_is_missing_or_wrong_is_named(case, name, changes, message):
    with pytest.raises(th.InputError, match=message):
        example(case, name, changes).inputs  # noqa: B018
