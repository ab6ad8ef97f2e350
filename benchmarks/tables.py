"""The benchmark's results as Markdown tables and a scaling plot."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

PEER = "casadi"


def markdown(rows: list[dict]) -> str:
    if not rows:
        return ""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def all_runs(runs: pd.DataFrame) -> list[dict]:
    """The ratio is over the steps that both the controller and the peer ran."""
    peers = {run.system: run.seconds for run in runs[runs.method == PEER].itertuples()}
    rows = []
    for run in runs.itertuples():
        peer = peers.get(run.system, [])[: run.steps]
        ratio = sum(run.seconds[: len(peer)]) / sum(peer) if peer else None
        rows.append(
            {
                "Pipes x cells": run.system,
                "Controller": run.method,
                "Steps": f"{run.steps}" + (f" ({run.failed} failed)" if run.failed else ""),
                "First plan, EUR": f"{run.plans[0]:.5f}",
                "Run, EUR": f"{run.cost:.3f}" if run.steps == runs.steps.max() > 1 else "",
                "Mean step, s": f"{np.mean(run.seconds):.3f}",
                "Worst step, s": f"{max(run.seconds):.2f}",
                "Time / CasADi": "" if ratio is None else f"{ratio:.3g}",
                "Set-up, s": f"{run.setup:.1f}",
                "Peak, MB": f"{run.megabytes:.0f}",
            }
        )
    return rows


def papers_table(runs: pd.DataFrame) -> list[dict]:
    """The paper's Table 2: the interior-point method beside its primal decomposition."""
    rows = []
    for system, group in runs.groupby("system", sort=False):
        by_method = group.set_index("method")
        if {"no-scout", "subgradient"} <= set(by_method.index):
            whole, split = by_method.loc["no-scout"], by_method.loc["subgradient"]
            rows.append(
                {
                    "Pipes x cells": system,
                    "Variables a step": f"{whole.variables:g}",
                    "EUR a step, Ipopt": f"{whole.cost / whole.steps:.4f}",
                    "EUR a step, subgradient": f"{split.cost / split.steps:.4f}",
                    "Difference": f"{split.cost / whole.cost - 1:+.1%}",
                    "s a step, Ipopt": f"{np.mean(whole.seconds):.2f}",
                    "s a step, subgradient": f"{np.mean(split.seconds):.2f}",
                }
            )
    return rows


def iterations(runs: pd.DataFrame) -> list[dict]:
    return [
        {"Pipes x cells": run.system, "Seconds an iteration": f"{run.iteration_seconds:.4f}"}
        for run in runs[runs.method == "decomposition"].itertuples()
    ]


def scaling_plot(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.6), dpi=110, layout="constrained")
    time, memory = figure.subplots(1, 2)
    for method, group in runs.groupby("method", sort=False):
        time.loglog(group.volumes, group.seconds.map(np.mean), "o-", label=method)
        memory.loglog(group.volumes, group.megabytes, "o-")
    for axis, label in ((time, "Mean step time (s)"), (memory, "Peak memory (MB)")):
        axis.set(xlabel="Control volumes", ylabel=label)
        axis.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    return figure


def write_report(results: list[dict], folder: Path) -> str:
    runs = pd.DataFrame(results)
    runs["system"] = runs.pipes.astype(str) + " x " + runs.cells.astype(str)
    text = "\n".join(markdown(table(runs)) for table in (all_runs, papers_table, iterations))
    text += f"\nLargest violation of a limit: {runs.violation.max():.1e} K\n"
    (folder / "tables.md").write_text(text)
    scaling_plot(runs).savefig(folder / "scaling.png")
    return text
