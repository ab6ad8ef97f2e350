"""Loading, calling and unloading a co-simulation FMU through FMPy."""

import contextlib
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.simulation.external.fmu_variables import Variable

FATAL = 4


def _fmpy() -> ModuleType:
    try:
        import fmpy
        import fmpy.simulation
    except ImportError:
        raise InputError(
            "An FMU needs the package FMPy. Install thermohydraulic_mpc with its extra 'fmu'."
        ) from None
    module: ModuleType = fmpy
    return module


def read_description(path: Path) -> Any:
    """FMPy's model description. Reading it runs none of the FMU's code."""
    fmpy = _fmpy()
    if not path.is_file():
        raise InputError("no such file. Check the path.")
    try:
        # Many tools' files depart from the schema in ways that do no harm.
        description = fmpy.read_model_description(str(path), validate=False)
        platforms = fmpy.supported_platforms(str(path))
    except Exception as error:  # FMPy raises plain Exceptions, and passes on those of its parsers.
        raise InputError(f"this is no FMU ({error}). Export it again.") from None
    if description.coSimulation is None or description.fmiVersion.startswith("1"):
        raise InputError(
            "this is no co-simulation FMU of FMI 2 or 3. Export it again, as one of these."
        )
    if fmpy.platform not in platforms:
        raise InputError(
            f"it is built for {', '.join(platforms) or 'no platform'}, and this computer is "
            f"{fmpy.platform}. Export it for this platform."
        )
    return description


class Instance:
    """A running FMU. FMPy raises at every status that is worse than a warning.

    Args:
        starts: values that are set before its initialisation, in its own units.
    """

    def __init__(self, path: Path, description: Any, starts: Mapping[Variable, Any]) -> None:
        self._is_fmi2 = description.fmiVersion.startswith("2")
        self._cleanup = cleanup = contextlib.ExitStack()
        self.close = weakref.finalize(self, cleanup.close)
        # The finaliser must not refer to this object, so they share the status in a list.
        self._failures: list[int] = []
        try:
            self._load(path, description)
            self._initialise(starts)
        except BaseException:
            self.close()
            raise

    def _load(self, path: Path, description: Any) -> None:
        fmpy = _fmpy()
        folder = self._cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="fmu-", ignore_cleanup_errors=True)
        )
        try:
            # FMPy stays in the library's folder if loading fails.
            with contextlib.chdir(Path.cwd()):
                fmpy.extract(str(path), folder)
                self._fmu = fmpy.simulation.instantiate_fmu(folder, description, "CoSimulation")
        except Exception as error:
            raise InputError(
                f"it cannot be loaded ({error}). Check that the tool which made it, and any "
                "licence, is installed."
            ) from None
        self._cleanup.callback(_free, self._fmu, self._failures)

    def _initialise(self, starts: Mapping[Variable, Any]) -> None:
        with self._checked("in its initialisation"):
            if self._is_fmi2:
                self._fmu.setupExperiment(startTime=0.0)
            for variable, start in starts.items():
                self._accessor("set", variable)([variable.reference], [start])
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()
        self._cleanup.callback(_terminate, self._fmu, self._failures)

    @contextlib.contextmanager
    def _checked(self, when: str) -> Iterator[None]:
        from fmpy.fmi1 import FMICallException

        if not self.close.alive or self._failures:
            state = "has failed" if self.close.alive else "is closed"
            raise InputError(f"The FMU {state}. Make a new FmuPlant.")
        try:
            yield
        except FMICallException as error:
            self._failures.append(error.status)
            raise SolveError(f"The FMU failed {when}: {error}") from None

    def _accessor(self, verb: str, variable: Variable) -> Any:
        enumeration = "Integer" if self._is_fmi2 else "Int64"
        kind = enumeration if variable.type == "Enumeration" else variable.type
        return getattr(self._fmu, verb + kind)

    def write(self, variable: Variable, number: float) -> None:
        with self._checked(f"to take '{variable.name}'"):
            self._accessor("set", variable)([variable.reference], [variable.from_si(number)])

    def read(self, variable: Variable) -> float:
        with self._checked(f"to give '{variable.name}'"):
            return variable.to_si(float(self._accessor("get", variable)([variable.reference])[0]))

    def advance(self, time: float, length: float) -> None:
        with self._checked(f"in the step from {time:g} s"):
            outcome = self._fmu.doStep(time, length)
        if not self._is_fmi2 and outcome[1]:
            raise SolveError(f"The FMU ended the simulation in the step from {time:g} s.")


def _terminate(fmu: Any, failures: list[int]) -> None:
    """The standard allows this only while all is well."""
    from fmpy.fmi1 import FMICallException

    if not failures:
        with contextlib.suppress(FMICallException):
            fmu.terminate()


def _free(fmu: Any, failures: list[int]) -> None:
    if FATAL not in failures:
        fmu.freeInstance()
