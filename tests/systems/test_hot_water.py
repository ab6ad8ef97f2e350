"""A house's hot-water tank: its physics, its share of the generator, and its disinfection."""

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty

CAPACITY, PER_MWH = 0.2 * th.WATER.density * th.WATER.specific_heat, 1 / 3.6e9
STILL = {"price": 100 * PER_MWH, "air_temperature": 278.15, "pump.mass_flow": 0.3}
ROOMS = {"zones": {"rooms": {"floor_area": 100, "radiator": True}}, "boiler": 12e3}
SWITCHED = {"min_heat": 3e3, "min_on_time": 2 * HOUR}


def house(hours=1, hot_water=True, **options):
    m = empty(hours * HOUR)
    kind = th.Building if "zones" in options else th.FloorHeating
    m.house = kind(time=m.time, hot_water=hot_water, **options)
    return m.house


def plant_of(system, tank=323.15, substeps="auto"):
    states = dict.fromkeys(th.Plant(system, HOUR, 294.15).measurement.index, 294.15)
    return th.Plant(system, HOUR, {**states, "hot_water.temperature": tank}, substeps=substeps)


def stepped(plant, heat, charge, drawn):
    controls = {"heat_pump.heat": heat, "hot_water.charge": charge}
    return plant.step(controls, {**STILL, "hot_water.heat_demand": drawn})


def test_it_follows_the_closed_form_of_charge_draw_off_and_loss():
    state = stepped(plant_of(house(hot_water={"loss_conductance": 50})), 5e3, 4e3, 1e3)
    steady = 288.15 + 3e3 / 50
    expected = steady + (323.15 - steady) * np.exp(-50 * HOUR / CAPACITY)
    assert state["hot_water.temperature"] == pytest.approx(expected, abs=0.03)


def test_a_cool_tank_is_flushed_towards_the_mains_and_leaves_demand_unmet():
    plant = plant_of(house(hot_water={"loss_conductance": 0}), tank=303.15, substeps=100)
    state = stepped(plant, 0, 0, 6e3)
    expected = 283.15 + 20 * np.exp(-6e3 / 30 * HOUR / CAPACITY)
    assert state["hot_water.temperature"] == pytest.approx(expected, abs=0.01)
    assert plant.unmet_heat == pytest.approx(6e3 * HOUR - CAPACITY * (303.15 - expected), rel=5e-3)


def test_the_tanks_heat_is_made_at_its_own_temperature_and_never_exceeds_the_generators():
    state = stepped(plant_of(house()), 2e3, 5e3, 2e3)
    assert state["hot_water.charge"] == pytest.approx(2e3)
    coil = state["hot_water.temperature"] + 5
    cop = 0.45 * coil / (coil - 278.15)
    assert state["heat_pump.electric_power"] == pytest.approx(2e3 / cop)


@pytest.mark.parametrize(
    ("method", "air", "options"),
    [
        ("decomposition", 275.0, {}),
        ("thermostat", 275.0, SWITCHED),
        ("thermostat", 297.0, {}),
        ("thermostat", 297.0, {**ROOMS, **SWITCHED}),
    ],
)
def test_the_tank_is_disinfected_on_sunday_and_warm_enough_throughout(method, air, options):
    steps, horizon = 9, 24 if method == "decomposition" else 2
    index = pd.date_range("2030-01-12 20:00", periods=steps + horizon, freq="h", tz="UTC")
    inputs = th.weekly_disinfection(index, HOUR).assign(air_temperature=air)
    inputs["price"] = np.where(index.hour == 23, 20, 200) * PER_MWH
    inputs["hot_water.heat_demand"] = np.where(index.hour == 21, 1500.0, 0.0)
    if "boiler" in options:
        inputs["fuel_price"] = 60 * PER_MWH
    controller = th.Controller(
        house(horizon, **options), horizon=horizon, method=method, substeps="auto", restarts=0
    )
    run = th.closed_loop(controller, plant_of(house(**options)), inputs, steps)
    tank = run.trajectory["hot_water.temperature"]
    assert tank["2030-01-13 01:00":"2030-01-13 02:00"].min() > 333.05 > tank[:2].max()
    assert not [v for v in run.violations if v.name.startswith("hot_water") and v.amount > 0.1]
    assert not [v for v in run.violations if v.unit != "K"] and run.unmet_heat == 0
    made = run.trajectory.filter(regex=r"(pump|boiler)\.heat$").sum().sum()
    assert run.generation.heating == pytest.approx(HOUR * made)
    if method == "decomposition":
        assert run.trajectory["hot_water.charge"].idxmax().hour == 23


@pytest.mark.parametrize("step", [900, HOUR, 5 * HOUR])
def test_each_week_has_one_disinfection_by_the_local_clock_whatever_the_step(step):
    # On the second Sunday, Berlin's clocks skip this very time.
    index = pd.date_range("2030-03-18", "2030-04-08", freq=f"{step}s", tz="UTC")
    table = th.weekly_disinfection(index, step, "sun 02:30", timezone="Europe/Berlin")
    due, before = table["hot_water.disinfecting"], table["hot_water.heating_up"]
    starts = index[due.diff() > 0]
    times = pd.to_datetime(["2030-03-24 01:30", "2030-03-31 01:30", "2030-04-07 00:30"], utc=True)
    assert set(due) == {0, 1} and starts.tolist() == [index[index <= t][-1] for t in times]
    assert before.shift()[starts].all() and before.sum() == 3 * np.ceil(3 * HOUR / step)
    # A live controller asks anew in each step, and must be told the same.
    for first in np.flatnonzero(before + due):
        alone = th.weekly_disinfection(index[[first]], step, "sun 02:30", timezone="Europe/Berlin")
        assert alone.equals(table.iloc[[first]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hot_water": {"volum": 0.2}}, "hot_water: 'volum' is not an option.*volume"),
        ({"hot_water": {"max_temperature": 328.15}}, "disinfection_temperature is 333.15"),
        ({"hot_water": {"tap_temperature": 40}}, "add 273.15"),
        ({**ROOMS, "control": "outlet_temperature"}, 'Give control="heat"'),
    ],
)
def test_what_cannot_be_built_is_refused(options, message):
    with pytest.raises(th.InputError, match=message):
        house(**options)
