"""Which element of a pandapipes net stands for which block of a network's model."""

from collections import defaultdict
from typing import Any, NamedTuple

from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.systems.networks.district_heating import DistrictHeating
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS, Element, NetTables


class Match(NamedTuple):
    """`is_reversed` says that the block's inlet is at the element's second junction."""

    element: Element
    block: Any
    is_reversed: bool = False


class Matching:
    """A PandapipesNetwork's blocks are found by their indices in the net.

    For a DistrictHeating, the net's junctions bear the names of its nodes' blocks, and everything
    else is found by the junctions at its ends.

    Attributes:
        junctions: the blocks' names by the net's index.
        pipes, consumers, plants, boundaries: the plant that holds the pressure comes first.
    """

    def __init__(self, tables: NetTables, network: Any) -> None:
        self._tables, self._network = tables, network
        self._by_ends = isinstance(network, DistrictHeating)
        if self._by_ends:
            nodes = [*network.supply_nodes.values(), *network.return_nodes.values()]
            self.junctions = self._named(list(dict.fromkeys(node.local_name for node in nodes)))
            pipes = [*network.supply_pipes.values(), *network.return_pipes.values()]
        else:
            known = network.junctions.keys() & tables.junctions.keys()
            self.junctions = {index: network.junctions[index].local_name for index in sorted(known)}
            pipes = list(network.pipes.values())
        self.pipes = self._matches(pipes, "pipe")
        self.consumers = self._all_of(list(network.consumers.values()), "heat_consumer")
        plants = sorted(network.plants.values(), key=lambda plant: plant.pump.sets_flow)
        self.plants = self._all_of(plants, *PUMPS)
        self.boundaries = [
            Match(element, block)
            for element in tables.elements
            if element.table in ("ext_grid", "sink", "source")
            and (block := network.component(_block_name(element))) is not None
        ]
        self._check_pumps()

    def _named(self, names: list[str]) -> dict[int, str]:
        indices = defaultdict(list)
        for index, junction in self._tables.junctions.items():
            if "name" in junction.row:
                indices[str(junction.row["name"])].append(index)
        spare = sorted(indices.keys() - set(names))
        for name in names:
            if len(found := indices.get(name, [])) != 1:
                advice = f" Here: {suggestion(name, spare)}" if spare and not found else ""
                raise InputError(
                    f"The net has {len(found)} junctions named '{name}'. Give the name of each of "
                    f"the model's nodes to one junction.{advice}"
                )
        return {indices[name][0]: name for name in names}

    def _ends(self, block: Any) -> tuple[str, str]:
        into, out_of = (
            self._network.component(f"{w}_{block.local_name}") for w in ("into", "from")
        )
        return into.source.parent_block().local_name, out_of.destination.parent_block().local_name

    def _matches(self, blocks: list[Any], *tables: str) -> list[Match]:
        """Elements that lie side by side are taken in their order."""
        waiting: dict[Any, list[Element]] = defaultdict(list)
        for element in (e for e in self._tables.elements if e.table in tables):
            ends = tuple(map(self.junctions.get, element.ends))
            waiting[ends if self._by_ends else _block_name(element)].append(element)
        matches = []
        for block in blocks:
            key = self._ends(block) if self._by_ends else block.local_name
            if waiting[key]:
                matches.append(Match(waiting[key].pop(0), block))
            elif self._by_ends and "pipe" in tables and waiting[key[::-1]]:
                matches.append(Match(waiting[key[::-1]].pop(0), block, is_reversed=True))
        return matches

    def _all_of(self, blocks: list[Any], *tables: str) -> list[Match]:
        matches = self._matches(blocks, *tables)
        found = {id(match.block) for match in matches}
        for block in (block for block in blocks if id(block) not in found):
            place = " from '{}' to '{}'".format(*self._ends(block)) if self._by_ends else ""
            raise InputError(
                f"The net has no {' or '.join(tables)} in service for '{block.local_name}'. "
                f"Add one{place}, or build the model from this net."
            )
        return matches

    def _check_pumps(self) -> None:
        if not self.plants:
            raise InputError("The model has no plant to control. Give its net a circulation pump.")
        for element, plant, _ in self.plants:
            needed = "circ_pump_mass" if plant.pump.sets_flow else "circ_pump_pressure"
            if element.table != needed:
                duty = "feeds a flow" if plant.pump.sets_flow else "holds a pressure rise"
                raise InputError(
                    f"{element}: '{plant.local_name}' {duty}. Replace the pump by a {needed}."
                )


def _block_name(element: Element) -> str:
    return f"{element.table}_{element.index}"
