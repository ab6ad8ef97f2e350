"""The tables of a pandapipes net: what is in service, supported and connected."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError, some_of

PUMPS = ("circ_pump_pressure", "circ_pump_mass")
SUPPORTED = ("junction", "pipe", "valve", "ext_grid", "sink", "source", "heat_consumer", *PUMPS)
ENDS = ("from_junction", "to_junction", "junction", "return_junction", "flow_junction")


class NetTables:
    """The tables of a net, checked. Rows are dictionaries without their empty cells."""

    def __init__(self, net: Any) -> None:
        if not hasattr(net, "get") or "junction" not in net:
            raise InputError(f"net is a {type(net).__name__}. Give a pandapipes net or its file.")
        self.net = net
        self.ambient_temperature = net.get("user_pf_options", {}).get("ambient_temperature", 293.15)
        self.heights = {index: row["height_m"] for index, row in self._rows("junction")}
        for component in net["component_list"]:
            table = component.table_name()
            if table not in SUPPORTED and (used := [str(index) for index, _ in self._rows(table)]):
                raise InputError(
                    f"{table} {some_of(used)}: this element is not supported. Take it out of "
                    f"service, or replace it by one of: {', '.join(SUPPORTED)}."
                )
        self._elements = self._conducting()
        self._check_reach()

    def _rows(self, table: str) -> Iterator[tuple[int, dict[str, Any]]]:
        for index, row in self.net.get(table, pd.DataFrame()).to_dict("index").items():
            row = {
                k: v
                for k, v in row.items()
                if not (np.isscalar(v) and pd.isna(v)) and v is not None
            }
            if row.get("in_service", True):
                yield index, row

    def _conducting(self) -> list[tuple[str, int, dict[str, Any]]]:
        elements, shut_pipes = [], set()
        for index, row in self._rows("valve"):
            if row.get("et") == "pi":
                if row["opened"] and row["loss_coefficient"]:
                    raise InputError(
                        f"valve {index}: a loss in a valve on a pipe is not supported. Add it to "
                        "the pipe's loss_coefficient."
                    )
                shut_pipes.update([] if row["opened"] else [row["element"]])
            elif row["opened"]:
                if "element" in row:
                    row.update(from_junction=row.pop("junction"), to_junction=row["element"])
                elements.append(("valve", index, row))
        for table in SUPPORTED:
            if table not in ("junction", "valve"):
                skipped = shut_pipes if table == "pipe" else ()
                elements += [(table, i, row) for i, row in self._rows(table) if i not in skipped]
        return [e for e in elements if all(end in self.heights for end in _ends(e[2]))]

    def _check_reach(self) -> None:
        islands = DisjointSet(self.heights)
        for table, _, row in self._elements:
            if table in ("pipe", "valve", *PUMPS):
                islands.merge(*_ends(row))
        feeds = [row for table, _, row in self._elements if table in ("ext_grid", *PUMPS)]
        fed = {islands[_ends(row)[0]] for row in feeds}
        lost = [
            f"{table} {index}" + (f" ('{row['name']}')" if "name" in row else "")
            for table, index, row in sorted(self._elements, key=lambda e: e[0] in ("pipe", "valve"))
            if any(islands[end] not in fed for end in _ends(row))
        ]
        if lost:
            raise InputError(
                f"{some_of(lost)}: not connected to an ext_grid or a circulation pump. Connect "
                "them, or take them out of service."
            )

    def elements(self) -> Iterator[tuple[str, int, dict[str, Any]]]:
        """All but those that close a loop without resistance, around which any flow would do."""
        joined = DisjointSet(self.heights)
        for table, index, row in self._elements:
            resists = (
                table not in ("pipe", "valve") or row.get("length_km") or row["loss_coefficient"]
            )
            if resists or joined.merge(*_ends(row)):
                yield table, index, row

    def fluid(self) -> Fluid:
        known = self.net["fluid"]
        if known.is_gas:
            raise InputError(
                f"The net's fluid '{known.name}' is a gas. Only liquids are supported."
            )
        fed = [
            row[key] for _, _, row in self._elements for key in ("t_k", "t_flow_k") if key in row
        ]
        temperature = np.array([np.mean(fed or [293.15])])
        density, specific_heat, viscosity = (
            float(np.ravel(get(temperature))[0])
            for get in (known.get_density, known.get_heat_capacity, known.get_viscosity)
        )
        return Fluid(density, specific_heat, viscosity)

    def positions(self) -> dict[int, tuple[float, float]]:
        rows = self._rows("junction_geodata")
        return {index: (row["x"], row["y"]) for index, row in rows if {"x", "y"} <= row.keys()}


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


def _ends(row: dict[str, Any]) -> list[int]:
    return [row[key] for key in ENDS if key in row]
