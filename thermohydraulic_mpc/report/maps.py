"""Temperatures where they are."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pyomo.core.base.block import BlockData
from scipy import linalg, sparse
from scipy.sparse.csgraph import shortest_path

from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.former_names import FormerNames
from thermohydraulic_mpc.report.canvas import ZERO_CELSIUS, Picture, literal
from thermohydraulic_mpc.systems.buildings.building import Building
from thermohydraulic_mpc.systems.floor_heating import FloorHeating
from thermohydraulic_mpc.systems.networks.network import Network
from thermohydraulic_mpc.systems.underground_heating import UndergroundHeating

# Grey is for what is not known.
COLOURS = colormaps["plasma"].with_extremes(bad="0.8")
MOST_NAMED_NODES = 30
MOST_BARS = 40
# How the names of each part's states begin, within a building's zone.
ZONE_PARTS = {
    "Radiator": "radiator.",
    "Floor water": "floor.pipe.",
    "Slab": "floor.slab_",
    "Room": "temperature",
    "Wall": "wall.",
}


class Celsius:
    """The temperature of each of a system's volumes, or NaN if it is not given."""

    def __init__(self, system: BlockData, temperatures: Mapping[str, float] | pd.Series) -> None:
        self._system, self._known = system, FormerNames(system).updated(dict(temperatures.items()))
        self._asked: list[str] = []

    def __call__(self, volume: Any) -> float:
        return self.named(
            volume.temperature.getname(fully_qualified=True, relative_to=self._system)
        )

    def named(self, name: str) -> float:
        self._asked.append(name)
        return float(self._known.get(name, np.nan)) - ZERO_CELSIUS

    def require_some(self) -> None:
        if self._asked and not any(np.isfinite(self._known.get(n, np.nan)) for n in self._asked):
            raise InputError(
                f"The temperatures have none of {some_of(self._asked, 3)}. Give them by their "
                "names in the system."
            )


@stepping_over_wires()
def plot_map(system: BlockData, temperatures: Mapping[str, float] | pd.Series) -> Figure:
    """The map of a ready-made `system`, such as a pitch's layers, or else a bar for each state.

    Args:
        temperatures: by name, as in a row of a trajectory or a plant's measurement. A volume
            that has none is grey.
    """
    celsius = Celsius(system, temperatures)
    if isinstance(system, UndergroundHeating):
        return _pitch(system, celsius)
    if isinstance(system, Network) and system.links:
        return _network(system, celsius)
    if isinstance(system, FloorHeating):
        return _floor(system, celsius)
    if isinstance(system, Building):
        return _building(system, celsius)
    names = [name for name, state in Signals(system).states.items() if state.unit == "K"][
        :MOST_BARS
    ]
    bars = list(map(celsius.named, names))
    celsius.require_some()
    figure = Picture(8, 1 + 0.2 * len(names))
    axis = figure.subplots()
    axis.barh(list(map(literal, names)), bars)
    axis.set_xlabel("°C")
    return figure


def _pitch(pitch: UndergroundHeating, celsius: Celsius) -> Figure:
    length, width, layers = pitch.shape
    cells = [celsius(pitch.cell(number)) for number in range(1, length * width * layers + 1)]
    celsius.require_some()
    figure = Picture(8, 3.4)
    titles = ("Lower layer: soil, and the pipes (lines)", "Upper layer: soil under the air")
    for axis, layer, title in zip(
        figure.subplots(1, 2), np.reshape(cells, (layers, width, length)), titles, strict=True
    ):
        edges = np.arange(length + 1) + 0.5, np.arange(width + 1) + 0.5
        mesh = axis.pcolormesh(*edges, layer, cmap=COLOURS)
        if np.isfinite(layer).any():
            figure.colorbar(mesh, label="°C")
        axis.set(xlabel="Cell along the flow", ylabel="Row")
        axis.set_title(title, fontsize="medium")
        for side in (axis.xaxis, axis.yaxis):
            side.set_major_locator(MaxNLocator(integer=True))
    figure.axes[0].hlines(
        np.arange(2, width, 2), 0.5, length + 0.5, "w", linewidth=min(1.5, 12 / width)
    )
    return figure


def _floor(house: FloorHeating, celsius: Celsius) -> Figure:
    cells = house.pipe.cells
    slabs = [house.component(f"slab_{number + 1}") for number in range(len(cells))]
    rows = [list(map(celsius, row)) for row in (cells, slabs, [house.zone] * len(cells))]
    celsius.require_some()
    figure = Picture(8, 2.6)
    axis = figure.subplots()
    mesh = axis.pcolormesh(np.arange(len(cells) + 1) + 0.5, np.arange(4), rows, cmap=COLOURS)
    figure.colorbar(mesh, label="°C")
    axis.set_yticks([0.5, 1.5, 2.5], ["Water", "Slab", "Room"])
    axis.set_xlabel("Cell along the flow")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _building(building: Building, celsius: Celsius) -> Figure:
    """A row for each zone, with the mean of each of its parts."""
    states = list(Signals(building).states)
    table = pd.DataFrame(np.nan, list(building.zones), list(ZONE_PARTS))
    for zone, (label, part) in product(building.zones, ZONE_PARTS.items()):
        own = [celsius.named(name) for name in states if name.startswith(f"{zone}.{part}")]
        table.loc[zone, label] = np.mean(own) if own else np.nan
    celsius.require_some()
    table = table.dropna(axis=1, how="all")
    figure = Picture(8, 1.2 + 0.35 * len(table))
    axis = figure.subplots()
    image = axis.imshow(table, cmap=COLOURS, aspect="auto")
    figure.colorbar(image, label="°C")
    axis.set_xticks(range(table.shape[1]), table.columns)
    axis.set_yticks(range(len(table)), list(map(literal, table.index)))
    for (row, column), degrees in np.ndenumerate(table.to_numpy()):
        if np.isfinite(degrees):
            colour = "black" if degrees > np.dot(image.get_clim(), (0.4, 0.6)) else "white"
            axis.text(column, row, f"{degrees:.1f}", ha="center", va="center", color=colour)
    return figure


def _network(network: Network, celsius: Celsius) -> Figure:
    nodes = list({node.local_name: node for _, *ends in network.links for node in ends}.values())
    names = [node.local_name for node in nodes]
    is_to_scale = all(name in network.positions for name in names)
    where = network.positions if is_to_scale else _laid_out(network, names)
    segments: list[Any] = []
    shades: list[float] = []
    for pipe, start, end in network.links:
        points = np.linspace(where[start.local_name], where[end.local_name], len(pipe.cells) + 1)
        segments += [points[i : i + 2] for i in range(len(pipe.cells))]
        shades += map(celsius, pipe.cells)
    at_nodes = list(map(celsius, nodes))
    celsius.require_some()
    norm = Normalize()
    norm.autoscale(np.ma.masked_invalid(shades + at_nodes))
    figure = Picture(8, 5)
    axis = figure.subplots()
    axis.add_collection(
        LineCollection(segments, array=np.array(shades), cmap=COLOURS, norm=norm, linewidth=3)
    )
    x, y = np.array([where[name] for name in names]).T
    is_small = len(names) <= MOST_NAMED_NODES
    dots = axis.scatter(x, y, 50 if is_small else 4, at_nodes, cmap=COLOURS, norm=norm, zorder=3)
    figure.colorbar(
        dots, label="Supply (°C)" if hasattr(network, "supply_nodes") else "°C", format="%.4g"
    )
    if is_small:
        _name_nodes(axis, network, where)
    axis.set_aspect("equal", adjustable="datalim")
    axis.margins(0.12)
    axis.set(xlabel="x (m)", ylabel="y (m)") if is_to_scale else axis.set(
        xticks=[], yticks=[], xlabel="Not to scale"
    )
    return figure


def _name_nodes(axis: Axes, network: Network, where: Mapping[str, Any]) -> None:
    named = getattr(network, "supply_nodes", None) or getattr(network, "junctions", {})
    for name, node in named.items():
        if node.local_name in where:
            style: dict[str, Any] = {"fontsize": "x-small", "textcoords": "offset points"}
            style["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            axis.annotate(literal(name), tuple(where[node.local_name]), (5, 5), **style)


def _laid_out(network: Network, names: list[str]) -> dict[str, Any]:
    """Classical scaling of the distances along the pipes, for nodes without positions."""
    index = {name: i for i, name in enumerate(names)}
    starts, ends = zip(
        *((index[a.local_name], index[b.local_name]) for _, a, b in network.links), strict=True
    )
    graph = sparse.csr_matrix((np.ones(len(starts)), (starts, ends)), (len(names),) * 2)
    distances = shortest_path(graph, directed=False, unweighted=True)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    squares = distances**2 - (distances**2).mean(axis=0)
    centred = (squares.mean(axis=1, keepdims=True) - squares) / 2
    sizes, directions = linalg.eigh(centred, subset_by_index=(len(names) - 2, len(names) - 1))
    points = directions[:, -2:][:, ::-1] * np.sqrt(np.abs(sizes[-2:][::-1]))
    # Twin branches come out on one spot, and a few steps of stress majorisation part them.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    for _ in range(60 if len(names) < 1000 else 0):
        apart = points[:, None] - points[None]
        wanted = (
            points[None] + apart * (distances / (np.linalg.norm(apart, axis=2) + 1e-9))[..., None]
        )
        points = (weights[..., None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]
    return dict(zip(names, points, strict=True))
