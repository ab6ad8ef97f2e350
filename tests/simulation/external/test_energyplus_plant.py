"""EnergyPlus as a plant, on a hut whose answers are known."""

import gc
import tempfile
from datetime import date

import numpy as np
import psutil
import pytest

import thermohydraulic_mpc as th
from tests.simulation.external import huts
from tests.simulation.external.huts import HEATER, OUTSIDE, ROOM
from thermohydraulic_mpc.simulation.external import energyplus_process

HOUR, ZERO = 3600, 273.15
SET_POINT = {"schedule": "set point"}
SENSORS = {"zone.temperature": ROOM, "air_temperature": OUTSIDE}


@pytest.fixture
def hut(tmp_path, monkeypatch):
    """Makes plants, and then sees that they have left neither files nor processes."""
    own, temporary = tmp_path / "my hüt", tmp_path / "temporary"
    own.mkdir(), temporary.mkdir()
    monkeypatch.chdir(own)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    written, before = {}, set(psutil.Process().children())

    def make(model=huts.IDF, weather=None, step=HOUR, beside=None, **options):
        written.update({"hut": model, "air.epw": weather or huts.epw(), **(beside or {})})
        for name, text in written.items():
            (own / name).write_bytes(text.encode())
        options = {"inputs": {"heater.heat": HEATER}, "outputs": SENSORS, **options}
        return th.EnergyPlusPlant("hut", "air.epw", step, **options)

    yield make
    assert {path.name: path.read_bytes().decode() for path in own.iterdir()} == written
    assert not list(temporary.iterdir()) and set(psutil.Process().children()) <= before


def draught_conductance(kelvins):
    return huts.DRAUGHT * 101325 / (287.05 * kelvins) * 1005


def test_two_huts_at_once_follow_their_own_heaters_as_the_heat_balance_says(hut):
    steady = huts.epw(celsius=lambda _: 0.0)
    outputs = {**SENSORS, "electric_power": {"meter": "electricity:facility"}}
    options = {"weather": steady, "outputs": outputs, "start": date(2030, 1, 2)}
    first = hut(initial_inputs={"heater.heat": "0.6 kW"}, **options)
    with first, hut(huts.as_json(), **options) as second:
        assert isinstance(first, th.AnyPlant)
        conductance = draught_conductance(ZERO)
        # The second has warmed up with the model's own 300 W.
        for plant, before, after in ((first, 600, 1200), (second, 300, 0)):
            start = plant.measurement["zone.temperature"]
            assert start == pytest.approx(ZERO + before / conductance, abs=0.1)
            rows = plant.step({"heater.heat": after}, {"price": 1.0})
            assert list(rows.index) == list(range(600, 3601, 600))
            assert rows["electric_power"].to_numpy() == pytest.approx(after)
        for plant, before, after in ((first, 600, 1200), (second, 300, 0)):
            for _ in range(4):
                plant.step({})
            start, end = ZERO + before / conductance, ZERO + after / conductance
            capacity = draught_conductance(start) / huts.DRAUGHT * huts.VOLUME * huts.AIR_MULTIPLIER
            expected = end + (start - end) * np.exp(-5 * HOUR * conductance / capacity)
            assert plant.measurement["zone.temperature"] == pytest.approx(expected, abs=0.15)
    with pytest.raises(th.InputError, match="was closed"):
        first.step({})


def test_the_clock_starts_where_it_is_told_and_ends_with_the_weather(hut):
    with hut(start="2030-01-07T20:30Z", step=12 * HOUR) as plant:
        hours = 6 * 24 + 21.5
        between = (huts.outside(hours - 0.5) + huts.outside(hours + 0.5)) / 2
        assert plant.measurement["air_temperature"] == pytest.approx(ZERO + between, abs=1e-3)
        plant.step({"heater.heat": 0}), plant.step({})
        with pytest.raises(th.InputError, match="run period ends before the step from 86400 s"):
            plant.step({})


def test_without_a_start_the_run_period_counts_and_no_design_day(hut):
    with hut(huts.IDF.replace("\n", "\r\n"), step=24 * HOUR) as plant:
        air = plant.step({"heater.heat": 0})["air_temperature"]
        assert air[12 * HOUR] == pytest.approx(ZERO + huts.outside(36), abs=1e-3)
        assert plant.step({}).index[-1] == 24 * HOUR
        assert any(text.startswith("Warning: ") and "ALWAYS" in text for text in plant.messages)


def test_rates_are_means_over_the_short_steps_of_the_plant_and_agree_with_its_meters(hut):
    outputs = {
        **SENSORS,
        "rate.heat": {"variable": "Zone Ideal Loads Supply Air Total Heating Rate"},
        "metered.heat": {"meter": "DistrictHeatingWater:Facility"},
    }
    weather = {"component": "Weather Data", "control": "Outdoor Dry Bulb", "key": "Environment"}
    inputs = {"room_temperature": SET_POINT, "air_temperature": weather}
    with hut(huts.IDF + huts.THERMOSTAT, inputs=inputs, outputs=outputs) as plant:
        rows = plant.step({"room_temperature": 293.15}, {"air_temperature": 263.15})
        assert rows["air_temperature"].to_numpy() == pytest.approx(263.15)
        assert rows["rate.heat"].to_numpy() == pytest.approx(rows["metered.heat"], abs=1e-6)
        assert rows["rate.heat"].iloc[0] > 1e4
        with pytest.raises(th.InputError, match="room_temperature.*°C"):
            plant.step({"room_temperature": 20})
        with pytest.raises(th.InputError, match="EnergyPlus is not given pump.mass_flow"):
            plant.step({"pump.mass_flow": 1})
        # What was refused does not linger.
        assert plant.step({})["zone.temperature"].iloc[-1] == pytest.approx(293.15, abs=0.05)


def test_a_file_that_the_model_names_is_found_beside_it(hut):
    model = huts.IDF.replace(
        "Schedule:Constant, Heater watts, , 300;",
        "Schedule:File, Heater watts, , watts.csv, 1, 0;",
    )
    outputs = {"electric_power": {"variable": "Electric Equipment Electricity Rate"}}
    with hut(model, beside={"watts.csv": "123\n" * 8760}, inputs={}, outputs=outputs) as plant:
        assert plant.step({})["electric_power"].to_numpy() == pytest.approx(123)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"outputs": {"t": {"variable": "Zone Mean Air Temprature"}}},
            "outputs.t: .*Did you mean 'Zone Mean Air Temperature'",
        ),
        ({"outputs": {"t": {**ROOM, "key": "Rom"}}}, "not a key of .*Did you mean 'ROOM'"),
        ({"outputs": {"a.heat": ROOM}}, "unit 'C' cannot be converted to W"),
        ({"outputs": {"e": {"variable": "Electric Equipment Electricity Energy"}}}, "its rate"),
        ({"inputs": {"a.heat": {"schedule": "Heater wats"}}}, "Did you mean 'HEATER WATTS'"),
        ({"inputs": {"level": SET_POINT}}, "inputs.level: neither .* tells the unit"),
        ({"inputs": {"a.heat": [HEATER, HEATER]}}, "linked twice"),
        ({"step": 900}, "900 s, and the model's zone time step 600 s"),
        ({"model": huts.IDF.replace("Light, Foam", "Light, Fome")}, "status 1 .*FOME"),
        ({"model": huts.IDF[:-9]}, "cut short"),
        ({"model": huts.as_json()[:-9]}, "not valid JSON"),
        ({"model": huts.as_json()}, "no RunPeriod"),
        ({"weather": "time,air\n0,1\n"}, "air.epw: this is no EPW file"),
        ({"start": "2030-02-01"}, "covers 1/1 to 1/8"),
        ({"start": "Monday"}, "Give a date"),
        ({"outputs": {"t": "Zone Mean Air Temperature"}}, "is no link"),
        ({"initial_inputs": {"heater.het": 1}}, "Did you mean 'heater.heat'"),
    ],
)
def test_what_is_wrong_is_named(hut, options, message):
    with pytest.raises(th.InputError, match=message):
        hut(**options)


def test_a_fatal_error_in_a_step_is_reported_in_energyplus_own_words(hut):
    both = huts.THERMOSTAT.replace(
        "Always, ThermostatSetpoint:SingleHeating", "Dual, ThermostatSetpoint:DualSetpoint"
    )
    both = both.replace(
        "SingleHeating, Heating, Set point;", "DualSetpoint, Heating, Set point, Top;"
    )
    both += "Schedule:Constant, Dual, , 4; Schedule:Constant, Top, , 25;"
    plant = hut(huts.IDF + both, inputs={"room_temperature": SET_POINT})
    plant.step({"room_temperature": 293.15})
    with pytest.raises(th.SolveError, match="status 1 in the step from 3600 s: .*set-point"):
        plant.step({"room_temperature": 303.15})


def test_a_severe_error_that_does_not_end_the_run_is_warned_of(hut):
    hasty = huts.IDF.replace("0.004, MinimalShadowing, 25", "0.00001, MinimalShadowing, 1")
    with pytest.warns(UserWarning, match="severe error: CheckWarmupConvergence"):
        hut(hasty).close()


def test_a_leap_day_that_the_weather_lacks_does_not_shift_the_run(hut):
    plant = hut(weather=huts.epw("2030-02-26"), start="2032-02-28", step=24 * HOUR)
    plant.step({"heater.heat": 0})
    with pytest.raises(th.InputError, match="It is 2032-02-29, and EnergyPlus has gone on to 3/1"):
        plant.step({})


def test_it_ends_on_ctrl_c_on_a_crash_and_when_it_is_forgotten(hut, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    plant = hut()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(energyplus_process.json, "loads", interrupt)
        plant.step({"heater.heat": 0})
    with pytest.raises(th.InputError, match="has ended"):
        plant.step({})
    plant = hut()
    plant._process._child.kill()
    with pytest.raises(th.SolveError, match="ended with status"):
        plant.step({"heater.heat": 0})
    hut()
    gc.collect()


def test_energyplus_clears_up_after_a_parent_that_is_killed(hut):
    plant = hut()
    child, folder = plant._process._child, plant._process._folder
    child.stdin.close()
    assert child.wait(30) == 1 and not folder.exists()
    plant.close()
