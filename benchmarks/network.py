"""Control of the DESTEST network with a heat pump and a tank: cost and time of each controller."""

import argparse
import math
import time
from pathlib import Path

import casadi
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import thermohydraulic_mpc as th
from benchmarks.tables import markdown
from benchmarks.validation import DESTEST_WATER, ZERO, destest_demand, destest_network, model

HOUR, START, SOIL, LIMIT, BYPASS = 3600, 50 + ZERO, 12 + ZERO, 45 + ZERO, 0.02
PLANT = {"heat_pump": 3e5, "tank_volume": 30.0, "tank_loss": 15.0}
CONTROLLERS = {
    "thermostat": {"method": "thermostat"},
    "decomposition": {},
    "monolithic": {"method": "monolithic"},
    "no-scout": {"method": "monolithic", "scout": False},
    "subgradient": {"method": "subgradient", "time_limit": 30},
}
SLOW_STEPS = 2


def network_inputs(data: Path, hourly: pd.DataFrame) -> pd.DataFrame:
    """`hourly` has prices in EUR/MWh and the air in °C in its first two columns."""
    demand = destest_demand(data)
    return pd.DataFrame(
        {
            "price": hourly.iloc[:, 0] / 3.6e9,
            "air_temperature": hourly.iloc[:, 1] + ZERO,
            "heat_demand": demand.groupby(demand.index // HOUR).mean().to_numpy()[: len(hourly)],
        }
    )


def system(data: Path, horizon: int):
    m = model(horizon * HOUR)
    m.network = destest_network(data, m.time, PLANT, bypass_mass_flow=BYPASS)
    return m


def cost_with_store(run: th.Run) -> float:
    """Heat that the run took from the store is bought back at its own mean cost of heat."""
    made = run.trajectory["plant_i.heat_pump.heat"].sum() * run.step_length
    return run.cost * (1 - run.stored_heat / made)


class HandWritten:
    """The same problem in CasADi, as one would write it for this tree.

    Flows and pressures are worked out beforehand. It leaves out the junctions' litres, and what
    happens only outside the limits, so it keeps its own states and has no plant.
    """

    def __init__(self, data: Path, horizon: int) -> None:
        pipes = pd.read_csv(data / "destest" / "Pipe_data.csv").iloc[:, :5].to_numpy()
        self._pipes = {row[0]: row[1:] for row in pipes}
        self._houses = {name: self._count(name) for name in self._pipes}
        self._horizon, self._size = horizon, 6 + 2 * len(pipes)
        x = casadi.SX.sym("x", self._size + 2, horizon)
        past, given = casadi.SX.sym("past", self._size, 2), casadi.SX.sym("given", 5, horizon)
        states, rows, cost = casadi.horzcat(past, x[2:, :]), [], 0
        for k in range(horizon):
            rate = (3 * states[:, k + 2] - 4 * states[:, k + 1] + states[:, k]) / (2 * HOUR)
            slopes, power = self._physics(x[0, k] * 3e4, x[1, k], x[2:, k], given[:, k])
            rows.append(HOUR * (rate - slopes) / 100)
            cost += given[0, k] * HOUR * power
        options = {"print_level": 0, "sb": "yes", "mumps_pivot_order": 5, "tol": 1e-7}
        problem = {"x": x[:], "p": casadi.vertcat(past[:], given[:]), "f": cost}
        problem["g"] = casadi.vertcat(*rows)
        warm = {"warm_start_init_point": "yes", "mu_init": 1e-5, "warm_start_bound_push": 1e-6}
        self._solvers = [
            casadi.nlpsol("mpc", "ipopt", problem, {"ipopt": {**options, **more}, "print_time": 0})
            for more in ({}, warm)
        ]
        self._most = PLANT["heat_pump"] / (DESTEST_WATER.specific_heat * 10)
        lower, upper = np.zeros(self._size + 2), np.full(self._size + 2, np.inf)
        lower[1], upper[:3] = self._most / 100, (10, self._most, 85 + ZERO)
        lower[8::2] = [LIMIT if name.startswith("Simple") else 0 for name in self._pipes]
        self._bounds = {"lbx": np.tile(lower, horizon), "ubx": np.tile(upper, horizon)}
        self._past = np.full((2, self._size), START)
        self._guess = {"x0": np.tile([0.8, 0.5, *self._past[0]], horizon)}

    def _children(self, node: str) -> list[str]:
        return [name for name, row in self._pipes.items() if row[0] == node]

    def _count(self, node: str) -> int:
        return sum(map(self._count, self._children(node))) or 1

    def _physics(self, heat, charge, state, given):
        rho, cp = DESTEST_WATER.density, DESTEST_WATER.specific_heat
        _, air, flow, drop, pressure = casadi.vertsplit(given)
        outlet, layers = state[0], casadi.vertsplit(state[1:6])
        supply = dict(zip(self._pipes, casadi.vertsplit(state[6::2]), strict=True), i=layers[0])
        back = dict(zip(self._pipes, casadi.vertsplit(state[7::2]), strict=True))

        def returning(node):
            shares = [self._houses[child] * back[child] for child in self._children(node)]
            return sum(shares) / self._count(node) if shares else supply[node] - drop

        mass, total = rho * PLANT["tank_volume"] / 5, 16 * flow
        slopes = [(charge * (layers[-1] - outlet) + heat / cp) / (rho * 0.3)]
        net = charge - total
        stirred = casadi.sqrt(net**2 + (10 * mass / 7.2e5) ** 2)
        for k, own in enumerate(layers):
            gain = PLANT["tank_loss"] / 5 / cp * (air - own)
            gain += charge * (outlet - own) if k == 0 else 0
            gain += total * (returning("i") - own) if k == 4 else 0
            for side in (side for side in (-1, 1) if 0 <= k + side < 5):
                step = layers[k + side] - own
                gain += (
                    (stirred - side * net) / 2 + mass / 1800 * casadi.fmax(side * step, 0)
                ) * step
            slopes.append(gain / mass)
        for name, (parent, length, diameter, insulation) in self._pipes.items():
            loss = 2 * math.pi * 0.035 * length / math.log(1 + 2 * insulation / diameter) / cp
            mass = rho * length * math.pi * diameter**2 / 4
            for own, entering in ((supply[name], supply[parent]), (back[name], returning(name))):
                carried = self._houses[name] * flow * (entering - own)
                slopes.append((carried + loss * (SOIL - own)) / mass)
        pumping = pressure * total / (rho * 0.7) + 3e4 * charge**3 / (7.177**2 * 1000 * 0.8)
        return casadi.vertcat(*slopes), heat * (outlet - air) / (0.45 * outlet) + pumping

    def _pressure_loss(self, node: str, flow: np.ndarray) -> np.ndarray:
        losses = [np.zeros(len(flow))]
        for child in self._children(node):
            _, length, diameter, _ = self._pipes[child]
            speed = 4 * self._houses[child] * flow / (DESTEST_WATER.density * math.pi * diameter**2)
            reynolds = DESTEST_WATER.density * speed * diameter / DESTEST_WATER.viscosity
            haaland = (1.8 * np.log10((4.5e-5 / diameter / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
            own = haaland * length / diameter * DESTEST_WATER.density * speed**2 / 2
            losses.append(2 * own + self._pressure_loss(child, flow))
        return np.max(losses, axis=0)

    def step(self, forecast: pd.DataFrame) -> float:
        """Plans, follows the plan for one step, and returns the plan's cost."""
        price, air, demand = forecast.to_numpy()[: self._horizon].T
        flow = np.maximum(demand / (20 * DESTEST_WATER.specific_heat), BYPASS)
        drop = demand / (flow * DESTEST_WATER.specific_heat)
        given = np.column_stack([price, air, flow, drop, 5e4 + self._pressure_loss("i", flow)])
        solver = self._solvers["lam_g0" in self._guess]
        data = np.append(self._past, given)
        found = solver(p=data, lbg=0, ubg=0, **self._bounds, **self._guess)
        if not solver.stats()["success"]:
            raise RuntimeError(solver.stats()["return_status"])
        for key in ("x", "lam_x", "lam_g"):
            rows = found[key].full().reshape(self._horizon, -1)
            self._guess[f"{key}0"] = np.append(rows[1:], rows[-1])
        self._past = np.array([self._past[1], found["x"].full()[2 : 2 + self._size, 0]])
        return float(found["f"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.network", description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder destest")
    parser.add_argument("inputs", type=Path, help="hourly CSV: time, EUR/MWh, air in degC")
    parser.add_argument("--steps", type=int, default=72)
    parser.add_argument("--horizon", type=int, default=24)
    arguments = parser.parse_args()
    data, horizon = arguments.data, arguments.horizon
    inputs = network_inputs(data, pd.read_csv(arguments.inputs, index_col=0, parse_dates=True))
    started, peer_seconds, peer_plans = time.perf_counter(), [], []
    peer = HandWritten(data, horizon)
    setup = time.perf_counter() - started
    for number in range(arguments.steps):
        started = time.perf_counter()
        peer_plans.append(peer.step(inputs.iloc[number:]))
        peer_seconds.append(time.perf_counter() - started)

    def row(name, seconds, setup, first, run=None):
        whole = run is not None and len(seconds) == arguments.steps
        return {
            "Controller": name,
            "Steps": len(seconds),
            "First plan, EUR": f"{first:.3f}" if math.isfinite(first) else "",
            "Run, EUR": f"{run.cost:.2f}" if whole else "",
            "With the store, EUR": f"{cost_with_store(run):.2f}" if whole else "",
            "Mean step, s": f"{np.mean(seconds):.2f}",
            "Time / CasADi": f"{sum(seconds) / sum(peer_seconds[: len(seconds)]):.3g}",
            "Set-up, s": f"{setup:.1f}",
        }

    rows = [row("casadi", peer_seconds, setup, peer_plans[0])]
    for name, settings in CONTROLLERS.items():
        started, m = time.perf_counter(), system(data, horizon)
        controller = th.Controller(m.network, horizon, solver="embedded", **settings)
        controller.prepare(START, inputs.iloc[: arguments.steps + horizon])
        setup = time.perf_counter() - started
        steps = SLOW_STEPS if name == "subgradient" else arguments.steps
        run = th.closed_loop(controller, th.Plant(m.network, HOUR, START), inputs, steps)
        print(name, "unmet", run.trajectory["unmet_heat"].sum(), "J, violation", run.max_violation)
        rows.append(row(name, run.steps["seconds"], setup, run.steps["plan_cost"].iloc[0], run))
    print(markdown(rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
