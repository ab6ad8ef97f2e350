"""How the plans were found."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.report.canvas import Picture, literal


def plot_convergence(run: Run) -> Figure:
    """A `run`'s search for its first plan, if by decomposition, and the effort of every step."""
    search = run.first_search
    figure = Picture(8, 2.7)
    axes = figure.subplots(1, 3 if len(search) else 2)
    if len(search):
        costs, kept = search["cost"], search["violation"] == 0
        axes[0].plot(search.index + 1, costs, ".", color="0.6", label="tried")
        best = costs.where(kept).cummin().ffill()
        axes[0].plot(search.index + 1, best, drawstyle="steps-post", label="best within limits")
        axes[0].set(
            xlabel="Solve, in the first plan", ylabel=literal(f"Objective ({run.units['cost']})")
        )
        if costs.min() > 0 and costs.max() > 20 * costs.min():
            axes[0].set_yscale("log")
        axes[0].legend(fontsize="x-small")
    steps = np.arange(len(run.steps) + 1) + 0.5
    for axis, column in zip(axes[-2:], ("iterations", "seconds"), strict=True):
        axis.stairs(run.steps[column], steps, fill=True)
        axis.set(xlabel="Step", ylabel=column.capitalize())
    for axis in axes:
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axis.grid(alpha=0.3)
    return figure
