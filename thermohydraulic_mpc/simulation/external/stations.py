"""A network's supply plants and substations alone, for a simulator that has only the pipes."""

from typing import Any

from pyomo.core import Constraint, Expression, Objective
from pyomo.core.expr import identify_variables
from pyomo.network import Arc

from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.junction import Junction
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.sink import Sink
from thermohydraulic_mpc.components.source import Source
from thermohydraulic_mpc.indexing import own_components
from thermohydraulic_mpc.systems.networks.network import Network

#: A station's name follows these in those of the Source before it and the Sink after it.
BEFORE, AFTER = "before_", "after_"


def cut_out_pipes(network: Network, stations: list[Any]) -> None:
    """Leave each station between a Source and a Sink, whose inputs stand for the pipes.

    The Source gives the pressure where the station sets its flow, and otherwise the flow.
    """
    for arc in list(own_components(network, Arc)):
        if arc.expanded_block is not None:
            network.del_component(arc.expanded_block)
        network.del_component(arc)
    gone = [
        part
        for part in parts(network)
        if part.parent_block() is network and isinstance(part, Pipe | Junction | Source | Sink)
    ]
    _drop_statements_about(network, gone)
    for part in gone:
        network.del_component(part)
    for station in stations:
        _reopen_circuits(station)
        name, time = station.local_name, network.time
        sets_flow = getattr(station, "pump", station).sets_flow
        source = Source(time=time, pressure=1e5) if sets_flow else Source(time=time)
        network.add(BEFORE + name, source)
        sink = network.add(AFTER + name, Sink(time=time))
        network.join(f"{BEFORE}{name}_arc", source.outlet, station.inlet)
        network.join(f"{AFTER}{name}_arc", station.outlet, sink.inlet)


def _drop_statements_about(network: Network, gone: list[Any]) -> None:
    blocks = {id(inner) for part in gone for inner in part.block_data_objects()}
    for block in dict.fromkeys([network, network.model()]):
        for kind in (Expression, Constraint, Objective):
            for statement in list(own_components(block, kind)):
                used = (v for item in statement.values() for v in identify_variables(item.expr))
                if any(id(variable.parent_block()) in blocks for variable in used):
                    block.del_component(statement)


def _reopen_circuits(station: Any) -> None:
    """In a discretised model, an Arc inside a plant holds the pressure of the whole network."""
    for arc in station.component_objects(Arc, active=None):
        block = arc.expanded_block
        if block is not None and block.component("mass_flow_equality") is not None:
            block.mass_flow_equality.activate()
            for name in ("pressure_reference", "reference_pressure"):
                if block.component(name) is not None:
                    block.del_component(name)
