"""The tables of a pandapipes net: what is in service, supported and filled in."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.errors import InputError, some_of

PUMPS = ("circ_pump_pressure", "circ_pump_mass")
# For each table of elements, the columns of their junctions and the others that must be filled.
COLUMNS = {
    "valve": (("junction", "element"), ("inner_diameter_mm", "loss_coefficient", "opened")),
    "pipe": (
        ("from_junction", "to_junction"),
        ("length_km", "inner_diameter_mm", "k_mm", "loss_coefficient", "sections"),
    ),
    "ext_grid": (("junction",), ()),
    "sink": (("junction",), ("scaling",)),
    "source": (("junction",), ("scaling",)),
    "heat_consumer": (("from_junction", "to_junction"), ()),
    "circ_pump_pressure": (("return_junction", "flow_junction"), ("plift_bar",)),
    "circ_pump_mass": (("return_junction", "flow_junction"), ("mdot_flow_kg_per_s",)),
}
# For the elements that have a `type`, the columns of the values that its letters put in force.
TYPED = {
    "ext_grid": {"p": "p_bar", "t": "t_k"},
    **{table: {"p": "p_flow_bar", "t": "t_flow_k"} for table in PUMPS},
}
# In J/(kg K). Only water has more, whatever a net calls it.
BRINES_SPECIFIC_HEAT = 4150.0


@dataclass(eq=False)
class Element:
    """A row without its empty cells. `ends` are its junctions, the inlet's first."""

    table: str
    index: int
    row: dict[str, Any]
    ends: tuple[int, ...] = ()

    def __str__(self) -> str:
        name = f" ('{self.row['name']}')" if self.row.get("name") else ""
        return f"{self.table} {self.index}{name}"

    def held(self, letter: str) -> float | None:
        """The pressure "p" in bar or the temperature "t" in K, if its type says that it holds."""
        if self.table not in TYPED or letter not in self.row["type"]:
            return None
        return float(self.row[TYPED[self.table][letter]])

    @property
    def outflow(self) -> float:
        """Of a sink or source, in kg/s. As in pandapipes, an empty cell is no flow."""
        flow = self.row.get("mdot_kg_per_s", 0.0) * self.row["scaling"]
        return float(flow if self.table == "sink" else -flow)

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.row:
                raise InputError(
                    f"{self}: {column} is empty. Fill it in. A net from an older pandapipes needs "
                    "pandapipes.convert_format first."
                )


class NetTables:
    """The tables of a net, checked.

    Attributes:
        junctions: all of them, by index.
        elements: those in service, and all valves.
        options: those that the net keeps for its pipeflow.
    """

    def __init__(self, net: Any) -> None:
        if not hasattr(net, "get") or "junction" not in net or "component_list" not in net:
            raise InputError(f"net is a {type(net).__name__}. Give a pandapipes net or its file.")
        self._net = net
        self.options = {"ambient_temperature": 293.15, **(net.get("user_pf_options") or {})}
        self._components = {part.table_name(): part for part in net["component_list"]}
        self._check_tables()
        self.junctions = {junction.index: junction for junction in self._rows("junction")}
        for junction in self.junctions.values():
            junction.require("height_m", "tfluid_k")
        self.elements = [self._checked(e) for table in COLUMNS for e in self._in_service(table)]

    def _rows(self, table: str) -> Iterator[Element]:
        rows = self._net.get(table, pd.DataFrame())
        if rows.index.has_duplicates:
            raise InputError(f"net.{table} has an index twice. Number its rows anew.")
        for index, row in rows.to_dict("index").items():
            filled = {column: cell for column, cell in row.items() if pd.isna(cell) is not True}
            yield Element(table, index, filled)

    def _in_service(self, table: str) -> list[Element]:
        # Of a valve, pandapipes reads only whether it is opened.
        return [e for e in self._rows(table) if table == "valve" or e.row.get("in_service", True)]

    def _check_tables(self) -> None:
        for table in (table for table in self._components if table not in ("junction", *COLUMNS)):
            if used := [str(element.index) for element in self._in_service(table)]:
                raise InputError(
                    f"{table} {some_of(used)}: this element is not supported. Take it out of "
                    f"service, or replace it by one of: {', '.join(COLUMNS)}."
                )
        if controllers := self._in_service("controller"):
            warnings.warn(
                f"{some_of(map(str, controllers))}: controllers are not imported, and the values "
                "in the net's tables hold. Give changing values as inputs.",
                stacklevel=2,
            )

    def _checked(self, element: Element) -> Element:
        row, (ends, required) = element.row, COLUMNS[element.table]
        if "diameter_m" in row and self._reads_metres(element.table):
            row["inner_diameter_mm"] = 1e3 * row["diameter_m"]
        element.require(*ends, *required)
        if element.table in TYPED:
            if row.get("type") not in ("p", "t", "pt"):
                raise InputError(f"{element}: type is {row.get('type')!r}. Give 'p', 't' or 'pt'.")
            element.require(*(TYPED[element.table][letter] for letter in row["type"]))
        # The element of a valve on a pipe is that pipe.
        element.ends = tuple(int(row[end]) for end in (ends[:1] if row.get("et") == "pi" else ends))
        for end in element.ends:
            if end not in self.junctions:
                raise InputError(f"{element}: the net has no junction {end}. Correct the index.")
        return element

    def _reads_metres(self, table: str) -> bool:
        """A net may have both columns of diameters. The one that its pandapipes reads counts."""
        return any(
            name == "diameter_m" for name, _ in self._components[table].get_component_input()
        )

    def rise(self, element: Element) -> float:
        start, end = (self.junctions[end].row["height_m"] for end in element.ends)
        return float(end - start)

    def fluid(self, kelvins: float) -> Fluid:
        known = self._net.get("fluid")
        if known is None:
            raise InputError("The net has no fluid. Give it one, or give the argument fluid.")
        if known.is_gas:
            raise InputError(
                f"The net's fluid '{known.name}' is a gas. Only liquids are supported."
            )
        for name in {"density", "heat_capacity", "viscosity"} - known.all_properties.keys():
            raise InputError(
                f"The net's fluid '{known.name}' has no {name}. Add it, or give the argument fluid."
            )
        density, specific_heat, viscosity = (
            float(np.ravel(get(np.array([kelvins])))[0])
            for get in (known.get_density, known.get_heat_capacity, known.get_viscosity)
        )
        freezing_point = WATER.freezing_point if specific_heat > BRINES_SPECIFIC_HEAT else None
        return Fluid(density, specific_heat, viscosity, freezing_point=freezing_point)

    def positions(self) -> dict[int, tuple[float, float]]:
        placed = (e for e in self._rows("junction_geodata") if {"x", "y"} <= e.row.keys())
        return {e.index: (e.row["x"], e.row["y"]) for e in placed}


def read_net(path: str | PathLike[str]) -> Any:
    try:
        import pandapipes
    except ImportError:
        raise InputError(
            "Reading a pandapipes file needs that package. Install thermohydraulic_mpc with its "
            "extra 'pandapipes'."
        ) from None
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        return pandapipes.from_json(str(path))
    except (UserWarning, ValueError, AttributeError, KeyError) as error:
        raise InputError(f"{path}: {error}. Save the net with pandapipes.to_json.") from None
