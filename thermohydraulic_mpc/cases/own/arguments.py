"""The table `[system.arguments]`, as the keywords of the user's function."""

import re
from collections.abc import Callable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases.declared_units import in_si, si_unit
from thermohydraulic_mpc.cases.user_code import parameters_of
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.series.units import number_and_unit, parse_quantity

# A date, a time of day, a range or a version begins with a number too.
_GOES_ON = re.compile(r"[-–:./_+]\d|[-:._]")
_SPACED = re.compile(r"\s*\S*\d\S*\s+\S")
_BY_KEYWORD = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


class Signature:
    """What the user's function takes. The time set is `time`, or else its first parameter."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._function, self._name = function, name
        parameters = parameters_of(function)
        kinds = [parameter.kind for parameter in parameters]
        self._takes_any = Parameter.VAR_KEYWORD in kinds
        self._named = {p.name: p for p in parameters if p.kind in _BY_KEYWORD}
        is_positional = bool(kinds) and kinds[0] < Parameter.VAR_POSITIONAL
        self._time_goes_first = is_positional and "time" not in self._named
        if self._time_goes_first:
            self._named.pop(parameters[0].name, None)
        elif self._named.pop("time", None) is None and not self._takes_any:
            raise InputError(
                f"function: '{name}' does not take the time set. Define it as {name}(time, ...)."
            )

    def takes(self, keyword: str) -> bool:
        return keyword in self._named or (self._takes_any and keyword != "time")

    def keywords(self, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        """The table's values as the function gets them. Files are relative to `folder`."""
        keywords = {}
        for name, written in given.items():
            if not self.takes(name):
                raise InputError(
                    f"arguments.{name} is no parameter of '{self._name}'. "
                    f"{suggestion(name, self._named)}"
                )
            is_text = isinstance(written, str) and self._wants_text(name)
            keywords[name] = written if is_text else _read(written, folder, f"arguments.{name}")
        return keywords

    def require_complete(self, keywords: Mapping[str, Any]) -> None:
        for name, parameter in self._named.items():
            if parameter.default is Parameter.empty and name not in keywords:
                raise InputError(
                    f"arguments.{name} is missing. Add it, or give it a default in '{self._name}'."
                )

    def call(self, time: Any, keywords: Mapping[str, Any]) -> Any:
        if self._time_goes_first:
            return self._function(time, **keywords)
        return self._function(time=time, **keywords)

    def _wants_text(self, name: str) -> bool:
        parameter = self._named.get(name)
        return parameter is not None and parameter.annotation in (str, "str")


def quantity_in(text: str) -> tuple[float, str] | None:
    """The number in SI units and the SI unit of a text that is a quantity, and else None."""
    found = number_and_unit(text)
    if found is None or not found[1] or _GOES_ON.match(found[1]):
        return None
    if found[1].startswith(","):
        parse_quantity(text, "W")  # It says what is unclear about the comma.
    try:
        unit = si_unit(found[1])
    except InputError:
        if not _SPACED.match(text):
            return None
        raise InputError(
            f"'{found[1]:.60}' is not a known unit. Correct it, or if this is no quantity, write "
            'it like { text = "..." }.'
        ) from None
    return float(in_si(float(found[0]), found[1], unit)), unit


def _read(given: Any, folder: Path, key: str) -> Any:
    if isinstance(given, list | tuple):
        return [_read(one, folder, key) for one in given]
    if isinstance(given, str):
        with within(key):
            return found[0] if (found := quantity_in(given)) else given
    if not isinstance(given, Mapping):
        return given
    if given.keys() == {"text"}:
        return given["text"]
    table = {
        name: _read(one, folder, f"{key}.{name}") for name, one in given.items() if name != "file"
    }
    if "file" not in given:
        return table
    if not isinstance(given["file"], str) or not (path := located(folder, given["file"])).is_file():
        raise InputError(f"{key}: there is no file {given['file']!r} in {folder}. Check it.")
    return {"file": path, **table} if table else path
