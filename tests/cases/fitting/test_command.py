"""`thmpc fit` from a case to its files."""

import json
import re
import tomllib
from pathlib import Path

import pytest

import thermohydraulic_mpc as th
from tests.cases.fitting.conftest import TRUE_LOSS
from tests.models import thmpc
from thermohydraulic_mpc.cases.fitting.param_map import ParamMap
from thermohydraulic_mpc.cases.fitting.problem import FitProblem

ROOT = Path(__file__).parents[3]


def fitted(case, out, *assignments):
    result = thmpc("fit", case, "--out", out, assignments=assignments)
    assert result.exit_code == 0, result.stderr
    return json.loads((out / "fit.json").read_text())


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_example_finds_its_true_values_and_runs(tmp_path):
    from data.synthetic_house_log import TRUE_VALUES

    summary = fitted(
        ROOT / "data" / "house_to_fit.toml", tmp_path, "fit.starts=2", "fit.substeps=6"
    )
    for name, true in TRUE_VALUES.items():
        found = summary["parameters"][name]
        assert abs(found["value_si"] - true) < 3 * found["standard_error_si"] < 0.05 * true
    room = summary["measured"]["zone.temperature"]
    assert room["rmse"] == pytest.approx(0.05, rel=0.2) == room["held_out_rmse"]
    assert [time[5:13] for time in room["outliers"]] == ["01-08T07", "01-11T22", "01-13T16"]
    assert summary["held_out_from"] == "2030-01-15T00:00:00Z" and len(summary["starts"]) == 2

    stored = json.loads((ROOT / "tests" / "formats" / "1" / "fit.json").read_text())
    assert stored["format_version"] == summary["format_version"] and stored.keys() <= summary.keys()
    for part in ("parameters", "measured"):
        assert all(
            entry.keys() <= summary[part][name].keys() for name, entry in stored[part].items()
        )

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "3 of 3" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    new = th.Case(tmp_path / "fitted.toml", {"time.steps": 1, "controller.horizon": 2})
    assert new.loop().advance().status == "optimal"


def test_the_new_case_differs_only_in_values_and_paths(house, tmp_path, no_fit_report):
    before = files_in(house.parent)
    fitted(house, tmp_path / "a" / "b")
    assert files_in(house.parent) == before
    new = tmp_path / "a" / "b" / "fitted.toml"
    pairs = zip(house.read_text().splitlines(), new.read_text("utf-8").splitlines(), strict=True)
    value, path = (line for old, line in pairs if line != old)
    assert re.fullmatch(r'loss_conductance = "0.2 kW/K"  # a guess  # fit: ± .*0.15 kW/K', value)
    assert path == 'file = "../../house/log.csv"'

    fitted(new, tmp_path / "again", "time.steps=5")
    again = (tmp_path / "again" / "fitted.toml").read_text("utf-8")
    assert again.count("# fit:") == again.count("# a guess") == 1 and "steps = 5" in again


@pytest.mark.parametrize("name", ["fitted.toml", "report.html", "fit.json"])
def test_nothing_is_replaced(house, name):
    case = house.rename(house.with_name(name))
    before = files_in(case.parent)
    result = thmpc("fit", case, "--out", case.parent)
    assert result.exit_code == 2 and f"already holds {name}" in result.stderr
    assert files_in(case.parent) == before


def test_each_fit_takes_a_new_folder_and_needs_no_price(house, monkeypatch, no_fit_report):
    monkeypatch.chdir(house.parent)
    house.write_text(house.read_text().replace('price = "50 EUR/MWh"', ""))
    Path("thmpc-fit").mkdir()
    result = thmpc("fit", house)
    assert "loss_conductance = 0.2 kW/K" in result.stdout and "4/4" in result.stderr
    assert len(list(Path("thmpc-fit-2").iterdir())) == 3


# For each kind: how its run is made, and by key a wrong value, the bounds, and the true value.
KINDS = {
    "underground_heating": (
        {"system.pipes": 1, "system.cells_per_pipe": 1},
        {"soil_conductivity": ("1.2 W/m/K", ["0.5 W/m/K", "4 W/m/K"], 1.5)},
    ),
    "district_heating": (
        {"system.pipe_defaults.burial_depth": "0.8 m"},
        # It is in series with the insulation, so that no power law holds.
        {"pipe_defaults.soil_conductivity": ("1.1 W/m/K", ["0.2 W/m/K", "4 W/m/K"], 1.5)},
    ),
    "building": (
        {},
        {
            "zones.living.wall.conductance": ("60 W/K", ["0 W/K", "0.2 kW/K"], 35),
            "zones.living.floor.heat_capacity": (None, ["1 MJ/K", "50 MJ/K"], 9.1e6),
            "zones.hall.constant_gain": ("50 W", ["-100 W", "200 W"], 0),
        },
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_runs_trajectory_is_a_log(case, tmp_path, kind, no_report, no_fit_report):
    case, (changes, keys) = case.with_stem(kind), KINDS[kind]
    short = {"time.steps": 12, "controller.horizon": 2, "controller.method": "thermostat"}
    th.run_case(th.Case(case, short | changes), tmp_path / "run")
    changes = changes | {f"system.{key}": wrong for key, (wrong, _, _) in keys.items() if wrong}
    changes |= {f"fit.parameters.{key}": bounds for key, (_, bounds, _) in keys.items()}
    changes |= {"fit.file": "../run/trajectory.csv", "fit.starts": 1}
    summary = fitted(case, tmp_path / "fit", *(f"{k}={json.dumps(v)}" for k, v in changes.items()))
    for key, (_, _, true) in keys.items():
        assert summary["parameters"][key]["value_si"] == pytest.approx(
            true, rel=1e-4, abs=1e-2 * (not true)
        )
    assert max(one["held_out_rmse"] for one in summary["measured"].values()) < 1e-4
    assert len(th.Case(tmp_path / "fit" / "fitted.toml").inputs)


@pytest.mark.parametrize(
    ("assignments", "follows"),
    [
        ([], True),
        (["plant.system.cells=2"], True),
        (["fit.keep_plant=true"], False),
        (["plant.system.floor_conductance=8 W/m2/K"], False),
        (["plant.system.floor_conductance=8 W/m2/K", "fit.keep_plant=false"], True),
    ],
)
def test_a_plant_that_stands_for_the_real_system_stays(
    house, tmp_path, assignments, follows, no_fit_report
):
    # The old value is then a default, which no table states.
    house.write_text(house.read_text().replace('loss_conductance = "0.15 kW/K"', ""))
    summary = fitted(house, tmp_path / "out", *assignments)
    controller, plant = th.Case(tmp_path / "out" / "fitted.toml").build()
    assert controller.model.zone.loss_conductance.value == pytest.approx(TRUE_LOSS)
    loss = plant.signals.model.zone.loss_conductance.value
    assert loss == pytest.approx(TRUE_LOSS if follows else 160)
    assert ("has the fitted" if follows else "stays as it was,") in summary["notes"][-1]


def test_doubts_are_told_and_users_text_stays_text(house, log, tmp_path):
    case = house.rename(house.with_name("a&b $x^$.toml"))
    log.rename(columns={"room [degC]": "<b>room [degC]"}).to_csv(house.with_name("log.csv"))
    more = [
        'fit.parameters.loss_conductance=["50 W/K", "190 W/K"]',
        'fit.parameters.floor_area=["50 m2", "400 m2"]',
        'fit.parameters.zone_heat_capacity=["10 kJ/m2/K", "300 kJ/m2/K"]',
        'fit.parameters.slab_heat_capacity=["10 kJ/m2/K", "900 kJ/m2/K"]',
        'fit.parameters.floor_conductance=["1 W/m2/K", "90 W/m2/K"]',
        "fit.held_out=0 %",
        "system.heat_pump=7.99 kW",
    ]
    summary = fitted(case, tmp_path / "out", *more)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert summary["parameters"]["loss_conductance"]["at_bound"] == "upper"
    assert any("floor_area" in group for group in summary["confounded"])
    assert "cannot tell apart" in page and "ended at its upper bound" in page
    assert "cannot do" in summary["warnings"][0] and "cannot do" in page
    assert "Nothing is held out" in page and summary["held_out_from"] is None
    assert "a&amp;b" in page and "&lt;b&gt;room" in page and "<b>room" not in page
    text = (tmp_path / "out" / "fitted.toml").read_text("utf-8")
    assert "at its upper bound" in text and "floor_area" in tomllib.loads(text)["system"]


def test_a_sensor_that_the_model_cannot_follow_is_told(house, tmp_path, no_fit_report):
    summary = fitted(house, tmp_path / "out", 'fit.measured={"zone.temperature"="outside"}')
    assert any("no better than a constant" in note for note in summary["notes"])


def test_a_case_that_does_not_simulate_as_the_fit_did_is_not_written(
    house, tmp_path, monkeypatch, no_fit_report
):
    values = ParamMap.values
    monkeypatch.setattr(ParamMap, "values", lambda self, numbers: 1.02 * values(self, numbers))
    monkeypatch.setattr(ParamMap, "corrected", lambda *_: None)
    result = thmpc("fit", house, "--out", tmp_path / "out")
    assert result.exit_code == 1 and "no case is written" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("fit.strats=2", "Did you mean 'starts'"),
        ("fit.parameters={}", "fit.parameters is empty"),
        ("fit.parameters.cells=[1, 4]", "cells: only a quantity"),
        ('fit.parameters.los_conductance=["1 W/K", "2 W/K"]', "Did you mean 'loss_conductance'"),
        ('fit.parameters.loss_conductance=["9 W/K", "2 W/K"]', "not below the second"),
        ("fit.parameters.loss_conductance=[1, 2]", "has no unit"),
        ("fit.parameters.loss_conductance=3 W/K", "are no bounds"),
        ('fit.parameters.heat_pump=["5 kW", "20 kW"]', "heat_pump: it changes the model's parts"),
        ("fit.parameters.carnot_fraction=[0.2, 0.6]", "carnot_fraction: neither a temperature"),
        ("fit.inputs={}", "fit.inputs lacks pump.mass_flow, heat_pump.heat"),
        ("fit.inputs.air_temprature=outside", "Did you mean 'air_temperature'"),
        ("fit.inputs.air_temperature=heat", "wrong kind of unit"),
        ("fit.measured={}", "fit.measured is missing"),
        ("fit.measured=3", "fit.measured is 3"),
        ("fit.measured.heat_pump.heat=heat", "Move it to [fit.inputs]"),
        ('fit.measured={"zone.temperature"="room", zone.temperature="room"}', "is given twice"),
        ("fit.file=other.csv", "other.csv"),
        ("fit.held_out=100 %", "too few to fit"),
        ("fit.held_out=0.2", "has no unit"),
        ("fit.start=2031-01-01", "Check fit.start"),
        ("fit.start=2030-01-01", "begins at 2030-01-07"),
        ("fit.step=9 d", "fit.step"),
    ],
)
def test_bad_input_is_named(house, tmp_path, assignment, message):
    result = thmpc("fit", house, "--out", tmp_path / "out", assignments=[assignment])
    assert result.exit_code == 2 and message in result.stderr, result.stderr
    assert not (tmp_path / "out").exists()


def test_check_covers_the_fit(house):
    assert "log: 48 steps of 1 h" in " ".join(thmpc("check", house).stdout.split())
    result = thmpc("check", house, assignments=["fit.measured.zone.temprature=room"])
    assert result.exit_code == 2 and "Did you mean 'zone.temperature'" in result.stderr


def test_the_manuals_tables_are_valid(case, tmp_path, no_report):
    page = (ROOT / "docs" / "fitting-cases.md").read_text(encoding="utf-8")
    of_house, of_run = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    example = (ROOT / "data" / "house_to_fit.toml").read_text()
    assert example.replace("../thermohydraulic_mpc/cases/examples/", "").endswith(of_house)
    short = {"time.steps": 6, "controller.horizon": 2, "controller.method": "thermostat"}
    th.run_case(th.Case(case, short), case.with_name("run"))
    case.write_text(case.read_text() + of_run)
    assert len(FitProblem(th.Case(case)).observed.measured) == 4


def test_logged_heat_beyond_the_data_sheet_is_warned_of(tmp_path):
    case = Path(__file__).parents[3] / "data" / "house_to_fit.toml"
    keys = [f"system.performance_table={th.EXAMPLES / 'synthetic_heat_pump.csv'}"]
    keys += ["fit.starts=1", "fit.substeps=1", "fit.end=2030-01-12"]
    result = thmpc("fit", case, "--out", tmp_path / "out", assignments=keys)
    assert "cannot reach the logged 'heat_pump.heat'" in result.stderr
    assert "cannot reach the logged" in (tmp_path / "out" / "report.html").read_text("utf-8")
