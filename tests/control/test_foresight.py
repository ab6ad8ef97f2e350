"""A rehearsal tells the controller only what would be known."""

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, pitch, thmpc
from thermohydraulic_mpc.control.loop.foresight import Foresight, KnownForecasts

BERLIN = {"prices_published": "13:00", "timezone": "Europe/Berlin"}


def told(start, now, horizon=24, step=HOUR, **foresight):
    """Each input's value is the number of its row."""
    rows = np.arange(200.0)
    table = pd.DataFrame(dict.fromkeys(["price", "air_temperature", "min_temperature"], rows))
    known = KnownForecasts(table, Foresight(**foresight), pd.Timestamp(start), step, horizon)
    return known.at(now)


@pytest.mark.parametrize(
    ("start", "noon", "next_day"),
    [
        ("2030-01-06T23:00Z", 12, 24),
        ("2030-06-30T22:00Z", 12, 24),
        ("2030-03-29T23:00Z", 12, 23),
        ("2030-10-25T22:00Z", 12, 25),
    ],
)
def test_the_next_days_prices_appear_at_one_by_the_markets_clock(start, noon, next_day):
    before, after = (told(start, now, **BERLIN) for now in (noon, noon + 1))
    assert len(before) == 24 and list(before["price"][:12]) == list(range(12, 24))
    assert list(after["price"]) == list(range(13, 24 + next_day))
    assert after["air_temperature"].count() == 24
    local = pd.date_range(start, periods=48, freq="h").tz_convert("Europe/Berlin")
    assert list(before["price"][12:]) == list((11.5 + local.hour[24:36]) / 2)


def test_a_step_that_reaches_into_an_unpublished_day_is_not_known():
    prices = told("2030-01-07T06:00Z", 0, 12, 2 * HOUR, **BERLIN)["price"]
    assert list(prices) == [*range(8), *[3.5] * 4]


def test_a_daily_pattern_is_trusted_more_as_it_repeats():
    table = pd.DataFrame({"price": np.tile(np.repeat([10.0, 50.0], 12), 12)})
    known = KnownForecasts(table, Foresight(**BERLIN), pd.Timestamp("2030-01-06T23:00Z"), HOUR, 24)
    troughs = [known.at(24 * day + 2)["price"].iloc[-1] for day in (0, 2, 6, 9)]
    assert troughs == pytest.approx([20, 15, 12.5, 12.5])


def test_forecasts_reach_as_far_as_stated_and_limits_are_always_known():
    far = told("2030-01-07T00:00Z", 30, reach=5 * 24 * HOUR)
    assert list(far.count()) == [24, 120, 120] and far["air_temperature"].iloc[-1] == 149
    assert len(told("2030-01-07T00:00Z", 150, reach=5 * 24 * HOUR)) == 50
    near = told("2030-01-07T00:00Z", 30, reach=6 * HOUR)
    assert list(near["air_temperature"]) == [*range(30, 36), *range(12, 30)]
    assert list(near["min_temperature"]) == list(range(30, 54))


def test_an_unpublished_price_changes_no_control():
    times = pd.date_range("2030-01-06T23:00Z", periods=24, freq="2h")
    inputs = pd.DataFrame([FROST] * 24, times).assign(
        min_temperature=np.repeat([278, 280], [18, 6])
    )
    inputs["price"] *= np.random.default_rng(0).uniform(0.5, 2, 24)
    dearer = inputs.assign(price=inputs["price"] * np.repeat([1, 20], 12))

    def controls(given, **foresight):
        m = pitch(1, 1)
        controller = th.Controller(m.pitch, restarts=0)
        run = th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, 278.6), given, 12, **foresight)
        assert not run.steps["faults"].any()
        return run.trajectory[run.controls]

    usual, changed = (controls(one, **BERLIN, forecast_reach=2e5) for one in (inputs, dearer))
    assert usual[:7].equals(changed[:7]) and not np.allclose(usual[7:], changed[7:], rtol=0.01)
    assert not np.allclose(controls(inputs)[:7], controls(dearer)[:7], rtol=0.01)
    with pytest.raises(th.InputError, match="Index the inputs by dates"):
        controls(inputs.reset_index(drop=True), **BERLIN)


def test_a_longer_reach_keeps_inputs_and_errors_and_outlasts_its_files(case):
    case = case.with_stem("district_heating")
    errors = {"plant.forecast_errors.heat_demand": "15 %", "time.steps": 400}
    near, far = th.Case(case, errors), th.Case(case, {**errors, "forecasts.reach": "10 d"})
    assert far.inputs.equals(near.inputs) and far.forecasts[:417].equals(near.forecasts)
    assert len(far.forecasts) == 639 and far.forecasts["price"].count() == 504
    shares = near.forecasts["heat_demand"] / near.inputs["heat_demand"]
    assert shares.std() == pytest.approx(0.15, rel=0.3)


def test_the_consumers_own_demands_share_one_error(case):
    own = {"inputs.heat_demands.school": "20 kW", "inputs.heat_demands.flats": "5 kW"}
    loaded = th.Case(
        case.with_stem("district_heating"), {**own, "plant.forecast_errors.heat_demands": "15 %"}
    )
    shares = (loaded.forecasts / loaded.inputs).filter(like="heat_demand")
    school, flats = (shares[f"consumer_{name}.heat_demand"] for name in ("school", "flats"))
    assert np.allclose(school, flats) and school.std() > 0.03 and (shares["heat_demand"] == 1).all()


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["forecasts.prices_published=13:00"], "forecasts.timezone is missing"),
        (["forecasts.timezone=CET"], "Give both"),
        (["forecasts.prices_published=25:00", "forecasts.timezone=CET"], "not a time of day"),
        (["forecasts.prices_published=13:00", "forecasts.timezone=Mars"], "not a time zone"),
        (["forecasts.reach=5 K"], "forecasts.reach"),
        (["forecasts.reach=1e9 d"], "forecasts.reach"),
        (["plant.forecast_errors.air_temperature=5 %"], "no error in percent"),
        (["plant.forecast_errors.heat_demands=5 %"], "not an input"),
    ],
)
def test_check_refuses(case, assignments, message):
    done = thmpc("check", case, assignments=assignments)
    assert done.exit_code == 2 and message in done.stderr


def test_a_sensor_that_lies_elsewhere_in_the_plant_is_named(case):
    finer = ["plant.system.cells_per_pipe=6", "plant.system.cell_length=7.5 m"]
    warned = thmpc(
        "check", case, assignments=[*finer, 'controller.sensors=["soil_16.temperature"]']
    )
    assert "reads soil_16.temperature in another place" in warned.stderr
    alike = thmpc("check", case, assignments=[*finer, 'controller.sensors=["mixer.temperature"]'])
    assert alike.exit_code == 0 and not alike.stderr
    layers = ["plant.system.plants.works.tank_layers=12"]
    tank = thmpc("check", case.with_stem("district_heating"), assignments=layers)
    assert "layer_1_temperature" in tank.stderr and "another place" in tank.stderr
