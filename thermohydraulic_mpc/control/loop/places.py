"""States that have the same name in two models, and lie elsewhere."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from fractions import Fraction

from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.systems.underground_heating import UndergroundHeating

# A floor's slabs and a tank's layers divide the whole equally. A pipe's cells are resampled.
_SLICE = re.compile(r"(?P<whole>(?:.*\.)?(?:slab|layer))_(?P<number>\d+)[._]temperature")


def misplaced(names: Iterable[str], own: Signals, theirs: Signals) -> list[str]:
    """Those of the names that stand for another place in the other model."""
    if own.model is theirs.model:
        return []
    here, there = _places(own), _places(theirs)
    return [name for name in names if name in here and here[name] != there.get(name, here[name])]


@stepping_over_wires()
def _places(signals: Signals) -> dict[str, Hashable]:
    """For each state that is one of many numbered ones, where its middle is in the whole."""
    slices = [found for found in map(_SLICE.fullmatch, signals.states) if found]
    counts = Counter(found["whole"] for found in slices)
    places: dict[str, Hashable] = {
        found[0]: _middle(int(found["number"]) - 1, counts[found["whole"]]) for found in slices
    }
    for pitch in (part for part in signals.parts if isinstance(part, UndergroundHeating)):
        length, width, layers = pitch.shape
        for index in range(length * width * layers):
            if (cell := pitch.cell(index + 1)).parent_block() is pitch:
                row, along = divmod(index, length)
                place = _middle(along, length), *divmod(row, width)
                places[signals.name_of(cell.temperature)] = place
    return places


def _middle(index: int, count: int) -> Fraction:
    return Fraction(2 * index + 1, 2 * count)
