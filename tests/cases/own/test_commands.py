"""Every command on a system that a user's function builds."""

import json
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.cases.own.rooms import CAPACITY, CASE, CODE, changed, holding_cost, ran, written
from tests.models import thmpc

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("method", ["decomposition", "monolithic", "thermostat"])
def test_a_run_costs_what_the_heat_loss_does(tmp_path, method):
    summary, _ = ran(written(tmp_path), f"controller.method={method}")
    assert summary["cost_eur"] == pytest.approx(holding_cost(), rel=2e-3)
    assert summary["max_violation_k"] < 1e-3


def test_an_input_arrives_in_the_unit_that_the_block_declares(tmp_path):
    summary, trajectory = ran(written(tmp_path), "inputs.room.gain=500 W")
    assert summary["cost_eur"] == pytest.approx(holding_cost(gain=500), rel=1e-3)
    assert list(trajectory["room.gain [kW]"]) == pytest.approx([0.5] * 3)


@pytest.mark.parametrize(
    "assignment",
    ["system.arguments.conductance=150 W/K", "system.parameters.room.conductance=0.15 kW/K"],
)
def test_an_argument_or_a_param_can_be_set(tmp_path, assignment):
    summary, _ = ran(written(tmp_path), assignment)
    assert summary["cost_eur"] == pytest.approx(holding_cost(150), rel=1e-3)


def test_the_plant_may_have_other_values_and_another_start(tmp_path):
    _, trajectory = ran(
        written(tmp_path),
        "plant.system.parameters.room.conductance=200 W/K",
        "system.initial_states.room=21 degC",
        "plant.substeps=200",
    )
    final = 273.15 + trajectory["room.heat [W]"][0] / 200
    exact = final + (294.15 - final) * np.exp(-3600 * 200 / CAPACITY)
    assert trajectory["room.temperature [K]"][0] == pytest.approx(exact, abs=2e-3)


def test_a_stopped_run_resumes_to_the_same_result_unless_its_code_has_changed(tmp_path):
    case = written(
        tmp_path,
        "from losses import SHARE\n" + changed(CODE, "(conductance,", "(SHARE * conductance,"),
    )
    (tmp_path / "losses.py").write_text("SHARE = 1.0\n")
    whole, _ = ran(case)

    def stop(plan):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        th.run_case(th.Case(case), tmp_path / "stopped", on_step=stop)
    (tmp_path / "losses.py").write_text("SHARE = 2.0\n")
    with pytest.raises(th.InputError, match="differs in .*losses.py"):
        th.run_case(th.Case(case), tmp_path / "stopped", resume=True)
    (tmp_path / "losses.py").write_text("SHARE = 1.0\n")
    resumed = th.run_case(th.Case(case), tmp_path / "stopped", resume=True)
    assert resumed["cost_eur"] == whole["cost_eur"]


def test_a_sweep_takes_the_code_its_modules_and_its_files_along(tmp_path):
    code = changed(
        CODE,
        "(time, conductance):",
        "(time, conductance, extra):\n"
        "    from parts.reading import read\n"
        "    conductance += read(extra)",
    )
    case = written(
        tmp_path / "case", code, changed(CASE, "[time]", 'extra = { file = "extra.txt" }\n[time]')
    )
    (case.parent / "parts").mkdir()
    (case.parent / "parts" / "reading.py").write_text(
        "def read(path): return float(path.read_text())"
    )
    (case.parent / "extra.txt").write_text("10")

    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *arguments, **keywords):
            shutil.rmtree(case.parent, ignore_errors=True)
            return super().submit(*arguments, **keywords)

    vary = {"system.arguments.conductance": ["50 W/K", "150 W/K"]}
    with Elsewhere(1) as executor:
        table = th.sweep(case, vary, tmp_path / "out", executor=executor)
    assert list(table["cost_eur"]) == pytest.approx([holding_cost(60), holding_cost(160)], rel=1e-3)


def test_a_step_converts_its_forecast_to_the_blocks_units(tmp_path):
    case = written(tmp_path)
    (tmp_path / "now.json").write_text('{"room.temperature": "20 degC"}')
    (tmp_path / "next.json").write_text('{"room.gain": "400 W", "room.tariff": "180 EUR/MWh"}')
    files = {"--state": "state", "--measurement": "now", "--forecast": "next"}
    options = [part for key, name in files.items() for part in (key, tmp_path / f"{name}.json")]
    answer = json.loads(thmpc("step", case, *options).stdout)
    assert answer["controls"]["room.heat"] == pytest.approx(1600, rel=1e-3)
    assert answer["plan_cost_eur"] == pytest.approx(2 * holding_cost(gain=400), rel=1e-3)


def with_log(folder, parameters, code=CODE, case=CASE):
    """The exact response of a room with 140 W/K and 3 MJ/K to random heat and gains."""
    generator, temperatures = np.random.default_rng(0), [293.0]
    heat, gain = generator.uniform(0, 5e3, 48), generator.uniform(0, 1e3, 48)
    for final in 273.15 + (heat + gain)[:-1] / 140:
        temperatures.append(final + (temperatures[-1] - final) * np.exp(-3600 * 140 / 3e6))
    log = {"heat [W]": heat, "gain [W]": gain, "inside [K]": temperatures}
    times = pd.date_range("2030-01-01", periods=48, freq="h", tz="UTC", name="time")
    pd.DataFrame(log, times).to_csv(folder / "log.csv")
    fit = f"""[fit]
file = "log.csv"
starts = 1
substeps = 20
inputs = {{ "room.heat" = "heat", "room.gain" = "gain" }}
measured = {{ "room.temperature" = "inside" }}
[fit.parameters]
{parameters}
"""
    return written(folder, code, case + fit)


@pytest.mark.parametrize(
    ("conductance", "capacity", "stated"),
    [
        ("conductance", '"room.heat_capacity"', ""),
        (
            "arguments.conductance",
            "parameters.room.heat_capacity",
            'parameters.room.heat_capacity = "1 MJ/K"\n',
        ),
    ],
)
def test_a_fit_finds_an_argument_and_a_param(tmp_path, conductance, capacity, stated):
    keys = f'{conductance} = ["20 W/K", "1 kW/K"]\n{capacity} = ["0.1 MJ/K", "20 MJ/K"]'
    case = with_log(tmp_path, keys, case=changed(CASE, "[system.arg", stated + "[system.arg"))
    result = thmpc("fit", case, "--out", tmp_path / "fit")
    assert result.exit_code == 0, result.stderr
    assert f"was {'1' if stated else '2'} MJ/K" in result.stdout
    new = tmp_path / "fit" / "fitted.toml"
    assert tomllib.loads(new.read_text())["system"]["arguments"]["conductance"].endswith(" kW/K")
    room = th.Case(new).model().system.room
    assert room.conductance.value == pytest.approx(140, rel=2e-3)
    assert room.heat_capacity.value == pytest.approx(3e6, rel=5e-3)


@pytest.mark.parametrize(
    ("keys", "code", "message"),
    [
        ('conductance = ["1 m", "9 m"]', CODE, "not of one kind"),
        ('"room.conductanc" = ["1 W/K", "9 W/K"]', CODE, "Did you mean 'room.conductance'"),
        ('conductance = ["low", "high"]', CODE, "only a quantity"),
        (
            'conductance = ["1 W/K", "900 W/K"]',
            changed(CODE, "b.conductance *", "conductance *"),
            "mutable Param",
        ),
    ],
    ids=["kind", "name", "text", "constant"],
)
def test_a_fit_refuses_what_it_cannot_follow(tmp_path, keys, code, message):
    result = thmpc("check", with_log(tmp_path, keys, code))
    assert result.exit_code == 2 and message in result.stderr


def test_a_users_constraint_is_kept_and_the_run_goes_without_a_thermostat(tmp_path):
    cap = "    site.cap = Constraint(time, rule=lambda b, t: b.room.heat[t] <= 1500)\n"
    code = changed(CODE, "    return site\n", cap + "    return site\n")
    case = written(tmp_path, "from pyomo.environ import Constraint\n" + code)
    summary, trajectory = ran(case, "report.thermostat=true")
    assert list(trajectory["room.heat [W]"]) == pytest.approx([1500] * 3)
    assert summary["saving_eur"] is None and "system.cap" in summary["notes"][-1]


def test_the_function_may_be_a_ready_made_class_with_a_tariff(case):
    (case.parent / "mine.py").write_text("from thermohydraulic_mpc import FloorHeating")
    built_in = case.with_name("floor_heating.toml")
    keys = {"time.steps": 2, "controller.horizon": 4, "controller.beyond_horizon": False}
    keys["inputs.fee"] = "5 ct/kWh"
    system = th.Case(built_in).data["system"]
    shared = {key: system.pop(key) for key in ("kind", "initial_temperature", "surcharge")}
    own = {**shared, "kind": "python", "file": "mine.py", "function": "FloorHeating"}
    summaries = [
        th.run_case(th.Case(built_in, {**keys, **more}), case.parent / str(len(more)))
        for more in ({}, {"system": {**own, "arguments": system}})
    ]
    for key in ("cost_eur", "thermostat_cost_eur", "bill_eur"):
        assert summaries[1][key] == pytest.approx(summaries[0][key], rel=1e-6)
