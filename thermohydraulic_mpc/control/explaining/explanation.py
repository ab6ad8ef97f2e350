"""Why a plan is as it is."""

from dataclasses import dataclass

import pandas as pd

JOULES_PER_MWH = 3.6e9
MOST_ROWS, MOST_PLACES = 12, 6


@dataclass(repr=False, eq=False)
class Explanation:
    """Which limits hold a plan back, what they cost, and what heat is worth.

    `Controller.explain` and `solve(model, explain=True)` give one. Its figures are the plan's
    duals: slopes of the optimal cost, which hold for small changes, with any on/off decisions kept.
    Money is in the currency of the model's prices. With `beyond_horizon`, the coarse steps past the
    horizon are included.

    Attributes:
        limits: a row for each limit, bound or inequality and each step in which it binds. `name` is
            the quantity's or constraint's, and `kind` says which side of what binds. `time` is the
            seconds to the end of the step. `value` is the limit in force, with any margin, in the
            `unit`, and `missed` is how far the plan breaks it. `cost` is the money saved for each
            unit, such as a kelvin, by which the limit is eased in that step.
        heat_price: the money that one more joule would cost, with a row for each step, indexed by
            the seconds to its end. There is a column for each input `heat_demand`, and then one for
            each volume that stores heat outside the pipes, under the name of its temperature.
        gain: the share of its cost that a small change of the plan would still save. Near zero, the
            plan is a local optimum, which the other figures assume.
    """

    limits: pd.DataFrame
    heat_price: pd.DataFrame
    gain: float

    def summary(self) -> pd.DataFrame:
        """A row for each limit that binds, with the dearest kelvin first.

        Returns:
            By `name` and `kind`: the `cost` of a `unit` of the limit over all steps, the number of
            `steps` in which it binds, the times of the `first` and `last` of these, and the most by
            which it is `missed`.
        """
        table = self.limits.groupby(["name", "kind"], sort=False).agg(
            cost=("cost", "sum"),
            unit=("unit", "first"),
            steps=("time", "size"),
            first=("time", "min"),
            last=("time", "max"),
            missed=("missed", "max"),
        )
        # Costs in different units cannot be ranked against each other.
        ranked = table.assign(is_other=table["unit"] != "K")
        ranked = ranked.sort_values(["is_other", "unit", "cost"], ascending=[True, True, False])
        return ranked.drop(columns="is_other")

    def __repr__(self) -> str:
        places = len(self.heat_price.columns)
        return f"Explanation(binding={len(self.summary())}, places={places}, gain={self.gain:.2g})"

    def _repr_html_(self) -> str:
        limits = self.summary().to_html(float_format="{:.5g}".format, max_rows=MOST_ROWS)
        prices = (JOULES_PER_MWH * self.heat_price).to_html(
            float_format="{:.1f}".format, max_rows=2 * MOST_ROWS, max_cols=MOST_PLACES
        )
        return (
            f"<p>What binds, and what a unit of it costs</p>{limits}"
            f"<p>The marginal price of a megawatt-hour of heat</p>{prices}"
        )
