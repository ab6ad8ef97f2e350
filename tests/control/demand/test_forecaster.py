import numpy as np
import pandas as pd
import pytest

from benchmarks import demand as benchmark
from benchmarks.demand import as_yesterday, by_least_squares, day_ahead, error, synthetic
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster
from thermohydraulic_mpc.errors import InputError


@pytest.fixture(scope="module")
def town():
    return synthetic(40, meters=3, start="2029-11-05")


@pytest.fixture(scope="module")
def house(town):
    return town[0][0], town[1]


@pytest.fixture(scope="module")
def usual(house):
    """The forecast of a sound meter."""
    return next_day(*house)


def results(forecast):
    parts = (
        forecast.mean,
        forecast.spread,
        forecast.quantile(0.9),
        forecast.quantile(0.9, of_sum=True),
    )
    return np.array(parts)


def next_day(load, air, now=24 * 35):
    return DemandForecaster(load.iloc[:now], air.iloc[:now]).forecast(
        24, air.iloc[now:], start=air.index[now]
    )


def test_the_measured_campus_is_forecast_within_the_goal(real_data):
    load, air = benchmark.campus(real_data)
    found = day_ahead(load, air)
    assert error(as_yesterday(load), found["load"]) == pytest.approx(0.198, abs=1e-3)
    assert error(by_least_squares(load, air), found["load"]) == pytest.approx(0.081, abs=1e-3)
    assert error(found["mean"], found["load"]) < 0.075
    assert (found["load"] <= found[0.9]).mean() == pytest.approx(0.9, abs=0.03)


def test_it_beats_simple_forecasts_and_its_quantiles_hold():
    loads, air = synthetic(75, seed=3)
    found = day_ahead(loads[0], air)
    came = found["load"]
    simple = [
        error(other, came) for other in (by_least_squares(loads[0], air), as_yesterday(loads[0]))
    ]
    assert error(found["mean"], came) < simple[0] < simple[1]
    assert came.between(found[0.05], found[0.95]).mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("now", [5, 24 * 3 + 1, 24 * 8 + 13])
def test_no_later_value_changes_a_forecast(town, now):
    loads, air = (part.iloc[: now + 120] for part in town)
    random, found = np.random.default_rng(now), []
    for change in (1.0, 0.0, np.nan, 1e3, random.uniform(0, 2, (120, 3))):
        changed, measured = loads.copy(), air.copy()
        changed.iloc[now:] *= change
        measured.iloc[now:] += np.mean(change) % 7 - 1
        forecaster = DemandForecaster(changed, measured, forecast_temperature=measured + 1)
        # What it has learnt for a later time must not come back either.
        forecaster.forecast(1, 270.0)
        found.append(results(forecaster.forecast(48, air, start=air.index[now])))
    past = DemandForecaster(
        loads.iloc[:now], air.iloc[:now], forecast_temperature=air.iloc[:now] + 1
    )
    for one in found:
        np.testing.assert_array_equal(one, results(past.forecast(48, air)))


def test_a_reading_counts_only_once_its_interval_is_over(house):
    load = house[0].iloc[:100]
    changed = load.mask(load.index == load.index[-1], 2 * load)
    start = load.index[-1] + pd.Timedelta("45min")
    one, other = (
        DemandForecaster(own, step=900).forecast(8, start=start) for own in (load, changed)
    )
    np.testing.assert_array_equal(results(one), results(other))
    assert one.mean.index[0] == start


def test_learning_step_by_step_is_learning_at_once(town):
    loads, air = town
    forecaster = DemandForecaster(loads.iloc[:100], air.iloc[:100])
    for now in range(100, 130):
        forecaster.forecast(24, air)
        forecaster.update(loads.iloc[[now], ::-1], air.iloc[[now]])
    forecaster.update(0 * loads.iloc[60:70])
    forecaster.forecast(24, air)
    forecaster.update(loads.iloc[60:70])
    np.testing.assert_array_equal(
        results(forecaster.forecast(24, air)), results(next_day(loads, air, 130))
    )


def test_a_known_law_is_found_and_the_cold_raises_the_forecast(house):
    air = house[1]
    load = 1000 + 200 * (293 - air)
    forecaster = DemandForecaster(load, air)
    for kelvins in (270.0, 280.0):
        forecast = forecaster.forecast(72, kelvins)
        assert forecast.mean.iloc[-24:].mean() == pytest.approx(
            1000 + 200 * (293 - kelvins), rel=0.02
        )


def test_the_spread_grows_with_the_lead_and_with_the_weathers_errors(house, usual):
    load, air = house
    spread = usual.spread / usual.mean
    assert spread.iloc[0] < spread.iloc[12:].mean()
    wrong = air + np.repeat(np.random.default_rng(0).normal(0, 4, 40), 24)
    sure, unsure = (
        DemandForecaster(load, air, forecast_temperature=told).forecast(24, 275)
        for told in (air, wrong)
    )
    assert unsure.spread.iloc[12:].mean() > 1.5 * sure.spread.iloc[12:].mean()


def test_the_margin_of_a_sum_is_less_than_the_sum_of_margins(town):
    forecast = next_day(*town)
    each, together = (forecast.quantile(0.9, of_sum=of_sum).sum(axis=1) for of_sum in (False, True))
    assert (forecast.mean.sum(axis=1) < together).all() and together.sum() < each.sum()


def test_meters_are_forecast_nearly_as_each_is_alone_whatever_the_others_gaps(town):
    loads, air = town[0].copy(), town[1]
    loads.iloc[: 24 * 30, 1], loads.iloc[24 * 20 :, 2] = np.nan, np.nan
    together = next_day(loads, air)
    for meter in loads:
        np.testing.assert_allclose(
            together.mean[meter], next_day(loads[meter], air).mean, rtol=0.03
        )
    assert together.silence.tolist() == [0, 0, 7 * 86400]


@pytest.mark.parametrize("change", ["2030-03-31", "2030-10-27"])
def test_habits_follow_the_local_clock(change):
    times = pd.date_range(end=change, periods=24 * 14 + 1, freq="h", tz="Europe/Berlin")[:-1]
    load = pd.Series(np.where(times.hour == 7, 3000.0, 1000.0 + times.hour), times)
    local = DemandForecaster(load).forecast(24).mean
    from_utc = DemandForecaster(load.tz_convert(None), timezone="Europe/Berlin").forecast(24).mean
    assert local.idxmax().hour == 7 and local.max() > 2500
    np.testing.assert_array_equal(local, from_utc)


def test_a_holiday_is_like_a_sunday():
    times = pd.date_range(end="2029-12-25", periods=24 * 28 + 1, freq="h")[:-1]
    load = pd.Series(np.where(times.dayofweek < 5, 3000.0, 1000.0) + times.hour, times)
    assert DemandForecaster(load).forecast(24).mean.mean() > 2800
    assert DemandForecaster(load, holidays=["2029-12-25"]).forecast(24).mean.mean() < 1200


@pytest.mark.parametrize(
    ("spacing", "step"),
    [("1min", 60), ("10min", 3600), ("1h", 900), ("1h", 7200), ("7h", None), ("1D", None)],
)
def test_any_spacing_and_any_step(house, spacing, step):
    load, air = house[0].tz_convert("UTC"), house[1]
    now = pd.Timestamp("2029-12-10", tz="UTC")
    finer = load.resample("1min").ffill()
    readings = finer["2029-11-25":].resample(spacing, origin=now).mean()
    forecaster = DemandForecaster(readings[readings.index < now], air, step=step)
    mean = forecaster.forecast(round(2 * 86400 / forecaster.step), air).mean
    came = finer.resample(pd.Timedelta(seconds=forecaster.step), origin=now).mean()[mean.index]
    assert mean.index[0] == now and error(mean, came) < 0.12


def test_uneven_unsorted_and_repeated_times(house, usual):
    load, air = house
    random = np.random.default_rng(0)
    uneven = load.set_axis(
        load.index + pd.to_timedelta(random.integers(0, 200, len(load)), unit="s")
    )
    uneven = uneven.iloc[: 24 * 35].sample(frac=0.9, random_state=0)
    forecaster = DemandForecaster(pd.concat([uneven, uneven.iloc[:9]]), air, step=3600)
    found = forecaster.forecast(24, air, start=air.index[24 * 35]).mean
    assert error(found, usual.mean) < 0.04


@pytest.mark.parametrize(
    "fault",
    [
        lambda load: np.nan,
        lambda load: 0.0,
        lambda load: -5.0,
        lambda load: load.iloc[0],
        lambda load: load.mask(np.arange(len(load)) % 7 == 5, 1e9),
    ],
    ids=["gap", "dropout", "negative", "stuck", "spikes"],
)
@pytest.mark.parametrize(
    "hours", [slice(24 * 30, 24 * 32), slice(24 * 33, 24 * 35)], ids=["past", "now"]
)
def test_a_faulty_meter_hardly_moves_the_forecast(house, usual, fault, hours):
    load, air = house
    faulty = load.copy()
    faulty.iloc[hours] = fault(load.iloc[hours])
    assert error(next_day(faulty, air).mean, usual.mean) < 0.06


def test_a_load_that_is_switched_off_or_grows_is_believed_in_the_end(house, usual):
    load, air = house
    is_late = np.arange(len(load)) >= 24 * 28
    level = usual.mean.mean()
    assert next_day(load.mask(is_late, 0.0), air).mean.mean() < 0.25 * level
    assert next_day(load.mask(is_late, 8 * load), air).mean.mean() > 6 * level


def test_a_load_that_is_often_off_is_forecast_off_and_never_below(house):
    load, air = house
    is_on = (load.index.hour >= 6) & (load.index.hour < 16)
    forecast = next_day(load * is_on, air)
    hours = forecast.mean.index.hour
    assert forecast.mean[(hours < 6) | (hours >= 16)].mean() < 0.03 * load.mean()
    assert error(forecast.mean, (load * is_on)[forecast.mean.index]) < 0.15
    assert forecast.quantile(0.01).min() == 0 <= forecast.mean.min()


@pytest.mark.parametrize("level", [0.0, 2500.0])
def test_a_constant_load_is_no_stuck_meter(house, level):
    forecast = next_day(0 * house[0] + level, house[1], 24 * 10)
    np.testing.assert_allclose(forecast.mean, level, rtol=1e-9)
    assert forecast.quantile(0.99).max() == pytest.approx(level)


@pytest.mark.parametrize("count", [1, 2, 12, 30, 60])
def test_a_short_history_gives_about_its_mean_and_a_wide_spread(house, count):
    load, air = house[0].iloc[:count], house[1]
    forecast = DemandForecaster(load, air, step=3600).forecast(24, air)
    assert forecast.mean.mean() == pytest.approx(load.mean(), rel=0.35)
    assert (forecast.spread > 0.1 * forecast.mean).all()


def test_weather_that_is_lacking_or_ends_early(house):
    load, air = (part.iloc[: 24 * 16] for part in house)
    blind = DemandForecaster(load).forecast(48)
    np.testing.assert_array_equal(results(blind), results(DemandForecaster(load, air).forecast(48)))
    np.testing.assert_array_equal(blind.mean, DemandForecaster(load).forecast(48, 270).mean)
    forecaster, day = DemandForecaster(load, air), air.iloc[-24:].tolist()
    assert error(forecaster.forecast(48, day).mean, forecaster.forecast(48, 2 * day).mean) < 0.02
    gappy = air.mask(np.arange(len(air)) % 200 < 30)
    assert (
        error(
            DemandForecaster(load, gappy).forecast(24, day).mean, forecaster.forecast(24, day).mean
        )
        < 0.04
    )


def test_a_meter_that_has_been_silent_for_a_year_gives_its_mean(house):
    forecast = DemandForecaster(*house).forecast(3, 275, start="2031-01-01")
    np.testing.assert_allclose(forecast.mean, house[0].mean())
    assert np.isfinite(results(forecast)).all() and forecast.silence.item() >= 7 * 86400


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda load, air: DemandForecaster(load.to_numpy()), "demand: it is a ndarray"),
        (lambda load, air: DemandForecaster(load.reset_index(drop=True)), "has no dates"),
        (lambda load, air: DemandForecaster(load.iloc[:1]), "too few rows"),
        (lambda load, air: DemandForecaster(load, air - 273.15), "temperature: .* Give kelvins"),
        (lambda load, air: DemandForecaster(load, step=0), "step"),
        (lambda load, air: DemandForecaster(load, timezone="Mars"), "not a time zone"),
        (lambda load, air: DemandForecaster(load, holidays="2030-01-01"), "list of dates"),
        (lambda load, air: DemandForecaster(load * np.nan).forecast(1), "no reading"),
        (lambda load, air: DemandForecaster(load).forecast(1, start="2020-01-01"), "no reading"),
        (lambda load, air: DemandForecaster(load).forecast(1, start="soon"), "not a time"),
        (lambda load, air: DemandForecaster(load).forecast(0), "steps"),
        (lambda load, air: DemandForecaster(load, air).forecast(1, air), "has no value from"),
        (lambda load, air: DemandForecaster(load).forecast(1).quantile(90), "between 0 and 1"),
        (
            lambda load, air: DemandForecaster(load.to_frame("a")).update(load.to_frame("b")),
            "'b' had no",
        ),
    ],
)
def test_bad_input_is_named(house, call, message):
    with pytest.raises(InputError, match=message):
        call(*(part.iloc[:30] for part in house))
