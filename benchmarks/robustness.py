"""The controller against a plant that is not its model, and through a whole season."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import thermohydraulic_mpc as th
from benchmarks.finer_plants import PUBLISHED
from benchmarks.one_run import peak_megabytes, step_inputs
from benchmarks.tables import markdown
from benchmarks.validation import model
from data.synthetic_winter import synthetic_winter

SENSORS = ["soil_8.temperature", "soil_16.temperature", "soil_23.temperature", "mixer.temperature"]
BEYOND = {"controller.beyond_horizon": True}
MARGIN = "0.5 K"
FORESEEN = {**PUBLISHED, "forecasts.reach": "5 d"}
DIVIDED = {"controller.substeps": "auto", "plant.substeps": 24}


def run(case: Path, *overrides: dict) -> th.Run:
    merged = {"controller.method": "decomposition", "time.steps": 96}
    loop = th.Case(case, {k: v for one in (merged, *overrides) for k, v in one.items()}).loop()
    for _ in range(loop.steps):
        loop.advance()
    return loop.result()


def mismatched(seed: int, factor: float, margin: str) -> dict:
    return {
        **BEYOND,
        "controller.sensors": SENSORS,
        "controller.margin": margin,
        "plant.system.soil_conductivity": f"{1.5 * factor} W/m/K",
        "plant.sensor_noise": "0.1 K",
        "plant.forecast_errors.air_temperature": "1.5 K",
        "plant.seed": seed,
    }


def synthetic_inputs(days: int, seed: int) -> pd.DataFrame:
    names = ["price", "air_temperature", "soil_temperature"]
    return pd.DataFrame(step_inputs(synthetic_winter(days, seed)), columns=names)


def pitch(**settings) -> tuple[th.Controller, th.Plant]:
    m = model(24 * 3600)
    m.pitch = th.UndergroundHeating(time=m.time)
    return th.Controller(m.pitch, 12, **settings), th.Plant(m.pitch, 7200, 279.15)


def horizon_table(case: Path) -> list[dict]:
    def row(name, *runs):
        shown = [f"{one.cost:.2f} EUR, {one.max_violation:.3f} K" for one in runs]
        return {"Run": name, "Without": shown[0], "With": shown[1]}

    sixth = {"time.start": "2021-02-06", "time.steps": 120}
    variants = {
        "from 8 February": {},
        "the same, in a plant with 8 substeps": {"plant.substeps": 8},
        "from 8 February, prices as published": PUBLISHED,
        "the same, and five days of weather": FORESEEN,
        'the same, `substeps = "auto"`, in a plant with 24': {**FORESEEN, **DIVIDED},
        f"from 8 February, margin {MARGIN}": {"controller.margin": MARGIN},
        "from 1 February": {"time.start": "2021-02-01"},
        **{
            f"from 6 February, 120 steps, {method}": {**sixth, "controller.method": method}
            for method in ("decomposition", "monolithic", "subgradient")
        },
    }
    rows = [row(name, run(case, one), run(case, one, BEYOND)) for name, one in variants.items()]
    for seed in (1, 2, 3):
        inputs = synthetic_inputs(10, seed)
        runs = (th.closed_loop(*pitch(beyond_horizon=b), inputs, 96) for b in (False, True))
        rows.append(row(f"synthetic winter {seed}", *runs))
    return rows


def mismatch_table(case: Path, seeds: int) -> list[dict]:
    rows = []
    for factor in (0.8, 1.2):
        for margin in ("0 K", MARGIN):
            runs = [run(case, mismatched(seed, factor, margin)) for seed in range(seeds)]
            rows.append(
                {
                    "Conductivity": f"{factor - 1:+.0%}",
                    "Margin": margin,
                    "Mean cost, EUR": f"{np.mean([one.cost for one in runs]):.1f}",
                    "Worst violation, K": f"{max(one.max_violation for one in runs):.2f}",
                }
            )
    return rows


def season(steps: int) -> list[dict]:
    """Stepped by hand, so that no results pile up beside the controller."""
    inputs, rows = synthetic_inputs(steps // 12 + 2, 5), []
    controller, plant = pitch(beyond_horizon=True, sensors=SENSORS[:3], margin=0.2)
    fallbacks, worst = 0, 0.0
    for number in range(1, steps + 1):
        plan = controller.step(plant.measurement, inputs.iloc[number : number + 12])
        plant.step(plan.controls, inputs.iloc[number])
        fallbacks += plan.status == "fallback"
        worst = max([worst, *(violation.amount for violation in plant.violations)])
        if number % (steps // 4) == 0:
            counts = {"Steps": number, "Fallbacks": fallbacks, "Worst violation, K": f"{worst:.3f}"}
            rows.append({**counts, "Peak, MB": f"{peak_megabytes():.1f}"})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.robustness", description=__doc__)
    parser.add_argument("case", type=Path, help="underground heating, 2 x 3, in February 2021")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    # First, as the peak memory of a process never falls.
    print(markdown(season(2000)), flush=True)
    print(markdown(horizon_table(arguments.case)), flush=True)
    print(markdown(mismatch_table(arguments.case, arguments.seeds)))


if __name__ == "__main__":
    main()
