"""Plants that are known only through the protocol, here a `Plant` behind a curtain."""

import json

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, empty, pitch, thmpc

INPUTS = pd.DataFrame([FROST] * 8).assign(
    price=np.array([30, -20, 80, 50, 60, 40, 30, 20]) / 3.6e9,
    min_temperature=[278.15, 278.15, 285.0, 278.15, 278.15, 278.15, 278.15, 278.15],
)
SOIL = "soil_4.temperature"


class Curtained:
    """Reports what `shown` lets through, in a row for each of its `parts` of a step."""

    def __init__(self, model, step, start, shown=lambda name: True, parts=1):
        self._plant, self._shown, self._parts = th.Plant(model, step / parts, start), shown, parts
        self.step_length, self.closings = step, 0
        self.measurement = self._report(self._plant.measurement)

    def _report(self, found):
        totals = {
            "stored_heat": self._plant.stored_heat,
            "unmet_heat": self._plant.unmet_heat / self._plant.step_length,
        }
        return {name: number for name, number in {**found, **totals}.items() if self._shown(name)}

    def step(self, controls, inputs):
        rows = [self._report(self._plant.step(controls, inputs)) for _ in range(self._parts)]
        self.measurement = rows[-1]
        ends = self._plant.step_length * np.arange(1, self._parts + 1)
        return pd.DataFrame(rows, ends) if self._parts > 1 else rows[0]

    def close(self):
        self.closings += 1


def small_pitch(**parameters):
    return pitch(1, 1, 8 * HOUR, surcharge=10 / 3.6e9, max_heater_power=5e3, **parameters).pitch


def controlled(plant, **settings):
    return th.closed_loop(th.Controller(small_pitch(), 4, restarts=0, **settings), plant, INPUTS, 4)


def only_temperatures(name):
    return name.endswith(".temperature")


@pytest.mark.parametrize(
    ("shown", "modelled"),
    [
        (lambda name: True, []),
        (lambda name: only_temperatures(name) or name == "electric_power", ["cost_of_heat"]),
        (only_temperatures, ["cost", "energy", "cost_of_heat"]),
    ],
)
def test_the_same_plant_gives_the_same_run_through_the_protocol(shown, modelled):
    own = controlled(th.Plant(small_pitch(), 2 * HOUR, 278.6))
    other = controlled(Curtained(small_pitch(), 2 * HOUR, 278.6, shown))
    assert other.modelled == modelled and not other.unjudged
    pd.testing.assert_frame_equal(other.trajectory, own.trajectory, rtol=1e-8)
    assert other.lower_limits.equals(own.lower_limits)
    assert other.violations == own.violations and own.max_violation > 1
    assert other.violation_kelvin_hours == pytest.approx(own.violation_kelvin_hours)
    assert other.stored_heat == pytest.approx(own.stored_heat)
    assert other.generation.cost == pytest.approx(own.generation.cost)


class Scripted:
    step_length = 2 * HOUR

    def __init__(self, *replies):
        self.measurement, self._replies = {SOIL: 279.0}, iter(replies)

    def step(self, controls, inputs):
        return next(self._replies)


def test_every_row_is_judged_and_paid_for():
    rows = pd.DataFrame({SOIL: [277.15, 276.15, 279], "electric_power": [4e3, 0, 1e3]})
    rows.index = [900, 3600, 7200]
    run = controlled(Scripted(*[rows] * 4), sensors=[SOIL], method="thermostat")
    first = run.violations[0]
    assert (first.name, first.time, first.amount) == (SOIL, 3600, pytest.approx(2))
    usual, raised = 0.25 * 1 + 0.75 * 2, 0.25 * 7.85 + 0.75 * 8.85 + 6
    assert run.violation_kelvin_hours == pytest.approx(3 * usual + raised)
    assert run.cost == pytest.approx(2 * (40 - 10 + 90 + 60) / 1000)
    assert SOIL not in run.unjudged and "soil_5.temperature" in run.unjudged


def test_fuel_is_paid_for_beside_the_electricity_that_a_plant_reports():
    def network():
        m = empty(2 * HOUR)
        pipes = pd.DataFrame([{"from": "a", "to": "b", "length": 50, "diameter": 0.03}])
        m.network = th.DistrictHeating(
            time=m.time, pipes=pipes.assign(loss_coefficient=0.2), plants={"a": {"boiler": 5e4}}
        )
        return m.network

    inputs = pd.DataFrame(
        [{"price": 3e-8, "fuel_price": 1e-8, "soil_temperature": 278, "heat_demand": 2e4}] * 3
    )
    own, other = (
        th.closed_loop(th.Controller(network(), 2, method="thermostat"), plant, inputs, 2)
        for plant in (
            th.Plant(network(), HOUR, 330),
            Curtained(network(), HOUR, 330, lambda n: "temperature" in n or n == "electric_power"),
        )
    )
    assert "fuel" in other.modelled and other.cost == pytest.approx(own.cost)
    assert own.cost > 0.5 and "unmet_heat" in other.unjudged and np.isnan(other.unmet_heat)


def test_a_reading_that_fails_is_a_fault_and_is_not_judged():
    whole = {SOIL: 279.0, "soil_5.temperature": 279.0}
    with pytest.warns(UserWarning, match="had no plausible reading"):
        run = controlled(Scripted(whole, {**whole, SOIL: np.nan}, whole, whole), sensors=[SOIL])
    assert list(run.steps["faults"] != "") == [False, False, True, False]
    assert SOIL in run.unjudged and "soil_5.temperature" not in run.unjudged


@pytest.mark.parametrize(
    ("plant", "error", "message"),
    [
        (object(), th.InputError, "has no step_length, measurement, step"),
        (Scripted(None), th.InputError, "returns is a NoneType"),
        (Scripted({SOIL: np.nan}), th.SolveError, "no number for any sensor"),
        (Scripted({SOIL: 279, "cost_rate": np.inf}), th.SolveError, "no number for cost_rate"),
        (Scripted({SOIL: 279, "cost_rate": 0}, {SOIL: 279}), th.SolveError, "cost_rate .* 7200 s"),
        (Scripted(pd.DataFrame({SOIL: [279, 279]})), th.InputError, "with the last at 7200"),
    ],
)
def test_a_plant_that_breaks_the_protocol_is_named(plant, error, message):
    with pytest.raises(error, match=message):
        controlled(plant, sensors=[SOIL], method="thermostat")


def test_a_plant_must_report_the_sensors_in_kelvins():
    with pytest.raises(th.InputError, match="measurement lacks soil_1.temperature"):
        controlled(Scripted())
    plant = Scripted()
    plant.measurement = {SOIL: 6.0}
    with pytest.raises(th.InputError, match="no temperature in kelvins"):
        controlled(plant, sensors=[SOIL])


def test_a_case_reports_what_it_could_not_judge_and_closes_its_plants(case, tmp_path, monkeypatch):
    plants, sensors = [], ["soil_16.temperature", "soil_23.temperature"]
    other = "plant={kind='fmu', file='synthetic_winter.csv', inputs={}, outputs={}}"

    def plant_of(table, context, model, start, *_):
        assert all(plant.closings for plant in plants)
        plants.append(Curtained(model, context.step, start, sensors.__contains__, parts=2))
        return plants[-1]

    monkeypatch.setattr("thermohydraulic_mpc.cases.case.plant_of", plant_of)
    settings = [
        "time.steps=2",
        "controller.restarts=0",
        f"controller.sensors={json.dumps(sensors)}",
        other,
    ]
    done = thmpc("run", case, "--out", tmp_path, assignments=settings)
    assert "22 limits could not be judged" in done.stderr
    assert [plant.closings for plant in plants] == [1, 1]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Kept" not in page and "22 not judged" in page
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "cost" in summary["from_model"] and summary["plant_is_model"] is False
    assert thmpc("check", case, assignments=settings).exit_code == 0 and plants[2].closings == 1
    refused = thmpc("run", case, "--out", tmp_path / "all", assignments=[other])
    assert refused.exit_code == 2 and plants[3].closings == 1
