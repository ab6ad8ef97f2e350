"""From a solver's name to a solver that is there, and that works."""

import importlib
import logging
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.solvers.executables import idaes_ipopt, solves_nonlinear_problems
from thermohydraulic_mpc.solvers.plugin import EmbeddedIpoptSolver

EMBEDDED, HIGHS = EmbeddedIpoptSolver.name, "HiGHS"


def resolve(name: str) -> str:
    """The Pyomo name of the solver that a setting stands for. Raises if it is of no use."""
    if name in ("auto", "ipopt") and idaes_ipopt() is not None:
        return "ipopt"
    if name in ("auto", "embedded", EMBEDDED):
        return EMBEDDED
    if name == HIGHS or not solves_nonlinear_problems(make_solver(name)):
        raise InputError(
            f"solver: '{name}' failed on a small nonlinear test problem. Choose one for "
            "nonlinear problems, such as 'embedded', the Ipopt that comes with this package."
        )
    return name


def is_ipopt(name: str) -> bool:
    """Whether the solver takes Ipopt's options."""
    return "ipopt" in name or name == "pounce"


def make_solver(name: str) -> Any:
    importlib.import_module("pyomo.environ")
    if name == "ipopt" and (solver := idaes_ipopt()) is not None:
        return solver
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        solver = SolverFactory(name)
        available = solver.available(exception_flag=False)
    if not available:
        raise InputError(
            f"solver: '{name}' is not installed, or not on the PATH. Install it, or choose "
            "'embedded', the Ipopt that comes with this package."
        )
    return solver
