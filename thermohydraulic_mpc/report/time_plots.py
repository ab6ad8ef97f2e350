"""A closed loop over time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.report.canvas import ZERO_CELSIUS, Picture, literal

MOST_LABELLED_LINES = 6
# Each family of temperatures: its label, its states, and the further limits that belong to it.
FAMILIES = [
    ("Supply", r"supply_node_|\bjunction_\d+\.", r"\.inlet_temperature$"),
    ("Tank", r"layer_\d+_temperature$", None),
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


def plot_run(run: Run) -> Figure:
    """Temperatures with their limits, and any controls, demand, weather and prices."""
    panels = [
        panel for panel in (*_states(run), *_controls(run), *_inputs(run)) if panel.table.shape[1]
    ]
    figure = Picture(8, 0.6 + 1.55 * len(panels))
    axes = figure.subplots(max(len(panels), 1), 1, sharex=True, squeeze=False)[:, 0]
    for axis, panel in zip(axes, panels, strict=False):
        _draw(axis, _hours(run), panel)
        axis.set_ylabel(literal(panel.label))
        axis.grid(alpha=0.3)
        axis.ticklabel_format(axis="y", useOffset=False)
        if panel.is_state:
            _draw_limits(axis, run, panel)
    _label_time(axes[-1], run)
    return figure


def plot_costs(runs: dict[str, Run]) -> Figure:
    """What each of these runs, by name, has paid so far."""
    currencies = sorted({run.units["cost"] for run in runs.values()}) or ["EUR"]
    if len(currencies) > 1:
        raise InputError(f"The runs are in {' and '.join(currencies)}. Plot each currency apart.")
    figure = Picture(8, 2.8)
    axis = figure.subplots()
    for name, run in runs.items():
        axis.plot(_hours(run), np.append(0, run.trajectory["cost"].cumsum()), label=literal(name))
        _label_time(axis, run)
    axis.set_ylabel(literal(f"Cost so far ({currencies[0]})"))
    axis.grid(alpha=0.3)
    axis.legend()
    return figure


def _hours(run: Run) -> Any:
    return np.arange(len(run.trajectory) + 1) * run.step_length / 3600


def _label_time(axis: Axes, run: Run) -> None:
    start = run.trajectory.index[0]
    since = f" since {start:%Y-%m-%d %H:%M %Z}" if isinstance(start, pd.Timestamp) else ""
    axis.set(xlabel=f"Hours{since}", xlim=(0, _hours(run)[-1]))


def _states(run: Run) -> list[Panel]:
    left, panels = [name for name in run.states if run.units[name] == "K"], []
    for label, pattern, limits in FAMILIES:
        names = [name for name in left if re.search(pattern, name)]
        left = [name for name in left if not re.search(pattern, name)]
        panels.append(Panel(f"{label}\n(°C)", run.trajectory[names] - ZERO_CELSIUS, True, limits))
    # A network's nodes say what its pipes would, and junctions and walls are no news.
    skipped = {"Pipe"} if panels[0].table.shape[1] else set()
    skipped.update(["Other"] if any(panel.table.shape[1] for panel in panels[:-1]) else [])
    return [panel for panel in panels if panel.label.split()[0] not in skipped]


def _controls(run: Run) -> list[Panel]:
    panels = []
    for unit in dict.fromkeys([*CONTROLS, *(run.units[name] for name in run.controls)]):
        label, factor = CONTROLS.get(unit, (f"Setting ({unit})", 1.0))
        names = [name for name in run.controls if run.units[name] == unit]
        if all(name.endswith("lift") for name in names):
            label = label.replace("set", "lift")
        panels.append(Panel(label, run.trajectory[names] * factor))
    return panels


def _inputs(run: Run) -> list[Panel]:
    def of(unit: str) -> pd.DataFrame:
        names = [name for name in run.inputs if run.units[name] == unit]
        return run.trajectory[[n for n in names if not re.search(r"\b(min|max)_|limit", n)]]

    currency = run.units["cost"]
    unmet = run.trajectory.filter(["unmet_heat"]) / run.step_length / 1e3
    return [
        Panel("Demand or\ngain (kW)", of("W") / 1e3),
        Panel("Unmet\n(kW)", unmet.loc[:, unmet.any()]),
        Panel("Weather\n(°C)", of("K") - ZERO_CELSIUS),
        Panel(f"Price\n({currency}/MWh)", of(f"{currency}/J") * 3.6e9),
    ]


def _draw(axis: Axes, hours: Any, panel: Panel) -> None:
    count = panel.table.shape[1]
    labelled = count <= MOST_LABELLED_LINES
    style: dict[str, Any] = {} if labelled else {"color": "C0", "alpha": 0.5, "linewidth": 0.8}
    for number, (name, values) in enumerate(panel.table.items()):
        short = re.sub(r"[._](temperature|mass_flow|heat)$", "", str(name))
        style["label"] = literal(".".join(short.split(".")[-2:]))
        if panel.is_state:
            axis.plot(hours[1:], values, marker="." if len(values) == 1 else None, **style)
        else:
            dashes = "--" if labelled and number % 2 else "-"
            axis.stairs(values, hours, baseline=None, **{"linewidth": 1.5, **style}, ls=dashes)
    if labelled and count > 1:
        axis.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_limits(axis: Axes, run: Run, panel: Panel) -> None:
    """Only limits that the lines come near, so that a distant one does not flatten them."""
    low, high = panel.table.min(axis=None), panel.table.max(axis=None)
    margin = max(1.0, 0.5 * (high - low))
    for limits in (run.lower_limits, run.upper_limits):
        names = [
            n for n in limits if n in panel.table or (panel.limits and re.search(panel.limits, n))
        ]
        for _, values in (limits[names].T.drop_duplicates() - ZERO_CELSIUS).iterrows():
            if values.between(low - margin, high + margin).any():
                # A consumer's limit lapses while it has no demand.
                shown = values.where(values.between(low - 30, high + 30))
                axis.plot(_hours(run)[1:], shown, color="C3", ls=":", lw=1.5, drawstyle="steps-mid")
