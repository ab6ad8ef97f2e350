"""Comparisons with measurements and with other tools. Run as a script, it prints and plots them."""

import argparse
import math
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib.figure import Figure
from pyomo.dae import ContinuousSet
from pyomo.network import Arc

import thermohydraulic_mpc as th
from benchmarks import verbier_case

ZERO = 273.15
WEEK = 7 * 86400
LIEGE_RUNS = ("151202", "150801", "160104_2")
PANDAPIPES_CASES = ("one_pipe", "t_cross", "delta", "heights", "district_PC")
DESTEST_WATER = th.Fluid(density=988, specific_heat=4180, viscosity=0.5434e-3)
# J/(m³ K), for walls of cross-linked polyethylene.
POLYETHYLENE = 940 * 2000
VERBIER_AIR = ZERO - 2.5


def model(seconds: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, seconds))
    return m


def steady(make) -> tuple:
    """The system that `make(time)` gives, and its quantities after a very long time."""
    m = model(4e9)
    m.system = make(m.time)
    return m.system, th.simulate(m.system, step=1e9, initial_temperature=300, order=1).iloc[-1]


def liege(
    data: Path, run: str, cells: int = 100, transport: str = "upwind", **options
) -> pd.DataFrame:
    """The measured and the simulated outlet in °C, at the times of the samples."""
    table = np.loadtxt(data / "pipe" / f"PipeDataULg{run}.mos", delimiter=",", skiprows=2)
    seconds, flow, outlet, inlet = table[:, 0], table[0, 1], table[:, 3], table[:, 5]
    m = model(math.ceil(seconds[-1]))
    m.source, m.sink = th.Source(time=m.time), th.Sink(time=m.time)
    m.pipe = th.Pipe(
        time=m.time,
        length=39,
        inner_diameter=0.05248,
        cells=cells,
        transport=transport,
        wall_heat_capacity=2593,
        loss_coefficient=0.462,
        nominal_mass_flow=flow,
    )
    m.feed = Arc(source=m.source.outlet, destination=m.pipe.inlet)
    m.drain = Arc(source=m.pipe.outlet, destination=m.sink.inlet)
    inputs = {
        "source.mass_flow": flow,
        "source.temperature": pd.Series(inlet + ZERO, seconds),
        "pipe.ambient_temperature": 18 + ZERO,
    }
    result = th.simulate(m, step=1, initial_temperature=outlet[0] + ZERO, inputs=inputs, **options)
    simulated = np.interp(seconds, result.index, result["sink.temperature"]) - ZERO
    return pd.DataFrame({"measured": outlet, "simulated": simulated}, seconds)


def rmse(table: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((table["simulated"] - table["measured"]) ** 2)))


def destest_steady(data: Path) -> dict[str, float]:
    pipes = pd.read_csv(data / "destest" / "Pipe_data_2.csv", skipinitialspace=True)
    pipes["wall thickness [mm]"] = pipes["pipe_size"].str.split("x").str[1].astype(float)
    network, state = steady(
        lambda time: th.DistrictHeating(
            time=time,
            pipes=pipes,
            plants={"i": {"supply_temperature": 70 + ZERO, "pressure_rise": 2e5}},
            pipe_defaults={
                "roughness": 7e-6,
                "wall_conductivity": 0.35,
                "insulation_conductivity": 0.026,
            },
            heat_demand=553 / 3600 * 4180 * 30,
            temperature_drop=30,
            soil_temperature=10 + ZERO,
            fluid=DESTEST_WATER,
        )
    )
    return {
        "pressure drop": (state["supply_node_i.pressure"] - state["supply_node_e.pressure"]) / 1e3,
        "supply": state["supply_node_SimpleDistrict_1.temperature"] - ZERO,
        "return": state["return_node_i.temperature"] - ZERO,
        "heat": state["heat"] / 1e3,
    }


def destest_demand(data: Path) -> pd.Series:
    path = data / "destest" / "heat_profile_1_building_SFH_Network_1.csv"
    return pd.read_csv(path, index_col=0).iloc[:, 0]


def destest_network(data: Path, time, plant: dict, walls: bool = False, **options):
    pipes = pd.read_csv(data / "destest" / "Pipe_data.csv")
    if walls:
        # The table gives no wall. The steady exercise's pipes are 11 wall thicknesses across.
        inner = pipes["Inner Diameter [m]"]
        pipes["wall_heat_capacity"] = POLYETHYLENE * math.pi / 4 * inner**2 * ((11 / 9) ** 2 - 1)
    return th.DistrictHeating(
        time=time,
        nodes=data / "destest" / "Node data.csv",
        pipes=pipes,
        pipe_columns={"insulation_conductivity": "U-value"},
        plants={"i": plant},
        soil_temperature=12 + ZERO,
        temperature_drop=20,
        fluid=DESTEST_WATER,
        **options,
    )


def destest_week(data: Path, walls: bool = True, step: float = 300) -> pd.DataFrame:
    """Heat supplied, lost and not delivered in each step, in kW. As in the exercise, each house
    takes its demand from whatever arrives."""
    m = model(WEEK)
    plant = {"supply_temperature": 50 + ZERO, "pressure_rise": 2e5}
    m.network = destest_network(data, m.time, plant, walls, room_temperature=None)
    inputs = {"heat_demand": destest_demand(data)}
    result = th.simulate(m.network, step=step, initial_temperature=50 + ZERO, inputs=inputs)
    return result[["heat", "heat_loss", "unmet_heat"]].iloc[1:] / 1e3


def _verbier_measured(data: Path) -> list[pd.Series]:
    quantities = "supply_temperature", "return_temperature", "power", "mass_flow"
    return [verbier_case.measured(data, quantity) for quantity in quantities]


def verbier_network(time, data: Path, join_pipes: bool, transport: str) -> th.DistrictHeating:
    """With the measured duties of its plants and substations."""
    tables, (main, second) = data / "opendhn", verbier_case.PLANTS
    supply, back, _, flow = _verbier_measured(data)
    duties = {main: {"pressure_rise": 8e5}, second: {"mass_flow": flow[second]}}
    return th.DistrictHeating(
        time=time,
        pipes=tables / "pipes.csv",
        substations=tables / "substations.csv",
        pipe_columns=verbier_case.PIPE_COLUMNS,
        pipe_defaults=verbier_case.LAYING,
        plants={
            node: {"return_node": end, "supply_temperature": supply[name] + ZERO} | duties[name]
            for name, (node, end) in verbier_case.PLANTS.items()
        },
        consumer_values={
            "heat_demand": {"file": tables / "power.csv", "unit": "W"},
            "temperature_drop": (supply - back).drop([main, second]),
        },
        # The flows were measured, so neither a valve nor a cold supply may hold them back.
        min_pressure_difference=None,
        room_temperature=None,
        soil_temperature=VERBIER_AIR,
        air_temperature=VERBIER_AIR,
        join_pipes=join_pipes,
        transport=transport,
    )


def verbier(
    data: Path, join_pipes: bool = False, transport: str = "upwind"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Measured and simulated: each substation's supply in °C, and the totals in °C, kW and kg/s.

    Given are the plants' supply temperatures, the second one's flow, and each substation's power
    and temperature drop.
    """
    main, second = verbier_case.PLANTS
    supply, back, power, flow = _verbier_measured(data)
    network, state = steady(lambda time: verbier_network(time, data, join_pipes, transport))
    ours = {name: state[f"consumer_{name}.inlet_temperature"] - ZERO for name in network.consumers}
    totals = {"loss": (power[[main, second]].sum() - power[list(ours)].sum(), state["heat_loss"])}
    for name, (node, _) in verbier_case.PLANTS.items():
        boiler = f"plant_{node}.boiler"
        totals[f"heat of {name}"] = power[name], state[f"{boiler}.heat"]
        totals[f"return at {name}"] = back[name], state[f"{boiler}.inlet_temperature"] - ZERO
        totals[f"flow of {name}"] = flow[name], state[f"{boiler}.mass_flow"]
    summed = pd.DataFrame(totals, ["measured", "simulated"]).T
    summed.loc[summed.index.str.match("loss|heat")] /= 1e3
    return pd.DataFrame({"measured": supply[list(ours)], "simulated": pd.Series(ours)}), summed


def at_junctions(network, state: pd.Series, quantity: str) -> pd.Series:
    names = {index: f"{block.local_name}.{quantity}" for index, block in network.junctions.items()}
    return pd.Series({index: state[name] for index, name in names.items()})


def water_viscosity(kelvins: float) -> float:
    """Vogel's equation, in Pa s."""
    return 2.414e-5 * 10 ** (247.8 / (kelvins - 140))


def water_density(kelvins: float) -> float:
    """Thiesen's equation, in kg/m³."""
    degrees = kelvins - ZERO
    return 1000 * (1 - (degrees + 288.94) * (degrees - 3.9863) ** 2 / (508929 * (degrees + 68.13)))


def pandapipes_case(data: Path, name: str) -> dict[str, float]:
    """The largest differences: relative for pressures, and in K for temperatures."""
    import pandapipes

    net = pandapipes.from_json(str(data / "pandapipes" / f"{name}.json"))
    network, state = steady(lambda time: th.PandapipesNetwork(time=time, net=net))
    pressures = at_junctions(network, state, "pressure") / 1e5
    stored = net.junction["p_om" if "p_om" in net.junction else "p_stanet"]
    pandapipes.pipeflow(net, friction_model="colebrook")
    found = {
        "pressure": (pressures / stored - 1).abs().max(),
        "pressure, to pandapipes": (pressures / net.res_junction["p_bar"] - 1).abs().max(),
    }
    if "T_om" not in net.pipe:
        return found
    ours = {
        index: state[[f"{pipe.local_name}.{cell.local_name}.temperature" for cell in pipe.cells]]
        for index, pipe in network.pipes.items()
    }
    found["temperature"] = max(np.abs(ours[i] - net.pipe["T_om"][i]).max() for i in ours)
    found["temperature, with work"] = max(
        np.abs(cells + _warming_by_work(network, state, i) - net.pipe["T_om"][i]).max()
        for i, cells in ours.items()
    )
    network, state = steady(lambda time: _with_warm_water(net, time))
    pressures = at_junctions(network, state, "pressure") / 1e5
    return {**found, "pressure, warm water": (pressures / stored - 1).abs().max()}


def _with_warm_water(net, time):
    """The files state water at 20 °C. Here each pipe has that of its stored mean temperature."""
    network = th.PandapipesNetwork(time=time, net=net)
    for index, pipe in network.pipes.items():
        kelvins = np.mean(net.pipe["T_om"][index])
        thinner = water_viscosity(kelvins) / water_viscosity(20 + ZERO)
        lighter = water_density(kelvins) / water_density(20 + ZERO)
        pipe.laminar_resistance.value *= thinner / lighter
        pipe.reynolds_per_flow.value /= thinner
        pipe.static_head.value *= lighter
    return network


def _warming_by_work(network, state: pd.Series, index: int) -> np.ndarray:
    """What friction and compression would add along one pipe, in K. Our liquid has neither."""
    pipe = network.pipes[index]
    name, count = pipe.local_name, len(pipe.cells)
    kelvins, friction = state[f"{name}.cell_1.temperature"], state[f"{name}.pressure_loss"]
    expansion = 1 - water_density(kelvins + 0.5) / water_density(kelvins - 0.5)
    forwards = 1 if friction > 0 else -1
    rise = -forwards * (friction + pipe.static_head.value)
    total = (abs(friction) + expansion * kelvins * rise) / 4.18e6
    # Water that has cooled to its surroundings has lost this heat too.
    kept = math.exp(-pipe.loss_conductance.value / (4180 * abs(state[f"{name}.mass_flow"])))
    return (total / count * np.cumsum(kept ** np.arange(1, count + 1)))[::forwards]


def village() -> pd.DataFrame:
    """Pressures in bar and temperatures in K, at the junctions through which water flows."""
    import pandapipes
    import pandapipes.networks

    net = pandapipes.networks.schutterwald_heat()
    network, state = steady(lambda time: th.PandapipesNetwork(time=time, net=net))
    pandapipes.pipeflow(net, mode="sequential", friction_model="colebrook")
    flowing = net.pipe[net.res_pipe["mdot_from_kg_per_s"].abs() > 1e-6]
    table = {
        "pressure": at_junctions(network, state, "pressure") / 1e5,
        "temperature": at_junctions(network, state, "temperature"),
        "their pressure": net.res_junction["p_bar"],
        "their temperature": net.res_junction["t_k"],
    }
    return pd.DataFrame(table).loc[np.union1d(flowing["from_junction"], flowing["to_junction"])]


def _show_verbier(data: Path, by_substation, spread) -> None:
    for transport, join_pipes in product(("limited", "upwind"), (True, False)):
        table, totals = verbier(data, join_pipes, transport)
        error = table["simulated"] - table["measured"]
        points = error.quantile([0, 0.05, 0.5, 0.95, 1]).round(2).to_dict()
        print(f"Verbier, {transport}, joined {join_pipes}: {points}, RMSE {rmse(table):.2f} K")
        print(totals.round(2))
    table = table.sort_values("simulated", ascending=False, ignore_index=True)
    by_substation.plot(table["measured"], ".", color="0.5", label="measured")
    by_substation.plot(table["simulated"], label="simulated")
    by_substation.set(title="Verbier", xlabel="Substations, warmest first", ylabel="Supply (°C)")
    by_substation.legend()
    spread.hist(error, bins=30)
    spread.set(title="Verbier", xlabel="Simulated less measured (K)", ylabel="Substations")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("data", type=Path, help="holds pipe, destest, opendhn and pandapipes")
    parser.add_argument("--out", type=Path, default=Path("results/validation.png"))
    arguments = parser.parse_args()
    data, figure = arguments.data, Figure(figsize=(10, 11), dpi=100, layout="constrained")
    axes = figure.subplot_mosaic("abc;ddd;eef;ggh")
    for key, run in zip("abc", LIEGE_RUNS, strict=True):
        started = time.perf_counter()
        table = liege(data, run)
        seconds = time.perf_counter() - started
        held = rmse(liege(data, run, interpolate=()))
        print(f"Liège {run}: {rmse(table):.2f} K, held {held:.2f} K, in {seconds:.1f} s")
        for cells, transport in (
            (100, "limited"),
            (20, "upwind"),
            (20, "limited"),
            (800, "upwind"),
        ):
            print(f"  {cells} cells, {transport}: {rmse(liege(data, run, cells, transport)):.2f} K")
        axes[key].plot(table["measured"], color="0.7", linewidth=4, label="measured")
        axes[key].plot(table["simulated"], label="simulated")
        axes[key].set(title=f"Liège {run}", xlabel="Seconds", ylabel="Outlet (°C)")
    axes["a"].legend()
    print(
        "DESTEST, steady:", {name: round(float(n), 3) for name, n in destest_steady(data).items()}
    )
    for walls in (False, True):
        week = destest_week(data, walls)
        print(f"DESTEST, week, walls {walls}:", (week.mean() * 168).round().to_dict())
        week.index /= 3600
        axes["e"].plot(week["heat_loss"].loc[:72], label="with walls" if walls else "without")
    axes["d"].plot(week["heat"])
    axes["d"].set(title="DESTEST week", xlabel="Hours", ylabel="Heat supplied (kW)")
    axes["e"].set(title="DESTEST, first three days", xlabel="Hours", ylabel="Heat lost (kW)")
    axes["e"].set_ylim(0, 5.5)
    axes["e"].legend(loc="upper right", ncols=2)
    _show_verbier(data, axes["g"], axes["h"])
    for name in PANDAPIPES_CASES:
        print(name, {key: round(float(n), 4) for key, n in pandapipes_case(data, name).items()})
    table = village()
    difference = table["temperature"] - table["their temperature"]
    ratio = table["pressure"] / table["their pressure"]
    print(f"Village: {difference.abs().max():.3f} K, {(ratio - 1).abs().max():.2%}")
    axes["f"].plot(table["their temperature"] - ZERO, difference, ".")
    axes["f"].set(title="Village", xlabel="pandapipes (°C)", ylabel="Ours less theirs (K)")
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out)


if __name__ == "__main__":
    main()
