"""Ipopt's options, from the forms in which Pyomo passes them to an executable."""

import shlex
from collections.abc import Mapping
from logging import getLogger
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError

Options = dict[str, int | float | str]

# The executable has these from its AMPL interface. The library knows the first two by other names.
AMPL_NAMES = {"outlev": "print_level", "maxit": "max_iter"}
WITHOUT_EFFECT = {"solver", "wantsol", "halt_on_ampl_error"}
DEFAULT_FILE = "ipopt.opt"


def ipopt_options(given: Mapping[str, Any]) -> Options:
    """The options as the library takes them, with those of the options file, which prevail."""
    options = _typed({name: v for name, v in given.items() if not name.startswith("OF_")})
    for_file = {name[3:]: v for name, v in given.items() if name.startswith("OF_")}
    if for_file and "option_file_name" in options:
        raise InputError(
            "Options that start with 'OF_' stand for an options file, so option_file_name cannot "
            "name another. Leave out one or the other."
        )
    # The file is read here, as it may hold an option that decides how the model is passed on.
    named = options.pop("option_file_name", None)
    if named is None and Path(DEFAULT_FILE).is_file():
        if for_file:
            getLogger("pyomo.solvers").warning(
                "'%s' is ignored, as options that start with 'OF_' take its place.", DEFAULT_FILE
            )
        else:
            named = DEFAULT_FILE
    from_file = _read(Path(str(named))) if named else for_file
    return {**options, **_typed(from_file), "option_file_name": ""}


def _read(path: Path) -> dict[str, str]:
    try:
        text = path.read_text()
        # Doubled, so that a path on Windows keeps its backslashes.
        words = shlex.split(text.replace("\\", "\\\\"), comments=True)
        return dict(zip(words[::2], words[1::2], strict=True))
    except OSError as error:
        raise InputError(f"option_file_name: '{path}': {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"'{path}' is no options file. Give a name and a value a line.") from None


def _typed(options: Mapping[str, Any]) -> Options:
    return {
        AMPL_NAMES.get(name, name): _typed_value(setting)
        for name, setting in options.items()
        if name not in WITHOUT_EFFECT and setting is not None
    }


def _typed_value(setting: Any) -> int | float | str:
    """An executable gets every value as text, so "1e-6" is as good as the number."""
    if isinstance(setting, bool):
        return "yes" if setting else "no"
    if isinstance(setting, Integral):
        return int(setting)
    if isinstance(setting, Real):
        return float(setting)
    text = str(setting)
    try:
        # Ipopt also reads Fortran's 1d-6.
        return int(text) if text.isdecimal() else float(text.lower().replace("d", "e"))
    except ValueError:
        return text
