"""A plan's duals, against closed forms and against solving again with other data."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, PRICE, empty, pitch

# In a heavier room, BDF2 would make heat just before the end cheaper than heat at the end.
LOSS, CAPACITY, OUTSIDE, LIMIT, STEPS = 200.0, 1e6, 273.15, 293.15, 6
NEED = LOSS * (LIMIT - OUTSIDE)
WATTS = pyo.units.W


class Rooms(th.Component):
    """Like rooms that share a cheap heater of some size, and a large one at twice its price."""

    def __init__(self, *, time, cheap=1e4, dear=1e4, count=1):
        super().__init__(time=time)
        self.cheap = self.variable("power", bounds=(0, cheap), control=True)
        self.dear = self.variable("power", bounds=(0, dear), control=True)
        for number in range(count):
            self.add_component(f"room_{number}", temperature := self.variable("temperature"))
            self.add_component(f"rate_{number}", rate := self.rate(temperature, CAPACITY))
            self.limit(temperature, LIMIT)

            def balance(b, t, own=temperature, rate=rate):
                heat = (b.cheap[t] + b.dear[t]) / count
                return CAPACITY * rate[t] == heat - LOSS * (own[t] - OUTSIDE)

            balance.__name__ = f"balance_{number}"
            self.equation(balance)

        @self.expression
        def cost_rate(b, t):
            return PRICE * (b.cheap[t] + 2 * b.dear[t])


def rooms(**arguments):
    m = empty(STEPS * HOUR)
    m.rooms = Rooms(time=m.time, **arguments)
    return m


def explained(model, start=LIMIT, forecast=None, horizon=STEPS, **settings):
    controller = th.Controller(model, horizon, **settings)
    plan = controller.step(start, forecast)
    return plan, controller.explain()


@pytest.mark.parametrize("method", ["decomposition", "subgradient", "monolithic"])
@pytest.mark.parametrize("substeps", [1, 3])
def test_heat_costs_what_the_heater_pays(method, substeps):
    _, why = explained(rooms().rooms, method=method, substeps=substeps)
    assert why.heat_price["room_0"].tolist() == pytest.approx([PRICE] * STEPS, rel=1e-4)
    assert why.heat_price.index.tolist() == [HOUR * (k + 1) for k in range(STEPS)]
    assert set(why.limits["name"]) == {"room_0"} and set(why.limits["kind"]) == {"lower limit"}
    assert why.limits["time"].tolist() == why.heat_price.index.tolist()
    assert why.limits["value"].eq(LIMIT).all() and why.limits["missed"].eq(0).all()
    # Far from both ends, a kelvin costs its loss alone.
    if substeps == 1:
        assert why.limits["cost"][2] == pytest.approx(PRICE * LOSS * HOUR, rel=1e-3)
    assert why.gain < 1e-4


def test_a_model_in_hours_has_the_same_prices():
    m = pyo.ConcreteModel()
    m.time, m.time_units = ContinuousSet(bounds=(0, STEPS)), pyo.units.hour
    m.rooms = Rooms(time=m.time)
    usual = explained(rooms().rooms)[1]
    for is_discretised in (False, True):
        if is_discretised:
            th.discretize(m, STEPS, history=True)
        why = explained(m.rooms)[1]
        pd.testing.assert_frame_equal(why.heat_price * 3.6e9, usual.heat_price * 3.6e9, rtol=1e-4)
        pd.testing.assert_frame_equal(why.limits, usual.limits, rtol=1e-3)


def test_a_watt_of_a_full_heater_saves_the_difference_to_the_next():
    _, why = explained(rooms(cheap=NEED / 2).rooms)
    assert why.heat_price["room_0"].tolist() == pytest.approx([2 * PRICE] * STEPS, rel=1e-4)
    full = why.summary().loc["cheap", "upper bound"]
    assert full["cost"] == pytest.approx(PRICE * STEPS * HOUR, rel=1e-4)
    assert (full["unit"], full["steps"], full["first"], full["last"]) == (
        "W",
        STEPS,
        HOUR,
        6 * HOUR,
    )
    assert why.summary().index[0] == ("room_0", "lower limit")


def test_like_limits_share_their_cost():
    one, two = (explained(rooms(count=count, cheap=2e4).rooms)[1].summary() for count in (1, 2))
    assert two["cost"].tolist() == pytest.approx([one["cost"].item()] * 2, rel=1e-3)


def test_a_broken_limit_costs_money_and_no_penalty():
    model = rooms(cheap=NEED / 4, dear=NEED / 4).rooms
    plan, why = explained(model)
    broken = why.limits[why.limits["missed"] > 0]
    assert broken["missed"].max() == pytest.approx(plan.violations[0].amount)
    assert 0 < why.heat_price.to_numpy().max() < 10 * PRICE
    heavier = explained(rooms(cheap=NEED / 4, dear=NEED / 4).rooms, violation_penalty=1e6)[1]
    pd.testing.assert_frame_equal(heavier.limits, why.limits, rtol=1e-3)


def test_a_margin_is_part_of_the_limit_that_binds():
    _, why = explained(rooms().rooms, LIMIT + 0.5, margin=0.5)
    assert why.limits["value"].tolist() == pytest.approx([LIMIT + 0.5] * STEPS)


def test_a_users_constraint_and_bound_are_priced():
    def solved(cap, energy):
        m = rooms()
        th.discretize(m, STEPS)
        th.fix_start(m, LIMIT)
        ends = list(m.time)[1:]
        m.grid = pyo.Var(m.time, bounds=(None, cap), units=WATTS)
        m.link = pyo.Constraint(m.time, rule=lambda m, t: m.grid[t] == 1.25 * m.rooms.cheap[t])
        m.quota = pyo.Constraint(expr=sum(m.rooms.cheap[t] for t in ends[3:]) <= energy)
        return th.solve(m, explain=True)

    plan = solved(3000, 6000)
    costs = plan.explanation.summary()["cost"]
    assert costs["grid", "upper bound"] == pytest.approx(
        (plan.cost - solved(3010, 6000).cost) / 10, rel=1e-3
    )
    assert costs["quota", "constraint"] == pytest.approx(
        (plan.cost - solved(3000, 6010).cost) / 10, rel=1e-3
    )
    assert "link" not in costs.index.get_level_values("name")
    assert th.solve(discretised_rooms()).explanation is None


def discretised_rooms():
    m = rooms()
    th.discretize(m, STEPS)
    th.fix_start(m, LIMIT)
    return m


HOUSE = {"price": PRICE * np.array([1, 0.6, 1.5, 2, 1, 0.8, 1.2, 1]), "air_temperature": 270.0}


def house_plan(discretised=False, rules=None, settings=None, **changes):
    m = empty(8 * HOUR)
    m.house = th.FloorHeating(time=m.time, cells=2, **(rules or {}))
    settings = {"substeps": 2, "tolerance": 1e-8, "restarts": 0, **(settings or {})}
    if discretised:
        th.discretize(m, 8, history=True, substeps=settings["substeps"])
    forecast = {**HOUSE, "min_temperature": 293.15, "heat_gain": 200.0, **changes}
    start = dict.fromkeys(th.Plant(m.house, HOUR, initial_temperature=298.0).signals.states, 298.0)
    return explained(m.house, {**start, "zone.temperature": 293.5}, forecast, 8, **settings)


@pytest.mark.parametrize("discretised", [False, True])
def test_a_heat_pumps_duals_are_the_slopes_of_its_optimal_cost(discretised):
    plan, why = house_plan(discretised)
    warmer, colder = (house_plan(min_temperature=293.15 + k)[0].cost for k in (0.01, -0.01))
    kelvin = why.summary().loc[("zone.temperature", "lower limit"), "cost"]
    assert kelvin == pytest.approx((warmer - colder) / 0.02, rel=0.005)
    for step in (0, 4):
        gains = np.where(np.arange(8) == step, 190.0, 200.0)
        slope = (house_plan(heat_gain=gains)[0].cost - plan.cost) / (10 * HOUR)
        assert why.heat_price["zone.temperature"].iloc[step] == pytest.approx(slope, rel=0.01)


def test_on_off_decisions_are_kept():
    rules = {"min_heat": 4e3, "min_on_time": 2 * HOUR}
    plan, why = house_plan(rules=rules, settings={"substeps": 1})
    colder = house_plan(rules=rules, settings={"substeps": 1}, min_temperature=293.145)[0]
    is_on = plan.trajectory["heat_pump.heat"] > 0
    assert 0 < is_on.sum() < 8 and is_on.equals(colder.trajectory["heat_pump.heat"] > 0)
    kelvin = why.summary().loc[("zone.temperature", "lower limit"), "cost"]
    assert kelvin == pytest.approx((plan.cost - colder.cost) / 0.005, rel=0.02)


def network_plan(demands, discretised=False, **settings):
    m = empty(4 * HOUR)
    m.network = th.DistrictHeating(
        time=m.time,
        nodes=th.EXAMPLES / "synthetic_nodes.csv",
        pipes=th.EXAMPLES / "synthetic_pipes.csv",
        plants={"works": {"heat_pump": 150e3}},
        heat_demands={"bakery": None},
        supply_temperature_limit=328.15,
        bypass_mass_flow=0.02,
        cell_length=500,
    )
    if discretised:
        th.discretize(m, 4, history=True)
    forecast = {**FROST, "heat_demand": 8e3, "consumer_bakery.heat_demand": 9e3, **demands}
    return explained(m.network, 333.15, forecast, 4, tolerance=1e-8, restarts=0, **settings)


@pytest.mark.parametrize("discretised", [False, True])
def test_a_demands_price_is_that_of_one_more_joule(discretised):
    plan, why = network_plan({}, discretised)
    factors = pd.read_csv(th.EXAMPLES / "synthetic_nodes.csv", comment="#", index_col=0)
    sharing = factors["demand factor"].drop("bakery").sum()
    assert list(why.heat_price)[:2] == ["heat_demand", "consumer_bakery.heat_demand"]
    for name, usual, watts in (("heat_demand", 8e3, sharing), (why.heat_price.columns[1], 9e3, 1)):
        more = network_plan({name: [usual, usual, usual + 10, usual]})[0]
        slope = (more.cost - plan.cost) / (10 * watts * HOUR)
        assert why.heat_price[name].iloc[2] == pytest.approx(slope, rel=0.01)


def test_the_limit_on_what_a_plant_feeds_is_named():
    _, why = network_plan({}, substeps="auto")
    assert ("supply_node_works.temperature", "feed limit") in why.summary().index


@pytest.mark.parametrize("method", ["decomposition", "monolithic"])
def test_explaining_changes_no_later_plan(method, winter):
    def controls(explains):
        m, found = pitch(2, 2), []
        controller = th.Controller(m.pitch, method=method, substeps=2, restarts=0)
        for step in range(3):
            found.append(controller.step(278.4, winter[step : step + 12]).controls)
            if explains:
                assert controller.explain().heat_price.to_numpy().max() > 0
        return found

    assert controls(explains=True) == controls(explains=False)


def test_the_plan_is_explained_with_its_own_data():
    m = pitch(1, 2, **FROST)
    controller = th.Controller(m.pitch)
    controller.step(278.4)
    first = controller.explain()
    m.pitch.price[:] = 3 * PRICE
    pd.testing.assert_frame_equal(controller.explain().limits, first.limits, check_exact=True)
    assert len(first.limits) and "soil" in first._repr_html_()


def test_a_plan_far_from_an_optimum_says_so():
    controller = th.Controller(pitch(2, 2, **FROST).pitch, time_limit=1e-9)
    assert controller.step(278.4).status == "stopped"
    with pytest.warns(UserWarning, match="duals are rough") as caught:
        assert controller.explain().gain > 2e-3
    assert caught[0].filename == __file__


def test_only_an_optimised_plan_has_duals():
    controller = th.Controller(rooms().rooms, STEPS)
    with pytest.raises(th.InputError, match="Call step first"):
        controller.explain()
    controller.step(LIMIT)
    controller.restore(controller.state())
    with pytest.raises(th.InputError, match="Call step first"):
        controller.explain()
    thermostat = th.Controller(pitch(1, 1, **FROST).pitch, method="thermostat")
    thermostat.step(279.0)
    with pytest.raises(th.InputError, match="thermostat"):
        thermostat.explain()
    hard = th.Controller(rooms(cheap=1, dear=1).rooms, STEPS, limits="hard")
    with pytest.warns(UserWarning):
        assert hard.step(LIMIT).status == "fallback"
    with pytest.raises(th.InputError, match="check its status"):
        hard.explain()


def test_nothing_binds_where_no_heat_is_needed():
    m = empty(600)
    m.rooms = Rooms(time=m.time)
    _, why = explained(m.rooms, LIMIT + 10)
    assert why.limits.empty and why.summary().empty and "<table" in why._repr_html_()
    assert np.abs(why.heat_price.to_numpy()).max() < 1e-4 * PRICE
