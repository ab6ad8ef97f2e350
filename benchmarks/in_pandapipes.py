"""Control of the DESTEST network as pandapipes simulates it, against the thermostat."""

import argparse
import math
from pathlib import Path

import pandapipes
import pandas as pd
from threadpoolctl import threadpool_limits

import thermohydraulic_mpc as th
from benchmarks.network import BYPASS, HOUR, PLANT, SOIL, START, network_inputs
from benchmarks.tables import markdown
from benchmarks.validation import destest_network, model
from thermohydraulic_mpc.control.loop.run import JOULES_PER_KWH

CONTROLLERS = {
    "thermostat": {"method": "thermostat", "send": "set_points"},
    "MPC": {"substeps": "auto", "send": "set_points"},
    "MPC, sending controls": {"substeps": "auto"},
    "MPC, hourly model": {},
}


def destest_net(data: Path):
    """The benchmark's table as a pandapipes net, made without any of this package."""
    pipes = pd.read_csv(data / "destest" / "Pipe_data.csv")
    net = pandapipes.create_empty_network(fluid="water", add_stdtypes=False)
    pandapipes.set_user_pf_options(net, friction_model="swamee-jain")
    outer, inner = pipes["Beginning Node"], pipes["Ending Node"]
    supply, back = (
        {
            node: pandapipes.create_junction(net, 5, START, name=f"{side}_node_{node}")
            for node in sorted({*outer, *inner})
        }
        for side in ("supply", "return")
    )
    for start, end, length, diameter, insulation, *_, conductivity in pipes.to_numpy():
        per_metre = 2 * math.pi * conductivity / math.log(1 + 2 * insulation / diameter)
        for ends in ((supply[end], supply[start]), (back[start], back[end])):
            pandapipes.create_pipe_from_parameters(
                net,
                *ends,
                length_km=length / 1e3,
                inner_diameter_mm=diameter * 1e3,
                k_mm=0.045,
                sections=math.ceil(length / 2),
                u_w_per_m2k=per_metre / (math.pi * diameter),
                text_k=SOIL,
            )
    for house in sorted(set(outer) - set(inner)):
        pandapipes.create_heat_consumer(net, supply[house], back[house], qext_w=1e4, deltat_k=20)
    pandapipes.create_circ_pump_const_pressure(net, back["i"], supply["i"], 8, 2, t_flow_k=START)
    return net


def rehearse(data: Path, inputs: pd.DataFrame, steps: int, horizon: int, **settings) -> th.Run:
    m = model(horizon * HOUR)
    m.network = destest_network(data, m.time, PLANT, bypass_mass_flow=BYPASS)
    controller = th.Controller(m.network, horizon, solver="embedded", **settings)
    plant = th.PandapipesPlant(destest_net(data), m.network, HOUR, START, substeps=12)
    return th.closed_loop(controller, plant, inputs, steps)


def row(name: str, run: th.Run, thermostat: th.Run) -> dict[str, str]:
    pascals = max((v.amount for v in run.violations if v.unit == "Pa"), default=0.0)
    saving = run.saving(thermostat) / thermostat.cost
    return {
        "Controller": name,
        "Paid, EUR": f"{run.cost:.2f}",
        "Stored, kWh": f"{run.stored_heat / JOULES_PER_KWH:z.0f}",
        "Saving with the store": "" if run is thermostat else f"{saving:.1%}",
        "Violation, K": f"{run.max_violation:.2f}",
        "K h": f"{run.violation_kelvin_hours:.2f}",
        "kPa": f"{pascals / 1e3:.1f}",
        "Unmet, kWh": f"{run.unmet_heat / JOULES_PER_KWH:z.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.in_pandapipes", description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder destest")
    parser.add_argument("inputs", type=Path, help="hourly CSV: time, EUR/MWh, air in degC")
    parser.add_argument("--steps", type=int, default=168)
    parser.add_argument("--horizon", type=int, default=24)
    parser.add_argument(
        "--only", choices=CONTROLLERS, action="append", help="beside the thermostat"
    )
    arguments = parser.parse_args()
    hourly = pd.read_csv(arguments.inputs, index_col=0, parse_dates=True)
    inputs = network_inputs(arguments.data, hourly)
    runs = {
        name: rehearse(arguments.data, inputs, arguments.steps, arguments.horizon, **settings)
        for name, settings in CONTROLLERS.items()
        if name in ("thermostat", *(arguments.only or CONTROLLERS))
    }
    print(markdown([row(name, run, runs["thermostat"]) for name, run in runs.items()]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
