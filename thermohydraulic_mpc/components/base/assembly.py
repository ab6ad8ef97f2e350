"""Joining the parts of a component that is made of others."""

from typing import Any

from pyomo.network import Port

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.declarations import arc_between
from thermohydraulic_mpc.components.conduction import Conduction


class Assembly(Component):
    """A Component with numbered parts, and Arcs between them."""

    def add(self, name: str, part: Any) -> Any:
        """Add a part under this name, and return it.

        :meta private:
        """
        self.add_component(name, part)
        return part

    def join(self, name: str, source: Port, destination: Port) -> None:
        """Add an Arc between two ports.

        :meta private:
        """
        self.add_component(name, arc_between(source, destination))

    def conduct(self, name: str, start: Port, end: Port, conductance: Any) -> None:
        """Add a Conduction between two heat ports.

        :meta private:
        """
        path = self.add(name, Conduction(time=self.time, conductance=conductance))
        self.join(f"{name}_start", start, path.start)
        self.join(f"{name}_end", path.end, end)
