"""Savings and limits in plants that are not the controller's model: 5-minute steps, 10 m cells."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import thermohydraulic_mpc as th
from benchmarks import destest_case, verbier_case
from benchmarks.tables import markdown
from thermohydraulic_mpc.cases.toml import parse_value

FINER = {"plant.substeps": 12, "plant.system.cell_length": "10 m", "controller.substeps": "auto"}
PUBLISHED = {"forecasts.prices_published": "13:00", "forecasts.timezone": "Europe/Berlin"}
UNCERTAIN = {
    **PUBLISHED,
    "plant.forecast_errors.heat_demand": "15 %",
    "plant.sensor_noise": "0.1 K",
    "controller.send": "set_points",
    "controller.pressure_margin": "0.1 bar",
}
#: For each network: the supply and return nodes of its plants, and the consumers with a sensor.
METERED = {
    "bundled": ({"works": "works"}, ["bakery", "vicarage", "flats"]),
    "destest": ({"i": "i"}, ["SimpleDistrict_1", "SimpleDistrict_7", "SimpleDistrict_16"]),
    "verbier": ({"V0s": "V0r", "V306s": "V306r"}, ["S57", "S122", "S41"]),
}


def case_file(network: str, data: Path, folder: Path) -> Path:
    if network == "bundled":
        return th.EXAMPLES / "district_heating.toml"
    return (destest_case if network == "destest" else verbier_case).write_case(data, folder)


def sensors(network: str, path: Path) -> list[str]:
    """Each plant's generators, tank, supply, return and flow, and three consumers' supply."""
    plants, consumers = METERED[network]
    at_plants = tuple(f"plant_{node}." for node in plants)
    names = [name for name in th.Case(path).controller().sensors if name.startswith(at_plants)]
    for supply, back in plants.items():
        names += [f"supply_node_{supply}.temperature", f"return_node_{back}.temperature"]
    main_flow = f"plant_{next(iter(plants))}.pump.mass_flow"
    return [*names, main_flow, *(f"consumer_{name}.inlet_temperature" for name in consumers)]


def summary_of(path: Path, overrides: dict) -> dict:
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return th.run_case(th.Case(path, overrides), out)


def worst(summaries: list[dict]) -> str:
    """The three places that were furthest outside their limits."""
    amounts: dict[str, float] = {}
    for violation in (v for summary in summaries for v in summary["violations"]):
        name = violation["cell"].removeprefix("consumer_").removesuffix(".inlet_temperature")
        amounts[name] = max(amounts.get(name, 0.0), violation["kelvins"])
    ranked = sorted(amounts.items(), key=lambda pair: -pair[1])[:3]
    return ", ".join(f"{kelvins:.2f} ({name})" for name, kelvins in ranked) or "0"


def worst_pressure(summaries: list[dict]) -> str:
    broken = (v for summary in summaries for v in summary["hydraulic_violations"])
    return f"{max((v['amount'] for v in broken if v['unit'] == 'Pa'), default=0.0):.0f}"


def exact(network: str, path: Path, overrides: dict, compared: int) -> list[dict]:
    """True forecasts and every state measured. The first `compared` steps also run undivided."""
    fine = summary_of(path, {**FINER, **overrides})
    undivided = {"controller.substeps": 1, "report.thermostat": False}
    steps = min(compared, fine["steps"])
    plain = summary_of(path, {**FINER, **overrides, **undivided, "time.steps": steps})
    row = {
        "Network": network,
        "Steps": fine["steps"],
        "Cost, EUR": f"{fine['cost_eur']:.2f}",
        "Thermostat, EUR": f"{fine['thermostat_cost_eur']:.2f}",
        "Saving with the store": f"{fine['saving_eur'] / fine['thermostat_cost_eur']:.1%}",
        "Worst, K": worst([fine]),
        "Worst, Pa": worst_pressure([fine]),
        "Unmet, kWh": f"{fine['unmet_heat_kwh']:.2f}",
        "Fallbacks": fine["fallback_steps"],
        "Mean step, s": f"{np.mean(fine['step_seconds']):.2f}",
        "Time / undivided": f"{sum(fine['step_seconds'][:steps]) / sum(plain['step_seconds']):.2f}",
        "Undivided: worst, K": worst([plain]),
    }
    return [row]


def uncertain(network: str, path: Path, overrides: dict, seeds: range, margin: str) -> list[dict]:
    known = {"controller.sensors": sensors(network, path), "controller.margin": margin}
    settings = {**FINER, **UNCERTAIN, **known, **overrides}
    summaries = []
    for seed in seeds:
        # The thermostat sees neither forecasts nor sensors, so it is the same for every seed.
        once = {"plant.seed": seed, "report.thermostat": not summaries}
        summaries.append(summary := summary_of(path, {**settings, **once}))
        unmet, cost = summary["unmet_heat_kwh"], summary["cost_eur"]
        broken = f"{worst([summary])} K, {worst_pressure([summary])} Pa, {unmet:.2f} kWh unmet"
        print(f"{network}, seed {seed}: {cost:.2f} EUR, {broken}", flush=True)
    first = summaries[0]
    row = {
        "Network": network,
        "Steps": first["steps"],
        "Seeds": len(summaries),
        "Margin": settings["controller.margin"],
        "Mean cost, EUR": f"{np.mean([s['cost_eur'] for s in summaries]):.2f}",
        "Thermostat, EUR": f"{first['thermostat_cost_eur']:.2f}",
        "First seed's saving": f"{first['saving_eur'] / first['thermostat_cost_eur']:.1%}",
        "Worst, K": worst(summaries),
        "Worst, Pa": worst_pressure(summaries),
        "Most unmet, kWh": f"{max(s['unmet_heat_kwh'] for s in summaries):.2f}",
        "Fallbacks": sum(s["fallback_steps"] for s in summaries),
        "Mean step, s": f"{np.mean([s['step_seconds'] for s in summaries]):.2f}",
    }
    return [row]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.finer_plants", description=__doc__)
    parser.add_argument("part", choices=["exact", "uncertain"])
    parser.add_argument("data", type=Path, help="holds destest, opendhn and hamburg_2021_02.csv")
    parser.add_argument("--networks", nargs="+", choices=list(METERED), default=list(METERED))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--compared", type=int, default=48, help="steps that also run undivided")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--margin", default="1 K")
    arguments = parser.parse_args()
    pairs = (assignment.split("=", 1) for assignment in arguments.set)
    overrides, rows = {key: parse_value(key, text) for key, text in pairs}, []
    with tempfile.TemporaryDirectory() as folder:
        for network in arguments.networks:
            path = case_file(network, arguments.data, Path(folder))
            if arguments.part == "exact":
                rows += exact(network, path, overrides, arguments.compared)
            else:
                seeds = range(arguments.seeds)
                rows += uncertain(network, path, overrides, seeds, arguments.margin)
    print(markdown(rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
