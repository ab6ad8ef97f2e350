"""What is stated before discretising must give the model that stating it afterwards gives."""

import itertools

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, empty

Skip = pyo.Constraint.Skip


def bdf(m, **options):
    pyo.TransformationFactory("dae.bdf").apply_to(m, **{"nfe": 4, **options})


def tank(points=(0, 8)):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=points)
    m.x = pyo.Var(m.t)
    m.u = pyo.Var(m.t, bounds=(0, 10))
    m.w = pyo.Var(["a", "b"], m.t)
    m.dx = DerivativeVar(m.x)
    m.cap = pyo.Param(mutable=True, initialize=3)
    m.profile = pyo.Param(m.t, mutable=True, initialize=lambda m, t: 1 + t)
    m.gain = pyo.Param(m.t, mutable=True, default=0)
    m.inflow = pyo.Expression(m.t, rule=lambda m, t: m.u[t] + m.gain[t])
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inflow[t])

    @m.Block(m.t)
    def cell(b, t):
        b.y = pyo.Var(bounds=(0, 1))
        b.p = pyo.Param(mutable=True, initialize=1)
        b.link = pyo.Constraint(expr=b.y <= b.p * b.model().u[t])

    return m


def described(m):
    found = {}
    for v in m.component_data_objects((pyo.Var, DerivativeVar)):
        found[v.name] = str(v.lower), str(v.upper), v.domain.name, v.fixed and v.value
    for p in m.component_objects(pyo.Param):
        found.update({(p.name, key): pyo.value(p[key]) for key in p.index_set()})
    for row in m.component_data_objects((pyo.Constraint, pyo.Objective)):
        found[row.name] = str(row.expr), row.active, row.parent_block().active
    found.update((e.name, str(e.expr)) for e in m.component_data_objects(pyo.Expression))
    for suffix in m.component_objects(pyo.Suffix):
        found.update({(suffix.name, item.name): entry for item, entry in suffix.items()})
    return found


def at_each(act):
    def state(m):
        for t in m.t:
            act(m, t)

    return state


def declare(kind, *sets, **keywords):
    return lambda m: m.add_component("own", kind(*(find(m) for find in sets), **keywords))


def time(m):
    return m.t


def ramp(m, t):
    return (-1, m.u[t] - m.u[m.t.prev(t)], 1) if t else Skip


def ramp_ahead(m, t):
    return m.u[m.t.next(t)] <= m.u[t] + 1 if t != m.t.last() else Skip


def ramps(m):
    for before, t in itertools.pairwise(m.t):
        yield m.u[t] <= m.u[before] + 1


def scaled(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.set_value(m.u, 0.1)
    m.scaling_factor.set_value(m.ode, 5)
    for t in m.t:
        m.scaling_factor[m.cell[t].y] = 2


def filled_by_hand(m):
    m.own = pyo.Constraint(m.t)
    for t in m.t:
        m.own[t] = m.u[t] + m.cell[t].y <= m.profile[t]


def switched_off(m):
    m.own = pyo.Constraint(m.t, rule=ramp)
    m.own.deactivate()


def step_lengths(m):
    m.length = pyo.Param(m.t, initialize=lambda m, t: t - m.t.prev(t) if t else 0)
    m.count = pyo.Param(initialize=lambda m: len(m.t))
    m.own = pyo.Constraint(rule=lambda m: sum(m.length[t] * m.u[t] for t in m.t) <= m.count)


def reading_a_bound(m):
    m.u.setub(4)
    m.own = pyo.Constraint(m.t, rule=lambda m, t: m.w["a", t] <= m.u[t].ub)


def through_a_reference(m):
    m.view = pyo.Reference(m.cell[:].y)
    m.view.setub(0.5)


def listed(m):
    m.own = pyo.Param(m.t, initialize=dict.fromkeys(m.t, 2.5))
    m.row = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] <= m.own[t])


THROUGHOUT = {
    "tighter bound": lambda m: m.u.setub(3),
    "looser bound": lambda m: m.u.setlb(-5),
    "bound removed": lambda m: m.u.setub(None),
    "bound of a state": lambda m: m.x.setlb(1),
    "bound of a rate": lambda m: m.dx[:].setub(2),
    "bound of one index": lambda m: m.w["b", :].setub(2),
    "bound by a Param": lambda m: m.u.setub(2 * m.cap),
    "bound by a Param over time": at_each(lambda m, t: m.u[t].setub(m.profile[t] + m.cap)),
    "bound in blocks": lambda m: m.cell[:].y.setub(0.5),
    "bound by reference": through_a_reference,
    "bound that a rule reads": reading_a_bound,
    "domain": lambda m: setattr(m.u, "domain", pyo.Integers),
    "Param": at_each(lambda m, t: m.gain[t].set_value(2)),
    "Param with a rule": at_each(lambda m, t: m.profile[t].set_value(2)),
    "Param in blocks": at_each(lambda m, t: m.cell[t].p.set_value(2)),
    "immutable Param": listed,
    "rows off": lambda m: m.ode.deactivate(),
    "each row off": at_each(lambda m, t: m.ode[t].deactivate()),
    "rows deleted": at_each(lambda m, t: m.ode.__delitem__(t)),
    "blocks off": lambda m: m.cell.deactivate(),
    "rows in blocks off": lambda m: m.cell[:].link.deactivate(),
    "rows replaced": at_each(lambda m, t: m.ode[t].set_value(m.dx[t] == m.u[t] - m.x[t])),
    "rows in blocks replaced": at_each(lambda m, t: m.cell[t].link.set_value(m.cell[t].y <= 0.1)),
    "Expression replaced": at_each(lambda m, t: m.inflow[t].set_value(2 * m.u[t])),
    "rows without a rule": filled_by_hand,
    "suffix": scaled,
}
BY_RULE = {
    "prev": declare(pyo.Constraint, time, rule=ramp),
    "next": declare(pyo.Constraint, time, rule=ramp_ahead),
    "prev, off": switched_off,
    "prev, without the first": declare(pyo.Constraint, lambda m: m.t - [0], rule=ramp),
    "cyclic": declare(pyo.Constraint, time, rule=lambda m, t: m.u[t] <= m.u[m.t.prevw(t)] + 1),
    "len": declare(pyo.Constraint, time, rule=lambda m, t: m.u[t] <= 20 / len(m.t)),
    "first step": declare(
        pyo.Constraint, time, rule=lambda m, t: m.u[t] <= 1 if t == m.t.at(2) else Skip
    ),
    "running sum": declare(
        pyo.Expression, time, rule=lambda m, t: sum(m.u[s] for s in m.t if s <= t)
    ),
    "two indices": declare(
        pyo.Constraint,
        lambda m: ["a", "b"],
        time,
        rule=lambda m, i, t: m.w[i, t] <= m.w[i, m.t.prev(t)] if t else Skip,
    ),
    "sum of steps": declare(pyo.Objective, rule=lambda m: sum(m.inflow[t] for t in m.t if t)),
    "sum over blocks": declare(pyo.Constraint, rule=lambda m: sum(m.cell[:].y) <= 2),
    "final values": declare(
        pyo.Constraint, lambda m: ["a", "b"], rule=lambda m, i: m.w[i, m.t.last()] >= 1
    ),
    "bounds": declare(pyo.Var, time, bounds=lambda m, t: (0, m.t.ord(t))),
    "bounds of a scalar": declare(pyo.Var, bounds=lambda m: (0, len(m.t))),
    "domains": declare(
        pyo.Var, time, domain=lambda m, t: pyo.Binary if t == m.t.at(2) else pyo.Reals
    ),
    "difference of the ends": declare(pyo.Constraint, rule=lambda m: m.x[8] - m.x[0] <= 1),
    "Params": step_lengths,
    "list": declare(pyo.ConstraintList, rule=ramps),
}
AT_THE_ENDS = {
    "first bound": lambda m: m.u[0].setub(0),
    "first row off": lambda m: m.ode[0].deactivate(),
    "first row deleted": lambda m: m.ode.__delitem__(0),
    "first row replaced": lambda m: m.ode[0].set_value(m.dx[0] == 0),
    "boundary conditions": lambda m: (m.x[0].fix(0), m.x[8].fix(0)),
    "final constraint": lambda m: m.add_component("own", pyo.Constraint(expr=m.x[8] >= 1)),
}
CASES = {**THROUGHOUT, **BY_RULE, **AT_THE_ENDS}


@pytest.mark.parametrize("points", [(0, 8), (0, 2, 8)])
@pytest.mark.parametrize("name", CASES)
def test_before_is_as_after(name, points):
    before, after = tank(points), tank(points)
    CASES[name](before)
    before = before.clone()
    bdf(before)
    bdf(after)
    CASES[name](after)
    assert described(before) == described(after)


@pytest.mark.parametrize("name", [*THROUGHOUT, "prev", "next", "prev, off", "sum of steps"])
def test_also_in_the_tail(name):
    before, after = tank(), tank()
    CASES[name](before)
    for m in (before, after):
        bdf(m, tail=[1.5, 2])
    CASES[name](after)
    assert described(before) == described(after)


def test_the_tail_moves_no_final_condition_and_no_budget():
    m = tank()
    m.final = pyo.Constraint(rule=lambda m: m.x[m.t.last()] >= 1)
    m.budget = pyo.Constraint(rule=lambda m: sum(m.u.values()) <= 9)
    bdf(m, nfe=2, tail=[1, 1])
    assert m.final.body is m.x[8]
    assert str(m.budget.body) == "u[0] + u[4.0] + u[8]"


@pytest.mark.parametrize(
    "total",
    [
        declare(pyo.Expression, rule=lambda m: sum(m.u.values())),
        lambda m: m.add_component("own", Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t])),
    ],
)
def test_a_named_total_that_takes_in_the_tail_is_named(total):
    m = tank()
    total(m)
    m.budget = pyo.Constraint(expr=m.own <= 9)
    with pytest.warns(UserWarning, match="budget: uses a total"):
        bdf(m, tail=[1])


def test_unequal_values_hold_in_the_step_that_they_end():
    m = tank((0, 4, 8))
    for t, number in zip(m.t, (1, 2, 3), strict=True):
        m.gain[t] = number
        m.u[t].setub(number)
    with pytest.warns(UserWarning, match="the value of gain, the upper bound of u: differs"):
        bdf(m, tail=[1])
    assert [m.gain[t].value for t in m.t] == [m.u[t].ub for t in m.t] == [1, 2, 2, 3, 3, 3]


def added_in_a_loop(m):
    m.own = pyo.ConstraintList()
    for t in m.t:
        m.own.add(m.u[t] <= 3)


def ramp_in_blocks(b, t):
    m = b.model()
    if t:
        b.ramp = pyo.Constraint(expr=m.u[t] <= m.u[m.t.prev(t)] + 1)


def changed_sum(m):
    m.own = pyo.Objective(rule=lambda m: sum(m.u.values()))
    m.own.expr += m.cap


def sum_over_a_copy(m):
    points = list(m.t)
    m.own = pyo.Constraint(rule=lambda m: sum(m.u[t] for t in points) <= 1)


def sum_outside_the_rule(m):
    total = sum(m.u.values())
    m.own = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] <= total / 2)


def on_a_derived_set(m):
    m.own = pyo.Var(m.t - [0])
    m.own.setub(1)


@pytest.mark.parametrize(
    "state, named",
    [
        (lambda m: m.u[8].setub(3), "upper bound of u"),
        (lambda m: (m.x[0].setlb(1), m.x[8].setlb(2)), "lower bound of x"),
        (lambda m: m.u[8].fix(3), "fixed value of u"),
        (lambda m: m.cell[:].y.fix(1), r"cell\[0\].y: fixed at every"),
        (lambda m: m.ode[8].deactivate(), "deactivation of ode"),
        (lambda m: m.ode[8].set_value(m.x[8] == m.x[0]), "ode: stated before"),
        (declare(pyo.Param, time, initialize={8: 1}, default=0), "value of own"),
        (added_in_a_loop, "own: has rows"),
        (declare(pyo.Constraint, lambda m: list(m.t)[1:], rule=ramp), "own: has rows"),
        (
            declare(
                pyo.Constraint,
                lambda m: range(len(m.t)),
                rule=lambda m, i: m.u[m.t.at(i + 1)] <= 3,
            ),
            "own: has rows",
        ),
        (declare(pyo.Block, time, rule=ramp_in_blocks), "own: its rule asks"),
        (
            at_each(lambda m, t: m.cell[t].add_component("own", pyo.Constraint(expr=m.u[t] <= 3))),
            "own: is not in the blocks",
        ),
        (changed_sum, "'own' adds up"),
        (sum_over_a_copy, "'own' adds up"),
        (sum_outside_the_rule, "'own' adds up"),
        (
            at_each(lambda m, t: m.add_component(f"own_{t}", pyo.Constraint(expr=m.u[t] <= 3))),
            "own_0, own_8: has rows",
        ),
        (on_a_derived_set, "upper bound of own"),
    ],
)
def test_what_may_mean_two_things_is_named(state, named):
    m = tank()
    state(m)
    with pytest.warns(UserWarning, match=named):
        bdf(m)


def test_what_a_block_sets_by_the_time_is_left_to_it():
    m = tank()

    @m.Block(m.t)
    def night(b, t):
        if t != 4:
            b.model().u[t].setub(1)

    bdf(m)
    assert [m.u[t].ub for t in m.t] == [1, 1, 10, 1, 1]


def test_rules_made_in_a_loop_keep_their_own_variable():
    m = tank()
    for name in "ab":
        m.add_component(name, pyo.Constraint(m.t, rule=lambda m, t: m.w[name, t] <= 1))  # noqa: B023
    bdf(m)
    assert all(m.a[t].body is m.w["a", t] for t in m.t)


def test_a_clone_does_not_take_the_variables_of_its_original():
    m = tank()
    m.own = pyo.Constraint(m.t, rule=lambda _, t: m.u[t] <= 3)
    twin = m.clone()
    bdf(m)
    with pytest.raises(th.InputError, match="'own' refers to another model"):
        bdf(twin)
    assert len(twin.t) == 2


def test_bounds_that_are_listed_by_time_are_refused():
    m = tank()
    m.own = pyo.Var(m.t, bounds={0: (0, 1), 8: (0, 2)})
    with pytest.raises(th.InputError, match="bounds of 'own' are listed"):
        bdf(m)


def test_points_added_by_hand_get_their_rows():
    m = tank()
    m.t.add(4)
    bdf(m, nfe=2)
    assert sorted(m.ode) == [0, 4, 8]


def test_a_second_try_after_an_error_is_refused():
    m = tank()
    m.own = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] <= {0: 1, 8: 2}[t])
    for message in ("raised KeyError", "half discretised"):
        with pytest.raises(th.InputError, match=message):
            bdf(m)


@pytest.mark.parametrize("beyond_horizon", [False, True])
def test_a_plan_keeps_a_bound_a_ramp_and_a_fixed_input(beyond_horizon):
    m = empty(6 * HOUR)
    m.air = pyo.Var(m.time, units=pyo.units.K)
    m.air.fix(270)
    m.house = th.FloorHeating(time=m.time, cells=1, air_temperature=m.air)
    heat = m.house.heat_pump.heat
    heat.setub(4200)

    @m.Constraint(m.time)
    def slowly(m, t):
        return (-300, heat[t] - heat[m.time.prev(t)], 300) if t else Skip

    heat[0] = 3500
    controller = th.Controller(m, 6, beyond_horizon=beyond_horizon)
    plan = controller.step(294, {"house.price": [PRICE / 50] * 4 + [9 * PRICE] * 2})
    planned = plan.trajectory["house.heat_pump.heat"]
    assert planned.max() <= 4200 + 1e-3 and planned.diff().abs().max() == pytest.approx(300, 1e-4)
    assert all(air.fixed for air in m.air.values())
