"""What a fluid port and a heat port carry, and how heat flows add up across Arcs."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import Constraint, Expression
from pyomo.network import Port

from thermohydraulic_mpc.errors import InputError


@dataclass
class FluidPort:
    """A component's record of one of its fluid ports.

    Ports with the same `path` carry the same liquid. `inner` is the port of a sub-block for which
    this one stands.
    """

    port: Port
    is_inlet: bool
    path: str
    inner: Port | None = None


def forward_flow(mass_flow: Any) -> Any:
    """Give the part of a flow that runs from inlet to outlet, for an upwind energy balance.

    Args:
        mass_flow: The flow in kg/s, as a number or a Pyomo expression.

    Returns:
        `max(mass_flow, 0)`, in a form that Pyomo accepts.
    """
    return (abs(mass_flow) + mass_flow) / 2


def backward_flow(mass_flow: Any) -> Any:
    """Give the part of a flow that runs from outlet to inlet, for an upwind energy balance.

    Args:
        mass_flow: The flow in kg/s, as a number or a Pyomo expression.

    Returns:
        `max(-mass_flow, 0)`, in a form that Pyomo accepts.
    """
    return (abs(mass_flow) - mass_flow) / 2


def balance_heat_flows(port: Port, name: str, index_set: Any) -> None:
    """The expansion rule of a heat port: the flows into all ports that meet add up to zero.

    A port that holds a temperature takes any number of Arcs, and its heat flow becomes the sum of
    the others'. This needs no variable for each Arc, and without Arcs it is adiabatic.
    """
    others = heat_partners(port)
    if holds_temperature(port):
        inflow: Expression = port.vars[name]
        outflows = [other.vars[name] for other in others]
        for t in index_set:
            inflow[t].set_value(inflow[t].expr - sum(outflow[t] for outflow in outflows))
    elif not holds_temperature(others[0]) and (arc := port.arcs(active=True)[0]).ports[0] is port:
        first, second = port.vars[name], others[0].vars[name]
        arc.expanded_block.heat_balance = Constraint(
            index_set, rule={t: first[t] + second[t] == 0 for t in index_set}
        )


def heat_partners(port: Port) -> list[Port]:
    """The ports that a heat port's Arcs lead to. Raises if it cannot be joined to them."""
    arcs = port.arcs(active=True)
    others = [arc.ports[arc.ports[0] is port] for arc in arcs]
    if holds_temperature(port):
        for arc, other in zip(arcs, others, strict=True):
            if holds_temperature(other):
                raise InputError(
                    f"Arc '{arc.name}' joins '{port.name}' and '{other.name}', which each hold a "
                    "temperature of their own. Put a Conduction between them."
                )
    elif len(arcs) > 1:
        raise InputError(
            f"The heat port '{port.name}' has {len(arcs)} Arcs but takes one. "
            "Give each path its own Conduction."
        )
    return others


def holds_temperature(port: Port) -> bool:
    return any(port is node for node in getattr(port.parent_block(), "heat_nodes", ()))
