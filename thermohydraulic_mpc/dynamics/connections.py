"""What a model's Arcs say at one time point, read without expanding them.

Expanded Arcs cannot be discretised, so the model would have to be copied first, and the copy and
the expansion each take longer than reading the rest of it.
"""

from typing import Any, NamedTuple

from pyomo.core import ConcreteModel, Param
from pyomo.core.base.block import BlockData
from pyomo.core.expr import EqualityExpression
from pyomo.dae import ContinuousSet
from pyomo.network import Arc, Port

from thermohydraulic_mpc.components.base.circuits import Circuits
from thermohydraulic_mpc.components.base.ports import (
    balance_heat_flows,
    heat_partners,
    holds_temperature,
)
from thermohydraulic_mpc.indexing import components


class Link(NamedTuple):
    """An equation of an Arc, with as much of a Constraint's interface as reading takes."""

    arc: Any
    expr: Any
    equality: bool = True

    @property
    def name(self) -> str:
        return str(self.arc.name)

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        left, right = self.expr.args
        return right, left, right


def arcs_in(model: BlockData, active: bool = True) -> list[Any]:
    found = (arc for arcs in components(model, Arc, active=active) for arc in arcs._data.values())
    return [arc for arc in found if arc.active or not active]


def are_plain(root: BlockData, time: ContinuousSet) -> bool:
    """Whether no Arc is expanded, and each only joins quantities over time as ours do."""
    for arc in arcs_in(root, active=False):
        if arc.expanded_block is not None:
            return False
        first, second = arc.ports
        if first._rules != second._rules or not (
            _is_plain(first, time) and _is_plain(second, time)
        ):
            return False
    return True


def _is_plain(port: Any, time: ContinuousSet) -> bool:
    return all(
        getattr(member, "_index_set", None) is time
        and port._rules[name][0] in (Port.Equality, balance_heat_flows)
        for name, member in port.vars.items()
    )


class Connections:
    """Those of a block in a model whose Arcs `are_plain`. Checks how its ports are joined.

    Attributes:
        links: the equations of the block's own Arcs, with its closed circuits' pressures.
        heat_flows: by the id of a heat node's Expression, the sum of the flows into it.
    """

    def __init__(self, model: BlockData, point: float) -> None:
        self._point = point
        closures = {id(closure.arc): closure for closure in Circuits(model.model()).closures()}
        # Kept, as Pyomo's items refer to their model only weakly.
        self._block = block = ConcreteModel()
        pressures = {key: closure.pressure for key, closure in closures.items()}
        block.reference_pressure = Param(list(closures), initialize=pressures, mutable=True)
        self.links: list[Link] = []
        self.heat_flows: dict[int, Any] = {}
        for arc in arcs_in(model):
            first, second = arc.ports
            closure = closures.get(id(arc))
            for name in sorted(first.vars):
                left, right = first.vars[name][point], second.vars[name][point]
                if first._rules[name][0] is balance_heat_flows:
                    if not (holds_temperature(first) or holds_temperature(second)):
                        self._link(arc, left, -right)
                elif not (closure and name == "mass_flow"):
                    self._link(arc, left, right)
            if closure and closure.held is not None:
                self._link(arc, closure.held[point], block.reference_pressure[id(arc)])
        ports = {id(port): port for arc in arcs_in(model.model()) for port in arc.ports}
        for port in ports.values():
            for name, (rule, _) in port._rules.items():
                if rule is balance_heat_flows:
                    self._sum_heat_flows(port, name)

    def _link(self, arc: Any, left: Any, right: Any) -> None:
        self.links.append(Link(arc, EqualityExpression((left, right))))

    def _sum_heat_flows(self, port: Any, name: str) -> None:
        others = heat_partners(port)
        if holds_temperature(port):
            inflow = port.vars[name][self._point]
            outflows = (other.vars[name][self._point] for other in others)
            self.heat_flows[id(inflow)] = inflow.expr - sum(outflows)
