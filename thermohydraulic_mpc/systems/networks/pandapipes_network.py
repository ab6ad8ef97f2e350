"""A liquid network from pandapipes."""

import math
from os import PathLike
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_positive
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.sink import Sink
from thermohydraulic_mpc.components.source import Source
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.indexing import collector_paused
from thermohydraulic_mpc.systems.networks.network import Branch, Network
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS, NetTables, read_net
from thermohydraulic_mpc.systems.networks.pipe_rows import cell_count
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant

BAR = 1e5
MOST_CELLS = 50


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
        reader = NetTables(read_net(net) if isinstance(net, str | PathLike) else net)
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
        self, reader: NetTables, table: str, index: int, row: Any, cell_length: float, fluid: Fluid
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
            cells=sections if sections > 1 else cell_count(length, cell_length, MOST_CELLS),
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
