"""Set-up time against cells and horizon: `python -m benchmarks.building`."""

import gc
import time

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th
from benchmarks.equations import START, STEP
from benchmarks.tables import markdown

CASES = [(2, 3, 12), (2, 3, 96), (2, 3, 768), (7, 5, 12), (20, 10, 12)]


def set_up(pipes: int, cells: int, horizon: int) -> dict:
    gc.collect()
    started = time.perf_counter()
    model = pyo.ConcreteModel()
    model.time = ContinuousSet(bounds=(0, horizon * STEP))
    model.pitch = th.UndergroundHeating(time=model.time, pipes=pipes, cells_per_pipe=cells)
    controller = th.Controller(model.pitch, horizon)
    controller.prepare(START, {"price": 1e-8, "air_temperature": 270, "soil_temperature": 276})
    seconds = time.perf_counter() - started
    return {
        "Pipes x cells": f"{pipes} x {cells}",
        "Horizon": horizon,
        "Set-up, s": f"{seconds:.2f}",
        "ms a volume and step": f"{1e3 * seconds / controller.size()['states'] / horizon:.2f}",
    }


if __name__ == "__main__":
    set_up(1, 1, 2)  # So that no case pays for the imports.
    print(markdown([set_up(*case) for case in CASES]))
