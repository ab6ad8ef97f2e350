"""Small models that several tests share."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from click.testing import CliRunner
from pyomo.dae import ContinuousSet
from pyomo.network import Arc

import thermohydraulic_mpc as th
from thermohydraulic_mpc.cli import main

HOUR = 3600
PRICE = 50 / 3.6e9
FROST = {"price": PRICE, "air_temperature": 268.15, "soil_temperature": 276.15}


def thmpc(*arguments, assignments=()):
    settings = [part for assignment in assignments for part in ("--set", assignment)]
    return CliRunner().invoke(main, [*map(str, arguments), *settings], catch_exceptions=False)


def as_forecast(rows):
    return pd.DataFrame(rows, columns=["price", "air_temperature", "soil_temperature"])


def empty(seconds=24 * HOUR):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, seconds))
    return m


def pitch(pipes=2, cells=3, seconds=24 * HOUR, **parameters):
    m = empty(seconds)
    m.pitch = th.UndergroundHeating(time=m.time, pipes=pipes, cells_per_pipe=cells, **parameters)
    return m


def join(m, source, destination):
    name = f"arc_{len(list(m.component_objects(Arc, descend_into=False)))}"
    m.add_component(name, Arc(source=source, destination=destination))


def chain(m, *blocks):
    for upstream, downstream in zip(blocks, blocks[1:], strict=False):
        join(m, upstream.outlet, downstream.inlet)


def conduct(m, start, end, conductance):
    path = th.Conduction(time=m.time, conductance=conductance)
    m.add_component(f"path_{len(m.component_map())}", path)
    join(m, start, path.start)
    join(m, path.end, end)


def random_system(seed, steps=5):
    """Pumped branches, one of them forking into two pipes, which warm a random web of solids."""
    random = np.random.default_rng(seed)
    m = empty(steps * HOUR)
    time, branches = m.time, int(random.integers(2, 4))
    m.heater = th.ElectricHeater(time=time, max_temperature_lift=25)
    m.split = th.Splitter(time=time, outlets=branches, volume=random.choice([0, 0.05]))
    m.mix = th.Mixer(time=time, inlets=branches + 1, volume=0)
    m.fork = th.Splitter(time=time, volume=0)
    m.air = th.TemperatureBoundary(time=time, temperature=random.uniform(265, 272))
    chain(m, m.mix, m.heater, m.split)
    pumps, surfaces = [], []
    for number in range(branches):
        pumps.append(th.Pump(time=time, min_mass_flow=0.02, max_mass_flow=random.uniform(1, 3)))
        m.add_component(f"pump_{number}", pumps[-1])
        join(m, m.split.outlets[number], pumps[-1].inlet)
    chain(m, pumps[-1], m.fork)
    for number, feed in enumerate([*(pump.outlet for pump in pumps[:-1]), *m.fork.outlets]):
        pipe = th.Pipe(
            time=time,
            length=random.uniform(30, 90),
            inner_diameter=random.uniform(0.025, 0.04),
            cells=int(random.integers(1, 4)),
        )
        m.add_component(f"pipe_{number}", pipe)
        join(m, feed, pipe.inlet)
        join(m, pipe.outlet, m.mix.inlets[number])
        surfaces += pipe.surfaces
    solids = []
    for number, surface in enumerate(surfaces):
        solid = th.SolidVolume(
            time=time, heat_capacity=random.uniform(1e6, 4e6), min_temperature=284.0
        )
        m.add_component(f"solid_{number}", solid)
        conduct(m, surface, solid.heat, random.uniform(100, 300))
        conduct(m, solid.heat, m.air.heat, random.uniform(30, 80))
        if solids:
            conduct(m, solid.heat, solids[random.integers(len(solids))].heat, random.uniform(5, 50))
        solids.append(solid)
    m.meter = th.Meter(time=time, loads=[m.heater, *pumps])
    th.discretize(m, steps)
    for t in time:
        m.meter.price[t] = PRICE * random.uniform(0.3, 2)
    th.fix_start(m, 286.0)
    return m
