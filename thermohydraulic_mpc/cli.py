"""The command `thmpc`. Commands import what they need, so that `--help` answers at once."""

import sys
import tomllib
import warnings
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from thermohydraulic_mpc import __version__
from thermohydraulic_mpc.errors import InputError, SolveError

if TYPE_CHECKING:
    from thermohydraulic_mpc.cases.case import Case

EXAMPLES = Path(__file__).parent / "cases" / "examples"
FAILED, BAD_INPUT = 1, 2

case_file = click.argument("case_file", metavar="CASE.toml", type=click.Path(path_type=Path))
settings = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Replace a value of the case file, as in system.pipes=7. May be repeated.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")


class Commands(click.Group):
    """Reports what users can mend as one message, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            try:
                return super().invoke(ctx)
            except (InputError, SolveError, OSError) as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)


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
    type=click.Choice(sorted(path.stem for path in EXAMPLES.glob("*.toml"))),
    default="underground_heating",
    show_default=True,
)
@settings
@overwrite
def demo(out: Path | None, example: str, assignments: Sequence[str], overwrite: bool) -> None:
    """Run a bundled example, in a synthetic winter."""
    if out is None:
        out, number = Path("thmpc-demo"), 1
        while out.exists() and not overwrite:
            out = Path(f"thmpc-demo-{(number := number + 1)}")
    _run(_load(EXAMPLES / f"{example}.toml", assignments), out, overwrite)


@main.command()
@case_file
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="Folder for the results.",
)
@settings
@overwrite
def run(case_file: Path, out: Path, assignments: Sequence[str], overwrite: bool) -> None:
    """Run a case in closed loop."""
    _run(_load(case_file, assignments), out, overwrite)


@main.command()
@case_file
@settings
def check(case_file: Path, assignments: Sequence[str]) -> None:
    """Validate a case and its inputs, and print the model's size, without solving."""
    case = _load(case_file, assignments)
    controller, _ = case.build()
    time = case.table.time
    click.echo(f"{case_file} is valid.")
    lines = {
        "system": case.system.kind,
        "run": f"{case.steps} steps of {time.step / 3600:g} h from {time.start:%Y-%m-%d %H:%M} UTC",
        "horizon": f"{controller.horizon} steps",
        "method": controller.settings.method,
        "solver": controller.solver,
        **{name: f"{count:g}" for name, count in controller.size().items()},
    }
    for name, text in lines.items():
        click.echo(f"  {name + ':':<22}{text}")


def _load(path: Path, assignments: Sequence[str]) -> "Case":
    from thermohydraulic_mpc.cases.case import Case

    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in system.pipes=7.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return Case(path, overrides)


def _run(case: "Case", out: Path, overwrite: bool) -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from thermohydraulic_mpc.cases.results import claim_folder
    from thermohydraulic_mpc.cases.running import run_case

    claim_folder(out, overwrite)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as progress:
        task = progress.add_task("Controlling", total=case.steps)
        summary = run_case(case, out, overwrite=overwrite, on_step=lambda _: progress.advance(task))
    for key, name, size in (
        ("violations", "cell", "kelvins"),
        ("hydraulic_violations", "name", "amount"),
    ):
        if summary[key]:
            worst = max(summary[key], key=itemgetter(size))
            warnings.warn(
                f"{worst[name]} was {worst[size]:.3g} {worst.get('unit', 'K')} outside its limits "
                f"at {worst['time']}. summary.json lists all {len(summary[key])} violations.",
                stacklevel=1,
            )
    if summary["unmet_heat_kwh"] > 1e-3:
        warnings.warn(f"{summary['unmet_heat_kwh']:.4g} kWh of demand were not met.", stacklevel=1)
    click.echo(
        f"{summary['steps']} steps cost {summary['cost_eur']:.2f} EUR for "
        f"{summary['energy_kwh']:.1f} kWh. The results are in {out}."
    )
