"""How well a heat pump's table is predicted at points that were left out of it."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from thermohydraulic_mpc.components.performance_table import PerformanceTable

FEW_POINTS, DRAWS = (3, 5, 8), 50


def errors(known: pd.DataFrame, asked: pd.DataFrame) -> pd.DataFrame:
    """At the `asked` points, the relative errors of the surfaces through the `known` ones."""
    table = PerformanceTable(known)
    at = asked["source_temperature"].to_numpy(), asked["outlet_temperature"].to_numpy()
    found = {"COP": table.cop(*at) / asked["cop"], "capacity": table.capacity(*at) / asked["heat"]}
    return (pd.DataFrame(found) - 1).abs()


def each_left_out(points: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(errors(points.drop(index=i), points.loc[[i]]) for i in points.index)


def carnot_errors(points: pd.DataFrame) -> pd.DataFrame:
    """Those of one share of Carnot's COP and one capacity, from all the other points."""
    outlet = points["outlet_temperature"]
    share = points["cop"] * (outlet - points["source_temperature"]) / outlet
    own = pd.DataFrame({"COP": share, "capacity": points["heat"]})
    return ((own.sum() - own) / (len(own) - 1) / own - 1).abs()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.heat_pump_table")
    parser.description = __doc__
    parser.add_argument("table", type=Path)
    points = PerformanceTable(parser.parse_args().table).points
    warnings.simplefilter("ignore", UserWarning)
    results = {
        "all points known": errors(points, points),
        "each left out in turn": each_left_out(points),
        "each left out, with one share of Carnot and one capacity": carnot_errors(points),
    }
    random = np.random.default_rng(0)
    for count in (count for count in FEW_POINTS if count < len(points)):
        draws = (points.sample(count, random_state=random) for _ in range(DRAWS))
        results[f"the others from {count} random points"] = pd.concat(
            errors(known, points.drop(index=known.index)) for known in draws
        )
    print("| Points | COP, mean | COP, worst | Capacity, mean | Capacity, worst |")
    print("| --- | --- | --- | --- | --- |")
    for name, found in results.items():
        shares = found.agg(["mean", "max"]).to_numpy().T.ravel()
        print(f"| {name} | {' | '.join(f'{100 * share:.1f} %' for share in shares)} |")


if __name__ == "__main__":
    main()
