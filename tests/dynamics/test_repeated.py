"""A model read at one time point, against the same model discretised and read row by row."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.network import Arc

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, pitch
from thermohydraulic_mpc.algebra import reduction
from thermohydraulic_mpc.bdf.transformation import BDFTransformation

EXAMPLES = ["underground_heating", "floor_heating", "district_heating"]


@pytest.fixture
def discretisations(monkeypatch):
    """The time sets to which `dae.bdf` has been applied."""
    applied, apply = [], BDFTransformation._apply_to

    def noting(self, model, **options):
        applied.append(options["wrt"])
        return apply(self, model, **options)

    monkeypatch.setattr(BDFTransformation, "_apply_to", noting)
    return applied


@pytest.mark.parametrize("beyond_horizon", [False, True])
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_plan_is_that_of_the_discretised_model(example, beyond_horizon, discretisations):
    case = th.Case(th.EXAMPLES / f"{example}.toml", {"controller.horizon": 4})
    settings = {"beyond_horizon": beyond_horizon, "method": "monolithic", "scout": False}
    whole, repeated = case.model(), case.model()
    th.discretize(whole, 4, history=True, beyond_horizon=beyond_horizon)
    controllers = [th.Controller(m.system, 4, **settings) for m in (whole, repeated)]
    start = case.system.initial_temperature
    # The second step starts from two different states.
    for step in range(2):
        expected, plan = (c.step(start + step, case.inputs.iloc[step:][:4]) for c in controllers)
        assert plan.status == expected.status == "optimal"
        assert plan.cost == pytest.approx(expected.cost, rel=1e-3, abs=1e-5)
        temperatures = plan.trajectory.filter(regex="temperature$").columns
        difference = plan.trajectory[temperatures] - expected.trajectory[temperatures]
        assert np.abs(difference).max(axis=None) < 0.05
    assert len(discretisations) == 1


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_run_reads_one_time_point_once(example, tmp_path, discretisations, monkeypatch):
    readers, reader = [], reduction.Reader
    monkeypatch.setattr(reduction, "Reader", lambda *a: readers.append(1) or reader(*a))
    overrides = {"time.steps": 2, "controller.horizon": 4, "report.thermostat": True}
    summary = th.run_case(th.Case(th.EXAMPLES / f"{example}.toml", overrides), tmp_path)
    assert summary["fallback_steps"] == 0
    assert not discretisations
    assert len(readers) == 1


@pytest.mark.parametrize(
    "points_seen",
    [
        lambda m, held: len(m.time),
        lambda m, held: len(m.pitch.heater.temperature_lift),
        lambda m, held: len(m.pitch.cell(1).component("temperature")),
        lambda m, held: len(held),
        lambda m, held: len(list(held.values())),
        lambda m, held: len(m.clone().time),
    ],
)
def test_whoever_looks_finds_the_model_discretised(points_seen, discretisations):
    m = pitch(1, 2)
    held = m.pitch.heater.temperature_lift
    th.Controller(m.pitch, 6).step(279.15, FROST)
    assert not discretisations
    assert points_seen(m, held) == 7


def test_finding_a_component_by_name_discretises_only_if_it_is_not_there_yet(discretisations):
    m = pitch(1, 2)
    arc = next(m.pitch.component_objects(Arc, descend_into=False)).local_name
    th.Controller(m.pitch, 6)
    cell = m.pitch.cell(1)
    assert cell.component("temperature") is cell.temperature
    assert not discretisations
    assert m.pitch.component(f"{arc}_expanded") is not None
    assert len(discretisations) == 1


def test_the_model_holds_the_last_forecast_and_state_when_it_is_looked_at():
    m = pitch(1, 2)
    air = [268.0, 269.0, 270.0, 271.0]
    th.Controller(m.pitch, 4).step(280.0, {**FROST, "air_temperature": air})
    assert [m.pitch.air_temperature[t].value for t in list(m.time)[1:]] == air
    assert m.pitch.cell(1).temperature[0].value == 280.0


def test_a_row_that_is_added_later_is_honoured():
    m = pitch(1, 2)
    controller = th.Controller(m.pitch, 6)
    most = controller.step(279.15, FROST).trajectory["heater.temperature_lift"].max() / 2
    lift = m.pitch.heater.temperature_lift
    m.pitch.gentle = pyo.Constraint(m.time, rule=lambda _, t: lift[t] <= most)
    plan = controller.step(279.15, FROST)
    assert plan.trajectory["heater.temperature_lift"].max() == pytest.approx(most, rel=1e-3)


def test_an_item_that_was_held_from_before_counts_for_its_own_time():
    m = pitch(1, 2, seconds=12 * HOUR)
    last = m.pitch.pump_1.mass_flow[12 * HOUR]
    controller = th.Controller(m.pitch, 6)
    last.fix(0.9)
    with pytest.warns(UserWarning, match="not alike at every time point"):
        flows = controller.step(279.15, FROST).trajectory["pump_1.mass_flow"]
    assert flows.iloc[-1] == 0.9
    assert flows.iloc[0] != pytest.approx(0.9)
