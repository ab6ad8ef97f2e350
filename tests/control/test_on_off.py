import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from benchmarks import on_off_optima as optima
from benchmarks.validation import model
from thermohydraulic_mpc.cases.live import live_step
from thermohydraulic_mpc.control.planning.planner import Planner
from thermohydraulic_mpc.decomposition.mixed_integer import MixedIntegerProgram

HOUR, HEAT = 3600.0, "heat_pump.heat"
RULES = {"min_heat": 4e3, "min_on_time": 3 * HOUR, "min_off_time": 2 * HOUR, "start_cost": 0.02}


def house(hours=8, **rules):
    m = model(hours * HOUR)
    m.house = th.FloorHeating(time=m.time, cells=2, **{**RULES, **rules})
    return m.house


def mild(hours=60):
    """The house needs about half of the least heat, and the price jumps each hour."""
    prices = np.random.default_rng(0).uniform(20, 200, hours) / 3.6e9
    return pd.DataFrame({"price": prices, "air_temperature": 280.0})


def spells(heat):
    return [(is_on, len(list(same))) for is_on, same in itertools.groupby(np.asarray(heat) > 0)]


def assert_rules_hold(heat, least=4e3, runs=3, pauses=2, starts=2):
    heat, found = np.asarray(heat), spells(heat)
    assert np.all((heat == 0) | (heat >= least * (1 - 1e-9)))
    assert sum(is_on for is_on, _ in found) >= starts
    assert all(n >= (runs if is_on else pauses) for is_on, n in found[not found[0][0] : -1])


@pytest.mark.parametrize("discretised", [False, True])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_linear_plan_is_the_exact_milps(seed, discretised):
    instance = optima.pitch_instance(seed)
    plan = optima.planned(optima.pitch, instance, discretised)
    assert plan.status == "optimal" and not plan.violations and 0 < plan.gap < 1
    assert plan.cost == pytest.approx(optima.exact_milp(instance), rel=3e-3)


@pytest.fixture(scope="module")
def enumerated():
    instance = optima.house_instance(3)
    return instance, optima.enumerated(instance)


@pytest.mark.parametrize(
    "options", [{}, {"discretised": True}, {"method": "monolithic"}], ids=["plain", "rows", "ipopt"]
)
def test_a_nonlinear_plan_is_that_of_enumeration(enumerated, options):
    instance, best = enumerated
    plan = optima.planned(optima.house, instance, **options)
    assert plan.cost == pytest.approx(best, rel=0.02) and not plan.violations
    assert instance.allows(plan.trajectory[HEAT] > 1)


def test_the_papers_method_keeps_the_rules_too():
    instance = optima.pitch_instance(0)
    plan = optima.planned(optima.pitch, instance, method="subgradient")
    assert plan.cost == pytest.approx(optima.exact_milp(instance), rel=0.01)


def test_the_gap_is_to_the_plan_without_rules():
    free = {"min_heat": None, "min_on_time": 0, "min_off_time": 0, "start_cost": 0}
    plans = [th.Controller(house(**rules), 8).step(293.4, mild(8)) for rules in (free, {})]
    assert np.isnan(plans[0].gap) and plans[1].gap > 0.02
    assert plans[1].gap == pytest.approx(1 - plans[0].cost / plans[1].cost, abs=0.003)


def test_a_discretised_model_states_the_rules_for_any_solver():
    instance = optima.pitch_instance(4)
    m = optima.pitch(instance, **instance.rules)
    th.discretize(m, instance.steps, history=True)
    th.Controller(m.system).prepare(instance.start, instance.inputs)
    th.fix_start(m.system, instance.start)
    ours = th.solve(m.system)
    on = [round(v.value) for v in m.system.heater.on_off.is_on.values()]
    th.fix_flows(m.system)
    m.cost = pyo.Objective(expr=th.total_cost(m))
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert instance.start_cost and instance.allows(on) and 0 < sum(on) < len(on)
    assert pyo.value(m.cost) == pytest.approx(optima.exact_milp(instance), rel=1e-3)
    assert ours.cost == pytest.approx(pyo.value(m.cost), rel=3e-3)


def test_a_cost_without_the_rules_rows_is_refused():
    block = house()
    pyo.TransformationFactory("dae.bdf").apply_to(block.model(), wrt=block.time, nfe=8)
    with pytest.raises(th.InputError, match="has a min_heat.*Call discretize"):
        th.total_cost(block)


def test_hard_limits_that_no_schedule_keeps_end_in_a_fallback():
    with pytest.warns(UserWarning, match="zone.temperature"):
        plan = th.Controller(house(4), 4, limits="hard").step(285, mild(4))
    assert plan.status == "fallback" and plan.controls[HEAT] >= 4e3


def test_a_users_integers_are_solved():
    """A heater of three stages of 4 kW, of which at most seven may be used in all."""
    instance = optima.pitch_instance(0, steps=6)
    m = optima.pitch(instance)
    th.discretize(m, 6, history=True)
    m.stages = pyo.Var(m.time, domain=pyo.Integers, bounds=(0, 3))
    m.staged = pyo.Constraint(
        m.time, rule=lambda m, t: m.system.heater.electric_power[t] == 4e3 * m.stages[t]
    )
    m.budget = pyo.Constraint(expr=sum(list(m.stages.values())[1:]) <= 7)
    m.stages[0].set_value(0)
    inputs = {f"system.{name}": values for name, values in instance.inputs.items()}
    controller = th.Controller(m)
    plan = controller.step(279.15, inputs)
    controller.load_plan()
    chosen = [v.value for v in m.stages.values()][1:]
    assert chosen == list(map(round, chosen)) and 0 < sum(chosen) <= 7 and not plan.violations
    th.fix_start(m, 279.15)
    th.fix_flows(m)
    m.cost = pyo.Objective(expr=th.total_cost(m))
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert plan.cost == pytest.approx(pyo.value(m.cost), rel=3e-3)


def test_a_users_binary_may_switch_a_pump():
    block = house(6, min_on_time=0, min_off_time=0)
    th.discretize(block, 6, history=True)
    is_on, flow = block.heat_pump.on_off.is_on, block.pump.mass_flow
    block.interlock = pyo.Constraint(
        list(is_on), rule=lambda b, t: flow[t] == 0.05 + 0.3 * is_on[t]
    )
    plan = th.Controller(block).step(293.6, mild(6))
    runs = plan.trajectory[HEAT] > 1
    assert runs.any() and not runs.all() and not plan.violations
    assert np.allclose(plan.trajectory["pump.mass_flow"], 0.05 + 0.3 * runs, atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"substeps": "auto", "beyond_horizon": True},
        {"substeps": 2, "send": "set_points"},
        {"method": "thermostat"},
        {"method": "thermostat", "send": "set_points"},
    ],
    ids=str,
)
def test_a_closed_loop_in_a_finer_plant_keeps_the_rules_and_pays_for_starts(settings):
    plant, inputs = th.Plant(house(), HOUR, 293.5, substeps=4), mild()
    run = th.closed_loop(th.Controller(house(), 8, **settings), plant, inputs, 16)
    assert_rules_hold(run.trajectory[HEAT])
    assert {violation.unit for violation in run.violations} <= {"K"} and run.max_violation < 0.3
    starts = sum(is_on for is_on, _ in spells(run.trajectory[HEAT]))
    electricity = run.trajectory["energy"] @ inputs["price"][:16]
    assert run.cost == pytest.approx(electricity + 0.02 * starts)


def test_looking_at_the_model_forgets_no_rule():
    block, inputs = house(), mild()
    controller, plant, heats = th.Controller(block, 8), th.Plant(house(), HOUR, 293.3), []
    for step in range(9):
        plan = controller.step(plant.measurement, inputs.iloc[step : step + 8])
        plant.step(plan.controls, inputs.iloc[step])
        heats.append(plan.controls[HEAT])
        assert plan.status == "optimal"
        assert_rules_hold([*heats, *plan.trajectory[HEAT].iloc[1:].round(2)], starts=0)
        if any(heats):
            assert len(block.heat_pump.on_off.is_on) == 8
    assert_rules_hold(heats, starts=1)


def test_a_saved_controller_knows_how_long_its_generator_has_run(tmp_path):
    cheap_then_dear = {"price": [1e-9] + [1e-7] * 7, "air_temperature": 275}
    first = th.Controller(house(), 8)
    assert first.step(293.3, cheap_then_dear).controls[HEAT] >= 4e3
    first.save(tmp_path / "state.json")
    resumed, fresh = th.Controller(house(), 8), th.Controller(house(), 8)
    resumed.load(tmp_path / "state.json")
    warm_and_dear = 295.5, {"price": 1e-7, "air_temperature": 290}
    held = resumed.step(*warm_and_dear)
    assert list(held.trajectory[HEAT]) == pytest.approx([4e3] * 2 + [0] * 6)
    assert held.trajectory.equals(first.step(*warm_and_dear).trajectory)
    assert fresh.step(*warm_and_dear).controls[HEAT] == 0
    state = json.loads((tmp_path / "state.json").read_text())
    state["switches"][HEAT]["seconds"] = -1
    with pytest.raises(th.InputError, match="damaged"):
        resumed.restore(state)


def test_a_stored_state_keeps_its_running_time_and_its_peak():
    path = Path(__file__).parents[1] / "formats" / "2" / "state_with_switches_and_peaks.json"
    controller = th.Controller(house(4, tariff=th.Tariff(peak_price=1e-4)), 4)
    controller.load(path)
    stored = json.loads(path.read_text())
    assert stored["peaks"] and controller.state()["peaks"] == stored["peaks"]
    plan = controller.step(295.5, {"price": 1e-7, "air_temperature": 290})
    assert list(plan.trajectory[HEAT]) == pytest.approx([4e3, 4e3, 0, 0])


def test_a_live_step_after_a_gap_still_knows_the_running_time(case, tmp_path):
    rules = {"system.min_heat": "4 kW", "system.min_on_time": "3 h", "controller.horizon": 4}
    live = th.Case(case.with_stem("floor_heating"), rules)
    state, measurement, forecast = (tmp_path / f"{name}.json" for name in "smf")

    def heat_at(hour, inside, air):
        measurement.write_text(json.dumps(dict.fromkeys(live.controller().sensors, inside)))
        forecast.write_text(json.dumps({"price": [3e-8] * 4, "air_temperature": [air] * 4}))
        time = f"2030-01-07T{hour}:00:00Z"
        return live_step(live, state, measurement, forecast, time)["controls"][HEAT]

    assert heat_at(10, 293.2, 265) >= 4e3
    with pytest.warns(UserWarning, match="starts afresh"):
        assert heat_at(12, 295.0, 290) == pytest.approx(4e3)
    assert heat_at(13, 295.0, 290) == 0


def test_a_bound_for_maintenance_comes_before_the_running_time():
    block = house()
    controller = th.Controller(block, 8)
    assert controller.step(293.2, {"price": 1e-8, "air_temperature": 265}).controls[HEAT] > 0
    block.heat_pump.heat[HOUR].setub(0)
    plan = controller.step(293.6)
    assert plan.status == "optimal" and plan.controls[HEAT] == 0
    assert plan.trajectory[HEAT].iloc[1] < 1


@pytest.mark.parametrize("failing", [range(40), range(1, 40), range(2, 40, 5)], ids=str)
def test_a_fallback_keeps_the_rules(monkeypatch, failing):
    plan, calls = Planner.plan, itertools.count()

    def sometimes(*arguments):
        if next(calls) in failing:
            raise RuntimeError("out of order")
        return plan(*arguments)

    monkeypatch.setattr(Planner, "plan", sometimes)
    with pytest.warns(UserWarning, match="out of order"):
        run = th.closed_loop(th.Controller(house(), 8), th.Plant(house(), HOUR, 293.3), mild(), 14)
    assert_rules_hold(run.trajectory[HEAT])


@pytest.mark.parametrize("discretised", [False, True])
def test_without_a_milp_the_relaxation_is_rounded_within_the_rules(monkeypatch, discretised):
    monkeypatch.setattr(MixedIntegerProgram, "solve", lambda *_: None)
    block = house(24)
    if discretised:
        th.discretize(block, 24, history=True)
    plan = th.Controller(block, 24).step(293.3, mild(24))
    assert plan.status == "stopped" and "rounding" in plan.route
    assert_rules_hold(plan.trajectory[HEAT].round(2))


def test_a_time_limit_that_is_over_at_once_still_gives_a_plan_within_the_rules():
    plan = th.Controller(house(24), 24, time_limit=1e-9).step(293.3, mild(24))
    assert plan.status == "stopped" and plan.iteration_count == 2
    assert_rules_hold(plan.trajectory[HEAT], starts=1)


def test_a_plant_reports_each_broken_rule():
    plant, broken = th.Plant(house(price=0.0, air_temperature=280), HOUR, 295), []
    for heat in (5e3, 0, 1e3, 4e3, 4e3, 0):
        plant.step({HEAT: heat, "pump.mass_flow": 0.3})
        broken += plant.violations
    assert broken == [
        th.Violation("heat_pump.min_on_time", HOUR, 2 * HOUR, "s"),
        th.Violation("heat_pump.min_off_time", 2 * HOUR, HOUR, "s"),
        th.Violation("heat_pump.min_heat", 2 * HOUR, 3e3, "W"),
    ]


def test_a_wider_hysteresis_starts_less_often():
    def starts(hysteresis):
        block = house(min_on_time=0, min_off_time=0)
        controller = th.Controller(
            block, 8, method="thermostat", set_point=296, hysteresis=hysteresis
        )
        run = th.closed_loop(controller, th.Plant(block, HOUR, 294), mild(), 48)
        return sum(is_on for is_on, _ in spells(run.trajectory[HEAT]))

    assert starts(1.0) > starts(8.0) > 0


@pytest.mark.parametrize("method", ["decomposition", "thermostat"])
def test_a_flow_heaters_least_heat_holds_at_any_flow(method):
    m = model(24 * HOUR)
    m.pitch = th.UndergroundHeating(
        time=m.time, pipes=1, cells_per_pipe=2, min_heat=8e3, min_on_time=4 * HOUR
    )
    inputs = mild().assign(air_temperature=268.0, soil_temperature=276.0)
    controller = th.Controller(m.pitch, 12, method=method, restarts=0)
    run = th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, 279.0), inputs, 16)
    lift, flow = run.trajectory["heater.temperature_lift"], run.trajectory["pump_1.mass_flow"]
    assert_rules_hold(th.WATER.specific_heat * flow * lift * (1 + 1e-6), 8e3, 2, 1, starts=1)
    assert {violation.unit for violation in run.violations} <= {"K"}


def test_a_network_case_with_two_generators_resumes_to_the_last_digit(case, tmp_path, no_report):
    plant = {
        "heat_pump": "150 kW",
        "boiler": "150 kW",
        "tank_volume": "10 m3",
        "min_heat": {"heat_pump": "120 kW", "boiler": "30 kW"},
        "min_on_time": "2 h",
        "start_cost": {"heat_pump": "0.2 EUR"},
    }
    changes = {"system.plants.works": plant, "inputs.fuel_price": "90 EUR/MWh"}
    changes |= {"time.steps": 5, "controller.horizon": 9, "report.thermostat": False}
    network = th.Case(case.with_stem("district_heating"), changes)

    steps = itertools.count()

    def stop():
        if next(steps) == 1:
            raise KeyboardInterrupt

    whole = th.run_case(network, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        th.run_case(network, tmp_path / "parts", on_step=lambda *_: stop())
    assert th.run_case(network, tmp_path / "parts", resume=True)["cost_eur"] == whole["cost_eur"]
    heat = (
        pd.read_csv(tmp_path / "whole" / "trajectory.csv").filter(like="heat_pump.heat").iloc[:, 0]
    )
    assert_rules_hold(heat * (1e3 if heat.max() < 1e3 else 1), 120e3, 2, 1, starts=1)
    assert whole["fallback_steps"] == 0 and whole["max_violation_k"] < 0.3 and not heat.all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_heat": 2e4}, "min_heat is 20000.0 and max_heat is 10000"),
        ({"min_heat": -1}, "min_heat is -1"),
        ({"min_on_time": 600}, "min_on_time needs to know when it is on. Give min_heat"),
        ({"start_cost": 1}, "start_cost needs"),
        ({"min_heat": 1e3, "control": "outlet_temperature"}, 'Give control="heat"'),
    ],
)
def test_rules_that_cannot_hold_are_refused(arguments, message):
    with pytest.raises(th.InputError, match=message):
        th.Boiler(time=model(HOUR).time, max_heat=1e4, **arguments)


def test_a_plants_rules_reach_the_generators_that_they_name():
    m = model(HOUR)
    sizes = {"time": m.time, "heat_pump": 1e5, "boiler": 1e5, "min_on_time": 600}
    m.one = th.SupplyPlant(min_heat={"heat_pump": 3e4}, **sizes)
    m.both = th.SupplyPlant(min_heat=2e4, **sizes)
    assert m.one.heat_pump.min_heat.value == 3e4 and not m.one.boiler.envelope.on_off
    assert m.both.heat_pump.min_heat.value == m.both.boiler.min_heat.value == 2e4
    with pytest.raises(th.InputError, match="Did you mean 'boiler'"):
        th.SupplyPlant(min_heat={"boyler": 1e4}, **sizes)
