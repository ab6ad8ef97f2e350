"""`ipopt_embedded` beside Pyomo's `ipopt`, on the examples that ship with Pyomo and IDAES.

Each example runs on the embedded solver. Every problem that it poses on the way also goes, from the
same start, through Pyomo's interface to an executable, and the two answers are compared.
"""

import argparse
import io
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from benchmarks.drop_in_examples import EXAMPLES
from benchmarks.tables import markdown
from thermohydraulic_mpc.solvers import EmbeddedIpoptSolver

# The program itself, which starts far sooner than the Python script of that name on the PATH.
POUNCE = shutil.which("pounce", path=Path(find_spec("pounce").origin).parent / "bin")
NAMES = ("ipopt", "ipopt_v2")
# Ipopt's default. With a looser one, a difference would only show where each solver stopped.
TOLERANCE = 1e-8


@dataclass
class Answer:
    solved: bool
    #: For "objective", "variables" and "duals", the numbers by the id of their items.
    numbers: dict[str, dict[int, float]]
    #: The largest violation of a constraint, as Pyomo itself evaluates it.
    residual: float = 0.0


@dataclass
class Pair:
    ours: Answer
    theirs: Answer

    def difference(self, kind: str) -> float:
        """The largest, relative to the executable's number where that is above one."""
        ours = self.ours.numbers[kind]
        return max(
            (
                abs(ours[key] - number) / max(1.0, abs(number))
                for key, number in self.theirs.numbers[kind].items()
            ),
            default=0.0,
        )


def answer_of(solver: Any, model: Any, options: dict[str, Any]) -> Answer:
    """Solve, and leave the model as it was."""
    results = solver.solve(model, load_solutions=False, suffixes=["dual"], options=options)
    if not pyo.check_optimal_termination(results):
        return Answer(False, {})
    found, items = results.solution(0), results._smap.bySymbol
    variables = [(items[label], entry["Value"]) for label, entry in found.variable.items()]
    before = [(variable, variable.value) for variable, _ in variables]
    assign(variables)
    goals = model.component_data_objects(pyo.Objective, active=True)
    objective = {id(goal): pyo.value(goal) for goal in goals}
    rows = model.component_data_objects(pyo.Constraint, active=True)
    residual = max([0.0, *(-row.slack() for row in rows)])
    assign(before)
    numbers = {
        "objective": objective,
        "variables": {id(variable): number for variable, number in variables},
        "duals": {id(items[label]): entry["Dual"] for label, entry in found.constraint.items()},
    }
    return Answer(True, numbers, residual)


def assign(values: list[tuple[Any, float | None]]) -> None:
    for variable, number in values:
        variable.set_value(number, skip_validation=True)


@contextmanager
def registered(solver_class: type) -> Iterator[None]:
    """Many tools ask for Ipopt by a name that cannot be changed."""
    factory = pyo.SolverFactory
    usual = [(name, factory.get_class(name), factory.doc(name)) for name in NAMES]
    for name in NAMES:
        factory.register(name)(solver_class)
    try:
        yield
    finally:
        for name, original, doc in usual:
            factory.register(name, doc)(original)


def compare(example: Callable[[], Any], executable: str = POUNCE) -> list[Pair]:
    """Run an example, and give both answers to each problem that it posed."""
    pairs = []

    class Comparing(EmbeddedIpoptSolver):
        def solve(self, model: Any, **keywords: Any) -> Any:
            # Some examples ask for a linear solver from HSL, which neither side has.
            self.options.pop("linear_solver", None)
            self.options.pop("halt_on_ampl_error", None)  # Unknown to pounce.
            options = {**self.options, **keywords.get("options", {}), "tol": TOLERANCE}
            ours = EmbeddedIpoptSolver(writer_config=self.config.writer_config)
            theirs = IPOPT(executable=executable)
            pairs.append(Pair(answer_of(ours, model, options), answer_of(theirs, model, options)))
            return super().solve(model, **keywords)

    with registered(Comparing), redirect_stdout(io.StringIO()):
        example()
    return pairs


def row_of(name: str, pairs: list[Pair]) -> dict[str, Any]:
    both = [pair for pair in pairs if pair.ours.solved and pair.theirs.solved]
    return {
        "Example": name,
        "Problems": len(pairs),
        "Solved, embedded": sum(pair.ours.solved for pair in pairs),
        "Solved, executable": sum(pair.theirs.solved for pair in pairs),
        "Most variables": max(len(pair.theirs.numbers["variables"]) for pair in both),
        **{
            kind.capitalize(): f"{max(pair.difference(kind) for pair in both):.0e}"
            for kind in ("objective", "variables", "duals")
        },
        "Residual": f"{max(pair.ours.residual for pair in pairs):.0e}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.drop_in", description=__doc__)
    parser.add_argument("--executable", default=POUNCE, help="such as the path of an ipopt")
    parser.add_argument("--only", default="", help="a part of the names of the examples to run")
    arguments = parser.parse_args()
    for package in ("pyomo", "idaes"):
        logging.getLogger(package).setLevel(logging.ERROR)
    rows = [
        row_of(name, compare(example, arguments.executable))
        for name, example in EXAMPLES.items()
        if arguments.only in name
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
