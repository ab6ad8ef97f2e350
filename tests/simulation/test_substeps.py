"""Substeps of a plant: restarted at jumps, and chosen by their error."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.network import Arc
from scipy.stats import gamma

import thermohydraulic_mpc as th

HOUR = 3600.0


def model(hours):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, hours * HOUR))
    return m


def through(m, inlet, outlet, name, **source):
    m.add_component(name, th.Source(time=m.time, **source))
    m.add_component(f"{name}_sink", th.Sink(time=m.time))
    m.add_component(f"{name}_in", Arc(source=m.component(name).outlet, destination=inlet))
    m.add_component(
        f"{name}_out", Arc(source=outlet, destination=m.component(f"{name}_sink").inlet)
    )


def drawn_tank(**stepping):
    m = model(6)
    m.tank = tank = th.StorageTank(time=m.time, volume=0.3)
    through(m, tank.discharge_inlet, tank.discharge_outlet, "mains", temperature=283.15)
    through(m, tank.charge_inlet, tank.charge_outlet, "idle", temperature=333.15, mass_flow=0.0)
    draw = {"mains.mass_flow": pd.Series({0: 0, 2 * HOUR: 300 / HOUR, 3 * HOUR: 0})}
    result = th.simulate(m, step=HOUR, initial_temperature=333.15, inputs=draw, **stepping)
    return result.filter(regex="layer_._temperature")


@pytest.mark.parametrize("substeps, order", [(40, 1), ("auto", 2)])
def test_a_drawn_tank_stays_above_the_mains_and_rests_once_the_tap_shuts(substeps, order):
    layers = drawn_tank(substeps=substeps, order=order)
    assert layers.min(axis=None) >= 283.15
    means = layers.mean(axis=1)
    assert means.iloc[-1] == pytest.approx(means[3 * HOUR], abs=1e-8)
    # Five mixed volumes in series, through which their whole content has passed.
    left = gamma.sf(5 * 300 / (0.3 * th.WATER.density), np.arange(1, 6)).mean()
    assert means[3 * HOUR] == pytest.approx(
        283.15 + 50 * left, abs=0.1 if substeps == "auto" else 1
    )


@pytest.mark.parametrize("substeps", [2, 5, "auto"])
def test_a_jump_in_heat_is_stored_within_its_own_step(substeps):
    m = model(1)
    m.room = th.Zone(time=m.time, heat_capacity=3.6e6, loss_conductance=0.0, air_temperature=280.0)
    plant = th.Plant(m, HOUR, 290.0, substeps=substeps)
    reached = [
        plant.step({}, {"room.heat_gain": w})["room.temperature"] for w in (2e3, 3e3, 0, 1e3)
    ]
    assert reached == pytest.approx([292, 295, 295, 296], abs=1e-9)


def test_kelvin_hours_count_what_happens_within_a_step():
    m = model(1)
    m.room = th.Zone(
        time=m.time,
        heat_capacity=3.6e6,
        loss_conductance=0.0,
        air_temperature=280.0,
        max_temperature=291.0,
    )
    plant = th.Plant(m, HOUR, 290.0, substeps=100)
    for gain in (0, 3e3):
        plant.step({}, {"room.heat_gain": gain})
    # A triangle: 2 K at the end, after two thirds of an hour above the limit.
    assert plant.kelvin_hours == pytest.approx(2 / 3, rel=0.02)


@pytest.mark.parametrize("substeps", [0, 1.5, True, "fine"])
def test_other_substeps_are_refused(substeps):
    with pytest.raises(th.InputError, match='or "auto"'):
        th.Plant(model(1), HOUR, 290.0, substeps=substeps)
