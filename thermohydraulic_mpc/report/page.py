"""The report of a run, as one HTML file that needs no network."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.control.loop.run import JOULES_PER_KWH, Run
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import some_of
from thermohydraulic_mpc.report.canvas import as_png
from thermohydraulic_mpc.report.convergence import plot_convergence
from thermohydraulic_mpc.report.maps import plot_map
from thermohydraulic_mpc.report.time_plots import plot_costs, plot_run
from thermohydraulic_mpc.simulation.violation import Violation

MOST_ROWS = 12
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 820px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.2rem; margin-top: 2rem }
img { max-width: 100%; height: auto } table { border-collapse: collapse; margin: 1rem 0 }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #d8dde4 }
.tiles { display: flex; flex-wrap: wrap; gap: .8rem }
.tiles p { flex: 1 1 11rem; margin: 0; padding: .7rem 1rem;
  background: #eef2f7; border-radius: 6px }
.tiles b { display: block; font-size: 1.35rem } .tiles .bad { background: #fde7e4 }
"""


def report_page(
    title: str, system: BlockData, run: Run, baseline: Run | None, settings: Mapping[str, Any]
) -> str:
    """`baseline` is the same run under a thermostat, if there is one."""
    runs = {"This controller": run, **({"Thermostat": baseline} if baseline else {})}
    hours = len(run.steps) * run.step_length / 3600
    body = [
        f"<h1>{escape(title)}</h1>",
        f"<p>{len(run.steps)} steps, {hours:g} hours from {_when(run, 0)}.</p>",
        _tiles(run, baseline),
        "<h2>Cost</h2>",
        _comparison(runs),
        _image(plot_costs(runs), "Cost over time"),
        "<h2>Limits</h2>",
        _limits(run),
        "<h2>Over time</h2><p>Dotted red lines are limits.</p>",
        _image(plot_run(run), "Temperatures, controls and inputs over time"),
        "<h2>Temperatures at the end</h2>",
        _image(plot_map(system, _last_temperatures(system, run)), "Map of the temperatures"),
        "<h2>Convergence</h2>",
        _steps(run),
        _image(plot_convergence(run), "Iterations and time of each plan"),
        "<details><summary>The case</summary>",
        _table(("Key", "Value"), settings.items(), most=1000),
        "</details>",
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            f"<title>{escape(title)}</title><style>{STYLE}</style></head><body>",
            *body,
            "</body></html>\n",
        ]
    )


def _last_temperatures(system: BlockData, run: Run) -> dict[str, float]:
    """With NaN for those that the plant does not report."""
    return {**dict.fromkeys(Signals(system).states, float("nan")), **run.trajectory.iloc[-1]}


def _when(run: Run, seconds: float) -> str:
    return f"{run.trajectory.index[0] + pd.Timedelta(seconds=seconds):%Y-%m-%d %H:%M} UTC"


def _image(figure: Figure, description: str) -> str:
    return (
        f'<img alt="{description}" '
        f'src="data:image/png;base64,{base64.b64encode(as_png(figure)).decode()}">'
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = MOST_ROWS) -> str:
    listed = list(rows)
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>"
        for tag, row in [("th", header), *(("td", row) for row in listed[:most])]
    ]
    rest = f"<p>And {len(listed) - most} more.</p>" if len(listed) > most else ""
    return f"<table>{''.join(lines)}</table>{rest}"


def _tiles(run: Run, baseline: Run | None) -> str:
    currency = escape(run.units["cost"])
    tiles = [("Cost", f"{run.cost:.2f} {currency}", False)]
    if baseline:
        saving = baseline.cost - run.cost
        share = f" ({saving / baseline.cost:.0%})" if baseline.cost > 0.01 else ""
        tiles.append(
            ("Saving against the thermostat", f"{saving:.2f} {currency}{share}", saving < 0)
        )
    worst = f"Broken by {run.max_violation:.2g} K" if run.max_violation else "Broken"
    kept = f"{len(run.unjudged)} not judged" if run.unjudged else "Kept"
    tiles.append(("Limits", worst if run.violations else kept, bool(run.violations)))
    if run.unmet_heat > 1e-3 * JOULES_PER_KWH:
        tiles.append(("Demand not met", f"{run.unmet_heat / JOULES_PER_KWH:.4g} kWh", True))
    cells = (f'<p class="{"bad" * bad}">{label}<b>{text}</b></p>' for label, text, bad in tiles)
    return f'<div class="tiles">{"".join(cells)}</div>'


def _comparison(runs: Mapping[str, Run]) -> str:
    totals = pd.DataFrame({name: run.totals() for name, run in runs.items()})
    rows = ((label, *(f"{number:,.2f}" for number in row)) for label, row in totals.iterrows())
    note = (
        "<p>The thermostat has the lowest set points that keep the limits, if any do. The saving "
        "does not count the heat that is left at the end, which the table shows.</p>"
    )
    return _table(("", *runs), rows) + note * (len(runs) > 1)


def _limits(run: Run) -> str:
    judged = len(run.lower_limits.columns.difference(run.unjudged))
    unjudged = (
        f"<p>The plant does not always report {escape(some_of(run.unjudged, 30))}, so these limits "
        "could not be judged.</p>"
    ) * bool(run.unjudged)
    if not run.violations:
        which = f"The {judged} other" if run.unjudged else f"All {judged}"
        return unjudged + f"<p>{which} limited quantities stayed within their limits.</p>" * bool(
            judged
        )
    by_name: dict[str, list[Violation]] = {}
    for violation in sorted(run.violations, key=lambda v: (v.unit != "K", -v.amount)):
        by_name.setdefault(violation.name, []).append(violation)
    rows = (
        (name, f"{found[0].amount:.3g} {found[0].unit}", _when(run, found[0].time), len(found))
        for name, found in by_name.items()
    )
    return _table(("Where", "At worst", "When", "Steps"), rows) + unjudged


def _steps(run: Run) -> str:
    counts = run.steps.groupby(["status", "route"], sort=False).size()
    faults = run.steps.loc[run.steps["faults"] != "", "faults"].value_counts()
    tables = _table(("Status", "Route", "Steps"), ((*key, n) for key, n in counts.items()))
    return tables + (_table(("Fault", "Steps"), faults.items()) if len(faults) else "")
