"""Plans with on/off decisions on small random cases, beside the exact optimum."""

import argparse
import itertools
import time
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import thermohydraulic_mpc as th
from benchmarks.tables import markdown
from benchmarks.validation import model

HOUR = 3600.0


@dataclass(frozen=True)
class Instance:
    """The times of the rules are in steps."""

    steps: int
    step: float
    start: float
    inputs: dict
    min_heat: float
    runs: int
    pauses: int
    start_cost: float

    @property
    def rules(self) -> dict:
        times = {"min_on_time": self.runs * self.step, "min_off_time": self.pauses * self.step}
        return {"min_heat": self.min_heat, "start_cost": self.start_cost, **times}

    def allows(self, on) -> bool:
        """The generator has long been off, and the horizon may cut its last run or pause short."""
        spells = [(state, len(list(same))) for state, same in itertools.groupby(on)]
        whole = spells[not spells[0][0] : -1]
        return all(length >= (self.runs if state else self.pauses) for state, length in whole)

    def starts(self, on) -> int:
        return int(np.sum(np.diff(np.asarray(on, int), prepend=0) > 0))


def _instance(seed: int, steps: int, step: float, start, air, heats, start_cost) -> Instance:
    random = np.random.default_rng(seed)
    inputs = {
        "price": random.uniform(30, 200, steps) / 3.6e9,
        "air_temperature": random.uniform(*air) + random.normal(0, 1.5, steps),
    }
    runs, pauses = random.integers(1, 4, 2).tolist()
    rules = random.uniform(*heats), runs, pauses, random.choice([0, 0.3, 1]) * start_cost
    return Instance(steps, step, random.uniform(*start), inputs, *rules)


def pitch_instance(seed: int, steps: int = 12) -> Instance:
    return _instance(seed, steps, 2 * HOUR, (279.2, 280.0), (262, 270), (3e3, 15e3), 0.5)


def house_instance(seed: int, steps: int = 7) -> Instance:
    return _instance(seed, steps, 2 * HOUR, (294.0, 294.8), (268, 283), (3e3, 6e3), 0.1)


def pitch(instance: Instance, **rules):
    """With its flow fixed, it is linear."""
    m = model(instance.steps * instance.step)
    m.system = th.UndergroundHeating(
        time=m.time, pipes=1, cells_per_pipe=2, soil_temperature=276, max_heater_power=4e4, **rules
    )
    m.system.pump_1.mass_flow.fix(1.0)
    return m


def house(instance: Instance, **rules):
    m = model(instance.steps * instance.step)
    m.system = th.FloorHeating(time=m.time, cells=2, **rules)
    return m


def planned(make, instance: Instance, discretised: bool = False, **settings) -> th.Plan:
    m = make(instance, **instance.rules)
    if discretised:
        th.discretize(m, instance.steps, history=True)
    return th.Controller(m.system, instance.steps, **settings).step(instance.start, instance.inputs)


def exact_milp(instance: Instance) -> float:
    """The whole pitch in HiGHS, with the rules written pair by pair."""
    m = pitch(instance)
    th.discretize(m, instance.steps, history=True)
    # A step leaves the start and the inputs in the model.
    th.Controller(m.system).step(instance.start, instance.inputs)
    th.fix_start(m.system, instance.start)
    th.fix_flows(m.system)
    steps, power = range(instance.steps), list(m.system.heater.electric_power.values())[1:]
    m.on, m.starts = pyo.Var(steps, domain=pyo.Binary), pyo.Var(steps, bounds=(0, 1))
    m.rules = pyo.ConstraintList()
    for k in steps:
        rise = m.on[k] - (m.on[k - 1] if k else 0)
        m.rules.add(power[k] >= instance.min_heat * m.on[k])
        m.rules.add(power[k] <= 4e4 * m.on[k])
        m.rules.add(m.starts[k] >= rise)
        for later in steps[k + 1 : k + instance.runs]:
            m.rules.add(m.on[later] >= rise)
        for later in steps[k + 1 : k + instance.pauses]:
            m.rules.add(1 - m.on[later] >= -rise)
    m.cost = pyo.Objective(expr=th.total_cost(m) + instance.start_cost * sum(m.starts.values()))
    result = pyo.SolverFactory("highs").solve(
        m, options={"mip_rel_gap": 1e-6}, load_solutions=False
    )
    if not pyo.check_optimal_termination(result):
        return np.inf
    m.solutions.load_from(result)
    return pyo.value(m.cost)


def enumerated(instance: Instance, make=house) -> float:
    """The cheapest of all schedules that keep the rules and the limits, each solved by itself."""
    m = make(instance)
    th.discretize(m, instance.steps, history=True)
    controller, best = th.Controller(m.system, restarts=0), np.inf
    fresh, heats = controller.state(), list(m.system.heat_pump.heat.values())[1:]
    for on in filter(instance.allows, itertools.product([False, True], repeat=instance.steps)):
        for heat, is_on in zip(heats, on, strict=True):
            heat.bounds = (instance.min_heat, 9e3) if is_on else (0, 0)
        controller.restore(fresh)
        plan = controller.step(instance.start, instance.inputs)
        if not plan.violations:
            best = min(best, plan.cost + instance.start_cost * instance.starts(on))
    return best


def table(name: str, make, instances: list[Instance], exact) -> list[dict]:
    optima = [exact(instance) for instance in instances]
    rows = []
    for route, options in (("compiled", {}), ("row by row", {"discretised": True})):
        excess, seconds = [], []
        for instance, optimum in zip(instances, optima, strict=True):
            if np.isfinite(optimum):
                began, plan = time.process_time(), planned(make, instance, **options)
                seconds.append(time.process_time() - began)
                excess.append(np.inf if plan.violations else plan.cost / optimum - 1)
        rows.append(
            {
                "Case": f"{name}, {route}",
                "Instances": len(excess),
                "Mean excess": f"{np.mean(excess):.2%}",
                "Worst": f"{max(excess):.2%}",
                "Seconds": f"{np.mean(seconds):.2f}",
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.on_off_optima", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 130), help="from and to")
    seeds = range(*parser.parse_args().seeds)
    rows = table("pitch, fixed flow", pitch, list(map(pitch_instance, seeds)), exact_milp)
    print(markdown(rows + table("house", house, list(map(house_instance, seeds)), enumerated)))


if __name__ == "__main__":
    main()
