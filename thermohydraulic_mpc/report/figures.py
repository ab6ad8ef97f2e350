"""The paper's figure of a closed loop."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thermohydraulic_mpc.control.closed_loop import Run

MOST_LABELLED_LINES = 6
# Each panel's label, the names that it shows, their factor, and whether they hold over a step.
PANELS = [
    ("Pipe\ntemperature (K)", r"\bcell_\d+\.temperature$", 1.0, False),
    ("Soil\ntemperature (K)", r"\bsoil_\d+\.temperature$", 1.0, False),
    ("Mass flow\n(kg/s)", r"\.mass_flow$", 1.0, True),
    ("Temperature\nlift (K)", r"\.temperature_lift$", 1.0, True),
    ("Price\n(EUR/MWh)", r"\bprice$", 3.6e9, True),
]


def plot_run(run: Run) -> Figure:
    """Pipe and soil temperatures, flows, lift and price over time, as far as the run has them."""
    panels = [
        (label, table * factor, held)
        for label, pattern, factor, held in PANELS
        if len((table := run.trajectory.filter(regex=pattern)).columns)
    ]
    figure = Figure(figsize=(8, 0.6 + 1.7 * len(panels)), dpi=120, layout="constrained")
    axes = figure.subplots(max(len(panels), 1), 1, sharex=True, squeeze=False)[:, 0]
    hours = np.arange(len(run.trajectory) + 1) * run.step_length / 3600
    for axis, (label, table, held) in zip(axes, panels, strict=False):
        _draw(axis, hours, table, held)
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
        axis.ticklabel_format(axis="y", useOffset=False)
        if not held:
            _draw_limits(axis, hours, run, table)
    start = run.trajectory.index[0]
    since = f" since {start:%Y-%m-%d %H:%M %Z}" if isinstance(start, pd.Timestamp) else ""
    axes[-1].set_xlabel(f"Hours{since}")
    axes[-1].set_xlim(0, hours[-1])
    return figure


def _draw(axis: Axes, hours: Any, table: pd.DataFrame, held: bool) -> None:
    labelled = len(table.columns) <= MOST_LABELLED_LINES
    style: dict[str, Any] = {} if labelled else {"color": "C0", "alpha": 0.5, "linewidth": 0.8}
    for number, (name, values) in enumerate(table.items()):
        # A dollar sign in a user's name would start Matplotlib's formula mode.
        style["label"] = str(name).rsplit(".", 1)[0].replace("$", r"\$")
        if held:
            dashes = "--" if labelled and number % 2 else "-"
            axis.stairs(values, hours, baseline=None, **{"linewidth": 1.5, **style}, ls=dashes)
        else:
            axis.plot(hours[1:], values, **style)
    if labelled and len(table.columns) > 1:
        axis.legend(fontsize="small", ncols=3)


def _draw_limits(axis: Axes, hours: Any, run: Run, table: pd.DataFrame) -> None:
    """Only limits that the lines come near, so that a distant one does not flatten them."""
    low, high = table.min(axis=None), table.max(axis=None)
    margin = max(1.0, 0.25 * (high - low))
    for limits in (run.lower_limits, run.upper_limits):
        shown = limits[limits.columns.intersection(table.columns)].T.drop_duplicates()
        for _, values in shown.iterrows():
            if values.between(low - margin, high + margin).any():
                axis.stairs(values, hours, baseline=None, color="C3", ls=":", linewidth=1.5)
