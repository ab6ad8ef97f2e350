"""The bundled network as a net of pandapipes. Run as a script, it rewrites the example's net.

Run it with the oldest pandapipes that we support, whose files all later ones read.
"""

from pathlib import Path

import numpy as np
import pandapipes
import pandas as pd

EXAMPLES = Path(__file__).parents[1] / "thermohydraulic_mpc" / "cases" / "examples"
SUPPLY, DROP, SOIL = 328.15, 20.0, 276.15
WATTS_PER_DEMAND_FACTOR, INSULATION_CONDUCTIVITY = 6e3, 0.027


def synthetic_net() -> pandapipes.pandapipesNet:
    nodes = pd.read_csv(EXAMPLES / "synthetic_nodes.csv", index_col="name")
    pipes = pd.read_csv(EXAMPLES / "synthetic_pipes.csv")
    net = pandapipes.create_empty_network("synthetic", fluid="water", add_stdtypes=False)
    supply, back = (
        {
            name: pandapipes.create_junction(
                net, 4, kelvins, node["height [m]"], f"{name} {side}", geodata=tuple(node.iloc[1:3])
            )
            for name, node in nodes.iterrows()
        }
        for side, kelvins in (("supply", SUPPLY), ("return", SUPPLY - DROP))
    )
    for start, end, metres, millimetres, insulation in pipes.itertuples(index=False):
        # That of a cylindrical shell, for each m² of its inner surface.
        radius = millimetres / 2e3
        u_value = INSULATION_CONDUCTIVITY / radius / np.log(1 + 2 * insulation / millimetres)
        for ends in ((supply[start], supply[end]), (back[end], back[start])):
            pandapipes.create_pipe_from_parameters(
                net, *ends, metres / 1e3, millimetres, u_w_per_m2k=round(u_value, 2), text_k=SOIL
            )
    pandapipes.create_circ_pump_const_pressure(
        net, back["works"], supply["works"], 8, 3, t_flow_k=SUPPLY, name="works"
    )
    for name, factor in nodes["demand factor"].dropna().items():
        demand = factor * WATTS_PER_DEMAND_FACTOR
        pandapipes.create_heat_consumer(
            net, supply[name], back[name], qext_w=demand, deltat_k=DROP, name=name
        )
    return net


if __name__ == "__main__":
    pandapipes.to_json(synthetic_net(), str(EXAMPLES / "synthetic_net.json"))
