"""A liquid network from pandapipes."""

import math
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyomo.dae import ContinuousSet
from scipy.cluster.hierarchy import DisjointSet

from thermohydraulic_mpc.components.arguments import require_positive
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.quantities import units
from thermohydraulic_mpc.components.sink import Sink
from thermohydraulic_mpc.components.source import Source
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.indexing import collector_paused
from thermohydraulic_mpc.systems.district_heating import cell_count
from thermohydraulic_mpc.systems.network import Branch, Network
from thermohydraulic_mpc.systems.supply_plant import SupplyPlant

BAR = 1e5
MOST_CELLS = 50
PUMPS = ("circ_pump_pressure", "circ_pump_mass")
SUPPORTED = ("junction", "pipe", "valve", "ext_grid", "sink", "source", "heat_consumer", *PUMPS)
ENDS = ("from_junction", "to_junction", "junction", "return_junction", "flow_junction")


class PandapipesNetwork(Network):
    """The elements of a pandapipes net that are in service. Pressures are gauge, as there, in Pa.

    Each circulation pump is a SupplyPlant with its controls fixed at the net's values.

    Args:
        net: the net, or its JSON file.
        cell_length: m, of the control volumes of a pipe that the net leaves in one section. It
            gets at most 50. Any other pipe keeps its `sections`.
        fluid: by default the net's, at the mean temperature at which it is fed.

    Attributes:
        junctions, pipes, consumers: the blocks by their index in the net.
        plants: by the index of their flow junction.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        net: Any,
        cell_length: float = 10.0,
        price: Any = None,
        surcharge: float = 0.0,
        fuel_price: Any = None,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, cell_length=cell_length)
        reader = _Net(_loaded(net) if isinstance(net, str | PathLike) else net)
        fluid = fluid or reader.fluid()
        self.fuel_price = self.input(fuel_price, units.EUR / units.J)
        self.pipes: dict[int, Pipe] = {}
        self.consumers: dict[int, Consumer] = {}
        self.plants: dict[int, SupplyPlant] = {}
        branches: list[Branch] = []
        with collector_paused():
            for table, index, row in reader.elements():
                with within(f"{table} {index}"):
                    part, start, end = self._part(reader, table, index, row, cell_length, fluid)
                branches.append((self.add_named(table, index, part), start, end))
            labels = {node: ("junction", node) for node in reader.heights}
            self.junctions = nodes = self.connect(branches, labels, fluid)
        self.links = [(p, nodes[a], nodes[b]) for p, a, b in branches if isinstance(p, Pipe)]
        self.positions = {
            self.junctions[node].local_name: position
            for node, position in reader.positions().items()
            if node in self.junctions
        }
        losses = [p.heat_loss for p in self.pipes.values() if p.component("heat_loss") is not None]
        self.add_total("heat_loss", losses, units.W)
        self.add_total("unmet_heat", [c.unmet_heat for c in self.consumers.values()], units.W)
        self.add_totals((plant.boiler for plant in self.plants.values()), price, surcharge)

    def _part(
        self, reader: "_Net", table: str, index: int, row: Any, cell_length: float, fluid: Fluid
    ) -> tuple[Any, int | None, int | None]:
        time = self.time
        if table == "ext_grid":
            source = Source(time=time, pressure=row["p_bar"] * BAR, temperature=row["t_k"])
            return source, None, row["junction"]
        if table in ("sink", "source"):
            flow = row["mdot_kg_per_s"] * row["scaling"] * (1 if table == "sink" else -1)
            fed = reader.net["junction"].at[row["junction"], "tfluid_k"]
            return Sink(time=time, mass_flow=flow, backflow_temperature=fed), row["junction"], None
        if table in PUMPS:
            plant = self.plants[row["flow_junction"]] = self._plant(table, row, fluid)
            return plant, row["return_junction"], row["flow_junction"]
        start, end = row["from_junction"], row["to_junction"]
        if table == "heat_consumer":
            self.consumers[index] = Consumer(time=time, fluid=fluid, **_consumer(row, fluid))
            return self.consumers[index], start, end
        if row.get("qext_w"):
            raise InputError("qext_w on a pipe is not supported. Use a heat_consumer.")
        length, diameter = 1e3 * row.get("length_km", 0.0), _diameter(row, "inner")
        sections = int(row.get("sections", 1))
        pipe = Pipe(
            time=time,
            length=length,
            inner_diameter=diameter,
            cells=sections if sections > 1 else min(cell_count(length, cell_length), MOST_CELLS),
            roughness=row.get("k_mm", 0.0) / 1e3,
            rise=reader.heights[end] - reader.heights[start],
            minor_loss=row["loss_coefficient"],
            loss_coefficient=row.get("u_w_per_m2k", 0.0) * math.pi * _diameter(row, "outer"),
            ambient_temperature=row.get("text_k", reader.ambient_temperature),
            fluid=fluid,
        )
        if table == "pipe":
            self.pipes[index] = pipe
        return pipe, start, end

    def _plant(self, table: str, row: Any, fluid: Fluid) -> SupplyPlant:
        if "t_flow_k" not in row:
            raise InputError("it has no t_flow_k. Give the supply temperature.")
        holds_pressure = table == "circ_pump_pressure"
        plant = SupplyPlant(
            time=self.time,
            supply_temperature=row["t_flow_k"],
            pressure_rise=row["plift_bar"] * BAR if holds_pressure else None,
            mass_flow=None if holds_pressure else row["mdot_flow_kg_per_s"],
            fuel_price=self.fuel_price,
            fluid=fluid,
        )
        plant.pump.reference_pressure = None
        if "p_flow_bar" in row:
            plant.pump.reference_pressure = row["p_flow_bar"] * BAR
            plant.pump.reference_at_outlet = True
        return plant


class _Net:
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


def _loaded(path: str | PathLike[str]) -> Any:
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


def _diameter(row: dict[str, Any], which: str) -> float:
    for key in (f"{which}_diameter_mm", "inner_diameter_mm"):
        if key in row:
            return float(row[key]) / 1e3
    return float(row["diameter_m"])


def _consumer(row: dict[str, Any], fluid: Fluid) -> dict[str, Any]:
    demand, flow = row.get("qext_w"), row.get("controlled_mdot_kg_per_s")
    if demand is None and flow is not None and "deltat_k" in row:
        demand = flow * fluid.specific_heat * row["deltat_k"]
    if demand is None:
        raise InputError("a flow with a return temperature is not supported. Give qext_w.")
    held = {"mass_flow": flow}
    if flow is None:
        held = {"temperature_drop": row.get("deltat_k"), "return_temperature": row.get("treturn_k")}
    return {"heat_demand": abs(demand), "cooling": demand < 0, "room_temperature": None, **held}
