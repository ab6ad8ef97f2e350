"""From boxes and edges to coordinates, with lines as straight as the order of the boxes allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from thermohydraulic_mpc.views.layout.channels import Span, tracks
from thermohydraulic_mpc.views.layout.least_distances import LeastDistances
from thermohydraulic_mpc.views.layout.ordering import Node, ordered
from thermohydraulic_mpc.views.layout.ranking import Edge

Point = tuple[int, int]
#: As a tail or a head, the border of the frame.
BORDER = -1
# In px: between boxes, between lines, from a box's corner to a port, and from a port to a bend.
BOX_GAP, LINE_GAP, CORNER, LEAD = 16, 12, 10, 15


class Shape(NamedTuple):
    """A box's size. A frame also says where, across, each edge meets its near and its far side."""

    along: int
    across: int
    near: Mapping[Edge, int] | None = None
    far: Mapping[Edge, int] | None = None


class Placement(NamedTuple):
    """All as (along, across). Each box has its `corner`, and each edge its `path`."""

    size: Point
    corners: list[Point]
    paths: dict[Edge, list[Point]]


@dataclass(eq=False)
class _Step:
    """An edge's way through one channel. Each end is a node, and whether that lies before it."""

    edge: Edge
    channel: int
    ends: tuple[tuple[Node, bool], tuple[Node, bool]]


def side_for(ports: int) -> int:
    """The least size across of a box with this many ports on one side."""
    return 2 * CORNER + LINE_GAP * (ports - 1)


class Layering:
    """The boxes of one frame in their order. Edges at the BORDER keep the order that they come in.

    At each end there is a layer for the border, and one in which lines can turn back.
    """

    def __init__(self, edges: Sequence[Edge], ranks: Sequence[int]) -> None:
        self._boxes = [Node(rank + 2) for rank in ranks]
        self._nodes = sorted(self._boxes, key=lambda node: node.layer)
        self._turns: set[Node] = set()
        self._steps: dict[Edge, list[_Step]] = {}
        count = max(ranks) + 5
        first = {edge: Node(0) for edge in edges if edge.tail == BORDER}
        last = {edge: Node(count - 1) for edge in edges if edge.head == BORDER}
        ends = {
            edge: (first.get(edge, self._boxes[edge.tail]), last.get(edge, self._boxes[edge.head]))
            for edge in edges
        }
        for edge in sorted(edges, key=lambda edge: ends[edge][0].layer >= ends[edge][1].layer):
            self._add(edge, *ends[edge])
        layers = ordered(self._nodes, [*first.values()], [*last.values()], count)
        self._layers = [[node for node in layer if node not in self._turns] for layer in layers]
        self._sides: dict[tuple[Node, bool], list[_Step]] = {}
        for step in (step for steps in self._steps.values() for step in steps):
            for end in step.ends:
                self._sides.setdefault(end, []).append(step)
        for end, steps in self._sides.items():
            steps.sort(key=lambda step, end=end: _port_order(step, end))  # type: ignore[misc]

    def _add(self, edge: Edge, tail: Node, head: Node) -> None:
        if tail.layer < head.layer:
            chain = [tail, *map(Node, range(tail.layer + 1, head.layer)), head]
            self._join(chain)
            self._nodes += chain[1:-1]
            self._steps[edge] = [
                _Step(edge, a.layer, ((a, True), (b, False))) for a, b in pairwise(chain)
            ]
            return
        chain = list(map(Node, range(head.layer - 1, tail.layer + 2)))
        for nodes in ([chain[0], head], [tail, chain[-1]], chain):
            self._join(nodes)
        self._nodes += chain
        self._turns.update((chain[0], chain[-1]))
        back = chain[-2:0:-1]
        self._steps[edge] = [
            _Step(edge, tail.layer, ((tail, True), (back[0], True))),
            *(_Step(edge, b.layer, ((a, False), (b, True))) for a, b in pairwise(back)),
            _Step(edge, head.layer - 1, ((back[-1], False), (head, False))),
        ]

    @staticmethod
    def _join(chain: list[Node]) -> None:
        for earlier, later in pairwise(chain):
            earlier.after.append(later)
            later.before.append(earlier)

    def edges_at(self, box: int, far: bool) -> list[Edge]:
        """Those at one side of a box, in their order across."""
        return [step.edge for step in self._sides.get((self._boxes[box], far), [])]

    def place(self, shapes: Sequence[Shape]) -> Placement:
        shape_of = dict(zip(self._boxes, shapes, strict=True))
        across, ports, width = self._across(shape_of)
        lengths = [
            max((shape_of[n].along for n in ns if n in shape_of), default=0) for ns in self._layers
        ]
        starts, bends = self._along(lengths, ports)
        along = {
            node: starts[node.layer] + (lengths[node.layer] - shape.along) // 2
            for node, shape in shape_of.items()
        }
        paths = {}
        for edge, steps in self._steps.items():
            path = list[Point]()
            for step in steps:
                first, second = (ports[step, end] for end in step.ends)
                path += [(bends[step], first), (bends[step], second)] if step in bends else []
            (tail, _), (head, _) = start, end = steps[0].ends[0], steps[-1].ends[1]
            leaves = along[tail] + shape_of[tail].along if tail in along else 0
            arrives = along.get(head, starts[-1])
            paths[edge] = [
                (leaves, ports[steps[0], start]),
                *path,
                (arrives, ports[steps[-1], end]),
            ]
        corners = [(along[box], across[box]) for box in self._boxes]
        return Placement((starts[-1], width), corners, paths)

    def _across(
        self, shape_of: Mapping[Node, Shape]
    ) -> tuple[dict[Node, int], dict[tuple[_Step, tuple[Node, bool]], int], int]:
        """The place of each node and of each step's ends, and the size of the whole."""
        program = LeastDistances()
        border = program.point(cost=0.3)
        point = {node: program.point(cost=1e-3) for layer in self._layers for node in layer}
        size = {node: shape_of[node].across if node in shape_of else 0 for node in point}
        for layer in filter(None, self._layers):
            for one, other in pairwise(layer):
                gap = BOX_GAP if size[one] or size[other] else LINE_GAP
                program.keep_apart(point[one], point[other], size[one] + gap)
            program.keep_apart(point[layer[-1]], border, size[layer[-1]])
        ports: dict[tuple[_Step, tuple[Node, bool]], int] = {}
        for (node, far), steps in self._sides.items():
            points = [point[node]]
            if node in shape_of:
                points = _ports(program, point[node], shape_of[node], far, steps)
            ports.update(zip(((step, (node, far)) for step in steps), points, strict=True))
        for edge, steps in self._steps.items():
            for step in steps:
                (one, side), (other, other_side) = step.ends
                # A long line should be straight, and the liquid's before the heat's.
                weight = 1.0 if one in shape_of or other in shape_of else 4.0
                weight *= (3 if edge.is_directed else 1) * (0.1 if side == other_side else 1)
                program.attract(ports[step, step.ends[0]], ports[step, step.ends[1]], weight)
        found = program.solve()
        places = {node: found[number] for node, number in point.items()}
        return places, {key: found[number] for key, number in ports.items()}, found[border]

    def _along(
        self, lengths: list[int], ports: Mapping[tuple[_Step, tuple[Node, bool]], int]
    ) -> tuple[list[int], dict[_Step, int]]:
        """Where each layer starts, and where each step bends."""
        channels: list[list[_Step]] = [[] for _ in lengths[1:]]
        for step in (step for steps in self._steps.values() for step in steps):
            channels[step.channel].append(step)
        starts, bends = [0], dict[_Step, int]()
        for layer, steps in enumerate(channels):
            spans = [
                Span(*(tuple(ports[s, e] for e in s.ends if e[1] == far) for far in (True, False)))
                for s in steps
            ]
            taken = {s: n for s, n in zip(steps, tracks(spans), strict=True) if n is not None}
            before, after = (LEAD * bool(length and steps) for length in lengths[layer : layer + 2])
            if taken:
                before, after = max(before, LINE_GAP // 2), max(after, LINE_GAP // 2)
            first = starts[-1] + lengths[layer] + before
            bends.update((step, first + LINE_GAP * track) for step, track in taken.items())
            starts.append(first + LINE_GAP * max(taken.values(), default=0) + after)
        return starts, bends


def _port_order(step: _Step, end: tuple[Node, bool]) -> tuple[int, int]:
    """Lines that turn back leave outermost, on the side to which they turn, and nested."""
    other, side = step.ends[step.ends[0] == end]
    if side != end[1]:
        return 0, other.place
    return (1 if other.place > end[0].place else -1), -other.place


def _ports(
    program: LeastDistances, box: int, shape: Shape, far: bool, steps: list[_Step]
) -> list[int]:
    """A frame's ports are fixed, and so is a lone one. Others slide to straighten their lines."""
    points = [program.point() for _ in steps]
    given = shape.far if far else shape.near
    if given is None and len(steps) == 1:
        given = {steps[0].edge: shape.across // 2}
    if given is not None:
        for point, step in zip(points, steps, strict=True):
            program.keep_apart(box, point, given[step.edge])
            program.keep_apart(point, box, -given[step.edge])
        return points
    program.keep_apart(box, points[0], CORNER)
    program.keep_apart(points[-1], box, CORNER - shape.across)
    for one, other in pairwise(points):
        program.keep_apart(one, other, LINE_GAP)
    for number, point in enumerate(points):
        centred = (shape.across + LINE_GAP * (2 * number + 1 - len(points))) // 2
        program.attract(box, point, 0.02, centred)
    return points
