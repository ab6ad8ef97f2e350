"""Stepping a pandapipes net through time, with boundary values that change at every step."""

import copy
import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.errors import SolveError
from thermohydraulic_mpc.systems.networks.pandapipes_design_point import DROP, FLOW, HEAT, RETURN
from thermohydraulic_mpc.systems.networks.pandapipes_network import BAR
from thermohydraulic_mpc.systems.networks.pandapipes_reading import MOST_CELLS
from thermohydraulic_mpc.systems.networks.pandapipes_tables import Element, NetTables
from thermohydraulic_mpc.systems.networks.pipe_rows import cell_count

# In kg/s. Where nothing flows at all, pandapipes' equations of heat can be singular.
TRICKLE = 1e-6
# Its usual ten iterations do not suffice after a jump in the flows.
OPTIONS = {"max_iter_hyd": 100, "max_iter_therm": 100, "max_iter_colebrook": 100}


class TransientNet:
    """A copy of a net, at one temperature throughout.

    In its transient mode, pandapipes reads supply and ambient temperatures from the tables only at
    step 0, and offers no way to repeat a step. So both are done in its arrays, `net._pit`.

    Args:
        step: seconds.
        cell_length: m, of the sections of a pipe that the net leaves in one.
    """

    def __init__(
        self, net: Any, tables: NetTables, step: float, kelvins: float, cell_length: float
    ) -> None:
        self._pandapipes = import_module("pandapipes")
        self._branch, self._node = _columns("branch"), _columns("node")
        self.net = net = copy.deepcopy(net)
        self._options = {**OPTIONS, **(net.get("user_pf_options") or {})}
        self._options.update(mode="sequential", transient=True, dt=step)
        self._kelvins, self._fluid = kelvins, tables.fluid(kelvins)
        net.junction["tfluid_k"] = kelvins
        if "pipe" in net:
            self._divide_pipes(cell_length)

    def _divide_pipes(self, cell_length: float) -> None:
        pipes = self.net.pipe
        whole = pipes["sections"] == 1
        counts = [cell_count(1e3 * km, cell_length, MOST_CELLS) for km in pipes["length_km"][whole]]
        pipes.loc[whole, "sections"] = np.array(counts, pipes["sections"].dtype)
        # pandapipes applies it once in each section.
        pipes.loc[whole, "loss_coefficient"] /= np.array(counts, float)
        pipes["u_w_per_m2k"] = pipes["u_w_per_m2k"].fillna(0.0)

    def start(self, consumers: Sequence[Element], pumps: Sequence[Element]) -> None:
        """Let pandapipes lay out its arrays. From now on these consumers take what `draw` says."""
        self._consumers = [consumer.index for consumer in consumers]
        if consumers:
            self.net.heat_consumer.loc[self._consumers, [DROP, RETURN]] = np.nan
        # A flow that is fed in must not push the main pump backwards.
        for pump in (pump for pump in pumps if pump.table == "circ_pump_mass"):
            self.drive(pump, 0.0)
        self.draw(np.full(len(consumers), 100 * TRICKLE), np.zeros(len(consumers)))
        self._pipeflow(simulation_time_step=0)
        self._branches[:, self._branch.TOUTINIT] = self._kelvins
        self.net["_pit"]["node"][:, self._node.TINIT] = self._kelvins
        self.accept()

    @property
    def _branches(self) -> Vector:
        branches: Vector = self.net["_pit"]["branch"]
        return branches

    def rows(self, element: Element) -> Indices:
        """Its rows among all branches, of which a pipe has one for each section."""
        first, end = self.net["_lookups"]["branch_from_to"][element.table]
        indices = self._branches[first:end, self._branch.ELEMENT_IDX]
        return np.asarray(first + np.flatnonzero(indices == element.index), np.intp)

    def draw(self, flows: Vector, drops: Vector) -> None:
        """Set the consumers' flows in kg/s, and the heat in J that they take from each kg."""
        if self._consumers:
            flows = np.maximum(flows, TRICKLE)
            self.net.heat_consumer.loc[self._consumers, [FLOW, HEAT]] = np.c_[flows, flows * drops]

    def drive(self, pump: Element, effort: float) -> None:
        """Set a circulation pump's pressure rise in Pa, or its flow in kg/s."""
        if pump.table == "circ_pump_mass":
            self.net[pump.table].at[pump.index, "mdot_flow_kg_per_s"] = max(effort, TRICKLE)
        else:
            self.net[pump.table].at[pump.index, "plift_bar"] = effort / BAR

    def supply(self, pump: Element, kelvins: float) -> None:
        self.net[pump.table].at[pump.index, "t_flow_k"] = kelvins
        self._supplies[int(self.rows(pump)[0])] = kelvins

    def surround(self, rows: Indices, kelvins: float) -> None:
        self._accepted["branch"][rows, self._branch.TEXT] = kelvins

    def attempt(self) -> None:
        """Compute the step after the last one that was accepted."""
        for kind, array in self._accepted.items():
            self.net["_pit"][kind][:] = array
        self._branches[list(self._supplies), self._branch.TOUTINIT] = list(self._supplies.values())
        self.net.converged = True
        self._pipeflow(simulation_time_step=1)

    def accept(self) -> None:
        self._accepted = {kind: self.net["_pit"][kind].copy() for kind in ("branch", "node")}
        self._supplies: dict[int, float] = {}

    def _pipeflow(self, **options: Any) -> None:
        not_converged = import_module("pandapipes.pf.pipeflow_setup").PipeflowNotConverged
        try:
            self._pandapipes.pipeflow(self.net, **self._options, **options)
        except (not_converged, UserWarning) as error:
            raise SolveError(f"pandapipes found no solution: {error}") from None
        if not self.net.converged:
            raise SolveError("pandapipes did not converge.")

    def temperatures(self, rows: Indices) -> Vector:
        return self._branches[rows, self._branch.TOUTINIT]

    def flows(self, rows: Indices) -> Vector:
        return self._branches[rows, self._branch.MDOTINIT]

    def at_junctions(self, indices: Sequence[int]) -> tuple[Vector, Vector]:
        """Their temperatures, and their gauge pressures in Pa."""
        rows = self.net["_lookups"]["node_index"]["junction"][np.asarray(indices, np.intp)]
        nodes = self.net["_pit"]["node"][rows]
        return nodes[:, self._node.TINIT], BAR * nodes[:, self._node.PINIT]

    def heat_loss(self, rows: Indices) -> float:
        """In W, of these sections."""
        column, sections = self._branch, self._branches[rows].T
        area = math.pi * sections[getattr(column, "DO", column.D)] * sections[column.LENGTH]
        excess = sections[column.TOUTINIT] - sections[column.TEXT]
        return float(sections[column.ALPHA] * area @ excess)

    def stored_heat(self, rows: Indices) -> float:
        """In J above 0 K, with the liquid's properties at the starting temperature."""
        column, sections = self._branch, self._branches[rows].T
        volumes = math.pi / 4 * sections[column.D] ** 2 * sections[column.LENGTH]
        capacity = self._fluid.density * self._fluid.specific_heat
        return float(capacity * volumes @ sections[column.TOUTINIT])


def _columns(kind: str) -> Any:
    """The numbers of an array's columns. They have been a class's attributes since 0.18."""
    module = import_module(f"pandapipes.idx_{kind}")
    return getattr(module, f"Idx{kind.title()}", module)
