"""What `fit` finds: in synthetic logs, in a measured building, in Verbier, and for the pitch."""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pyomo.network import Arc
from scipy.linalg import expm
from scipy.signal import lfilter

import thermohydraulic_mpc as th
from benchmarks import robustness, verbier_case
from benchmarks.tables import markdown
from benchmarks.validation import ZERO, model, verbier_network

HOUR, DAY = 3600.0, 86400.0
TRUE_ROOM = {
    "room.heat_capacity": 3e6,
    "wall.heat_capacity": 2e7,
    "inner.conductance": 600.0,
    "skin.conductance": 120.0,
}


def network_of(volumes: dict[str, float], links: dict[str, tuple], seconds: float = DAY):
    """Heat capacities and the `air`, joined by conductances. The first has a `heat_gain`."""
    m = model(seconds)
    heated, *others = volumes
    zone = th.Zone(
        time=m.time, heat_capacity=volumes[heated], loss_conductance=0, air_temperature=ZERO
    )
    m.add_component(heated, zone)
    for name in others:
        m.add_component(name, th.SolidVolume(time=m.time, heat_capacity=volumes[name]))
    m.air = th.TemperatureBoundary(time=m.time)
    for name, (first, second, conductance) in links.items():
        m.add_component(name, link := th.Conduction(time=m.time, conductance=conductance))
        m.add_component(f"to_{name}", Arc(source=m.component(first).heat, destination=link.start))
        m.add_component(f"from_{name}", Arc(source=link.end, destination=m.component(second).heat))
    return m


def guessed_room(seconds: float = DAY):
    """Each value is two to four times off."""
    links = {"inner": ("room", "wall", 200.0), "skin": ("wall", "air", 250.0)}
    return network_of({"room": 1e7, "wall": 5e6}, links, seconds)


ROOM_BOUNDS = {name: (1e5, 1e9) if "capacity" in name else (1.0, 1e4) for name in TRUE_ROOM}


def room_log(seed: int, days: int = 7, noise: float = 0.1, drift: float = 0.0):
    """Hourly inputs, and the room's temperature each minute by the matrix exponential.

    The sensor has white `noise`, and a `drift` that lasts about three hours.
    """
    random, hours = np.random.default_rng(seed), np.arange(24 * days)
    heat = 5e3 * np.repeat(random.random(len(hours) // 4) > 0.5, 4)
    air = (
        ZERO + 3 + 4 * np.sin(2 * np.pi * hours / 24) + np.cumsum(random.normal(0, 0.3, len(hours)))
    )
    room, wall, inner, skin = TRUE_ROOM.values()
    rates = np.zeros((4, 4))
    rates[0] = np.array([-inner, inner, 1, 0]) / room
    rates[1] = np.array([inner, -inner - skin, 0, skin]) / wall
    minute = expm(60 * rates)[:2]
    states = [ZERO + np.array([20.0, 17.0]) + random.normal(0, 1, 2)]
    for given in np.repeat(np.column_stack([heat, air]), 60, axis=0):
        states.append(minute @ np.append(states[-1], given))
    kept = np.exp(-1 / 180)
    shocks = random.normal(0, drift, len(states))
    shocks[1:] *= np.sqrt(1 - kept**2)
    errors = random.normal(0, noise, len(states)) + lfilter([1], [1, -kept], shocks)
    inputs = pd.DataFrame({"room.heat_gain": heat, "air.temperature": air}, hours * HOUR)
    return inputs, pd.Series(np.array(states)[:, 0] + errors, 60.0 * np.arange(len(states)))


def spoiled(inside: pd.Series, seed: int) -> pd.Series:
    """About three readings an hour at random times, with half a day missing and 2 % spikes."""
    random = np.random.default_rng([seed, 1])
    kept = inside[random.random(len(inside)) < 0.05].copy()
    kept[2 * DAY : 2.5 * DAY] = np.nan
    spikes = random.random(len(kept)) < 0.02
    return kept + spikes * random.choice([-1, 1], len(kept)) * random.uniform(2, 30, len(kept))


def fit_room(inputs, inside: pd.Series, **options) -> th.Fit:
    options = {"step": HOUR, "substeps": 24, "parameters": ROOM_BOUNDS, **options}
    return th.fit(guessed_room(), inputs=inputs, measured={"room.temperature": inside}, **options)


def plain_log(seed: int):
    inputs, inside = room_log(seed, days=4)
    return inputs, inside.iloc[::15]


def spoiled_log(seed: int, drift: float = 0.0):
    inputs, inside = room_log(seed, days=4, drift=drift)
    return inputs, spoiled(inside, seed)


LOGS = {
    "each quarter-hour, with white noise of 0.1 K": plain_log,
    "at uneven times, with a gap and 2 % outliers": spoiled_log,
    "the same, and a drift of 0.1 K that lasts 3 h": partial(spoiled_log, drift=0.1),
}


def trials(log, count: int, **options) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For each trial and parameter, the error as a share of the truth and in standard errors."""
    fits = [fit_room(*log(seed), **options) for seed in range(count)]
    errors = pd.DataFrame([fit.values for fit in fits]) - pd.Series(TRUE_ROOM)
    return errors / pd.Series(TRUE_ROOM), errors / pd.DataFrame([f.standard_errors for f in fits])


def synthetic(count: int) -> list[dict]:
    rows = []
    for name, log in LOGS.items():
        shares, scores = trials(log, count, starts=2)
        within = (scores.abs() < 2).mean()
        rows.append(
            {
                "Log": name,
                "Median error": f"{np.median(shares.abs()):.1%}",
                "Largest": f"{shares.abs().max(axis=None):.1%}",
                "Within two standard errors": f"{within.mean():.1%}",
                "Worst parameter": f"{within.min():.1%}",
            }
        )
    return rows


def building(data: Path, **options) -> th.Fit:
    """Heater, room and envelope, fitted on 28 days and judged on the other five."""
    log = pd.read_csv(data / "building" / "darkgreybox.csv", index_col=0, parse_dates=True)
    volumes = {"heater": 1e7, "room": 1e8, "envelope": 1e8}
    links = {
        "emission": ("heater", "room", 1e3),
        "lining": ("room", "envelope", 1e3),
        "skin": ("envelope", "air", 1e3),
        "ventilation": ("room", "air", 1e3),
    }
    bounds = {f"{name}.heat_capacity": (1e5, 1e11) for name in volumes}
    bounds |= {f"{name}.conductance": (10, 1e6) for name in links}
    return th.fit(
        network_of(volumes, links),
        parameters=bounds,
        inputs={"heater.heat_gain": 1e3 * log["Ph"], "air.temperature": log["Ta"] + ZERO},
        measured={"room.temperature": log["Ti"] + ZERO},
        step=1800,
        held_out=5 * DAY,
        **options,
    )


def building_table(data: Path) -> list[dict]:
    rows = []
    for seed in range(5):
        began = time.perf_counter()
        fit = building(data, seed=seed)
        seconds, ahead = time.perf_counter() - began, fit.errors_ahead["room.temperature"]
        rows.append(
            {
                "Seed": seed,
                "28 days, K": f"{fit.rmse['room.temperature']:.3f}",
                "Last five, K": f"{fit.held_out_rmse['room.temperature']:.3f}",
                **{f"{hours} h ahead": f"{ahead[hours]:.2f}" for hours in (1, 6, 12, 24)},
                "Seconds": f"{seconds:.1f}",
            }
        )
    return rows


def verbier(data: Path, seeds: int) -> list[dict]:
    """One factor on every pipe's loss, from the supply temperatures of half of the substations."""
    m = model(4e9)
    m.system = network = verbier_network(m.time, data, True, "upwind")
    supply = verbier_case.measured(data, "supply_temperature")[list(network.consumers)] + ZERO
    supply = supply.rename("consumer_{}.inlet_temperature".format)
    factor, steady = "*_pipe_*.loss_conductance", {"step": 1e9, "order": 1}
    losses = {pipe: pipe.loss_conductance.value for pipe in _insulated(network)}

    def errors(times: float) -> pd.Series:
        for pipe, conductance in losses.items():
            pipe.loss_conductance = times * conductance
        state = th.simulate(network, initial_temperature=300, **steady).iloc[-1]
        for pipe, conductance in losses.items():
            pipe.loss_conductance = conductance
        return state[supply.index] - supply

    def row(name: str, factors: list[float], found: list[pd.Series]) -> dict:
        rmse = np.array(
            [
                [_rmse(error[half]) for half in pair]
                for error, pair in zip(found, halves, strict=True)
            ]
        )
        ratios = rmse[:, 1] / [_rmse(published[other]) for _, other in halves]
        absolute = [
            error[other].abs().mean() for error, (_, other) in zip(found, halves, strict=True)
        ]
        return {
            "Losses": name,
            "Factor": f"{min(factors):.2f} to {max(factors):.2f}",
            "RMSE, fitted half": f"{rmse[:, 0].mean():.3f}",
            "RMSE, other half": f"{rmse[:, 1].mean():.3f}",
            "Over the published, by split": f"{ratios.min():.3f} to {ratios.max():.3f}",
            "Mean absolute error, other half": f"{np.mean(absolute):.3f}",
        }

    orders = (np.random.default_rng(seed).permutation(supply.index) for seed in range(seeds))
    halves = [np.array_split(order, 2)[::side] for order in orders for side in (1, -1)]
    published = errors(1.0)
    rows = [row(f"published, times {n}", [n], [errors(n)] * len(halves)) for n in (1.5, 1.0)]
    power = verbier_case.measured(data, "power")
    loss = power[list(verbier_case.PLANTS)].sum() - power[list(network.consumers)].sum()
    for name, further in (("fitted", {}), ("fitted with the total loss", {"heat_loss": loss})):
        factors = []
        for fitted, _ in halves:
            measured = pd.DataFrame([{**supply[fitted], **further}], [3e9])
            fit = th.fit(
                network, parameters={factor: (0.3, 3)}, measured=measured, starts=1, **steady
            )
            factors.append(fit.values[factor])
        rows.append(row(name, factors, list(map(errors, factors))))
    return rows


def _rmse(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _insulated(network) -> list:
    pipes = (*network.supply_pipes.values(), *network.return_pipes.values())
    return [pipe for pipe in pipes if pipe.component("loss_conductance") is not None]


def logged_week(case: Path, overrides: dict) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The first week of February: what acted in each step, and the sensors at its end."""
    week = {"controller.method": "decomposition", "time.start": "2021-02-01", "time.steps": 84}
    loop, readings = th.Case(case, {**overrides, **week}).loop(), []
    for _ in range(loop.steps):
        loop.advance()
        readings.append(loop.plant.measurement[robustness.SENSORS])
    run = loop.result()
    given = run.trajectory[["air_temperature", "soil_temperature", *run.controls]]
    return given, pd.DataFrame(readings, given.index + pd.Timedelta(seconds=run.step_length))


def fit_pitch(inputs: pd.DataFrame, sensors: pd.DataFrame, seed: int, **options) -> th.Fit:
    m = model(DAY)
    m.pitch = th.UndergroundHeating(time=m.time)
    measured = sensors + np.random.default_rng([seed, 2]).normal(0, 0.1, sensors.shape)
    bounds = {"soil_conductivity": (0.5, 4)}
    return th.fit(
        m.pitch, parameters=bounds, inputs=inputs, measured=measured, step=2 * HOUR, **options
    )


def pitch(case: Path, seeds: int) -> list[dict]:
    """A week is logged under the wrong controller, and the next eight days are paid for."""
    rows = []
    for factor in (0.8, 1.2):
        found, costs, worst = [], [], 0.0
        for seed in range(seeds):
            mismatched = robustness.mismatched(seed, factor, robustness.MARGIN)
            fit = fit_pitch(*logged_week(case, mismatched), seed)
            found.append(fit.values["soil_conductivity"])
            runs = [
                robustness.run(case, mismatched, {"system.soil_conductivity": f"{assumed} W/m/K"})
                for assumed in (1.5, found[-1], 1.5 * factor)
            ]
            costs.append([run.cost for run in runs])
            worst = max(worst, runs[1].max_violation)
        wrong, fitted, true = np.transpose(costs)
        rows.append(
            {
                "True conductivity": f"{1.5 * factor:.1f}",
                "Fitted": f"{min(found):.3f} to {max(found):.3f}",
                "Cost with 1.5, EUR": f"{wrong.mean():.2f}",
                "With the fitted": f"{fitted.mean():.2f}",
                "With the true": f"{true.mean():.2f}",
                "Ratio by seed": f"{min(fitted / true):.2f} to {max(fitted / true):.2f}",
                "Worst violation, K": f"{worst:.2f}",
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fitting", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with building/ and opendhn/")
    parser.add_argument("case", type=Path, help="underground heating, 2 x 3, in February 2021")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=["synthetic", "building", "verbier", "pitch"])
    arguments = parser.parse_args()
    tables = {
        "synthetic": lambda: synthetic(arguments.trials),
        "building": lambda: building_table(arguments.data),
        "verbier": lambda: verbier(arguments.data, arguments.seeds),
        "pitch": lambda: pitch(arguments.case, arguments.seeds),
    }
    warnings.filterwarnings("ignore", "The data cannot tell apart")
    for name, table in tables.items():
        if arguments.only in (None, name):
            print(markdown(table()), flush=True)


if __name__ == "__main__":
    main()
