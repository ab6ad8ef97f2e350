"""A drawing as SVG.

It has no style sheet, script or id, which would clash with those of a page around it. It brings its
own background, since a notebook does not tell whether it is light or dark.
"""

import re
from collections.abc import Iterator
from html import escape
from itertools import pairwise

from thermohydraulic_mpc.errors import some_of
from thermohydraulic_mpc.views.graph import Box, Link
from thermohydraulic_mpc.views.labels import (
    LINE_HEIGHT,
    NAME_SIZE,
    NOTE_SIZE,
    PADDING,
    Label,
    labels_of,
)
from thermohydraulic_mpc.views.layout.frames import Drawing
from thermohydraulic_mpc.views.layout.placing import Point
from thermohydraulic_mpc.views.wiring import Medium

INK, GREY, RED, PAPER = "#1c2430", "#566274", "#c5221f", "#ffffff"
# In px.
EDGE, LEGEND_HEIGHT, SAMPLE, RADIUS = 10, 24, 26, 5
TEXTS = {
    "name": f'font-size="{NAME_SIZE}" font-weight="bold" fill="{INK}"',
    "note": f'font-size="{NOTE_SIZE}" fill="{GREY}"',
    "fault": f'font-size="{NOTE_SIZE}" fill="{RED}"',
}
COLOURS = {Medium.FLUID: "#1a66b3", Medium.HEAT: "#c96a00", Medium.OTHER: GREY}
STROKES = {
    Medium.FLUID: 'stroke-width="2"',
    Medium.HEAT: 'stroke-width="1.5" stroke-dasharray="5 3"',
    Medium.OTHER: 'stroke-width="1.2"',
}
PLAIN = 'fill="#f1f4f8" stroke="#8793a5"'
CONTROLLED = 'fill="#dff2e3" stroke="#3d8a52"'
OUTSIDE = f'fill="{PAPER}" stroke="#8793a5" stroke-dasharray="3 3"'
FAULTY = f'fill="#fdeceb" stroke="{RED}" stroke-width="1.8"'
FRAME = 'fill="#8793a5" fill-opacity="0.05" stroke="#b4bdca"'
MEANINGS = {CONTROLLED: "has a control", OUTSIDE: "outside", FAULTY: "lacks an Arc"}
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def as_svg(drawing: Drawing, title: str) -> str:
    legend, legend_width = _legend(drawing)
    width = max(drawing.width, legend_width) + 2 * EDGE
    height = drawing.height + 2 * EDGE + LEGEND_HEIGHT * bool(legend)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="{-EDGE} {-EDGE} {width} {height}" role="img" aria-label="{_text(title)}" '
        "font-family=\"Arial, Helvetica, 'Liberation Sans', sans-serif\">",
        f'<rect x="{-EDGE}" y="{-EDGE}" width="{width}" height="{height}" rx="6" fill="{PAPER}"/>',
        *(_box(box, drawing) for box in drawing.boxes),
        *(_link(link, path) for link, path in drawing.paths.items()),
        *legend,
        "</svg>\n",
    ]
    return "\n".join(lines)


def _text(words: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", words))


def _hover(*lines: str) -> str:
    return f"<title>{'&#10;'.join(_text(line) for line in lines if line)}</title>"


def _label(label: Label, x: float, y: float, anchor: str = "start") -> str:
    place = f'x="{x:g}" y="{y:g}" text-anchor="{anchor}"'
    return f"<text {place} {TEXTS[label.style]}>{_text(label.text)}</text>"


def _rectangle(x: int, y: int, width: int, height: int, look: str) -> str:
    return f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="4" {look}/>'


def _look(box: Box) -> str:
    if box.children:
        return FRAME
    if any(port.is_fault for port in box.open_ports):
        return FAULTY
    return OUTSIDE if box.is_outside else CONTROLLED if box.controls else PLAIN


def _box(box: Box, drawing: Drawing) -> str:
    x, y, width, height = drawing.boxes[box]
    labels, shapes = labels_of(box), []
    if len(box.members) > 1:
        shapes.append(_rectangle(x + 3, y + 3, width, height, _look(box)))
    shapes.append(_rectangle(x, y, width, height, _look(box)))
    if box.children:
        left = x + drawing.titles[box] + PADDING
        for label in labels:
            shapes.append(_label(label, left, y + PADDING + NAME_SIZE - 1))
            left += label.width + PADDING
    else:
        first = y + (height - LINE_HEIGHT * len(labels)) / 2 + LINE_HEIGHT - 3
        for number, label in enumerate(labels):
            shapes.append(_label(label, x + width / 2, first + LINE_HEIGHT * number, "middle"))
    open_ports = some_of((port.name for port in box.open_ports), 20)
    hover = _hover(
        f"{some_of(box.members)} ({box.class_name})",
        f"Controls: {some_of(box.controls)}" * bool(box.controls),
        f"Not connected: {open_ports}" * bool(open_ports),
    )
    return f'<g class="{"frame" if box.children else "box"}">{hover}{"".join(shapes)}</g>'


def _link(link: Link, path: list[Point]) -> str:
    colour, arc = RED if link.fault else COLOURS[link.medium], link.arcs[0]
    others = f"and {len(link.arcs) - 1} like it" * (len(link.arcs) > 1)
    hover = _hover(
        f"{arc.name}: {arc.source} {'→' if link.is_directed else '–'} {arc.destination}",
        others,
        f"Wrong: {link.fault}" * bool(link.fault),
    )
    corners = list(_corners(path))
    ports = (
        f'<circle cx="{x}" cy="{y}" r="2.5" fill="{colour}" stroke="{PAPER}" stroke-opacity="0" '
        f'stroke-width="7">{_hover(name, others)}</circle>'
        for (x, y), name in ((corners[0], arc.source), (corners[-1], arc.destination))
    )
    line = _line(corners, link.medium, colour, link.is_directed)
    return f'<g class="{link.medium.value}">{hover}{line}{"".join(ports)}</g>'


def _direction(start: Point, end: Point) -> Point:
    return (end[0] > start[0]) - (end[0] < start[0]), (end[1] > start[1]) - (end[1] < start[1])


def _corners(path: list[Point]) -> Iterator[Point]:
    """Its ends, and the points at which it bends."""
    heading = None
    for start, end in pairwise(path):
        if start != end and heading != (heading := _direction(start, end)):
            yield start
    yield path[-1]


def _line(corners: list[Point], medium: Medium, colour: str, has_arrow: bool) -> str:
    """Bends are round, so that they do not look like crossings."""
    moves = ["M{} {}".format(*corners[0])]
    for before, (x, y), after in zip(corners, corners[1:], corners[2:], strict=False):
        radius = min(RADIUS, *((abs(x - a) + abs(y - b)) / 2 for a, b in (before, after)))
        (a, b), (c, d) = _direction((x, y), before), _direction((x, y), after)
        moves.append(f"L{x + a * radius:g} {y + b * radius:g}")
        moves.append(f"Q{x} {y} {x + c * radius:g} {y + d * radius:g}")
    (x, y), (a, b) = corners[-1], _direction(corners[-1], corners[-2])
    moves.append(f"L{x} {y}")
    line = f'<path d="{"".join(moves)}" fill="none" stroke="{colour}" {STROKES[medium]}/>'
    head = ((x + a * back + b * side, y + b * back + a * side) for back, side in _ARROW)
    points = " ".join(f"{left},{top}" for left, top in head)
    return line + f'<polygon points="{points}" fill="{colour}"/>' * has_arrow


# Its corners, back from the line's end and to the side.
_ARROW = (1, 0), (10, 4), (10, -4)


def _legend(drawing: Drawing) -> tuple[list[str], int]:
    """It explains only what is there. Returns its elements and its width."""
    lines = {
        (link.medium, RED if link.fault else COLOURS[link.medium], link.is_directed): (
            "wrongly joined" if link.fault else link.medium.value
        )
        for link in sorted(drawing.paths, key=lambda link: (bool(link.fault), link.medium.value))
    }
    looks = set(map(_look, drawing.boxes))
    entries = {words: _line([(0, 0), (SAMPLE, 0)], *style) for style, words in lines.items()} | {
        words: _rectangle(0, -6, SAMPLE, 12, look)
        for look, words in MEANINGS.items()
        if look in looks
    }
    elements, x, y = [], 0, drawing.height + LEGEND_HEIGHT - 6
    for words, sample in entries.items():
        label = Label(words, "note")
        text = _label(label, SAMPLE + 6, 4)
        elements.append(f'<g class="legend" transform="translate({x} {y})">{sample}{text}</g>')
        x += SAMPLE + label.width + 22
    return elements, x
