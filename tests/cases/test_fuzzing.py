"""Damaged input works or is refused, and never ends in a traceback. FUZZ_ROUNDS=50 digs deeper."""

import json
import math
import os
import shutil
from contextlib import suppress
from random import Random

import pytest

import thermohydraulic_mpc as th
from tests.cases.damage import NUMBERS, damaged_json, damaged_text, works_or_is_refused
from tests.models import thmpc
from thermohydraulic_mpc.cases.toml import parse_value, parse_values

FILTER = ['controller.sensors=["soil_4.temperature"]']
FORECAST = {
    "price": {"unit": "EUR/MWh", "values": [41.5, 38, None]},
    "air_temperature": [270.0, 271.0, 272.0],
    "soil_temperature": "3 degC",
}
MEASUREMENT = {"soil_4.temperature": {"unit": "degC", "values": 5.5}, "soil_1.temperature": 279}
SETTINGS = {
    "system.pipes": "2",
    "system.cell_length": "1.5 m",
    "system.fluid": '{ density = "990 kg/m3" }',
    "system.surcharge": "3 ct/kWh",
    "system.nominal_pressure_loss": '["1 bar"]',
    "time.start": "2030-01-07T00:00:00Z",
    "time.step": "90 min",
    "inputs.air_temperature": '{ daily = { "06:00" = "2 degC" }, timezone = "Europe/Oslo" }',
    "inputs.soil_temperature": '{ file = "a\\b.csv", unit = "degC" }',
    "controller.sensors": '["soil_4.temperature"]',
    "plant.forecast_errors": '{ price = "5 EUR/MWh" }',
    "plant.system.pipes": "1",
}


@pytest.fixture(params=range(int(os.environ.get("FUZZ_ROUNDS", 1))))
def random(request):
    return Random(request.param)


def read_or_refused(path, overrides=None):
    with suppress(th.InputError):
        assert th.Case(path, overrides).forecasts.map(math.isfinite).all(axis=None)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_case_files(small_case, random):
    text = small_case.read_text()
    for _ in range(150):
        small_case.write_text(damaged_text(text, random), encoding="utf-8")
        read_or_refused(small_case)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_set_and_vary(small_case, random):
    for _ in range(150):
        key, text = random.choice(list(SETTINGS.items()))
        if random.random() < 0.2:
            key = damaged_text(key, random)
        with suppress(th.InputError):
            read_or_refused(small_case, {key: parse_value(key, damaged_text(text, random))})
            for value in parse_values(key, damaged_text(f"{text},{text}", random)):
                read_or_refused(small_case, {key: value})


def test_extreme_numbers(small_case, random):
    units = {"cell_height": " m", "nominal_mass_flow": " kg/s", "pump_efficiency": "", "pipes": ""}
    for _ in range(6):
        key, unit = random.choice(list(units.items()))
        setting = f"system.{key}={random.choice(NUMBERS)}{unit}"
        works_or_is_refused("check", small_case, assignments=[setting])


@pytest.mark.parametrize("damaged", ["measurement", "forecast", "state"])
def test_files_of_a_step(small_case, tmp_path, random, damaged):
    files = {name: tmp_path / f"{name}.json" for name in ("measurement", "forecast", "state")}
    options = [part for name, path in files.items() for part in (f"--{name}", path)]
    files["measurement"].write_text(json.dumps(MEASUREMENT))
    files["forecast"].write_text(json.dumps(FORECAST))
    assert thmpc("step", small_case, *options, assignments=FILTER).exit_code == 0
    good = {name: path.read_text() for name, path in files.items()}
    for _ in range(8):
        files["state"].write_text(good["state"])
        files[damaged].write_text(damaged_json(json.loads(good[damaged]), random), "utf-8")
        before = files["state"].read_bytes()
        done = works_or_is_refused("step", small_case, *options, assignments=FILTER)
        if done.exit_code:
            assert files["state"].read_bytes() == before
        else:
            assert all(
                0 <= setting < 100 for setting in json.loads(done.stdout)["controls"].values()
            )


def test_checkpoints_and_summaries(small_case, tmp_path, random, no_report):
    whole, copy = tmp_path / "whole", tmp_path / "copy"
    assert thmpc("run", small_case, "--out", whole).exit_code == 0
    for name in ["checkpoint.json", "summary.json"] * 5:
        shutil.copytree(whole, copy, dirs_exist_ok=True)
        content = json.loads((copy / name).read_text())
        if name == "checkpoint.json":
            (copy / "summary.json").unlink()
            del content["record"][1]
        (copy / name).write_text(damaged_json(content, random), "utf-8")
        works_or_is_refused("run", small_case, "--out", copy, "--resume")
