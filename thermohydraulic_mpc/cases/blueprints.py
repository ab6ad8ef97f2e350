"""A case's system with its files read: enough to size it and name its inputs, or to build it."""

import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields
from functools import cached_property
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.content import by_dotted_name
from thermohydraulic_mpc.cases.context import BuildContext
from thermohydraulic_mpc.cases.fields import validated
from thermohydraulic_mpc.cases.kinds import files_of
from thermohydraulic_mpc.cases.kinds.system_table import InputKind, SystemTable
from thermohydraulic_mpc.cases.kinds.tariff_table import TARIFF_INPUTS
from thermohydraulic_mpc.cases.kinds.zone_tables import ZONE_LIMITS
from thermohydraulic_mpc.cases.schema import WideInput
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.control.demand.planning import DEMAND, WEATHER, weather_among
from thermohydraulic_mpc.errors import InputError, some_of, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.series.units import parse_quantity
from thermohydraulic_mpc.systems.networks.demands import demand_factors, own_demands_of
from thermohydraulic_mpc.systems.networks.district_heating import DistrictHeating
from thermohydraulic_mpc.systems.networks.network import part_name
from thermohydraulic_mpc.systems.networks.network_tables import NetworkTables
from thermohydraulic_mpc.systems.networks.pandapipes_network import PandapipesNetwork
from thermohydraulic_mpc.systems.networks.pandapipes_reading import NetReading
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS
from thermohydraulic_mpc.systems.networks.plant_options import check_plants

OWN_DEMANDS = "heat_demands"


def wide_demands(inputs: Mapping[str, Any]) -> WideInput | None:
    """`inputs.heat_demands`, if it is one file and not a table of consumers."""
    if not isinstance(own := inputs.get(OWN_DEMANDS, {}), dict):
        raise InputError(
            f"inputs.{OWN_DEMANDS} is {own!r}. Write it as a table of consumers, or like "
            '{ file = "demands.csv" }.'
        )
    if not isinstance(own.get("file"), str):
        return None
    try:
        # A consumer may be called "file".
        parse_quantity(own["file"], "W")
    except InputError:
        wide: WideInput = validated(WideInput, own, "inputs", OWN_DEMANDS)
        return wide
    return None


@contextmanager
def computable_sizes() -> Iterator[None]:
    try:
        yield
    except (OverflowError, ZeroDivisionError):
        raise InputError(
            "a size is too large or too small beside the others to compute with. Check the "
            "exponents and units, here and in any tables."
        ) from None


class Blueprint:
    """That of a system which has no files. `place` is its table's key, for messages."""

    def __init__(self, table: SystemTable, context: BuildContext, place: str) -> None:
        self.table, self._context, self._place = table, context, place
        self._inputs, self._read_grid = context.inputs, context.read_grid
        self._own_demands: dict[str, tuple[str, ...]] = {}
        self._blocks: dict[str, str] = {}
        self._former_names: dict[str, str] = {}

    @cached_property
    def _arguments(self) -> dict[str, Any]:
        arguments = copy.deepcopy(self.table.options())
        for _, holder, key in files_of(arguments):
            holder[key] = located(self._context.folder, holder[key])
        return arguments

    @property
    def inputs(self) -> dict[str, InputKind]:
        """By their keys below `inputs`, but for the consumers' own demands."""
        billed = {name: InputKind(unit, required=False) for name, unit in TARIFF_INPUTS.items()}
        return {**self.table.inputs, **billed}

    @property
    def required_inputs(self) -> set[str]:
        return self.table.required_inputs()

    @property
    def given_inputs(self) -> dict[str, Any]:
        """The case's table `[inputs]`, by keys such as `bedroom.min_temperature`."""
        parts = self._parts_with_inputs()
        return by_dotted_name(self._inputs, "inputs", lambda name, _: name not in parts)

    def _parts_with_inputs(self) -> set[str]:
        return self.table.parts_with_inputs()

    @property
    def weather(self) -> str:
        """The input that is the outside air's temperature, if there is one."""
        return weather_among(self.inputs) or WEATHER

    @property
    def takes_own_demands(self) -> bool:
        return DEMAND in self.inputs

    @property
    def own_demands(self) -> dict[str, tuple[str, ...]]:
        """The consumers that `inputs.heat_demands` serves, with the names that a file may use."""
        return self._own_demands

    def volumes(self) -> int:
        return self.table.volumes()

    def read(self) -> None:
        """Read and check what `volumes` did not need."""

    def check_inputs(self) -> None:
        """Refuse the case if its files call for an input that it lacks."""

    @collector_paused()
    def model(self, seconds: float) -> ConcreteModel:
        """A new one with the block `system`, whose `time` spans these seconds."""
        model = self._empty_model(seconds)
        with within(self._place), computable_sizes():
            model.system = self.build(model.time)
        return model

    @staticmethod
    def _empty_model(seconds: float) -> ConcreteModel:
        model = ConcreteModel()
        model.time = ContinuousSet(bounds=(0, seconds))
        return model

    def build(self, time: ContinuousSet) -> Component:
        return self.table.block(time=time, **self._arguments)

    def initial_states(self, model: Any) -> float | dict[str, float]:
        """Where a plant of this `model` starts: one number for all states, or each by name."""
        return self.table.starting_temperatures(model)

    def reporting_failures(self) -> AbstractContextManager[None]:
        """For as long as the rules of a model that it has built may be called."""
        return nullcontext()

    def scheduled_inputs(self, edges: pd.DatetimeIndex) -> dict[str, Vector]:
        """The inputs that follow from the system's table and the calendar, for these steps."""
        return self.table.scheduled_inputs(edges)

    def input_name(self, key: str) -> str:
        """The model's name for a key below `inputs`."""
        table, _, consumer = key.partition(".")
        return f"{self._blocks[consumer]}.heat_demand" if table == OWN_DEMANDS else key

    def present_name(self, name: str) -> str:
        block, dot, rest = name.partition(".")
        return self._former_names.get(block, block) + dot + rest

    def _require_input(self, name: str, parts: list[str], reason: str) -> None:
        if parts and name not in self._inputs:
            raise InputError(
                f"inputs.{name} is missing, and {some_of(parts)} {reason}. Add it, as a constant "
                "or from a file."
            )

    def _listed_demands(self) -> dict[str, None] | str:
        """The argument `heat_demands`."""
        if wide := wide_demands(self._inputs):
            return "all" if wide.consumers is None else dict.fromkeys(map(str, wide.consumers))
        return dict.fromkeys(self._inputs.get(OWN_DEMANDS, {}))


class DistrictHeatingBlueprint(Blueprint):
    @cached_property
    def _tables(self) -> NetworkTables:
        names = self._arguments.keys() & {one.name for one in fields(NetworkTables)}
        return NetworkTables(read_grid=self._read_grid, **{n: self._arguments[n] for n in names})

    def volumes(self) -> int:
        return super().volumes() + self._tables.volumes()

    def read(self) -> None:
        check_plants(self._tables.plants)
        consumers = self._tables.topology.consumers
        own = own_demands_of(self._listed_demands(), consumers)
        demand_factors(consumers, own)
        self._own_demands = {name: (name,) for name in own}
        taken: set[str] = set()
        for name in consumers:
            self._blocks[name] = part_name("consumer", name, self._former_names, taken.__contains__)
            taken.add(self._blocks[name])

    def check_inputs(self) -> None:
        topology = self._tables.topology
        sharing = [
            name
            for name, row in topology.consumers.items()
            if name not in self.own_demands and "heat_demand" not in row
        ]
        pipes = (item for side in topology.sides.values() for item in side.pipes.items())
        in_air = list(dict.fromkeys(name for name, pipe in pipes if pipe.get("in_air")))
        self._require_input("heat_demand", sharing, "have no demand of their own")
        self._require_input("air_temperature", in_air, "are pipes in air")

    def build(self, time: ContinuousSet) -> Component:
        arguments = {**self._arguments, "pipes": self._tables}
        return DistrictHeating(time=time, heat_demands=dict.fromkeys(self.own_demands), **arguments)


class PandapipesBlueprint(Blueprint):
    @cached_property
    def _reading(self) -> NetReading:
        names = self._arguments.keys() & {
            "net",
            "plants",
            "consumer_values",
            "cell_length",
            "fluid",
        }
        arguments = {name: self._arguments[name] for name in names}
        return NetReading(
            heat_demands=self._listed_demands(), read_grid=self._read_grid, **arguments
        )

    def volumes(self) -> int:
        return super().volumes() + self._reading.volumes()

    def read(self) -> None:
        for consumer in self._reading.own_demands:
            labels = self._reading.consumers.labels[consumer]
            self._own_demands[labels[0]] = labels
            self._blocks.update(dict.fromkeys(labels, f"{consumer.table}_{consumer.index}"))

    def check_inputs(self) -> None:
        reading = self._reading
        fixed = [pump for pump in reading.layout.of(*PUMPS) if pump not in reading.equipment]
        chillers = [str(pump) for pump in fixed if reading.design.cools(pump)]
        boilers = [str(pump) for pump in fixed if not reading.design.cools(pump)]
        self._require_input("air_temperature", chillers, "cool with a chiller")
        self._require_input("fuel_price", boilers, "heat with a boiler")

    def build(self, time: ContinuousSet) -> Component:
        # The block has these inputs only if it is given them. Their values come with each step.
        optional = (
            "soil_temperature",
            "air_temperature",
            "supply_temperature_limit",
            "heat_demand",
        )
        awaited = {name: math.nan for name in optional if name in self._inputs}
        return PandapipesNetwork(time=time, **{**awaited, **self._arguments, "net": self._reading})


class BuildingBlueprint(Blueprint):
    def input_name(self, key: str) -> str:
        return key

    def build(self, time: ContinuousSet) -> Component:
        # A zone has limits of its own only if it is given them. Their values come with each step.
        arguments, given = copy.deepcopy(self._arguments), self.given_inputs
        for name, zone in arguments["zones"].items():
            zone.update((key, math.nan) for key in ZONE_LIMITS if f"{name}.{key}" in given)
        return self.table.block(time=time, **arguments)


BLUEPRINTS = {
    "district_heating": DistrictHeatingBlueprint,
    "pandapipes": PandapipesBlueprint,
    "building": BuildingBlueprint,
}
