"""Which elements of a pandapipes net carry liquid, and what holds its pressures."""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

from scipy.cluster.hierarchy import DisjointSet

from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS, Element, NetTables

CONDUITS = ("pipe", "valve")
TAPS = ("sink", "source")
# In bar. Two elements that hold pressures this close to each other agree.
SAME_PRESSURE = 1e-3


class Layout:
    """A net as pandapipes' pipeflow sees it.

    Attributes:
        elements: those that become blocks. One external grid stands for all at its junction.
        grid_pressures, grid_temperatures: by junction, the mean of its grids', in bar and K.
        references: the pumps that hold the pressure of a closed circuit.
        islands: the junctions, grouped by the conduits and pumps between them.
    """

    def __init__(self, tables: NetTables) -> None:
        self._tables = tables
        self.elements = _behind_valves(tables.elements)
        self.islands = self.joined(self.of(*CONDUITS, *PUMPS))
        self._drop_unsupplied()
        self.grid_pressures, self.grid_temperatures = map(self._held_by_grids, "pt")
        self._merge_grids()
        self.references: list[Element] = []
        self._find_references()
        self._drop_idle_taps()
        self._drop_free_loops()

    def of(self, *tables: str) -> list[Element]:
        return [element for element in self.elements if element.table in tables]

    def joined(self, branches: Iterable[Element]) -> DisjointSet:
        groups = DisjointSet(self._tables.junctions)
        for branch in branches:
            groups.merge(*branch.ends)
        return groups

    def _drop(self, elements: Iterable[Element]) -> None:
        dropped = set(elements)
        self.elements = [element for element in self.elements if element not in dropped]

    def _drop_unsupplied(self) -> None:
        """As in pandapipes, a junction that is out of service still passes on what reaches it."""
        idle = {i for i, j in self._tables.junctions.items() if not j.row.get("in_service", True)}
        holders = [e.ends[-1] for e in self.elements if e.held("p") is not None]
        supplied = {self.islands[junction] for junction in holders if junction not in idle}
        if not supplied:
            raise InputError(
                "Nothing holds the net's pressure. Put an ext_grid or a circulation pump of type "
                "'p' or 'pt' into service."
            )
        cut_off = [e for e in self.elements if any(self.islands[j] not in supplied for j in e.ends)]
        missed = [
            str(element)
            for element in cut_off
            if idle.isdisjoint(element.ends)
            and (element.outflow if element.table in TAPS else element.table not in CONDUITS)
        ]
        if missed:
            raise InputError(
                f"{some_of(missed)}: not connected to an ext_grid or a circulation pump that holds "
                "a pressure. Connect them, or take them out of service."
            )
        self._drop(cut_off)

    def _held_by_grids(self, letter: str) -> dict[int, float]:
        held = defaultdict(list)
        for grid in self.of("ext_grid"):
            if (number := grid.held(letter)) is not None:
                held[grid.ends[0]].append(number)
        return {junction: fmean(numbers) for junction, numbers in held.items()}

    def _merge_grids(self) -> None:
        first: dict[int, Element] = {}
        fed = {*self.grid_pressures, *(tap.ends[0] for tap in self.of(*TAPS) if tap.outflow < 0)}
        for grid in self.of("ext_grid"):
            if grid.held("p") is not None:
                first.setdefault(grid.ends[0], grid)
            elif grid.ends[0] not in fed:
                raise InputError(
                    f"{grid}: it gives a temperature to junction {grid.ends[0]}, where no grid or "
                    "source feeds the net. Move it to where the liquid enters, or give a "
                    "circulation pump its t_flow_k."
                )
        self._drop(set(self.of("ext_grid")) - set(first.values()))

    def _find_references(self) -> None:
        """A pump lets nothing in or out, so it can hold a pressure only where nothing else does."""
        held = dict(self.grid_pressures)
        for pump in self.of(*PUMPS):
            start, end = pump.ends
            if (pressure := pump.held("p")) is None:
                continue
            own = {end: pressure}
            if pump.table == "circ_pump_pressure" and not self._tables.rise(pump):
                own[start] = pressure - pump.row["plift_bar"]
            rivals = [junction for junction in held if self.islands.connected(junction, end)]
            if not rivals:
                self.references.append(pump)
                held.update(own)
            elif not any(abs(own[j] - held[j]) < SAME_PRESSURE for j in own.keys() & held.keys()):
                raise InputError(
                    f"{pump}: it holds a pressure, and so does another element at junction "
                    f"{rivals[0]} of the same circuit. Give the pump type='t'."
                )

    def _drop_idle_taps(self) -> None:
        closed = {self.islands[pump.ends[0]] for pump in self.references}
        taps = [tap for tap in self.of(*TAPS) if self.islands[tap.ends[0]] in closed]
        if flowing := [str(tap) for tap in taps if tap.outflow]:
            raise InputError(
                f"{some_of(flowing)}: liquid cannot enter or leave a closed circuit. Add an "
                "ext_grid at the circulation pump's flow junction, with the pump's pressure."
            )
        self._drop(taps)

    def _drop_free_loops(self) -> None:
        """Around a loop without resistance any flow would do, so one of its conduits goes."""
        joined = self.joined([])
        conduits = self.of(*CONDUITS)
        free = [c for c in conduits if not (c.row.get("length_km") or c.row["loss_coefficient"])]
        self._drop([conduit for conduit in free if not joined.merge(*conduit.ends)])
        # Nothing flows through a mere loss beside them, and at no flow its equation is singular.
        losses = set(conduits) - set(free)
        self._drop(c for c in losses if not c.row.get("length_km") and joined.connected(*c.ends))


def _behind_valves(elements: list[Element]) -> list[Element]:
    """Without what is shut. Valves on a pipe become its `valve_resistance`, in 1/mm⁴."""
    at_pipe_ends: dict[int, dict[int, list[Element]]] = defaultdict(lambda: defaultdict(list))
    passable = []
    for element in elements:
        if element.table == "valve" and element.row.get("et") == "pi":
            at_pipe_ends[element.row["element"]][element.ends[0]].append(element)
        elif element.table != "valve" or element.row["opened"]:
            passable.append(element)
    for pipe in (element for element in passable if element.table == "pipe"):
        pipe.row["valve_resistance"] = sum(map(_side_by_side, at_pipe_ends[pipe.index].values()))
    return [element for element in passable if element.row.get("valve_resistance") != math.inf]


def _side_by_side(valves: list[Element]) -> float:
    """The loss coefficient over the fourth power of the diameter, of valves in parallel."""
    opened = [valve for valve in valves if valve.row["opened"]]
    for valve in opened:
        if valve.row["loss_coefficient"] < 0 or valve.row["inner_diameter_mm"] <= 0:
            raise InputError(f"{valve}: give a positive diameter, and a loss of zero or more.")
    rows = [valve.row for valve in opened]
    if not all(row["loss_coefficient"] for row in rows):
        return 0.0
    passage = sum(row["inner_diameter_mm"] ** 2 / row["loss_coefficient"] ** 0.5 for row in rows)
    return float(passage**-2) if rows else math.inf
