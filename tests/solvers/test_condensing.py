"""A condensed linear program has the optimum and the duals of the whole one."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition
from scipy.optimize import linprog

from thermohydraulic_mpc.solvers import condensing, highs
from thermohydraulic_mpc.solvers.linear_translation import LinearTranslation

STEPS, STATES, CONTROLS = range(5), range(4), range(2)


def steered(seed):
    """Random implicit dynamics, with binding bounds, a row over time and a slack variable."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.state = pyo.Var(STEPS, STATES, bounds=lambda m, k, i: [(3, None), (None, 30), None][i % 3])
    m.control = pyo.Var(STEPS, CONTROLS, bounds=(0, 6))
    m.slack = pyo.Var(bounds=(0, None))
    m.inertia = pyo.Param(mutable=True, initialize=1.0)
    exchange, gain = random.uniform(0, 0.1, (4, 4)).tolist(), random.uniform(0.3, 1, (4, 2))

    @m.Constraint(STEPS, STATES)
    def balance(m, k, i):
        before = m.state[k - 1, i] if k else 1.5
        inflow = sum(exchange[i][j] * m.state[k, j] for j in STATES if j != i)
        inflow += sum(float(gain[i, j]) * m.control[k, j] for j in CONTROLS)
        return m.inertia * m.state[k, i] == 0.5 * before + inflow - 0.4

    m.total = pyo.Constraint(expr=m.state[3, 2] + m.state[4, 2] + m.slack >= 16)
    m.cost = pyo.Objective(
        expr=sum(random.uniform(1, 3) * control for control in m.control.values())
        + sum(random.uniform(0, 0.1) * state for state in m.state.values())
        + 50 * m.slack
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def stages_of(m):
    return [(list(m.balance[k, :]), list(m.state[k, :])) for k in STEPS]


def answer(translation, m):
    assert translation.solve() == TerminationCondition.optimal
    values = [variable.value for variable in m.component_data_objects(pyo.Var)]
    return np.array([*values, *(m.dual[row] for row in m.component_data_objects(pyo.Constraint))])


@pytest.fixture
def columns_seen(monkeypatch):
    """The number of columns in each program that HiGHS is given."""
    seen, run = [], highs.EmbeddedHighs._run

    def counting(self, problem):
        seen.append(len(problem.costs))
        return run(self, problem)

    monkeypatch.setattr(highs.EmbeddedHighs, "_run", counting)
    return seen


@pytest.mark.parametrize("seed", range(5))
def test_values_and_duals_are_those_of_the_whole_as_the_data_change(seed, columns_seen):
    one, other = steered(seed), steered(seed)
    condensed, whole = LinearTranslation(one, stages_of(one)), LinearTranslation(other, [])
    for inertia in (1.0, 1.3, 0.9):
        one.inertia = other.inertia = inertia
        assert answer(condensed, one) == pytest.approx(answer(whole, other), abs=1e-7)
        assert one.dual[one.total] > 0.01
    assert columns_seen == [11, 31] * 3


@pytest.mark.parametrize("seed", range(5))
def test_the_multipliers_of_bounds_are_those_that_scipy_finds(seed):
    m = steered(seed)
    translation = LinearTranslation(m, stages_of(m))
    found, problem = translation._highs.solve(), condensing.LinearProgram.of(translation._program)
    is_equation = problem.row_lower == problem.row_upper
    rows = problem.rows.toarray()
    expected = linprog(
        problem.costs,
        -rows[~is_equation],
        -problem.row_lower[~is_equation],
        rows[is_equation],
        problem.row_lower[is_equation],
        np.column_stack([problem.lower, problem.upper]),
    )
    assert expected.success and found.solved
    of_bounds = expected.lower.marginals + expected.upper.marginals
    assert of_bounds[translation._program.columns(m.state.values())].any()
    assert found.bound_duals == pytest.approx(of_bounds, abs=1e-7)
    assert found.duals[is_equation] == pytest.approx(expected.eqlin.marginals, abs=1e-7)


def test_bounds_that_cannot_be_kept_are_infeasible_and_change_no_variable(columns_seen):
    m = steered(0)
    m.state[0, 0].setlb(100)
    assert LinearTranslation(m, stages_of(m)).solve() == TerminationCondition.infeasible
    assert columns_seen == [11] and m.slack.value is None


def test_equations_that_leave_their_columns_open_go_to_highs_as_they_are(columns_seen):
    m = pyo.ConcreteModel()
    m.state, m.control = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(0, 5))
    m.flow = pyo.Param(mutable=True, initialize=1.0)
    m.balance = pyo.Constraint(expr=m.flow * m.state + m.control == 3)
    m.cost = pyo.Objective(expr=m.state + 2 * m.control)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    translation = LinearTranslation(m, [([m.balance], [m.state])])
    assert answer(translation, m) == pytest.approx([2, 1, 2])
    m.flow = 0.0
    assert answer(translation, m) == pytest.approx([1, 3, 2])
    assert columns_seen == [1, 2]


def test_a_program_with_too_many_slopes_stays_sparse(monkeypatch, columns_seen):
    m = steered(0)
    translation = LinearTranslation(m, stages_of(m))
    expected = answer(translation, m)
    monkeypatch.setattr(condensing, "MOST_SLOPES", 100)
    assert answer(translation, m) == pytest.approx(expected, abs=1e-7)
    assert columns_seen == [11, 31]


def test_without_a_control_the_equations_alone_give_the_answer():
    one, other = steered(0), steered(0)
    for m in (one, other):
        m.control.fix(3.0)
        m.slack.fix(16.0)
    condensed, whole = LinearTranslation(one, stages_of(one)), LinearTranslation(other, [])
    assert answer(condensed, one) == pytest.approx(answer(whole, other), abs=1e-7)
    one.state[0, 0].setlb(100)
    assert condensed.solve() == TerminationCondition.infeasible
