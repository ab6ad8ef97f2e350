"""A forecast's index is respected, and a value that cannot be is named."""

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, chain, empty

STEPS = 4
START = pd.Timestamp("2031-03-03 06:00", tz="Europe/Vienna")
# Quarter-hourly, with the hourly means 271.5, 275.5 and so on.
QUARTERS = 270.0 + np.arange(32)
MEANS = 271.5 + 4 * np.arange(8)


def house(**arguments):
    m = empty(STEPS * HOUR)
    m.house = th.FloorHeating(
        time=m.time, cells=1, **{"air_temperature": 280, "price": PRICE, **arguments}
    )
    return m


@pytest.fixture(scope="module")
def shared():
    m = house()
    return m, th.Controller(m.house, STEPS)


def air_in(m):
    return [m.house.air_temperature[t].value for t in list(m.time)[1:]]


def taken(shared, air, **others):
    m, controller = shared
    controller.prepare(294, {"air_temperature": air, **others})
    return air_in(m)


def dates(count, spacing="15min", start=START):
    return pd.date_range(start, periods=count, freq=spacing)


QUARTER_HOURS = {
    "dates": dates(32),
    "local dates": dates(32).tz_localize(None),
    "across a change of the clocks": dates(32, start=START.replace(day=30, hour=1)),
    "ISO text": dates(32, start=START.replace(day=30, hour=1)).astype(str),
    "objects": dates(32).astype(object),
    "periods": dates(32).tz_localize(None).to_period(),
    "durations": dates(32) - START,
    "intervals": pd.IntervalIndex.from_breaks(dates(33), closed="left"),
    "seconds": pd.RangeIndex(0, 32 * 900, 900),
    "later seconds": 1.9e9 + 900 * np.arange(32),
}


@pytest.mark.parametrize("kind", QUARTER_HOURS)
def test_a_step_takes_the_mean_of_its_rows(shared, kind):
    air = pd.Series(QUARTERS, QUARTER_HOURS[kind])
    for given in (air, air.sample(frac=1, random_state=1), pd.concat([air, air]), air.to_frame()):
        assert taken(shared, given) == pytest.approx(MEANS[:STEPS])


@pytest.mark.parametrize(
    "air, expected",
    [
        (pd.Series([270.0, 280], dates(2, "3h")), [270, 270, 270, 280]),
        (pd.Series([270.0], pd.period_range("2031-03", periods=1, freq="M")), [270] * 4),
        (pd.Series({0: 270.0, 2700: 274, 9000: 280}), [271, 274, 277, 280]),
        ({-HOUR: 250.0, 0: 270, 2 * HOUR: 280}, [270, 270, 280, 280]),
        (pd.Series(MEANS, dates(8, "h")).reindex(dates(32)), MEANS[:4]),
        (pd.Series(MEANS, dates(8, "h")).iloc[3:], MEANS[3:7]),
        (pd.Series(MEANS, HOUR * np.arange(8)).iloc[2:], MEANS[2:6]),
        (pd.Series(MEANS)[1:], MEANS[1:5]),
        (pd.Series(MEANS)[::2], MEANS[::2]),
        (pd.Series(MEANS)[::-1], MEANS[:3:-1]),
        (pd.Series(MEANS[:4], list("abcd")), MEANS[:4]),
    ],
)
def test_coarse_uneven_and_numbered_rows(shared, air, expected):
    assert taken(shared, air) == pytest.approx(expected)


def test_a_controller_takes_the_means_that_simulate_takes(shared):
    random = np.random.default_rng(5)
    times = np.append(0, np.sort(random.uniform(0, 6 * HOUR, 30)))
    air = pd.Series(random.uniform(260, 290, 31), times)
    inputs = {"air_temperature": air, "pump.mass_flow": 0.3, "heat_pump.heat": 0}
    simulated = th.simulate(
        house().house, step=HOUR, initial_temperature=294, inputs=inputs, interpolate=[]
    )
    assert taken(shared, air) == pytest.approx(simulated["air_temperature"].iloc[1:].tolist())


@pytest.mark.parametrize(
    "index, message",
    [
        (dates(32).strftime("%d.%m.%Y %H:%M"), "labels such as '03.03.2031 06:00'"),
        (dates(32).time, "labels such as"),
        (pd.MultiIndex.from_product([["a"], dates(32)]), "labels such as"),
        (np.arange(32) / 4, "advances by 0.25"),
        (1.9e12 + 9e5 * np.arange(32), "too much for seconds"),
        (dates(31).insert(3, pd.NaT), "lacks a time"),
        (dates(32, start=START - pd.Timedelta(hours=6)), "let both start"),
    ],
)
def test_an_index_that_may_mean_two_things_is_refused(shared, index, message):
    with pytest.raises(th.InputError, match=f"'air_temperature'.*{message}"):
        taken(shared, pd.Series(QUARTERS, index), price=pd.Series(PRICE, dates(8, "h")))


def spoilt(number):
    return pd.Series(np.where(np.arange(32) == 5, number, QUARTERS), dates(32))


@pytest.mark.parametrize(
    "air, fault, planned_on",
    [
        ([5, 4, 3, 2], "not used from 0 s to 14400 s.*model's values.*5 is no.*°C", [280] * 4),
        (-5, "not used.*°C", [280] * 4),
        ([270, 0, 272, 273], "not used from 3600 s to 7200 s.*°C", [270, 271, 272, 273]),
        ([270, 9999, 272, 273], "not used.*9999 K is hotter", [270, 271, 272, 273]),
        ([270, np.nan, 272, 273], "incomplete from 3600 s to 7200 s", [270, 271, 272, 273]),
        (spoilt(0.0), "not used from 2031-03-03 07:00.* to 2031-03-03 08:00", MEANS[:4]),
        (spoilt(np.nan), "incomplete from 2031-03-03 07:00", MEANS[:4]),
        (spoilt(275.0)[:14], "incomplete from 2031-03-03 09:00", [*MEANS[:3], MEANS[2]]),
        (
            pd.Series([270.0, 260, 272, 272], [0, 7200, 7200, 10800]),
            "different values for 7200",
            [270, 270, 272, 272],
        ),
    ],
)
def test_a_fault_is_named_with_its_time_and_reason(air, fault, planned_on):
    m = house()
    with pytest.warns(UserWarning, match=fault):
        plan = th.Controller(m.house, STEPS, restarts=0).step(294, {"air_temperature": air})
    assert len(plan.faults) == 1 and air_in(m) == pytest.approx(planned_on)


@pytest.mark.parametrize("sensors", [(), ["zone.temperature"]])
def test_a_reading_in_celsius_is_named(sensors):
    with pytest.warns(UserWarning, match="zone.temperature.*21 is no temperature.*°C"):
        th.Controller(house().house, STEPS, sensors=sensors, restarts=0).step(21)


def test_a_negative_demand_is_named():
    m = empty(2 * HOUR)
    m.pump = th.Pump(time=m.time, control="pressure_rise", max_pressure_rise=3e5)
    m.heater = th.ElectricHeater(time=m.time, max_temperature_lift=30)
    m.store = th.WaterVolume(time=m.time, volume=1)
    m.user = th.Consumer(time=m.time, heat_demand=5e3)
    m.meter = th.Meter(time=m.time, loads=[m.pump, m.heater], price=PRICE)
    chain(m, m.pump, m.heater, m.store, m.user, m.pump)
    with pytest.warns(UserWarning, match="-400 W is a negative demand"):
        th.Controller(m, 2, restarts=0).step(330, {"user.heat_demand": [3e3, -400]})
    assert m.user.heat_demand[2 * HOUR].value == 3e3


def looped(inputs, method="decomposition", **options):
    m = house()
    plant = th.Plant(m.house, HOUR, 294)
    controller = th.Controller(m.house, STEPS, method=method, restarts=0)
    return th.closed_loop(controller, plant, inputs, 2, **options)


@pytest.mark.parametrize("method", ["decomposition", "thermostat"])
def test_a_closed_loop_runs_on_the_means(method):
    fine = looped(pd.DataFrame({"air_temperature": QUARTERS - 20}, dates(32)), method)
    hourly = looped(pd.DataFrame({"air_temperature": MEANS - 20}), method)
    assert list(fine.trajectory.index) == list(dates(2, "h"))
    assert fine.trajectory.to_numpy() == pytest.approx(hourly.trajectory.to_numpy())


def test_a_thermostat_is_tuned_on_the_means():
    messages = []
    for rows in (pd.Series(QUARTERS[::-1] - 30, dates(32)), pd.Series(MEANS[::-1] - 30)):
        controller = th.Controller(house().house, STEPS, method="thermostat")
        controller.prepare(294, rows.to_frame("air_temperature"))
        messages.append(controller.step(294).message)
    assert messages[0] == messages[1]


def test_forecasts_are_matched_to_the_inputs_by_time():
    table = pd.DataFrame({"air_temperature": MEANS - 20}, dates(8, "h"))
    matched = looped(table[2:], forecasts=table)
    assert list(matched.steps["plan_cost"]) == list(looped(table[2:]).steps["plan_cost"])
    with pytest.raises(th.InputError, match="forecasts: it starts at .* after the inputs"):
        looped(table, forecasts=table[1:])
    with pytest.raises(th.InputError, match="inputs: in 'air_temperature', .* °C"):
        looped(table - 273.15)


def test_a_profile_in_the_model_moves_a_plant_and_is_questioned_at_a_second_step():
    m = house()
    th.discretize(m, STEPS, history=True)
    for t in m.time:
        m.house.air_temperature[t] = 270 + t / HOUR
    plant, controller = th.Plant(m.house, HOUR, 294), th.Controller(m.house, restarts=0)
    controls = controller.step(294).controls
    assert [plant.step(controls)["air_temperature"] for _ in range(5)] == [271, 272, 273, 274, 274]
    with pytest.warns(UserWarning, match="air_temperature vary in time but have not moved on"):
        controller.step(294)
    m.house.air_temperature[HOUR] = 260
    assert not controller.step(294).faults
    with pytest.raises(th.InputError, match="'air_temperature' has 4 values"):
        plant.step(controls, pd.DataFrame({"air_temperature": QUARTERS[:4]}, dates(4)))
