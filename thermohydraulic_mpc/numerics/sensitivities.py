"""How every variable changes along each of some directions, which are sorted by time."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector

# In a narrower panel, looking up a row takes longer than working on it.
NARROWEST_PANEL = 32
# Fewer entries than this stay in the processor's cache, and are not worth dividing.
FEWEST_ENTRIES = 2_000_000


class Panel(NamedTuple):
    """Neighbouring directions. The rows of `values` before `first` are zero."""

    directions: slice
    first: int
    values: Any


class Sensitivities:
    """A matrix with a row for each variable and a column for each direction.

    Nothing follows a later direction, so about half of it is zero. It is therefore kept in panels,
    whose leading rows are never written, and take neither time nor memory.

    Args:
        stage: the time step of each variable.
        starts: that of each direction.
        divided: whether it may have several panels.
    """

    def __init__(self, stage: Indices, starts: Indices, precision: type, divided: bool) -> None:
        self.starts, self.precision = starts, precision
        self.shape = size, width = len(stage), len(starts)
        count = min(width // NARROWEST_PANEL, size * width // FEWEST_ENTRIES) if divided else 1
        # Whole multiples of eight fill the processor's vector registers.
        edges = [width * number // count // 8 * 8 for number in range(1, count)]
        self.panels = [
            Panel(
                slice(start, end),
                int(np.argmax(stage >= starts[start])),
                np.zeros((size, end - start), precision),
            )
            for start, end in pairwise([0, *edges, width])
        ]

    def clear(self) -> None:
        for panel in self.panels:
            panel.values[panel.first :] = 0.0

    def put(self, rows: Indices, directions: Indices, entries: Vector) -> None:
        for own, _, values in self.panels:
            inside = (directions >= own.start) & (directions < own.stop)
            values[rows[inside], directions[inside] - own.start] = entries[inside]

    def reaching(self, rows: Indices) -> list[Panel]:
        """The panels in which one of these rows may be other than zero."""
        last = rows.max(initial=-1)
        return [panel for panel in self.panels if panel.first <= last]

    def __getitem__(self, rows: Indices) -> Any:
        taken: Any = np.zeros((len(rows), self.shape[1]), self.precision)
        for panel in self.reaching(rows):
            taken[:, panel.directions] = panel.values.take(rows, axis=0)
        return taken

    def __matmul__(self, step: Vector) -> Vector:
        change, step = np.zeros(self.shape[0]), step.astype(self.precision)
        for directions, first, values in self.panels:
            change[first:] += values[first:] @ step[directions]
        return change
