"""Beyond the horizon, and against a plant that is not the model."""

import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from benchmarks import robustness
from benchmarks.robustness import BEYOND, MARGIN, mismatched, run
from tests.models import FROST, HOUR, pitch


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def test_looking_beyond_the_horizon_saves_in_the_reference_winter(reference_case):
    found = run(reference_case, BEYOND)
    assert found.cost <= 24.5 and found.max_violation <= 0.01


def test_and_in_another():
    inputs = robustness.synthetic_inputs(10, 2)
    plain, beyond = (
        th.closed_loop(*robustness.pitch(beyond_horizon=switch), inputs, 96)
        for switch in (False, True)
    )
    assert beyond.cost < 0.95 * plain.cost and beyond.max_violation <= 0.01


@pytest.mark.parametrize("method", ["decomposition", long("monolithic"), long("subgradient")])
def test_through_the_negative_prices(reference_case, method):
    sixth = {"time.start": "2021-02-06", "time.steps": 120, "controller.method": method}
    found = run(reference_case, BEYOND, sixth)
    assert found.trajectory["price"].min() < 0 and found.max_violation <= 0.1
    assert "fallback" not in set(found.steps["status"])


def test_a_finer_plant(reference_case):
    assert run(reference_case, {"plant.substeps": 8}).max_violation <= 0.1


@pytest.mark.parametrize(("seed", "factor"), [(0, 0.8), long(2, 0.8), long(1, 1.2)])
def test_four_noisy_sensors_a_wrong_soil_and_a_wrong_forecast(reference_case, seed, factor):
    assert run(reference_case, mismatched(seed, factor, MARGIN)).max_violation <= 0.3


def test_what_lies_past_the_horizon_is_heeded_but_not_charged(winter):
    plans = [
        th.Controller(pitch(1, 2).pitch, 12, beyond_horizon=True).step(279.15, forecast)
        for forecast in (winter, winter[:12])
    ]
    assert plans[0].controls != plans[1].controls and len(plans[0].trajectory) == 12
    plant, paid = th.Plant(pitch(1, 2).pitch, 2 * HOUR, 279.15), 0.0
    for number, (_, row) in enumerate(plans[0].trajectory.iterrows()):
        plant.step(row[list(plans[0].controls)], winter.iloc[number])
        paid += plant.cost
    assert plans[0].cost == pytest.approx(paid, rel=1e-6)


def test_with_an_exact_model_the_whole_margin_is_kept(winter):
    m = pitch(1, 2)
    controller = th.Controller(m.pitch, 12, margin=0.5, beyond_horizon=True)
    found = th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, 280), winter, 30)
    coldest = found.trajectory.filter(regex=r"^soil_\d+\.temperature$").min(axis=None)
    assert coldest == pytest.approx(278.65, abs=0.01)


def test_an_objective_needs_the_tail_first():
    m = pitch(1, 2, **FROST)
    th.discretize(m, 12, history=True)
    with pytest.raises(th.InputError, match="Call discretize with .*beyond_horizon=True"):
        th.Controller(m, beyond_horizon=True)
    m = pitch(1, 2, **FROST)
    th.discretize(m, 12, history=True, beyond_horizon=True)
    m.cost = pyo.Objective(expr=th.total_cost(m))
    own = th.Controller(m, beyond_horizon=True).step(279.15)
    usual = th.Controller(pitch(1, 2, **FROST), beyond_horizon=True).step(279.15)
    assert own.controls == pytest.approx(usual.controls, rel=1e-3)
