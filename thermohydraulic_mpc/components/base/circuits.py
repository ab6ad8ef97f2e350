"""Checking how components are joined, and closing the loops that they form."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from pyomo.core import Constraint, Param
from pyomo.core.base.block import BlockData
from pyomo.network import Arc, Port
from scipy.cluster.hierarchy import DisjointSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.liquids import share_fluid
from thermohydraulic_mpc.components.base.ports import FluidPort, holds_temperature
from thermohydraulic_mpc.components.base.quantities import QUANTITIES, units
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import blocks, own_components


def parts(model: BlockData) -> list[Component]:
    return [block for block in blocks(model) if isinstance(block, Component)]


def quantities_named(model: BlockData, name: str) -> list[Any]:
    """Each part's Var or Expression of this name, but for those that only add up others."""
    return quantities_of(parts(model), name)


def quantities_of(listed: Iterable[Component], name: str) -> list[Any]:
    return [p.component(name) for p in listed if name in p._decl and not p.totals_its_parts]


def _arcs(port: Port) -> list[Arc]:
    """Arcs in force: expansion deactivates an Arc, and leaves a block in its place."""
    return [
        arc
        for arc in port.arcs()
        if arc is not None
        and arc.parent_block() is not None
        and (arc.active or (arc.expanded_block is not None and arc.expanded_block.active))
    ]


def _path(record: FluidPort) -> Hashable:
    return id(record.port.parent_block()), record.path


def _suits_a_reference(inlet: Port) -> tuple[bool, bool]:
    part = inlet.parent_block()
    return part.reference_pressure is not None, part.sets_flow


class Closure(NamedTuple):
    """A closed circuit has one mass balance too many, and no pressure of its own.

    So the `arc` goes without its balance, and the Var `held` is kept at `pressure`. It is None if
    the user has fixed a pressure.
    """

    arc: Arc
    held: Any
    pressure: float


class Circuits:
    """The fluid ports of a model, grouped by which of them the same liquid passes.

    Making one raises InputError if the ports are joined in a way that has no solution.
    """

    def __init__(self, model: BlockData) -> None:
        self._parts = parts(model)
        self._records = {id(r.port): r for part in self._parts for r in part.fluid_ports}
        self._check_ports()
        self._circuits = self._groups(through_pumps=True)
        self._check_flow_setters()
        self._share_fluids()

    def _check_ports(self) -> None:
        exposed = {id(record.inner) for record in self._records.values()}
        for part in self._parts:
            for port in own_components(part, Port):
                if id(port) in exposed or port.is_indexed() or holds_temperature(port):
                    continue
                if id(port) in self._records or "heat_flow" in port.vars:
                    self._check_port(port)

    def _check_port(self, port: Port) -> None:
        arcs = _arcs(port)
        if not arcs:
            raise InputError(
                f"The port '{port.name}' is not connected. Join it to another with an Arc"
                + (", or end it with a Source or Sink." if id(port) in self._records else ".")
            )
        record = self._records.get(id(port))
        if record is None:
            return
        if len(arcs) > 1:
            raise InputError(
                f"The port '{port.name}' has the Arcs {some_of(arc.name for arc in arcs)}, but "
                "takes one. Branch with a Splitter or Mixer."
            )
        other = arcs[0].ports[arcs[0].ports[0] is port]
        partner = self._records.get(id(other))
        if set(other.vars) != set(port.vars) or (partner and partner.is_inlet == record.is_inlet):
            raise InputError(
                f"Arc '{arcs[0].name}' joins '{port.name}' and '{other.name}'. "
                "Join a fluid outlet to a fluid inlet."
            )

    def _groups(self, through_pumps: bool) -> list[list[FluidPort]]:
        sets = DisjointSet(self._records)
        first_on_path: dict[Hashable, int] = {}
        for key, record in self._records.items():
            part = record.port.parent_block()
            if record.inner is not None:
                sets.merge(key, id(record.inner))
            elif through_pumps or not part.sets_flow:
                sets.merge(key, first_on_path.setdefault(_path(record), key))
            for arc in _arcs(record.port):
                if all(id(end) in self._records for end in arc.ports):
                    sets.merge(*map(id, arc.ports))
        groups = defaultdict(list)
        for key, record in self._records.items():
            groups[sets[key]].append(record)
        return list(groups.values())

    def _is_open(self, record: FluidPort, to_any_flow: bool = False) -> bool:
        """Whether liquid passes between this port and the outside, or a block of another kind."""
        part = record.port.parent_block()
        if part.is_boundary:
            return not (to_any_flow and part.sets_flow)
        return any(id(end) not in self._records for arc in _arcs(record.port) for end in arc.ports)

    def _check_flow_setters(self) -> None:
        """Pumps and sources must not be the only ways into and out of a part of a circuit."""
        circuit_of = {id(record): circuit for circuit in self._circuits for record in circuit}
        enclosed = [
            group
            for group in self._groups(through_pumps=False)
            if not any(self._is_open(record, to_any_flow=True) for record in group)
            and (len(group) < len(circuit_of[id(group[0])]) or any(map(self._is_open, group)))
        ]
        if enclosed:
            owners = [record.port.parent_block() for record in min(enclosed, key=len)]
            names = dict.fromkeys(f"'{owner.name}'" for owner in owners if owner.sets_flow)
            raise InputError(
                f"{some_of(names)} are in series and each sets the mass flow, so the flows "
                "conflict and the pressure between them is undetermined. Remove one, give a pump "
                'control="pressure_rise", or give the liquid between them another way out.'
            )

    def _share_fluids(self) -> None:
        """Circuits that pass through one body of liquid, as a tank's do, count as one."""
        owners = {id(part): part for part in self._parts if part.fluid_ports}
        joined = DisjointSet(owners)
        for circuit in self._circuits:
            # An assembly's own ports may belong to different liquids, as a heat exchanger's do.
            passed = [
                id(part)
                for part in (record.port.parent_block() for record in circuit)
                if part.fluid_parameters
            ]
            for key in passed:
                joined.merge(passed[0], key)
        groups = defaultdict(list)
        for key, part in owners.items():
            groups[joined[key]].append(part)
        for group in groups.values():
            share_fluid(group)

    def closures(self) -> Iterator[Closure]:
        """One for each circuit that is still to be closed, on the Arc into its first pump."""
        for circuit in self._circuits:
            inlets = [record.port for record in circuit if record.is_inlet and _arcs(record.port)]
            expansions = (_arcs(port)[0].expanded_block for port in inlets)
            if any(map(self._is_open, circuit)) or not all(
                block is None or block.mass_flow_equality.active for block in expansions
            ):
                continue
            port = max(inlets, key=_suits_a_reference)
            part = port.parent_block()
            pressure, last = part.reference_pressure, part.time.last()
            held = (part.outlet if part.reference_at_outlet else port).pressure
            yield Closure(
                _arcs(port)[0],
                None if any(record.port.pressure[last].is_fixed() for record in circuit) else held,
                QUANTITIES["pressure"].start if pressure is None else pressure,
            )

    def close(self) -> None:
        """Put the `closures` on the expanded Arcs, each with a Param `reference_pressure`."""
        for arc, held, pressure in self.closures():
            block = arc.expanded_block
            block.mass_flow_equality.deactivate()
            if held is not None:
                time = held.index_set()
                block.reference_pressure = Param(initialize=pressure, units=units.Pa, mutable=True)
                block.pressure_reference = Constraint(
                    time, rule={t: held[t] == block.reference_pressure for t in time}
                )
