"""Checking the nested dictionaries that describe a building."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

from thermohydraulic_mpc.errors import InputError, suggestion, within


def checked_options(given: Any, kind: type, supplied: Collection[str]) -> dict[str, Any]:
    """The user's arguments for a class. Those that are `supplied` are not theirs to give."""
    known = sorted(inspect.signature(kind).parameters.keys() - {"time", *supplied})
    if not isinstance(given, Mapping):
        raise InputError(f"this is {given!r}. Give a dictionary, with any of {', '.join(known)}.")
    for name in given.keys() - known:
        raise InputError(f"'{name}' is not an option. {suggestion(str(name), known)}")
    return dict(given)


def part_from(place: str, given: Any, kind: type, usual: Mapping[str, Any], **supplied: Any) -> Any:
    """A `kind` with the user's options, where True stands for none, and else the `usual` ones."""
    with within(place):
        options = checked_options({} if given is True else given, kind, supplied)
        return kind(**{**usual, **options, **supplied})


def is_wanted(given: Any) -> bool:
    """An empty dictionary asks for a part with its defaults, as True does."""
    return given is not None and given is not False


def require_plain_name(what: str, name: Any) -> None:
    """It becomes part of the dotted names of inputs, parameters and results."""
    if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        raise InputError(
            f"{name!r} cannot name a {what}. Use letters, digits and underscores, and begin with "
            "a letter."
        )
