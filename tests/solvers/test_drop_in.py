"""A quick selection of `benchmarks/drop_in.py`: others' examples, beside an executable."""

import idaes
import pytest

from benchmarks.drop_in import compare, registered
from benchmarks.drop_in_examples import EXAMPLES
from thermohydraulic_mpc.solvers import EmbeddedIpoptSolver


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


def test_a_nearly_singular_flowsheet_is_initialised_and_solved(monkeypatch):
    """The example asserts IDAES's own result, and the feeds' phases as an executable finds them."""
    monkeypatch.setitem(idaes.cfg.ipopt_v2.options, "linear_solver", "mumps")
    with registered(EmbeddedIpoptSolver):
        EXAMPLES["IDAES: demo flowsheet"]()
