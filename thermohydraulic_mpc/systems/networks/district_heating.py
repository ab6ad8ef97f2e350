"""A district heating or cooling network, from a table of nodes and one of pipes."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

from pyomo.core import Expression
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.arguments import require_choice, require_positive
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.components.fluid import HOT_WATER, Fluid
from thermohydraulic_mpc.components.pipe import TRANSPORTS, Pipe
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.systems.networks.columns import SUBSTATION_FIELDS, VALVE_FIELDS
from thermohydraulic_mpc.systems.networks.demands import demand_factors, own_demands_of
from thermohydraulic_mpc.systems.networks.heat_loss import OUTSIDE, loss_coefficient
from thermohydraulic_mpc.systems.networks.network import Branch, Network, waste_heat_inputs
from thermohydraulic_mpc.systems.networks.network_tables import CELL_LENGTH, NetworkTables
from thermohydraulic_mpc.systems.networks.plant_options import check_plants
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant
from thermohydraulic_mpc.systems.networks.tables import Row, TableSource
from thermohydraulic_mpc.systems.networks.topology import SIDES, Topology

# What a pipe's row holds beside the arguments of Pipe.
NO_DIMENSIONS = {"place", "name", "from", "to", "is_supply", "laid_length", *OUTSIDE}
# In m/s. It sets the film coefficient of a wall where the table gives no nominal flow.
NOMINAL_SPEED = 1.0
# In Pa. Water boils below this even when it is cold, so such a number is in bar.
LEAST_PRESSURE = 600.0


class DistrictHeating(Network):
    """A district heating or cooling network, built from a table of its pipes.

    It has supply and return pipes, with a `Consumer` or a `SupplyPlant` between the two sides at
    some nodes. Trees and meshes work alike, and the flow may stop or reverse. A table is a file or
    a DataFrame, whose headers may state units, as in `length [km]`.

    - States: the temperatures of the pipes' cells, the nodes and the plants.
    - Controls: those of the plants, like `plant_works.heat_pump.heat`.
    - Inputs: `price`, `soil_temperature`, `heat_demand` and `supply_temperature_limit`. Where they
      are used, it also has `air_temperature`, `fuel_price`, `available_heat`, a consumer's own like
      `consumer_school.heat_demand`, and those of the tariff.

    Args:
        time: The model's time set.
        pipes: The table of pipes, with at least the columns `from`, `to`, `length` and
            `inner_diameter`. Each pipe is laid twice, unless the column `is_supply` marks some as
            the return.
        plants: The arguments of a `SupplyPlant` by its node. Exactly one plant holds the pressure,
            and the others have a `max_mass_flow` or a `mass_flow`. With chillers, the network
            cools. The key `return_node` says where a plant meets a return whose nodes have other
            names.
        nodes: The table of nodes, with their `name` and optionally their kind, height, position and
            consumers' values. By default the nodes are the pipes' ends.
        substations: A table of the consumers, with the `node` of each, for consumers that have
            names of their own or share a node.
        consumers: The names of the consumers. By default they are all substations, or the nodes
            that have the kind `consumer` or a demand, or else the ends of branches.
        consumer_values: Values that count before the tables', by the name of a consumer's column.
            Each entry is a dictionary by consumer, or `{"file": ..., "unit": ...}` for a file with
            a column or a row for each consumer.
        heat_demand: The demand of each consumer in W, which is multiplied by its `demand_factor`.
            Where consumers have a `demand_share`, it is their total. It is an input.
        heat_demands: The consumers that have an input `heat_demand` of their own, each with its
            value in W or None. With `"all"`, every consumer has one.
        supply_temperature_limit: The lowest temperature in K that may reach a consumer, or in
            cooling the highest. By default it is 45 °C, or 10 °C in cooling. This and the next four
            apply to each consumer that has no value of its own.
        min_pressure_difference: The lower limit of the pressure difference at a consumer in Pa, or
            None for no limit.
        temperature_drop: The difference in K that a consumer's valve holds between supply and
            return. By default it is 20 K, or 6 K in cooling.
        return_temperature: The return temperature in K that a consumer's valve holds, in place of a
            drop.
        bypass_mass_flow: The flow in kg/s that passes a consumer even without demand.
        room_temperature: The temperature in K past which no consumer can take the water, or None.
        static_pressure: The pressure in Pa at the return of the plant that holds the pressure.
        cell_length: The greatest length of a pipe's cell, in m.
        transport: The scheme of every `Pipe`. It is `"upwind"`, or `"limited"` for sharper fronts.
        join_pipes: Whether pipes in series become one pipe with the same volume, heat loss and
            friction.
        pipe_defaults: The values that apply where the pipe table has none, by column and in SI
            units.
        node_columns: The node table's headers that are not recognised, by the column that each
            stands for.
        pipe_columns: The pipe table's headers that are not recognised, like
            `{"inner_diameter": "d_int [mm]"}`.
        substation_columns: The substation table's headers that are not recognised, by the column
            that each stands for.
        sheets: The sheet of each table in a workbook, like `{"pipes": "Sheet1"}`.
        decimal: The decimal mark, `"."` or `","`, for tables whose numbers leave it open.
        price: The price of electricity in EUR/J. It is an input.
        surcharge: Fixed grid fees and taxes in EUR/J, which are added to the price.
        tariff: The rest of the bill, such as fees, export and a price on the peak.
        fuel_price: The price of the fuel for boilers and engines, in EUR/J. It is an input.
        air_temperature: The temperature of the air in K, for heat pumps, chillers, tanks and pipes
            in the air. It is an input.
        soil_temperature: The temperature in K to which buried pipes lose heat. It is an input.
        fluid: The liquid in the network.
        loss_factor: A factor on the heat loss of every pipe, as for insulation that has aged.

    Attributes:
        plants: The `SupplyPlant` blocks by node.
        consumers: The `Consumer` blocks by name.
        supply_nodes: The `Junction` blocks of the supply, by node.
        return_nodes: The `Junction` blocks of the return, by node.
        supply_pipes: The `Pipe` blocks of the supply, by their name in the table. A pipe without
            one is named `from-to`, read away from the first plant.
        return_pipes: The `Pipe` blocks of the return, likewise.
        electric_power: The power of all parts, in W.
        heat: The heat that the generators give or take out, in W.
        cost_rate: The cost of electricity, fuel and waste heat, in EUR/s.
        heat_loss: The heat that the pipes lose, in W.
        unmet_heat: The demand that is not met, in W.

    Raises:
        InputError: If a table cannot be read, or if the tables and arguments contradict each other.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        pipes: TableSource | NetworkTables,
        plants: Mapping[str, Mapping[str, Any]],
        nodes: TableSource | None = None,
        substations: TableSource | None = None,
        consumers: Collection[str] | None = None,
        consumer_values: Mapping[str, Any] | None = None,
        heat_demand: Any = None,
        heat_demands: Mapping[str, Any] | str | None = None,
        supply_temperature_limit: Any = None,
        min_pressure_difference: float | None = 5e4,
        temperature_drop: float | None = None,
        return_temperature: float | None = None,
        bypass_mass_flow: float = 0.0,
        room_temperature: float | None = 293.15,
        static_pressure: float = 2e5,
        cell_length: float = CELL_LENGTH,
        transport: str = "upwind",
        join_pipes: bool = False,
        pipe_defaults: Mapping[str, float] | None = None,
        node_columns: Mapping[str, str] | None = None,
        pipe_columns: Mapping[str, str] | None = None,
        substation_columns: Mapping[str, str] | None = None,
        sheets: Mapping[str, str] | None = None,
        decimal: str | None = None,
        price: Any = None,
        surcharge: float = 0.0,
        tariff: Tariff | None = None,
        fuel_price: Any = None,
        air_temperature: Any = None,
        soil_temperature: Any = None,
        fluid: Fluid = HOT_WATER,
        loss_factor: float = 1.0,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self, cell_length=cell_length, static_pressure=static_pressure, loss_factor=loss_factor
        )
        self._loss_factor = loss_factor
        require_choice(self, TRANSPORTS, transport=transport)
        if static_pressure < LEAST_PRESSURE:
            raise InputError(
                f"static_pressure is {static_pressure:g} Pa. For bar, multiply by 1e5."
            )
        plants = {as_text(name): options for name, options in plants.items()}
        cooling = check_plants(plants)
        # A case reads the tables once for all of its models.
        tables = (
            pipes
            if isinstance(pipes, NetworkTables)
            else NetworkTables(
                pipes=pipes,
                plants=plants,
                nodes=nodes,
                substations=substations,
                consumers=consumers,
                consumer_values=consumer_values,
                cell_length=cell_length,
                join_pipes=join_pipes,
                pipe_defaults=pipe_defaults,
                node_columns=node_columns,
                pipe_columns=pipe_columns,
                substation_columns=substation_columns,
                sheets=sheets,
                decimal=decimal,
                fluid=fluid,
            )
        )
        tables.volumes()
        topology = tables.topology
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
        own_demands = own_demands_of(heat_demands, topology.consumers)
        with collector_paused():
            branches = [
                *self._add_plants(topology, plants, fluid),
                *self._add_consumers(topology, own_demands, substation),
                *self._add_pipes(tables, transport, fluid),
            ]
            self._add_nodes(topology, branches, fluid)
        all_pipes = (*self.supply_pipes.values(), *self.return_pipes.values())
        losses = [pipe.heat_loss for pipe in all_pipes if pipe.component("heat_loss") is not None]
        self.add_total("heat_loss", losses, units.W)
        self.add_total("unmet_heat", [c.unmet_heat for c in self.consumers.values()], units.W)
        self.add_totals(
            (g for p in self.plants.values() for g in p.generators), price, surcharge, tariff
        )
        pumps = [plant.pump for plant in self.plants.values()]
        self.share_the_flow([pump for pump in pumps if pump.sets_flow], pumps)
        self._hold_pressure(static_pressure)

    def _add_plants(
        self, topology: Topology, plants: Mapping[str, Mapping[str, Any]], fluid: Fluid
    ) -> list[Branch]:
        self.plants: dict[str, SupplyPlant] = {}
        offered = waste_heat_inputs(plants)
        for name, stated in plants.items():
            with within(f"plants.{name}"):
                options = self.with_waste_heat(stated, offered.get(name))
                plant = SupplyPlant(
                    time=self.time,
                    air_temperature=self.air_temperature,
                    fuel_price=self.fuel_price,
                    check_valve=len(plants) > 1,
                    fluid=fluid,
                    **{key: given for key, given in options.items() if key != "return_node"},
                )
            self.plants[name] = self.add_named("plant", name, plant)
        return [
            (plant, _site(topology, "return", topology.plants[n]), _site(topology, "supply", n))
            for n, plant in self.plants.items()
        ]

    def _add_consumers(
        self, topology: Topology, own_demands: Mapping[str, Any], substation: dict[str, Any]
    ) -> list[Branch]:
        self.consumers: dict[str, Consumer] = {}
        factors, branches = demand_factors(topology.consumers, own_demands), list[Branch]()
        for name, row in topology.consumers.items():
            demand = own_demands.get(name, row.get("heat_demand", self.heat_demand))
            if name in factors:
                demand = self.add_demand(name, factors[name])
            with within(f"consumer '{name}'"):
                options = _own_substation(row, substation)
                consumer = Consumer(time=self.time, heat_demand=demand, **options)
            self.consumers[name] = self.add_named("consumer", name, consumer)
            inlet = _site(topology, "supply", row["node"])
            branches.append((consumer, inlet, _site(topology, "return", row["return_node"])))
        return branches

    def _add_pipes(self, tables: NetworkTables, transport: str, fluid: Fluid) -> list[Branch]:
        self.supply_pipes: dict[str, Pipe] = {}
        self.return_pipes: dict[str, Pipe] = {}
        topology, branches = tables.topology, list[Branch]()
        for names in zip_longest(*(topology.sides[side].pipes for side in SIDES)):
            for side, name in zip(SIDES, names, strict=True):
                if name is None:
                    continue
                graph = topology.sides[side]
                row = graph.pipes[name]
                ends = row["from"], row["to"]
                start, end = ends if side == "supply" else reversed(ends)
                rise = graph.height(end) - graph.height(start)
                pipe = self._pipe(name, row, tables.cells(row), rise, transport, fluid)
                getattr(self, f"{side}_pipes")[name] = self.add_named(f"{side}_pipe", name, pipe)
                branches.append((pipe, _site(topology, side, start), _site(topology, side, end)))
        return branches

    def _pipe(
        self, name: str, row: Row, cells: int, rise: float, transport: str, fluid: Fluid
    ) -> Pipe:
        dimensions = {field: number for field, number in row.items() if field not in NO_DIMENSIONS}
        if self._loss_factor != 1:
            dimensions["loss_coefficient"] = self._loss_factor * loss_coefficient(row)
        section = math.pi * row["inner_diameter"] ** 2 / 4
        dimensions.setdefault("nominal_mass_flow", fluid.density * section * NOMINAL_SPEED)
        around = self.air_temperature if row.get("in_air") else self.soil_temperature
        if 0 < row.get("in_air", 0) < 1:
            # It follows the pipes' insulation and soil, which a fit may vary.
            share = self.parameter(row["in_air"], units.dimensionless)
            share_name = self.add_named("air_share", name, share).local_name
            mean = Expression(self.time, rule=partial(_between_air_and_soil, share_name))
            around = self.add_named("surroundings", name, mean)
        with within(row["place"]):
            return Pipe(
                time=self.time,
                cells=cells,
                transport=transport,
                rise=rise,
                ambient_temperature=around,
                fluid=fluid,
                **dimensions,
            )

    def _add_nodes(self, topology: Topology, branches: list[Branch], fluid: Fluid) -> None:
        labels = {(side, name): (f"{side}_node", name) for side in SIDES for name in topology.nodes}
        junctions = self.connect(branches, labels, fluid)
        self.supply_nodes, self.return_nodes = (
            {name: junctions[side, site] for name, site in topology.sides[side].site.items()}
            for side in SIDES
        )
        for name, row in topology.sides["supply"].pipes.items():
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


def _site(topology: Topology, side: str, node: str) -> tuple[str, str]:
    return side, topology.sides[side].site[node]


def _own_substation(node: Row, shared: Mapping[str, Any]) -> dict[str, Any]:
    """What a node says that its valve holds replaces whatever the network's valves hold."""
    own = {name: node[name] for name in node.keys() & SUBSTATION_FIELDS.keys()}
    held = dict.fromkeys(VALVE_FIELDS)
    return {**shared, **(held if own.keys() & held.keys() else {}), **own}


def _between_air_and_soil(share_name: str, b: Any, t: float) -> Any:
    air_share = b.component(share_name)
    return air_share * b.air_temperature[t] + (1 - air_share) * b.soil_temperature[t]
