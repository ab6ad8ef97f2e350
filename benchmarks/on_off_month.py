"""January 2021 with generators that switch on and off, in plants finer than their model."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import thermohydraulic_mpc as th
from benchmarks import destest_case
from benchmarks.finer_plants import FINER
from benchmarks.tables import markdown
from thermohydraulic_mpc.cases.toml import parse_value

START = "2021-01-01"
HOUSE = {"plant.substeps": 12, "plant.system.cells": 12, "inputs.heat_gain": "300 W"}
HOUSE_RULES = {
    "min_heat": "3 kW",
    "min_on_time": "2 h",
    "min_off_time": "2 h",
    "start_cost": "0.03 EUR",
}
NETWORK = {
    **FINER,
    "system.plants.i.heat_pump": "200 kW",
    "system.plants.i.boiler": "150 kW",
    "system.surcharge": "30 EUR/MWh",
    "inputs.fuel_price": "40 EUR/MWh",
    "controller.beyond_horizon": True,
}
NETWORK_RULES = {
    "min_heat": {"heat_pump": "70 kW", "boiler": "30 kW"},
    "min_on_time": {"heat_pump": "2 h"},
    "min_off_time": {"heat_pump": "2 h"},
    "start_cost": {"heat_pump": "0.5 EUR", "boiler": "0.2 EUR"},
}


def january(data: Path) -> dict:
    """Germany's day-ahead prices and Hamburg's air."""
    air = next((data / "weather").glob("produkt_tu_*"))
    return {
        "time.start": START,
        "inputs.price": {"file": str(data.resolve() / "prices" / "energy_charts_2021.csv")},
        "inputs.air_temperature": {"file": str(air.resolve()), "column": "TT_TU"},
    }


def finished(loop) -> tuple[th.Run, list[float], list[float]]:
    """The run, and the processor's seconds and the gap of each plan."""
    seconds, gaps, step = [], [], loop.controller.step

    def timed(*arguments):
        began, plan = time.process_time(), step(*arguments)
        seconds.append(time.process_time() - began)
        gaps.append(plan.gap)
        return plan

    loop.controller.step = timed
    for _ in range(loop.steps):
        loop.advance()
    return loop.result(), seconds, gaps


def described(run: th.Run, name: str) -> dict:
    heats = run.trajectory[[control for control in run.controls if control.endswith(".heat")]]
    starts = (np.diff(heats.to_numpy() > 1, axis=0, prepend=False) & (heats.to_numpy() > 1)).sum(0)
    return {
        "Run": name,
        "Cost, EUR": f"{run.cost:.2f}",
        "Starts": " and ".join(map(str, starts)),
        "Rules broken": sum(violation.unit in ("s", "W") for violation in run.violations),
        "Worst, K": f"{run.max_violation:.2f}",
        "Unmet, kWh": f"{run.unmet_heat / 3.6e6:.1f}",
        "Fallbacks": int((run.steps["status"] == "fallback").sum()),
    }


def compare(name: str, path: Path, plain: dict, rules: dict, steps: int, timed: int) -> list[dict]:
    case = th.Case(path, {**plain, **rules, "time.steps": steps})
    run, seconds, gaps = finished(loop := case.loop())
    timed = min(timed, steps)
    continuous = finished(th.Case(path, {**plain, "time.steps": timed}).loop())[1]
    baseline = finished(case.thermostat_loop(loop))[0]
    figures = {
        "Saving with the store": f"{run.saving(baseline) / baseline.cost:.1%}",
        "Median gap": f"{np.nanmedian(gaps):.1%}",
        "Mean step, s": f"{np.mean(seconds):.2f}",
        "Time / continuous": f"{sum(seconds[:timed]) / sum(continuous):.1f}",
    }
    blank = dict.fromkeys(figures, "")
    return [described(run, name) | figures, described(baseline, "its thermostat") | blank]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.on_off_month", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with prices/, weather/ and destest/")
    parser.add_argument("system", choices=["house", "destest"])
    parser.add_argument("--steps", type=int, default=744)
    parser.add_argument("--timed", type=int, default=168, help="steps that also run without rules")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    pairs = (setting.split("=", 1) for setting in arguments.set)
    common = january(arguments.data) | {key: parse_value(key, text) for key, text in pairs}
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if arguments.system == "house":
            path, plain, rules, place = th.EXAMPLES / "floor_heating.toml", HOUSE, HOUSE_RULES, ""
        else:
            path = destest_case.write_case(arguments.data, Path(folder), START, days=36)
            plain, rules, place = NETWORK, NETWORK_RULES, "plants.i."
        keyed = {f"system.{place}{key}": given for key, given in rules.items()}
        counts = arguments.steps, arguments.timed
        print(markdown(compare(arguments.system, path, plain | common, keyed, *counts)))


if __name__ == "__main__":
    main()
