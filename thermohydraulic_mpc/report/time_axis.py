"""Where a run's steps lie on an axis, and how those of a long run are gathered."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.report.canvas import literal

HOUR, DAY = 3600, 86400
# A panel is about this many pixels wide.
MOST_POINTS = 500
PERIODS = {"second": 1, "minute": 60, "hour": HOUR, "day": DAY, "week": 7 * DAY}
# For ticks a year, a month, a day, an hour, a minute and a second apart, and for those among them
# that begin the next larger period. A day's number alone would read as an hour.
TICK_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
FIRST_TICK_FORMATS = ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]


class TimeAxis:
    """In dates if the steps have any, and otherwise in hours since the start.

    Attributes:
        edges: where each step starts, and where the last ends.
        stride: how many steps are drawn as one.
        period: the name of so many steps, if they are more than one.
    """

    def __init__(self, index: pd.Index, step: float) -> None:
        count, self._start = len(index), index[0]
        self._has_dates = isinstance(self._start, pd.Timestamp)
        self.edges: Vector = np.arange(count + 1) * step / (DAY if self._has_dates else HOUR)
        if self._has_dates:
            self.edges = self.edges + date2num(self._start)
        self.stride = math.ceil(count / MOST_POINTS)
        self.period = f"{self.stride} steps" if self.stride > 1 else ""
        for name, seconds in PERIODS.items() if self.period else ():
            if self.stride <= (stride := round(seconds / step)) and math.isclose(
                stride * step, seconds
            ):
                self.stride, self.period = stride, name
                break

    @property
    def period_edges(self) -> Vector:
        return np.append(self.edges[: -1 : self.stride], self.edges[-1])

    def gathered(self, values: Vector, how: str) -> Vector:
        """The "min", "mean" or "max" of each period's rows, without their NaN."""
        periods = np.arange(len(values)) // self.stride
        return np.asarray(pd.Series(values).groupby(periods).agg(how))

    def label(self, axis: Axes, remark: str = "") -> None:
        name = "Hours"
        if self._has_dates:
            zone = self._start.tz
            locator = AutoDateLocator(zone, minticks=4, maxticks=10)
            axis.xaxis.set_major_locator(locator)
            formatter = ConciseDateFormatter(
                locator, zone, TICK_FORMATS, zero_formats=FIRST_TICK_FORMATS, show_offset=False
            )
            axis.xaxis.set_major_formatter(formatter)
            name = f"From {self._start:%Y-%m-%d %H:%M}" + (f" ({zone})" if zone else "")
        axis.set(xlabel=literal(name + remark), xlim=self.edges[[0, -1]])
