"""Plans on substeps, against plants that step finely and against the model read row by row."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, empty, pitch

NETWORK = th.EXAMPLES / "district_heating.toml"
FINER_PLANT = {"plant.substeps": 12, "plant.system.cell_length": "10 m"}


def run(overrides, steps):
    case = th.Case(NETWORK, {**overrides, "time.steps": steps, "controller.restarts": 0})
    return th.closed_loop(*case.build(), case.inputs, steps)


def test_limits_hold_in_a_finer_plant():
    assert run({**FINER_PLANT, "controller.substeps": 1}, 12).max_violation > 1
    for send in ("controls", "set_points"):
        found = run({**FINER_PLANT, "controller.substeps": "auto", "controller.send": send}, 12)
        assert found.max_violation < 0.3
        assert not found.violations or {v.unit for v in found.violations} == {"K"}
        assert found.unmet_heat < 1e3


@pytest.mark.parametrize("direction", [1, -1], ids=["heating", "cooling"])
def test_no_slug_is_sent_that_only_the_models_cells_would_smooth(direction):
    """One cell stands for 40 minutes of pipe, and every other hour is dear."""
    limit, hours = 300 + direction * 18, 8
    machine = {"heat_pump" if direction > 0 else "chiller": 4e5}
    inputs = pd.DataFrame({"price": np.tile([20, 300], hours) / 3.6e9, "heat_demand": 1e5})
    pipes = pd.DataFrame(
        [("w", "a", 600, 0.11, 0.3)],
        columns=["from", "to", "length", "inner_diameter", "loss_coefficient"],
    )

    def network(cell_length):
        m = empty(4 * HOUR)
        m.network = th.DistrictHeating(
            time=m.time,
            pipes=pipes,
            plants={"w": {**machine, "tank_volume": 5.0}},
            cell_length=cell_length,
            supply_temperature_limit=limit,
            temperature_drop=10,
            room_temperature=None,
            air_temperature=290,
            soil_temperature=300 - direction * 15,
        )
        return m

    worst = {}
    for substeps in (12, "auto"):
        coarse, fine = network(600), network(20)
        controller = th.Controller(coarse.network, 4, substeps=substeps, restarts=0)
        plant = th.Plant(fine.network, HOUR, limit + direction * 2, substeps=12)
        broken = th.closed_loop(controller, plant, inputs, hours).violations
        worst[substeps] = max([0, *(v.amount for v in broken if "a.inlet_temperature" in v.name)])
    assert worst["auto"] < 0.5 and worst[12] > 0.8


@pytest.mark.parametrize("example", ["underground_heating", "floor_heating", "district_heating"])
def test_a_plant_with_the_same_substeps_follows_the_whole_plan(example):
    case = th.Case(th.EXAMPLES / f"{example}.toml", {"controller.horizon": 4})
    system, start = case.model().system, case.system.initial_temperature
    plan = th.Controller(system, 4, substeps=3).step(start, case.inputs.iloc[:4])
    plant = th.Plant(system, case.table.time.step, start, substeps=3)
    cost = 0.0
    for step, (_, planned) in enumerate(plan.trajectory.iterrows()):
        # The plan restarts its formula in every step, and the plant only after a jump.
        plant.start_from([plant.states])
        reached = plant.step(planned[list(plan.controls)], case.inputs.iloc[step])
        states = planned.drop(list(plan.controls))
        assert reached[states.index].tolist() == pytest.approx(states.tolist(), abs=1e-4)
        assert plant.room.min() > -1e-2
        cost += plant.cost
    assert cost == pytest.approx(plan.cost, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    "example, substeps, beyond_horizon",
    [("underground_heating", 2, True), ("district_heating", "auto", False)],
)
def test_looking_at_the_model_changes_no_plan(example, substeps, beyond_horizon):
    case = th.Case(th.EXAMPLES / f"{example}.toml", {"controller.horizon": 3})
    models = case.model(), case.model()
    settings = {"substeps": substeps, "beyond_horizon": beyond_horizon, "restarts": 0}
    settings["tolerance"] = 1e-6 if beyond_horizon else 1e-4
    controllers = [th.Controller(m.system, 3, **settings) for m in models]
    start = case.system.initial_temperature
    for step in range(2):
        seen, unseen = (c.step(start, case.inputs.iloc[step:][:3]) for c in controllers)
        assert seen.status == unseen.status == "optimal"
        assert seen.cost == pytest.approx(unseen.cost, rel=5e-3, abs=1e-4)
        assert seen.trajectory.shape == unseen.trajectory.shape
        assert len(models[0].time) > sum(controllers[0].substeps)
    assert controllers[0].substeps == controllers[1].substeps


@pytest.mark.parametrize("method", ["decomposition", "monolithic", "subgradient"])
def test_a_rule_of_the_users_holds_at_every_substep(method):
    m = pitch(1, 2, seconds=8 * HOUR)
    outlet = m.pitch.heater.outlet_temperature
    m.pitch.gentle = pyo.Constraint(m.time, rule=lambda _, t: outlet[t] <= 284.0)
    controller = th.Controller(m.pitch, 4, substeps=3, method=method)
    assert controller.step(278.6, FROST).status != "fallback"
    controller.load_plan()
    points = list(m.time)[1:]
    assert np.diff(points) == pytest.approx(2 * HOUR / 3)
    assert max(outlet[t].value for t in points) == pytest.approx(284.0, abs=1e-3)
    lifts = np.reshape([m.pitch.heater.temperature_lift[t].value for t in points], (4, 3))
    assert np.ptp(lifts, axis=1).max() == 0 < np.ptp(lifts)


def test_a_rule_across_time_gets_a_warning():
    m = pitch(1, 2)
    lift = m.pitch.heater.temperature_lift

    @m.pitch.Constraint(m.time)
    def ramp(_, t):
        return lift[t] - lift[m.time.prev(t)] <= 1 if t else pyo.Constraint.Skip

    with pytest.warns(UserWarning, match="ramp: links time points"):
        th.Controller(m.pitch, 4, substeps=2)


def test_substeps_that_the_model_cannot_get_are_refused():
    m = pitch(1, 2)
    th.discretize(m, 4, history=True)
    with pytest.raises(th.InputError, match="discretised already"):
        th.Controller(m.pitch, substeps=2)
    m = pitch(1, 2)
    m.pitch.aim = pyo.Objective(expr=sum(m.pitch.heater.temperature_lift.values()))
    with pytest.raises(th.InputError, match="Objective would miss"):
        th.Controller(m.pitch, substeps="auto")


def test_auto_is_finer_near_the_present_and_where_the_system_is_quick():
    counts = {}
    for step in ("1 h", "5 s"):
        case = th.Case(NETWORK, {"time.step": step, "controller.substeps": "auto"})
        controller = case.controller()
        controller.prepare(323.15, case.inputs.iloc[:18])
        counts[step] = controller.substeps
    assert counts["1 h"] == sorted(counts["1 h"], reverse=True)
    assert counts["1 h"][0] > max(counts["5 s"][0], counts["1 h"][-1])


def test_a_saved_state_keeps_the_substeps_that_were_chosen():
    case = th.Case(NETWORK, {"time.step": "5 s", "controller.substeps": "auto"})
    first, second = case.controller(), case.controller()
    first.step(323.15, case.inputs.iloc[:18])
    assert first.substeps != second.substeps
    second.restore(first.state())
    plans = [c.step(323.2, case.inputs.iloc[1:19]) for c in (first, second)]
    assert plans[0].trajectory.equals(plans[1].trajectory)


def test_the_pressure_set_point_keeps_its_margin():
    overrides = {"controller.send": "set_points", "controller.horizon": 4}
    case = th.Case(NETWORK, overrides)
    controller = th.Controller(case.model().system, 4, send="set_points", pressure_margin=1e4)
    plan = controller.step(323.15, case.inputs.iloc[:4])
    assert plan.set_points["worst_pressure_difference"] == pytest.approx(6e4, rel=1e-3)
    assert set(plan.commands) - set(plan.controls) == {
        "worst_pressure_difference",
        "plant_works.heat_pump.outlet_temperature",
    }


def test_a_forecast_past_the_horizon_takes_the_place_of_the_mean():
    def tail(air):
        m = pitch(1, 2, seconds=4 * HOUR)
        th.Controller(m.pitch, 2, beyond_horizon=True).prepare(
            280.0, {**FROST, "air_temperature": air}
        )
        return [m.pitch.air_temperature[t].value for t in list(m.time)[3:]]

    assert tail([270, 272]) == [271] * 4
    # The first coarse steps are 1.5 and 2.25 steps long. Then the last two values' mean holds.
    assert tail([270, 272, 260, 266, 262, np.nan]) == pytest.approx(
        [262, (0.5 * 266 + 262 + 0.75 * 264) / 2.25, 264, 264]
    )
