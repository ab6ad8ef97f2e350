"""Run every controller at every size, one process at a time, and write the tables and the plot."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.one_run import step_inputs
from benchmarks.tables import write_report
from data.synthetic_winter import synthetic_winter

METHODS = ("decomposition", "subgradient", "monolithic", "no-scout", "casadi", "do-mpc")
SIZES = ("1x2", "2x3", "7x5", "20x10", "50x20")
# Every controller gets one core: on matrices of this size, more threads slow them all down.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def steps_for(method: str, cells: int) -> int:
    """Slow controllers are capped: fewer steps for larger models, and none for the largest."""
    if cells > 1000:
        return int(method == "decomposition")
    if cells > 200:
        return int(method in ("decomposition", "monolithic", "casadi"))
    return 2 if cells > 100 and method == "do-mpc" else 24


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--inputs",
        type=Path,
        help="CSV of ISO times, price in EUR/MWh, and air and soil temperature in degC; "
        "by default a synthetic winter",
    )
    parser.add_argument("--start", help="the first day, such as 2021-02-08")
    parser.add_argument("--sizes", nargs="+", default=SIZES, metavar="PIPESxCELLS")
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--unequal", action="store_true", help="pipe resistances from 1/2 to 2")
    parser.add_argument("--time-limit", type=float, default=400.0, help="seconds for one step")
    parser.add_argument(
        "--release",
        type=Path,
        help="a checkout of an earlier release, whose decomposition runs too",
    )
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    arguments = parser.parse_args()

    hourly = synthetic_winter()
    if arguments.inputs:
        hourly = pd.read_csv(arguments.inputs, index_col=0, parse_dates=True)
    inputs = step_inputs(hourly, arguments.start).tolist()
    arguments.out.mkdir(parents=True, exist_ok=True)
    results = []
    for size in arguments.sizes:
        pipes, cells = map(int, size.split("x"))
        spread = [2 ** (2 * k / max(pipes - 1, 1) - 1) for k in range(pipes)]
        total = 2 * cells * (2 * pipes + 1)
        runs = [(method, method, None) for method in arguments.methods]
        if arguments.release:
            runs.append(("earlier release", "decomposition", arguments.release.resolve()))
        for label, method, checkout in runs:
            job = {
                "method": method,
                "pipes": pipes,
                "cells": cells,
                "steps": steps_for(method, total),
                "losses": [8e5 * factor for factor in spread] if arguments.unequal else 8e5,
                "time_limit": arguments.time_limit,
            }
            if not job["steps"]:
                continue
            print(f"{size} {label}", file=sys.stderr)
            done = subprocess.run(
                [sys.executable, "-m", "benchmarks.one_run"],
                input=json.dumps({**job, "inputs": inputs}),
                stdout=subprocess.PIPE,
                cwd=checkout,
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": str(checkout or Path.cwd())},
                text=True,
                check=True,
            )
            result = json.loads(done.stdout.splitlines()[-1])
            results.append({**job, "method": label, "volumes": total, **result})
            (arguments.out / "results.json").write_text(json.dumps(results))
    print(write_report(results, arguments.out))


if __name__ == "__main__":
    main()
