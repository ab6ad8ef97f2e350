"""A fit's measured and simulated quantities, its residuals, and its errors by the time ahead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.report.canvas import ZERO_CELSIUS, Picture, literal
from thermohydraulic_mpc.report.time_axis import DAY, TimeAxis

MOST_DOTS = 20_000
LONGEST_TITLE = 90


@dataclass(frozen=True)
class Shown:
    """How a quantity is shown: in `unit`, as `factor` times its SI value less `zero`."""

    unit: str
    difference_unit: str
    factor: float = 1.0
    zero: float = 0.0

    @classmethod
    def of(cls, si_unit: str) -> "Shown":
        usual = {
            "K": cls("°C", "K", zero=ZERO_CELSIUS),
            "delta_K": cls("K", "K"),
            "W": cls("kW", "kW", 1e-3),
            "Pa": cls("bar", "bar", 1e-5),
            "dimensionless": cls("-", ""),
        }
        return usual.get(si_unit, cls(si_unit, si_unit))

    def __call__(self, values: pd.Series) -> pd.Series:
        return self.factor * (values - self.zero)

    def difference(self, size: float) -> str:
        return f"{self.factor * size:.3g} {self.difference_unit}".strip()


@dataclass(frozen=True)
class Trace:
    """One measured quantity. Its Series are in SI units, by the seconds since the start."""

    name: str
    shown: Shown
    measured: pd.Series
    outliers: pd.Series
    simulated: pd.Series
    residuals: pd.Series
    errors_ahead: pd.Series

    def dots(self, residuals: bool) -> tuple[pd.Series, pd.Series]:
        """The readings and the outliers as they are shown, or else their residuals."""
        if not residuals:
            return self.shown(self.measured), self.shown(self.outliers)
        # An outlier is too far off for the model's course within a step to matter.
        expected = np.interp(self.outliers.index, self.simulated.index, self.simulated)
        return self.shown.factor * self.residuals, self.shown.factor * (self.outliers - expected)


def plot_traces(
    traces: Sequence[Trace], time: TimeAxis, held_out_from: float | None, *, residuals: bool
) -> Figure:
    """A panel for each. Outliers beyond it are marked at its edge, and do not flatten the rest."""
    figure = Picture(8, 1.0 + (1.4 if residuals else 1.9) * len(traces))
    axes = figure.subplots(len(traces), 1, sharex=True, squeeze=False)[:, 0]

    def days(series: pd.Series) -> Vector:
        return np.asarray(time.edges[0] + series.index.to_numpy(float) / DAY)

    for axis, trace in zip(axes, traces, strict=True):
        dots, outliers = trace.dots(residuals)
        dots = dots.iloc[:: math.ceil(len(dots) / MOST_DOTS) or 1]
        size = 3.5 if len(dots) < 500 else 2
        axis.plot(days(dots), dots, ".", color="0.35", markersize=size, label="measured")
        if residuals:
            axis.axhline(0, color="C0", linewidth=1.2, label="simulated")
        else:
            line = trace.shown(trace.simulated)
            axis.plot(days(line), line, color="C0", linewidth=1.2, label="simulated")
        if len(outliers):
            axis.set_ylim(limits := axis.get_ylim())
            marks = days(outliers), np.clip(outliers, *limits)
            axis.plot(*marks, "x", color="C3", clip_on=False, label="outlier")
        if held_out_from is not None:
            span = time.edges[0] + held_out_from / DAY, time.edges[-1]
            axis.axvspan(*span, color="#e0a526", alpha=0.18, linewidth=0, label="held out")
        _label(axis, trace.name, trace.shown.difference_unit if residuals else trace.shown.unit)
    time.label(axes[-1])
    entries = {
        label: handle
        for axis in axes
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside upper right", ncols=4, frameon=False, fontsize=9
    )
    return figure


def plot_errors_ahead(traces: Sequence[Trace]) -> Figure:
    """A panel for each unit."""
    units = list(dict.fromkeys(trace.shown.difference_unit for trace in traces))
    figure = Picture(8, 0.6 + 2.0 * len(units))
    axes = figure.subplots(len(units), 1, sharex=True, squeeze=False)[:, 0]
    for axis, unit in zip(axes, units, strict=True):
        alike = [trace for trace in traces if trace.shown.difference_unit == unit]
        lines = [
            axis.plot(trace.shown.factor * trace.errors_ahead.dropna(), marker=".")[0]
            for trace in alike
        ]
        _label(axis, "", f"RMSE ({unit or '-'})")
        axis.set_ylim(0, 1.05 * axis.get_ylim()[1])
        names = [_cut(trace.name, LONGEST_TITLE // 2) for trace in alike]
        axis.legend(
            lines, names, fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    axes[-1].set(xlabel="Hours ahead", xlim=(0, 24.5), xticks=range(0, 25, 3))
    return figure


def _label(axis: Axes, title: str, unit: str) -> None:
    axis.set_title(_cut(title, LONGEST_TITLE), loc="left", fontsize="medium")
    axis.set_ylabel(literal(unit))
    axis.grid(alpha=0.3)
    axis.ticklabel_format(axis="y", useOffset=False)


def _cut(name: str, most: int) -> str:
    return literal(name if len(name) <= most else f"{name[: most // 2]}…{name[-most // 2 :]}")
