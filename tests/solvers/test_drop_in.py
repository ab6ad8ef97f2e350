"""A quick selection of `benchmarks/drop_in.py`: others' examples, beside an executable."""

import pytest

from benchmarks.drop_in import compare
from benchmarks.drop_in_examples import EXAMPLES


@pytest.mark.parametrize(
    "name", ["Pyomo's LPs and QPs for solvers", "mpc: stirred tank", "IDAES: stirred tank"]
)
def test_every_problem_of_the_example_gets_the_answer_of_the_executable(name):
    pairs = compare(EXAMPLES[name])
    assert len(pairs) > 1
    for pair in pairs:
        assert (
            pair.ours.solved and pair.theirs.solved and pair.ours.residual < 1e-4
        )  # Ipopt's constr_viol_tol.
        assert max(map(pair.difference, ("objective", "variables", "duals"))) < 1e-6
