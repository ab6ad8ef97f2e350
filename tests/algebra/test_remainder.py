"""Rows of one shape share a formula. Values and derivatives must not notice."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from thermohydraulic_mpc.algebra.program import Program


def rows_of_three_shapes(count):
    random = np.random.default_rng(count)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count + 2), initialize=lambda m, i: random.uniform(0.5, 2))
    m.p = pyo.Param(range(count), mutable=True, initialize=lambda m, i: random.uniform(1, 2))
    m.rows, x = pyo.ConstraintList(), m.x
    for i in range(count):
        a, b = random.uniform(1, 3, 2).tolist()
        m.rows.add(a * pyo.sqrt(x[i] ** 2 + b) * x[i + 1] + m.p[i] * pyo.exp(x[i + 2]) <= 0)
        m.rows.add((x[i] - 5 * x[i + 1]) ** (3 + i % 2) / (m.p[i] + x[i]) <= 0)
    m.rows.add(pyo.log(x[0]) * x[1] ** x[2] <= 0)
    return m


@pytest.mark.parametrize("count", [3, 20, 310])
def test_values_match_pyomo_and_derivatives_match_differences(count):
    m = rows_of_three_shapes(count)
    program = Program(list(m.rows.values()))
    program.refresh()
    functions, x = program.functions, program.start()
    assert functions(x)[:-1] == pytest.approx([pyo.value(row.body) for row in m.rows.values()])
    weights, moves = np.cos(np.arange(functions.count)), 1e-6 * np.eye(len(x))[:25]
    slopes = np.array([functions(x + move) - functions(x - move) for move in moves]).T / 2e-6
    assert functions.jacobian(x).toarray()[:, :25] == pytest.approx(slopes, rel=1e-6, abs=1e-5)
    curvature = [weights @ (functions.jacobian(x + d) - functions.jacobian(x - d)) for d in moves]
    hessian = sparse.coo_array((functions.hessian_entries(x, weights), functions.hessian_pattern))
    assert hessian.toarray()[:25] == pytest.approx(np.array(curvature) / 2e-6, rel=1e-6, abs=1e-5)


def test_linearity_is_judged_for_each_row_of_a_shape():
    m = pyo.ConcreteModel()
    m.flow, m.heat = pyo.Var(range(10), initialize=1), pyo.Var(range(10), initialize=1)
    m.rows = pyo.Constraint(range(10), rule=lambda m, i: abs(m.flow[i]) * m.heat[i] <= 1)
    program = Program(list(m.rows.values()))
    free = np.zeros(program.size, bool)
    free[program.columns(m.heat.values())] = True
    assert program.functions.is_linear(free)
    free[program.column(m.flow[4])] = True
    assert not program.functions.is_linear(free)
    assert program.functions.is_linear(free, np.arange(11) != 4)
