"""Seeded random pandapipes nets, each solved by pandapipes and by its import."""

import argparse
import copy
import logging
import math
import random
import re
import warnings
from collections import Counter

import numpy as np
import pandapipes as pp
import pandas as pd

import thermohydraulic_mpc as th
from benchmarks.validation import WEEK, at_junctions, model

# In kg/s. Where less flows, pandapipes reports the ambient temperature or little else.
LEAST_FLOW = 0.01
BRINE = {"density": 1040, "heat_capacity": 3700, "viscosity": 2.5e-3}


class RandomNet:
    """An open net with grids and taps, or a closed one with pumps and heat consumers.

    Args:
        constant: whether its fluid has constant properties, as ours has. Otherwise it is water.
    """

    def __init__(self, seed: int, constant: bool) -> None:
        self.random = draw = random.Random(seed)
        self.net = pp.create_empty_network(fluid="water", add_stdtypes=False)
        if constant:
            properties = draw.choice([BRINE, {**BRINE, "density": 980, "viscosity": 4e-4}])
            self.net.fluid = pp.create_constant_fluid("brine", "liquid", **properties)
        self.unused = draw.sample(range(200), 200)
        count, relief = draw.randint(3, 7), draw.choice([0, 0, 5, 20])
        self.heights = [draw.uniform(0, relief) for _ in range(count)]
        self.edges = [(draw.randrange(node), node) for node in range(1, count)]
        self.loops = [draw.sample(range(count), 2) for _ in range(draw.choice([0, 0, 1, 2]))]
        friction = draw.choice(["colebrook", "colebrook", "nikuradse"])
        ambient = draw.uniform(275, 295)
        pp.set_user_pf_options(self.net, friction_model=friction, ambient_temperature=ambient)
        (self.add_open_ends if self.maybe(0.45) else self.add_circuit)(self.add_side())

    def maybe(self, chance: float) -> bool:
        return self.random.random() < chance

    def add_side(self) -> list[int]:
        """Junctions with scattered indices and the conduits between them, and a part cut off."""
        net, draw = self.net, self.random
        offset = draw.choice([0, 0, 0, 2])
        side = [
            pp.create_junction(net, 5, draw.uniform(300, 330), h + offset, index=self.unused.pop())
            for h in self.heights
        ]
        for start, end in self.edges:
            self.add_conduit(side[start], side[end], may_shut=False)
        for start, end in self.loops:
            self.add_conduit(side[start], side[end], may_shut=True)
        if self.maybe(0.15):
            spare = pp.create_junctions(net, 2, 5, 300, index=[self.unused.pop() for _ in "ab"])
            pp.create_valve(net, side[-1], spare[0], "ju", 50, opened=False)
            self.add_conduit(*spare, may_shut=False)
        if self.maybe(0.1):
            net.junction.loc[side[1], "in_service"] = False
        return side

    def add_conduit(self, start: int, end: int, may_shut: bool) -> None:
        net, draw = self.net, self.random
        start, end = draw.sample([start, end], 2)
        diameter = draw.choice([40, 50, 65, 80])
        is_open = not (may_shut and self.maybe(0.3))
        if self.maybe(0.12):
            loss = draw.choice([2, 8] if may_shut else [0, 2, 8])
            pp.create_valve(net, start, end, "ju", diameter, is_open, loss)
            return
        has_valve = self.maybe(0.2)
        pipe = pp.create_pipe_from_parameters(
            net,
            start,
            end,
            length_km=draw.uniform(0.03, 0.2),
            inner_diameter_mm=diameter,
            outer_diameter_mm=draw.choice([math.nan, 1.2 * diameter]),
            k_mm=draw.choice([0.02, 0.1, 0.5]),
            loss_coefficient=draw.choice([0, 0, 3]),
            sections=draw.choice([1, 1, 1, 3, 6]),
            u_w_per_m2k=draw.choice([0, 1, 3]),
            text_k=draw.choice([math.nan, 281]),
            in_service=is_open or has_valve,
            index=self.unused.pop(),
        )
        if has_valve:
            pp.create_valve(
                net, draw.choice([start, end]), pipe, "pi", 32, is_open, draw.choice([0, 4])
            )

    def add_open_ends(self, side: list[int]) -> None:
        net, draw = self.net, self.random
        bar, kelvins = draw.uniform(6, 9), draw.uniform(285, 360)
        if self.maybe(0.25):
            pp.create_ext_grid(net, side[0], p_bar=bar)
            pp.create_ext_grid(net, side[0], p_bar=1, t_k=kelvins, type="t")
        else:
            pp.create_ext_grid(net, side[0], bar, kelvins)
        if self.maybe(0.2):
            pp.create_ext_grid(net, side[0], p_bar=bar + 1, in_service=self.maybe(0.5))
        if self.maybe(0.2):
            lower = bar - 0.3 - 0.1 * (self.heights[-1] - self.heights[0])
            pp.create_ext_grid(net, side[-1], p_bar=lower)
        for node, junction in enumerate(side[1:], 1):
            flow = math.nan if self.maybe(0.1) else draw.uniform(0.4, 1.2)
            scaling, is_on = draw.choice([1, 1, 0.7]), self.maybe(0.9)
            pp.create_sink(net, junction, flow, scaling, in_service=is_on)
            # A source without a temperature needs liquid to join, and so a sink that draws some.
            is_passed = (is_on and flow > 0) or any(start == node for start, _ in self.edges)
            if is_passed and self.maybe(0.25):
                pp.create_source(net, junction, draw.uniform(0.05, 0.25), scaling)
        if self.maybe(0.2):
            well = pp.create_junction(net, 5, 300, index=self.unused.pop())
            self.add_conduit(well, side[-1], may_shut=False)
            pp.create_source(net, well, 0.3)
            pp.create_ext_grid(net, well, t_k=kelvins - 8)

    def add_circuit(self, supply: list[int]) -> None:
        net, draw, back = self.net, self.random, self.add_side()
        cools = self.maybe(0.2)
        kelvins = draw.uniform(278, 282) if cools else draw.uniform(335, 365)
        kind = draw.choice(["pt", "pt", "pt", "p", "t"])
        net.junction.loc[supply, "tfluid_k"] = kelvins
        stated = kelvins + 3 * (kind == "p")
        pp.create_circ_pump_const_pressure(net, back[0], supply[0], 9, 3, stated, kind)
        if kind == "t":
            pp.create_ext_grid(net, back[0], p_bar=5)
        for start, end in list(zip(supply, back, strict=True))[1:]:
            flow = draw.uniform(0.3, 1)
            drop = -draw.uniform(6, 10) if cools else draw.uniform(15, 35)
            values = {"qext_w": 4e3 * flow * drop, "controlled_mdot_kg_per_s": flow}
            values.update(draw.choice([{"deltat_k": drop}, {"treturn_k": kelvins - drop}]))
            # pandapipes finds no flow for a cooling load with a return temperature.
            needs_flow = cools and "treturn_k" in values
            del values[draw.choice(["qext_w", "treturn_k"] if needs_flow else list(values))]
            pp.create_heat_consumer(net, start, end, **values, in_service=self.maybe(0.95))
        if self.maybe(0.25):
            pp.create_circ_pump_const_mass_flow(net, back[-1], supply[-1], 2, 0.2, kelvins + 1, "t")


def solved(net):
    """A copy with pandapipes' results, or None if it finds none."""
    net = copy.deepcopy(net)
    tolerances = {"tol_m": 1e-7, "tolerance_colebrook": 1e-8, "max_iter_colebrook": 100}
    friction = net.get("user_pf_options", {}).get("friction_model", "colebrook")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            pp.pipeflow(
                net,
                mode="bidirectional",
                friction_model=friction,
                iter=60,
                use_numba=False,
                **tolerances,
            )
        except (pp.PipeflowNotConverged, UserWarning):
            return None
    return net


def differences(net) -> dict[str, float]:
    """The largest between a solved net and its import after a week, in bar, K and kg/s."""
    m = model(WEEK)
    m.network = network = th.PandapipesNetwork(time=m.time, net=net)
    state = th.simulate(network, step=3600, initial_temperature=300).iloc[-1]
    theirs = net.res_junction.dropna(subset="p_bar")
    pressures = at_junctions(network, state, "pressure") / 1e5 - theirs["p_bar"]
    temperatures = at_junctions(network, state, "temperature") - theirs["t_k"]
    flows = pd.Series({i: state[f"{p.local_name}.mass_flow"] for i, p in network.pipes.items()})
    their_flows = net.res_pipe["mdot_from_kg_per_s"].fillna(0)
    passed = net.pipe.loc[their_flows.abs() > LEAST_FLOW, ["from_junction", "to_junction"]]
    return {
        "bar": np.abs(pressures.to_numpy()).max(),
        "K": np.abs(temperatures[np.unique(passed)].to_numpy()).max(initial=0),
        "kg/s": np.abs(their_flows.sub(flows, fill_value=0).to_numpy(float)).max(initial=0),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.random_nets", description=__doc__)
    parser.add_argument("--nets", type=int, default=200, help="for each of the two fluids")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for constant in (True, False):
        rows, outcomes = {}, Counter()
        for seed in range(arguments.first, arguments.first + arguments.nets):
            drawn = RandomNet(seed, constant)
            if (net := solved(drawn.net)) is None:
                outcomes["pandapipes finds no solution"] += 1
                continue
            try:
                rows["meshed" if drawn.loops else "tree", seed] = differences(net)
            except (th.InputError, th.SolveError) as error:
                outcomes[re.sub(r"-?\d[\d.]*", "N", repr(error))] += 1
                print(f"Seed {seed}: {error}")
        print(
            "Constant properties:" if constant else "Water:", len(rows), "compared;", dict(outcomes)
        )
        for shape, table in pd.DataFrame(rows).T.groupby(level=0):
            worst = {unit: list(table.droplevel(0)[unit].nlargest(3).index) for unit in table}
            print(f"{len(table)} {shape}; the worst seeds: {worst}")
            print(table.quantile([0.5, 0.95, 1]).round(4))


if __name__ == "__main__":
    main()
