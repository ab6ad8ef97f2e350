"""The report's section on the last plan: the limits that bind, and the marginal price of heat."""

import pandas as pd
from matplotlib.figure import Figure

from thermohydraulic_mpc.control.demand.planning import DEMAND
from thermohydraulic_mpc.control.explaining.explain import NOTABLE_GAIN
from thermohydraulic_mpc.control.explaining.explanation import JOULES_PER_MWH, Explanation
from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.report.canvas import Picture, literal
from thermohydraulic_mpc.report.markup import image, table
from thermohydraulic_mpc.report.time_axis import TimeAxis

MOST_LINES = 6
#: For some SI units, the one in which a limit is eased, and how many of the former that is.
EASED_BY = {"W": ("1 kW", 1e3), "Pa": ("0.1 bar", 1e4), "-": ("0.01", 0.01)}


def explanation_section(why: Explanation, run: Run, horizon: int) -> str:
    """`why` is that of the run's last plan, which looks `horizon` steps ahead."""
    start, currency = run.trajectory.index[-1], run.units["cost"]
    parts = [
        "<h2>What holds the last plan back</h2>",
        f"<p>This is the plan of {start:%Y-%m-%d %H:%M} UTC, over all the steps that it looks "
        "ahead. The figures are its duals, and hold for small changes.</p>",
        f'<p class="note">A small change of this plan would save {why.gain:.1%} of its cost, so '
        "they are rough.</p>" * bool(why.gain > NOTABLE_GAIN),
        _limits(why, start, currency),
    ]
    if len(prices := _places(why, run).iloc[:horizon]):
        parts += [
            "<p>The marginal price of heat is what one more megawatt-hour would cost the plan.</p>",
            image(_plot_prices(prices, start, run, currency), "The marginal price of heat"),
        ]
    return "".join(parts)


def _limits(why: Explanation, start: pd.Timestamp, currency: str) -> str:
    if why.limits.empty:
        return "<p>No limit binds.</p>"
    rows = []
    for (name, kind), row in why.summary().iterrows():
        amount, size = EASED_BY.get(row["unit"], (f"1 {row['unit']}", 1.0))
        ends = dict.fromkeys(start + pd.Timedelta(seconds=row[end]) for end in ("first", "last"))
        when = " to ".join(f"{end:%d %b %H:%M}" for end in ends)
        saving = f"{size * row['cost']:.3g} {currency}"
        rows.append(
            (name, kind + ", broken" * (row["missed"] > 0), row["steps"], when, amount, saving)
        )
    header = ("Where", "What binds", "Steps", "When (UTC)", "Eased by", "Saves")
    return f'<div class="figures">{table(header, rows)}</div>'


def _places(why: Explanation, run: Run) -> pd.DataFrame:
    """Where heat is wanted: at the demands, or else at the temperatures with a lower limit."""
    names = why.heat_price.columns.astype(str)
    floors = run.lower_limits.dropna(axis=1, how="all").columns
    for chosen in (names[names.str.endswith(DEMAND)], names.intersection(floors), names):
        if len(chosen):
            return JOULES_PER_MWH * why.heat_price[chosen]
    return pd.DataFrame()


def _plot_prices(prices: pd.DataFrame, start: pd.Timestamp, run: Run, currency: str) -> Figure:
    figure = Picture(8, 2.8)
    axis = figure.subplots()
    steps = pd.date_range(start, periods=len(prices), freq=pd.Timedelta(seconds=run.step_length))
    time = TimeAxis(steps, run.step_length)
    if len(prices.columns) > MOST_LINES:
        # At a small consumer whose limit binds, the price can be a thousand times the others'.
        low, high = prices.quantile(0.1, axis=1), prices.quantile(0.9, axis=1)
        axis.stairs(high, time.edges, baseline=low, fill=True, alpha=0.25, label="middle 80 %")
        prices = prices.median(axis=1).to_frame(f"median of {len(prices.columns)} places")
    for name, price in prices.items():
        axis.stairs(price, time.edges, baseline=None, linewidth=1.5, label=literal(name))
    time.label(axis)
    axis.set_ylabel(literal(f"Price of heat ({currency}/MWh)"))
    axis.grid(alpha=0.3)
    axis.legend(fontsize="small")
    return figure
