import math
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import thermohydraulic_mpc as th
from thermohydraulic_mpc.solvers.choice import resolve

TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "sinh", "cosh", "asinh", "atanh")


def embedded():
    return pyo.SolverFactory("ipopt_embedded")


def solved(m, solver=None, **options):
    pyo.assert_optimal_termination((solver or embedded()).solve(m, **options))
    return m


def test_hock_schittkowski_71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    assert pyo.value(solved(m).cost) == pytest.approx(17.0140173)


def tangle(seed, sense):
    """Aliases, copies, intermediates and bounds, around a strictly convex cost."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(10), initialize=1)
    m.param, m.held = pyo.Param(mutable=True, initialize=3.0), pyo.Var(initialize=3.0)
    m.held.fix()
    m.rows = pyo.ConstraintList()
    for row in (
        x[0] == x[1],
        x[2] == x[1],
        x[3] + x[4] == 0,
        x[5] == 2 * x[0] + 3 * x[6] - 1,
        x[7] >= m.param,
        x[8] >= m.held,
        pyo.inequality(-1, x[5] + x[4] ** 2, 0.5),
        x[9] == m.param,
    ):
        m.rows.add(row)
    x[2].setlb(2.5)
    x[0].setlb(0.0)
    x[3].setub(-2.0)
    cost = sum((x[i] - random.normal()) ** 2 for i in x if i != 5) + 0.1 * x[5]
    m.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_and_duals_match_an_executable(seed, sense):
    ours, theirs = tangle(seed, sense), solved(tangle(seed, sense), pyo.SolverFactory("pounce"))
    result = embedded().solve(ours)
    assert result.problem.number_of_variables == 6
    for i in ours.x:
        assert ours.x[i].value == pytest.approx(theirs.x[i].value, abs=1e-5)
    for i in ours.rows:
        assert ours.dual[ours.rows[i]] == pytest.approx(theirs.dual[theirs.rows[i]], abs=1e-5)
    # Pyomo turns the row around when its right side is a fixed Var.
    assert ours.dual[ours.rows[5]] * ours.dual[ours.rows[6]] < 0


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bound_multipliers_are_slopes_of_the_optimum(sense):
    m = solved(tangle(0, sense))
    assert m.ipopt_zL_out[m.x[0]] == 0
    for slope, index, side in (
        (m.ipopt_zL_out[m.x[2]], 2, "lb"),
        (m.ipopt_zU_out[m.x[3]], 3, "ub"),
    ):
        moved = tangle(0, sense)
        setattr(moved.x[index], side, getattr(moved.x[index], side) + 1e-4)
        difference = (pyo.value(solved(moved).cost) - pyo.value(m.cost)) / 1e-4
        assert slope == pytest.approx(difference, rel=1e-3)


def parabola():
    m = pyo.ConcreteModel()
    m.x, m.shift = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.shift.fix()
    m.target = pyo.Param(mutable=True, initialize=1.0)
    m.aim = pyo.Expression(expr=m.target + m.shift)
    m.cost = pyo.Objective(expr=(m.x - m.aim) ** 2)
    return m


def test_new_data_need_no_new_translation():
    m, solver = parabola(), embedded()
    m.x.setub(10)
    solved(m, solver)
    m.target, m.shift.value = 4, 2
    assert solved(m, solver).x.value == pytest.approx(6)
    m.x.setub(5)
    assert solved(m, solver).x.value == pytest.approx(5)
    assert solver.translations == 1


@pytest.mark.parametrize(
    "change, expected",
    [
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.x <= 0.5)), 0.5),
        (lambda m: m.x.setlb(2), 2),
        (lambda m: m.x.fix(7), 7),
        (lambda m: m.aim.set_value(3), 3),
        (lambda m: m.cost.set_value((m.x + 1) ** 2), -1),
    ],
)
def test_new_structure_is_noticed(change, expected):
    m, solver = parabola(), embedded()
    change(solved(m, solver))
    assert solved(m, solver).x.value == pytest.approx(expected)


def test_abs_is_dropped_only_while_the_bound_holds():
    m, solver = pyo.ConcreteModel(), embedded()
    m.x = pyo.Var(bounds=(0, 5), initialize=1)
    m.cost = pyo.Objective(expr=(m.x + 2) ** 2 + abs(m.x))
    assert solved(m, solver).x.value == pytest.approx(0, abs=1e-6)
    m.x.setlb(-5)
    m.x.value = -1
    assert solved(m, solver).x.value == pytest.approx(-1.5)


@pytest.mark.parametrize(
    "function",
    [
        pyo.exp,
        pyo.log,
        pyo.log10,
        pyo.sqrt,
        pyo.tanh,
        pyo.atan,
        lambda x: 1 / (1 + x),
        lambda x: 2**x,
        lambda x: x**2.5,
        lambda x: pyo.Expr_if(x >= 0.5, x**3, x),
        lambda x: pyo.Expr_if(pyo.inequality(-1, x, 0), pyo.sqrt(x), x**x),
        *(lambda x, name=name: getattr(pyo, name)(x / 4) for name in TRIGONOMETRIC),
        lambda x: pyo.acosh(1 + x),
        lambda x: abs(x - 4),
        lambda x: x + pyo.floor(x / 4) + pyo.ceil(x / 4),
        lambda x: MaxExpression((0.1, x, x / 2)) + MinExpression((x, 2 * x)),
    ],
)
def test_inverts_functions(function):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.55, 3), initialize=1.3)
    m.row = pyo.Constraint(expr=function(m.x) == pyo.value(function(m.x)))
    m.x.value = 1.0
    assert solved(m).x.value == pytest.approx(1.3)


def test_failure_leaves_the_values_and_says_so():
    m = parabola()
    m.impossible = pyo.Constraint(expr=m.x**2 <= -1)
    result = embedded().solve(m)
    assert result.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert m.x.value == 0


def test_violated_constant_row_is_infeasible_and_named():
    m = parabola()
    m.constant = pyo.Constraint(expr=m.shift >= 1)
    result = embedded().solve(m)
    assert result.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "'constant'" in result.solver.message


def test_solution_can_be_loaded_later():
    m, direct = tangle(1, pyo.minimize), solved(tangle(1, pyo.minimize))
    result = embedded().solve(m, load_solutions=False)
    assert m.x[2].value == 1
    m.solutions.load_from(result)
    assert m.x[2].value == pytest.approx(2.5)
    assert m.dual[m.rows[1]] == pytest.approx(direct.dual[direct.rows[1]])


def test_nan_integers_and_unknown_options_are_named():
    m = parabola()
    with pytest.raises(th.InputError, match="no_such_option"):
        embedded().solve(m, options={"no_such_option": 1})
    m.target = math.nan
    with pytest.raises(th.InputError, match="target.*not finite"):
        embedded().solve(m)
    m.x.domain = pyo.Integers
    with pytest.raises(th.InputError, match="'x' is discrete"):
        embedded().solve(m)


def test_auto_prefers_the_executable_of_idaes(tmp_path, monkeypatch):
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    assert resolve("auto") == "ipopt_embedded"
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "ipopt").symlink_to(shutil.which("pounce"))
    assert resolve("auto") == "ipopt"
    assert resolve("embedded") == "ipopt_embedded"


@pytest.mark.parametrize("name, message", [("nonesuch", "not installed"), ("highs", "nonlinear")])
def test_unusable_solver_is_named(name, message):
    with pytest.raises(th.InputError, match=f"'{name}'.*{message}.*'embedded'"):
        resolve(name)
