"""Components between the nodes of a graph, with a Junction at each node."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pyomo.core import Expression, Param
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.declarations import arc_between
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.junction import Junction
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.former_names import HasFormerNames
from thermohydraulic_mpc.series.reading import step_edges
from thermohydraulic_mpc.series.records import SeriesFiles, Source
from thermohydraulic_mpc.systems.networks.demands import read_demand_columns
from thermohydraulic_mpc.systems.system import System

Position = tuple[float, float]
#: A component, with the nodes at its inlet and its outlet. A Source or Sink has None for one.
Branch = tuple[Any, Hashable | None, Hashable | None]


class Network(HasFormerNames, System):
    """A System on a graph.

    Attributes:
        links: for a map, each Pipe with the Junctions at its ends.
        positions: for a map, the (x, y) of each Junction that has one, by its block's name.
        former_names: the names of parts, by the ASCII names that they answer to as well.
    """

    consumers: dict[Any, Any]

    def __init__(self, *, time: ContinuousSet) -> None:
        super().__init__(time=time)
        self.links: list[tuple[Any, Junction, Junction]] = []
        self.positions: dict[str, Position] = {}
        self.former_names: dict[str, str] = {}

    def add_named(self, kind: str, name: object, part: Any) -> Any:
        """Add a part as `<kind>_<name>`, with the user's name made fit for a Pyomo component.

        :meta private:
        """
        return self.add(part_name(kind, name, self.former_names, self._is_taken), part)

    def _is_taken(self, name: str) -> bool:
        return name in vars(self) or hasattr(type(self), name)

    def add_demand(self, consumer: object, factor: float) -> Expression:
        """Add a multiple of the network's input `heat_demand`.

        :meta private:
        """
        scaled = Expression(self.time, rule=partial(_scaled_demand, factor))
        return self.add_named("demand", consumer, scaled)

    def with_waste_heat(self, options: Mapping[str, Any], name: str | None) -> dict[str, Any]:
        """A plant's options, with its `available_heat` made the network's input of this name.

        :meta private:
        """
        if name is None:
            return dict(options)
        offered = self.add(name, self.input(options.get("available_heat"), units.W))
        return {**options, "available_heat": offered}

    def share_the_flow(self, feeding: Iterable[Any], pumps: list[Any]) -> None:
        """Under a thermostat, each `feeding` pump takes an equal share of the flow of all.

        :meta private:
        """
        for pump in feeding:
            excess = Expression(self.time, rule=partial(_excess_flow, pump, pumps))
            self.add_named("excess_flow", pump.parent_block().local_name, excess)
            self.regulate(pump.mass_flow, "balance", excess)

    def read_demands(
        self, path: str | PathLike[str], *, start: Any, end: Any, step: float, **options: Any
    ) -> pd.DataFrame:
        """Read the consumers' own demands from a time series file with a column for each.

        A column's header is the consumer's full name, with or without a unit. Other columns are
        passed over.

        Args:
            path: The file.
            start: The time at which the first step begins, as for `read_series`.
            end: The time at which the last step ends.
            step: The length of a step, in s.
            **options: Further arguments of `read_series`, such as `unit` and `timezone`.

        Returns:
            The mean demand of each step in W. The columns are named as the network's inputs, like
            `consumer_school.heat_demand`.

        Raises:
            InputError: If no consumer has a demand of its own, or the file lacks one that has.
        """
        headers = {
            f"{consumer.local_name}.heat_demand": self._headers_of(name)
            for name, consumer in self.consumers.items()
            if isinstance(consumer.heat_demand, Param)
        }
        if not headers:
            raise InputError("No consumer has a demand of its own. Give heat_demands='all'.")
        edges, source = step_edges(start, end, step), Source(Path(path), None, **options)
        columns = read_demand_columns(source, headers, edges, SeriesFiles())
        return pd.DataFrame(columns, edges[:-1].rename("time"))

    def _headers_of(self, consumer: Any) -> tuple[str, ...]:
        """The names under which a file may list it."""
        return (str(consumer),)

    def connect(
        self, branches: Iterable[Branch], labels: Mapping[Any, tuple[str, object]], fluid: Fluid
    ) -> dict[Any, Junction]:
        """Make a Junction of each node that a branch touches, named by its kind and name.

        :meta private:
        """
        entering, leaving = defaultdict(list), defaultdict(list)
        for part, start, end in branches:
            if start is not None:
                leaving[start].append(part)
            if end is not None:
                entering[end].append(part)
        junctions = {}
        for node, label in labels.items():
            inlets, outlets = entering[node], leaving[node]
            if not inlets and not outlets:
                continue
            junction = Junction(
                time=self.time, inlets=len(inlets), outlets=len(outlets), fluid=fluid
            )
            junctions[node] = self.add_named(*label, junction)
            for part, port in zip(inlets, junction.inlets, strict=True):
                self.add_named("from", part.local_name, arc_between(part.outlet, port))
            for part, port in zip(outlets, junction.outlets, strict=True):
                self.add_named("into", part.local_name, arc_between(port, part.inlet))
        return junctions


def waste_heat_inputs(plants: Mapping[Any, Mapping[str, Any]]) -> dict[Any, str]:
    """By plant, the name of its input: `available_heat`, or `available_heat_PLANT` if several."""
    offering = [plant for plant, options in plants.items() if options.get("waste_heat")]
    if len(offering) == 1:
        return {offering[0]: "available_heat"}
    names: dict[Any, str] = {}
    for plant in offering:
        names[plant] = part_name("available_heat", plant, {}, lambda name: name in names.values())
    return names


def _scaled_demand(factor: float, b: Any, t: float) -> Any:
    return factor * b.heat_demand[t]


def _excess_flow(pump: Any, pumps: list[Any], b: Any, t: float) -> Any:
    return pump.mass_flow[t] - sum(other.mass_flow[t] for other in pumps) / len(pumps)


def part_name(
    kind: str, name: object, former_names: dict[str, str], is_taken: Callable[[str], bool]
) -> str:
    """A name that is not taken. If it is not in ASCII, `former_names` gets one that is."""

    def unused(stem: str) -> str:
        found, number = stem, 1
        while found in former_names or is_taken(found):
            found = f"{stem}_{(number := number + 1)}"
        return found

    former = unused(f"{kind}_{re.sub(r'[^0-9A-Za-z_]', '_', str(name))}")
    if str(name).isascii():
        return former
    # Unlike a regular expression's letters, those of an identifier include vowel marks.
    letters = unicodedata.normalize("NFC", str(name))
    fit = f"{kind}_" + "".join(c if f"_{c}".isidentifier() else "_" for c in letters)
    if fit.isascii():
        return former
    former_names[former] = unused(fit)
    return former_names[former]
