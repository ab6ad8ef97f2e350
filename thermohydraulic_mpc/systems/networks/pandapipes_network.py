"""A liquid network from pandapipes."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from pyomo.core import Constraint, Expression, ceil
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.arguments import require_non_negative, require_positive
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.hazards import use_gauge_pressures
from thermohydraulic_mpc.components.base.inputs import LEAST_KELVINS
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.components.base.ramps import positive_part
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.pipe import GRAVITY, Pipe
from thermohydraulic_mpc.components.sink import Sink
from thermohydraulic_mpc.components.source import Source
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.systems.networks.network import Branch, Network
from thermohydraulic_mpc.systems.networks.pandapipes_design_point import (
    DROP,
    FLOW,
    LEAST_HELD_DROP,
    RETURN,
)
from thermohydraulic_mpc.systems.networks.pandapipes_layout import CONDUITS, TAPS
from thermohydraulic_mpc.systems.networks.pandapipes_reading import CELL_LENGTH, NetReading
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS, Element
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant

BAR = 1e5
# In kg/m³. Gauge pressures count from the air at their own height.
AIR_DENSITY = 1.2
# In K. A net states no limits, so a plant that is set free takes these, or its own supply's.
COLDEST_SUPPLY, ROOM_TEMPERATURE, HOTTEST_SUPPLY = 276.15, 293.15, 358.15
TRICKLE = 1e-6 * KILOGRAMS_PER_SECOND
# In K. An input always has a value, so its default is set off by this from any that is typed.
NOT_GIVEN = 1.23e-6


class PandapipesNetwork(Network):
    """A network of liquid, built from the elements of a pandapipes net that are in service.

    Its blocks are named by table and index, like `heat_consumer_3`, and the net's values are the
    defaults of their inputs. Pressures are in Pa, and are gauge pressures as in pandapipes. The
    arguments call a consumer by its name in the net, or by its index.

    - States: the temperatures of the pipes' cells, the junctions and the plants.
    - Controls: those of a `SupplyPlant` for each circulation pump. They are fixed at the net's
      values unless the pump is among the `plants`.
    - Inputs: those of its blocks, like `heat_consumer_3.heat_demand`, the prices, and those that
      the arguments below add.

    Args:
        time: The model's time set.
        net: The pandapipes net, or its JSON file. Reading a file makes the Python objects that it
            names, so use only files that you trust.
        plants: The arguments of a `SupplyPlant`, by the name or the flow junction of the
            circulation pump whose place it takes.
        supply_temperature_limit: The lowest temperature in K that may reach a consumer, or in
            cooling the highest. With `plants`, the default is what lets each consumer take its drop
            without passing 20 °C.
        min_pressure_difference: The lower limit of the pressure difference at a consumer, in Pa.
        bypass_mass_flow: The flow in kg/s that passes a consumer even without demand.
        consumer_values: The consumers' own values of the last three arguments. Each entry is a
            dictionary by consumer, or a file.
        heat_demand: The total demand in W, which becomes an input that the consumers share in
            proportion to their demands in the net. Without it, each has its own input.
        heat_demands: The consumers that keep their own input, each with its value in W or None.
        soil_temperature: A temperature in K, which becomes an input in place of every pipe's
            `text_k`.
        air_temperature: The temperature of the air in K, for heat pumps, chillers and tanks. It is
            an input.
        cell_length: The length in m of the cells of a pipe that the net leaves in one section. Such
            a pipe gets at most 50 cells, and any other keeps its `sections`.
        price: The price of electricity in EUR/J. It is an input.
        surcharge: Fixed grid fees and taxes in EUR/J, which are added to the price.
        tariff: The rest of the bill, such as fees, export and a price on the peak.
        fuel_price: The price of the fuel for boilers and engines, in EUR/J. It is an input.
        fluid: The liquid. By default it is the net's, at the temperatures of its supply and its
            return.

    Attributes:
        junctions: The `Junction` blocks by their index in the net.
        pipes: The `Pipe` blocks by their index in the net.
        consumers: The `Consumer` blocks by their index in the net.
        plants: The `SupplyPlant` blocks by the index of their flow junction.
        electric_power: The power of all parts, in W.
        heat: The heat that the generators give or take out, in W.
        cost_rate: The cost of electricity, fuel and waste heat, in EUR/s.
        heat_loss: The heat that the pipes lose, in W.
        unmet_heat: The demand that is not met, in W.

    Raises:
        InputError: If the net has an element that is not supported, lacks a value that is needed,
            or has a consumer or sink that is cut off.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        net: Any,
        plants: Mapping[Any, Mapping[str, Any]] | None = None,
        supply_temperature_limit: Any = None,
        min_pressure_difference: float = 0.0,
        bypass_mass_flow: float = 0.0,
        consumer_values: Mapping[str, Any] | None = None,
        heat_demand: Any = None,
        heat_demands: Mapping[Any, Any] | str | None = None,
        soil_temperature: Any = None,
        air_temperature: Any = None,
        cell_length: float = CELL_LENGTH,
        price: Any = None,
        surcharge: float = 0.0,
        tariff: Tariff | None = None,
        fuel_price: Any = None,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, cell_length=cell_length)
        limits = {
            "min_pressure_difference": min_pressure_difference,
            "bypass_mass_flow": bypass_mass_flow,
        }
        require_non_negative(self, **limits)
        # A case reads the net once for all of its models.
        reading = net
        if not isinstance(net, NetReading):
            reading = NetReading(
                net,
                plants=plants,
                consumer_values=consumer_values,
                heat_demands=heat_demands,
                cell_length=cell_length,
                fluid=fluid,
            )
        tables = reading.tables
        self._labels = {e.index: labels for e, labels in reading.consumers.labels.items()}
        self.fuel_price = self.input(fuel_price, units.EUR / units.J)
        if air_temperature is not None or reading.equipment:
            self.air_temperature = self.input(air_temperature, units.K)
        for name, given, unit in (
            ("soil_temperature", soil_temperature, units.K),
            ("supply_temperature_limit", supply_temperature_limit, units.K),
            ("heat_demand", heat_demand, units.W),
        ):
            if given is not None:
                self.add_component(name, self.input(given, unit))
        with collector_paused():
            builder = _Builder(self, reading, limits)
            labels = {node: ("junction", node) for node in tables.junctions}
            self.junctions = nodes = self.connect(builder.branches(), labels, builder.fluid)
        use_gauge_pressures(self)
        self.pipes: dict[int, Pipe] = {e.index: part for e, part in builder.of("pipe")}
        self.consumers: dict[int, Consumer] = {
            element.index: part for element, part in builder.of("heat_consumer")
        }
        self.plants: dict[int, SupplyPlant] = {e.ends[1]: part for e, part in builder.of(*PUMPS)}
        self.links = [(p, nodes[e.ends[0]], nodes[e.ends[1]]) for e, p in builder.of(*CONDUITS)]
        self.positions = {
            nodes[node].local_name: position
            for node, position in tables.positions().items()
            if node in nodes
        }
        losses = [p.heat_loss for p in self.pipes.values() if p.component("heat_loss") is not None]
        self.add_total("heat_loss", losses, units.W)
        self.add_total("unmet_heat", [c.unmet_heat for c in self.consumers.values()], units.W)
        pumps = {element: plant.pump for element, plant in builder.of(*PUMPS)}
        generators = (g for _, plant in builder.of(*PUMPS) for g in plant.generators)
        self.add_totals(generators, price, surcharge, tariff)
        feeding = [pumps[element] for element in reading.equipment if pumps[element].sets_flow]
        self.share_the_flow(feeding, list(pumps.values()))

    def _headers_of(self, consumer: Any) -> tuple[str, ...]:
        return self._labels[consumer]


class _Builder:
    """Adds a block to the network for each element of the net."""

    def __init__(self, network: Network, reading: NetReading, limits: Mapping[str, float]) -> None:
        self._network, self._time, self._reading = network, network.time, reading
        self._tables, self._design, self.fluid = reading.tables, reading.design, reading.fluid
        self._layout = layout = reading.layout
        self._limits = limits
        self._shares = {} if network.component("heat_demand") is None else reading.shares()
        self._pumps = layout.of(*PUMPS)
        self._parts: dict[Element, Any] = {}
        self._risers: dict[Element, Pipe] = {}
        # Grids and taps come last, as they may follow what the others bring.
        for kinds, make in (
            (CONDUITS, self._conduit),
            (["heat_consumer"], self._consumer),
            (PUMPS, self._plant),
            (["ext_grid", *TAPS], self._boundary),
        ):
            for element in layout.of(*kinds):
                with within(element):
                    part = make(element)
                self._parts[element] = network.add_named(element.table, element.index, part)
        self._warn_of_unknown_losses()

    def of(self, *tables: str) -> list[tuple[Element, Any]]:
        return [(element, self._parts[element]) for element in self._layout.of(*tables)]

    def branches(self) -> list[Branch]:
        branches: list[Branch] = []
        for element in self._layout.elements:
            part, start, end = self._parts[element], element.ends[0], element.ends[-1]
            if element in self._risers:
                riser = self._network.add_named("riser", part.local_name, self._risers[element])
                self._network.join(f"above_{riser.local_name}", riser.outlet, part.inlet)
                branches += [(riser, start, None), (part, None, end)]
            elif element.table == "ext_grid":
                branches.append((part, None, end))
            else:
                branches.append((part, start, None if element.table in TAPS else end))
        return branches

    def _pipe(self, element: Element, **dimensions: Any) -> Pipe:
        """With the density and viscosity of its side of the net, which set its pressures."""
        kelvins = fmean(map(self._design.temperature, element.ends))
        local = self._reading.given_fluid or self._tables.fluid(kelvins)
        pipe = Pipe(
            time=self._time,
            rise=self._tables.rise(element) * (1 - AIR_DENSITY / local.density),
            fluid=replace(self.fluid, density=local.density, viscosity=local.viscosity),
            **dimensions,
        )
        for part in parts(pipe):
            # It is still the same liquid.
            part.holds(self.fluid)
        return pipe

    def _conduit(self, element: Element) -> Pipe:
        row, millimetres = element.row, element.row["inner_diameter_mm"]
        if element.table == "valve":
            loss = row["loss_coefficient"]
            return self._pipe(element, length=0, inner_diameter=millimetres / 1e3, minor_loss=loss)
        if row.get("qext_w"):
            raise InputError("qext_w on a pipe is not supported. Use a heat_consumer.")
        sections, cells = int(row["sections"]), self._reading.cells(element)
        length, diameter = 1e3 * row["length_km"], millimetres / 1e3
        # pandapipes applies the loss coefficient once in each section.
        minor_loss = sections * row["loss_coefficient"] + row["valve_resistance"] * millimetres**4
        by_nikuradse = self._tables.options.get("friction_model") == "nikuradse"
        if by_nikuradse and min(row["k_mm"], millimetres) > 0:
            fully_rough = (2 * math.log10(3.71 * millimetres / row["k_mm"])) ** -2
            minor_loss += fully_rough * length / diameter
        perimeter = math.pi * row.get("outer_diameter_mm", millimetres) / 1e3
        pipe = self._pipe(
            element,
            length=length,
            inner_diameter=diameter,
            cells=cells,
            roughness=row["k_mm"] / 1e3,
            minor_loss=minor_loss,
            loss_coefficient=row.get("u_w_per_m2k", 0.0) * perimeter,
            ambient_temperature=self._ambient_temperature(row),
        )
        if by_nikuradse:
            # That model adds the fully rough loss to the laminar one, at any flow.
            pipe.reynolds_per_flow.set_value(0.0)
        return pipe

    def _ambient_temperature(self, row: dict[str, Any]) -> Any:
        if (soil := self._network.component("soil_temperature")) is not None:
            return soil
        usual = float(self._tables.options["ambient_temperature"])
        if (kelvins := float(row.get("text_k", usual))) >= LEAST_KELVINS:
            return kelvins
        if row.get("u_w_per_m2k"):
            raise InputError(
                f"text_k is {kelvins:g}. Give the temperature around the pipe in K: "
                "pandapipes.create_pipe leaves it at 0 K."
            )
        return usual

    def _warn_of_unknown_losses(self) -> None:
        """Some standard types have no heat transfer coefficient, which only a heat net needs."""
        unknown = [str(pipe) for pipe in self._layout.of("pipe") if "u_w_per_m2k" not in pipe.row]
        if unknown and self._design.duties:
            warnings.warn(
                f"{some_of(unknown)}: u_w_per_m2k is empty, so no heat is lost. Fill it in, with 0 "
                "if that is meant.",
                stacklevel=2,
            )

    def _consumer(self, element: Element) -> Consumer:
        row, duty = element.row, self._design.duties[element]
        limits = {**self._limits, **self._reading.own_limits[element]}
        require_non_negative(self._network, **limits)
        held: dict[str, float] = {}
        if FLOW in duty.mode:
            held = {"mass_flow": duty.flow} if duty.flow else {}
        elif DROP in duty.mode:
            held = {"temperature_drop": abs(duty.drop)} if duty.drop else {}
        else:
            held = {"return_temperature": row[RETURN]}
        demand = self._demand(element)
        consumer = Consumer(
            time=self._time,
            heat_demand=demand,
            supply_temperature_limit=limits.get(
                "supply_temperature_limit", self._usual_supply_limit(element)
            ),
            bypass_mass_flow=limits["bypass_mass_flow"],
            cooling=duty.drop < 0,
            room_temperature=None,
            fluid=self.fluid,
            **held,
        )
        if element not in self._reading.demands:
            consumer.wanted_return_temperature = consumer.input(row[RETURN], units.K)
            consumer.demand_balance = Constraint(self._time, rule=partial(_reaches_return, demand))
        if self._pumps or limits["min_pressure_difference"]:
            # Otherwise a plan would stop the pump, and leave the consumers to drive the flow.
            head = self.fluid.density * GRAVITY * self._tables.rise(element)
            consumer.limit(consumer.pressure_difference, head + limits["min_pressure_difference"])
        return consumer

    def _demand(self, consumer: Element) -> Any:
        reading, network = self._reading, self._network
        if consumer in self._shares:
            return network.add_demand(consumer.index, self._shares[consumer])
        if consumer not in reading.demands:
            follows_supply = network.variable("power", start=reading.carried(consumer))
            return network.add_named("demand", consumer.index, follows_supply)
        own = reading.own_demands.get(consumer)
        return reading.demands[consumer] if own is None else own

    def _usual_supply_limit(self, consumer: Element) -> Any:
        shared = self._network.component("supply_temperature_limit")
        if shared is None and self._reading.equipment:
            return self._needed_supply(consumer)
        return shared

    def _needed_supply(self, consumer: Element) -> float:
        """At which it can take its drop without passing the temperature of a room."""
        duty = self._design.duties[consumer]
        if RETURN in duty.mode:
            return float(consumer.row[RETURN] + math.copysign(LEAST_HELD_DROP, duty.drop))
        return ROOM_TEMPERATURE + duty.drop

    def _plant(self, element: Element) -> SupplyPlant:
        is_equipped = element in self._reading.equipment
        plant = self._equipped_plant(element) if is_equipped else self._fixed_plant(element)
        for part in parts(plant):
            part.reference_pressure = None
        if element in self._layout.references:
            plant.pump.reference_pressure = element.row["p_flow_bar"] * BAR
            plant.pump.reference_at_outlet = True
        if self._tables.rise(element):
            self._risers[element] = self._pipe(element, length=0, inner_diameter=1.0)
        return plant

    def _equipped_plant(self, element: Element) -> SupplyPlant:
        """Its pump does the job of the net's: it holds a pressure rise, or it feeds a flow."""
        row, offered = element.row, self._reading.waste_heat_inputs[element]
        options = self._network.with_waste_heat(self._reading.equipment[element], offered)
        flows = [name for name in ("mass_flow", "max_mass_flow") if options.get(name) is not None]
        if element.table == "circ_pump_pressure" and flows:
            raise InputError(
                f"it holds a pressure rise, so its flow follows from the net. Leave {flows[0]} "
                "out of plants."
            )
        if element.table == "circ_pump_mass" and not flows:
            options["mass_flow"] = row["mdot_flow_kg_per_s"]
        highest = max(6.0, row.get("p_flow_bar", 0.0), row.get("plift_bar", 0.0))
        return SupplyPlant(
            time=self._time,
            air_temperature=self._network.air_temperature,
            fuel_price=self._network.fuel_price,
            check_valve=len(self._pumps) > 1,
            fluid=self.fluid,
            **{"max_pressure_rise": highest * BAR, **options},
        )

    def _fixed_plant(self, element: Element) -> SupplyPlant:
        row, supply = element.row, self._design.supply_temperature(element)
        cools, duties = self._design.cools(element), self._design.duties.values()
        load = sum(abs(duty.flow * duty.drop) for duty in duties) * self.fluid.specific_heat
        holds_lift = element.table == "circ_pump_pressure"
        if (air := self._network.component("air_temperature")) is None:
            air = self._tables.options["ambient_temperature"]
        plant = SupplyPlant(
            time=self._time,
            chiller=max(2 * load, 1e4) if cools else None,
            supply_temperature=supply,
            pressure_rise=row["plift_bar"] * BAR if holds_lift else None,
            mass_flow=None if holds_lift else row["mdot_flow_kg_per_s"],
            max_pressure_rise=max(6.0, row.get("p_flow_bar", 0.0)) * BAR,
            air_temperature=air if cools else None,
            fuel_price=self._network.fuel_price,
            fluid=self.fluid,
        )
        if cools:
            plant.former_names = {"boiler": "chiller"}
        generator = plant.generators[0]
        # Like a boiler here, a chiller is of any size. Its load only gave it a scale.
        generator.heat.setub(None)
        plant.limit(generator.outlet_temperature, *self._supply_range(supply, cools))
        return plant

    def _supply_range(self, supply: float, cools: bool) -> tuple[float, float]:
        needed = [ROOM_TEMPERATURE, *map(self._needed_supply, self._design.duties)]
        low, high = (COLDEST_SUPPLY, min(needed)) if cools else (max(needed), HOTTEST_SUPPLY)
        return min(low, supply), max(high, supply)

    def _boundary(self, element: Element) -> Source | Sink:
        junction, layout = element.ends[0], self._layout
        fed = layout.grid_temperatures.get(junction)
        follows = False
        if fed is None:
            fed = element.row.get("t_k", self._tables.junctions[junction].row["tfluid_k"])
            is_feed = element.table == "ext_grid" or element.outflow < 0
            follows = is_feed and self._joins_other_liquid(element, fed)
        if follows:
            fed += NOT_GIVEN
        if element.table == "ext_grid":
            pressure = layout.grid_pressures[junction] * BAR
            part: Source | Sink = Source(time=self._time, pressure=pressure, temperature=fed)
            port, member, given = part.outlet, "temperature", part.temperature
        else:
            part = Sink(time=self._time, mass_flow=element.outflow, backflow_temperature=fed)
            port, member, given = part.inlet, "reverse_temperature", part.backflow_temperature
        if follows:
            port.remove(member)
            port.add(self._fed_temperature(element, given), member)
        return part

    def _joins_other_liquid(self, feed: Element, otherwise: float) -> bool:
        """In pandapipes, a feed without a temperature takes that of the liquid which it joins."""
        junction, layout = feed.ends[0], self._layout
        heated = [*layout.grid_temperatures, *(pump.ends[1] for pump in layout.of(*PUMPS))]
        is_heated = any(layout.islands.connected(junction, other) for other in heated)
        # With only one other element here, all that is fed leaves through it and nothing arrives.
        is_dead_end = sum(junction in element.ends for element in layout.elements) <= 2
        if not (is_heated or self._design.duties):
            return False
        around = self._design.temperature(junction)
        if is_dead_end and feed.table in TAPS and abs(otherwise - around) > 1:
            warnings.warn(
                f"{feed} has no temperature and joins no other liquid, so it feeds at its "
                f"junction's tfluid_k, {otherwise:g} K. Put an ext_grid of type 't' there.",
                stacklevel=2,
            )
        return not is_dead_end

    def _fed_temperature(self, feed: Element, given: Any) -> Any:
        """That of the liquid which arrives, for as long as the input `given` keeps its default."""
        junction = feed.ends[0]
        branches = [(e, part) for e, part in self._parts.items() if len(e.ends) == 2]
        outlets = [part.outlet for e, part in branches if e.ends[1] == junction]
        inlets = [part.inlet for e, part in branches if e.ends[0] == junction]
        arriving = partial(_mixed, outlets, inlets, self._design.temperature(junction))
        fed = Expression(self._time, rule=partial(_unless_given, arriving, given, given.default()))
        return self._network.add_named("temperature_of", f"{feed.table}_{feed.index}", fed)


def _mixed(outlets: list[Any], inlets: list[Any], otherwise: float, t: float) -> Any:
    streams = [(TRICKLE, otherwise * units.K)]
    streams += [(forward_flow(port.mass_flow[t]), port.temperature[t]) for port in outlets]
    streams += [(backward_flow(port.mass_flow[t]), port.reverse_temperature[t]) for port in inlets]
    return sum(flow * kelvins for flow, kelvins in streams) / sum(flow for flow, _ in streams)


def _unless_given(arriving: Any, given: Any, default: float, b: Any, t: float) -> Any:
    change = abs(given[t] / units.K - default)
    is_given = ceil((change - NOT_GIVEN / 2) / (1 + change))
    return is_given * given[t] + (1 - is_given) * arriving(t)


def _reaches_return(demand: Any, b: Any, t: float) -> Any:
    drop = b.direction * (b.inlet_temperature[t] - b.wanted_return_temperature[t])
    return demand[t] == b.specific_heat * b.least_mass_flow * positive_part(drop)
