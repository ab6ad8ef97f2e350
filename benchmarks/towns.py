"""Time and memory on a town's network: beside an earlier release, over a week, and as it grows."""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.__main__ import ONE_THREAD
from benchmarks.tables import markdown
from benchmarks.town_case import write_town
from benchmarks.verbier_case import Timing, write_case, write_converted_case

CHECKOUT = Path(__file__).parents[1]
TWO_STEPS = ("time.steps=2", "report.thermostat=false")
# With it every limit can be kept, so that a release which waives none solves the same problem.
BYPASS = "system.bypass_mass_flow=0.02 kg/s"


def thmpc(checkout: Path, *arguments: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of one command, in a process of its own."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "thermohydraulic_mpc", *map(str, arguments)],
        cwd=checkout,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": str(checkout)},
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    kilobytes = usage.ru_maxrss / (2**10 if sys.platform == "darwin" else 1)
    return time.perf_counter() - started, kilobytes / 2**10


@dataclass
class Result:
    label: str
    summary: dict
    statuses: pd.Series
    megabytes: float

    def figures(self) -> dict[str, float]:
        return {
            "Set-up, s": self.summary["setup_seconds"],
            "First step, s": self.summary["step_seconds"][0],
            "Mean step, s": float(np.mean(self.summary["step_seconds"])),
            "Peak, MB": self.megabytes,
            "First plan, EUR": self.summary["first_plan_cost_eur"],
        }

    def row(self) -> dict[str, str]:
        figures = {name: f"{x:.{1 if x < 500 else 0}f}" for name, x in self.figures().items()}
        optimal = f"{(self.statuses == 'optimal').sum()} of {len(self.statuses)}"
        return {"Run": self.label, **figures, "Optimal": optimal}


def run(label: str, case: Path, *assignments: str, checkout: Path = CHECKOUT) -> Result:
    folder = case.parent / "".join(letter if letter.isalnum() else "_" for letter in label)
    settings = [part for assignment in assignments for part in ("--set", assignment)]
    _, megabytes = thmpc(checkout, "run", case, "--out", folder, "--overwrite", *settings)
    summary = json.loads((folder / "summary.json").read_text())
    return Result(label, summary, pd.read_csv(folder / "trajectory.csv")["status"], megabytes)


def compared(base: Result, other: Result) -> str:
    ratios = {name: f"{x / base.figures()[name]:.3f}" for name, x in other.figures().items()}
    return markdown([base.row(), other.row(), {"Run": "ratio", **ratios, "Optimal": ""}])


def against_release(data: Path, out: Path, release: Path) -> str:
    case = write_converted_case(data, out)
    theirs = run("earlier release", case, *TWO_STEPS, BYPASS, checkout=release)
    return compared(theirs, run("this release", case, *TWO_STEPS, BYPASS))


def checking(data: Path, out: Path, release: Path) -> str:
    """The earlier release has one return temperature for all substations."""
    theirs, _ = thmpc(release, "check", write_converted_case(data, out, "return"))
    ours, _ = thmpc(CHECKOUT, "check", write_case(data, out))
    return f"thmpc check: {ours:.1f} s against {theirs:.0f} s, or 1/{theirs / ours:.1f}\n"


def week(data: Path, out: Path, release: Path) -> str:
    result = run("a week", write_case(data, out))
    keys = ("cost_eur", "thermostat_cost_eur", "stored_heat_kwh", "unmet_heat_kwh")
    totals = ", ".join(f"{key} {result.summary[key]:.0f}" for key in keys)
    worst = pd.DataFrame(result.summary["violations"], columns=["cell", "kelvins"])
    return (
        f"{markdown([result.row()])}\n{totals}\n{worst.groupby('cell').kelvins.max().to_dict()}\n"
    )


def growing(data: Path, out: Path, release: Path) -> str:
    towns = {count: write_town(out / f"town_{count}", count) for count in (150, 1500)}
    return compared(*(run(f"{n} consumers", case, *TWO_STEPS) for n, case in towns.items()))


def quarter_hours(data: Path, out: Path, release: Path) -> str:
    timings = {"24 hours": Timing(60, 24, 4), "96 quarter-hours": Timing(15, 96, 4)}
    cases = {label: write_case(data, out, "drop", timing=t) for label, t in timings.items()}
    return compared(*(run(n, case, BYPASS, "report.thermostat=false") for n, case in cases.items()))


PARTS = {
    "release": against_release,
    "check": checking,
    "week": week,
    "size": growing,
    "horizon": quarter_hours,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.towns", description=__doc__)
    parser.add_argument("data", type=Path, help="holds opendhn and hamburg_2021_02.csv")
    parser.add_argument("release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--out", type=Path, default=Path("results/towns"))
    arguments = parser.parse_args()
    folders = [path.resolve() for path in (arguments.data, arguments.out, arguments.release)]
    for part in arguments.parts:
        print(PARTS[part](*folders), flush=True)


if __name__ == "__main__":
    main()
