"""The files that a run leaves behind."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from thermohydraulic_mpc.cases.currency import USUAL_CURRENCY
from thermohydraulic_mpc.components.base.on_off import RULES
from thermohydraulic_mpc.control.loop.run import JOULES_PER_KWH, Run, saving_of
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.files import locked, write_whole
from thermohydraulic_mpc.json_files import read_json
from thermohydraulic_mpc.series.averaging import stamp, stamps
from thermohydraulic_mpc.simulation.violation import Violation

FORMAT_VERSION = 1
SUMMARY, CHECKPOINT, REPORT = "summary.json", "checkpoint.json", "report.html"
OTHER_VIOLATIONS = ("hydraulic_violations", "switching_violations", "grid_violations")
LOCK = ".thmpc.lock"
FILES = (SUMMARY, CHECKPOINT, "trajectory.csv", REPORT)


@contextmanager
def held_folder(folder: Path, overwrite: bool, resume: bool) -> Iterator[None]:
    """Make sure, before any solve, that results can go here, and keep other commands out."""
    if overwrite and resume:
        raise InputError("--overwrite starts afresh and --resume goes on. Choose one.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another folder.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is not writable. Choose another folder.")
    refusal = f"Another run or sweep is writing to {folder}. Wait for it, or choose another folder."
    with locked(folder / LOCK, refusal):
        yield


def refuse_to_replace(folder: Path, overwrite: bool, resume: bool) -> None:
    """Earlier results are never replaced unasked."""
    existing = [name for name in FILES if (folder / name).exists()]
    if SUMMARY not in existing and CHECKPOINT in existing and not (overwrite or resume):
        raise InputError(
            f"{folder} holds a run that did not finish. Go on with --resume, replace it with "
            "--overwrite, or choose another folder."
        )
    if existing and not overwrite and not (resume and CHECKPOINT in existing):
        raise InputError(
            f"{folder} already holds {existing[0]}. Choose another folder with --out, or replace "
            "the results with --overwrite."
        )


def clear(folder: Path) -> None:
    for name in FILES:
        (folder / name).unlink(missing_ok=True)


def summarise(
    run: Run, baseline: Run | None, method: str, solver: str, setup_seconds: float, notes: list[str]
) -> dict[str, Any]:
    start, first_plan = run.trajectory.index[0], float(run.steps["plan_cost"].iloc[0])

    saving = saving_of(run, baseline) if baseline else None

    @cache
    def when(seconds: float) -> str:
        return stamp(start + pd.Timedelta(seconds=seconds))

    return {
        "format_version": FORMAT_VERSION,
        "currency": run.units["cost"],
        "cost_eur": run.cost,
        "thermostat_cost_eur": baseline.cost if baseline else None,
        "saving_eur": saving.total if saving else None,
        "energy_kwh": float(run.trajectory["energy"].sum()) / JOULES_PER_KWH,
        "first_plan_cost_eur": first_plan if math.isfinite(first_plan) else None,
        "max_violation_k": run.max_violation,
        "violation_kelvin_hours": run.violation_kelvin_hours,
        "thermostat_violation_kelvin_hours": baseline.violation_kelvin_hours if baseline else None,
        "unmet_heat_kwh": None if math.isnan(run.unmet_heat) else run.unmet_heat / JOULES_PER_KWH,
        "stored_heat_kwh": run.stored_heat / JOULES_PER_KWH,
        "thermostat_stored_heat_kwh": baseline.stored_heat / JOULES_PER_KWH if baseline else None,
        "heat_cost_eur_per_kwh": saving.unit_cost * JOULES_PER_KWH if saving else None,
        **_bill(run),
        **{
            f"thermostat_{key}": baseline and entry for key, entry in _bill(baseline or run).items()
        },
        "mean_gap": run.mean_gap,
        "demand_forecast_error": run.demand_forecast_error,
        "demand_forecast_coverage": run.demand_forecast_coverage,
        "plant_is_model": run.plant_is_model,
        "unjudged_limits": run.unjudged,
        "from_model": run.modelled,
        "notes": notes,
        "steps": len(run.steps),
        "fallback_steps": int((run.steps["status"] == "fallback").sum()),
        "faulty_steps": int((run.steps["faults"] != "").sum()),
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
        **{
            key: [
                {"name": v.name, "time": when(v.time), "amount": v.amount, "unit": v.unit}
                for v in run.violations
                if kind_of_violation(v, run) == key
            ]
            for key in OTHER_VIOLATIONS
        },
    }


def kind_of_violation(violation: Violation, run: Run) -> str:
    """The summary's key for it."""
    part, _, quantity = violation.name.rpartition(".")
    if part in run.starts and quantity in RULES:
        return "switching_violations"
    if part in run.meters:
        return "grid_violations"
    return "violations" if violation.unit == "K" else "hydraulic_violations"


def _bill(run: Run) -> dict[str, Any]:
    def metered(quantity: str, unit: float) -> float | None:
        amount = run.metered(quantity)
        return None if amount is None else amount / unit

    return {
        "bill_eur": None if run.bill is None else run.bill.sum().to_dict(),
        "imported_kwh": metered("imported", JOULES_PER_KWH),
        "exported_kwh": metered("exported", JOULES_PER_KWH),
        "peak_kw": metered("peak", 1e3),
        "emissions_kg": metered("emissions", 1.0),
        "starts": run.starts,
        "start_cost_eur": run.cost_of_starts,
    }


class _Violation(BaseModel, strict=True):
    cell: str
    time: str
    kelvins: float


class _OtherViolation(BaseModel, strict=True):
    name: str
    time: str
    amount: float
    unit: str


class _Summary(BaseModel, strict=True):
    """The keys that are used when a summary is read back."""

    cost_eur: float
    thermostat_cost_eur: float | None = None
    energy_kwh: float
    unmet_heat_kwh: float | None
    saving_eur: float | None = None
    unjudged_limits: list[str] = []
    notes: list[str] = []
    steps: int
    violations: list[_Violation]
    hydraulic_violations: list[_OtherViolation]
    switching_violations: list[_OtherViolation] = []
    grid_violations: list[_OtherViolation] = []


def read_summary(folder: Path) -> dict[str, Any]:
    summary = read_json(folder / SUMMARY, "a summary", FORMAT_VERSION)
    try:
        _Summary.model_validate(summary)
    except ValidationError:
        raise InputError(f"{folder / SUMMARY} is damaged. Start afresh with --overwrite.") from None
    return {"format_version": FORMAT_VERSION, "currency": USUAL_CURRENCY, **summary}


def write_trajectory(run: Run, folder: Path) -> None:
    currency = run.units["cost"]
    # For each SI unit that is unwieldy, the unit that is written instead and the factor to it.
    instead = {
        f"{currency}/J": (f"{currency}/MWh", 1e3 * JOULES_PER_KWH),
        "kg/J": ("g/kWh", 1e3 * JOULES_PER_KWH),
        "J": ("kWh", 1 / JOULES_PER_KWH),
    }
    columns = {}
    for name, values in run.trajectory.items():
        unit, factor = instead.get(run.units[name], (run.units[name], 1.0))
        columns[f"{name} [{unit}]"] = values * factor
    table = pd.DataFrame({**columns, "status": run.steps["status"]})
    table.index = pd.Index(stamps(table.index), name="time")
    write_whole(folder / "trajectory.csv", lambda path: table.to_csv(path, float_format="%.12g"))
