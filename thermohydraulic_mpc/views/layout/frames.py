"""Laying out a frame with its parts on the page, and the frames within it in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from thermohydraulic_mpc.views.graph import Box, Graph, Link
from thermohydraulic_mpc.views.labels import size_of, title_width
from thermohydraulic_mpc.views.layout.placing import (
    BORDER,
    BOX_GAP,
    Layering,
    Point,
    Shape,
    side_for,
)
from thermohydraulic_mpc.views.layout.ranking import Edge, ranks

# In px. A drawing that is wider than a page runs downwards, if it is much narrower that way.
PAGE_WIDTH, MARGIN, TITLE_HEIGHT = 1000, 14, 18


@dataclass
class Drawing:
    """All in px, from its top left corner.

    Attributes:
        boxes: the x, y, width and height of each, with a frame before its parts.
        titles: how far from its left side each frame has its title.
        paths: the corners of the line of each link that it holds whole, from its source.
        near, far: the same for the parts of lines that cross its border, in the flow's direction.
    """

    width: int = 0
    height: int = 0
    boxes: dict[Box, tuple[int, int, int, int]] = field(default_factory=dict)
    titles: dict[Box, int] = field(default_factory=dict)
    paths: dict[Link, list[Point]] = field(default_factory=dict)
    near: dict[Link, list[Point]] = field(default_factory=dict)
    far: dict[Link, list[Point]] = field(default_factory=dict)

    def insert(self, other: "Drawing", x: int, y: int) -> None:
        """Take in its boxes and its whole lines, with its corner here."""
        for box, (left, top, width, height) in other.boxes.items():
            self.boxes[box] = left + x, top + y, width, height
        self.titles.update(other.titles)
        self.paths.update((link, _moved(path, x, y)) for link, path in other.paths.items())
        self.width, self.height = (
            max(self.width, x + other.width),
            max(self.height, y + other.height),
        )


def _moved(path: list[Point], x: int, y: int) -> list[Point]:
    return [(left + x, top + y) for left, top in path]


def _turned(point: Point, downwards: bool) -> Point:
    """From (along, across) to (x, y), or back."""
    return (point[1], point[0]) if downwards else point


def _leaf(box: Box, width: int, height: int) -> Drawing:
    return Drawing(width, height, {box: (0, 0, width, height)})


class Layout:
    """Gives the `drawing` of a graph's page."""

    def __init__(self, graph: Graph) -> None:
        #: By frame, the links that it is the innermost to hold whole.
        self._links: dict[Box, list[Link]] = {}
        for link in graph.links:
            around = list(link.source.outwards())[1:]
            frame = next(box for box in link.destination.outwards() if box in around)
            self._links.setdefault(frame, []).append(link)
        self._alone: dict[Box, Drawing] = {}
        self.drawing = self._best_contents(graph.page)

    def _best_contents(self, frame: Box) -> Drawing:
        """Those of a frame whose border no line crosses, so that it can run either way."""
        wide = self._contents(frame, [], [], downwards=False)
        if wide.width <= PAGE_WIDTH or frame not in self._links:
            return wide
        tall = self._contents(frame, [], [], downwards=True)
        return tall if tall.width < 0.9 * wide.width else wide

    def _unlinked(self, box: Box) -> Drawing:
        if box not in self._alone:
            self._alone[box] = (
                _framed(box, self._best_contents(box), downwards=False)
                if box.children
                else _leaf(box, *size_of(box))
            )
        return self._alone[box]

    def _contents(
        self, frame: Box, near: Sequence[Link], far: Sequence[Link], downwards: bool
    ) -> Drawing:
        """The parts that lines join, and below them the others in rows."""
        links = [*near, *far, *self._links.get(frame, [])]
        linked = {
            b for link in links for end in (link.source, link.destination) for b in end.outwards()
        }
        parts = [box for box in frame.children if box in linked]
        drawing = self._layered(frame, parts, near, far, downwards) if parts else Drawing()
        others = [self._unlinked(box) for box in frame.children if box not in linked]
        # Lines that leave downwards would run through a row below.
        left = drawing.width + BOX_GAP if downwards and far else 0
        x, y = left, drawing.height + BOX_GAP if parts and not left else 0
        right = left or (drawing.width if parts else PAGE_WIDTH)
        bottom = y
        for other in others:
            if x > left and x + other.width > right:
                x, y = left, bottom + BOX_GAP
            bottom = max(bottom, y + other.height)
            drawing.insert(other, x, y)
            x += other.width + BOX_GAP
        return drawing

    def _layered(
        self,
        frame: Box,
        parts: list[Box],
        near: Sequence[Link],
        far: Sequence[Link],
        downwards: bool,
    ) -> Drawing:
        numbers = {box: number for number, box in enumerate(parts)}

        def part_at(end: Box) -> int:
            return next((numbers[box] for box in end.outwards() if box in numbers), BORDER)

        def part_inside(link: Link) -> int:
            return max(part_at(link.source), part_at(link.destination))

        own = {
            Edge(part_at(link.source), part_at(link.destination), link.is_directed): link
            for link in self._links.get(frame, [])
        }
        entering = {Edge(BORDER, part_inside(link), link.is_directed): link for link in near}
        leaving = {Edge(part_inside(link), BORDER, link.is_directed): link for link in far}
        link_of = {**entering, **leaving, **own}
        preferred = sorted(range(len(parts)), key=lambda number: not parts[number].controls)
        layer_of = ranks(list(own), preferred, [edge.head for edge in entering])
        layering = Layering(list(link_of), layer_of)
        insides, shapes = [], []
        for number, part in enumerate(parts):
            before, after = (
                {e: link_of[e] for e in layering.edges_at(number, far)} for far in (False, True)
            )
            inside, shape = self._part(part, before, after, downwards)
            insides.append(inside)
            shapes.append(shape)
        placement = layering.place(shapes)
        drawing = Drawing(*_turned(placement.size, downwards))
        corners = [_turned(corner, downwards) for corner in placement.corners]
        for inside, corner in zip(insides, corners, strict=True):
            drawing.insert(inside, *corner)
        for edge, link in link_of.items():
            path = [_turned(point, downwards) for point in placement.paths[edge]]
            if edge.tail != BORDER:
                path[:0] = _moved(insides[edge.tail].far.get(link, []), *corners[edge.tail])
            if edge.head != BORDER:
                path += _moved(insides[edge.head].near.get(link, []), *corners[edge.head])
            if edge in own:
                drawing.paths[link] = path if edge.tail == part_at(link.source) else path[::-1]
            else:
                (drawing.near if edge in entering else drawing.far)[link] = path
        return drawing

    def _part(
        self, box: Box, near: dict[Edge, Link], far: dict[Edge, Link], downwards: bool
    ) -> tuple[Drawing, Shape]:
        """A box that these lines reach, in this order."""
        if not box.children:
            along, across = _turned(size_of(box), downwards)
            size = along, max(across, side_for(max(len(near), len(far))))
            return _leaf(box, *_turned(size, downwards)), Shape(*size)
        contents = self._contents(box, [*near.values()], [*far.values()], downwards)
        drawing = _framed(box, contents, downwards)
        return drawing, Shape(
            *_turned((drawing.width, drawing.height), downwards),
            {edge: _turned(drawing.near[link][0], downwards)[1] for edge, link in near.items()},
            {edge: _turned(drawing.far[link][-1], downwards)[1] for edge, link in far.items()},
        )


def _framed(frame: Box, contents: Drawing, downwards: bool) -> Drawing:
    """The title takes the first gap that the lines from above leave it."""
    x, y, needed = MARGIN, MARGIN + TITLE_HEIGHT, title_width(frame)
    entries = sorted(x + path[0][0] for path in contents.near.values() if downwards)
    gaps = (start for start, end in pairwise([0, *entries]) if end - start >= needed)
    title = next(gaps, max(entries, default=0))
    width, height = max(contents.width + 2 * MARGIN, title + needed), y + contents.height + MARGIN
    drawing = _leaf(frame, width, height)
    drawing.titles[frame] = title
    drawing.insert(contents, x, y)
    for link, path in contents.near.items():
        path = _moved(path, x, y)
        drawing.near[link] = [(path[0][0], 0) if downwards else (0, path[0][1]), *path]
    for link, path in contents.far.items():
        path = _moved(path, x, y)
        drawing.far[link] = [*path, (path[-1][0], height) if downwards else (width, path[-1][1])]
    return drawing
