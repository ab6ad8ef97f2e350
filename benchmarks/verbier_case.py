"""Case files for the network of Verbier, from OpenDHN's tables, on Hamburg's prices and weather.

The pipes, the substations and their powers and return temperatures are measured. The equipment of
the two plants, and how the demand follows the weather, are assumed.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import thermohydraulic_mpc as th
from thermohydraulic_mpc.systems.networks.heat_loss import loss_coefficient
from thermohydraulic_mpc.systems.networks.network_tables import NetworkTables

PIPE_COLUMNS = {
    "from": "inlet_node",
    "to": "outlet_node",
    "in_air": "is_aerial",
    "inner_diameter": "d_int",
    "wall_thickness": "t_int",
    "insulation_thickness": "t_ins",
    "casing_thickness": "t_ext",
    "insulation_conductivity": "lambda_ins",
    "roughness": "roughness [mm]",
}
#: Assumed, in m and W/(m K).
LAYING = {"burial_depth": 0.8, "soil_conductivity": 2.4}
#: For each plant, its name in the measurements and its nodes.
PLANTS = {"HS0": ("V0s", "V0r"), "HS1": ("V306s", "V306r")}
#: By the air's temperature in °C, the demand over the measured one.
DEMAND_CURVE = {-14: 1.4, -2.5: 1.0, 16: 0.25}
#: What every valve holds where the substations do not have their own: about the measured means.
COMMON_VALVES = {
    "drop": 'temperature_drop = "34 K"',
    "return": 'return_temperature = "44 degC"',
}

CASE = """\
format_version = 1

[system]
kind = "district_heating"
initial_temperature = "70 degC"
supply_temperature_limit = "60 degC"
surcharge = "30 EUR/MWh"
{network}

[system.plants.V0s]
heat_pump = "5 MW"
tank_volume = "300 m3"
tank_loss = "100 W/K"
max_pressure_rise = "10 bar"
{returns[0]}

[system.plants.V306s]
boiler = "1.5 MW"
max_mass_flow = "10 kg/s"
max_pressure_rise = "10 bar"
{returns[1]}

[time]
start = 2021-02-01T00:00:00Z
step = "{timing.minutes} min"
steps = {timing.steps}

[inputs]
price = {{ file = {hourly}, column = "price", unit = "EUR/MWh" }}
air_temperature = {{ file = {hourly}, column = "air_temperature", unit = "degC" }}
soil_temperature = {{ file = {hourly}, column = "soil_temperature", unit = "degC" }}
fuel_price = "40 EUR/MWh"
heat_demand = {demand}

[controller]
horizon = {timing.horizon}
"""


@dataclass(frozen=True)
class Timing:
    """The length of a step, and how many steps a plan and the whole run have."""

    minutes: int = 60
    horizon: int = 24
    steps: int = 168

    @property
    def label(self) -> str:
        return "" if self == Timing() else f"_{self.minutes}min_{self.horizon}_{self.steps}"


HOURLY_WEEK = Timing()


def measured(data: Path, quantity: str) -> pd.Series:
    """By plant and substation, in the file's unit: kg/s, W or °C."""
    return pd.read_csv(data / "opendhn" / f"{quantity}.csv", index_col=0).iloc[0]


def _text(given: object) -> str:
    return json.dumps(str(given), ensure_ascii=False)


def _inline(table: dict) -> str:
    return "{ " + ", ".join(f"{_text(key)} = {_text(text)}" for key, text in table.items()) + " }"


def _write(
    path: Path, data: Path, network: list[str], demand: str, returns: list[str], timing: Timing
) -> Path:
    hourly = _text(data.resolve() / "hamburg_2021_02.csv")
    text = CASE.format(
        network="\n".join(network), demand=demand, returns=returns, hourly=hourly, timing=timing
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def write_case(
    data: Path,
    folder: Path,
    valves: str = "measured",
    joined: bool = False,
    timing: Timing = HOURLY_WEEK,
) -> Path:
    """A case that reads the files below `data` as they are.

    Args:
        valves: "measured" for each substation's own return temperature, or one of COMMON_VALVES.
        joined: whether pipes in series are joined.
    """
    tables = data.resolve() / "opendhn"
    laying = {
        "burial_depth": f"{LAYING['burial_depth']} m",
        "soil_conductivity": f"{LAYING['soil_conductivity']} W/m/K",
    }
    returns = {"file": tables / "return_temperature.csv", "unit": "degC"}
    network = [
        f"pipes = {_text(tables / 'pipes.csv')}",
        f"substations = {_text(tables / 'substations.csv')}",
        f"pipe_columns = {_inline(PIPE_COLUMNS)}",
        f"pipe_defaults = {_inline(laying)}",
        f"join_pipes = {json.dumps(joined)}",
        f"consumer_values.demand_share = {_inline({'file': tables / 'power.csv'})}",
        f"consumer_values.return_temperature = {_inline(returns)}"
        if valves == "measured"
        else COMMON_VALVES[valves],
    ]
    total = measured(data, "power").drop(list(PLANTS)).sum()
    curve = {f"{air} degC": f"{share * total:.0f} W" for air, share in DEMAND_CURVE.items()}
    return _write(
        folder / f"verbier_{valves}{'_joined' * joined}{timing.label}.toml",
        data,
        network,
        f'{{ follows = "air_temperature", curve = {_inline(curve)} }}',
        [f"return_node = {_text(node)}" for _, node in PLANTS.values()],
        timing,
    )


def write_converted_case(
    data: Path, folder: Path, valves: str = "drop", timing: Timing = HOURLY_WEEK
) -> Path:
    """The same case in tables of the first release, which any release runs.

    That release has no pipes in air. They keep their loss coefficient, and lose to the soil.
    `valves` is one of COMMON_VALVES.
    """
    tables, case = data / "opendhn", th.Case(write_case(data, folder, valves, timing=timing))
    topology = NetworkTables(
        pipes=tables / "pipes.csv",
        substations=tables / "substations.csv",
        plants={supply: {"return_node": node} for supply, node in PLANTS.values()},
        pipe_columns=PIPE_COLUMNS,
        pipe_defaults=LAYING,
    ).topology
    supply = topology.sides["supply"]
    pipes = pd.DataFrame(
        {**p, "loss_coefficient": loss_coefficient(p)} for p in supply.pipes.values()
    )
    kept = ["name", "from", "to", "length", "inner_diameter", "roughness", "loss_coefficient"]
    pipes[kept].to_csv(folder / "converted_pipes.csv", index=False)
    power = measured(data, "power").drop(list(PLANTS))
    shares = {row["node"]: power[name] / power.sum() for name, row in topology.consumers.items()}
    nodes = pd.DataFrame({"demand_factor": shares}).reindex(list(supply.site))
    nodes.rename_axis("name").to_csv(folder / "converted_nodes.csv")
    # To the end of the prices, so that the run's length and horizon can be changed.
    steps = 27 * 24 * 60 // timing.minutes
    month = th.Case(case.path, {"time.steps": steps, "controller.horizon": 1}).inputs
    demand = f"converted_demand_{timing.minutes}min.csv"
    month["heat_demand"].to_csv(folder / demand)
    network = ['pipes = "converted_pipes.csv"', 'nodes = "converted_nodes.csv"']
    return _write(
        folder / f"verbier_{valves}_converted{timing.label}.toml",
        data,
        [*network, COMMON_VALVES[valves]],
        _inline({"file": demand, "unit": "W"}),
        ["", ""],
        timing,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verbier_case", description=__doc__)
    parser.add_argument("data", type=Path, help="holds opendhn and hamburg_2021_02.csv")
    parser.add_argument("--out", type=Path, default=Path("results/verbier"))
    parser.add_argument("--minutes", type=int, default=HOURLY_WEEK.minutes, help="of a step")
    parser.add_argument("--horizon", type=int, default=HOURLY_WEEK.horizon, help="in steps")
    parser.add_argument("--steps", type=int, default=HOURLY_WEEK.steps, help="of the run")
    arguments = parser.parse_args()
    timing = Timing(arguments.minutes, arguments.horizon, arguments.steps)
    for valves in ("measured", *COMMON_VALVES):
        for joined in (False, True):
            print(write_case(arguments.data, arguments.out, valves, joined, timing))
    for valves in COMMON_VALVES:
        print(write_converted_case(arguments.data, arguments.out, valves, timing))


if __name__ == "__main__":
    main()
