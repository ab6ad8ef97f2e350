"""Checking a network's tables against each other, and finding its consumers and its two sides."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.systems.networks.columns import (
    CONSUMER_FIELDS,
    DEMAND_FIELDS,
    VALVE_FIELDS,
)
from thermohydraulic_mpc.systems.networks.pipe_graph import PipeGraph
from thermohydraulic_mpc.systems.networks.tables import Row

NODE_KINDS = ("consumer", "plant", "junction")
DEMANDS = tuple(DEMAND_FIELDS)
SIDES = ("supply", "return")
NO_CONSUMERS = (
    "The node table describes {} as consumers, but they are none, and draw no heat. List them in "
    "consumers, or empty their cells."
)
TWO_DEMANDS = (
    "The demand_factor of {} is not used: it multiplies the network's demand, and they have a "
    "heat_demand of their own. Leave one out."
)
SHARE_UNUSED = (
    "The demand_share of {} is not used, as they have a heat_demand of their own. Leave one out."
)
BESIDE_SUBSTATIONS = (
    "The node table gives consumers' values for {}, but the substations have their own table. "
    "Move the values there."
)
AT_A_PLANT = (
    "The plant at {} has a demand in the node table, and so is a consumer too. If that is its "
    "output, give the node the kind 'plant'."
)


class Topology:
    """The tables, once they are known to agree.

    Args:
        plants: by node, the node of its return if that is another.

    Attributes:
        nodes: the rows by name.
        consumers: the rows by name, each with its `node` and its `return_node`.
        plants: by node, the node of its return.
        sides: "supply" and "return". Both are the same unless the table lists return pipes.
    """

    def __init__(
        self,
        nodes: list[Row] | None,
        pipes: list[Row],
        plants: Mapping[str, object],
        consumers: Collection[str] | None,
        substations: list[Row] | None,
    ) -> None:
        supply = [pipe for pipe in pipes if pipe.get("is_supply", True)]
        returns = [pipe for pipe in pipes if not pipe.get("is_supply", True)]
        names = sorted(set(_ends(pipes)))
        nodes = nodes or [{"name": name, "place": "the pipe table"} for name in names]
        _refuse_duplicates(nodes, "node")
        for side in (supply, returns):
            _refuse_duplicates([pipe for pipe in side if "name" in pipe], "pipe")
        self.nodes = {node["name"]: node for node in nodes}
        for pipe in pipes:
            self._require_nodes((pipe["from"], pipe["to"]), pipe["place"])
            if pipe["from"] == pipe["to"]:
                raise InputError(f"{pipe['place']}: both ends are '{pipe['to']}'. Correct one.")
        self._require_nodes(plants, "plants")
        self._check_kinds(plants)
        if substations is None:
            self._require_nodes(consumers or (), "consumers")
            chosen = consumers or self._find_consumers(supply, returns, plants)
            self.consumers = {name: {**self.nodes[name], "node": name} for name in chosen}
        else:
            self.consumers = self._substations(substations, consumers)
        self._check_nodes(plants, is_listed=consumers is not None, has_table=bool(substations))
        at_consumers = [consumer["node"] for consumer in self.consumers.values()]
        self.sides = dict.fromkeys(SIDES, PipeGraph(self.nodes, supply, plants, at_consumers))
        on_return = set(_ends(returns))
        self.plants = {
            name: _return_node(name, given, on_return, f"plants.{name}", "Give its return_node")
            for name, given in plants.items()
        }
        remedy = "Give a table of substations, with the node and the return_node of each"
        for row in self.consumers.values():
            given = row.get("return_node")
            row["return_node"] = _return_node(row["node"], given, on_return, row["place"], remedy)
        if returns:
            at_consumers = [consumer["return_node"] for consumer in self.consumers.values()]
            self.sides["return"] = PipeGraph(
                self.nodes, returns, self.plants.values(), at_consumers
            )
            self._check_levels()

    def set_values(self, values: Mapping[str, Mapping[str, float]]) -> None:
        """Give consumers further values, by field and name, and check all of their demands.

        They count before the tables', also where the valve then holds something else.
        """
        for name in {name for field in VALVE_FIELDS for name in values.get(field, ())}:
            for field in VALVE_FIELDS:
                self.consumers[name].pop(field, None)
        for field, numbers in values.items():
            for name, number in numbers.items():
                self.consumers[name][field] = number
        doubtful = defaultdict(list)
        for name, row in self.consumers.items():
            if min(row.get(field, 0) for field in DEMANDS) < 0:
                is_added = any(values.get(field, {}).get(name, 0) < 0 for field in DEMANDS)
                place = f"consumer_values, '{name}'" if is_added else row["place"]
                raise InputError(f"{place}: the demand is negative. Give zero or more.")
            if row.get("heat_demand") and row.get("demand_factor", 1) != 1:
                doubtful[TWO_DEMANDS].append(repr(name))
            if "heat_demand" in row and row.get("demand_share"):
                doubtful[SHARE_UNUSED].append(repr(name))
        _warn(doubtful)

    def _substations(self, rows: list[Row], listed: Collection[str] | None) -> dict[str, Row]:
        rows = [{"name": row["node"], **row} for row in rows]
        _refuse_duplicates(rows, "substation")
        for row in rows:
            self._require_nodes([row["node"]], row["place"])
        found = {row["name"]: row for row in rows}
        for name in (name for name in listed or () if name not in found):
            raise InputError(f"consumers: '{name}' is not a substation. {suggestion(name, found)}")
        return {name: found[name] for name in listed or found}

    def _check_levels(self) -> None:
        """Consumers and plants have no head of their own, so a step there would drive a flow."""
        pairs = [(row["node"], row["return_node"]) for row in self.consumers.values()]
        height = self.sides["supply"].height
        uneven = [repr(a) for a, b in (*pairs, *self.plants.items()) if height(a) != height(b)]
        if uneven:
            warnings.warn(
                f"At {some_of(uneven)}, supply and return differ in height, and the head of that "
                "step is left out. Give both one height.",
                stacklevel=2,
            )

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

    def _find_consumers(
        self, supply: list[Row], returns: list[Row], plants: Collection[str]
    ) -> list[str]:
        degree = Counter(_ends(supply))
        excluded = {*plants, *(set(_ends(returns)) - degree.keys())}
        has_kinds = any("kind" in node for node in self.nodes.values())
        found = [
            name
            for name, node in self.nodes.items()
            if _draws_heat(node) and not (name in plants and _is_output(node, has_kinds))
        ]
        if not has_kinds:
            found = found or [n for n in self.nodes if degree[n] <= 1 and n not in excluded]
        if not found:
            raise InputError(
                "The network has no consumer. List some in consumers, or give the node table a "
                "column 'kind' that says 'consumer'."
            )
        return found

    def _check_nodes(self, plants: Collection[str], is_listed: bool, has_table: bool) -> None:
        served, doubtful = {row["node"] for row in self.consumers.values()}, defaultdict(list)
        for name, node in self.nodes.items():
            stated = any(node.get(field) for field in CONSUMER_FIELDS)
            if name not in served:
                if stated or _draws_heat(node):
                    doubtful[NO_CONSUMERS].append(repr(name))
            elif has_table:
                if stated:
                    doubtful[BESIDE_SUBSTATIONS].append(repr(name))
            elif name in plants and not is_listed and "kind" not in node:
                doubtful[AT_A_PLANT].append(repr(name))
        _warn(doubtful)


def _warn(doubtful: Mapping[str, list[str]]) -> None:
    for doubt, names in doubtful.items():
        warnings.warn(doubt.format(some_of(names)), stacklevel=2)


def _ends(pipes: list[Row]) -> list[str]:
    return [pipe[end] for pipe in pipes for end in ("from", "to")]


def _return_node(node: str, given: object, on_return: set[str], place: str, remedy: str) -> str:
    """Without return pipes in the table, the return mirrors the supply."""
    name = node if given is None else as_text(given)
    if not on_return and name != node:
        raise InputError(
            f"{place}: its return_node is '{name}', but the pipe table marks no pipe as a return. "
            "Name its column is_supply in pipe_columns, or leave return_node out."
        )
    if on_return and name not in on_return:
        advice = suggestion(name, sorted(on_return))
        raise InputError(
            f"{place}: no return pipe reaches '{name}'. "
            + (f"{remedy}. {advice}" if given is None else advice)
        )
    return name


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
