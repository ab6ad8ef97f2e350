"""Other people's plants in case files."""

import io
import json

import pandapipes
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.cases.test_network_cases import COMMON, NET
from tests.models import thmpc
from tests.simulation.external import huts
from tests.simulation.external.fmus import build_room
from tests.systems.test_pandapipes_additions import town
from thermohydraulic_mpc.cases.sweeps.payloads import pack, run_payload
from thermohydraulic_mpc.simulation.external import energyplus_plant, fmu_plant

HOUSE = """\
format_version = 1
[system]
kind = "floor_heating"
cells = 1
initial_temperature = "20 degC"
[time]
start = 2030-01-07T00:00:00Z
step = "1 h"
steps = 2
[controller]
horizon = 2
restarts = 0
sensors = ["zone.temperature"]
[inputs]
price = "50 EUR/MWh"
air_temperature = "0 degC"
[report]
thermostat = false
[plant]
"""
FMU = """\
kind = "fmu"
file = "Room2.fmu"
substeps = 2
ignore = ["pump.mass_flow"]
inputs.heat_pump.heat = "Q"
inputs.air_temperature = { variable = "T_out", unit = "degC" }
outputs = { "zone.temperature" = "T", electric_power = "P" }
"""
PYTHON = """\
kind = "python"
file = "mine.py"
function = "make"
arguments = { watts = 1000, factor = { file = "factor.txt" } }
"""
CODE = """\
from pathlib import Path


class Steady:
    def __init__(self, step, kelvins, watts):
        self.step_length, self.log = step, Path(__file__).with_name("log.txt")
        self.measurement = {"zone.temperature": kelvins, "electric_power": watts}
        self.note("started ")

    def step(self, controls, inputs):
        return self.measurement

    def close(self):
        self.note("closed ")

    def note(self, event):
        with self.log.open("a") as log:
            log.write(event)


def make(model, step, initial_temperature, watts, factor):
    return Steady(step, initial_temperature, watts * float(factor.read_text()))
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "factor.txt").write_text("2")

    def written(text):
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return written


def summary_from_a_worker(path):
    reply = run_payload(pack(th.Case(path), {}))
    assert not reply.error
    return json.loads(reply.files["summary.json"])


def stop_after_one_step(case, out):
    def stop(plan):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        th.run_case(case, out, on_step=stop)


def test_an_fmu_is_checked_without_running_and_is_shipped_and_resumed(write, tmp_path, monkeypatch):
    build_room(tmp_path)
    path = write(HOUSE + FMU)
    with monkeypatch.context() as patch:
        patch.delattr(fmu_plant, "Instance")
        assert thmpc("check", path).exit_code == 0
        wrong = thmpc("check", path, assignments=["plant.inputs.heat_pump.heat=QQ"])
        assert wrong.exit_code == 2 and "Did you mean 'Q'" in wrong.output
    whole = summary_from_a_worker(path)
    stop_after_one_step(th.Case(path), tmp_path / "out")
    resumed = th.run_case(th.Case(path), tmp_path / "out", resume=True)
    assert resumed["cost_eur"] == whole["cost_eur"] > 0 and not whole["plant_is_model"]


def test_a_python_file_runs_only_in_a_run_and_is_shipped(write, tmp_path):
    path = write(HOUSE + PYTHON)
    (tmp_path / "mine.py").write_text("raise SystemExit(7)\n" + CODE)
    assert thmpc("check", path).exit_code == 0
    (tmp_path / "mine.py").write_text(CODE)
    assert summary_from_a_worker(path)["cost_eur"] == pytest.approx(2 * 2 * 0.05)
    assert not (tmp_path / "log.txt").exists()


def test_a_python_plant_is_replayed_only_if_it_says_that_it_can_be(write, tmp_path):
    case = th.Case(write(HOUSE + PYTHON))
    stop_after_one_step(case, tmp_path / "out")
    with pytest.raises(th.InputError, match="only with repeatable = true"):
        th.run_case(case, tmp_path / "out", resume=True)
    assert (tmp_path / "log.txt").read_text() == "started closed "
    case = th.Case(case.path, {"plant.repeatable": True})
    assert th.run_case(case, tmp_path / "out", resume=True)["steps"] == 2


def test_pandapipes_is_the_plant_of_both_controllers(write, tmp_path):
    pandapipes.to_json(town(), str(tmp_path / "town.json"))
    pandapipes.to_json(town(loss=5), str(tmp_path / "leaky.json"))
    plant = '[plant]\nkind = "pandapipes"\nnet = "leaky.json"\nsubsteps = 2\n'
    reply = run_payload(pack(th.Case(write(NET + COMMON + plant)), {}))
    summary = json.loads(reply.files["summary.json"])
    assert summary["thermostat_cost_eur"] > 0
    assert not summary["plant_is_model"] and not summary["unjudged_limits"]
    last = pd.read_csv(io.BytesIO(reply.files["trajectory.csv"])).iloc[-1]
    school, house = (last.filter(regex=rf"^junction_{k}\.temperature").item() for k in (1, 2))
    # The controller's net loses nothing. Here 15 W/K at 45 K cool a flow of 500 W/K.
    assert school - house == pytest.approx(1.35, abs=0.5)


@pytest.mark.parametrize(
    "plant, message",
    [
        ('kind = "fmi"', "Did you mean 'fmu'"),
        ('file = "mine.py"', "'model' takes no file"),
        ('kind = "python"\nfile = "mine.py"', "needs function"),
        ('kind = "pandapipes"\nnet = "a.json"\nsubsteps = "auto"', "Give a count"),
        ('kind = "pandapipes"\nnet = "a.json"', "Give a PandapipesNetwork"),
        (PYTHON.replace('"make"', '"maker"'), "Did you mean 'make'"),
        (PYTHON.replace('"mine.py"', '"case.toml"'), "not valid Python"),
        (PYTHON.replace("factor.txt", "none.txt"), "plant.arguments.factor"),
        (PYTHON.replace("watts", "power"), "'make' cannot be called"),
    ],
)
def test_a_wrong_table_is_refused(write, tmp_path, plant, message):
    result = thmpc("run", write(HOUSE + plant), "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.output


ENERGYPLUS = """\
kind = "energyplus"
file = "hut.idf"
weather = "air.epw"
ignore = ["pump.mass_flow"]
inputs.heat_pump.heat = { schedule = "Heater watts" }
initial_inputs.heat_pump.heat = "1.3 kW"
outputs.zone.temperature = { variable = "Zone Mean Air Temperature", key = "Room" }
outputs.electric_power = { meter = "Electricity:Facility" }
"""


def test_energyplus_is_checked_without_running_and_is_shipped_and_resumed(
    write, tmp_path, monkeypatch, no_report
):
    (tmp_path / "hut.idf").write_text(huts.IDF.replace(f"Room, {huts.AIR_MULTIPLIER}", "Room, 300"))
    # The model's own RunPeriod is not in these days, and the case's start is.
    (tmp_path / "air.epw").write_text(huts.epw("2030-01-06", celsius=lambda _: 0.0))
    path = write(HOUSE + ENERGYPLUS)
    with monkeypatch.context() as patch:
        patch.delattr(energyplus_plant, "Process")
        assert thmpc("check", path).exit_code == 0
        wrong = thmpc("check", path, assignments=["plant.weather=hut.idf"])
        assert wrong.exit_code == 2 and "no EPW file" in wrong.output
    whole = summary_from_a_worker(path)
    stop_after_one_step(th.Case(path), tmp_path / "out")
    resumed = th.run_case(th.Case(path), tmp_path / "out", resume=True)
    assert resumed["cost_eur"] == whole["cost_eur"] > 0 and not whole["plant_is_model"]
