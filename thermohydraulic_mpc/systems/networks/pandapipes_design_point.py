"""The flows and temperatures that a pandapipes net is meant to have, leaving out its losses."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.systems.networks.pandapipes_layout import CONDUITS, Layout
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS, Element, NetTables

HEAT, FLOW, DROP, RETURN = "qext_w", "controlled_mdot_kg_per_s", "deltat_k", "treturn_k"
# The pairs of values that define a heat consumer. Of several, pandapipes takes the first.
MODES = ((HEAT, RETURN), (HEAT, DROP), (HEAT, FLOW), (FLOW, RETURN), (FLOW, DROP))
# In K. Below this drop, a Consumer's valve no longer holds its return temperature exactly.
LEAST_HELD_DROP = 3.5


@dataclass(frozen=True)
class Duty:
    """A heat consumer's mode, its flow in kg/s, and its drop in K, which is negative in cooling."""

    mode: tuple[str, str]
    flow: float
    drop: float


class DesignPoint:
    """Each side of the net, such as its supply or its return, has one temperature.

    Attributes:
        duties: by heat consumer.
    """

    def __init__(self, tables: NetTables, layout: Layout, fluid: Fluid | None) -> None:
        self._tables, self._layout = tables, layout
        self._sides = layout.joined(layout.of(*CONDUITS))
        fed = defaultdict(list)
        for junction, kelvins in layout.grid_temperatures.items():
            fed[self._sides[junction]].append(kelvins)
        for pump in layout.of(*PUMPS):
            fed[self._sides[pump.ends[1]]].append(self.supply_temperature(pump))
        self._fed = {side: fmean(temperatures) for side, temperatures in fed.items()}
        self._returned: dict[int, float] = {}
        self.duties: dict[Element, Duty] = {}
        waiting = layout.of("heat_consumer")
        while waiting:
            # Of consumers in series, the one upstream comes first.
            known = self._fed.keys() | self._returned.keys()
            ready = [c for c in waiting if self._sides[c.ends[0]] in known] or waiting
            self._add_duties(ready, fluid)
            waiting = [consumer for consumer in waiting if consumer not in self.duties]

    def supply_temperature(self, pump: Element) -> float:
        """A pump without one of its own supplies at its flow junction's, as in pandapipes."""
        held = pump.held("t")
        return self._tables.junctions[pump.ends[1]].row["tfluid_k"] if held is None else held

    def temperature(self, junction: int) -> float:
        side = self._sides[junction]
        stated = self._tables.junctions[side].row["tfluid_k"]
        return self._fed.get(side, self._returned.get(side, stated))

    def mean_temperature(self) -> float:
        sides = {self._sides[end] for element in self._layout.elements for end in element.ends}
        return fmean(map(self.temperature, sides))

    def cools(self, pump: Element) -> bool:
        """Whether its consumers, or else its pipes, return the liquid warmer than it supplies."""
        ambient = [
            pipe.row.get("text_k", self._tables.options["ambient_temperature"])
            for pipe in self._layout.of("pipe")
            if pipe.row.get("u_w_per_m2k")
        ]
        supply = self.supply_temperature(pump)
        return self._returned.get(self._sides[pump.ends[0]], fmean(ambient or [supply])) > supply

    def _add_duties(self, consumers: list[Element], fluid: Fluid | None) -> None:
        for consumer in consumers:
            supply = self.temperature(consumer.ends[0])
            specific_heat = (fluid or self._tables.fluid(supply)).specific_heat
            with within(consumer):
                self.duties[consumer] = _duty(consumer.row, supply, specific_heat)
        returns = defaultdict(list)
        for consumer, duty in self.duties.items():
            if duty.flow and duty.drop:
                start, end = consumer.ends
                returns[self._sides[end]].append((self.temperature(start) - duty.drop, duty.flow))
        self._returned = {
            side: sum(kelvins * flow for kelvins, flow in mixed) / sum(flow for _, flow in mixed)
            for side, mixed in returns.items()
        }


def _duty(row: dict[str, float], supply: float, specific_heat: float) -> Duty:
    mode = next((pair for pair in MODES if row.keys() >= set(pair)), None)
    if mode is None:
        raise InputError(f"give two of {HEAT}, {FLOW}, and {DROP} or {RETURN}.")
    if mode == (HEAT, FLOW):
        if row[FLOW] < 0 or (row[HEAT] and not row[FLOW]):
            raise InputError(f"{FLOW} is {row[FLOW]:g}. Give a positive flow.")
        return Duty(mode, row[FLOW], row[HEAT] and row[HEAT] / (specific_heat * row[FLOW]))
    drop = row[DROP] if DROP in mode else supply - row[RETURN]
    if FLOW in mode:
        if row[FLOW] < 0:
            raise InputError(f"{FLOW} is {row[FLOW]:g}. Swap the junctions, and make it positive.")
        return Duty(mode, row[FLOW], drop)
    if not row[HEAT]:
        return Duty(mode, 0.0, drop)
    if row[HEAT] * drop <= 0 or (RETURN in mode and abs(drop) < LEAST_HELD_DROP):
        least = f", and at least {LEAST_HELD_DROP} K" if RETURN in mode else ""
        raise InputError(
            f"{HEAT} is {row[HEAT]:g}, and {mode[1]} leaves a drop of {drop:g} K from the supply. "
            f"Make the drop of the same sign{least}."
        )
    return Duty(mode, row[HEAT] / (specific_heat * drop), drop)
