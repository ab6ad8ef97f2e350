"""The command `thmpc`. Commands import what they need, so that `--help` answers at once."""

import atexit
import errno
import gc
import json
import logging
import math
import os
import shlex
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from thermohydraulic_mpc import __version__
from thermohydraulic_mpc.cases import EXAMPLES, starters
from thermohydraulic_mpc.errors import InputError, SolveError, some_of, within

if TYPE_CHECKING:
    from thermohydraulic_mpc.cases.case import Case

FAILED, BAD_INPUT = 1, 2
LONGEST_MESSAGE = 1_500
RESUMABLE = ("demo", "run", "sweep")

case_file = click.argument("case_file", metavar="CASE.toml", type=click.Path(path_type=Path))
settings = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Replace a value of the case file, as in system.pipes=7. May be repeated.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
out_folder = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="Folder for the results.",
)
resume = click.option("--resume", is_flag=True, help="Finish what stopped in DIR.")
a_file: dict[str, Any] = {"type": click.Path(path_type=Path), "metavar": "FILE"}


class Commands(click.Group):
    """Reports what users can mend as one message, without a traceback."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Python would search a town's model for garbage for seconds, just before it ends anyway.
        atexit.register(gc.freeze)
        return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: object, *_: Any, **__: Any) -> None:
            # A table is read for each model that is built from it.
            if str(message) not in shown:
                shown.add(str(message))
                print(f"Warning: {_shortened(str(message))}", file=sys.stderr, flush=True)

        with warnings.catch_warnings(), _showing_notices():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (InputError, SolveError, OSError) as error:
                click.echo(f"Error: {_shortened(str(error))}", err=True)
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                    again = (
                        "go on with --resume"
                        if ctx.invoked_subcommand in RESUMABLE
                        else "try again"
                    )
                    click.echo(f"Make room, and {again}.", err=True)
                ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
            except MemoryError:
                click.echo(
                    "Error: this needs more memory than there is. Check the size of the files, or "
                    "use fewer cells or steps.",
                    err=True,
                )
                ctx.exit(BAD_INPUT)
            except KeyboardInterrupt:
                if ctx.invoked_subcommand in RESUMABLE:
                    click.echo("Interrupted. Go on with --resume.", err=True)
                ctx.exit(FAILED)


class _Notices(logging.Handler):
    """Prints each of the package's messages once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._shown:
            self._shown.add(message)
            print(message, file=sys.stderr, flush=True)


@contextmanager
def _showing_notices() -> Iterator[None]:
    logger, handler = logging.getLogger("thermohydraulic_mpc.cases"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _shortened(message: str) -> str:
    """A message may quote a whole file. Its place is at the start, and its remedy at the end."""
    half = LONGEST_MESSAGE // 2
    return message if len(message) <= LONGEST_MESSAGE else f"{message[:half]} ... {message[-half:]}"


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="thmpc")
def main() -> None:
    """Economic model predictive control of heating and cooling systems."""


@main.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the results; by default a new one, thmpc-demo.",
)
@click.option(
    "--example",
    type=click.Choice(starters.example_names()),
    default="underground_heating",
    show_default=True,
)
@settings
@overwrite
@resume
def demo(
    out: Path | None, example: str, assignments: Sequence[str], overwrite: bool, resume: bool
) -> None:
    """Run a bundled example, in a synthetic winter."""
    if out is None:
        out = Path("thmpc-demo") if overwrite or resume else _new_folder("thmpc-demo")
    _run(_load(EXAMPLES / f"{example}.toml", assignments), out, overwrite, resume)


@main.command()
@click.argument("kind", type=click.Choice(starters.example_names()))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the case and its files; by default a new one, thmpc-KIND.",
)
def init(kind: str, out: Path | None) -> None:
    """Write a commented case with synthetic inputs, to start from."""
    out = out or _new_folder(f"thmpc-{kind}")
    files = starters.starter_files(kind)
    starters.write_new_files(out, files)
    case, results = _typed(out / starters.CASE), _typed(out / "results")
    click.echo("\n  ".join(["Wrote:", *(str(out / name) for name in files)]))
    click.echo(
        f"The inputs are synthetic. The comments in {starters.CASE} say where your own go. Next:\n"
        f"  thmpc check {case}\n  thmpc run {case} --out {results}"
    )
    if kind == "pandapipes" and not find_spec("pandapipes"):
        click.echo("Both need pandapipes: pip install pandapipes")


def _typed(path: Path) -> str:
    """The path as a shell takes it, and never as an option."""
    text = f"./{path}" if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


@main.command()
@case_file
@out_folder
@settings
@overwrite
@resume
def run(
    case_file: Path, out: Path, assignments: Sequence[str], overwrite: bool, resume: bool
) -> None:
    """Run a case in closed loop."""
    _run(_load(case_file, assignments), out, overwrite, resume)


@main.command()
@case_file
@settings
def check(case_file: Path, assignments: Sequence[str]) -> None:
    """Validate a case and its inputs, and print the model's size, without solving."""
    from thermohydraulic_mpc.collector import collector_paused
    from thermohydraulic_mpc.control.closed_loop import close_plant
    from thermohydraulic_mpc.control.loop.own_plant import OwnPlant
    from thermohydraulic_mpc.simulation.plant import Plant

    with collector_paused():
        case = _load(case_file, assignments)
        _ = case.forecasts
        controller, plant = case.build()
        # To read another plant's sensors would run somebody's code, which a check must not.
        if isinstance(plant, Plant):
            OwnPlant(plant, controller)
        close_plant(plant)
        fitting = _fit_lines(case) if case.table.fit else {}
        # This files all new objects as old ones, and spares the collector its first pass.
        gc.freeze()
        gc.unfreeze()
    time = case.table.time
    click.echo(f"{case_file} is valid.")
    lines = {
        "system": case.system.kind,
        "run": f"{case.steps} steps of {time.step / 3600:g} h from {time.start:%Y-%m-%d %H:%M} UTC",
        **({} if case.currency == "EUR" else {"currency": case.currency}),
        "horizon": f"{controller.horizon} steps",
        "method": controller.settings.method,
        "solver": controller.solver,
        **{name: f"{count:g}" for name, count in controller.size().items()},
        **fitting,
    }
    for name, text in lines.items():
        click.echo(f"  {name + ':':<22}{text}")


def _fit_lines(case: "Case") -> dict[str, str]:
    from thermohydraulic_mpc.cases.fitting.problem import FitProblem

    problem = FitProblem(case)
    observed = problem.observed
    return {
        "fit": some_of(key.name for key in problem.keys),
        "fitted to": some_of(observed.measured),
        "log": f"{len(observed.edges) - 1} steps of {observed.step / 3600:g} h from "
        f"{observed.edges[0]:%Y-%m-%d %H:%M} UTC",
    }


@main.command()
@case_file
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the new case and the report; by default a new one, thmpc-fit.",
)
@settings
def fit(case_file: Path, out: Path | None, assignments: Sequence[str]) -> None:
    """Fit values of a case to a log, and write a new case file and a report."""
    from thermohydraulic_mpc.cases.fitting import results
    from thermohydraulic_mpc.cases.fitting.problem import FitProblem

    out = out or _new_folder("thmpc-fit")
    results.refuse_to_replace(out)
    problem = FitProblem(_load(case_file, assignments))
    with _progress("Fitting", problem.stages) as advance:
        findings = results.fit_into(problem, out, advance)
    click.echo("\n".join(findings.lines()))
    click.echo(f"See {out / results.REPORT}. The new case is {out / results.CASE}.")


@main.command()
@case_file
@click.option("--state", required=True, help="Read if it exists, and then replaced.", **a_file)
@click.option("--measurement", help="JSON: the temperatures by name.", **a_file)
@click.option("--forecast", help="JSON: the inputs by name, with a value for each step.", **a_file)
@click.option("--time", metavar="TIME", help="The present, as in 2030-01-07T06:00:00Z.")
@settings
def step(
    case_file: Path,
    state: Path,
    measurement: Path | None,
    forecast: Path | None,
    time: str | None,
    assignments: Sequence[str],
) -> None:
    """Take one step of a case's controller, and print the set points as JSON."""
    from thermohydraulic_mpc.cases.live import live_step

    answer = live_step(_load(case_file, assignments), state, measurement, forecast, time)
    click.echo(json.dumps(answer, indent=2))


@main.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--column", metavar="NAME", help="Any part of the column's name that no other has.")
@click.option("--unit", metavar="UNIT", help="Of the values in the file, if it does not say.")
@click.option("--timezone", metavar="ZONE", help="Of its times, if it does not say.")
@click.option("--day-first/--month-first", default=None, help="How to read 01/02/2021.")
@click.option("--decimal", type=click.Choice([".", ","]), help="How to read 1.234.")
@click.option("--part", metavar="NAME", help="A sheet, a file in a zip file, or a key in JSON.")
@click.option("--meter/--no-meter", default=None, help="Whether an energy is a running total.")
@click.option(
    "--time-marks",
    type=click.Choice(["start", "end", "instant"]),
    help="What a row's time is to its value, if the file does not say.",
)
@click.option("--start", metavar="TIME", help="Show it from here, as in 2021-02-08T00:00:00Z.")
@click.option("--end", metavar="TIME", help="Show it up to here.")
def series(file: Path, **options: Any) -> None:
    """Print how a file is read: times in UTC, and K, W, W/m^2, g/kWh or its currency/MWh."""
    from thermohydraulic_mpc.series.averaging import stamps
    from thermohydraulic_mpc.series.reading import read_series

    found = read_series(file, **options)
    values = found * (3.6e9 if found.attrs["unit"].endswith("/J") else 1.0)
    lines = (
        f"{time},{value:.12g}" for time, value in zip(stamps(found.index), values, strict=True)
    )
    click.echo("\n".join(["time,value", *lines]))


@main.command()
@case_file
@out_folder
@click.option("--vary", multiple=True, required=True, metavar="KEY=A,B,C", help="May be repeated.")
@click.option(
    "--workers", type=click.IntRange(min=1), help="Local processes; by default one a core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@settings
@overwrite
@resume
def sweep(
    case_file: Path,
    out: Path,
    vary: Sequence[str],
    workers: int | None,
    scheduler: str | None,
    assignments: Sequence[str],
    overwrite: bool,
    resume: bool,
) -> None:
    """Run every combination of some keys' values, and write sweep.csv."""
    from thermohydraulic_mpc.cases.sweeps import sweeping
    from thermohydraulic_mpc.cases.sweeps.executors import executor_for
    from thermohydraulic_mpc.cases.toml import parse_values

    varied = _by_key(vary, "--vary", "KEY=A,B,C, as in system.pipes=1,2", parse_values)
    if len(varied) < len(vary):
        raise InputError("--vary names a key twice. Give all its values at once.")
    total = math.prod(map(len, varied.values()))
    with executor_for(scheduler, workers) as executor, _progress("Sweeping", total) as advance:
        table = sweeping.sweep(
            case_file,
            varied,
            out,
            overrides=_overrides(assignments),
            executor=executor,
            overwrite=overwrite,
            resume=resume,
            on_run=advance,
        )
    failed = table[table["status"] != "done"]
    click.echo(
        f"{len(table) - len(failed)} of {len(table)} runs are done. See {out / 'sweep.csv'}."
    )
    if len(failed):
        raise SolveError(
            f"{len(failed)} failed, which --resume tries again. The first: "
            f"{failed['error'].iloc[0]}"
        )


def _new_folder(name: str) -> Path:
    folder, number = Path(name), 1
    while folder.exists():
        folder = Path(f"{name}-{(number := number + 1)}")
    return folder


def _load(path: Path, assignments: Sequence[str]) -> "Case":
    from thermohydraulic_mpc.cases.case import Case

    return Case(path, _overrides(assignments))


def _overrides(assignments: Sequence[str]) -> dict[str, Any]:
    from thermohydraulic_mpc.cases.toml import parse_value

    return _by_key(assignments, "--set", "KEY=VALUE, as in system.pipes=7", parse_value)


def _by_key(
    assignments: Sequence[str], option: str, form: str, parse: Callable[[str, str], Any]
) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"{option} {assignment}: write {form}.")
        with within(f"{option} {key}"):
            values[key] = parse(key, text)
    return values


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[..., None]]:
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


def _run(case: "Case", out: Path, overwrite: bool, resume: bool) -> None:
    from thermohydraulic_mpc.cases.results import OTHER_VIOLATIONS
    from thermohydraulic_mpc.cases.running import run_case

    # Bad inputs are refused before a folder is made.
    _ = case.forecasts
    with _progress("Controlling", case.steps) as advance:
        summary = run_case(case, out, overwrite=overwrite, resume=resume, on_step=advance)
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
