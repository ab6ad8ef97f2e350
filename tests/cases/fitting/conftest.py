import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty

HOURS = 48
TRUE_LOSS = 200.0
HOUSE = """\
format_version = 1

[system]
kind = "floor_heating"
cells = 1
loss_conductance = "0.15 kW/K"  # a guess

[time]
start = 2030-01-07T00:00:00Z
step = "1 h"
steps = 2

[inputs]
price = "50 EUR/MWh"
air_temperature = "0 degC"

[controller]
horizon = 3

[fit]
file = "log.csv"
starts = 1
parameters.loss_conductance = ["50 W/K", "500 W/K"]
inputs = { air_temperature = "outside", heat_pump.heat = "heat", "pump.mass_flow" = "0.3 kg/s" }
measured."zone.temperature" = { column = "room" }
"""


@pytest.fixture(scope="session")
def true_house():
    """Its simulation, a row an hour. Each has the inputs of the hour that it ends."""
    random, seconds = np.random.default_rng(0), HOUR * np.arange(HOURS)
    model = empty(HOURS * HOUR)
    model.house = th.FloorHeating(time=model.time, cells=1, loss_conductance=TRUE_LOSS)
    inputs = {
        "air_temperature": pd.Series(273.15 + 5 * np.sin(seconds / 1e4).round(2), seconds),
        "heat_pump.heat": pd.Series(1e3 * random.integers(1, 9, HOURS), seconds),
        "pump.mass_flow": 0.3,
    }
    return th.simulate(model.house, step=HOUR, initial_temperature=295.15, inputs=inputs)


@pytest.fixture
def log(true_house):
    columns = {
        "outside [degC]": true_house["air_temperature"].shift(-1).ffill() - 273.15,
        "heat [kW]": true_house["heat_pump.heat"].shift(-1).ffill() / 1e3,
        "room [degC]": true_house["zone.temperature"] - 273.15,
    }
    times = pd.date_range("2030-01-07", periods=HOURS + 1, freq="h", tz="UTC", name="time")
    return pd.DataFrame(columns).set_index(times)


@pytest.fixture
def house(tmp_path, log):
    (tmp_path / "house").mkdir()
    log.to_csv(tmp_path / "house" / "log.csv")
    (tmp_path / "house" / "house.toml").write_text(HOUSE)
    return tmp_path / "house" / "house.toml"


@pytest.fixture
def no_fit_report(monkeypatch):
    """Drawing takes longer than a small fit does."""
    monkeypatch.setattr("thermohydraulic_mpc.cases.fitting.results.fit_page", lambda *_: "")
