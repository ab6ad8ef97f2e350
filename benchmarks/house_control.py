"""From two weeks' log of the radiant house to a controller for it, with the public API alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th
from benchmarks.radiant_house import (
    CARNOT_FRACTION,
    COMFORT,
    HOUR,
    ROOMS,
    SENSORS,
    SUPPLY,
    SUPPLY_RANGE,
    USUAL,
    WEATHER,
    House,
    Trial,
)

HORIZON = 24
# From the equipment's plates: W, kg/s and Pa.
MOST_HEAT, FLOW, HEAD = 7300.0, 0.175, 2e4
SENSOR_NOISE = 0.1
# While the log is taken, the supply is this many kelvins above or below its curve, for some hours.
SWING, SWING_HOURS = 3.0, (2, 9)
LOG_STEP = 1800
# The residents say when they are usually up and at home. What that adds to each room is fitted.
AT_HOME, NOMINAL_GAIN = [7, 8, 9, 18, 19, 20, 21, 22], 500.0
# The forecasts' standard errors, in K and as a share of the sun, and the hours in which they fade.
AIR_ERROR, SUN_ERROR, ERROR_MEMORY = 1.0, 0.3, 12.0
SETTINGS = {"beyond_horizon": True, "restarts": 0, "substeps": 2}


def building() -> pyo.ConcreteModel:
    """What the floor plan and the plates tell. All else has the package's defaults."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, HORIZON * HOUR))
    floor = {"cells": 1, "max_temperature": None}
    m.house = th.Building(
        time=m.time,
        zones={
            room: {"floor_area": area, "floor": floor, "window": True}
            for room, (_, _, area) in ROOMS.items()
        },
        heat_pump=MOST_HEAT,
        control="outlet_temperature",
        carnot_fraction=CARNOT_FRACTION,
        mass_flow=FLOW,
        nominal_pressure_loss=HEAD,
        pump_efficiency=0.7,
        max_supply_temperature=SUPPLY_RANGE[1],
        min_temperature=COMFORT[0],
        max_temperature=COMFORT[1],
    )
    return m


def parameters() -> dict[str, tuple[float, float]]:
    """Each room's own, and one factor for all rooms on each of the floors' and walls'."""
    own = {}
    for room, (_, _, area) in ROOMS.items():
        own[f"{room}.loss_conductance"] = (0.05 * area, 4 * area)
        own[f"{room}.heat_capacity"] = (1e3 * area, 2e5 * area)
        own[f"{room}.gain_share"] = (0.0, 2.0)
        own[f"{room}.window.solar_aperture"] = (0.0, 0.2 * area)
        own[f"{room}.constant_gain"] = (-10 * area, 20 * area)
    shared = ("floor.heat_capacity", "floor.pipe_conductance", "floor.surface_conductance")
    shared += ("wall.heat_capacity", "wall.conductance", "wall.mass_position")
    return own | {f"*.{name}": (0.05, 8.0) for name in shared}


def surroundings(data: Path, start: pd.Timestamp, hours: int, step: int = HOUR) -> pd.DataFrame:
    period = {"start": start, "end": start + pd.Timedelta(hours=hours), "step": step}
    columns = {"air_temperature": "dry bulb", "irradiance": "global"}
    table = pd.DataFrame(
        {name: th.read_series(data / WEATHER, column=c, **period) for name, c in columns.items()}
    )
    return table.assign(
        heat_gain=NOMINAL_GAIN * table.index.tz_convert(start.tz).hour.isin(AT_HOME)
    )


def take_log(data: Path, start: pd.Timestamp, hours: int, seed: int = 0) -> pd.DataFrame:
    """The usual control with a swing on its supply. A row for every five minutes, by their end."""
    random = np.random.default_rng(seed)
    lengths = random.integers(*SWING_HOURS, hours)
    swings = iter(np.repeat(SWING * (-1.0) ** np.arange(hours), lengths))

    def swinging(house: House) -> dict[str, float]:
        return {SUPPLY: USUAL(house)[SUPPLY] + next(swings)}

    with House(data, start) as house:
        return house.follow(swinging, hours)


def fit_to(model, data: Path, log: pd.DataFrame, held_out: float, **options) -> th.Fit:
    """On the set point, the weather, and noisy readings of the rooms and the return."""
    start, hours = log.index[0].floor("h"), len(log) // 12
    inputs = dict(surroundings(data, start, hours, LOG_STEP).items())
    inputs[SUPPLY] = log["set_point"].shift(-5, "min").resample(f"{LOG_STEP}s").mean()
    every = LOG_STEP // 300
    readings = log[[*SENSORS, "return_temperature"]].iloc[every - 1 :: every]
    readings = readings + np.random.default_rng(1).normal(0, SENSOR_NOISE, readings.shape)
    return th.fit(
        model,
        parameters=parameters(),
        inputs=inputs,
        measured=dict(readings.items()),
        step=LOG_STEP,
        held_out=held_out,
        **options,
    )


def forecasts_of(inputs: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Each error belongs to the hour that is forecast, so it does not shrink as that comes near."""
    kept = np.exp(-1 / ERROR_MEMORY)
    errors = np.random.default_rng(seed).normal(size=(len(inputs), 2))
    for hour in range(1, len(errors)):
        errors[hour] = kept * errors[hour - 1] + np.sqrt(1 - kept**2) * errors[hour]
    return inputs.assign(
        air_temperature=inputs["air_temperature"] + AIR_ERROR * errors[:, 0],
        irradiance=inputs["irradiance"] * np.maximum(1 + SUN_ERROR * errors[:, 1], 0.0),
    )


def control(model, data: Path, price: pd.Series, hours: int, **settings) -> tuple[Trial, th.Run]:
    """`price` is by the hour from the start on, and reaches two days past the end."""
    start = price.index[0]
    inputs = surroundings(data, start, len(price)).assign(price=price.to_numpy())
    controller = th.Controller(
        model, HORIZON, sensors=SENSORS, solver="embedded", **SETTINGS | settings
    )
    with House(data, start) as house:
        run = th.closed_loop(
            controller,
            house,
            inputs,
            hours,
            forecasts=forecasts_of(inputs),
            sensor_noise=SENSOR_NOISE,
            prices_published="13:00",
            timezone="Europe/Berlin",
            forecast_reach=2 * HORIZON * HOUR,
        )
        return house.finish(hours), run
