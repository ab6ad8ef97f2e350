"""Gathering like parts into families, where a block has too many to draw each."""

import re
from collections.abc import Callable, Hashable
from os.path import commonprefix
from typing import Any

MOST_BOXES = 40
LEAST_FAMILY = 3
_INDEX = re.compile(r"\[.*\]$", re.DOTALL)

# What the names in a family share, from the most to the least.
_STEMS: tuple[Callable[[str], str], ...] = (
    lambda name: re.sub(r"\d+", "*", _INDEX.sub("[*]", name)),
    lambda name: re.split(r"[_\[\d]", name)[0],
    lambda name: "",
)


def families(
    parts: list[Any], fold: bool | None, marks: Callable[[Any], Hashable]
) -> list[list[Any]]:
    """The parts in order, with those of one class, like names and the same `marks` together."""
    found = [[part] for part in parts]
    if fold is False or (fold is None and len(parts) <= MOST_BOXES):
        return found
    named = [(part, part.local_name, (type(part).__name__, marks(part))) for part in parts]
    place = {id(part): number for number, part in enumerate(parts)}
    least = 2 if fold else LEAST_FAMILY
    for stem in _STEMS:
        alike: dict[Hashable, list[Any]] = {}
        for part, name, kind in named:
            alike.setdefault((kind, stem(name)), []).append(part)
        found = [family for family in alike.values() if len(family) >= least]
        single = [[part] for family in alike.values() if len(family) < least for part in family]
        found = sorted(found + single, key=lambda family: place[id(family[0])])
        # Names that differ in more than their numbers leave many parts of a kind single.
        if len(found) <= MOST_BOXES / 2:
            break
    return found


def family_name(names: list[str]) -> str:
    """Such as `soil_*` or `room[*]`."""
    if len(names) == 1:
        return names[0]
    if len(stems := set(map(_STEMS[0], names))) == 1:
        return stems.pop()
    start = commonprefix(names)
    return f"{start[: start.rfind('_') + 1] or start}*"
