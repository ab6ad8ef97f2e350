"""From a fit to the files that it leaves behind. None of them ever replaces another."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.content import KeyPath, flattened
from thermohydraulic_mpc.cases.fitting.keys import with_values
from thermohydraulic_mpc.cases.fitting.problem import FitProblem
from thermohydraulic_mpc.cases.fitting.rewriting import moved, rewritten, with_moved_schema
from thermohydraulic_mpc.cases.results import REPORT, held_folder
from thermohydraulic_mpc.cases.toml import toml_text
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.files import write_json, write_text, write_whole
from thermohydraulic_mpc.interrupts import noting_interrupts
from thermohydraulic_mpc.report.findings import Estimate, Findings
from thermohydraulic_mpc.report.fit_page import fit_page
from thermohydraulic_mpc.series.averaging import stamp
from thermohydraulic_mpc.simulation.fitting.result import Fit, described

FORMAT_VERSION = 1
CASE, SUMMARY = "fitted.toml", "fit.json"
FILES = (CASE, REPORT, SUMMARY)
# Values that the data cannot tell apart only fit together, so they keep more digits than are sure.
DIGITS = 7


def refuse_to_replace(folder: Path) -> None:
    for name in (name for name in FILES if os.path.lexists(folder / name)):
        raise InputError(
            f"{folder} already holds {name}, and a fit replaces nothing. Choose another folder "
            "with --out."
        )


def fit_into(problem: FitProblem, folder: Path, on_progress: Callable[[str], None]) -> Findings:
    """Solve the problem, and write the new case, the report and the summary."""
    case = problem.case
    with within(case.path):
        text = toml_text(case.path)
    with _held(folder), noting_interrupts():
        refuse_to_replace(folder)
        found = problem.solve(on_progress)
        findings = _findings(problem, found)
        text = _new_case(problem, findings, text, folder)
        page = fit_page(f"Fit of {case.path.name}", findings, flattened(case.data))

        def write_case(partial: Path) -> None:
            partial.write_text(text, encoding="utf-8")
            problem.require_reproduced(Case(partial), found)
            # A fit may take long, and other programs do not heed our lock.
            refuse_to_replace(folder)

        write_whole(folder / CASE, write_case)
        write_text(folder / REPORT, page)
        # Last, so that a folder with a summary is complete.
        write_json(folder / SUMMARY, _summary(problem, findings), indent=2)
    on_progress("done")
    return findings


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """A fit that fails leaves no empty folder behind."""
    is_new = not os.path.lexists(folder)
    try:
        with held_folder(folder, overwrite=False, resume=False):
            yield
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _findings(problem: FitProblem, found: Fit) -> Findings:
    estimates = [
        Estimate(
            key.name,
            key.unit,
            key.clipped(float(f"{key.clipped(found.values[key.name]):.{DIGITS}g}")),
            found.standard_errors[key.name],
            found.step_errors[key.name],
            key.lower,
            key.upper,
            key.old,
            key.name in found.at_bounds or key.is_at_bound(found.values[key.name]),
        )
        for key in problem.keys
    ]
    observed = problem.observed
    remarks = [problem.plant.note]
    # The findings speak of these themselves.
    told = tuple(map(described, found.confounded))
    warned = [text for text in dict.fromkeys(problem.warnings) if not text.startswith(told)]
    return Findings(
        found, estimates, observed.edges, observed.units, observed.sources, remarks, warned
    )


def _new_case(problem: FitProblem, findings: Findings, text: str, folder: Path) -> str:
    case = problem.case
    content = moved(case.data, case.path.parent, folder)
    numbers = (one.value for one in findings.estimates)
    content["system"] = with_values(content["system"], problem.keys, numbers)
    remarks: dict[KeyPath, str] = {
        ("plant", "system", *key.path): "as before" for key in problem.plant.apply(content)
    }
    for key, one in zip(problem.keys, findings.estimates, strict=True):
        parts = [one.error, f"was {one.with_unit(one.old)}"]
        parts += [f"at its {one.bound} bound"] * one.is_at_bound
        for group in findings.fit.confounded:
            if key.name in group and len(group) > 1:
                parts.append(
                    f"not told apart from {' and '.join(n for n in group if n != key.name)}"
                )
        remarks["system", *key.path] = ", ".join(parts)
    return rewritten(with_moved_schema(text, case.path.parent, folder), content, remarks)


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _summary(problem: FitProblem, findings: Findings) -> dict[str, Any]:
    found, observed = findings.fit, problem.observed

    def when(seconds: float) -> str:
        return stamp(observed.edges[0] + pd.Timedelta(seconds=seconds))

    return {
        "format_version": FORMAT_VERSION,
        "start": when(0),
        "end": when(observed.seconds),
        "held_out_from": None if found.held_out_from is None else when(found.held_out_from),
        "step_seconds": observed.step,
        "substeps": problem.substeps,
        "converged": bool(found.converged),
        "parameters": {
            key.name: {
                "value": one.value,
                "standard_error": _finite(one.standard_error),
                "step_error": _finite(one.step_error),
                "unit": key.unit,
                "value_si": key.scale * one.value + key.offset,
                "standard_error_si": _finite(key.scale * one.standard_error),
                "before": one.old,
                "bounds": [key.lower, key.upper],
                "at_bound": one.bound,
            }
            for key, one in zip(problem.keys, findings.estimates, strict=True)
        },
        "confounded": [list(group) for group in found.confounded],
        "correlations": [list(map(_finite, row)) for row in found.correlations.to_numpy()],
        "measured": {
            name: {
                "unit": unit.removeprefix("delta_"),
                "rmse": _finite(found.rmse.get(name)),
                "held_out_rmse": _finite(found.held_out_rmse.get(name)),
                "rmse_by_hours_ahead": {
                    f"{hours:g}": _finite(error)
                    for hours, error in found.errors_ahead[name].items()
                },
                "readings": len(found.measured[name]),
                "outliers": list(map(when, found.outliers[name].index)),
            }
            for name, unit in observed.units.items()
        },
        "initial_temperature": found.initial_temperature,
        "starts": [
            {
                "values": {key.name: float(row[key.name]) for key in problem.keys},
                "relative_cost": _finite(row["relative_cost"]),
                "converged": bool(row["converged"]),
            }
            for _, row in found.starts.iterrows()
        ],
        "sources": observed.sources,
        "notes": findings.notes,
        "warnings": list(findings.warnings),
    }
