"""The files that a run leaves behind."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thermohydraulic_mpc.control.closed_loop import Run
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.averaging import stamp

FORMAT_VERSION = 1
JOULES_PER_KWH = 3.6e6
FILES = ("summary.json", "trajectory.csv", "figure.png")
# For each SI unit that is unwieldy, the unit that is written instead and the factor to it.
DISPLAY_UNITS = {"EUR/J": ("EUR/MWh", 1e3 * JOULES_PER_KWH), "J": ("kWh", 1 / JOULES_PER_KWH)}


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Make sure, before any solve, that results can go here and replace nothing unasked."""
    existing = [name for name in FILES if (folder / name).exists()]
    if existing and not overwrite:
        raise InputError(
            f"{folder} already holds {existing[0]}. Choose another folder with --out, or replace "
            "the results with --overwrite."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another folder.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is not writable. Choose another folder.")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside the file and then rename, so that no reader ever meets half of it."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        write(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def summarise(run: Run, method: str, solver: str, setup_seconds: float) -> dict[str, Any]:
    start, first_plan = run.trajectory.index[0], float(run.steps["plan_cost"].iloc[0])

    def when(seconds: float) -> str:
        return stamp(start + pd.Timedelta(seconds=seconds))

    return {
        "format_version": FORMAT_VERSION,
        "cost_eur": run.cost,
        "energy_kwh": float(run.trajectory["energy"].sum()) / JOULES_PER_KWH,
        "first_plan_cost_eur": first_plan if math.isfinite(first_plan) else None,
        "max_violation_k": run.max_violation,
        "unmet_heat_kwh": float(np.sum(run.trajectory.get("unmet_heat", 0.0))) / JOULES_PER_KWH,
        "stored_heat_kwh": run.stored_heat / JOULES_PER_KWH,
        "steps": len(run.steps),
        "fallback_steps": int((run.steps["status"] == "fallback").sum()),
        "method": method,
        "solver": solver,
        "route": run.steps["route"].mode().iloc[0],
        "setup_seconds": setup_seconds,
        "step_seconds": run.steps["seconds"].tolist(),
        "violations": [
            {"cell": v.name, "time": when(v.time), "kelvins": v.amount}
            for v in run.violations
            if v.unit == "K"
        ],
        "hydraulic_violations": [
            {"name": v.name, "time": when(v.time), "amount": v.amount, "unit": v.unit}
            for v in run.violations
            if v.unit != "K"
        ],
    }


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    write_whole(folder / "summary.json", lambda path: path.write_text(text, encoding="utf-8"))


def write_trajectory(run: Run, folder: Path) -> None:
    columns = {}
    for name, values in run.trajectory.items():
        unit, factor = DISPLAY_UNITS.get(run.units[name], (run.units[name], 1.0))
        columns[f"{name} [{unit}]"] = values * factor
    table = pd.DataFrame({**columns, "status": run.steps["status"]})
    table.index = pd.Index(map(stamp, table.index), name="time")
    write_whole(folder / "trajectory.csv", lambda path: table.to_csv(path, float_format="%.12g"))
