"""A case file for a synthetic town of any size, with a meshed network and two plants."""

from pathlib import Path

import numpy as np
import pandas as pd

import thermohydraulic_mpc as th

# A building's peak is about that of the example's demand.
PEAK_WATTS, DROP, SPEED = 11e3, 30.0, 1.0
CONSUMERS_PER_LOOP = 25

CASE = """\
# The network, prices, weather and demand are synthetic.
format_version = 1

[system]
kind = "district_heating"
nodes = "nodes.csv"
pipes = "pipes.csv"
initial_temperature = "70 degC"
supply_temperature_limit = "60 degC"
temperature_drop = "{drop} K"
bypass_mass_flow = "0.02 kg/s"
surcharge = "30 EUR/MWh"

[system.plants.street_0]
heat_pump = "{heat_pump} W"
tank_volume = "{tank} m3"
max_pressure_rise = "10 bar"

[system.plants.{second}]
boiler = "{boiler} W"
max_mass_flow = "{most_flow} kg/s"
max_pressure_rise = "10 bar"

[time]
start = 2030-01-07T00:00:00Z
step = "1 h"
steps = 2

[inputs]
price = {{ file = '{winter}', column = "price_eur_per_mwh", unit = "EUR/MWh" }}
air_temperature = {{ file = '{winter}', column = "air_temperature_c", unit = "degC" }}
soil_temperature = {{ file = '{winter}', column = "soil_temperature_c", unit = "degC" }}
heat_demand = {{ file = '{winter}', column = "heat_demand_kw", unit = "kW" }}
fuel_price = "60 EUR/MWh"

[controller]
horizon = 24
"""


def streets(count: int, random: np.random.Generator) -> list[tuple[int, int, float]]:
    """Links between the points of a square grid, each with the buildings that it carries.

    A main runs along the first row, and a street down each column. Some neighbours are joined too.
    """
    side = int(np.ceil(np.sqrt(count)))
    parents = [point - 1 if point < side else point - side for point in range(count)]
    carried = np.ones(count)
    for point in range(count - 1, 0, -1):
        carried[parents[point]] += carried[point]
    links = [(parents[point], point, carried[point]) for point in range(1, count)]
    has_neighbour = [point for point in range(side, count) if point % side]
    for point in random.choice(has_neighbour, count // CONSUMERS_PER_LOOP, replace=False):
        links.append((point - 1, point, min(carried[point - 1], carried[point])))
    return links


def write_town(folder: Path, consumers: int, seed: int = 0) -> Path:
    random = np.random.default_rng(seed)
    ends = [(f"street_{a}", f"street_{b}", n, 40) for a, b, n in streets(consumers, random)]
    ends += [(f"street_{point}", f"house_{point}", 1, 12) for point in range(consumers)]
    flow = PEAK_WATTS / (4181 * DROP)
    pipes = pd.DataFrame(
        {
            "from": start,
            "to": end,
            "length [m]": length * random.uniform(0.6, 1.4),
            "inner diameter [m]": max(0.02, np.sqrt(4 * flow * carried / (988 * np.pi * SPEED))),
            "insulation thickness [m]": 0.05,
        }
        for start, end, carried, length in ends
    )
    factors = random.uniform(0.5, 1.5, consumers)
    houses = {f"house_{point}": factor for point, factor in enumerate(factors)}
    nodes = pd.DataFrame({"demand factor": houses}).reindex(pd.unique(pipes.iloc[:, :2].stack()))
    folder.mkdir(parents=True, exist_ok=True)
    pipes.to_csv(folder / "pipes.csv", index=False)
    nodes.rename_axis("name").to_csv(folder / "nodes.csv")
    peak = consumers * PEAK_WATTS
    text = CASE.format(
        drop=DROP,
        heat_pump=1.3 * peak,
        tank=consumers,
        second=f"street_{int(np.ceil(np.sqrt(consumers))) // 2}",
        boiler=0.3 * peak,
        most_flow=0.2 * consumers * flow,
        winter=th.EXAMPLES / "synthetic_winter.csv",
    )
    (folder / "town.toml").write_text(text, encoding="utf-8")
    return folder / "town.toml"
