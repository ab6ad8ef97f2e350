"""What commands print: progress, commands to type, and a run's result."""

import os
import shlex
import subprocess
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

import click

from thermohydraulic_mpc.errors import some_of


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[..., None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as progress:
        task = progress.add_task(label, total=total)
        try:
            yield lambda *_: progress.advance(task)
        finally:
            # A refusal stands alone. A terminal must still be told to erase the bar.
            if not progress.tasks[0].completed:
                progress.remove_task(task)
                progress.console.quiet = not progress.console.is_terminal


def as_typed(path: Path) -> str:
    """The path as a shell takes it, and never as an option."""
    text = f"./{path}" if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def show_summary(summary: dict[str, Any], out: Path) -> None:
    from thermohydraulic_mpc.cases.results import OTHER_VIOLATIONS

    for key, name, size in (
        ("violations", "cell", "kelvins"),
        *((other, "name", "amount") for other in OTHER_VIOLATIONS),
    ):
        if summary.get(key):
            worst = max(summary[key], key=itemgetter(size))
            warnings.warn(
                f"{worst[name]} was {worst[size]:.3g} {worst.get('unit', 'K')} outside its limits "
                f"at {worst['time']}. summary.json lists all {len(summary[key])} violations.",
                stacklevel=1,
            )
    if unjudged := summary.get("unjudged_limits"):
        warnings.warn(
            f"The plant does not always report {some_of(unjudged)}, so {len(unjudged)} limits "
            "could not be judged.",
            stacklevel=1,
        )
    if (summary["unmet_heat_kwh"] or 0.0) > 1e-3:
        warnings.warn(f"{summary['unmet_heat_kwh']:.4g} kWh of demand were not met.", stacklevel=1)
    baseline = summary.get("thermostat_cost_eur")
    currency = summary["currency"]
    beside = "" if baseline is None else f", where a thermostat pays {baseline:.2f} {currency}"
    if (saving := summary.get("saving_eur")) is not None:
        beside += f". With the stored heat valued, the saving is {saving:.2f} {currency}"
    click.echo(
        f"{summary['steps']} steps cost {summary['cost_eur']:.2f} {currency} for "
        f"{summary['energy_kwh']:.1f} kWh{beside}. See {out / 'report.html'}."
    )
    for note in summary.get("notes", ()):
        click.echo(note)
