"""From a case to its results, written as the run goes."""

import time
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.cases import results
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.checkpoints import (
    Checkpoint,
    catch_up,
    read_checkpoint,
    write_checkpoint,
)
from thermohydraulic_mpc.cases.content import flattened
from thermohydraulic_mpc.cases.notes import notes_on
from thermohydraulic_mpc.control.closed_loop import Loop
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.files import remove_partials, write_json, write_text
from thermohydraulic_mpc.interrupts import noting_interrupts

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
    """Run a case in closed loop, write its results into a folder, and give the summary.

    Args:
        case: what to run.
        out: the folder, which is made if need be.
        overwrite: replace earlier results.
        resume: go on from where a run of this case in `out` stopped, if there is one.
        on_step: called with each plan, and with None for each step that was done earlier.
    """
    folder = Path(out)
    with results.held_folder(folder, overwrite, resume), noting_interrupts() as heed_interrupt:
        results.refuse_to_replace(folder, overwrite, resume)
        remove_partials(folder, results.FILES)
        return _run(case, folder, resume, on_step, heed_interrupt)


def _run(
    case: Case,
    folder: Path,
    resume: bool,
    on_step: Callable[[Plan | None], object] | None,
    heed_interrupt: Callable[[], None],
) -> dict[str, Any]:
    saved = read_checkpoint(case, folder) if resume else None
    if saved and on_step:
        for _ in saved.record:
            on_step(None)
    if saved and len(saved.record) == case.steps and (folder / results.SUMMARY).exists():
        return results.read_summary(folder)
    started = time.perf_counter()
    loop = case.loop()
    setup_seconds = time.perf_counter() - started
    with closing(loop):
        _finish(case, loop, saved, folder, on_step, heed_interrupt)
    run, method, solver = loop.result(), loop.controller.settings.method, loop.controller.solver
    last_plan = _last_plan(loop.controller)
    is_compared = case.table.report.thermostat and method != "thermostat"
    baseline, excuses = None, []
    try:
        baseline = _baseline(case, loop, heed_interrupt) if is_compared else None
    except (InputError, SolveError) as error:
        # The run itself is done. A thermostat refuses a user's constraint, for one.
        excuses.append(f"The report has no thermostat to compare with. {error}")
        warnings.warn(
            f"{excuses[0]} To spare the attempt, set report.thermostat = false.", stacklevel=3
        )
    notes = [*notes_on(case, loop, run, baseline), *excuses]
    summary = results.summarise(run, baseline, method, solver, setup_seconds, notes)
    results.write_trajectory(run, folder)
    # The solver's arrays and the plotting library are never in memory together.
    model = loop.signals.model
    del loop
    from thermohydraulic_mpc.report.page import report_page

    title = f"{case.path.name}, by {method}"
    page = report_page(title, model, run, baseline, flattened(case.data), notes, last_plan)
    write_text(folder / results.REPORT, page)
    # Last, so that a folder with a summary is complete.
    write_json(folder / results.SUMMARY, summary, indent=2)
    return summary


def _finish(
    case: Case,
    loop: Loop,
    saved: Checkpoint | None,
    folder: Path,
    on_step: Callable[[Plan | None], object] | None,
    heed_interrupt: Callable[[], None],
) -> None:
    if saved:
        catch_up(loop, saved, folder)
    identity, due, is_ours = case.identity(), 0.0, bool(saved)
    while len(loop.record) < case.steps:
        heed_interrupt()
        plan = loop.advance()
        if not is_ours:
            # Only now that the new run is known to work.
            results.clear(folder)
            is_ours = True
        if time.perf_counter() >= due or len(loop.record) == case.steps:
            started = time.perf_counter()
            write_checkpoint(loop, identity, folder)
            results.write_trajectory(loop.result(), folder)
            due = started + (time.perf_counter() - started) / WRITING_SHARE
        if on_step:
            on_step(plan)


def _last_plan(controller: Controller) -> tuple[Explanation, int] | None:
    """A thermostat and a fallback have no duals, nor has a run that was resumed at its end."""
    with suppress(InputError, SolveError), warnings.catch_warnings():
        # The report itself says if they are rough.
        warnings.simplefilter("ignore", UserWarning)
        return controller.explain(), controller.horizon
    return None


def _baseline(case: Case, finished: Loop, heed_interrupt: Callable[[], None]) -> Run:
    with closing(case.thermostat_loop(finished)) as loop:
        for _ in range(case.steps):
            heed_interrupt()
            loop.advance()
    return loop.result()
