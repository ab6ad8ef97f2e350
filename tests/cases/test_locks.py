"""Two commands at once, on one state or in one folder."""

import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import thermohydraulic_mpc as th
from tests.cases.damage import refusal
from tests.models import thmpc
from thermohydraulic_mpc.cases import live
from thermohydraulic_mpc.files import locked, write_text, write_whole

NOW = "2030-01-07T06:00:00Z"


def test_each_writer_has_a_temporary_file_of_its_own(tmp_path):
    path = tmp_path / "state.json"

    def interrupted_by_another(partial):
        partial.write_text("first")
        write_text(path, "second")

    write_whole(path, interrupted_by_another)
    assert path.read_text() == "first" and list(tmp_path.iterdir()) == [path]


def test_a_lock_lets_one_in_at_a_time_and_leaves_no_file(tmp_path):
    inside, crowds = [], []

    def enter(_):
        with locked(tmp_path / "lock", "busy", patience=60):
            inside.append(1)
            time.sleep(0.001)
            crowds.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(enter, range(100)))
    assert crowds == [1] * 100 and not list(tmp_path.iterdir())


def test_a_lock_ends_with_its_process(small_case, tmp_path):
    state = tmp_path / "state.json"
    holder = (
        "import sys, pathlib, thermohydraulic_mpc.files as files\n"
        "state = pathlib.Path(sys.argv[1])\n"
        "with files.locked(state.with_name('.state.json.lock'), ''):\n"
        "    files.write_whole(state, lambda partial: (partial.touch(), input('held\\n')))"
    )
    command = [sys.executable, "-c", holder, state]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"held"
        message = refusal("step", small_case, "--state", state)
        process.kill()
    assert "Another thmpc step is using" in message
    assert thmpc("step", small_case, "--state", state).exit_code == 0
    assert set(tmp_path.iterdir()) == {small_case, state}


def test_two_steps_for_one_time_give_one_answer(small_case, tmp_path):
    both_ready = threading.Barrier(2)

    def step(kelvins):
        measurement = tmp_path / f"{kelvins}.json"
        measurement.write_text(json.dumps(dict.fromkeys(sensors, kelvins)))
        both_ready.wait()
        return live.live_step(loaded, tmp_path / "state.json", measurement, None, NOW)

    loaded = th.Case(small_case)
    sensors = loaded.controller().sensors
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(step, [278.4, 283])
    assert first == second == json.loads((tmp_path / "state.json").read_text())["answer"]


def test_a_folder_takes_one_run_or_sweep_at_a_time(small_case, tmp_path, no_report):
    out = tmp_path / "out"

    def intrude(_):
        for command in (["run"], ["sweep", "--vary", "system.pipes=1"]):
            for choice in ("--overwrite", "--resume"):
                assert "Another run or sweep" in refusal(*command, small_case, "--out", out, choice)

    assert th.run_case(th.Case(small_case), out, on_step=intrude)["steps"] == 2
    assert not list(out.glob(".*"))
    with ThreadPoolExecutor(1) as pool:
        vary = {"system.pipes": [1]}
        table = th.sweep(small_case, vary, out, executor=pool, on_run=lambda: intrude(None))
    assert list(table["status"]) == ["done"]


def test_a_file_system_without_locks_still_takes_results(tmp_path, monkeypatch):
    def without_locks(*_, **__):
        raise OSError(37, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", without_locks)
    with pytest.warns(UserWarning, match="one command at a time"), locked(tmp_path / "lock", ""):
        write_text(tmp_path / "result", "kept")
    assert (tmp_path / "result").read_text() == "kept"
