"""A network whose pipes pandapipes simulates."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Expression, value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_kelvins,
    require_positive,
)
from thermohydraulic_mpc.components.base.hazards import ATMOSPHERE
from thermohydraulic_mpc.dynamics.copies import private_copy
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.series.time_index import one_number
from thermohydraulic_mpc.simulation.external.fixed_point import settle
from thermohydraulic_mpc.simulation.external.pandapipes_matching import Matching
from thermohydraulic_mpc.simulation.external.pandapipes_transient import TransientNet
from thermohydraulic_mpc.simulation.external.stations import AFTER, BEFORE, cut_out_pipes
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.resampling import CellMeans
from thermohydraulic_mpc.simulation.set_points import (
    WORST_PRESSURE_DIFFERENCE,
    worst_pressure_difference,
)
from thermohydraulic_mpc.systems.networks.district_heating import DistrictHeating
from thermohydraulic_mpc.systems.networks.pandapipes_network import BAR, PandapipesNetwork
from thermohydraulic_mpc.systems.networks.pandapipes_tables import NetTables, read_net

CELL_LENGTH = 5.0
# How closely the net and its stations agree at the end of a substep, in K, Pa and kg/s.
KELVINS, PASCALS, KILOGRAMS_PER_SECOND = 5e-3, 10.0, 1e-5
# For the inputs of a net's open ends: the column in the net, and its unit in SI.
BOUNDARY_COLUMNS = {
    "ext_grid": {"pressure": ("p_bar", BAR), "temperature": ("t_k", 1.0)},
    "sink": {"mass_flow": ("mdot_kg_per_s", 1.0)},
    "source": {"mass_flow": ("mdot_kg_per_s", -1.0)},
}


@dataclass(frozen=True)
class Surroundings:
    """What the net presents to each station, the plants first.

    Attributes:
        temperatures: of the liquid that arrives.
        flows: through the station.
    """

    temperatures: Vector
    flows: Vector
    inlet_pressures: Vector
    outlet_pressures: Vector


class PandapipesPlant:
    """A plant for `closed_loop` whose flows, pressures and pipe temperatures pandapipes computes.

    pandapipes has no heat pump, tank or bypass. So the model's supply plants and consumers say what
    the net's circulation pumps and heat consumers do, and the two are solved together in every
    substep. Each of the model's cells is reported as the mean of the sections along it. Neither the
    net nor the model is changed.

    Args:
        net: A pandapipes net, or its JSON file.
        model: The `PandapipesNetwork` of this net. It may also be a `DistrictHeating`, if the net's
            junctions have the names of its nodes' blocks, such as `supply_node_a` and
            `return_node_a`.
        step: The length of a step, in s.
        initial_temperature: The temperature of all liquid at the start, in K.
        substeps: The number of pandapipes' steps in one step.
        cell_length: The length in m of the sections of a pipe that the net leaves in one. Such a
            pipe gets at most 50.

    Attributes:
        measurement: The quantities at the present time, by the model's names.
        time: The time since the start, in s.
        net: The copy that is simulated, with pandapipes' results of the last substep.
    """

    def __init__(
        self,
        net: Any,
        model: PandapipesNetwork | DistrictHeating,
        step: float,
        initial_temperature: float,
        *,
        substeps: int = 12,
        cell_length: float = CELL_LENGTH,
    ) -> None:
        require_positive(self, step=step, cell_length=cell_length)
        require_count(self, substeps=substeps)
        require_kelvins(self, initial_temperature=initial_temperature)
        if not isinstance(model, PandapipesNetwork | DistrictHeating):
            raise InputError(
                f"PandapipesPlant: model is a {type(model).__name__}. Give a PandapipesNetwork or "
                "a DistrictHeating."
            )
        net = read_net(net) if isinstance(net, str | PathLike) else net
        tables = NetTables(net)
        self.step_length, self.substeps, self.time = float(step), substeps, 0.0
        self._net = TransientNet(net, tables, step / substeps, initial_temperature, cell_length)
        self.net = self._net.net
        # A DistrictHeating has absolute pressures.
        self._atmosphere = ATMOSPHERE if isinstance(model, DistrictHeating) else 0.0
        with collector_paused():
            network = private_copy(model)
            self._matching = matching = Matching(tables, network)
            self._net.start(
                *([m.element for m in ms] for ms in (matching.consumers, matching.plants))
            )
            self._describe_pipes(tables, network)
            self._describe_stations(network)
            cut_out_pipes(network, [match.block for match in self._ends])
            # Backward Euler, as in pandapipes, so that both sides count the same heat.
            self._stations = Plant(network, step / substeps, initial_temperature, order=1)
        self._surroundings = self._read_surroundings()
        names = pd.Index(list(self._stations.signals.reported))
        self._reported = names[
            ~names.str.startswith((BEFORE, AFTER)) & ~names.isin(self._net_names)
        ]
        sensed = [
            f"{name}.{end}_temperature" for name in self._consumers for end in ("inlet", "outlet")
        ]
        at_rest = pd.Series(float(initial_temperature), sensed)
        self.measurement = pd.concat([self._stations.measurement, at_rest, self._of_the_net()])

    def _describe_pipes(self, tables: NetTables, network: Any) -> None:
        net, none = self._net, np.zeros(0, np.intp)
        laid = [net.rows(element) for element in tables.elements if element.table == "pipe"]
        self._all_sections = np.concatenate([none, *laid])
        sections, cells, walled = {}, list[str](), []
        self._pipe_flows: dict[str, tuple[int, int]] = {}
        #: By the name of a temperature around pipes, their sections.
        self._ambients: dict[str, list[int]] = {}
        for element, pipe, is_reversed in self._matching.pipes:
            name, sign = pipe.local_name, -1 if is_reversed else 1
            rows = net.rows(element)[::sign].tolist()
            self._pipe_flows[f"{name}.mass_flow"] = rows[0], sign
            chains = [c for c in ("cell", "wall") if pipe.component(f"{c}_1") is not None]
            walled += [name] * ("wall" in chains)
            for chain in chains:
                along = f"{name}.{chain}_{{}}.temperature".format
                sections.update({along(k): row for k, row in enumerate(rows, 1)})
                cells += map(along, range(1, len(pipe.cells) + 1))
            ambient = _origin(pipe.ambient_temperature).getname(True, relative_to=network)
            self._ambients.setdefault(ambient, []).extend(rows)
        self._cell_means = CellMeans(cells, cells, sections)
        self._sections = pd.Index(list(sections)), np.array(list(sections.values()), np.intp)
        junctions = self._matching.junctions.values()
        self._net_names = pd.Index(
            [
                *cells,
                *(f"{name}.{kind}" for kind in ("temperature", "pressure") for name in junctions),
                *self._pipe_flows,
                "heat_loss",
                "stored_heat",
            ]
        )
        self._boundary_inputs = {
            f"{block.local_name}.{quantity}": (element, column, unit)
            for element, block, _ in self._matching.boundaries
            for quantity, (column, unit) in BOUNDARY_COLUMNS[element.table].items()
            # pandapipes would pass over a value that a grid's type does not hold.
            if element.table != "ext_grid" or element.held(quantity[0]) is not None
        }
        if walled:
            warnings.warn(
                f"{some_of(walled)}: in pandapipes a pipe's wall stores no heat, so it is reported "
                "at the temperature of the liquid.",
                stacklevel=3,
            )

    def _describe_stations(self, network: Any) -> None:
        plants, consumers = self._matching.plants, self._matching.consumers
        self._ends = [*plants, *consumers]
        self._names = [match.block.local_name for match in self._ends]
        self._consumers = self._names[len(plants) :]
        self._rows = np.array([self._net.rows(match.element)[0] for match in self._ends], np.intp)
        self._feeds = np.array([match.block.pump.sets_flow for match in plants])
        self._specific_heats = np.array([value(match.block.specific_heat) for match in consumers])
        efforts = ["mass_flow" if feeds else "pressure_rise" for feeds in self._feeds]
        #: What the stations ask of the net.
        self._duties = [
            *(f"{n}.pump.{effort}" for n, effort in zip(self._names, efforts, strict=False)),
            *(f"{AFTER}{name}.temperature" for name in self._names[: len(plants)]),
            *(f"{name}.mass_flow" for name in self._consumers),
            *(f"{name}.outlet_temperature" for name in self._consumers),
        ]
        self._tolerances = np.concatenate(
            [
                np.where(self._feeds, KILOGRAMS_PER_SECOND, PASCALS),
                np.full(len(plants), KELVINS),
                np.repeat([KILOGRAMS_PER_SECOND, KELVINS], len(consumers)),
            ]
        )
        least = np.array([_least_difference(match.block) for match in consumers], float)
        self._is_limited = np.isfinite(least)
        self._least = least[self._is_limited]
        main = plants[0].block.pump
        self._main_rise = None if main.sets_flow else self._duties[0]
        self._rise_bounds = main.pressure_rise[network.time.last()].bounds

    def step(
        self,
        controls: Mapping[str, float] | pd.Series,
        inputs: Mapping[str, float] | pd.Series | None = None,
    ) -> pd.DataFrame:
        """Hold the controls and inputs for one step. What is left out keeps its last value.

        Args:
            controls: One number for each control, by name. A generator's `outlet_temperature`
                overrules its heat, and `worst_pressure_difference` overrules the pressure rise of
                the main pump.
            inputs: One number for each input, by name.

        Returns:
            The quantities with a row for each substep. The index is the time in s from the start of
            the step to that row's end.

        Raises:
            InputError: If a name is unknown, or a value is missing.
            SolveError: If pandapipes finds no solution, or the net and the model do not agree.
        """
        named = [*controls.items(), *({} if inputs is None else inputs).items()]
        given = {str(name): one_number(str(name), number) for name, number in named}
        if wrong := [name for name, number in given.items() if not np.isfinite(number)]:
            raise InputError(f"{some_of(wrong)}: no finite value at {self.time:g} s. Give one.")
        worst = given.pop(WORST_PRESSURE_DIFFERENCE, None)
        pumps = self._stations.set_points.get(WORST_PRESSURE_DIFFERENCE)
        if worst is not None and pumps != [self._main_rise]:
            raise InputError(
                f"{WORST_PRESSURE_DIFFERENCE} needs consumers, and exactly one pump whose pressure "
                'rise is free. Use send="controls".'
            )
        given = self._without_inputs_of_the_net(given)
        length, rows = self.step_length / self.substeps, []
        for number in range(self.substeps):
            try:
                rows.append(self._substep(given, worst))
            except SolveError as error:
                raise SolveError(f"At {self.time + number * length:g} s, {error}") from None
        self.time += self.step_length
        ends = np.linspace(0, self.step_length, self.substeps + 1)[1:]
        table = pd.DataFrame(rows, ends, self._reported.append(self._net_names))
        self.measurement = table.iloc[-1]
        return table

    def _without_inputs_of_the_net(self, given: dict[str, float]) -> dict[str, float]:
        rest = {}
        for name, number in given.items():
            if name in self._boundary_inputs:
                element, column, unit = self._boundary_inputs[name]
                self.net[element.table].at[element.index, column] = number / unit
                if "scaling" in element.row:
                    self.net[element.table].at[element.index, "scaling"] = 1.0
            elif name in self._ambients and name not in self._reported:
                self._net.surround(np.array(self._ambients[name]), number)
            else:
                rest[name] = number
        return rest

    def _substep(self, given: dict[str, float], worst: float | None) -> Vector:
        start = self._stations.checkpoint()

        def operate() -> Vector:
            self._stations.restore(start)
            return self._operate_stations(given, worst)

        def respond(duties: Vector) -> Vector:
            self._simulate_net(duties)
            try:
                return operate()
            except InputError as error:
                # What the user gave has passed already.
                raise SolveError(f"the net has reached an impossible state: {error}") from None

        duties = operate()
        if self._foresee_main_flow(duties):
            duties = operate()
        for name in self._ambients.keys() & set(self._reported):
            self._net.surround(np.array(self._ambients[name]), self._stations.measurement[name])
        settle(respond, duties, self._tolerances)
        self._net.accept()
        return np.append(self._stations.measurement[self._reported], self._of_the_net())

    def _parts_of(self, duties: Vector) -> list[Vector]:
        """The pumps' efforts, the supply temperatures, and the consumers' flows and drops."""
        plants, consumers = len(self._feeds), len(self._consumers)
        return np.split(duties, [plants, 2 * plants, 2 * plants + consumers])

    def _foresee_main_flow(self, duties: Vector) -> bool:
        """Let it make up for the changes in all other flows. Says whether that is a change."""
        efforts, _, drawn, _ = self._parts_of(duties)
        flows, plants = self._surroundings.flows.copy(), len(self._feeds)
        change = (drawn - flows[plants:]).sum() - (efforts - flows[:plants])[self._feeds].sum()
        flows[0] = max(flows[0] + change, 0.0)
        self._surroundings = replace(self._surroundings, flows=flows)
        return bool(abs(change) > KILOGRAMS_PER_SECOND * len(flows))

    def _operate_stations(self, given: dict[str, float], worst: float | None) -> Vector:
        around, plants = self._surroundings, len(self._feeds)
        inlets, outlets, given = around.inlet_pressures, around.outlet_pressures.copy(), dict(given)
        if self._main_rise:
            # At given flows, every consumer's pressure difference follows the pump's one to one.
            rise = BAR * self.net.circ_pump_pressure.at[self._ends[0].element.index, "plift_bar"]
            if worst is not None:
                differences = (inlets - outlets)[plants:][self._is_limited]
                wanted = rise + worst - worst_pressure_difference(differences, self._least)
                given[self._main_rise] = float(np.clip(wanted, *self._rise_bounds))
            outlets[plants:] -= given.get(self._main_rise, rise) - rise
        for k, name in enumerate(self._names):
            given[f"{BEFORE}{name}.temperature"] = around.temperatures[k]
            given[f"{AFTER}{name}.backflow_temperature"] = around.temperatures[k]
            given[f"{AFTER}{name}.pressure"] = outlets[k]
            if k < plants and not self._feeds[k]:
                given[f"{BEFORE}{name}.mass_flow"] = max(around.flows[k], 0.0)
            else:
                given[f"{BEFORE}{name}.pressure"] = inlets[k]
        duties = self._stations.step(given)[self._duties].to_numpy(float, copy=True)
        first_drop = len(duties) - len(self._consumers)
        duties[first_drop:] = around.temperatures[plants:] - duties[first_drop:]
        return duties

    def _simulate_net(self, duties: Vector) -> None:
        efforts, supplies, flows, drops = self._parts_of(duties)
        for match, effort, kelvins in zip(self._matching.plants, efforts, supplies, strict=True):
            self._net.drive(match.element, effort)
            self._net.supply(match.element, kelvins)
        self._net.draw(flows, self._specific_heats * drops)
        self._net.attempt()
        self._surroundings = self._read_surroundings()

    def _read_surroundings(self) -> Surroundings:
        (temperatures, inlets), (_, outlets) = (
            self._net.at_junctions([match.element.ends[end] for match in self._ends])
            for end in (0, 1)
        )
        flows = self._net.flows(self._rows)
        return Surroundings(
            temperatures, flows, inlets + self._atmosphere, outlets + self._atmosphere
        )

    def _of_the_net(self) -> pd.Series:
        net, sections = self._net, self._all_sections
        temperatures, pressures = net.at_junctions(list(self._matching.junctions))
        rows, signs = np.array(list(self._pipe_flows.values()), np.intp).reshape(-1, 2).T
        numbers = [
            self._cell_means(pd.Series(net.temperatures(self._sections[1]), self._sections[0])),
            temperatures,
            pressures + self._atmosphere,
            signs * net.flows(rows),
            [net.heat_loss(sections), net.stored_heat(sections) + self._stations.stored_heat],
        ]
        return pd.Series(np.concatenate(numbers), self._net_names)


def _origin(given: Any) -> Any:
    """A block's own input, or else the quantity of the network that it follows."""
    return (
        given[given.index_set().last()].expr.parent_component()
        if given.ctype is Expression
        else given
    )


def _least_difference(consumer: Any) -> float | None:
    """The lower limit of its pressure difference, in Pa."""
    last = consumer.time.last()
    limits = (limit[last] for limit in consumer.limits)
    own = (row for row in limits if row.body is consumer.pressure_difference[last])
    return next((row.lb for row in own), None)
