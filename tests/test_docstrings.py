"""The reference is made from the docstrings, so they must cover all that is public."""

import inspect
import re

import pytest

import thermohydraulic_mpc as th
from docs.extensions.public_names import constructor, is_exported, own_bases, public_members

DEFINITIONS = [name for name in th.__all__ if callable(getattr(th, name))]


def docstring(target):
    text = inspect.cleandoc(target.__doc__ or "")
    # A dataclass without a docstring is given its signature as one.
    return "" if inspect.isclass(target) and text.startswith(f"{target.__name__}(") else text


def names_explained(text):
    """Those that head an entry, as in `length, width: m`, or that a sentence has in backticks."""
    heads = re.findall(r"^ {4}((?:[\w*]+,\s+)*[\w*]+)(?: \(.*?\))?:", text, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads))) | set(re.findall(r"`\**(\w+)`", text))


def gaps(name, target):
    """What the docstrings of a class, function or property leave out."""
    text, function = docstring(target), target
    if not text:
        yield f"{name} has no docstring"
    if inspect.isclass(target):
        # An argument that a subclass hands on, such as `time`, is explained once, in the base.
        text = "\n".join(docstring(base) for base in own_bases(target) if is_exported(base))
        function = constructor(target)
        for member_name, member in public_members(target).items():
            yield from gaps(f"{name}.{member_name}", member)
    if inspect.isfunction(function):
        explained = names_explained(text) | {"self", "cls"}
        arguments = inspect.signature(function).parameters
        if missing := [key for key in arguments if key not in explained and key[0] != "_"]:
            yield f"{name} does not explain {', '.join(missing)}"


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_public_name_documents_itself_its_methods_and_their_arguments(name):
    assert list(gaps(name, getattr(th, name))) == []


def test_gaps_are_found():
    class Tank:
        """A tank.

        Args:
            height, width: m. The volume follows from them.
        """

        __module__ = th.__name__

        def fill(self, level, rate):
            """Fill it to `level`, at some rate."""

        @property
        def mass(self): ...

    assert list(gaps("Tank", Tank)) == [
        "Tank.fill does not explain rate",
        "Tank.mass has no docstring",
    ]
    assert names_explained(docstring(Tank)) == {"height", "width"}
