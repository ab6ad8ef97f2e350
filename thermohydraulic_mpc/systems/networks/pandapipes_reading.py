"""A pandapipes net with what was added to it, read once and without building a block."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.systems.networks.network import waste_heat_inputs
from thermohydraulic_mpc.systems.networks.pandapipes_additions import (
    consumers_of,
    equipment_of,
    own_demands_among,
    own_limits_among,
)
from thermohydraulic_mpc.systems.networks.pandapipes_design_point import (
    FLOW,
    HEAT,
    RETURN,
    DesignPoint,
)
from thermohydraulic_mpc.systems.networks.pandapipes_layout import Layout
from thermohydraulic_mpc.systems.networks.pandapipes_tables import Element, NetTables, read_net
from thermohydraulic_mpc.systems.networks.pipe_rows import cell_count
from thermohydraulic_mpc.systems.networks.tables import GridReader

CELL_LENGTH = 10.0
MOST_CELLS = 50


class NetReading:
    """The arguments are those of PandapipesNetwork.

    Attributes:
        equipment: by circulation pump, the arguments of the SupplyPlant that takes its place.
        waste_heat_inputs: by the same pumps, the name of the input with its waste heat, or None.
        own_limits, own_demands: by consumer.
        demands: in W at the design point, of the consumers whose demand can be given.
    """

    def __init__(
        self,
        net: Any,
        *,
        plants: Mapping[Any, Mapping[str, Any]] | None = None,
        consumer_values: Mapping[str, Any] | None = None,
        heat_demands: Mapping[Any, Any] | str | None = None,
        cell_length: float = CELL_LENGTH,
        fluid: Fluid | None = None,
        read_grid: GridReader | None = None,
    ) -> None:
        self.tables = NetTables(read_net(net) if isinstance(net, str | PathLike) else net)
        self.layout = Layout(self.tables)
        self.design = DesignPoint(self.tables, self.layout, fluid)
        self.fluid = fluid or self.tables.fluid(self.design.mean_temperature())
        self.given_fluid, self._cell_length = fluid, cell_length
        self.consumers = consumers_of(self.layout)
        self.equipment = equipment_of(self.layout, plants)
        offered = waste_heat_inputs(plants or {})
        self.waste_heat_inputs = dict(
            zip(self.equipment, map(offered.get, plants or {}), strict=True)
        )
        self._check_directions()
        self.own_limits = own_limits_among(
            self.consumers, consumer_values, read_grid or GridReader()
        )
        self.demands = {
            consumer: abs(consumer.row[HEAT]) if HEAT in duty.mode else self.carried(consumer)
            for consumer, duty in self.design.duties.items()
            if not (duty.mode == (FLOW, RETURN) and duty.flow)
        }
        own = own_demands_among(self.consumers, heat_demands)
        bound = [str(consumer) for consumer in own if consumer not in self.demands]
        if bound and not isinstance(heat_demands, str):
            raise InputError(
                f"heat_demands: the heat of {some_of(bound)} follows from its flow and its "
                f"{RETURN}. Give it {HEAT} in the net, or leave it out here."
            )
        self.own_demands = {c: demand for c, demand in own.items() if c in self.demands}

    def carried(self, consumer: Element) -> float:
        """The heat in W that its flow carries at the design point."""
        duty = self.design.duties[consumer]
        return abs(duty.flow * self.fluid.specific_heat * duty.drop)

    def shares(self) -> dict[Element, float]:
        """Of the network's demand, for the consumers that have none of their own."""
        sharing = {c: heat for c, heat in self.demands.items() if c not in self.own_demands}
        if not (total := sum(sharing.values())):
            raise InputError(
                f"heat_demand is shared in proportion to {HEAT}, and no consumer is left that has "
                "any. Leave heat_demand out."
            )
        return {consumer: heat / total for consumer, heat in sharing.items()}

    def cells(self, pipe: Element) -> int:
        if (sections := int(pipe.row["sections"])) < 1:
            raise InputError(f"sections is {sections}. Give at least 1.")
        if sections > 1:
            return sections
        return cell_count(1e3 * pipe.row["length_km"], self._cell_length, MOST_CELLS)

    def volumes(self) -> int:
        """About how many there will be, with the junctions."""
        pipes = (pipe for pipe in self.layout.of("pipe") if pipe.row["length_km"])
        cells = sum(self.cells(pipe) for pipe in pipes if pipe.row["sections"] >= 1)
        return cells + len(self.tables.junctions)

    def _check_directions(self) -> None:
        for pump, options in self.equipment.items():
            if self.design.duties and self.design.cools(pump) != bool(options.get("chiller")):
                needs = "cools. Give a chiller"
                if options.get("chiller"):
                    needs = "heats. Give a heat_pump or a boiler"
                raise InputError(f"plants: the net of {pump} {needs}.")
