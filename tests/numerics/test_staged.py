"""Block triangular systems, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from thermohydraulic_mpc.algebra.functions import VectorFunction
from thermohydraulic_mpc.numerics import accumulation, substitution
from thermohydraulic_mpc.numerics.staged import SingularSystem
from thermohydraulic_mpc.numerics.sweep import SweptSystem, staged_system

STAGES, CONTROLS = 4, 3


def linear(matrix):
    entries = sparse.coo_array(matrix)
    count, size = matrix.shape
    slots = [entries.row.astype(int), entries.col.astype(int), np.full(entries.nnz, size)]
    function = VectorFunction(count, size, slots, None)
    function.set_numbers(entries.data, np.zeros(0))
    return function


def blocks_of(size):
    return [(np.arange(size) + k * size,) * 2 for k in range(STAGES)]


def random_matrix(size, random):
    """Stages of one pattern, with no entries on their diagonal, and then the controls' columns."""
    pattern = random.random((size, size)) < 2 / size
    strong = 6 * np.eye(size)[random.permutation(size)]
    matrix = np.zeros((STAGES * size, STAGES * size + CONTROLS))
    for rows, _ in blocks_of(size):
        matrix[np.ix_(rows, rows)] = pattern * random.normal(size=pattern.shape) + strong
        earlier = np.r_[: rows[0], -CONTROLS:0]
        matrix[np.ix_(rows, earlier)] = random.random((size, len(earlier))) < 0.02
    return matrix


@pytest.mark.parametrize("has_kernel", [True, False])
@pytest.mark.parametrize("size", [1, 7, 120])
def test_steps_sensitivities_and_adjoints(size, has_kernel, monkeypatch):
    if not has_kernel:
        monkeypatch.setattr(accumulation, "is_available", lambda: False)
    random = np.random.default_rng(size)
    matrix = random_matrix(size, random)
    own, others, x = matrix[:, :-CONTROLS], matrix[:, -CONTROLS:], np.zeros(matrix.shape[1])
    system = staged_system(linear(matrix), blocks_of(size), x)
    assert isinstance(system, SweptSystem) == has_kernel
    system.factorise(x)

    residual = random.normal(size=len(own))
    assert own @ system.correction(residual)[:-CONTROLS] == pytest.approx(-residual)
    changes = np.vstack([np.zeros(others.shape), np.eye(CONTROLS)])
    system.forward(changes)
    assert changes[:-CONTROLS] == pytest.approx(-np.linalg.solve(own, others))
    costs, duals = random.normal(size=len(x)), np.zeros(len(own))
    gradient = costs.copy()
    system.backward(gradient, duals)
    assert duals @ own == pytest.approx(costs[:-CONTROLS])
    assert gradient[-CONTROLS:] == pytest.approx(costs @ changes)


def test_pivots_that_no_longer_fit_are_chosen_anew():
    function = linear(np.kron(np.eye(STAGES), [[5.0, 1.0], [1.0, 5.0]]))
    x, residual = np.zeros(function.size), np.arange(function.size) + 1.0
    system = staged_system(function, blocks_of(2), x)
    function.set_numbers(np.tile([1e-18, 1.0, 1.0, 1e-18], STAGES), np.zeros(0))
    system.factorise(x)
    assert function(system.correction(residual)) == pytest.approx(-residual)
    function.set_numbers(np.ones(4 * STAGES), np.zeros(0))
    with pytest.raises(SingularSystem):
        system.factorise(x)


@pytest.mark.parametrize("fast_kernel", [True, False])
def test_many_right_hand_sides(fast_kernel, monkeypatch):
    if not fast_kernel:
        monkeypatch.setattr(substitution, "_kernel_works", lambda: False)
    random = np.random.default_rng(0)
    matrix = (sparse.random_array((60, 60), density=0.1, rng=random) + sparse.eye_array(60)).tocsc()
    right = random.normal(size=(60, 7))
    assert matrix @ substitution.solve_many(splu(matrix), right) == pytest.approx(right)
