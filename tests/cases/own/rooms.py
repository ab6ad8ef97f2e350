"""A heated room as a user would write it, whose results have closed forms."""

import json
from pathlib import Path

import pandas as pd

from tests.models import thmpc

CAPACITY, CONDUCTANCE, PRICE = 2e6, 100.0, 90 / 3.6e9
CODE = """
from pyomo.environ import units

import thermohydraulic_mpc as th


class Room(th.Component):
    def __init__(self, *, time, conductance):
        super().__init__(time=time)
        self.heat_capacity = self.parameter(2e6, units.J / units.K)
        self.conductance = self.parameter(conductance, units.W / units.K)
        self.air_temperature = self.input(None, units.K)
        self.gain = self.input(0.0, units.kW)
        self.tariff = self.input(None, units.EUR / units.MWh)
        self.heat = self.variable("power", bounds=(0, 8e3), control=True)
        self.temperature = self.variable("temperature")
        self.temperature_rate = self.rate(self.temperature, self.heat_capacity)
        self.limit(self.temperature, 293.15, 297.15)
        self.regulate(self.heat, "heating", self.temperature)

        @self.equation
        def balance(b, t):
            lost = b.conductance * (b.temperature[t] - b.air_temperature[t])
            gained = b.heat[t] + units.convert(b.gain[t], units.W)
            return b.heat_capacity * b.temperature_rate[t] == gained - lost

        @self.expression
        def cost_rate(b, t):
            return units.convert(b.tariff[t] * b.heat[t], units.EUR / units.s)


def build(time, conductance):
    site = th.Component(time=time)
    site.room = Room(time=time, conductance=conductance)
    return site
"""
CASE = """format_version = 1
[system]
kind = "python"
file = "room.py"
function = "build"
initial_temperature = "20 degC"
[system.arguments]
conductance = "0.1 kW/K"
[time]
start = 2030-01-07T00:00:00Z
step = "1 h"
steps = 3
[inputs]
room.air_temperature = "0 degC"
room.tariff = "9 ct/kWh"
[controller]
horizon = 3
restarts = 0
substeps = "auto"
[report]
thermostat = false
"""


def written(folder, code=CODE, case=CASE):
    Path(folder).mkdir(exist_ok=True)
    (folder / "room.py").write_text(code)
    (folder / "case.toml").write_text(case)
    return folder / "case.toml"


def changed(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


def ran(case, *assignments, out="out"):
    """The summary and the trajectory."""
    folder = case.parent / out
    result = thmpc("run", case, "--out", folder, "--overwrite", assignments=assignments)
    assert result.exit_code == 0, result.stderr
    return json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "trajectory.csv")


def holding_cost(conductance=CONDUCTANCE, gain=0.0):
    """That of keeping 20 °C for three hours, at 0 °C outside."""
    return (20 * conductance - gain) * PRICE * 3 * 3600
