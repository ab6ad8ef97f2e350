"""From a solver's name to a solver that is there."""

import importlib
import logging
import os
import shutil
from pathlib import Path
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import ConcreteModel, Objective, Var
from pyomo.opt import SolverFactory, check_optimal_termination

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.solvers.plugin import EmbeddedHighsSolver, EmbeddedIpoptSolver

EMBEDDED, HIGHS = EmbeddedIpoptSolver.name, EmbeddedHighsSolver.name


def idaes_ipopt() -> str | None:
    """The Ipopt from `idaes get-extensions`, found without importing IDAES, which is slow."""
    if "IDAES_DATA" in os.environ:
        home = Path(os.environ["IDAES_DATA"])
    elif os.name == "nt":
        home = Path(os.environ.get("LOCALAPPDATA", ""), "idaes")
    else:
        home = Path.home() / ".idaes"
    return shutil.which("ipopt", path=home / "bin")


def resolve(name: str) -> str:
    """The Pyomo name of the solver that a setting stands for. Raises if it is not installed."""
    if name == "auto":
        name = "ipopt" if idaes_ipopt() else EMBEDDED
    elif name == "embedded":
        name = EMBEDDED
    solver = make_solver(name)
    if name != EMBEDDED and (name == HIGHS or not _solves_nonlinear_problems(solver)):
        raise InputError(
            f"solver: '{name}' failed on a small nonlinear test problem. Choose one for "
            "nonlinear problems, such as 'embedded', the Ipopt that comes with this package."
        )
    return name


def _solves_nonlinear_problems(solver: Any) -> bool:
    model = ConcreteModel()
    model.x = Var(bounds=(0, 2), initialize=0.5)
    model.cost = Objective(expr=model.x**3 - 3 * model.x)
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            return bool(check_optimal_termination(solver.solve(model, load_solutions=False)))
    except Exception:  # Each of Pyomo's interfaces has its own way of refusing a cubic.
        return False


def is_ipopt(name: str) -> bool:
    """Whether the solver takes Ipopt's options."""
    return "ipopt" in name or name == "pounce"


def make_solver(name: str) -> Any:
    if name == HIGHS:
        return EmbeddedHighsSolver()
    importlib.import_module("pyomo.environ")
    options = {}
    if name == "ipopt" and (executable := idaes_ipopt()):
        # The executable needs the library paths that IDAES sets on import.
        importlib.import_module("idaes")
        options["executable"] = executable
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        solver = SolverFactory(name, **options)
        available = solver.available(exception_flag=False)
    if not available:
        raise InputError(
            f"solver: '{name}' is not installed, or not on the PATH. Install it, or choose "
            "'embedded', the Ipopt that comes with this package."
        )
    return solver
