"""Which layer each box is in, and which lines run back against the flow."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermohydraulic_mpc.views.layout.least_distances import LeastDistances


@dataclass(eq=False)
class Edge:
    """It leaves the far side of the box `tail`, and enters the near side of `head`."""

    tail: int
    head: int
    is_directed: bool


def ranks(edges: Sequence[Edge], preferred: Sequence[int], entered: Sequence[int]) -> list[int]:
    """The layer of each box, from 0. Edges that need not loop back are turned to run with them.

    Args:
        preferred: all boxes, with those first at which a circuit should begin.
        entered: the boxes that a line from outside reaches.
    """
    count = len(preferred)
    forward = _without_cycles([edge for edge in edges if edge.is_directed], preferred, entered)
    joined = {(edge.tail, edge.head) for edge in forward}
    for edge in edges:
        if edge.is_directed and (edge.head, edge.tail) in joined:
            # Straight back beside the line that came is clearer than around both boxes.
            edge.tail, edge.head = edge.head, edge.tail
    undirected = [edge for edge in edges if not edge.is_directed and edge.tail != edge.head]
    place = _away_from_the_flow(forward, undirected, count, entered)
    for edge in undirected:
        edge.tail, edge.head = sorted((edge.tail, edge.head), key=place.__getitem__)
    program = LeastDistances()
    points = [program.point(1e-3) for _ in range(count)]
    for edge in (*forward, *undirected):
        program.keep_apart(edge.tail, edge.head, 1, weight=2 if edge.is_directed else 1)
    for edge in edges:
        if edge.is_directed and edge.tail != edge.head:
            program.attract(edge.tail, edge.head, 0.1)
    return program.solve()[: len(points)] if forward or undirected else [0] * count


def _without_cycles(
    edges: list[Edge], preferred: Sequence[int], entered: Sequence[int]
) -> list[Edge]:
    """Each circuit is cut before the box at which it is entered, or else its preferred one."""
    count = len(preferred)
    while edges:
        ends = [edge.tail for edge in edges], [edge.head for edge in edges]
        matrix = coo_array((np.ones(len(edges)), ends), (count, count))
        circuit = connected_components(matrix, connection="strong")[1].tolist()
        entries = {*entered, *(e.head for e in edges if circuit[e.tail] != circuit[e.head])}
        first: dict[int, int] = {}
        for box in sorted(preferred, key=lambda box: box not in entries):
            first.setdefault(circuit[box], box)
        kept = [edge for edge in edges if first[circuit[edge.tail]] != edge.head]
        if len(kept) == len(edges):
            break
        edges = kept
    return edges


def _away_from_the_flow(
    forward: list[Edge], undirected: list[Edge], count: int, entered: Sequence[int]
) -> dict[int, int]:
    """A place for each box: first those along the flow, then the rest by their distance from it."""
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for edge in forward:
        sorter.add(edge.head, edge.tail)
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for edge in undirected:
        neighbours[edge.tail].append(edge.head)
        neighbours[edge.head].append(edge.tail)
    place: dict[int, int] = {}
    for starts in ([*sorter.static_order(), *entered], *([box] for box in range(count))):
        waiting = deque(starts)
        while waiting:
            if (box := waiting.popleft()) not in place:
                place[box] = len(place)
                waiting += neighbours[box]
    return place
