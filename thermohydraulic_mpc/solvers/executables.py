"""Finding the Ipopt that IDAES downloads, and trying whether a solver works."""

import importlib
import logging
import os
import shutil
import signal
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.core import ConcreteModel, Objective, Var
from pyomo.opt import check_optimal_termination
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

# For a problem that takes milliseconds, on a busy machine.
TRIAL_SECONDS = 10.0


class _IdaesIpopt(IPOPT):
    """Finds the libraries that lie beside it, whether or not `idaes` is there to set their path."""

    def create_command_line(self, executable: str, problem_files: Any) -> Any:
        command = super().create_command_line(executable, problem_files)
        for name in ["PATH"] if os.name == "nt" else ["LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"]:
            folders = command.env.get(name), str(Path(executable).parent)
            command.env[name] = os.pathsep.join(filter(None, folders))
        return command


def idaes_ipopt() -> IPOPT | None:
    """The Ipopt from `idaes get-extensions`, if it is there and works."""
    if "IDAES_DATA" in os.environ:
        home = Path(os.environ["IDAES_DATA"])
    elif os.name == "nt":
        home = Path(os.environ.get("LOCALAPPDATA", ""), "idaes")
    else:
        home = Path(os.path.expanduser("~"), ".idaes")  # noqa: PTH111, as Path.home may raise.
    executable = shutil.which("ipopt", path=home.absolute() / "bin")
    if executable is None or not _works(executable, Path(executable).stat().st_ctime_ns):
        return None
    return _IdaesIpopt(executable=executable, validate=False)


@cache
def _works(executable: str, changed: int) -> bool:
    """Tried once in a process, and again if the file has `changed`."""
    if solves_nonlinear_problems(_IdaesIpopt(executable=executable, validate=False)):
        return True
    logging.getLogger(__name__).warning(
        "'%s' failed on a small test problem, and is not used. Run `idaes get-extensions` again, "
        "or remove the file.",
        executable,
    )
    return False


def solves_nonlinear_problems(solver: Any) -> bool:
    """Whether the solver finds the minimum of a cubic. It is not fit for use afterwards."""
    importlib.import_module("pyomo.environ")
    if isinstance(solver, SystemCallSolver):
        solver._execute_command = _run_briefly
    model = ConcreteModel()
    model.x = Var(bounds=(0, 2), initialize=0.5)
    model.cost = Objective(expr=model.x**3 - 3 * model.x)
    # An interface that raises leaves its files behind, and its entry on Pyomo's stack of them.
    files = TempfileManager.push()
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            results = solver.solve(model)
        return bool(check_optimal_termination(results) and abs(model.x.value - 1) < 1e-3)
    except Exception:  # Each of Pyomo's interfaces has its own way of refusing a cubic.
        return False
    finally:
        while TempfileManager.pop() is not files:
            pass


def _run_briefly(command: Any) -> tuple[int, str]:
    """Pyomo's own time limit ends a script, and then waits for the program that it started."""
    with subprocess.Popen(
        command.cmd,
        env=command.env,
        cwd=command.get("cwd"),
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            process.communicate(command.get("script"), timeout=TRIAL_SECONDS)
        finally:
            if process.poll() is None and os.name == "nt":
                process.kill()
            elif process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    return process.returncode, ""
