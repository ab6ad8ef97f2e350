"""A case file for DESTEST's 16 houses with a heat pump and a tank, on Hamburg's prices and air."""

import json
from pathlib import Path

import pandas as pd

from benchmarks.validation import destest_demand

DESTEST = """\
format_version = 1

[system]
kind = "district_heating"
nodes = {nodes}
pipes = {pipes}
pipe_columns = {{ insulation_conductivity = "U-value" }}
fluid = {{ density = "988 kg/m^3", specific_heat = "4180 J/kg/K", viscosity = "0.5434e-3 Pa s" }}
initial_temperature = "50 degC"
supply_temperature_limit = "45 degC"
temperature_drop = "20 K"
bypass_mass_flow = "0.02 kg/s"

[system.plants.i]
heat_pump = "300 kW"
tank_volume = "30 m3"
tank_loss = "15 W/K"

[time]
start = 2021-02-01T00:00:00Z
step = "1 h"
steps = 168

[inputs]
price = {{ file = {hourly}, column = "price", unit = "EUR/MWh" }}
air_temperature = {{ file = {hourly}, column = "air_temperature", unit = "degC" }}
soil_temperature = "12 degC"
heat_demand = {{ file = "destest_demand.csv", unit = "W" }}

[controller]
horizon = 24
"""


def write_case(data: Path, folder: Path, start: str = "2021-02-01", days: int = 28) -> Path:
    """The demand is that of DESTEST's first weeks, dated like the prices."""
    folder.mkdir(parents=True, exist_ok=True)
    demand = destest_demand(data).loc[: days * 86400]
    demand.index = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(demand.index, "s")
    demand.rename_axis("time").to_csv(folder / "destest_demand.csv")
    files = {
        "nodes": "destest/Node data.csv",
        "pipes": "destest/Pipe_data.csv",
        "hourly": "hamburg_2021_02.csv",
    }
    quoted = {key: json.dumps(str(data.resolve() / name)) for key, name in files.items()}
    (folder / "destest.toml").write_text(DESTEST.format(**quoted), encoding="utf-8")
    return folder / "destest.toml"
