"""Without a plan, the requirement that is missed is named, with its time and its shortfall."""

import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, PRICE, empty, pitch
from thermohydraulic_mpc.control.conflicts import diagnosis
from thermohydraulic_mpc.control.planning.decomposed import Decomposed
from thermohydraulic_mpc.decomposition.driver import Outcome

STEPS, CAPACITY, START = 3, 5e3, 293.3
METHODS = [
    {"method": "decomposition"},
    {"method": "subgradient"},
    {"method": "monolithic", "scout": False},
]


def house(beyond_horizon=False):
    m = empty(STEPS * HOUR)
    m.house = th.FloorHeating(
        time=m.time, cells=1, heat_pump=CAPACITY, air_temperature=278, price=PRICE
    )
    th.discretize(m, STEPS, history=True, beyond_horizon=beyond_horizon)
    return m, m.house.heat_pump.heat, m.house.zone.temperature


def without_plan(m, **settings):
    with pytest.warns(UserWarning, match="is missed by"):
        plan = th.Controller(m, restarts=0, **settings).step(START)
    assert plan.status == "fallback" and plan.message in plan.faults[0]
    return plan


def found(plan):
    return [(v.name, v.time, pytest.approx(v.amount, rel=1e-3), v.unit) for v in plan.violations]


def zone_with(m, heat):
    """The warmest that the zone gets in each step: any flow does about as well."""
    plant = th.Plant(m, HOUR, START)
    controls = {"house.heat_pump.heat": heat, "house.pump.mass_flow": 0.3}
    return [plant.step(controls)["house.zone.temperature"] for _ in range(STEPS)]


@pytest.mark.parametrize("settings", METHODS)
def test_a_constraint_beyond_the_capacity(settings):
    m, heat, _ = house()
    m.boost = pyo.Constraint(expr=heat[2 * HOUR] >= CAPACITY + 700)
    plan = without_plan(m, **settings)
    assert found(plan) == [("boost", 2 * HOUR, 700, "W")]
    assert "'boost' is missed by 700 W at 7200 s, given the upper bound of" in plan.message


@pytest.mark.parametrize("settings", METHODS)
def test_a_hard_limit_is_missed_by_what_the_allowed_heat_leaves(settings):
    m, heat, _ = house()
    reachable = zone_with(m, 400)
    m.thrift = pyo.Constraint(m.time, rule=lambda m, t: heat[t] <= 400)
    plan = without_plan(m, limits="hard", **settings)
    assert {v.name for v in plan.violations} == {"house.zone.temperature"}
    shortfalls = [v.amount for v in sorted(plan.violations, key=lambda v: v.time)]
    assert shortfalls == pytest.approx([293.15 - t for t in reachable], abs=5e-3)
    assert "given the constraint 'thrift'" in plan.message
    assert "with these controls the constraint 'thrift' is missed" in plan.faults[1]


@pytest.mark.parametrize("state", ["setlb", "fix"])
def test_a_temperature_out_of_reach_is_not_blamed_on_the_physics(state):
    m, _, zone = house()
    reachable = zone_with(m, CAPACITY)[1]
    getattr(zone[2 * HOUR], state)(296)
    (violation,) = without_plan(m).violations
    assert (violation.name, violation.time) == ("house.zone.temperature", 2 * HOUR)
    assert violation.amount == pytest.approx(296 - reachable, abs=5e-3)


def two_rows(m, heat):
    m.least = pyo.Constraint(expr=heat[HOUR] >= 3e3)
    m.most = pyo.Constraint(expr=heat[HOUR] <= 1e3)


def an_equation(m, heat):
    m.total = pyo.Constraint(expr=heat[HOUR] + heat[2 * HOUR] == 2 * CAPACITY + 50)


def a_constant_row(m, heat):
    heat.fix(1e3)
    m.least = pyo.Constraint(expr=heat[HOUR] >= 3e3)


def bounds_of_equal_variables(m, heat):
    heat[HOUR].setub(1e3)
    heat[2 * HOUR].setlb(1.5e3)
    m.steady = pyo.Constraint(expr=heat[HOUR] == heat[2 * HOUR])


def crossed_limits(m, _):
    m.house.min_temperature[HOUR] = 298.15


@pytest.mark.parametrize(
    "state, missed, kept",
    [
        (two_rows, ("most", HOUR, 2e3, "W"), "constraint 'least'"),
        (an_equation, ("total", 2 * HOUR, 50, "W"), "upper bound of 'house.heat_pump.heat'"),
        (a_constant_row, ("least", HOUR, 2e3, "W"), "fixed value of 'house.heat_pump.heat'"),
        (bounds_of_equal_variables, ("house.heat_pump.heat", 2 * HOUR, 500, "W"), "constraint"),
        (
            lambda m, heat: heat[HOUR].fix(CAPACITY + 1e3, skip_validation=True),
            ("house.heat_pump.heat", HOUR, 1e3, "W"),
            "fixed value",
        ),
        (crossed_limits, ("house.zone.temperature", HOUR, 1, "K"), "upper limit"),
    ],
)
def test_both_sides_of_a_conflict_are_named(state, missed, kept):
    m, heat, _ = house()
    state(m, heat)
    plan = without_plan(m, limits="hard")
    assert found(plan) == [missed] and f"given the {kept}" in plan.message
    assert 0 <= plan.controls["house.heat_pump.heat"] <= CAPACITY


@pytest.mark.parametrize("settings", METHODS)
def test_soft_limits_that_cross_still_give_a_plan(settings):
    m, heat, _ = house()
    crossed_limits(m, heat)
    plan = th.Controller(m, restarts=0, **settings).step(START)
    assert plan.status != "fallback" and plan.violations[0].time == HOUR


def test_a_fixed_temperature_outside_its_limit_is_a_violation():
    m, _, zone = house()
    zone[3 * HOUR].fix(292.7)
    plan = th.Controller(m, restarts=0).step(START)
    assert ("house.zone.temperature", 3 * HOUR, 0.45, "K") in found(plan)


def test_a_pump_that_is_fixed_at_zero_is_off():
    m = pitch(2, 1, 4 * HOUR, **FROST)
    m.pitch.pump_1.mass_flow.fix(0, skip_validation=True)
    assert th.Controller(m.pitch, 2, restarts=0).step(281).status == "optimal"


def test_solve_names_the_conflict_and_leaves_the_variables():
    m, heat, _ = house()
    th.fix_start(m, START)
    for history in m.component_objects(pyo.Param):
        if history.local_name.endswith("_history"):
            history[:] = START
    two_rows(m, heat)
    before = heat.extract_values()
    with pytest.raises(
        th.SolveError, match="'most' is missed by 2000 W at 3600 s, given .*'least'"
    ):
        th.solve(m, restarts=0)
    assert heat.extract_values() == before


def test_short_of_time_the_methods_nearest_plan_tells(monkeypatch):
    monkeypatch.setattr(diagnosis, "BUILDING_EFFORT", 1e9)
    monkeypatch.setattr(diagnosis, "Elastic", None)
    m, heat, _ = house()
    m.boost = pyo.Constraint(expr=heat[2 * HOUR] >= CAPACITY + 700)
    assert found(without_plan(m, time_limit=1e3)) == [("boost", 2 * HOUR, 700, "W")]


def test_a_solver_that_fails_blames_nothing_but_its_fallback_is_checked(monkeypatch):
    monkeypatch.setattr(Decomposed, "solve", lambda *_: Outcome(None, False, "gave up", "none"))
    m, _, _ = house()
    m.peak = pyo.Var(bounds=(0, 100), units=pyo.units.W)
    m.grid = pyo.Constraint(m.time, rule=lambda m, t: m.house.electric_power[t] <= m.peak)
    plant = th.Plant(m, HOUR, START)
    plan = without_plan(m)
    assert plan.message == "gave up" and not plan.violations
    drawn = plant.step(plan.controls)["house.electric_power"]
    assert f"'grid' is missed by {drawn - 100:.4g} W at 3600 s" in plan.faults[1]


def test_a_ramp_on_a_dependent_quantity_reaches_back_to_the_last_step():
    m = pitch(1, 1, 6 * HOUR, **FROST)
    power = m.pitch.heater.electric_power
    m.slowly = pyo.Constraint(
        m.time,
        rule=lambda m, t: power[t] <= power[m.time.prev(t)] + 2e3 if t else pyo.Constraint.Skip,
    )
    power[0] = 0
    plant, controller = th.Plant(m, 2 * HOUR, 276), th.Controller(m, 3, restarts=0)
    drawn = [
        plant.step(controller.step(plant.measurement).controls)["pitch.heater.electric_power"]
        for _ in range(3)
    ]
    assert drawn == pytest.approx([2e3, 4e3, 6e3], rel=1e-3)


def test_a_row_of_the_present_that_looks_ahead_binds_the_first_step():
    m, heat, _ = house()
    m.ahead = pyo.Constraint(m.time, rule={0: heat[HOUR] <= 250})
    assert th.Controller(m, restarts=0).step(START).controls["house.heat_pump.heat"] <= 250.01


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_cost_of_an_own_objective_ends_with_the_horizon(sense):
    m, heat, _ = house(beyond_horizon=True)
    m.wear = pyo.Expression(expr=sum(1e-9 * heat[t] ** 2 for t in m.time if t))
    m.own = pyo.Objective(expr=sense * (2 * th.total_cost(m) + m.wear) / 4, sense=sense)
    plant = th.Plant(m, HOUR, 294)
    plan = th.Controller(m, beyond_horizon=True, restarts=0).step(294)
    expected = 0.0
    for _, controls in plan.trajectory[list(plan.controls)].iterrows():
        plant.step(controls)
        expected += (2 * plant.cost + 1e-9 * controls["house.heat_pump.heat"] ** 2) / 4
    assert expected > 0 and plan.cost == pytest.approx(expected, rel=1e-5)


def test_an_objective_that_cannot_be_split_is_named():
    m, heat, _ = house(beyond_horizon=True)
    m.own = pyo.Objective(expr=sum(heat.values()) ** 2)
    with pytest.warns(UserWarning, match="cannot be split"):
        th.Controller(m, beyond_horizon=True)
