"""The filter against the textbook's, and on a network whose plant is finer than its model."""

import json

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, empty, pitch
from thermohydraulic_mpc.components.base.discretization import discretize
from thermohydraulic_mpc.control.estimation import kalman
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.simulation.resampling import CellMeans

HOUSES = [f"h{number}" for number in range(6)]
DEMANDS = [f"consumer_{house}.heat_demand" for house in HOUSES]
SUPPLY = "plant_a.heat_pump.outlet_temperature"
TANK = [f"plant_a.tank.layer_{number}_temperature" for number in (1, 3, 5)]
THERMOMETERS = [SUPPLY, *TANK, "consumer_h5.inlet_temperature", "consumer_h2.outlet_temperature"]
FORECAST = {**FROST, **dict.fromkeys(DEMANDS, 8e3)}


def street(cell_length=60):
    m = empty(3 * HOUR)
    pipes = pd.DataFrame({"from": ["a", *HOUSES[:-1]], "to": HOUSES, "length": 60})
    pipes = pipes.assign(diameter=0.04, loss_coefficient=0.2)
    m.network = th.DistrictHeating(
        time=m.time,
        pipes=pipes,
        consumers=HOUSES,
        heat_demands="all",
        plants={"a": {"heat_pump": 1.2e5, "tank_volume": 6}},
        cell_length=cell_length,
    )
    return m


def watcher(sensors, substeps=6):
    options = {"method": "thermostat", "set_point": 335, "send": "set_points"}
    return th.Controller(street().network, 3, sensors=sensors, substeps=substeps, **options)


def watch(controller, steps=10, share=1.15):
    """The last errors of the states, and of the whole demand as a share."""
    plant = th.Plant(street(10).network, HOUR, 325, substeps=6)
    inputs = {**FROST, **dict.fromkeys(DEMANDS, share * 8e3)}
    states = list(controller.signals.states)
    cells, reading = CellMeans(states, states, plant.signals.states), plant.at_rest(inputs)
    for _ in range(steps):
        plan = controller.step(reading[controller.sensors], FORECAST)
        assert not plan.faults
        errors = controller.estimate[states] - cells(reading)
        reading = plant.step(plan.commands, inputs)
    return errors, (controller.estimate[DEMANDS].mean() + 8e3) / (share * 8e3) - 1


def test_on_a_small_model_it_is_the_textbooks_filter():
    m, names = pitch(1, 2, **FROST), ["soil_7.temperature", "soil_10.temperature"]
    discretize(m, 12, history=True)
    settings = Settings(sensors=names, sensor_noise=0.05, substeps=3)
    tested = kalman.KalmanFilter(Signals(m.pitch), Grid(m.time), settings)
    plant = th.Plant(m.pitch, 2 * HOUR, 280, substeps=3)
    acted = {**FROST, "pump_1.mass_flow": 1.0, "heater.temperature_lift": 0.2}
    count, seen = len(plant.states), [list(plant.signals.states).index(name) for name in names]
    inputs = tested.disturbances[:-2]

    def step(z, noise):
        plant.start_from([z[:count]])
        plant.drift = noise + np.eye(count)[:, seen] @ z[-2:] / HOUR
        plant.step({**acted, **{n: acted[n] + e for n, e in zip(inputs, z[count:], strict=False)}})
        return np.append(plant.states, z[count:] * np.exp(-2 * HOUR / kalman.MEMORY))

    estimate = tested.update(None, {}, 280.0)
    z, quiet = np.append(estimate.past[0], estimate.disturbances), np.zeros(count)
    p, h = estimate.factor @ estimate.factor.T, np.eye(len(z))[seen]
    f = np.array([step(z + unit, quiet) - step(z, quiet) for unit in np.eye(len(z))]).T
    pushes = np.eye(count) * kalman.STATE_NOISE * np.sqrt(2) / (2 * HOUR)
    g = np.array([step(z, push) - step(z, quiet) for push in pushes]).T
    growth = [kalman.DISTURBANCES[kind][1] for kind in ["K"] * len(inputs) + ["drift"] * 2]
    missed = np.where(
        pd.Index(list(plant.signals.states)).str.match("soil_"),
        kalman.STEPPING_ERROR,
        kalman.CELL_ERROR,
    )
    for reading in 279.8 + np.random.default_rng(0).normal(0, 0.1, (6, 2)):
        ahead = step(z, quiet)
        stepping = np.append(missed * (ahead - z)[:count], np.zeros(len(growth)))
        p = f @ (p + 2 * np.diag(np.append(quiet, growth) ** 2)) @ f.T + g @ g.T
        p += np.diag(stepping**2)
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + 0.05**2 * np.eye(2))
        z, p = ahead + gain @ (reading - h @ ahead), p - gain @ h @ p
        estimate = tested.update(estimate, acted, dict(zip(names, reading, strict=True)))
        assert np.append(estimate.past[0], estimate.disturbances) == pytest.approx(z, abs=1e-4)
        assert estimate.factor @ estimate.factor.T == pytest.approx(p, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("rank", [None, 12])
def test_it_tracks_the_demand_and_the_pipes_also_at_a_low_rank(rank, monkeypatch):
    if rank:
        monkeypatch.setattr(kalman, "MOST_ENTRIES", 0)
        monkeypatch.setattr(kalman, "LEAST_RANK", rank)
    controller = watcher(THERMOMETERS)
    errors, demand = watch(controller)
    assert abs(demand) < 0.02 and errors.filter(like="_node_").abs().max() < 0.3
    rows, columns = controller.state()["estimate"]["covariance_factor"]["shape"]
    assert rows == len(controller.estimate) > 40 and columns == (rank or rows)


@pytest.mark.parametrize(
    "meter",
    ["plant_a.pump.mass_flow", "heat", "consumer_h5.pressure_difference"],
)
def test_a_meter_alone_finds_the_demand(meter):
    assert abs(watch(watcher([SUPPLY, meter]), 6, 1.3)[1]) < 0.08


def test_a_sensor_of_no_measurable_unit_is_refused():
    with pytest.raises(th.InputError, match="'price' is not a temperature, a mass flow"):
        watcher(["price"])


def test_a_restored_filter_of_low_rank_goes_on_to_the_last_digit(monkeypatch):
    monkeypatch.setattr(kalman, "MOST_ENTRIES", 0)
    running, restored = watcher(THERMOMETERS), watcher(THERMOMETERS)
    watch(running, 3)
    restored.restore(json.loads(json.dumps(running.state())))
    for controller in (running, restored):
        with pytest.warns(UserWarning, match="far from its prediction"):
            controller.step(330.0, FORECAST)
    assert restored.state() == running.state()


@pytest.mark.parametrize("before, after", [(1, 3), (3, 1)])
def test_a_state_outlasts_a_change_of_substeps(before, after):
    saved, changed = watcher(THERMOMETERS, before), watcher(THERMOMETERS, after)
    saved.step(335.0, FORECAST)
    changed.restore(saved.state())
    with pytest.warns(UserWarning, match="no plausible reading"):
        changed.step(None, FORECAST)
    assert changed.estimate[SUPPLY] == pytest.approx(335, abs=1e-3)


@pytest.mark.parametrize(
    "key, wrong",
    [("shape", [3, 3]), ("shape", [-1, 2]), ("float32_base64", "!"), ("float32_base64", "")],
)
def test_a_damaged_factor_is_refused(key, wrong):
    controller = th.Controller(pitch(1, 1).pitch, 2, sensors=["soil_4.temperature"], restarts=0)
    controller.step(280.0, FROST)
    state = controller.state()
    state["estimate"]["covariance_factor"][key] = wrong
    with pytest.raises(th.InputError, match="the state is damaged"):
        controller.restore(state)


def test_a_missing_reading_is_predicted_with_the_set_points_and_substeps():
    controller = watcher((), "auto")
    plant = th.Plant(controller.model, HOUR, 325, substeps=12)
    plant.start_from([plant.states])
    plant.step(controller.step(325.0, FORECAST).commands, FORECAST)
    with pytest.warns(UserWarning, match="no plausible reading"):
        controller.step(None, FORECAST)
    assert controller.estimate.to_numpy() == pytest.approx(plant.states, abs=1e-7)
