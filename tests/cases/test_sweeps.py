import json
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import thermohydraulic_mpc as th
from tests.cases.own import rooms
from tests.models import thmpc

QUICK = {
    "time.steps": 2,
    "system.cells_per_pipe": 1,
    "controller.horizon": 4,
    "controller.restarts": 0,
}
SETTINGS = [f"{key}={value}" for key, value in QUICK.items()]


def in_threads(case, vary, out, **options):
    with ThreadPoolExecutor(2) as executor:
        return th.sweep(case, vary, out, overrides=QUICK, executor=executor, **options)


def test_every_combination_gives_what_a_single_run_does(case, tmp_path):
    vary = ["--vary", "system.pipes=1,2", "--vary", "time.step=1 h,2 h"]
    done = thmpc("sweep", case, "--out", tmp_path / "out", *vary, assignments=SETTINGS)
    assert done.exit_code == 0, done.stderr
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(zip(table["system.pipes"], table["time.step"], strict=True)) == [
        (1, "1 h"),
        (1, "2 h"),
        (2, "1 h"),
        (2, "2 h"),
    ]
    alone = th.run_case(th.Case(case, {**QUICK, "time.step": "1 h"}), tmp_path / "alone")
    assert set(alone) < set(table) and table["cost_eur"][2] == pytest.approx(alone["cost_eur"])
    assert len(json.loads(table["step_seconds"][0])) == 2
    assert (tmp_path / "out" / table["folder"][0] / "report.html").exists()


def test_a_failed_run_loses_no_other_and_text_stays_text(case, tmp_path, no_report):
    vary = {"inputs.soil_temperature": ["-2 degC", "=1+1", {"file": "gone.csv"}, "3 degC"]}
    table = in_threads(case, vary, tmp_path)
    assert list(table["status"]) == ["done", "failed", "failed", "done"]
    assert "'=1+1' is not a finite number" in table["error"][1] and "gone.csv" in table["error"][2]
    written = pd.read_csv(tmp_path / "sweep.csv")["inputs.soil_temperature"]
    assert list(written[:2]) == ["'-2 degC", "'=1+1"]


def test_a_sweep_resumes_but_not_with_other_files(case, tmp_path, no_report):
    first = in_threads(case, {"system.pipes": [1]}, tmp_path)
    with pytest.raises(th.InputError, match="--resume"):
        in_threads(case, {"system.pipes": [1, 2]}, tmp_path)
    both = in_threads(case, {"system.pipes": [1, 2]}, tmp_path, resume=True)
    assert (
        list(both["status"]) == ["done"] * 2
        and both["setup_seconds"][0] == first["setup_seconds"][0]
    )
    with (case.parent / "synthetic_winter.csv").open("a") as file:
        file.write("\n")
    with pytest.raises(th.InputError, match="another case or other files"):
        in_threads(case, {"system.pipes": [1, 2]}, tmp_path, resume=True)


@pytest.mark.parametrize(
    "vary", ["system.pipe=1,2", "system.pipes", "system.pipes=", "inputs.price=1,2"]
)
def test_a_sweep_that_cannot_run_at_all_is_bad_input(case, tmp_path, vary):
    done = thmpc("sweep", case, "--out", tmp_path / "out", "--vary", vary)
    assert done.exit_code == 2 and not list(tmp_path.glob("out/*"))


def wait_for(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def test_a_killed_worker_fails_its_own_run_only(case, tmp_path):
    command = ["thmpc", "sweep", case, "--out", tmp_path / "out", "--vary", "system.pipes=1,2,3"]
    command += ["--workers=2", *(f"--set={one}" for one in SETTINGS)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        parent = psutil.Process(process.pid)

        def workers():
            try:
                return [one for one in parent.children() if "-P" in one.cmdline()]
            except psutil.Error:
                return []

        wait_for(workers)[0].kill()
        assert "1 failed" in process.communicate()[1] and process.returncode == 1
    assert sorted(pd.read_csv(tmp_path / "out" / "sweep.csv")["status"]) == [
        "done",
        "done",
        "failed",
    ]
    subprocess.run([*command, "--resume"], check=True, capture_output=True)
    assert set(pd.read_csv(tmp_path / "out" / "sweep.csv")["status"]) == {"done"}


def test_on_a_dask_cluster_that_cannot_see_the_inputs_and_loses_a_worker(
    case, tmp_path, monkeypatch
):
    from distributed import Client

    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", elsewhere / "address"]
    commands = [
        ["scheduler", "--port", "0", *local],
        *[["worker", "--nthreads=1", "--no-nanny", *local]] * 2,
    ]
    processes = [
        subprocess.Popen(["dask", *one], cwd=elsewhere, stderr=subprocess.DEVNULL)
        for one in commands
    ]
    submit = th.sweep.__globals__["_submitted"]

    def once_packed(executor, job):
        shutil.rmtree(case.parent, ignore_errors=True)
        future = submit(executor, job)
        if job.values["system.surcharge"] == "3 EUR/MWh":
            wait_for(lambda: all(client.processing().values()))
            processes[1].kill()
        return future

    try:
        with Client(scheduler_file=str(elsewhere / "address"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            own = thmpc(
                "sweep",
                rooms.written(tmp_path / "own"),
                *("--out", tmp_path / "own" / "out", "--scheduler", client.scheduler.address),
                *("--vary", "system.arguments.conductance=50 W/K"),
            )
            monkeypatch.setitem(th.sweep.__globals__, "_submitted", once_packed)
            done = thmpc(
                "sweep",
                case.with_name("district_heating.toml"),
                *("--out", tmp_path / "out", "--scheduler", client.scheduler.address),
                *("--vary", "system.surcharge=1 EUR/MWh,2 EUR/MWh,3 EUR/MWh"),
                assignments=[
                    "time.steps=1",
                    "controller.horizon=2",
                    "controller.beyond_horizon=false",
                ],
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert done.exit_code == 0, done.stderr
    assert list(pd.read_csv(tmp_path / "out" / "sweep.csv")["status"]) == ["done"] * 3
    assert own.exit_code == 0 and "This case runs the Python code" in own.stderr
    costs = pd.read_csv(tmp_path / "own" / "out" / "sweep.csv")["cost_eur"]
    assert list(costs) == pytest.approx([rooms.holding_cost(50)], rel=1e-3)
