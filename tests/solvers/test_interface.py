"""`ipopt_embedded` takes what Pyomo's `ipopt` takes, and answers in the same form."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.opt import check_available_solvers

import thermohydraulic_mpc as th
from benchmarks.drop_in import POUNCE
from tests.solvers.test_solvers import embedded, solved, tangle

Condition = pyo.TerminationCondition


def executable():
    return pyo.SolverFactory("ipopt", executable=POUNCE)


def valley():
    """Rosenbrock's, with a bound and a row that both bind."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=-1.2, bounds=(-5, 5))
    m.x[0].setub(0.8)
    m.cost = pyo.Objective(
        expr=sum(100 * (m.x[i + 1] - m.x[i] ** 2) ** 2 + (1 - m.x[i]) ** 2 for i in range(2))
    )
    m.row = pyo.Constraint(expr=m.x[2] ** 3 + m.x[2] >= 0.6)
    return m


def with_multipliers(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in ("zL", "zU"):
        m.add_component(f"ipopt_{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    return m


def test_it_describes_itself():
    with embedded() as solver:
        assert solver.version()[:2] >= (3, 14) and len(solver.version()) == 4
        assert solver.available() and solver.license_is_valid() and solver
        assert solver.has_capability("quadratic_constraint") and not solver.has_capability(
            "integer"
        )
        assert solver.has_linear_solver("mumps") and not solver.has_linear_solver("nonesuch")
        solver.options["max_iter"] = 99
        solved(valley(), solver)
        copy = pickle.loads(pickle.dumps(solver))
    assert copy.options.max_iter == 99 and solved(valley(), copy).x[0].value == pytest.approx(0.8)
    assert check_available_solvers("ipopt_embedded") == ["ipopt_embedded"]


@pytest.mark.parametrize(
    "prepare, keywords",
    [
        (lambda solver: setattr(solver.options, "max_iter", "2"), {}),
        (lambda solver: solver.set_options("max_iter=2 tol=1e-6"), {}),
        (lambda solver: solver.set_options({"maxit": np.int64(2), "tol": "1d-6"}), {}),
        (lambda solver: solver.options.update({"max_iter": 9}), {"options": {"max_iter": 2.0}}),
        (lambda solver: None, {"options_string": "max_iter=2 mu_strategy=adaptive"}),
        (lambda solver: None, {"options": {"OF_max_iter": 2, "halt_on_ampl_error": "yes"}}),
        (lambda solver: None, {"options": {"option_file_name": "my options", "max_iter": 9}}),
    ],
)
def test_options_in_every_form(prepare, keywords, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my options").write_text("# Stop early.\nmax_iter 2  # iterations\ntol 1e-6\n")
    solver = embedded()
    prepare(solver)
    before = dict(solver.options)
    results = solver.solve(valley(), **keywords)
    assert results.solver.termination_condition == Condition.maxIterations
    assert results.solver.iterations == 2 and solver.options == before


def test_the_usual_options_file_is_read_at_every_solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    m, solver = valley(), embedded()
    for most in (1, 3):
        (tmp_path / "ipopt.opt").write_text(f"max_iter {most}")
        assert solver.solve(m).solver.iterations == most
    assert solver.solve(m, options={"OF_max_iter": 2}).solver.iterations == 2


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"tol": 1e-6}, "no keyword 'tol'"),
        ({"options": {"tol": "small"}}, "'tol': 'small'"),
        ({"options": {"linear_solver": "ma27"}}, "ma27.*missing"),
        ({"options": {"option_file_name": "nonesuch"}}, "'nonesuch'"),
        ({"options": {"option_file_name": "a", "OF_tol": 1}}, "one or the other"),
    ],
)
def test_what_cannot_be_taken_is_named(keywords, message):
    with pytest.raises(th.InputError, match=message):
        embedded().solve(valley(), **keywords)


def test_output_goes_where_it_is_asked_for(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    m, solver, log = valley(), embedded(), tmp_path / "run.log"
    ending = "EXIT: Optimal Solution Found."
    for _ in range(2):
        solved(m, solver, logfile=log, symbolic_solver_labels=True)
        solved(m, solver, options={"print_level": 5, "output_file": tmp_path / "own.log"})
    assert capsys.readouterr().out == ""
    assert log.read_text().count(ending) == (tmp_path / "own.log").read_text().count(ending) == 1
    solved(m, solver, tee=True, keepfiles=True, report_timing=True)
    shown = capsys.readouterr().out
    (kept,) = tmp_path.glob("*_ipopt.log")
    assert ending in shown and ending in kept.read_text()
    assert str(kept) in shown and "seconds required for solver" in shown


def test_results_have_the_form_of_the_executable():
    for solver in (embedded(), executable()):
        m = valley()
        m.unused = pyo.Var(initialize=1)
        results = solver.solve(m, load_solutions=False, suffixes=["dual"])
        assert (results.solver.status, results.solver.id, results.solver.error_rc) == ("ok", 0, 0)
        assert results.solution(0).constraint["c0"]["Dual"] > 0 and m.x[0].value == -1.2
        assert len(solver.solve(m).solution) == 0
        assert m.unused.stale and not m.x[0].stale
        m.solutions.store_to(results)
        assert results.solution(0).variable["x[0]"]["Value"] == pytest.approx(0.8)


def test_a_block_is_solved_alone_and_loaded_later():
    m = pyo.ConcreteModel()
    m.part = valley()
    m.elsewhere = pyo.Constraint(expr=m.part.x[0] == 0)
    results = embedded().solve(m.part, load_solutions=False)
    m.part.solutions.load_from(results)
    assert m.part.x[0].value == pytest.approx(0.8)


def test_the_last_iterate_is_loaded_only_on_request(caplog):
    m = valley()
    results = embedded().solve(m, options={"max_iter": 3})
    assert (results.solver.status, results.solver.id) == ("warning", 400)
    assert m.x[0].value == -1.2 and "found no optimum" in caplog.text
    start = pyo.value(m.cost)
    m.solutions.load_from(results)
    assert pyo.value(m.cost) < start


@pytest.mark.parametrize(
    "rows, cost, condition",
    [
        (lambda x, p: [], lambda x: -(x**2), Condition.unbounded),
        (lambda x, p: [x**2 == 1, x**3 == 1], lambda x: x, Condition.other),
        (lambda x, p: [pyo.inequality(1, x, p)], lambda x: x, Condition.infeasible),
        (lambda x, p: [pyo.log(p) + 0 * x <= 1], lambda x: x**2, Condition.infeasible),
        (lambda x, p: [x == pyo.log(p)], lambda x: 0, Condition.internalSolverError),
        (lambda x, p: [], lambda x: pyo.log(-x), Condition.internalSolverError),
    ],
)
def test_no_optimum_is_claimed_where_there_is_none(rows, cost, condition):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(initialize=2), pyo.Param(mutable=True, initialize=-1)
    m.rows = pyo.ConstraintList(rule=lambda m: rows(m.x, m.p))
    m.cost = pyo.Objective(expr=cost(m.x))
    assert embedded().solve(m).solver.termination_condition == condition
    assert m.x.value == 2


def test_the_time_limit_ends_a_solve():
    results = embedded().solve(valley(), timelimit=0)
    assert results.solver.termination_condition == Condition.maxTimeLimit


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_multipliers_from_suffixes_shorten_a_solve(sense):
    m = with_multipliers(valley())
    m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
    solved(m)
    options = {"warm_start_init_point": "yes", "mu_init": 1e-9}
    options |= {"warm_start_bound_push": 1e-9, "warm_start_mult_bound_push": 1e-9}
    m.dual.deactivate()
    without = embedded().solve(m, options=options, load_solutions=False).solver.iterations
    m.dual.activate()
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert embedded().solve(m, options=options).solver.iterations <= 2 < without


@pytest.mark.parametrize(
    "keywords", [{"options": {"nlp_scaling_method": "user-scaling"}}, {"scale_model": True}]
)
def test_scaling_changes_neither_values_nor_multipliers(keywords):
    plain, scaled = solved(tangle(2, pyo.maximize)), tangle(2, pyo.maximize)
    scaled.scaling_factor = factors = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    factors.set_value(scaled.x, 0.1, expand=False)
    factors.update([(scaled.x[2], 30), (scaled.rows[5], 1e-2), (scaled.cost, 7)])
    solved(scaled, **keywords)
    for name, items in (("dual", "rows"), ("ipopt_zL_out", "x"), ("ipopt_zU_out", "x")):
        ours, theirs = (
            [m.component(name).get(item, 0) for item in m.component(items).values()]
            for m in (scaled, plain)
        )
        assert ours == pytest.approx(theirs, abs=1e-5)
    assert scaled.x.get_values() == pytest.approx(plain.x.get_values(), abs=1e-5)
    factors[scaled.rows[1]] = 0
    with pytest.raises(th.InputError, match=r"scaling_factor of 'rows\[1\]' is 0"):
        embedded().solve(scaled, **keywords)


def test_scaling_factors_make_a_tiny_problem_visible():
    """Unscaled, the start is within Ipopt's tolerance of everything."""
    m, solver = pyo.ConcreteModel(), embedded()
    m.x = pyo.Var(initialize=2e-6)
    m.row = pyo.Constraint(expr=m.x**2 == 9e-12)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    options = {"nlp_scaling_method": "user-scaling"}
    assert solved(m, solver, options=options).x.value == 2e-6
    m.scaling_factor.update([(m.x, 1e6), (m.row, 1e12)])
    assert solved(m, solver, options=options).x.value == pytest.approx(3e-6, rel=1e-7)


def test_an_external_function_is_refused_by_name():
    m = valley()
    m.table = pyo.ExternalFunction(math.erf)
    m.looked_up = pyo.Constraint(expr=m.table(m.x[0]) <= 1)
    with pytest.raises(th.InputError, match="table.*executable"):
        embedded().solve(m)


def test_long_products_and_deep_recurrences_stay_small():
    m = pyo.ConcreteModel()
    m.rate = pyo.Var(range(60), initialize=0, bounds=(0, 1))
    m.growth = pyo.Constraint(expr=pyo.prod(1 + r for r in m.rate.values()) >= 1.01**60)
    m.payment, m.interest = pyo.Var(), pyo.Param(mutable=True, initialize=1.001)
    savings = 0
    for _ in range(1200):
        savings = m.interest * savings + m.payment
    m.saved = pyo.Constraint(expr=savings == 1e4)
    m.cost = pyo.Objective(expr=sum(r**2 for r in m.rate.values()))
    assert solved(m).rate[7].value == pytest.approx(0.01, rel=1e-4)
    assert m.payment.value == pytest.approx(1e4 * 0.001 / (1.001**1200 - 1))


def test_removing_variables_does_not_lose_their_start():
    m = pyo.ConcreteModel()
    m.depth, m.height = pyo.Var(initialize=2), pyo.Var()
    m.mirror = pyo.Constraint(expr=m.depth + m.height == 0)
    m.cost = pyo.Objective(expr=(m.depth**2 - 1) ** 2)
    assert solved(m).depth.value == pytest.approx(1)

    m = pyo.ConcreteModel()
    m.x, m.port = pyo.Var(initialize=2), pyo.Var(initialize=-1, bounds=(-9, 9))
    m.link = pyo.Constraint(expr=m.port == m.x)
    m.row = pyo.Constraint(expr=pyo.log(m.x) == 1)
    assert solved(m).port.value == pytest.approx(math.e)


def test_careful_pivoting_is_a_second_attempt_and_not_after_a_wish_to_stop(tmp_path):
    m, log = valley(), tmp_path / "log"
    m.impossible = pyo.Constraint(expr=m.x[1] ** 2 <= -1)
    for options, runs in (({}, 2), ({"mumps_pivtol": 1e-6}, 1), ({"max_iter": 3}, 1)):
        assert not pyo.check_optimal_termination(embedded().solve(m, options=options, logfile=log))
        assert log.read_text().count("EXIT") == runs


def test_a_square_problem_that_ends_barely_feasible_gets_a_second_attempt(tmp_path):
    m, log = pyo.ConcreteModel(), tmp_path / "log"
    m.x = pyo.Var(initialize=1)
    m.row = pyo.Constraint(expr=m.x**2 == -1e-5)
    # There is no root, but as with an executable a residual below constr_viol_tol is accepted.
    assert solved(m, logfile=log).x.value == pytest.approx(0, abs=1e-2)
    assert log.read_text().count("EXIT: Feasible point for square problem") == 2


def test_a_variable_without_weight_keeps_its_value():
    for solver in (embedded(), executable()):
        m = valley()
        m.weight, m.idle = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(0, None))
        m.idle.value = 3
        m.cost.expr += m.weight * m.idle
        assert solved(m, solver).idle.value == 3


def test_a_kernel_model_agrees_with_the_executable():
    found = []
    for solver in (embedded(), executable()):
        m = pmo.block()
        m.x = pmo.variable_list(pmo.variable(lb=0, value=1) for _ in range(3))
        m.x[2].fix(2)
        m.target = pmo.parameter(4)
        m.gap = pmo.expression(m.x[0] - m.target)
        m.part = pmo.block()
        m.part.sum = pmo.linear_constraint(variables=m.x, coefficients=[1, 2, 1], rhs=5)
        m.part.off = pmo.constraint(m.x[0] == 0)
        m.part.off.deactivate()
        m.curve = pmo.constraint(m.x[0] ** 2 <= m.target)
        m.gain = pmo.objective(-(m.gap**2) - m.x[1] ** 2, sense=pmo.maximize)
        m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
        solved(m, solver)
        found.append([m.x[0].value, m.x[1].value, m.dual[m.part.sum], m.dual[m.curve]])
    assert found[0] == pytest.approx(found[1], abs=1e-6) and found[0][:2] == pytest.approx([2, 0.5])
    m.choice = pmo.sos1(m.x)
    with pytest.raises(th.InputError, match="'choice' is an active sos"):
        embedded().solve(m)


def test_what_is_no_concrete_model_is_refused():
    for model, message in ((pyo.AbstractModel(), "is abstract"), ("model.nl", "model is str")):
        with pytest.raises(th.InputError, match=message):
            embedded().solve(model)
