"""From a case to its results."""

import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases import results
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.control.closed_loop import closed_loop
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.report.figures import plot_run


def run_case(
    case: Case,
    out: str | PathLike[str],
    *,
    overwrite: bool = False,
    on_step: Callable[[Plan], object] | None = None,
) -> dict[str, Any]:
    """Run a case in closed loop, write its results into the folder `out`, and give the summary."""
    folder = Path(out)
    results.claim_folder(folder, overwrite)
    started = time.perf_counter()
    controller, plant = case.build()
    controller.prepare(plant.measurement, case.inputs)
    setup_seconds = time.perf_counter() - started
    run = closed_loop(controller, plant, case.inputs, case.steps, on_step=on_step)
    summary = results.summarise(run, controller.settings.method, controller.solver, setup_seconds)
    results.write_trajectory(run, folder)
    results.write_summary(summary, folder)
    results.write_whole(folder / "figure.png", plot_run(run).savefig)
    return summary
