"""Checking a network's tables against each other, and giving each pipe a direction."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

from scipy.cluster.hierarchy import DisjointSet

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.systems.networks.columns import SUBSTATION_FIELDS
from thermohydraulic_mpc.systems.networks.tables import Row

NODE_KINDS = ("consumer", "plant", "junction")
DEMANDS = ("heat_demand", "demand_factor")
NO_CONSUMERS = (
    "The node table describes {} as consumers, but they are none, and draw no heat. List them in "
    "consumers, or empty their cells."
)
TWO_DEMANDS = (
    "The demand_factor of {} is not used: it multiplies the network's demand, and they have a "
    "heat_demand of their own. Leave one out."
)
AT_A_PLANT = (
    "The plant at {} has a demand in the node table, and so is a consumer too. If that is its "
    "output, give the node the kind 'plant'."
)


class Topology:
    """Pipes lead away from the plants whichever way the table lists them.

    Attributes:
        nodes: the rows by name.
        pipes: the rows that have a length, by name, with `from` the end nearer to a plant.
        site: for each node, the one that stands for all that pipes of length zero join to it.
        consumers: the names of the nodes that draw heat.
    """

    def __init__(
        self,
        nodes: list[Row] | None,
        pipes: list[Row],
        plants: Collection[str],
        consumers: Collection[str] | None,
    ) -> None:
        ends = [pipe[end] for pipe in pipes for end in ("from", "to")]
        nodes = nodes or [{"name": name, "place": "the pipe table"} for name in sorted(set(ends))]
        _refuse_duplicates(nodes, "node")
        _refuse_duplicates([pipe for pipe in pipes if "name" in pipe], "pipe")
        self.nodes = {node["name"]: node for node in nodes}
        for pipe in pipes:
            self._require_nodes((pipe["from"], pipe["to"]), pipe["place"])
            if pipe["from"] == pipe["to"]:
                raise InputError(f"{pipe['place']}: both ends are '{pipe['to']}'. Correct one.")
        self._require_nodes(plants, "plants")
        self._require_nodes(consumers or (), "consumers")
        self._check_kinds(plants)
        self.consumers = list(consumers or self._find_consumers(Counter(ends), plants))
        self._check_demands(plants, is_listed=consumers is not None)
        self._order = self._walk(pipes, plants)
        self._check_heights()
        self.site = self._merge(pipes)
        self.pipes: dict[str, Row] = {}
        for pipe in pipes:
            self._add_pipe(pipe)

    def height(self, name: str) -> float:
        return float(self.nodes[name].get("height", 0.0))

    def _require_nodes(self, names: Iterable[str], place: str) -> None:
        for name in names:
            if name not in self.nodes:
                raise InputError(f"{place}: '{name}' is not a node. {suggestion(name, self.nodes)}")

    def _check_kinds(self, plants: Collection[str]) -> None:
        for name, node in self.nodes.items():
            kind = node.get("kind", "junction").lower()
            if kind not in NODE_KINDS:
                raise InputError(
                    f"{node['place']}: '{name}' is a '{kind}', which is not supported. "
                    f"{suggestion(kind, NODE_KINDS)}"
                )
            if kind == "plant" and name not in plants:
                raise InputError(f"{node['place']}: '{name}' is a plant. Describe it in plants.")

    def _find_consumers(self, degree: Counter[str], plants: Collection[str]) -> list[str]:
        has_kinds = any("kind" in node for node in self.nodes.values())
        found = [
            name
            for name, node in self.nodes.items()
            if _draws_heat(node) and not (name in plants and _is_output(node, has_kinds))
        ]
        if not has_kinds:
            found = found or [n for n in self.nodes if degree[n] <= 1 and n not in plants]
        if not found:
            raise InputError(
                "The network has no consumer. List some in consumers, or give the node table a "
                "column 'kind' that says 'consumer'."
            )
        return found

    def _check_demands(self, plants: Collection[str], is_listed: bool) -> None:
        consumers, doubtful = set(self.consumers), defaultdict(list)
        for name, node in self.nodes.items():
            stated = any(node.get(field) for field in (*DEMANDS, *SUBSTATION_FIELDS))
            if name not in consumers:
                if stated or _draws_heat(node):
                    doubtful[NO_CONSUMERS].append(repr(name))
            elif min(node.get(field, 0) for field in DEMANDS) < 0:
                raise InputError(f"{node['place']}: the demand is negative. Give zero or more.")
            elif node.get("heat_demand") and node.get("demand_factor", 1) != 1:
                doubtful[TWO_DEMANDS].append(repr(name))
            elif name in plants and not is_listed and "kind" not in node:
                doubtful[AT_A_PLANT].append(repr(name))
        for doubt, names in doubtful.items():
            warnings.warn(doubt.format(some_of(names)), stacklevel=2)

    def _check_heights(self) -> None:
        lacking = [repr(name) for name in self._order if "height" not in self.nodes[name]]
        if lacking and any(map(self.height, self._order)):
            warnings.warn(
                f"The nodes {some_of(lacking)} have no height, though others do, and are taken to "
                "lie at 0 m. Fill in their heights.",
                stacklevel=2,
            )

    def _walk(self, pipes: list[Row], plants: Collection[str]) -> dict[str, int]:
        """Each node's rank, breadth first from the first plant."""
        neighbours = defaultdict(set)
        for pipe in pipes:
            neighbours[pipe["from"]].add(pipe["to"])
            neighbours[pipe["to"]].add(pipe["from"])
        first = next(iter(plants))
        order, queue = {first: 0}, [first]
        for name in queue:
            for other in sorted(neighbours[name] - order.keys()):
                order[other] = len(order)
                queue.append(other)
        linked = [name for name in self.nodes if neighbours[name]]
        for kind, names in (("consumer", self.consumers), ("plant", plants), ("node", linked)):
            if lost := [f"'{name}'" for name in names if name not in order]:
                raise InputError(
                    f"No pipes lead from the plant '{first}' to the {kind} {some_of(lost)}. Add "
                    "the missing pipe, or remove what is cut off."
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
            for first in [min(group, key=self._order.__getitem__)]
            for name in group
        }

    def _add_pipe(self, pipe: Row) -> None:
        start, end = sorted((pipe["from"], pipe["to"]), key=self._order.__getitem__)
        if pipe["length"] == 0 and self.site[start] == self.site[end]:
            return
        name = stem = pipe.get("name", f"{start}-{end}")
        number = 1
        while name in self.pipes:
            name = f"{stem}-{(number := number + 1)}"
        self.pipes[name] = {**pipe, "from": start, "to": end}


def _draws_heat(node: Row) -> bool:
    if "kind" in node:
        return bool(node["kind"].lower() == "consumer")
    return any(node.get(field) for field in DEMANDS)


def _is_output(plant: Row, has_kinds: bool) -> bool:
    """Whether the demand in a plant's row stands for the heat that it gives."""
    is_negative = any(plant.get(field, 0) < 0 for field in DEMANDS)
    return "kind" not in plant and (has_kinds or is_negative)


def _refuse_duplicates(rows: list[Row], what: str) -> None:
    seen: dict[str, Row] = {}
    for row in rows:
        if seen.setdefault(row["name"], row) is not row:
            raise InputError(
                f"{row['place']}: the {what} '{row['name']}' is listed twice. Rename or remove one."
            )
