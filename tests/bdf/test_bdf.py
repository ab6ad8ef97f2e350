import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.network import Arc, Port
from pyomo.util.check_units import assert_units_consistent

import thermohydraulic_mpc as th


def bdf(m, **options):
    pyo.TransformationFactory("dae.bdf").apply_to(m, **options)


def solve(m):
    result = pyo.SolverFactory("ipopt_embedded").solve(m, options={"tol": 1e-13})
    pyo.assert_optimal_termination(result)


def add_decay(block, time):
    """x' = -x², so that x = 1 / (1 + t)."""
    block.x = pyo.Var(time, initialize=1)
    block.dx = DerivativeVar(block.x, wrt=time)
    block.ode = pyo.Constraint(time, rule=lambda b, t: b.dx[t] == -(b.x[t] ** 2))
    block.x[0].fix(1)


def decay(points=(0, 1)):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=points)
    add_decay(m, m.t)
    return m


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("history", [False, True])
def test_error_falls_with_the_order(order, uneven, history):
    errors = []
    for steps in (80, 160):
        grid = np.linspace(0, 1, steps + 1)
        m = decay((grid + uneven * 0.4 * grid * (1 - grid)).tolist())
        bdf(m, wrt=m.t, order=order, history=history)
        for t in m.t.get_discretization_info()["history"]:
            m.x_history[t] = 1 / (1 + t)
        solve(m)
        errors.append(max(abs(m.x[t].value - 1 / (1 + t)) for t in m.t))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.4)


def test_carried_history_continues_a_run_exactly():
    whole = decay((0, 2))
    bdf(whole, nfe=8)
    solve(whole)
    second = decay()
    bdf(second, nfe=4, history=[-0.25])
    second.x[0].fix(whole.x[1].value)
    second.x_history[-0.25] = whole.x[0.75].value
    solve(second)
    assert second.x[1].value == pytest.approx(whole.x[2].value, abs=1e-12)


def test_history_without_values_is_named():
    m = decay()
    bdf(m, history=True)
    with pytest.raises(th.InputError, match="x_history"):
        solve(m)


def test_leaves_what_other_tools_expect():
    m = decay()
    bdf(m, wrt=m.t, nfe=12)
    info = m.t.get_discretization_info()
    assert (info["scheme"], info["nfe"]) == ("BDF2", 12)
    assert list(m.dx_disc_eq) == list(m.t)[1:]
    assert m.dx.ctype is pyo.Var
    assert len(list(identify_variables(m.dx_disc_eq[1].expr))) == 4


def test_a_short_span_gets_all_its_points():
    m = decay((0, 1e-6))
    bdf(m, nfe=7)
    assert np.diff(list(m.t)) == pytest.approx(np.full(7, 1e-6 / 7))


def test_units_stay_consistent():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, units=pyo.units.K)
    m.dx = DerivativeVar(m.x, units=pyo.units.K / pyo.units.s)
    bdf(m, history=True)
    assert_units_consistent(m)


@pytest.mark.parametrize("time_first", [True, False])
def test_heat_equation_with_space_by_pyomo(time_first):
    m = pyo.ConcreteModel()
    m.z, m.t = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 0.1))
    m.u = pyo.Var(m.z, m.t, initialize=0)
    m.dt, m.dzz = DerivativeVar(m.u, wrt=m.t), DerivativeVar(m.u, wrt=(m.z, m.z))
    m.pde = pyo.Constraint(
        m.z, m.t, rule=lambda b, z, t: b.u[z, t] == 0 if z in (0, 1) else b.dt[z, t] == b.dzz[z, t]
    )
    space = pyo.TransformationFactory("dae.finite_difference")
    if time_first:
        bdf(m, wrt=m.t, nfe=20)
    space.apply_to(m, wrt=m.z, nfe=20, scheme="CENTRAL")
    if not time_first:
        bdf(m, wrt=m.t, nfe=20)
    for z in list(m.z)[1:-1]:
        m.u[z, 0].fix(math.sin(math.pi * z))
    solve(m)
    assert m.u[0.5, 0.1].value == pytest.approx(math.exp(-0.1 * math.pi**2), rel=5e-3)


def test_integral_covers_the_new_points():
    m = decay()
    m.area = Integral(m.t, wrt=m.t, rule=lambda b, t: b.x[t])
    m.cost = pyo.Objective(expr=m.area)
    bdf(m, nfe=100)
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(math.log(2), abs=1e-3)


def test_trap_arcs_expanded_first():
    m = decay()
    m.y = pyo.Var(m.t)
    m.a, m.b = Port(initialize={"v": m.x}), Port(initialize={"v": m.y})
    m.arc = Arc(source=m.a, destination=m.b)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    with pytest.raises(th.InputError, match="'arc' is already expanded.*Discretise first"):
        bdf(m)
    assert len(m.t) == 2


def test_trap_key_error_in_a_rule():
    m, data = decay(), {0: 2.0, 1: 3.0}
    m.cap = pyo.Constraint(m.t, rule=lambda b, t: b.x[t] <= data[t])
    with pytest.raises(th.InputError, match="'cap' raised KeyError"):
        bdf(m)


def test_a_skipped_row_is_no_error():
    m = decay()
    m.cap = pyo.Constraint(m.t, rule=lambda b, t: b.x[t] <= 2 if t > 0.6 else pyo.Constraint.Skip)
    bdf(m, nfe=4)
    assert sorted(m.cap) == [0.75, 1]


def test_trap_var_fixed_beforehand():
    m = decay()
    m.u = pyo.Var(m.t)
    m.u.fix(3)
    with pytest.warns(UserWarning, match="u: fixed at every time point"):
        bdf(m)


def test_trap_param_set_beforehand():
    m = decay()
    m.p = pyo.Param(m.t, mutable=True, default=0)
    m.pulse = pyo.Param(m.t, mutable=True, default=0, initialize={0: 7})
    m.p[0] = m.p[1] = 5
    bdf(m, nfe=2)
    assert (m.p[0.5].value, m.pulse[0.5].value) == (5, 0)


def test_trap_sum_taken_beforehand():
    m = decay()
    m.by_rule = pyo.Objective(rule=lambda b: sum(b.x[t] for t in b.t))
    m.by_value = pyo.Expression(expr=sum(m.x[t] for t in m.t))
    with pytest.warns(UserWarning, match="'by_value' adds up"):
        bdf(m, nfe=4)
    assert pyo.value(m.by_rule) == 5


@declare_custom_block("Odd", new_ctype=True)
class OddData(BlockData):
    pass


@pytest.mark.parametrize("kind", [pyo.Block, globals()["Odd"]])
def test_trap_sub_block_with_time_outside(kind):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.part = kind()
    add_decay(m.part, m.t)
    bdf(m.part, wrt=m.t, nfe=50)
    solve(m)
    assert m.part.x[1].value == pytest.approx(0.5, abs=1e-3)


def test_trap_clone_is_independent():
    original = decay()
    copy = pyo.TransformationFactory("dae.bdf").create_using(original, wrt=original.t, nfe=5)
    assert len(original.t) == 2
    assert all(
        v.model() is copy for row in copy.dx_disc_eq.values() for v in identify_variables(row.expr)
    )


@pytest.mark.parametrize(
    "options, message",
    [({"order": 6}, "from 1 to 5"), ({"nfe": 0}, "at least 1"), ({"history": [0.5]}, "before 0")],
)
def test_bad_options(options, message):
    with pytest.raises(th.InputError, match=message):
        bdf(decay(), **options)


def test_second_derivative_and_second_application_are_refused():
    m = decay()
    bdf(m)
    with pytest.raises(th.InputError, match="already discretised"):
        bdf(m, wrt=m.t)
    m = decay()
    m.ddx = DerivativeVar(m.x, wrt=(m.t, m.t))
    with pytest.raises(th.InputError, match="'ddx' is a second derivative"):
        bdf(m)
