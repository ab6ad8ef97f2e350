"""The two ways in which a call fails: the input is wrong, or a solver gives up."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A model, a file or an argument is wrong.

    The message names the place and the remedy. It is a `ValueError`.
    """


class SolveError(RuntimeError):
    """A solver or a simulation has ended without a usable result.

    It is a `RuntimeError`.
    """


@contextmanager
def within(place: object, separator: str = ": ") -> Iterator[None]:
    """Put the place before the message of an InputError. It keeps its cause, if it has one."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}{separator}{error}") from error.__cause__


def some_of(names: Iterable[str], most: int = 6) -> str:
    """List names for a message, cut short where a large model has thousands."""
    listed = list(names)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else the choice."""
    choices = list(known)
    nearest = get_close_matches(wrong, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {some_of(choices, 12)}." if choices else "Remove it."
