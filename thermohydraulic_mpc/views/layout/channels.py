"""The tracks on which lines run across, in the channel between two layers."""

from collections.abc import Sequence
from typing import NamedTuple

# Lines nearer than this, in px, look like one. That is worse than many crossings.
NEAR, OVERLAP = 5, 20


class Span(NamedTuple):
    """Where a line meets the layer `before` the channel, and the one `after` it.

    One that turns back meets the same layer twice.
    """

    before: tuple[int, ...]
    after: tuple[int, ...]

    @property
    def low(self) -> int:
        return min(self.before + self.after)

    @property
    def high(self) -> int:
        return max(self.before + self.after)


def tracks(spans: Sequence[Span]) -> list[int | None]:
    """The track of each, counted along the flow from 0. A straight line needs none."""
    bent = [number for number, span in enumerate(spans) if span.low < span.high]
    order: list[int] = []
    # The second round lets the first spans find their place among the later ones.
    for number in bent * 2:
        order = [other for other in order if other != number]
        span, costs = spans[number], [0]
        for other in order:
            costs.append(costs[-1] + _cost(spans[other], span) - _cost(span, spans[other]))
        order.insert(costs.index(min(costs)), number)
    found: dict[int, int] = {}
    for number in order:
        taken = (track for other, track in found.items() if _meet(spans[number], spans[other]))
        found[number] = max(taken, default=-1) + 1
    return [found.get(number) for number in range(len(spans))]


def _meet(one: Span, other: Span) -> bool:
    return one.low < other.high + 2 * NEAR and other.low < one.high + 2 * NEAR


def _cost(earlier: Span, later: Span) -> int:
    """The crossings if they take their tracks in this order."""
    if not _meet(earlier, later):
        return 0
    return (
        sum(later.low < end < later.high for end in earlier.after)
        + sum(earlier.low < end < earlier.high for end in later.before)
        + OVERLAP * sum(abs(a - b) < NEAR for a in earlier.after for b in later.before)
    )
