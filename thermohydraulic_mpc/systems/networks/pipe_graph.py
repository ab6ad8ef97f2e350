"""The pipes of one side of a network, each with a direction."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping

from scipy.cluster.hierarchy import DisjointSet

from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.systems.networks.tables import Row


class PipeGraph:
    """Pipes lead away from the first plant whichever way the table lists them.

    Args:
        plants, consumers: the nodes at which they are.

    Attributes:
        pipes: the rows that have a length, by name, with `from` the end nearer to the plant.
        site: for each node, the one that stands for all that pipes of length zero join to it.
        terminals: the sites of the plants and consumers.
    """

    def __init__(
        self,
        nodes: Mapping[str, Row],
        pipes: list[Row],
        plants: Collection[str],
        consumers: Collection[str],
    ) -> None:
        self._nodes = nodes
        self._order = self._walk(pipes, plants, consumers)
        self._check_heights()
        self.site = self._merge(pipes)
        self.terminals = {self.site[name] for name in (*plants, *consumers)}
        self.pipes: dict[str, Row] = {}
        for pipe in pipes:
            self._add_pipe(pipe)

    def height(self, name: str) -> float:
        return float(self._nodes[name].get("height", 0.0))

    def rank(self, name: str) -> int:
        return self._order[name]

    def _check_heights(self) -> None:
        lacking = [repr(name) for name in self._order if "height" not in self._nodes[name]]
        if lacking and any(map(self.height, self._order)):
            warnings.warn(
                f"The nodes {some_of(lacking)} have no height, though others do, and are taken to "
                "lie at 0 m. Fill in their heights.",
                stacklevel=2,
            )

    def _walk(
        self, pipes: list[Row], plants: Collection[str], consumers: Collection[str]
    ) -> dict[str, int]:
        """Each node's rank, breadth first from the first plant."""
        neighbours = defaultdict(set)
        for pipe in pipes:
            neighbours[pipe["from"]].add(pipe["to"])
            neighbours[pipe["to"]].add(pipe["from"])
        first = next(iter(plants))
        order, queue = {first: 0}, [first]
        for name in queue:
            for other in sorted(other for other in neighbours[name] if other not in order):
                order[other] = len(order)
                queue.append(other)
        linked = [name for name in self._nodes if neighbours[name]]
        for kind, names in (("consumer", consumers), ("plant", plants), ("node", linked)):
            if lost := [f"'{name}'" for name in names if name not in order]:
                raise InputError(
                    f"No pipes lead from the plant '{first}' to the {kind} {some_of(lost)}. Add "
                    "the missing pipe, or remove what is cut off."
                    + _hint_at_return_rows(pipes, len(order), len(linked))
                )
        return order

    def _merge(self, pipes: list[Row]) -> dict[str, str]:
        sites = DisjointSet(self._order)
        for pipe in pipes:
            is_level = self.height(pipe["from"]) == self.height(pipe["to"])
            if pipe["length"] == 0 and is_level and not pipe.get("minor_loss"):
                sites.merge(pipe["from"], pipe["to"])
        return {
            name: first
            for group in sites.subsets()
            for first in [min(group, key=self.rank)]
            for name in group
        }

    def _add_pipe(self, pipe: Row) -> None:
        start, end = sorted((pipe["from"], pipe["to"]), key=self.rank)
        if pipe["length"] == 0 and self.site[start] == self.site[end]:
            return
        name = stem = pipe.get("name", f"{start}-{end}")
        number = 1
        while name in self.pipes:
            name = f"{stem}-{(number := number + 1)}"
        self.pipes[name] = {**pipe, "from": start, "to": end}


def _hint_at_return_rows(pipes: list[Row], reached: int, linked: int) -> str:
    if "is_supply" in pipes[0] or not 0.4 * linked <= reached <= 0.6 * linked:
        return ""
    return " If the table lists the return too, name its column is_supply in pipe_columns."
