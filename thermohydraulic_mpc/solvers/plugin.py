"""`ipopt_embedded` as a Pyomo solver, with the interface of Pyomo's `ipopt`."""

import io
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from logging import getLogger
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.core import ConcreteModel, Objective, Suffix, Var
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, SolverFactory, SolverResults, check_optimal_termination

from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.solvers.kernel import KernelCopy
from thermohydraulic_mpc.solvers.options import Options, ipopt_options

if TYPE_CHECKING:
    from thermohydraulic_mpc.solvers.attempts import Attempts

# Keywords of `solve` that concern only the files and the process of an executable.
WITHOUT_EFFECT = (
    *("symbolic_solver_labels", "file_determinism", "row_order", "column_order", "solnfile"),
    *("export_nonlinear_variables", "export_defined_variables", "skip_trivial_constraints"),
    *("output_fixed_variable_bounds", "include_all_variable_bounds", "show_section_timing"),
    *("select", "available", "use_signal_handling"),
)
WRITER_DEFAULTS = {"linear_presolve": True, "scale_model": False}
USUAL_PRINT_LEVEL = 5


@SolverFactory.register("ipopt_embedded", doc="Ipopt from the CasADi wheel, with no executable")
class EmbeddedIpoptSolver(OptSolver):
    """Ipopt for any continuous Pyomo model.

    The model is translated on the first `solve`. Later ones only read its mutable Params, fixed
    Vars and bounds, unless its structure has changed.
    """

    name = "ipopt_embedded"

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        *,
        writer_config: Mapping[str, Any] | None = None,
        **_: Any,
    ) -> None:
        super().__init__(type=self.name, options=options)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        # IDAES's initialisers write here, as they do for `ipopt_v2`.
        self.config = Bunch(writer_config=Bunch(**(writer_config or {})))
        self.translations = 0
        self._attempts: Attempts | None = None

    def __exit__(self, *_: object) -> None:
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        """A copy of the solver, or one sent to another process, translates anew."""
        return {**vars(self), "_attempts": None}

    def reset(self) -> None:
        """Forget the model that was solved last."""
        self._attempts = None

    def _get_version(self) -> tuple[int, ...]:
        found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", _log_of_trial({}))
        return (*map(int, found.groups()), 0) if found else (0, 0, 0, 0)

    def has_linear_solver(self, linear_solver: str) -> bool:
        try:
            return "running with linear solver" in _log_of_trial({"linear_solver": linear_solver})
        except InputError:
            return False

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        suffixes: Iterable[str] = (),
        logfile: str | PathLike[str] | None = None,
        keepfiles: bool = False,
        report_timing: bool = False,
        **writer_config: Any,
    ) -> SolverResults:
        """Solve the model. Its Vars and suffixes change only if an optimum was found."""
        # Imported here, so that registering the solver does not load CasADi and SciPy.
        from thermohydraulic_mpc.solvers.attempts import Attempts

        started = perf_counter()
        writer = _writer_settings({**self.config.writer_config, **writer_config})
        chosen = ipopt_options(
            {**self.options, **(options or {}), **self._options_string_to_dict(options_string)}
        )
        if keepfiles and logfile is None:
            with tempfile.NamedTemporaryFile(suffix="_ipopt.log", delete=False) as kept:
                logfile = kept.name
        if keepfiles:
            print(f"Solver log file: '{logfile}'")
        copy = KernelCopy(model) if isinstance(model, IBlock) else None
        block = model if copy is None else copy.model
        if self._attempts is None or self._attempts.model is not block:
            self._attempts = Attempts(block)
        attempts, before = self._attempts, self._attempts.translations
        with _output(chosen, tee, logfile):
            results = attempts.solve(chosen, [*suffixes, *_imported(block)], timelimit, **writer)
        self.translations += attempts.translations - before
        results.solver.name = self.name
        solved = perf_counter()

        if copy is not None:
            copy.relabel(results)
        elif not hasattr(model, "solutions"):
            model.solutions = ModelSolutions(model)
        if load_solutions:
            _load(model, results)
        results.solver.time = perf_counter() - started
        if report_timing:
            for stage, seconds in {
                "presolve": solved - started - attempts.seconds_in_solver,
                "solver": attempts.seconds_in_solver,
                "postsolve": perf_counter() - solved,
            }.items():
                print(f"      {seconds:6.2f} seconds required for {stage}")
        return results


def _writer_settings(given: Mapping[str, Any]) -> dict[str, bool]:
    known = [*WRITER_DEFAULTS, *WITHOUT_EFFECT]
    for name in given.keys() - known:
        raise InputError(
            f"solve takes no keyword '{name}'. If it is one of Ipopt's options, put it into "
            f"`options`. {suggestion(name, known)}"
        )
    return {name: bool(given.get(name, default)) for name, default in WRITER_DEFAULTS.items()}


def _imported(model: Any) -> list[str]:
    suffixes = model.component_objects(Suffix, active=True, descend_into=False)
    return [re.escape(suffix.local_name) + "$" for suffix in suffixes if suffix.import_enabled()]


def _load(model: Any, results: SolverResults) -> None:
    if not check_optimal_termination(results):
        getLogger("pyomo.solvers").warning(
            "ipopt_embedded found no optimum of '%s', whose values stay as they were: %s",
            model.name,
            results.solver.message,
        )
    elif isinstance(model, IBlock):
        model.load_solution(results.solution(0))
    else:
        model.solutions.load_from(results)
        results.solution.clear()


class _Log(io.StringIO):
    """Keeps what is written, and passes it on to the console if there is one."""

    def __init__(self, console: Any) -> None:
        super().__init__()
        self._console = console

    def write(self, text: str) -> int:
        if self._console is not None:
            self._console.write(text)
        return super().write(text)


@contextmanager
def _output(options: Options, tee: bool, logfile: str | PathLike[str] | None) -> Iterator[None]:
    """Send Ipopt's output where it is wanted. CasADi writes it to `sys.stdout`."""
    if tee or logfile is not None:
        options.setdefault("print_level", USUAL_PRINT_LEVEL)
    if logfile is None and (tee or not options.get("print_level")):
        # Redirecting holds for all threads, so it is done only where it is needed.
        yield
        return
    log = _Log(sys.stdout if tee else None)
    try:
        with redirect_stdout(log):
            yield
    finally:
        if logfile is not None:
            Path(logfile).write_text(log.getvalue())


def _log_of_trial(options: Mapping[str, Any]) -> str:
    model = ConcreteModel()
    model.x = Var()
    model.cost = Objective(expr=(model.x - 1) ** 2)
    # As options for a file, these keep an `ipopt.opt` in the folder from having a say.
    settings = {"OF_print_level": USUAL_PRINT_LEVEL, **options}
    with redirect_stdout(io.StringIO()) as log:
        EmbeddedIpoptSolver().solve(model, tee=True, options=settings)
    return log.getvalue()
