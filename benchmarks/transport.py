"""How pipes and substeps carry a temperature front, against exact plug flow.

python -m benchmarks.transport
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet
from pyomo.network import Arc

import thermohydraulic_mpc as th
from thermohydraulic_mpc.components import limited_transport

HOUR, START, BORE = 3600.0, 343.15, 0.1603


@dataclass
class Line:
    """Pipes in series without loss, with a flow in kg/s and a supply in K for each hour."""

    lengths: Sequence[float]
    diameters: Sequence[float]
    flows: np.ndarray
    supplies: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        return th.WATER.density * math.pi / 4 * np.square(self.diameters) * self.lengths

    def plug_flow(self, seconds: np.ndarray) -> np.ndarray:
        """What leaves now came in when the line's content less had passed."""
        passed = np.concatenate([[0], np.cumsum(self.flows) * HOUR])
        entered = np.interp(seconds, HOUR * np.arange(len(passed)), passed) - self.masses.sum()
        return np.concatenate([[START], self.supplies])[np.searchsorted(passed, entered)]


def flow_at(speed: float) -> float:
    return speed * th.WATER.density * math.pi * BORE**2 / 4


def one_front() -> Line:
    """2 km at 0.5 m/s, so a step of 20 K arrives after 4000 s."""
    return Line([2000], [BORE], np.full(5, flow_at(0.5)), np.full(5, START + 20))


def a_day() -> Line:
    """A fast main and a pipe a quarter as fast, with another flow and supply every hour."""
    random = np.random.default_rng(0)
    flows, supplies = flow_at(random.uniform(0.5, 1.5, 24)), START + random.uniform(0, 20, 24)
    return Line([1500, 500], [BORE, 2 * BORE], flows, supplies)


def in_series(*pipes: dict, seconds: float = HOUR) -> pyo.ConcreteModel:
    """`source`, then `pipe_1` and so on with these arguments, and `sink`."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, seconds))
    m.source, m.sink = th.Source(time=m.time), th.Sink(time=m.time)
    parts = [th.Pipe(time=m.time, **arguments) for arguments in pipes]
    for number, pipe in enumerate(parts, 1):
        m.add_component(f"pipe_{number}", pipe)
    for number, (before, after) in enumerate(pairwise([m.source, *parts, m.sink])):
        m.add_component(f"arc_{number}", Arc(source=before.outlet, destination=after.inlet))
    return m


def carried(line: Line, cells: Sequence[int], transport: str, **stepping) -> dict[str, float]:
    """The errors in K, judged at every substep, and the work."""
    started = time.process_time()
    pipes = (
        {"length": length, "inner_diameter": diameter, "cells": count, "transport": transport}
        for length, diameter, count in zip(line.lengths, line.diameters, cells, strict=True)
    )
    plant = th.Plant(in_series(*pipes), HOUR, START, **stepping)
    last = list(plant.signals.states).index(f"pipe_{len(cells)}.cell_{cells[-1]}.temperature")
    inputs = {"source.mass_flow": line.flows, "source.temperature": line.supplies}
    substeps: list = []
    with patch.object(plant.equations, "solve", wraps=plant.equations.solve) as solve:
        for given in plant.table(inputs, len(line.flows)):
            plant.advance(given, substeps.append)
    ends = np.cumsum([0, *(substep.length for substep in substeps)])
    states = np.array([np.full(sum(cells), START), *(substep.past[-1] for substep in substeps)])
    seconds = np.arange(0.5, ends[-1])
    errors = np.interp(seconds, ends, states[:, last]) - line.plug_flow(seconds)
    rises = np.interp([HOUR, 2 * HOUR], ends, states[:, last]) - START
    return {
        "states": sum(cells),
        "substeps": len(substeps),
        "solves": solve.call_count,
        "at 1 h": rises[0],
        "at 2 h": rises[1],
        "out of range": max(0, states.max() - line.supplies.max(), START - states.min()),
        "mean error": np.abs(errors).mean(),
        "CPU": time.process_time() - started,
    }


def minmod(a, b):
    lower, upper = (a + b - abs(a - b)) / 2, (a + b + abs(a - b)) / 2
    return (lower + abs(lower) + upper - abs(upper)) / 2


def superbee(a, b):
    one, other = minmod(2 * a, b), minmod(a, 2 * b)
    return one + other - minmod(one, other)


def van_leer(a, b):
    return (a * abs(b) + abs(a) * b) / (abs(a) + abs(b) + 1e-3 * pyo.units.K)


def van_albada(a, b):
    total, bend, flat = a + b, a - b, limited_transport.FLAT
    return total / 2 * (1 - (2 * bend**2 + flat**2) / (total**2 + bend**2 + flat**2))


LIMITERS = {
    "OSPRE": limited_transport.limited_slope,
    "minmod": minmod,
    "van Albada": van_albada,
    "van Leer": van_leer,
    "superbee": superbee,
}
STEPPINGS = {
    "1": {},
    "12": {"substeps": 12},
    "12, order 1": {"substeps": 12, "order": 1},
    "120": {"substeps": 120},
    "auto": {"substeps": "auto"},
}


def schemes() -> pd.DataFrame:
    grids = [("upwind", n) for n in (20, 40, 200, 400)] + [("limited", n) for n in (20, 40, 80)]
    rows = {
        (transport, cells, name): carried(one_front(), [cells], transport, **stepping)
        for transport, cells in grids
        for name, stepping in STEPPINGS.items()
    }
    return _table(rows)


def limiters() -> pd.DataFrame:
    rows = {}
    for name, limiter in LIMITERS.items():
        with patch.object(limited_transport, "limited_slope", limiter):
            for cells in (20, 40):
                rows[name, cells] = carried(one_front(), [cells], "limited", substeps="auto")
    return _table(rows)


def plans() -> pd.DataFrame:
    """The first plan for 1 km of pipe in ten cells, by each method and with each limiter."""
    rows = {}
    for method, (name, limiter) in product(("decomposition", "monolithic"), LIMITERS.items()):
        started = time.process_time()
        with patch.object(limited_transport, "limited_slope", limiter):
            plan = first_plan("limited", method)
        rows[method, name] = {
            "status": plan.status,
            "cost": plan.cost,
            "CPU": time.process_time() - started,
        }
    return _table(rows)


def first_plan(transport: str, method: str, hours: int = 8) -> th.Plan:
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, hours * HOUR))
    m.network = th.DistrictHeating(
        time=m.time,
        pipes=pd.DataFrame([{"from": "works", "to": "school", "length": 1000}]),
        pipe_defaults={"inner_diameter": 0.06, "insulation_thickness": 0.04},
        plants={"works": {"heat_pump": 3e5}},
        transport=transport,
        heat_demand=1e5,
        soil_temperature=278,
        air_temperature=273,
    )
    prices = np.random.default_rng(0).uniform(20, 200, hours) / 3.6e9
    return th.Controller(m.network, hours, method=method).step(325.0, {"price": prices})


def divisions() -> pd.DataFrame:
    line, rows = a_day(), {}
    for transport, total in (("upwind", 40), ("upwind", 400), ("limited", 40), ("limited", 80)):
        for rule, sizes in (("length", np.array(line.lengths)), ("travel time", line.masses)):
            cells = np.round(total * sizes / sizes.sum()).astype(int).tolist()
            for name in ("12", "auto"):
                found = carried(line, cells, transport, **STEPPINGS[name])
                rows[transport, total, rule, name] = found
    return _table(rows).drop(columns=["at 1 h", "at 2 h"])


def steady_error(transport: str, cells: int, loss_over_flow: float) -> float:
    """How much too warm the outlet is, in K, where the inlet is 60 K above the surroundings."""
    pipe = {"length": 100, "inner_diameter": 0.02, "loss_coefficient": 0.2}
    m = in_series({**pipe, "cells": cells, "transport": transport, "ambient_temperature": 283.0})
    flow = 20 / (th.WATER.specific_heat * loss_over_flow)
    plant = th.Plant(m, 1e12, 283.0, order=1)
    state = plant.step({"source.mass_flow": flow, "source.temperature": 343.0})
    return float(state["sink.temperature"] - 283.0 - 60 * math.exp(-loss_over_flow))


def slow_pipes() -> pd.DataFrame:
    rows = {
        (transport, cells): {x: steady_error(transport, cells, x) for x in (0.1, 0.3, 1, 2)}
        for transport in ("upwind", "limited")
        for cells in (1, 2, 10)
    }
    return pd.DataFrame(rows).T


def _table(rows: dict) -> pd.DataFrame:
    """CPU time is given as a multiple of the first row's."""
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))
    return table.assign(CPU=table["CPU"] / table["CPU"].iloc[0])


def main() -> None:
    # The first run loads libraries, which is no part of any row's work.
    carried(one_front(), [20], "limited")
    for title, table in (
        ("One front, by transport, cells and substeps", schemes),
        ('One front with "auto" substeps, by limiter and cells', limiters),
        ("A plan, by method and limiter", plans),
        ("A day, by transport, cells, how they are shared out, and substeps", divisions),
        ("Error at a slow pipe's outlet, by transport, cells, and loss over flow", slow_pipes),
    ):
        print(title, table().round(3).to_string(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
