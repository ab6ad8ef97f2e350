import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, empty, pitch
from thermohydraulic_mpc.components.base.discretization import discretize
from thermohydraulic_mpc.control.estimation.kalman import KalmanFilter
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals

SENSORS = ["soil_7.temperature", "soil_10.temperature", "mixer.temperature"]
CONTROLS = {"pump_1.mass_flow": 1.0, "heater.temperature_lift": 0.2}


def watch(plant, steps, noise=0.05, inputs=FROST, spoil=lambda number, reading: reading):
    """The filter's estimates of a plant, and their errors."""
    m = pitch(1, 2, **FROST)
    discretize(m, 12, history=True)
    kalman = KalmanFilter(
        Signals(m.pitch), Grid(m.time), Settings(sensors=SENSORS, sensor_noise=0.05)
    )
    random, estimate, found = np.random.default_rng(0), None, []
    reading = plant.at_rest(inputs)
    for number in range(steps):
        measured = spoil(number, reading[SENSORS] + random.normal(0, noise, 3))
        estimate = kalman.update(estimate, {**FROST, **CONTROLS}, measured)
        found.append((estimate, estimate.past[0] - plant.states))
        reading = plant.step(CONTROLS, inputs)
    return kalman, found


def test_it_finds_unmeasured_cells_from_a_wrong_start_within_its_own_spread():
    plant = th.Plant(pitch(1, 2).pitch, 2 * HOUR, 280)
    plant.start_from([280 + np.random.default_rng(1).normal(0, 0.5, 12)])
    _, found = watch(plant, 60)
    (_, first), (estimate, last) = found[0], found[-1]
    assert np.abs(last).max() < 0.25 * np.abs(first).max()
    assert np.all(np.abs(last) < 3 * np.linalg.norm(estimate.factor[:12], axis=1))


def test_a_steady_error_in_the_air_is_found_and_leaves_no_offset():
    colder = {**FROST, "air_temperature": FROST["air_temperature"] - 2}
    kalman, found = watch(th.Plant(pitch(1, 2).pitch, 2 * HOUR, 280), 150, 0, colder)
    estimate, error = found[-1]
    assert dict(zip(kalman.disturbances, estimate.disturbances, strict=True))[
        "air_temperature"
    ] == pytest.approx(-2, abs=0.2)
    assert np.abs(error).max() < 0.1


def test_a_wrong_conductivity_leaves_no_offset_at_the_sensors():
    plant = th.Plant(pitch(1, 2, soil_conductivity=1.2).pitch, 2 * HOUR, 280)
    error = watch(plant, 200, 0)[1][-1][1]
    measured = [list(plant.signals.states).index(name) for name in SENSORS[:2]]
    assert np.abs(error[measured]).max() < 0.02


def test_a_spike_is_reported_and_a_dead_sensor_left_out():
    def spoil(number, reading):
        reading.iloc[0] += 40 * (number == 20)
        reading.iloc[1] *= np.nan if number > 25 else 1
        return reading

    _, found = watch(th.Plant(pitch(1, 2).pitch, 2 * HOUR, 280), 40, spoil=spoil)
    assert found[20][0].faults == ["'soil_7.temperature' is far from its prediction"]
    assert "soil_10.temperature had no" in found[-1][0].faults[0]
    assert np.abs(found[20][1]).max() < 1.5 and np.abs(found[-1][1]).max() < 0.3


def test_the_plan_counts_on_the_disturbances_and_leaves_the_models_data_alone():
    m, colder = pitch(1, 2), {**FROST, "air_temperature": 266.15}
    controller = th.Controller(m.pitch, 12, sensors=SENSORS, beyond_horizon=True)
    plant = th.Plant(m.pitch, 2 * HOUR, 281)
    reading = plant.at_rest(colder)
    for _ in range(80):
        reading = plant.step(controller.step(reading[SENSORS], FROST).controls, colder)
    assert reading.filter(regex=r"^soil_\d+\.temperature$").min() == pytest.approx(278.15, abs=0.1)
    assert controller.estimate["air_temperature"] < -1.5
    assert m.pitch.air_temperature[2 * HOUR].value == FROST["air_temperature"]


def test_a_misspelt_sensor_is_named():
    with pytest.raises(th.InputError, match="sensors: 'soil_7.temp' .* 'soil_7.temperature'"):
        th.Controller(pitch(1, 2).pitch, sensors=["soil_7.temp"])


def test_a_networks_demand_is_corrected_from_three_temperatures():
    m = empty(4 * HOUR)
    pipes = pd.DataFrame({"from": ["a"], "to": "b", "length": 80, "diameter": 0.03})
    pipes["loss_coefficient"] = 0
    plants = {"a": {"heat_pump": 6e4, "tank_volume": 3}}
    m.network = th.DistrictHeating(time=m.time, pipes=pipes, plants=plants)
    sensors = [f"plant_a.tank.layer_{number}_temperature" for number in (1, 3, 5)]
    controller = th.Controller(m.network, 4, sensors=sensors, restarts=0)
    inputs = pd.DataFrame([{**FROST, "heat_demand": 2.4e4}] * 20)
    plant, forecasts = th.Plant(m.network, HOUR, 325), inputs.assign(heat_demand=2e4)
    th.closed_loop(controller, plant, inputs, 12, forecasts=forecasts)
    assert controller.estimate["heat_demand"] == pytest.approx(4e3, rel=0.1)
    assert max((v.amount for v in plant.violations if v.unit == "K"), default=0) < 0.1
