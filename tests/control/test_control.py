import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from benchmarks.equations import Pitch
from benchmarks.hand_written import HandWritten
from benchmarks.one_run import WithPackage, close_loop, step_inputs
from data.synthetic_winter import synthetic_winter
from tests.models import FROST, HOUR, empty, pitch

METHODS = ["decomposition", "subgradient", "monolithic"]


def loop(winter, steps, start=279.15, **settings):
    m = pitch(1, 2)
    controller = th.Controller(m.pitch, **settings)
    return th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, start), winter, steps)


@pytest.mark.parametrize("size, papers", [((1, 2), 19), ((2, 3), 43), ((7, 5), 202)])
def test_the_solver_sees_few_variables(size, papers):
    assert th.Controller(pitch(*size), 3).size()["variables per step"] <= 1.25 * papers


@pytest.mark.parametrize(
    "system, seed", [(Pitch(1, 4), 2), (Pitch(2, 2, [3e5, 2e6]), 3), (Pitch(2, 3), 4)]
)
def test_closed_loop_beside_hand_written_casadi(system, seed):
    inputs = step_inputs(synthetic_winter(seed=seed))
    peer = close_loop(HandWritten(system), system, inputs, 24)
    for method in ("decomposition", "monolithic"):
        controller = WithPackage(system, None, inputs, method=method, scout=False)
        ours = close_loop(controller, system, inputs, 24)
        assert ours["failed"] == peer["failed"] == 0, method
        assert ours["violation"] < 1e-3, method
        assert ours["plans"][0] <= 1.001 * peer["plans"][0], method
        assert ours["cost"] <= 1.02 * peer["cost"], method


def test_an_executable_solver_controls_alike(winter):
    runs = [
        loop(winter, 3, method="monolithic", solver=name, scout=False)
        for name in ("embedded", "pounce")
    ]
    assert runs[1].steps["route"].iloc[0] == "pounce"
    assert runs[1].violations == []
    ours, theirs = (run.steps["plan_cost"].iloc[0] for run in runs)
    assert theirs == pytest.approx(ours, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_plant_does_what_was_planned(winter, method):
    m = pitch(1, 2)
    controller, plant = th.Controller(m.pitch, method=method), th.Plant(m.pitch, 2 * HOUR, 279.15)
    for k in range(3):
        plan = controller.step(plant.measurement, winter[k:])
        planned = plan.trajectory.iloc[0].filter(regex=r"\.temperature$")
        measured = plant.step(plan.controls, winter.iloc[k])
        assert measured[planned.index].to_numpy() == pytest.approx(planned.to_numpy(), abs=1e-5)
    controller.load_plan()
    assert pyo.value(th.total_cost(m)) == pytest.approx(plan.cost)


@pytest.mark.parametrize("method", METHODS)
def test_soft_limits_give_the_hard_optimum_where_there_is_one(winter, method):
    soft, hard = (loop(winter, 3, method=method, limits=limits) for limits in ("soft", "hard"))
    assert soft.violations == []
    assert soft.steps["plan_cost"].tolist() == pytest.approx(hard.steps["plan_cost"].tolist())


@pytest.mark.parametrize("method", ["decomposition", "monolithic"])
def test_a_heater_too_small_gives_the_least_violation(method):
    """Nothing can do better than full power from the start."""
    m = pitch(1, 2, max_heater_power=1500.0, **FROST)
    plan = th.Controller(m.pitch, method=method, scout=False).step(278.5)
    worst = plan.violations[0]
    assert plan.status == "optimal"
    assert 278.15 - plan.trajectory.loc[worst.time, worst.name] == pytest.approx(worst.amount)
    flat_out = {"pump_1.mass_flow": 30, "heater.temperature_lift": 1500 / (30 * 4200)}
    best = th.simulate(
        pitch(1, 2, **FROST).pitch, step=2 * HOUR, initial_temperature=278.5, inputs=flat_out
    )
    unavoidable = (
        (278.15 - best.filter(regex=r"^soil_\d+\.temperature$")).clip(lower=0).to_numpy().sum()
    )
    assert sum(v.amount for v in plan.violations) == pytest.approx(unavoidable, rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_cold_start_is_reported_and_overcome(winter, method):
    run = loop(winter, 6, start=276.0, method=method)
    assert run.violations[0].time == 2 * HOUR and run.violations[0].name.startswith("soil_")
    assert run.trajectory.filter(regex=r"^soil_\d").iloc[-1].min() >= 278.15 - 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_hard_limits_that_cannot_be_kept_fall_back_and_recover(method):
    controller = th.Controller(
        pitch(1, 2, max_heater_power=2e4, **FROST), method=method, limits="hard"
    )
    first = controller.step(280.0)
    with pytest.warns(UserWarning, match="the last plan is followed"):
        second = controller.step(270.0)
    assert second.status == "fallback"
    assert second.controls == pytest.approx(
        first.trajectory.iloc[1][list(first.controls)].to_dict()
    )
    assert controller.step(282.0).status != "fallback"


@pytest.mark.parametrize("method", METHODS)
def test_changes_to_the_model_reach_the_next_plan(method):
    m = pitch(1, 2, **FROST)
    controller, pump = th.Controller(m.pitch, method=method), m.pitch.pump_1
    assert controller.step(279.15).trajectory["pump_1.mass_flow"].max() > 0.6
    pump.mass_flow.setub(0.6)
    assert controller.step(279.15).trajectory["pump_1.mass_flow"].max() <= 0.6
    m.pitch.floor = pyo.Constraint(m.time, rule=lambda _, t: pump.mass_flow[t] >= 0.5)
    assert controller.step(279.15).trajectory["pump_1.mass_flow"].min() >= 0.5 - 1e-5
    warmer = controller.step(279.15, {"min_temperature": [278.15] * 11 + [280]})
    assert warmer.trajectory.filter(like="soil_").iloc[-1].min() == pytest.approx(280, abs=1e-4)


def test_a_constraint_outside_the_block_is_refused_by_name():
    m = pitch(1, 1, **FROST)
    controller = th.Controller(m.pitch, 3)
    controller.step(280)
    m.cap = pyo.Constraint(m.time, rule=lambda m, t: m.pitch.pump_1.mass_flow[t] <= 1)
    with pytest.raises(th.InputError, match="'cap' involves 'pitch'.*pass the whole model"):
        controller.step(280)


def test_free_initial_states_are_pointed_out():
    with pytest.warns(UserWarning, match="not fixed at the first time point"):
        th.solve(pitch(1, 1, **FROST))


def test_the_scouts_plan_serves_when_ipopt_gives_up():
    m = pitch(1, 2, **FROST)
    plan = th.Controller(m.pitch, method="monolithic", max_iterations=1).step(279.15)
    assert (plan.status, plan.route, plan.violations) == (
        "stopped",
        "the best iterate, completed by the decomposition",
        [],
    )
    assert "Maximum Iterations" in plan.message


@pytest.mark.parametrize(
    "parameters, horizon",
    [
        ({"min_mass_flow": 0.0}, 8),
        ({"min_mass_flow": 2.0, "max_mass_flow": 2.0}, 8),
        ({"max_temperature_lift": 0.0, "air_temperature": 280.0}, 8),
        ({"price": 0.0}, 8),
        ({"price": -FROST["price"]}, 8),
        ({"min_temperature": 270.0}, 1),
        ({"cell_length": 1500.0, "pipe_conductance": 4486.0, "max_mass_flow": 3e3}, 8),
    ],
)
def test_odd_systems_beside_ipopt_alone(parameters, horizon):
    ours, alone = (
        th.Controller(pitch(2, 1, **{**FROST, **parameters}), horizon, **settings).step(279.5)
        for settings in ({}, {"method": "monolithic", "scout": False})
    )
    assert ours.status == alone.status == "optimal"
    assert bool(ours.violations) == bool(alone.violations)
    assert ours.cost <= alone.cost + 2e-3 * abs(alone.cost) + 1e-5


def test_the_model_is_read_once(winter, monkeypatch):
    m = pitch(1, 2)
    controller, plant = (
        th.Controller(m.pitch, method="monolithic"),
        th.Plant(m.pitch, 2 * HOUR, 280),
    )
    controller.prepare(280, winter)
    for builder in ("casadi.nlpsol", "thermohydraulic_mpc.algebra.reduction.Reader"):
        monkeypatch.setattr(builder, None)
    assert (th.closed_loop(controller, plant, winter, 3).steps["status"] == "optimal").all()


@pytest.mark.parametrize(
    "measurement, forecast, message",
    [
        (280, {**FROST, "prize": 1}, "Did you mean 'price'"),
        (280, {"price": 1e-8}, "_temperature.*missing"),
    ],
)
def test_bad_data_are_named(measurement, forecast, message):
    with pytest.raises(th.InputError, match=message):
        th.Controller(pitch(1, 1).pitch).step(measurement, forecast)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"method": "monolitic"}, "Did you mean 'monolithic'"),
        ({"timelimit": 3}, "Did you mean 'time_limit'"),
        ({"horizon": 0}, "is 0"),
        ({"solver": "nonesuch"}, "not installed"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(th.InputError, match=message):
        th.Controller(pitch(1, 1), **settings)


def test_electricity_without_a_meter_is_named():
    m = empty()
    m.pitch = th.UndergroundHeating(time=m.time)
    m.pitch.meter.loads.remove(m.pitch.pump_2)
    with pytest.raises(th.InputError, match="Nothing pays for the electricity of pitch.pump_2"):
        th.Controller(m)
