"""A closed loop over time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.report.canvas import ZERO_CELSIUS, Picture, literal
from thermohydraulic_mpc.report.time_axis import TimeAxis

MOST_LABELLED_LINES, MOST_LINES = 6, 40
# Each family of temperatures: its label, its states, and the further limits that belong to it.
FAMILIES = [
    ("Supply", r"supply_node_|\bjunction_\d+\.", r"\.inlet_temperature$"),
    ("Consumer", r"\.inlet_temperature$", None),
    ("Wall", r"\.wall\.layer_", None),
    ("Radiator", r"\bradiator\.cell_\d+_", None),
    ("Tank", r"layer_\d+_temperature$", None),
    ("Hot water", r"\bhot_water\.temperature$", None),
    ("Generator", r"\.outlet_temperature$", None),
    ("Return", r"return_node_", None),
    ("Pipe", r"\bcell_\d+\.temperature$", None),
    ("Soil", r"\bsoil_\d+\.", None),
    ("Floor", r"\bslab_\d+\.", None),
    ("Room", r"\bzone\.", None),
    ("Other", "", None),
]
# By SI unit: the label, and the factor to the unit in it.
CONTROLS = {
    "kg/s": ("Mass flow\n(kg/s)", 1.0),
    "K": ("Temperature\nset (K)", 1.0),
    "W": ("Heat\n(kW)", 1e-3),
    "Pa": ("Pressure rise\n(bar)", 1e-5),
}


@dataclass
class Panel:
    """`limits` is the pattern of further limited names. Only states have any."""

    label: str
    table: pd.DataFrame
    is_state: bool = False
    limits: str | None = None
    #: Whether the label does not tell what even a single line is.
    needs_legend: bool = False


def plot_run(run: Run) -> Figure:
    """A `run`'s temperatures with their limits, and any controls, demand, weather and prices.

    A long run is drawn as the mean and the range of each day or other period, and very many lines
    as their mean and their range.
    """
    return plot_steps(run, slice(None))


def plot_steps(run: Run, steps: slice) -> Figure:
    panels = [
        replace(panel, table=panel.table.iloc[steps])
        for panel in (*_states(run), *_controls(run), _grid(run), *_inputs(run))
        if panel.table.iloc[steps].notna().any(axis=None)
    ]
    time = TimeAxis(run.trajectory.index[steps], run.step_length)
    figure = Picture(8, 0.6 + 1.55 * len(panels))
    axes = figure.subplots(max(len(panels), 1), 1, sharex=True, squeeze=False)[:, 0]
    for axis, panel in zip(axes, panels, strict=False):
        _draw(axis, time, panel)
        axis.set_ylabel(literal(panel.label))
        axis.grid(alpha=0.3)
        axis.ticklabel_format(axis="y", useOffset=False)
        if panel.is_state and "°C" in panel.label:
            _draw_limits(axis, time, panel, run.lower_limits.iloc[steps], "max")
            _draw_limits(axis, time, panel, run.upper_limits.iloc[steps], "min")
    time.label(axes[-1], f", with the mean and range of each {time.period}" * bool(time.period))
    return figure


def plot_costs(runs: dict[str, Run]) -> Figure:
    """What each of these `runs`, by name, has paid so far."""
    currencies = sorted({run.units["cost"] for run in runs.values()}) or ["EUR"]
    if len(currencies) > 1:
        raise InputError(f"The runs are in {' and '.join(currencies)}. Plot each currency apart.")
    figure = Picture(8, 2.8)
    axis = figure.subplots()
    indices = [run.trajectory.index for run in runs.values()]
    # Runs from different dates, or without any, are compared from their starts.
    is_shared = len({index[0] for index in indices}) == 1
    times = []
    for (name, run), index in zip(runs.items(), indices, strict=True):
        times.append(TimeAxis(index if is_shared else pd.RangeIndex(len(index)), run.step_length))
        paid = np.append(0, run.trajectory["cost"].cumsum())
        axis.plot(times[-1].edges, paid, label=literal(name))
    if times:
        max(times, key=lambda time: time.edges[-1]).label(axis)
    axis.set_ylabel(literal(f"Cost so far ({currencies[0]})"))
    axis.grid(alpha=0.3)
    axis.legend()
    return figure


def _states(run: Run) -> list[Panel]:
    left, panels = [name for name in run.states if run.units[name] == "K"], []
    tanks = {name.removesuffix("charge") + "temperature" for name in run.controls}
    rooms = [name for name in _rooms(left) if name not in tanks]
    # What a user's own component has to keep is the first thing to look at.
    limits_on = {*run.lower_limits, *run.upper_limits}
    limited = [n for n in left if n in limits_on and n not in rooms and not _has_family(n)]
    left = [name for name in left if name not in rooms and name not in limited]
    for label, pattern, limits in FAMILIES:
        names = [name for name in left if re.search(pattern, name)]
        left = [name for name in left if not re.search(pattern, name)]
        panels.append(Panel(f"{label}\n(°C)", run.trajectory[names] - ZERO_CELSIUS, True, limits))
    # A network's nodes say what its pipes would, and junctions and walls are no news.
    skipped = {"Pipe"} if panels[0].table.shape[1] else set()
    skipped.update(["Other"] if any(panel.table.shape[1] for panel in panels[:-1]) else [])
    panels.insert(0, Panel("Room\n(°C)", run.trajectory[rooms] - ZERO_CELSIUS, True))
    own = run.trajectory[limited] - ZERO_CELSIUS
    panels.insert(0, Panel("Limited\n(°C)", own, True, needs_legend=True))
    for unit in dict.fromkeys(run.units[name] for name in run.states if run.units[name] != "K"):
        names = [name for name in run.states if run.units[name] == unit]
        panels.append(Panel(f"State\n({unit})", run.trajectory[names], True, needs_legend=True))
    return [panel for panel in panels if panel.label.split()[0] not in skipped]


def _has_family(name: str) -> bool:
    return any(pattern and re.search(pattern, name) for _, pattern, _ in FAMILIES)


def _rooms(states: list[str]) -> list[str]:
    """A building's zones have the user's names, and are known by their walls and emitters."""
    parts = (re.match(r"(.*?)[^.]+\.(wall\.layer|radiator\.cell|floor\.slab)_", n) for n in states)
    buildings = {found[1] for found in parts if found}
    zones = (re.fullmatch(r"(.*?)[^.]+\.temperature", name) for name in states)
    return [found[0] for found in zones if found and found[1] in buildings]


def _controls(run: Run) -> list[Panel]:
    panels = []
    for unit in dict.fromkeys([*CONTROLS, *(run.units[name] for name in run.controls)]):
        label, factor = CONTROLS.get(unit, (f"Setting ({unit})", 1.0))
        names = [name for name in run.controls if run.units[name] == unit]
        if unit == "K":
            outlets = [name for name in names if name.endswith("outlet_temperature")]
            panels.append(Panel("Supply set\n(°C)", run.trajectory[outlets] - ZERO_CELSIUS))
            names = [name for name in names if name not in outlets]
        if all(name.endswith("lift") for name in names):
            label = label.replace("set", "lift")
        panels.append(Panel(label, run.trajectory[names] * factor))
    temperatures = [name for name in run.set_points if run.units[name] == "K"]
    pressures = [name for name in run.set_points if run.units[name] == "Pa"]
    panels.append(Panel("Set point\n(°C)", run.trajectory[temperatures] - ZERO_CELSIUS))
    panels.append(Panel("Set point\n(bar)", run.trajectory[pressures] * 1e-5))
    return panels


def _grid(run: Run) -> Panel:
    columns = {}
    for meter in run.meters:
        imported, exported, peak = (
            run.trajectory[f"{meter}.{name}"] for name in ("imported", "exported", "peak")
        )
        columns[f"{meter}.net_power"] = (imported - exported) / run.step_length / 1e3
        columns[f"{meter}.peak"] = peak / 1e3
    return Panel("From the\ngrid (kW)", pd.DataFrame(columns, run.trajectory.index))


def _inputs(run: Run) -> list[Panel]:
    def of(unit: str) -> pd.DataFrame:
        names = [name for name in run.inputs if run.units[name] == unit]
        return run.trajectory[[n for n in names if not re.search(r"\b(min|max)_|limit", n)]]

    currency = run.units["cost"]
    unmet = run.trajectory.filter(["unmet_heat"]) / run.step_length / 1e3
    return [
        Panel("Demand or\ngain (kW)", of("W") / 1e3),
        Panel("Unmet\n(kW)", unmet.loc[:, unmet.sum() * run.step_length / 3600 > 1e-3]),
        Panel("Weather\n(°C)", of("K") - ZERO_CELSIUS),
        Panel("Irradiance\n(W/m²)", of("W/m**2")),
        Panel(f"Price\n({currency}/MWh)", of(f"{currency}/J") * 3.6e9),
        Panel("CO₂\n(g/kWh)", of("kg/J") * 3.6e9),
    ]


def _draw(axis: Axes, time: TimeAxis, panel: Panel) -> None:
    table = panel.table
    count = table.shape[1]
    labelled = count <= MOST_LABELLED_LINES
    short = _short if len(set(map(_short, table))) == count else literal
    if count > (MOST_LABELLED_LINES if time.period else MOST_LINES):
        _draw_range(axis, time, table, panel.is_state, "C0", f"mean and range\nof {count}")
        labelled = True
    else:
        for number, (name, values) in enumerate(table.items()):
            colour = f"C{number}" if labelled else "C0"
            if time.period:
                _draw_range(axis, time, values.to_frame(), False, colour, short(name))
                continue
            style: dict[str, Any] = {"color": colour, "label": short(name), "linewidth": 1.5}
            style.update({} if labelled else {"alpha": 0.5, "linewidth": 0.8})
            if panel.is_state:
                axis.plot(time.edges[1:], values, marker="." if len(values) == 1 else None, **style)
            else:
                dashes = "--" if labelled and number % 2 else "-"
                axis.stairs(values.to_numpy(float), time.edges, baseline=None, **style, ls=dashes)
    if labelled and (count > 1 or panel.needs_legend):
        axis.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _short(name: object) -> str:
    short = re.sub(r"[._](temperature|mass_flow|heat)(_set_point)?$", "", str(name))
    # A zone's name tells its wall from the others.
    in_zone = re.search(r"[^.]+\.(wall|radiator|floor|valve)\..*", short)
    return literal(in_zone[0] if in_zone else ".".join(short.split(".")[-2:]))


def _draw_range(
    axis: Axes, time: TimeAxis, table: pd.DataFrame, is_state: bool, colour: str, label: str
) -> None:
    """The mean of all columns in each period, within a band from the least to the greatest."""
    low, mean, high = (
        time.gathered(getattr(table, how)(axis=1).to_numpy(float), how)
        for how in ("min", "mean", "max")
    )
    edges = time.period_edges
    if is_state and not time.period:
        times = edges[1:]
    else:
        times = np.repeat(edges, 2)[1:-1]
        low, mean, high = (np.repeat(values, 2) for values in (low, mean, high))
    axis.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    marker = "." if len(times) == 1 else None
    axis.plot(times, mean, color=colour, label=label, linewidth=1.2, marker=marker)


def _draw_limits(
    axis: Axes, time: TimeAxis, panel: Panel, limits: pd.DataFrame, tightest: str
) -> None:
    """Only limits that the lines come near, so that a distant one does not flatten them."""
    low, high = panel.table.min(axis=None), panel.table.max(axis=None)
    margin = max(1.0, 0.5 * (high - low))
    names = [n for n in limits if n in panel.table or (panel.limits and re.search(panel.limits, n))]
    distinct = {row.tobytes(): row for row in limits[names].to_numpy(float).T - ZERO_CELSIUS}
    # A consumer's limit lapses while it has no demand.
    near: list[Vector] = [
        np.where((row > low - 30) & (row < high + 30), row, np.nan)
        for row in distinct.values()
        if ((row >= low - margin) & (row <= high + margin)).any()
    ]
    if len(near) > MOST_LABELLED_LINES:
        near = [getattr(pd.DataFrame(np.transpose(near)), tightest)(axis=1).to_numpy()]
    edges = time.period_edges
    times = (edges[:-1] + edges[1:]) / 2 if time.period else edges[1:]
    for row in near:
        shown = time.gathered(row, tightest)
        axis.plot(times, shown, color="C3", ls=":", lw=1.5, drawstyle="steps-mid")
