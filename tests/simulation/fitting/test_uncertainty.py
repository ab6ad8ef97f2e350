import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.signal import lfilter

import thermohydraulic_mpc as th
from benchmarks.fitting import DAY, HOUR, ROOM_BOUNDS, TRUE_ROOM, fit_room, network_of
from benchmarks.validation import model


def drifting(random, count, kept):
    """Of unit variance, with this correlation between neighbours."""
    shocks = random.normal(size=count)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], shocks)


def line(sensors):
    m = model(1.0)
    m.part = th.Component(time=m.time)
    m.x = pyo.Param(m.time, mutable=True, default=0.0)
    m.slope, m.level = (pyo.Param(mutable=True, initialize=1.0) for _ in range(2))
    m.y = pyo.Var(m.time, range(sensors))
    m.line = pyo.Constraint(
        m.y.index_set(), rule=lambda m, t, i: m.y[t, i] == m.level + m.slope * m.x[t]
    )
    return m


def fit_line(x, readings):
    times = np.arange(len(x), dtype=float)
    return th.fit(
        line(len(readings)),
        parameters={"level": (-100, 100), "slope": (-100, 100)},
        inputs={"x": pd.Series(x, times)},
        measured={f"y[{i}]": pd.Series(y, times + 1) for i, y in enumerate(readings)},
        step=1,
        starts=1,
    )


def test_a_straight_line_has_the_textbooks_errors():
    random = np.random.default_rng(1)
    x = random.normal(2, 1, 60)
    y = 3 - 2 * x + random.normal(0, 0.3, 60)
    (slope, level), covariance = np.polyfit(x, y, 1, cov=True)
    fit = fit_line(x, [y])
    assert fit.values == pytest.approx({"level": level, "slope": slope}, rel=1e-3)
    errors = np.sqrt(np.diag(covariance))
    assert fit.standard_errors == pytest.approx({"slope": errors[0], "level": errors[1]}, rel=0.01)
    assert fit.correlations.at["level", "slope"] == pytest.approx(covariance[0, 1] / errors.prod())


@pytest.mark.parametrize("shared", [False, True])
def test_errors_that_last_and_that_sensors_share_count_as_fewer_readings(shared):
    random, count, kept = np.random.default_rng(2), 3000, 0.9
    drifts = [drifting(random, count, kept) for _ in range(3)]
    fit = fit_line(random.normal(size=count), [drifts[0]] * 3 if shared else drifts)
    of_the_mean = np.sqrt((1 + kept) / (1 - kept) / count / (1 if shared else 3))
    assert fit.standard_errors["level"] == pytest.approx(of_the_mean, rel=0.25)


def test_a_noisy_sensor_counts_for_less():
    random = np.random.default_rng(3)
    x = random.normal(size=200)
    fit = fit_line(x, [x + random.normal(0, noise, 200) for noise in (0.1, 0.4)])
    best = 1 / np.sqrt(200 / 0.1**2 + 200 / 0.4**2)
    assert fit.standard_errors["level"] == pytest.approx(best, rel=0.15)


def test_the_truth_lies_within_two_standard_errors_in_most_trials(week):
    inputs, inside = week
    scores = []
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(0, 0.1, len(inside))
        fit = fit_room(inputs, inside + noise, substeps=1, starts=1)
        scores += [(fit.values[n] - true) / fit.standard_errors[n] for n, true in TRUE_ROOM.items()]
    assert np.mean(np.abs(scores) < 2) > 0.9
    assert 0.8 < np.std(scores) < 1.2


def test_parallel_conductances_are_named_and_spoil_no_other_error(week):
    inputs, inside = week
    inside = inside + np.random.default_rng(0).normal(0, 0.1, len(inside))
    links = {
        "inner": ("room", "wall", 200.0),
        "skin": ("wall", "air", 50.0),
        "bridge": ("wall", "air", 20.0),
    }
    m = network_of({"room": 1e7, "wall": 5e6}, links)
    bounds = {**ROOM_BOUNDS, "bridge.conductance": (0, 1e3)}
    with pytest.warns(UserWarning, match="tell apart skin.conductance and bridge.conductance"):
        fit = th.fit(
            m, parameters=bounds, inputs=inputs, measured={"room.temperature": inside}, step=HOUR
        )
    plain = fit_room(inputs, inside, substeps=1)
    assert fit.confounded == [("skin.conductance", "bridge.conductance")]
    assert fit.standard_errors["skin.conductance"] == np.inf
    both = fit.values["skin.conductance"] + fit.values["bridge.conductance"]
    assert both == pytest.approx(plain.values["skin.conductance"], rel=1e-4)
    for name in ("room.heat_capacity", "inner.conductance"):
        assert fit.standard_errors[name] == pytest.approx(plain.standard_errors[name], rel=0.01)


def test_without_heat_only_time_constants_can_be_told(week):
    inputs = week[0].assign(**{"room.heat_gain": 0.0})
    m = network_of({"room": 5e6}, {"skin": ("room", "air", 100.0)}, 7 * DAY)
    cooled = th.simulate(m, step=HOUR, initial_temperature=293, inputs=inputs)[["room.temperature"]]
    bounds = {name: ROOM_BOUNDS[name] for name in ("room.heat_capacity", "skin.conductance")}
    m.skin.conductance = 300
    with pytest.warns(UserWarning, match="cannot tell apart"):
        fit = th.fit(m, parameters=bounds, inputs=inputs, measured=cooled, step=HOUR)
    assert fit.confounded == [tuple(bounds)]
    capacity, conductance = fit.values.values()
    assert capacity / conductance == pytest.approx(5e4, rel=1e-5)


def test_the_held_out_period_decides_nothing_and_shows_a_change(week):
    inputs, inside = week
    inside = inside + np.random.default_rng(0).normal(0, 0.05, len(inside))
    shifted = inside + 2.0 * (inside.index > 5 * DAY)
    plain, changed = (fit_room(inputs, s, substeps=1, held_out=2 * DAY) for s in (inside, shifted))
    assert changed.values == plain.values and changed.held_out_from == 5 * DAY
    assert plain.held_out_rmse["room.temperature"] == pytest.approx(0.05, rel=0.25)
    assert changed.held_out_rmse["room.temperature"] == pytest.approx(2.0, rel=0.02)
    assert not len(changed.outliers["room.temperature"])
    # With white residuals there is nothing to learn from the last readings.
    assert np.allclose(plain.errors_ahead, plain.held_out_rmse["room.temperature"])


def test_errors_ahead_grow_as_those_of_a_process_with_noise():
    """With T' = (air - T) / tau + noise, 1 - exp(-2 h / tau) of the variance is new after h."""
    random, count, hours = np.random.default_rng(4), 24 * 50, 12.0
    times = np.arange(count) * HOUR
    inputs = pd.DataFrame({"room.heat_gain": 3e3 * (random.random(count) < 0.5)}, times)
    inputs["air.temperature"] = 280.0
    m = network_of({"room": 100 * hours * HOUR}, {"skin": ("room", "air", 100.0)}, count * HOUR)
    inside = th.simulate(m, step=HOUR, initial_temperature=295, inputs=inputs)[["room.temperature"]]
    inside["room.temperature"] += 0.5 * drifting(random, count + 1, np.exp(-1 / hours))
    bounds = {"skin.conductance": (10, 1e3)}
    fit = th.fit(m, parameters=bounds, inputs=inputs, measured=inside, step=HOUR, starts=1)
    ahead = fit.errors_ahead["room.temperature"]
    assert list(ahead.index) == list(range(1, 25))
    expected = 0.5 * np.sqrt(1 - np.exp(-2 * ahead.index.to_numpy() / hours))
    assert np.allclose(ahead, expected, rtol=0.12)
