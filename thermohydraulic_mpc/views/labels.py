"""The words in a box, and the room that they take."""

import unicodedata
from typing import NamedTuple

from thermohydraulic_mpc.views.graph import Box

MOST_LETTERS, MOST_OPEN_PORTS = 36, 3
# In px.
NAME_SIZE, NOTE_SIZE, LINE_HEIGHT, PADDING = 12, 10.5, 14, 8
# Widths in Arial and its like, in em. The font is the reader's, so these are on the safe side.
_WIDTHS = {**dict.fromkeys("fijltI.,:;'![]() ", 0.32), **dict.fromkeys("r*-", 0.42)}
_WIDTHS.update(dict.fromkeys("mwMW%@…", 0.98))


class Label(NamedTuple):
    """One line. Its `style` is "name", "note" or "fault"."""

    text: str
    style: str

    @property
    def width(self) -> int:
        size = NAME_SIZE * 1.07 if self.style == "name" else NOTE_SIZE
        return round(size * sum(map(_width_of, self.text)))


def _width_of(letter: str) -> float:
    if letter.isascii() or letter in _WIDTHS:
        return _WIDTHS.get(letter, 0.74 if letter.isupper() or letter == "&" else 0.58)
    return 1.05 if unicodedata.east_asian_width(letter) in "WF" else 0.72


def _shortened(name: str) -> str:
    half = MOST_LETTERS // 2
    return name if len(name) <= MOST_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def labels_of(box: Box) -> list[Label]:
    """Its name, its class, and its ports that have no Arc."""
    count = f"{len(box.members)} × " if len(box.members) > 1 else ""
    ports = sorted(box.open_ports, key=lambda port: not port.is_fault)
    notes = [
        Label(f"{_shortened(port.name)}: not connected", "fault" if port.is_fault else "note")
        for port in ports
    ]
    if len(notes) > MOST_OPEN_PORTS + 1:
        rest = Label(f"and {len(notes) - MOST_OPEN_PORTS} more", notes[MOST_OPEN_PORTS].style)
        notes[MOST_OPEN_PORTS:] = [rest]
    name, class_name = _shortened(box.name), count + _shortened(box.class_name)
    return [Label(name, "name"), Label(class_name, "note"), *notes]


def size_of(box: Box) -> tuple[int, int]:
    """The width and the height that its labels need. Both are even, so that it has a middle."""
    labels = labels_of(box)
    width = max(label.width for label in labels) + 2 * PADDING
    return width + width % 2, LINE_HEIGHT * len(labels) + PADDING


def title_width(frame: Box) -> int:
    """A frame has its name and its class on one line."""
    return sum(label.width + PADDING for label in labels_of(frame)) + PADDING
