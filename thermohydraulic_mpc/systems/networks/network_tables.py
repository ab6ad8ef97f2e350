"""All that a district heating network's tables say, read once and without building a block."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from thermohydraulic_mpc.components.fluid import HOT_WATER, Fluid
from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.systems.networks.columns import NODE_FIELDS, SUBSTATION_TABLE_FIELDS
from thermohydraulic_mpc.systems.networks.consumer_values import read_consumer_values
from thermohydraulic_mpc.systems.networks.joining import join_in_series
from thermohydraulic_mpc.systems.networks.pipe_rows import cell_count, read_pipes
from thermohydraulic_mpc.systems.networks.tables import GridReader, Row, TableReader, TableSource
from thermohydraulic_mpc.systems.networks.topology import Topology

CELL_LENGTH = 100.0
MOST_VOLUMES = 40_000
TABLES = ("nodes", "pipes", "substations")


@dataclass(eq=False)
class NetworkTables:
    """The fields are the arguments of DistrictHeating. A table is read when it is first needed."""

    pipes: TableSource
    plants: Mapping[str, Mapping[str, Any]]
    nodes: TableSource | None = None
    substations: TableSource | None = None
    consumers: Collection[str] | None = None
    consumer_values: Mapping[str, Any] | None = None
    cell_length: float = CELL_LENGTH
    join_pipes: bool = False
    pipe_defaults: Mapping[str, float] | None = None
    node_columns: Mapping[str, str] | None = None
    pipe_columns: Mapping[str, str] | None = None
    substation_columns: Mapping[str, str] | None = None
    sheets: Mapping[str, str] | None = None
    decimal: str | None = None
    fluid: Fluid = HOT_WATER
    read_grid: GridReader = field(default_factory=GridReader)

    def __post_init__(self) -> None:
        if not isinstance(self.sheets, Mapping | None):
            raise InputError(f"sheets is {self.sheets!r}. Write it like {{'pipes': 'Sheet1'}}.")
        for table in (self.sheets or {}).keys() - TABLES:
            raise InputError(f"sheets: '{table}' is not a table. {suggestion(str(table), TABLES)}")
        for what in ("node", "substation"):
            if getattr(self, f"{what}_columns") and getattr(self, f"{what}s") is None:
                warnings.warn(
                    f"{what}_columns is not used without {what}s. Give the table.", stacklevel=2
                )
        self._reader = TableReader(self.read_grid, self.sheets or {}, self.decimal)

    @cached_property
    def _pipe_rows(self) -> list[Row]:
        return read_pipes(self._reader, self.pipes, self.pipe_defaults, self.pipe_columns)

    @cached_property
    def topology(self) -> Topology:
        rows, nodes, substations = self._reader.rows, None, None
        pipes = self._pipe_rows
        if self.nodes is not None:
            nodes = rows(self.nodes, "node", NODE_FIELDS, {"name"}, self.node_columns)
        if self.substations is not None:
            fields, columns = SUBSTATION_TABLE_FIELDS, self.substation_columns
            substations = rows(self.substations, "substation", fields, {"node"}, columns)
        plants = {as_text(name): plant.get("return_node") for name, plant in self.plants.items()}
        topology = Topology(nodes, pipes, plants, _listed(self.consumers), substations)
        given = {} if self.consumer_values is None else self.consumer_values
        topology.set_values(
            read_consumer_values(given, topology.consumers, self.decimal, self.read_grid)
        )
        for graph in set(topology.sides.values()) if self.join_pipes else ():
            join_in_series(graph, self.fluid)
        return topology

    def cells(self, pipe: Row) -> int:
        return cell_count(pipe.get("laid_length") or pipe["length"], self.cell_length, MOST_VOLUMES)

    def volumes(self) -> int:
        """About how many there will be, with the walls. Too many cells are refused."""
        if self.join_pipes:
            pipes = [pipe for side in self.topology.sides.values() for pipe in side.pipes.values()]
        else:
            is_mirrored = all(pipe.get("is_supply", True) for pipe in self._pipe_rows)
            pipes = self._pipe_rows * (2 if is_mirrored else 1)
        pipes = [pipe for pipe in pipes if pipe["length"]]
        # There is about one junction for each pipe.
        volumes = sum(1 + self.cells(pipe) for pipe in pipes)
        if volumes > MOST_VOLUMES:
            raise InputError(
                f"The network would have at least {volumes:,} cells, and the limit is "
                f"{MOST_VOLUMES:,}. Check the unit of the lengths, or raise cell_length."
            )
        return volumes + sum(self.cells(pipe) for pipe in pipes if pipe.get("wall_heat_capacity"))


def _listed(consumers: Collection[str] | None) -> list[str] | None:
    if consumers is None:
        return None
    if not len(consumers):
        warnings.warn("consumers is empty, so the tables decide. Leave it out.", stacklevel=2)
        return None
    if isinstance(consumers, str):
        raise InputError(f"consumers is {consumers!r}. Give a list of nodes, or leave it out.")
    return list(dict.fromkeys(map(as_text, consumers)))
