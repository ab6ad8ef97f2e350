import json
import subprocess

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import thmpc


def test_demo_from_another_folder(tmp_path):
    done = subprocess.run(["thmpc", "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "48/48" in done.stderr and "48/48" not in done.stdout
    out = tmp_path / "thmpc-demo"
    summary, table = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "trajectory.csv"),
    )
    assert summary["format_version"] == 1
    assert summary["steps"] == len(summary["step_seconds"]) == len(table) == 48
    assert summary["fallback_steps"] == 0 and summary["max_violation_k"] < 1e-3
    assert table["time"][1] == "2030-01-07T02:00:00Z"
    flows = table.filter(like="mass_flow [kg/s]")
    power = (
        4200 * flows.sum(axis=1) * table["heater.temperature_lift [K]"]
        + (flows**3).sum(axis=1) / 0.9
    )
    assert summary["energy_kwh"] == pytest.approx(2 * power.sum() / 1e3)
    assert summary["cost_eur"] == pytest.approx(2 * power @ table["price [EUR/MWh]"] / 1e6)
    assert table.filter(regex=r"soil_\d+.temperature \[K\]").min(axis=None) == pytest.approx(
        278.15, abs=0.2
    )
    assert summary["cost_eur"] < summary["thermostat_cost_eur"] and (out / "report.html").exists()


def test_check_prints_the_size(case):
    result = thmpc("check", case, assignments=["system.pipes=3", "controller.method=monolithic"])
    assert result.exit_code == 0
    assert "states: 42" in " ".join(result.stdout.split()) and "monolithic" in result.stdout


def test_violations_are_reported_with_cell_time_and_kelvins(case, tmp_path):
    cold = ["time.steps=2", "system.initial_temperature=2 degC"]
    done = subprocess.run(
        ["thmpc", "run", case, "--out", tmp_path / "out", *(f"--set={one}" for one in cold)],
        capture_output=True,
        text=True,
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    worst = summary["violations"][0]
    assert (worst["time"], worst["kelvins"]) == ("2030-01-07T02:00:00Z", summary["max_violation_k"])
    assert f"{worst['cell']} was" in done.stderr


def test_earlier_results_are_kept(case, tmp_path, no_report):
    arguments = ("run", case, "--out", tmp_path / "out")
    assert thmpc(*arguments, assignments=["time.steps=1"]).exit_code == 0
    refused = thmpc(*arguments, assignments=["time.steps=2"])
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["steps"] == 1
    assert thmpc(*arguments, "--overwrite", assignments=["time.steps=2"]).exit_code == 0


@pytest.mark.parametrize(
    "assignment, expected",
    [
        ("system.pipe=3", "system.pipe is an unknown key. Did you mean 'pipes'?"),
        ("controler.horizon=3", "Did you mean 'controller'?"),
        ("system.fluid.densty=3", "system.fluid.densty is an unknown key. Did you mean 'density'?"),
        ("inputs.prize=3", "Did you mean 'price'?"),
        ("inputs.price.colum=3", "inputs.price.colum is an unknown key. Did you mean 'column'?"),
        ("inputs.price.column=prize", "has no column 'prize'"),
        ("inputs.price.file=gone.csv", "gone.csv: No such file"),
        ("inputs.price.unit=K", "csv: 'K' is the wrong kind of unit"),
        ("inputs.air_temperature.unit=K", "is in degC, and unit says K"),
        ("inputs.air_temperature=270 degC", "not a plausible temperature"),
        ("inputs.air_temperature=nan K", "inputs.air_temperature: 'nan K' is not a finite number"),
        ("system.initial_temperature=280", "system.initial_temperature: 280 has no unit"),
        ("system.kind=pitch", "system.kind 'pitch' is unknown"),
        ("system.pipes=0", "system.pipes is 0"),
        ("system.pipes=true", "system.pipes is True"),
        ("system.min_mass_flow=50 kg/s", "min_mass_flow is 50.0 and max_mass_flow is 30.0"),
        ("time.step=0 h", "time.step is 0.0. It should be greater than 0"),
        ("time.step=2 kg", "time.step: 'kg' is the wrong kind of unit"),
        ("time.step=2 h**9**9**9", "not a known unit"),
        ("time.steps=500", "ends at 2030-01-28T00:00:00Z"),
        ("time.start=2029-12-31", "begins at 2030-01-07T00:00:00Z"),
        ("time.start=2030-01-08T00:00:00", "has no time zone"),
        ("controller.method=mono", "controller.method: 'mono' is unknown"),
        ("controller.solver=nonesuch", "controller.solver: 'nonesuch' is not installed"),
        ("format_version=2", "Upgrade"),
        ("time.step.hours=2", "'step' is not a table"),
        ("horizon", "write KEY=VALUE"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(case, tmp_path, assignment, expected):
    result = thmpc("run", case, "--out", tmp_path / "out", assignments=[assignment])
    assert result.exit_code == 2
    assert expected in result.stderr and result.stderr.count("Error:") == 1
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    "row, expected",
    [
        ("2030-01-07T05:30:00Z,high,0,0", "line 506: 'high' is not a number"),
        ("2030-01-07T05:00:00Z,1,0,0", "different values for 2030-01-07T05:00:00Z"),
        ("2030-01-07 05:30,1,0,0", "has no zone"),
        ("2030-03-01T00:00:00Z,high,0,0", None),
    ],
)
def test_defects_in_a_series_matter_only_in_the_period_used(case, row, expected):
    with (case.parent / "synthetic_winter.csv").open("a") as file:
        file.write(row + "\n")
    result = thmpc("check", case)
    assert result.exit_code == (2 if expected else 0)
    assert (expected or "") in result.stderr


def test_broken_toml_names_the_line(case):
    line = case.read_text().splitlines().index('step = "2 h"') + 1
    case.write_text(case.read_text().replace('"2 h"', "2 h"))
    result = thmpc("check", case)
    assert result.exit_code == 2 and f"line {line}," in result.stderr


def test_local_times_and_unaligned_steps(case):
    (case.parent / "local.csv").write_text(
        "time,air\n2030-01-07 00:30,2\n2030-01-07 01:30,6\n2030-01-09 00:00,0\n"
    )
    source = {"file": "local.csv", "unit": "°C", "timezone": "Europe/Berlin"}
    inputs = th.Case(case, {"inputs.air_temperature": source, "time.steps": 1}).inputs
    assert inputs["air_temperature"].iloc[:2].tolist() == pytest.approx([278.15, 279.15])
