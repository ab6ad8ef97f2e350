"""One controller in one closed loop, in a process of its own so that its memory can be told.

Every controller drives the same hand-written plant, and is charged by it.
"""

import json
import re
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.equations import HORIZON, SPECIFIC_HEAT, START, STEP, Pitch

PACKAGE_METHODS = {
    "decomposition": {"method": "decomposition"},
    "subgradient": {"method": "subgradient"},
    "monolithic": {"method": "monolithic"},
    "no-scout": {"method": "monolithic", "scout": False},
}


class WithPackage:
    def __init__(self, pitch: Pitch, time_limit: float | None, forecast: np.ndarray, **settings):
        import pyomo.environ as pyo
        from pyomo.dae import ContinuousSet

        import thermohydraulic_mpc as th

        self._model = model = pyo.ConcreteModel()
        model.time = ContinuousSet(bounds=(0, HORIZON * STEP))
        model.pitch = th.UndergroundHeating(
            time=model.time,
            pipes=pitch.pipes,
            cells_per_pipe=pitch.cells_per_pipe,
            nominal_pressure_loss=pitch.nominal_pressure_loss,
        )
        self._controller = th.Controller(model.pitch, HORIZON, time_limit=time_limit, **settings)
        cells = (model.pitch.cell(number + 1) for number in range(pitch.size))
        self._states = [cell.temperature.name.removeprefix("pitch.") for cell in cells]
        self._controls = [f"pump_{number + 1}.mass_flow" for number in range(pitch.pipes)]
        self._controls.append("heater.temperature_lift")
        self._controller.prepare(START, self._named(forecast))
        self.variables = self._controller.size()["variables per step"]
        self.plans = []

    def _named(self, forecast: np.ndarray) -> dict:
        return dict(zip(("price", "air_temperature", "soil_temperature"), forecast.T, strict=True))

    def step(self, state: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, float, bool]:
        measurement = dict(zip(self._states, state.tolist(), strict=True))
        plan = self._controller.step(measurement, self._named(forecast))
        self.plans.append(plan)
        controls = np.array([plan.controls[name] for name in self._controls])
        return controls, plan.cost, plan.status != "fallback"


def advance(pitch: Pitch, last, before, controls, weather) -> np.ndarray:
    """One BDF2 step of the plant, which is linear once the controls are known."""
    flows, lift, water = controls[:-1], controls[-1], pitch.water
    carried = sparse.lil_matrix((pitch.size, pitch.size))
    heat = pitch.to_air * weather[0] + pitch.to_ground * weather[1]
    for cells, rate in zip(water, SPECIFIC_HEAT * flows, strict=True):
        carried[cells, cells] = -rate
        carried[cells[1:], cells[:-1]] = rate
        carried[cells[0], water[:, -1]] += rate * flows[None] / flows.sum()
        heat[cells[0]] += rate * lift
    gain = 2 / 3 * STEP / pitch.capacity
    matrix = sparse.eye(pitch.size) - sparse.diags(gain) @ (pitch.conduction + carried)
    return spsolve(matrix.tocsc(), 4 / 3 * last - before / 3 + gain * heat)


def close_loop(controller, pitch: Pitch, inputs: np.ndarray, steps: int) -> dict:
    last = before = np.full(pitch.size, START)
    result = {"cost": 0.0, "violation": 0.0, "failed": 0, "seconds": [], "plans": []}
    for k in range(steps):
        started = time.perf_counter()
        controls, plan_cost, solved = controller.step(last, inputs[k : k + HORIZON])
        result["seconds"].append(time.perf_counter() - started)
        last, before = advance(pitch, last, before, controls, inputs[k, 1:]), last
        result["cost"] += inputs[k, 0] * STEP * float(pitch.power(controls[:-1], controls[-1]))
        outside = np.maximum(pitch.lowest - last, last - pitch.highest).max()
        result["violation"] = max(result["violation"], outside)
        result["failed"] += not solved
        result["plans"].append(plan_cost)
    return result


def step_inputs(hourly: pd.DataFrame, start: str | None = None) -> np.ndarray:
    """Price, air and soil temperature in SI units, from EUR/MWh and degC, a row a step."""
    means = hourly.loc[start:].resample(pd.Timedelta(seconds=STEP)).mean().to_numpy()
    return means * [1 / 3.6e9, 1, 1] + [0, 273.15, 273.15]


def make(method: str, pitch: Pitch, inputs: np.ndarray, time_limit: float):
    if method in PACKAGE_METHODS:
        return WithPackage(
            pitch, time_limit, inputs[:HORIZON], solver="embedded", **PACKAGE_METHODS[method]
        )
    if method == "casadi":
        from benchmarks.hand_written import HandWritten

        return HandWritten(pitch, time_limit)
    from benchmarks.with_do_mpc import WithDoMpc

    return WithDoMpc(pitch, time_limit)


def peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # Linux's getrusage would report the parent's peak where that is the higher.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10


def main() -> None:
    job = json.load(sys.stdin)
    inputs = np.array(job["inputs"])
    pitch = Pitch(job["pipes"], job["cells"], job["losses"])
    started = time.perf_counter()
    controller = make(job["method"], pitch, inputs, job["time_limit"])
    setup = time.perf_counter() - started
    result = close_loop(controller, pitch, inputs, job["steps"])
    if job["method"] in PACKAGE_METHODS:
        result["variables"] = controller.variables
    if job["method"] == "decomposition":
        log = controller.plans[0].iterations
        result["iteration_seconds"] = log["seconds"].iloc[-1] / len(log)
    print(json.dumps({**result, "setup": setup, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main()
