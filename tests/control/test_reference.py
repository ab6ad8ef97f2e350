"""Costs on a real winter, against an independent implementation in NumPy and CasADi."""

from itertools import product

import pytest

import thermohydraulic_mpc as th

REFERENCE = {(1, 2): (0.429477, 3.1311), (2, 3): (1.260463, 7.0820), (7, 5): (2.959672, 39.912)}


def run(path, size, method, steps=24, **more):
    sizes = {"system.pipes": size[0], "system.cells_per_pipe": size[1]}
    case = th.Case(path, {**sizes, "controller.method": method, "time.steps": steps, **more})
    return th.closed_loop(*case.build(), case.inputs, case.steps)


@pytest.mark.parametrize(
    ("method", "size"),
    [
        pytest.param(*run, marks=[pytest.mark.long] * (run == ("monolithic", (7, 5))))
        for run in product(["monolithic", "decomposition"], REFERENCE)
    ],
)
def test_first_plan_and_24_steps(reference_case, size, method):
    """At 7 x 5 the run's cost is sensitive to rounding; docs/benchmarks.md gives the spread."""
    result = run(reference_case, size, method)
    assert result.steps["plan_cost"].iloc[0] <= 1.001 * REFERENCE[size][0]
    assert result.cost <= 1.02 * REFERENCE[size][1]
    assert result.max_violation <= 1e-3
    assert "fallback" not in set(result.steps["status"])


@pytest.mark.parametrize("size", [(1, 2), (2, 3)])
def test_subgradient(reference_case, size):
    result = run(reference_case, size, "subgradient")
    assert result.cost == pytest.approx(REFERENCE[size][1], rel=0.05)
    assert result.max_violation <= 1e-3


def test_subgradient_is_no_further_from_ipopt_than_in_the_paper(reference_case):
    result = run(reference_case, (7, 5), "subgradient", steps=1)
    assert result.steps["plan_cost"].iloc[0] <= 1.21 * REFERENCE[7, 5][0]


def test_first_plan_of_820_cells(reference_case):
    result = run(reference_case, (20, 10), "decomposition", steps=1)
    assert result.steps["plan_cost"].iloc[0] <= 1.005 * 10.29501


@pytest.mark.parametrize("size", [(1, 2), (2, 3)])
def test_ipopt_alone(reference_case, size):
    result = run(reference_case, size, "monolithic", **{"controller.scout": False})
    first_plan, total = REFERENCE[size]
    assert result.steps["plan_cost"].iloc[0] == pytest.approx(first_plan, rel=1e-4)
    assert result.cost == pytest.approx(total, rel=1e-3)


def test_96_steps_with_a_longer_horizon(reference_case):
    result = run(reference_case, (2, 3), "decomposition", 96, **{"controller.horizon": 24})
    assert result.cost <= 1.02 * 21.49
