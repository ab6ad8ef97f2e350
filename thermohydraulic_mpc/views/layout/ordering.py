"""The order within each layer that lets few lines cross."""

from bisect import bisect_right, insort
from dataclasses import dataclass, field
from random import Random
from statistics import fmean

SWEEPS = 4
MOST_STARTS = 16
# The starts times the nodes stay below this, so that a large graph gets one start.
EFFORT = 2500


@dataclass(eq=False)
class Node:
    """A box, or the place at which a line passes a layer or turns back."""

    layer: int
    before: list["Node"] = field(default_factory=list)
    after: list["Node"] = field(default_factory=list)
    place: int = 0


Layers = list[list[Node]]


def ordered(nodes: list[Node], first: list[Node], last: list[Node], count: int) -> Layers:
    """`count` layers. The `first` and the `last` are given, and keep their order."""
    random, best, fewest = Random(0), Layers(), -1
    for start in range(max(1, min(MOST_STARTS, EFFORT // len(nodes)))):
        layers = _depth_first([*first, *nodes], count, random if start else None)
        layers[0], layers[-1] = first, last
        _number(layers)
        for sweep in range(SWEEPS + 1):
            if sweep:
                _sort_by_barycentres(layers, downstream=sweep % 2 == 0)
            _swap_neighbours(layers, also_ties=sweep > SWEEPS / 2)
            found = sum(map(_crossings, layers))
            if not best or found < fewest:
                best, fewest = [list(layer) for layer in layers], found
            if not fewest:
                return _number(best)
    return _number(best)


def _number(layers: Layers) -> Layers:
    for layer in layers:
        for place, node in enumerate(layer):
            node.place = place
    return layers


def _depth_first(nodes: list[Node], count: int, random: Random | None) -> Layers:
    """A tree, and a tree that is mirrored in a return line, come out without crossings."""
    layers: Layers = [[] for _ in range(count)]
    seen: set[Node] = set()
    waiting = nodes[::-1]
    if random:
        random.shuffle(waiting)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            layers[node.layer].append(node)
            onward = node.after + node.before * bool(random)
            waiting += random.sample(onward, len(onward)) if random else onward[::-1]
    return layers


def _sort_by_barycentres(layers: Layers, downstream: bool) -> None:
    """Nodes without a neighbour on that side stay where they are."""
    for layer in layers[1:-1] if downstream else layers[-2:0:-1]:
        sides = ((node, node.before if downstream else node.after) for node in layer)
        centres = {node: fmean([n.place for n in side]) for node, side in sides if side}
        moved = iter(sorted(centres, key=centres.__getitem__))
        layer[:] = [next(moved) if node in centres else node for node in layer]
        _number([layer])


def _swap_neighbours(layers: Layers, also_ties: bool) -> None:
    """Swapping where it makes no difference can move a crossing to where it comes undone."""
    for attempt in range(SWEEPS):
        is_better = False
        for layer in layers[1:-1]:
            for place in range(len(layer) - 1):
                one, other = layer[place : place + 2]
                now, swapped = _crossings_of(one, other), _crossings_of(other, one)
                if swapped < now or (also_ties and not attempt and swapped == now > 0):
                    layer[place : place + 2] = other, one
                    one.place, other.place, is_better = place + 1, place, True
        if not is_better:
            return


def _crossings_of(first: Node, second: Node) -> int:
    sides = (first.before, second.before), (first.after, second.after)
    return sum(a.place > b.place for ours, theirs in sides for a in ours for b in theirs)


def _crossings(layer: list[Node]) -> int:
    """Those between this layer and the next."""
    count, reached = 0, list[int]()
    for node in layer:
        count += sum(len(reached) - bisect_right(reached, n.place) for n in node.after)
        for neighbour in node.after:
            insort(reached, neighbour.place)
    return count
