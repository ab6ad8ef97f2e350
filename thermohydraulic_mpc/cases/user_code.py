"""A user's Python file with the modules beside it: read once, and run only when asked to.

The modules beside it are imported privately, from what was read. So two cases may have files of
the same name, each new case sees its files as they now are, and a run's digest is that of the code
that ran.
"""

import ast
import builtins
import hashlib
import inspect
import logging
import symtable
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.series.decoding import read_bytes

PACKAGE = __name__.partition(".")[0]
# A case may lie beside their sources, and a second copy of their classes would be of no use.
NEVER_BESIDE = (PACKAGE, "pyomo")


class UserCode:
    """Making one runs nothing.

    Attributes:
        sources: the file and those that it imports from its folder, by their paths within that.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._folder = path, path.absolute().parent
        self.sources: dict[str, bytes] = {}
        self._files: dict[str, str | None] = {}
        self._modules: dict[str, ModuleType] = {}
        self._prefix = f"thmpc_{hashlib.sha256(bytes(self._folder)).hexdigest()[:8]}_"
        self._main = path.stem.replace(".", "_")
        self._read(self._main, path.name)

    def require_defines(self, name: str) -> None:
        """Refuse a name that the file cannot have, without running it."""
        source = self.sources[self.path.name]
        symbols = symtable.symtable(source, self.path.name, "exec").get_symbols()  # type: ignore[arg-type]
        names = [one.get_name() for one in symbols if one.is_assigned() or one.is_imported()]
        takes_all = any(found.endswith(".*") for found in _imports(ast.parse(source), ""))
        if name not in names and not takes_all:
            advice = suggestion(name, names) if names else "Define it there."
            raise InputError(f"{self.path}: it defines no '{name}'. {advice}")

    def announce(self) -> None:
        logging.getLogger(__name__).info("This case runs the Python code in %s.", self.path)

    def function(self, name: str) -> Callable[..., Any]:
        """Run the file, unless that is done, and give its function or class of this name."""
        if self._main not in self._modules:
            self.announce()
        with self.reporting_failures():
            found = getattr(self._module(self._main), name, None)
        if not callable(found):
            raise InputError(f"{self.path}: '{name}' is no function or class once it has run.")
        return found

    @contextmanager
    def reporting_failures(self) -> Iterator[None]:
        """Make an InputError with file and line of whatever is raised by way of this code."""
        try:
            yield
        except (Exception, SystemExit) as error:
            files = {str(self._folder / name): name for name in self.sources}
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
            if not frames or isinstance(error, MemoryError):
                raise
            place = f"{self.path.parent / files[frames[-1].filename]}, line {frames[-1].lineno}"
            raise InputError(f"{place}: {_described(error)}") from error

    def _read(self, module: str, file: str) -> None:
        with within(self.path.parent / file):
            self.sources[file] = source = read_bytes(self._folder / file)
            try:
                tree = ast.parse(source, file)
                compile(tree, file, "exec", dont_inherit=True)
            except (SyntaxError, ValueError, RecursionError) as error:
                raise InputError(f"this is not valid Python: {error}. Correct it.") from None
        self._files[module] = file
        for imported in _imports(tree, _package_of(module, file)):
            names = imported.split(".")
            for count in range(1, len(names) + 1) if names[0] not in NEVER_BESIDE else ():
                self._look_for(names[:count])

    def _look_for(self, names: Sequence[str]) -> None:
        stem = "/".join(names)
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            if self._files.get(".".join(names)) is None and (self._folder / file).is_file():
                # A folder without __init__.py is a package too, once a module is found in it.
                for count in range(1, len(names)):
                    self._files.setdefault(".".join(names[:count]), None)
                self._read(".".join(names), file)

    def _module(self, name: str) -> ModuleType:
        parent, _, last = name.rpartition(".")
        package = self._module(parent) if parent else None
        if name in self._modules:
            return self._modules[name]
        if name not in self._files:
            raise ModuleNotFoundError(f"No module named '{name}'", name=name)
        # Dataclasses and Pyomo's custom blocks look their module up by its name.
        module = ModuleType(self._prefix + name)
        self._modules[name] = sys.modules[module.__name__] = module
        if file := self._files[name]:
            module.__file__, module.__package__ = str(self._folder / file), _package_of(name, file)
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
            code = compile(self.sources[file], module.__file__, "exec", dont_inherit=True)
            try:
                exec(code, vars(module))
            except BaseException:
                del self._modules[name]
                raise
        if package:
            setattr(package, last, module)
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """Python's `__import__`, with the modules beside the file first."""
        name = resolve_name("." * level + name, (globals or {}).get("__package__"))
        if (outermost := name.partition(".")[0]) not in self._files:
            return builtins.__import__(name, globals, locals, fromlist or ())
        module = self._module(name)
        for inner in self._files.keys() & {f"{name}.{member}" for member in fromlist or ()}:
            self._module(inner)
        return module if fromlist else self._module(outermost)


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Those of a class are its `__init__`'s, as Pyomo's `__new__` takes anything."""
    if inspect.isclass(function):
        return list(inspect.signature(function.__init__).parameters.values())[1:]
    return list(inspect.signature(function).parameters.values())


def _package_of(module: str, file: str) -> str:
    return module if file.endswith("/__init__.py") else module.rpartition(".")[0]


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """The dotted name of all that is imported anywhere, be it a module or a member of one."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def _described(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return (
            f"it calls sys.exit({'' if error.code is None else repr(error.code)}). Put what only "
            'a script should do under if __name__ == "__main__".'
        )
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
