"""Whether every step has a plan, on district heating networks that are drawn at random.

python -m benchmarks.random_networks [COUNT] [FIRST_SEED]
"""

import sys
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th

HOUR, HORIZON, STEPS = 3600, 8, 3
DESIGN_DROP, DESIGN_SPEED = 25.0, 0.9


@dataclass
class RandomNetwork:
    """`load` is the peak demand as a share of all generators' capacity."""

    model: pyo.ConcreteModel
    inputs: pd.DataFrame
    start: float
    load: float
    description: str


def random_network(seed: int, most_nodes: int = 12) -> RandomNetwork:
    """A tree or a mesh with one to three plants, and pipes that are sized for full load."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, most_nodes + 1))
    parents = [int(random.integers(node)) for node in range(1, count)]
    is_consumer = random.random(count) < 0.5
    is_consumer[np.setdiff1d(np.arange(count), parents)] = True
    is_consumer[0] = False
    capacity = 10 ** random.uniform(4.7, 6.5)
    shares = np.where(is_consumer, random.lognormal(0, 0.8, count), 0.0)
    shares /= shares.sum()
    carried = shares.copy()
    for node in range(count - 1, 0, -1):
        carried[parents[node - 1]] += carried[node]
    links = [(parent, node, carried[node]) for node, parent in enumerate(parents, 1)]
    for _ in range(random.integers(3) if count > 3 else 0):
        one, other = sorted(random.choice(count, 2, replace=False).tolist())
        if all((one, other) != link[:2] for link in links):
            links.append((one, other, min(carried[one], carried[other])))
    flow = capacity / (4181 * DESIGN_DROP)
    pipes = pd.DataFrame(
        {
            "from": f"n{start}",
            "to": f"n{end}",
            "length": 10 ** random.uniform(0.5, 2.4),
            "inner_diameter": max(0.02, np.sqrt(4 * flow * share / (988 * np.pi * DESIGN_SPEED))),
            "insulation_thickness": 0.05,
        }
        for start, end, share in links
    )
    nodes = pd.DataFrame(
        {"name": [f"n{node}" for node in range(count)], "demand_factor": shares}
    ).replace(0.0, np.nan)
    feeders = random.permutation(np.arange(1, count))[: random.choice([0, 0, 1, 2])]
    plants = {"n0": _equipment(random, capacity * (1 - 0.2 * len(feeders)))}
    for node in feeders:
        plants[f"n{node}"] = {**_equipment(random, 0.2 * capacity), "max_mass_flow": 0.25 * flow}
    valve = [{"temperature_drop": DESIGN_DROP}, {"return_temperature": random.uniform(300, 313)}][
        int(random.random() < 0.65)
    ]
    bypass = random.choice([0.0, 0.01 * flow / is_consumer.sum()])
    load = float(np.clip(random.uniform(-0.1, 1.05), 0.02, 0.95))
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, HORIZON * HOUR))
    m.network = th.DistrictHeating(
        time=m.time,
        pipes=pipes,
        nodes=nodes,
        consumers=list(nodes["name"][is_consumer]),
        plants=plants,
        supply_temperature_limit=333.15,
        bypass_mass_flow=bypass,
        cell_length=150,
        soil_temperature=278,
        air_temperature=273,
        fuel_price=60 / 3.6e9,
        **valve,
    )
    rows = STEPS + HORIZON
    inputs = pd.DataFrame(
        {
            "price": random.uniform(20, 200, rows) / 3.6e9,
            "heat_demand": load * capacity * random.uniform(0.5, 1, rows),
        }
    )
    description = (
        f"{count} nodes, {len(links) - count + 1} loops, {len(plants)} plants, "
        f"{next(iter(valve))}, {'a' if bypass else 'no'} bypass, load {load:.0%}"
    )
    return RandomNetwork(m, inputs, random.uniform(335, 350), load, description)


def _equipment(random: np.random.Generator, heat: float) -> dict[str, float]:
    return [
        {"boiler": heat},
        {"heat_pump": heat},
        {"heat_pump": 0.6 * heat, "boiler": 0.4 * heat},
        {"heat_pump": 0.7 * heat, "boiler": 0.3 * heat, "tank_volume": heat / 2e4},
    ][random.integers(4)]


def controlled(seed: int, method: str, **options: int) -> th.Run:
    drawn = random_network(seed, **options)
    controller = th.Controller(drawn.model.network, HORIZON, method=method)
    plant = th.Plant(drawn.model.network, HOUR, drawn.start)
    return th.closed_loop(controller, plant, drawn.inputs, STEPS)


def main(count: int = 200, first: int = 0) -> None:
    statuses: Counter[tuple[str, str]] = Counter()
    for seed in range(first, first + count):
        notes = []
        for method in ("decomposition", "thermostat"):
            started = time.perf_counter()
            try:
                run = controlled(seed, method)
            except th.SolveError:
                statuses[method, "the plant failed"] += 1
                notes.append("the plant failed")
                continue
            statuses.update((method, status) for status in run.steps["status"])
            notes.append(
                f"{' '.join(status[:4] for status in run.steps['status'])}, {run.cost:.2f} EUR, "
                f"{run.max_violation:.2f} K, {time.perf_counter() - started:.1f} s"
            )
        print(seed, random_network(seed).description, *notes, sep=" | ", flush=True)
    for (method, status), number in sorted(statuses.items()):
        print(f"{method}: {number} steps {status}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
