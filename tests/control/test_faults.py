"""Each fault is injected, and the controller must answer, say so, and recover."""

import json

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, pitch
from thermohydraulic_mpc.control.planning.decomposed import Decomposed
from thermohydraulic_mpc.decomposition.driver import Outcome
from thermohydraulic_mpc.solvers.embedded import EmbeddedIpopt

METHODS = ["decomposition", "monolithic", "subgradient"]


class Bench:
    def __init__(self, inputs, horizon=12, start=278.8, **settings):
        self.model, self.inputs, self.count = pitch(1, 2, 2 * HOUR * horizon), inputs, 0
        self.controller = th.Controller(self.model.pitch, horizon, **settings)
        self.plant = th.Plant(self.model.pitch, 2 * HOUR, start)

    def step(self, measure=lambda exact: exact, forecast=lambda exact: exact):
        known = self.inputs[self.count : self.count + self.controller.horizon]
        plan = self.controller.step(measure(self.plant.measurement), forecast(known))
        assert 0.1 <= plan.controls["pump_1.mass_flow"] <= 30
        assert 0 <= plan.controls["heater.temperature_lift"] <= 20
        self.plant.step(plan.controls, known.iloc[0])
        self.count += 1
        return plan


def raising(*_, **__):
    raise MemoryError("injected")


def giving_up(*_):
    return Outcome(None, False, "injected", "none")


def giving_nan(self, start, *_):
    return Outcome(start * np.nan, True, "injected", "none")


@pytest.mark.parametrize("failure", [raising, giving_up, giving_nan])
def test_a_failing_solver_gives_the_last_plan_then_the_thermostat(winter, failure, monkeypatch):
    bench = Bench(winter, horizon=6)
    first = bench.step()
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="injected|not finite"):
        patch.setattr(Decomposed, "solve", failure)
        plans = [bench.step() for _ in range(8)]
    assert {plan.status for plan in plans} == {"fallback"}
    assert [plan.route for plan in plans] == ["the last plan"] * 5 + ["the thermostat"] * 3
    for plan, (_, row) in zip(plans, first.trajectory.iloc[1:].iterrows(), strict=False):
        assert plan.controls == row[list(plan.controls)].to_dict()
    recovered = bench.step()
    assert recovered.status == "optimal" and not recovered.faults


def test_failing_from_the_start_the_thermostat_keeps_the_limits(winter, monkeypatch):
    monkeypatch.setattr(EmbeddedIpopt, "solve", raising)
    bench = Bench(winter, method="monolithic", solver="embedded", scout=False, start=279.15)
    for _ in range(10):
        with pytest.warns(UserWarning, match="MemoryError"):
            assert bench.step().route == "the thermostat"
        assert not bench.plant.violations


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": method, "time_limit": 1e-6} for method in METHODS),
        {"method": "monolithic", "scout": False, "max_iterations": 2},
    ],
)
def test_out_of_time_it_takes_the_best_iterate(winter, settings):
    bench = Bench(winter, start=279.15, **settings)
    for _ in range(4):
        plan = bench.step()
        assert plan.status in ("stopped", "optimal") and not plan.violations
    assert plan.status == "stopped"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda exact: None,
        lambda exact: {},
        lambda exact: exact.drop("soil_7.temperature"),
        lambda exact: exact * np.nan,
        lambda exact: exact - 273.15,
        lambda exact: {**exact, "soil_1.temperature": "error", "soil_2.temperature": np.inf},
    ],
)
def test_a_missing_reading_is_predicted(winter, spoil):
    sound, faulty = Bench(winter), Bench(winter)
    for number in range(5):
        expected = sound.step()
        if number in (2, 3):
            with pytest.warns(UserWarning, match="had no plausible reading"):
                plan = faulty.step(spoil)
        else:
            plan = faulty.step()
        assert bool(plan.faults) == (number in (2, 3))
        assert plan.cost == pytest.approx(expected.cost, rel=1e-3)


def test_with_nothing_known_there_are_still_controls():
    controller = th.Controller(pitch(1, 2).pitch)
    with pytest.warns(UserWarning, match="nothing is known of price, air_temperature"):
        plan = controller.step(None, {**FROST, "price": [], "air_temperature": np.nan})
    assert plan.status == "fallback" and np.isfinite(list(plan.controls.values())).all()
    assert controller.step(279, FROST).status == "optimal"


def test_prices_that_end_at_midnight_go_on_as_the_day_before(winter):
    daily = winter.assign(price=np.resize(winter["price"][:12], len(winter)))
    sound, faulty = Bench(daily), Bench(daily)
    sound.step(), faulty.step()
    for number in range(1, 20):
        left = 12 - number % 12 or 12
        expected = sound.step()
        if left == 12:
            faulty.step()
            continue
        with pytest.warns(UserWarning, match="forecast of 'price' is incomplete"):
            plan = faulty.step(forecast=lambda f, n=left: {**f, "price": f["price"][:n]})
        assert plan.cost == pytest.approx(expected.cost, rel=1e-6)


def test_a_gap_is_bridged_and_an_old_forecast_moves_on(winter):
    m = pitch(1, 2, **FROST)
    controller = th.Controller(m.pitch, 4)
    with pytest.warns(UserWarning, match="incomplete"):
        controller.step(280, {"air_temperature": [270, np.nan, 274, 276]})
        assert list(m.pitch.air_temperature.extract_values().values())[1:] == [270, 272, 274, 276]
        controller.step(280)
        assert list(m.pitch.air_temperature.extract_values().values())[1:] == [272, 274, 276, 270]


@pytest.mark.parametrize("beyond_horizon", [False, True])
def test_a_start_below_the_limit_is_gone_as_soon_as_the_physics_allows(winter, beyond_horizon):
    m = pitch()
    controller = th.Controller(m.pitch, 12, beyond_horizon=beyond_horizon)
    run = th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, 277), winter, 30)
    assert run.max_violation > 1
    # No controller does better than water at the soil's upper limit from the first instant on.
    hot = {name: 313.15 if name.startswith("pipe") else 277 for name in controller.sensors}
    flat_out = th.Plant(pitch().pitch, 2 * HOUR, hot)
    controls = {"pump_1.mass_flow": 1, "pump_2.mass_flow": 1, "heater.temperature_lift": 1}
    while flat_out.violations or not flat_out.time:
        flat_out.step(controls, winter.iloc[round(flat_out.time / (2 * HOUR))])
    assert max(v.time for v in run.violations if v.amount > 0.01) < flat_out.time


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "monolithic", "scout": False},
        {"margin": 0.3, "beyond_horizon": True, "sensors": ["soil_7.temperature"]},
        {"method": "thermostat"},
        {"method": "subgradient"},
    ],
)
def test_a_loaded_controller_goes_on_as_the_saved_one_would(winter, settings, tmp_path):
    running = Bench(winter, **settings)
    for _ in range(3):
        running.step()
    running.controller.save(tmp_path / "state.json")
    assert json.loads((tmp_path / "state.json").read_text())["format_version"] == 2
    loaded = Bench(winter, **settings).controller
    loaded.load(tmp_path / "state.json")
    plan = loaded.step(running.plant.measurement, winter[3:15])
    assert plan.controls == pytest.approx(running.step().controls, rel=1e-4, abs=1e-6)


def test_a_state_that_does_not_fit_is_refused_and_its_warm_start_is_optional(winter, tmp_path):
    running, path = Bench(winter), tmp_path / "state.json"
    running.step()
    state = running.controller.state()
    for content, message in [
        ("{", "not a controller's state"),
        (json.dumps({**state, "format_version": 3}), "Upgrade"),
        (json.dumps({**state, "horizon": 5}), "differs in its horizon"),
        (json.dumps({**state, "estimate": {"past": 1}}), "damaged"),
    ]:
        path.write_text(content)
        with pytest.raises(th.InputError, match=message):
            running.controller.load(path)
    other = Bench(winter, method="monolithic").controller
    other.restore(state)
    plan = other.step(running.plant.measurement, winter[1:13])
    assert plan.cost == pytest.approx(running.step().cost, rel=1e-3)
    assert isinstance(other.estimate, pd.Series)
