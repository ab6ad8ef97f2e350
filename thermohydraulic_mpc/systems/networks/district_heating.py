"""A district heating or cooling network, from a table of nodes and one of pipes."""

import math
import warnings
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from pyomo.core import Expression
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_positive
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.components.fluid import HOT_WATER, Fluid
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.indexing import collector_paused
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.systems.networks.columns import NODE_FIELDS, SUBSTATION_FIELDS
from thermohydraulic_mpc.systems.networks.network import Branch, Network
from thermohydraulic_mpc.systems.networks.pipe_rows import cell_count, read_pipes
from thermohydraulic_mpc.systems.networks.plant_options import check_plants
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant
from thermohydraulic_mpc.systems.networks.tables import Row, TableSource, read_rows
from thermohydraulic_mpc.systems.networks.topology import Topology

CELL_LENGTH = 100.0
MOST_VOLUMES = 20_000
SIDES = ("supply", "return")
# In m/s. It sets the film coefficient of a wall where the table gives no nominal flow.
NOMINAL_SPEED = 1.0
# In Pa. Water boils below this even when it is cold, so such a number is in bar.
LEAST_PRESSURE = 600.0


class DistrictHeating(Network):
    """Each pipe of the table twice, as supply and return, with Consumers and SupplyPlants between.

    Inputs: `price`, `fuel_price`, `air_temperature`, `soil_temperature`, `heat_demand` and
    `supply_temperature_limit`. Controls: those of the plants. Beside a System's totals it has
    `heat_loss`, of the pipes, and `unmet_heat`, in W.

    Args:
        nodes, pipes: CSV files or DataFrames. Without nodes, they are the pipes' ends.
        plants: the arguments of a SupplyPlant by node. Exactly one holds the pressure, and the
            others have a `max_mass_flow` or `mass_flow`. With chillers, the network cools.
        consumers: their nodes. By default the nodes whose kind is "consumer", or else those with a
            demand, or else the ends of branches.
        heat_demand: W, for each consumer, times its node's `demand_factor`.
        heat_demands: by node, the consumers that have an input `heat_demand` of their own instead.
        supply_temperature_limit, min_pressure_difference, temperature_drop, return_temperature,
            bypass_mass_flow, room_temperature: those of every Consumer whose node has none.
        static_pressure: Pa, held at the return of the plant that holds the pressure.
        cell_length: m, the most for a control volume.
        pipe_defaults: arguments of Pipe where the table has no value.
        node_columns, pipe_columns: by field, the headers that are not recognised.
        decimal: "." or ",", for tables in which no number tells which is the decimal mark.

    Attributes:
        plants, consumers, supply_nodes, return_nodes: the blocks by the names of their nodes.
        supply_pipes, return_pipes: by the table's name, or else as "from-to", away from the plant.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        pipes: TableSource,
        plants: Mapping[str, Mapping[str, Any]],
        nodes: TableSource | None = None,
        consumers: Collection[str] | None = None,
        heat_demand: Any = None,
        heat_demands: Mapping[str, Any] | None = None,
        supply_temperature_limit: Any = None,
        min_pressure_difference: float | None = 5e4,
        temperature_drop: float | None = None,
        return_temperature: float | None = None,
        bypass_mass_flow: float = 0.0,
        room_temperature: float | None = 293.15,
        static_pressure: float = 2e5,
        cell_length: float = CELL_LENGTH,
        pipe_defaults: Mapping[str, float] | None = None,
        node_columns: Mapping[str, str] | None = None,
        pipe_columns: Mapping[str, str] | None = None,
        decimal: str | None = None,
        price: Any = None,
        surcharge: float = 0.0,
        fuel_price: Any = None,
        air_temperature: Any = None,
        soil_temperature: Any = None,
        fluid: Fluid = HOT_WATER,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, cell_length=cell_length, static_pressure=static_pressure)
        if static_pressure < LEAST_PRESSURE:
            raise InputError(
                f"static_pressure is {static_pressure:g} Pa. For bar, multiply by 1e5."
            )
        if node_columns and nodes is None:
            warnings.warn("node_columns is not used without nodes. Give the table.", stacklevel=2)
        plants = {as_text(name): options for name, options in plants.items()}
        cooling = check_plants(plants)
        pipe_rows = read_pipes(pipes, pipe_defaults, pipe_columns, decimal)
        _count_volumes(pipe_rows, cell_length)
        topology = Topology(
            None
            if nodes is None
            else read_rows(nodes, "node", NODE_FIELDS, {"name"}, node_columns or {}, decimal),
            pipe_rows,
            plants,
            _listed(consumers),
        )
        self.fuel_price = self.input(fuel_price, units.EUR / units.J)
        self.air_temperature = self.input(air_temperature, units.K)
        self.soil_temperature = self.input(soil_temperature, units.K)
        self.heat_demand = self.input(heat_demand, units.W)
        if supply_temperature_limit is None:
            supply_temperature_limit = 283.15 if cooling else 318.15
        self.supply_temperature_limit = self.input(supply_temperature_limit, units.K)
        if cooling and temperature_drop is None and return_temperature is None:
            temperature_drop = 6.0
        substation = {
            "temperature_drop": temperature_drop,
            "return_temperature": return_temperature,
            "supply_temperature_limit": self.supply_temperature_limit,
            "min_pressure_difference": min_pressure_difference,
            "bypass_mass_flow": bypass_mass_flow,
            "room_temperature": room_temperature,
            "cooling": cooling,
            "fluid": fluid,
        }
        own_demands = {as_text(name): given for name, given in (heat_demands or {}).items()}
        with collector_paused():
            branches = [
                *self._add_plants(topology, plants, fluid),
                *self._add_consumers(topology, own_demands, substation),
                *self._add_pipes(topology, cell_length, fluid),
            ]
            self._add_nodes(topology, branches, fluid)
        all_pipes = (*self.supply_pipes.values(), *self.return_pipes.values())
        losses = [pipe.heat_loss for pipe in all_pipes if pipe.component("heat_loss") is not None]
        self.add_total("heat_loss", losses, units.W)
        self.add_total("unmet_heat", [c.unmet_heat for c in self.consumers.values()], units.W)
        self.add_totals((g for p in self.plants.values() for g in p.generators), price, surcharge)
        self._share_the_flow()
        self._hold_pressure(static_pressure)

    def _add_plants(
        self, topology: Topology, plants: Mapping[str, Mapping[str, Any]], fluid: Fluid
    ) -> list[Branch]:
        self.plants: dict[str, SupplyPlant] = {}
        for name, options in plants.items():
            with within(f"plants.{name}"):
                plant = SupplyPlant(
                    time=self.time,
                    air_temperature=self.air_temperature,
                    fuel_price=self.fuel_price,
                    check_valve=len(plants) > 1,
                    fluid=fluid,
                    **options,
                )
            self.plants[name] = self.add_named("plant", name, plant)
        site = topology.site
        return [(p, ("return", site[n]), ("supply", site[n])) for n, p in self.plants.items()]

    def _add_consumers(
        self, topology: Topology, own_demands: Mapping[str, Any], substation: dict[str, Any]
    ) -> list[Branch]:
        for name in own_demands.keys() - topology.consumers:
            raise InputError(
                f"heat_demands: '{name}' is not a consumer. {suggestion(name, topology.consumers)}"
            )
        self.consumers: dict[str, Consumer] = {}
        for name in topology.consumers:
            node = topology.nodes[name]
            demand = own_demands.get(name, node.get("heat_demand", self.heat_demand))
            if demand is self.heat_demand and "demand_factor" in node:
                rule = partial(_scaled_demand, node["demand_factor"])
                demand = self.add_named("demand", name, Expression(self.time, rule=rule))
            with within(f"consumer '{name}'"):
                options = _own_substation(node, substation)
                consumer = Consumer(time=self.time, heat_demand=demand, **options)
            self.consumers[name] = self.add_named("consumer", name, consumer)
        site = topology.site
        return [(c, ("supply", site[n]), ("return", site[n])) for n, c in self.consumers.items()]

    def _add_pipes(self, topology: Topology, cell_length: float, fluid: Fluid) -> list[Branch]:
        self.supply_pipes: dict[str, Pipe] = {}
        self.return_pipes: dict[str, Pipe] = {}
        branches: list[Branch] = []
        for name, row in topology.pipes.items():
            dimensions = {f: n for f, n in row.items() if f not in ("place", "name", "from", "to")}
            section = math.pi * row["inner_diameter"] ** 2 / 4
            dimensions.setdefault("nominal_mass_flow", fluid.density * section * NOMINAL_SPEED)
            ends = [row["from"], row["to"]]
            for side, blocks in zip(SIDES, (self.supply_pipes, self.return_pipes), strict=True):
                start, end = ends if side == "supply" else ends[::-1]
                with within(row["place"]):
                    pipe = Pipe(
                        time=self.time,
                        cells=cell_count(row["length"], cell_length, MOST_VOLUMES),
                        rise=topology.height(end) - topology.height(start),
                        ambient_temperature=self.soil_temperature,
                        fluid=fluid,
                        **dimensions,
                    )
                blocks[name] = self.add_named(f"{side}_pipe", name, pipe)
                branches.append((pipe, (side, topology.site[start]), (side, topology.site[end])))
        return branches

    def _add_nodes(self, topology: Topology, branches: list[Branch], fluid: Fluid) -> None:
        labels = {(side, name): (f"{side}_node", name) for side in SIDES for name in topology.nodes}
        junctions = self.connect(branches, labels, fluid)
        self.supply_nodes, self.return_nodes = (
            {name: junctions[side, site] for name, site in topology.site.items()} for side in SIDES
        )
        for name, row in topology.pipes.items():
            ends = self.supply_nodes[row["from"]], self.supply_nodes[row["to"]]
            self.links.append((self.supply_pipes[name], *ends))
        for name, junction in self.supply_nodes.items():
            if {"x", "y"} <= (node := topology.nodes[name]).keys():
                self.positions[junction.local_name] = node["x"], node["y"]

    def _hold_pressure(self, static_pressure: float) -> None:
        """Of all pumps, only the main plant's offers the circuit a reference pressure."""
        for plant in self.plants.values():
            for part in parts(plant):
                is_main_pump = part is plant.pump and not part.sets_flow
                part.reference_pressure = static_pressure if is_main_pump else None

    def _share_the_flow(self) -> None:
        """Under a thermostat, each plant that feeds a flow takes an equal share of the whole."""
        pumps = [plant.pump for plant in self.plants.values()]
        for pump in (pump for pump in pumps if pump.sets_flow):
            excess = Expression(self.time, rule=partial(_excess_flow, pump, pumps))
            self.add_named("excess_flow", pump.parent_block().local_name, excess)
            self.regulate(pump.mass_flow, "balance", excess)


def count_volumes(
    *,
    pipes: TableSource,
    cell_length: float = CELL_LENGTH,
    pipe_defaults: Mapping[str, float] | None = None,
    pipe_columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    **_: Any,
) -> int:
    """About how many volumes DistrictHeating makes of the same arguments. It builds nothing."""
    with warnings.catch_warnings():
        # Building the network gives them.
        warnings.simplefilter("ignore", UserWarning)
        rows = read_pipes(pipes, pipe_defaults, pipe_columns, decimal)
    walled = (row["length"] for row in rows if row["length"] and row.get("wall_heat_capacity"))
    walls = 2 * sum(cell_count(length, cell_length, MOST_VOLUMES) for length in walled)
    return _count_volumes(rows, cell_length) + walls


def _count_volumes(pipes: list[Row], cell_length: float) -> int:
    """The cells and one junction for each pipe, on both sides. Too many are refused."""
    lengths = (pipe["length"] for pipe in pipes if pipe["length"])
    volumes = 2 * sum(1 + cell_count(length, cell_length, MOST_VOLUMES) for length in lengths)
    if volumes > MOST_VOLUMES:
        raise InputError(
            f"The network would have at least {volumes:,} cells, and the limit is "
            f"{MOST_VOLUMES:,}. Check the unit of the lengths, or raise cell_length."
        )
    return volumes


def _listed(consumers: Collection[str] | None) -> list[str] | None:
    if consumers is None:
        return None
    if not len(consumers):
        warnings.warn("consumers is empty, so the tables decide. Leave it out.", stacklevel=2)
        return None
    if isinstance(consumers, str):
        raise InputError(f"consumers is {consumers!r}. Give a list of nodes, or leave it out.")
    return list(dict.fromkeys(map(as_text, consumers)))


def _own_substation(node: Row, shared: Mapping[str, Any]) -> dict[str, Any]:
    """What a node says that its valve holds replaces whatever the network's valves hold."""
    own = {name: node[name] for name in node.keys() & SUBSTATION_FIELDS.keys()}
    held = dict.fromkeys(("temperature_drop", "return_temperature"))
    return {**shared, **(held if own.keys() & held.keys() else {}), **own}


def _scaled_demand(factor: float, b: Any, t: float) -> Any:
    return factor * b.heat_demand[t]


def _excess_flow(pump: Any, pumps: list[Any], b: Any, t: float) -> Any:
    return pump.mass_flow[t] - sum(other.mass_flow[t] for other in pumps) / len(pumps)
