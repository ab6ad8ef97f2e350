"""The commands. Each imports what it needs, so that `--help` answers at once."""

import gc
import json
import math
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from thermohydraulic_mpc import __version__
from thermohydraulic_mpc.cases import EXAMPLES, starters
from thermohydraulic_mpc.cli.arguments import (
    a_file,
    by_key,
    case_file,
    load_case,
    new_folder,
    out_folder,
    overrides_of,
    overwrite,
    resume,
    settings,
)
from thermohydraulic_mpc.cli.failures import Commands
from thermohydraulic_mpc.cli.output import as_typed, progress_bar, show_summary
from thermohydraulic_mpc.errors import InputError, SolveError, some_of

if TYPE_CHECKING:
    from thermohydraulic_mpc.cases.case import Case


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
        out = Path("thmpc-demo") if overwrite or resume else new_folder("thmpc-demo")
    _run(load_case(EXAMPLES / f"{example}.toml", assignments), out, overwrite, resume)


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
    out = out or new_folder(f"thmpc-{kind}")
    files = starters.starter_files(kind)
    starters.write_new_files(out, files)
    case, results = as_typed(out / starters.CASE), as_typed(out / "results")
    click.echo("\n  ".join(["Wrote:", *(str(out / name) for name in files)]))
    click.echo(
        f"The inputs are synthetic. The comments in {starters.CASE} say where your own go. Next:\n"
        f"  thmpc check {case}\n  thmpc run {case} --out {results}"
    )
    if kind == "python":
        click.echo("Both run the Python file, as every command does with a case of this kind.")
    if kind == "pandapipes" and not find_spec("pandapipes"):
        click.echo("Both need pandapipes: pip install pandapipes")


@main.command()
def schema() -> None:
    """Print the JSON Schema of a case file, for an editor's completion."""
    from thermohydraulic_mpc.cases.editor_schema import schema_text

    click.echo(schema_text(), nl=False)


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
    _run(load_case(case_file, assignments), out, overwrite, resume)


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
        case = load_case(case_file, assignments)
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
        **{name: f"{round(count, 1):g}" for name, count in controller.size().items()},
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

    out = out or new_folder("thmpc-fit")
    results.refuse_to_replace(out)
    problem = FitProblem(load_case(case_file, assignments))
    with progress_bar("Fitting", problem.stages) as advance:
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

    answer = live_step(load_case(case_file, assignments), state, measurement, forecast, time)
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

    varied = by_key(vary, "--vary", "KEY=A,B,C, as in system.pipes=1,2", parse_values)
    if len(varied) < len(vary):
        raise InputError("--vary names a key twice. Give all its values at once.")
    total = math.prod(map(len, varied.values()))
    with executor_for(scheduler, workers) as executor, progress_bar("Sweeping", total) as advance:
        table = sweeping.sweep(
            case_file,
            varied,
            out,
            overrides=overrides_of(assignments),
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


def _run(case: "Case", out: Path, overwrite: bool, resume: bool) -> None:
    from thermohydraulic_mpc.cases.running import run_case

    # Bad inputs are refused before a folder is made.
    _ = case.forecasts
    with progress_bar("Controlling", case.steps) as advance:
        summary = run_case(case, out, overwrite=overwrite, resume=resume, on_step=advance)
    show_summary(summary, out)
