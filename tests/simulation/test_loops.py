import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.random_networks import random_network
from tests.models import FROST, HOUR, empty, pitch

SUPPLY, HEAT = "plant_a.heat_pump.outlet_temperature", "plant_a.heat_pump.heat"
WORST, RISE = "worst_pressure_difference", "plant_a.pump.pressure_rise"
INPUTS = {**FROST, "heat_demand": 1e4}


def network(limits=(5e4, 5e4), **plant):
    m = empty(4 * HOUR)
    pipes = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "length": 80, "diameter": 0.025})
    pipes["loss_coefficient"] = 0.0
    nodes = pd.DataFrame({"name": list("abc"), "min_pressure_difference": [np.nan, *limits]})
    m.network = th.DistrictHeating(
        time=m.time,
        pipes=pipes,
        nodes=nodes,
        consumers=["b", "c"],
        plants={"a": {"heat_pump": 6e4, **plant}},
        supply_temperature_limit=318.15,
    )
    return m


def through_a_step(plant, commands, inputs):
    """Every quantity after each substep."""
    given, set_points = plant.split({**commands, **inputs})
    equations, names, rows = plant.loops(set_points).equations, list(plant.signals.reported), []

    def note(substep):
        rows.append(equations.outputs(substep.unknowns)[: len(names)])

    plant.advance(plant.table(given, 1)[0], note, set_points)
    return pd.DataFrame(rows, columns=names)


@pytest.mark.parametrize("substeps", [1, 6, "auto"])
def test_a_supply_temperature_is_held_and_takes_the_heat_that_is_drawn(substeps):
    m = network()
    plant = th.Plant(m.network, HOUR, 330, substeps=substeps)
    for _ in range(8):
        rows = through_a_step(plant, {SUPPLY: 333.0, HEAT: 0.0, RISE: 2e5}, INPUTS)
        assert rows[SUPPLY].to_numpy() == pytest.approx(333, abs=1e-6)
    assert dict(zip(rows, plant.means, strict=True))[HEAT] == pytest.approx(2e4, rel=1e-3)


def test_a_loop_saturates_at_full_heat_and_at_none_as_if_these_were_given():
    m = network()
    held, driven = (th.Plant(m.network, HOUR, 330, substeps=4) for _ in range(2))
    for set_point, heat, demand in ((400.0, 6e4, 2.9e4), (280.0, 0.0, 1e3)):
        inputs = {**FROST, "heat_demand": demand}
        driven.start_from([driven.states])
        expected = driven.step({HEAT: heat, RISE: 5e5}, inputs)
        found = held.step({SUPPLY: set_point, RISE: 5e5}, inputs)
        assert found.to_dict() == pytest.approx(expected.to_dict(), 1e-7, 1e-4, nan_ok=True)


@pytest.mark.parametrize("wanted", [7e4, 1e4])
@pytest.mark.parametrize("limits", [(5e4, 5e4), (9e4, 5e4)])
def test_the_pump_holds_the_worst_consumer_against_its_own_limit(limits, wanted):
    m = network(limits)
    plant = th.Plant(m.network, HOUR, 330, substeps=3)
    rows = through_a_step(plant, {HEAT: 2e4, WORST: wanted}, INPUTS)
    near, far = (rows[f"consumer_{name}.pressure_difference"] for name in "bc")
    worst = np.minimum(near - (limits[0] - limits[1]), far)
    assert worst.to_numpy() == pytest.approx(wanted, abs=0.01)
    assert bool(plant.unmet_heat) == (wanted < 2.5e4)


def test_a_pressure_out_of_reach_leaves_the_pump_at_its_bound():
    m = network(max_pressure_rise=1e5)
    plant = th.Plant(m.network, HOUR, 330)
    assert plant.step({HEAT: 2e4, WORST: 3e5}, INPUTS)[RISE] == 1e5


def test_a_set_point_lasts_one_step_and_its_control_then_stays_where_it_was():
    m = network()
    plant = th.Plant(m.network, HOUR, 330)
    held = plant.step({SUPPLY: 333.0, WORST: 6e4}, INPUTS)
    after = plant.step({}, {"heat_demand": 8e3})
    assert (after[HEAT], after[RISE]) == (held[HEAT], held[RISE]) and after[SUPPLY] > 334


def test_a_loop_holds_an_expression():
    m = empty()
    m.house = th.FloorHeating(time=m.time)
    plant = th.Plant(m.house, HOUR, 293, substeps=2)
    commands = {"pump.mass_flow": 0.3, "curve_level": 295.0}
    found = plant.step(commands, {"air_temperature": 283, "price": 0})
    assert found["curve_level"] == pytest.approx(295) and found["heat_pump.heat"] > 0


def test_a_heater_holds_its_outlet():
    m = pitch(1, 2)
    plant = th.Plant(m.pitch, HOUR, 280)
    [name] = plant.set_points
    assert plant.step({"pump_1.mass_flow": 1.0, name: 280.5}, FROST)[name] == pytest.approx(280.5)


@pytest.mark.parametrize(
    "commands, message",
    [
        ({SUPPLY: 60.0}, "set point .*outlet_temperature"),
        ({WORST: np.nan}, "set point 'worst_pressure_difference' is nan"),
        ({"worst_presure_difference": 1e5}, "'worst_pressure_difference'"),
    ],
)
def test_a_bad_set_point_is_named(commands, message):
    m = network()
    with pytest.raises(th.InputError, match=message):
        th.Plant(m.network, HOUR, 330).step({HEAT: 0.0, RISE: 1e5, **commands}, INPUTS)


@pytest.mark.parametrize("seed", range(4))
def test_each_loop_of_a_random_network_holds_its_set_point_or_is_at_a_bound(seed):
    drawn, random = random_network(seed), np.random.default_rng(seed)
    plant = th.Plant(drawn.model.network, HOUR, drawn.start, substeps=4)
    controls = {name: signal.at(0) for name, signal in plant.signals.controls.items()}
    temperatures = {name: held for name, held in plant.set_points.items() if name != WORST}
    for _, inputs in drawn.inputs[:4].iterrows():
        set_points = {name: random.uniform(325, 360) for name in temperatures}
        commands = {**{name: v.value for name, v in controls.items()}, **set_points, WORST: 6e4}
        rows = through_a_step(plant, commands, inputs)
        for name, [control] in temperatures.items():
            error, share = rows[name] - set_points[name], rows[control] / controls[control].ub
            assert share.between(-1e-9, 1 + 1e-9).all()
            assert (share[error > 1e-5] < 1e-9).all() and (share[error < -1e-5] > 1 - 1e-9).all()


def test_a_thermostat_sends_its_temperature_and_keeps_its_pump_pressure():
    m = network()
    controller = th.Controller(m.network, 4, method="thermostat", send="set_points", set_point=330)
    plan = controller.step(325, INPUTS)
    assert plan.set_points == {SUPPLY: 330} and RISE in plan.controls
    assert not th.Controller(network().network, 4, method="thermostat").step(325, INPUTS).set_points


def test_a_fallback_on_the_last_plan_sends_what_its_controls_would_reach(monkeypatch):
    m = network()
    controller = th.Controller(m.network, 4, send="set_points", substeps=2, restarts=0)
    plant = th.Plant(m.network, HOUR, 325, substeps=2)
    first = controller.step(plant.measurement, INPUTS)
    plant.step(first.commands, INPUTS)
    monkeypatch.setattr(controller._planner, "plan", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="the last plan is followed"):
        plan = controller.step(plant.measurement, INPUTS)
    reached = plant.step(plan.controls, INPUTS)[SUPPLY]
    assert plan.set_points == pytest.approx({SUPPLY: reached, WORST: first.set_points[WORST]})


def test_a_chiller_holds_its_outlet_and_rests_while_the_return_is_colder():
    m = network(heat_pump=None, chiller=6e4)
    plant, supply = th.Plant(m.network, HOUR, 283, substeps=3), "plant_a.chiller.outlet_temperature"
    inputs = {**INPUTS, "air_temperature": 300, "heat_demand": 5e3}
    assert plant.step({supply: 280.0, WORST: 6e4}, inputs)[supply] == pytest.approx(280)
    assert plant.step({supply: 300.0, WORST: 6e4}, inputs)["plant_a.chiller.heat"] < 1e-6


def test_two_generators_that_hold_one_temperature_share_the_heat():
    m = network(boiler=3e4)
    works, supply = m.network.plants["a"], "plant_a.boiler.outlet_temperature"
    works.regulate(works.heat_pump.heat, "heating", works.boiler.outlet_temperature)
    plant, boiler = th.Plant(m.network, HOUR, 330, substeps=3), "plant_a.boiler.heat"
    for _ in range(6):
        found = plant.step({supply: 333.0, HEAT: 4e3, boiler: 7e3, WORST: 6e4}, INPUTS)
    # They add the missing 9 kW in proportion to their sizes.
    assert found[[supply, HEAT, boiler]].tolist() == pytest.approx([333, 1e4, 1e4], rel=1e-2)
