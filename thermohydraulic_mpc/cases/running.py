"""From a case to its results, written as the run goes."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases import results
from thermohydraulic_mpc.cases.case import Case, flattened
from thermohydraulic_mpc.control.closed_loop import LOG, Loop, Run
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.errors import InputError, SolveError, some_of, within
from thermohydraulic_mpc.files import read_json, write_json, write_text
from thermohydraulic_mpc.report.page import report_page

CHECKPOINT_VERSION = 1
# Writing takes at most about this share of a run's time.
WRITING_SHARE = 0.05


def run_case(
    case: Case,
    out: str | PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    on_step: Callable[[Plan | None], object] | None = None,
) -> dict[str, Any]:
    """Run a case in closed loop, write its results into the folder `out`, and give the summary.

    Args:
        overwrite: replace earlier results.
        resume: go on from where a run of this case in `out` stopped, if there is one.
        on_step: called with each plan, and with None for each step that was done earlier.
    """
    folder = Path(out)
    results.claim_folder(folder, overwrite, resume)
    saved = _checkpoint(case, folder) if resume else None
    if saved and on_step:
        for _ in saved["record"]:
            on_step(None)
    if saved and len(saved["record"]) == case.steps and (folder / results.SUMMARY).exists():
        return results.read_summary(folder)
    started = time.perf_counter()
    loop = case.loop()
    setup_seconds = time.perf_counter() - started
    if saved:
        with within(folder / results.CHECKPOINT):
            loop.controller.restore(saved["controller"])
        loop.replay(saved["controls"], saved["record"])
        loop.first_search = saved.get("first_search", [])
    identity, due, is_ours = case.identity(), 0.0, bool(saved)
    while len(loop.record) < case.steps:
        plan = loop.advance()
        if not is_ours:
            # Only now that the new run is known to work.
            results.clear(folder)
            is_ours = True
        if time.perf_counter() >= due or len(loop.record) == case.steps:
            started = time.perf_counter()
            _save(loop, identity, folder)
            due = started + (time.perf_counter() - started) / WRITING_SHARE
        if on_step:
            on_step(plan)
    run, controller = loop.result(), loop.controller
    method = controller.settings.method
    baseline = _baseline(case) if case.table.report.thermostat and method != "thermostat" else None
    summary = results.summarise(run, baseline, method, controller.solver, setup_seconds)
    results.write_trajectory(run, folder)
    title = f"{case.path.name}, by {method}"
    page = report_page(title, loop.plant.signals.model, run, baseline, flattened(case.data))
    write_text(folder / results.REPORT, page)
    # Last, so that a folder with a summary is complete.
    write_json(folder / results.SUMMARY, summary, indent=2)
    return summary


def _baseline(case: Case) -> Run | None:
    try:
        loop = case.thermostat_loop()
        for _ in range(case.steps):
            loop.advance()
    except SolveError as error:
        warnings.warn(f"The report has no thermostat to compare with. {error}", stacklevel=3)
        return None
    return loop.result()


def _save(loop: Loop, identity: dict[str, Any], folder: Path) -> None:
    checkpoint = {
        "format_version": CHECKPOINT_VERSION,
        "case": identity,
        "controls": list(loop.plant.signals.controls),
        "record": loop.record,
        "first_search": loop.first_search,
        "controller": loop.controller.state(),
    }
    write_json(folder / results.CHECKPOINT, checkpoint)
    results.write_trajectory(loop.result(), folder)


def _checkpoint(case: Case, folder: Path) -> dict[str, Any] | None:
    path = folder / results.CHECKPOINT
    if not path.exists():
        return None
    saved = read_json(path, "a checkpoint", CHECKPOINT_VERSION)
    with suppress(KeyError, TypeError, AttributeError):
        theirs, ours = saved["case"], case.identity()
        if changed := sorted(
            k for k in theirs.keys() | ours.keys() if theirs.get(k) != ours.get(k)
        ):
            raise InputError(
                f"{folder} holds a run that differs in {some_of(changed)}. Resume it with its own "
                "case and settings, or choose another folder."
            )
        width = len(saved["controls"]) + len(LOG)
        if saved["controller"] and all(len(entry) == width for entry in saved["record"]):
            return saved
    raise InputError(f"{path} is damaged. Start afresh with --overwrite.")
