"""A model's Ports and Arcs, with what is wrong in how they are joined. Nothing here raises."""

from collections import Counter
from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.network import Port

from thermohydraulic_mpc.components.base.ports import holds_temperature
from thermohydraulic_mpc.dynamics.connections import arcs_in
from thermohydraulic_mpc.indexing import blocks, own_components

# The names of a flow in our ports and in those of IDAES begin like this.
FLOWS = ("mass_flow", "flow_mass", "flow_mol", "flow_vol")


class Medium(Enum):
    FLUID = "fluid"
    HEAT = "heat"
    OTHER = "other"


class Joint(NamedTuple):
    """An Arc in force. A fluid's `source` is its outlet, whichever way the Arc was written."""

    arc: Any
    source: Any
    destination: Any
    medium: Medium
    is_directed: bool
    fault: str


def ports_of(block: BlockData) -> Iterator[Any]:
    for container in own_components(block, Port):
        if not container.is_reference():
            yield from container._data.values()


def lineage(block: Any) -> Iterator[Any]:
    """The block, and those around it from the inside out."""
    while block is not None:
        yield block
        block = block.parent_block()


class Wiring:
    """That of a whole model, whether or not its Arcs are expanded.

    Attributes:
        joints: its Arcs.
        expansions: the id of each block that holds the equations of an Arc.
    """

    def __init__(self, model: BlockData) -> None:
        everything = blocks(model, active=False)
        self._records = {
            id(record.port): record
            for block in everything
            for record in vars(block).get("fluid_ports", ())
        }
        self._inner = self._inner_ports([port for block in everything for port in ports_of(block)])
        self._exposed = set(map(id, self._inner.values()))
        arcs = arcs_in(model, active=False)
        self.expansions = {id(arc.expanded_block) for arc in arcs}
        arcs = [arc for arc in arcs if _is_in_force(arc)]
        self._arc_counts = Counter(id(self._innermost(port)) for a in arcs for port in a.ports)
        self.joints = [self._joint(arc) for arc in arcs]

    def _inner_ports(self, ports: list[Any]) -> dict[int, Any]:
        """By the id of a port, that of a sub-block which it stands for, as after `extends`."""
        inner = {key: r.inner for key, r in self._records.items() if r.inner is not None}
        by_members: dict[frozenset[int], list[Any]] = {}
        # The blocks are listed from the outside in.
        for port in reversed(ports):
            alike = by_members.setdefault(frozenset(map(id, port.vars.values())), [])
            if port.vars and id(port) not in self._records:
                owner = port.parent_block()
                for other in alike:
                    if any(b is owner for b in lineage(other.parent_block().parent_block())):
                        inner[id(port)] = other
            alike.append(port)
        return inner

    def inwards(self, port: Any) -> Iterator[Any]:
        """The port, and those further inside for which it stands."""
        while port is not None:
            yield port
            port = self._inner.get(id(port))

    def _innermost(self, port: Any) -> Any:
        *_, innermost = self.inwards(port)
        return innermost

    def is_open(self, port: Any) -> bool:
        """Whether it lacks an Arc. A port that holds a temperature is then merely adiabatic."""
        innermost = self._innermost(port)
        is_served = id(port) in self._exposed or self._arc_counts[id(innermost)]
        return not is_served and not holds_temperature(innermost)

    def takes_one_arc(self, port: Any) -> bool:
        """Whether it is a component's port that needs exactly one."""
        port = self._innermost(port)
        is_heat = "heat_flow" in port.vars and hasattr(type(port.parent_block()), "add_heat_port")
        return id(port) in self._records or (is_heat and not holds_temperature(port))

    def _is_inlet(self, port: Any) -> bool | None:
        record = self._records.get(id(self._innermost(port)))
        return record.is_inlet if record else None

    def _joint(self, arc: Any) -> Joint:
        source, destination = arc.ports
        sides = self._is_inlet(source), self._is_inlet(destination)
        if sides in ((True, False), (True, None), (None, False)):
            source, destination = destination, source
        medium = _medium(source)
        is_directed = sides != (None, None) or (arc.directed and medium is not Medium.HEAT)
        return Joint(arc, source, destination, medium, is_directed, self._fault(*arc.ports))

    def _fault(self, first: Any, second: Any) -> str:
        if set(first.vars) != set(second.vars):
            return "its ports carry different quantities"
        if (is_inlet := self._is_inlet(first)) is not None and is_inlet == self._is_inlet(second):
            return "it joins two inlets" if is_inlet else "it joins two outlets"
        if all(holds_temperature(self._innermost(port)) for port in (first, second)):
            return "both ports hold a temperature, and need a Conduction between them"
        for port in (first, second):
            count = self._arc_counts[id(self._innermost(port))]
            if count > 1 and self.takes_one_arc(port):
                return f"{port.name} has {count} Arcs, but takes one"
        return ""


def _is_in_force(arc: Any) -> bool:
    """Expansion deactivates an Arc, and leaves a block in its place."""
    expansion = arc.expanded_block
    is_active = arc.active or (expansion is not None and expansion.active)
    ports = arc.ports or ()
    return bool(is_active and ports and all(port.parent_block() is not None for port in ports))


def _medium(port: Any) -> Medium:
    if any(name.startswith(FLOWS) for name in port.vars):
        return Medium.FLUID
    return Medium.HEAT if "heat_flow" in port.vars else Medium.OTHER
