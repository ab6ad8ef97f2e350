"""The report of a run, as one HTML file that needs no network."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.control.loop.run import JOULES_PER_KWH, Run, saving_of
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.report.bill import bill_of
from thermohydraulic_mpc.report.convergence import plot_convergence
from thermohydraulic_mpc.report.explanation import explanation_section
from thermohydraulic_mpc.report.maps import plot_map
from thermohydraulic_mpc.report.markup import document, image, table, tiles_of
from thermohydraulic_mpc.report.model import model_section
from thermohydraulic_mpc.report.time_axis import MOST_POINTS
from thermohydraulic_mpc.report.time_plots import plot_costs, plot_run, plot_steps
from thermohydraulic_mpc.simulation.violation import NOTICEABLE, Violation

CLOSE_UP_STEPS = 168


def report_page(
    title: str,
    system: BlockData,
    run: Run,
    baseline: Run | None,
    settings: Mapping[str, Any],
    notes: Sequence[str] = (),
    last_plan: tuple[Explanation, int] | None = None,
) -> str:
    """The whole page.

    Args:
        baseline: the same run under a thermostat, if there is one.
        last_plan: its explanation, and the steps of its horizon.
    """
    runs = {"This controller": run, **({"Thermostat": baseline} if baseline else {})}
    hours = len(run.steps) * run.step_length / 3600
    span = f"{hours / 24:.4g} days" if hours > 96 else f"{hours:g} hours"
    body = [
        f"<h1>{escape(title)}</h1>",
        f"<p>{len(run.steps)} steps, {span} from {_when(run, 0)}.</p>",
        _tiles(run, baseline),
        *(f'<p class="note">{escape(note)}</p>' for note in notes),
        "<h2>Cost</h2>",
        _comparison(runs),
        _saving(run, baseline) if baseline else "",
        image(plot_costs(runs), "Cost over time"),
        bill_of(runs),
        "<h2>Limits</h2>",
        _limits(run),
        "<h2>Over time</h2><p>Dotted red lines are limits.</p>",
        image(plot_run(run), "Temperatures, controls and inputs over time"),
        _close_up(run),
        _map(system, run),
        explanation_section(last_plan[0], run, last_plan[1]) if last_plan else "",
        model_section(system),
        "<h2>Convergence</h2>",
        _steps(run),
        image(plot_convergence(run), "Iterations and time of each plan"),
        "<details><summary>The case</summary>",
        table(("Key", "Value"), settings.items(), most=1000),
        "</details>",
    ]
    return document(title, body)


def _close_up(run: Run) -> str:
    """Some steps of a long run: those around its worst violation, or else its last."""
    count = len(run.steps)
    if count <= MOST_POINTS:
        return ""
    start, heading = count - CLOSE_UP_STEPS, "The last steps"
    if run.violations:
        worst = min(run.violations, key=_gravity)
        start = min(max(int(worst.time / run.step_length) - CLOSE_UP_STEPS // 2, 0), start)
        heading = "Around the worst violation"
    figure = plot_steps(run, slice(start, start + CLOSE_UP_STEPS))
    return f"<h2>{heading}</h2>{image(figure, heading)}"


def _gravity(violation: Violation) -> tuple[bool, float]:
    return violation.unit != "K", -violation.amount


def _map(system: BlockData, run: Run) -> str:
    try:
        shown = image(plot_map(system, run.trajectory.iloc[-1]), "Map of the temperatures")
    except InputError:
        shown = "<p>The plant reports none of those that a map would show.</p>"
    return f"<h2>Temperatures at the end</h2>{shown}"


def _when(run: Run, seconds: float) -> str:
    return f"{run.trajectory.index[0] + pd.Timedelta(seconds=seconds):%Y-%m-%d %H:%M} UTC"


def _tiles(run: Run, baseline: Run | None) -> str:
    currency = escape(run.units["cost"])
    tiles = [("Cost", f"{run.cost:.2f} {currency}", False)]
    if baseline:
        saving = run.saving(baseline)
        share = f" ({saving / baseline.cost:.0%})" if baseline.cost > 0.01 else ""
        tiles.append(
            ("Saving against the thermostat", f"{saving:.2f} {currency}{share}", saving < 0)
        )
    tiles.append(("Limits", _verdict(run), _is_alarming(run)))
    if baseline and baseline.violations:
        tiles.append(("The thermostat's limits", _verdict(baseline), _is_alarming(baseline)))
    if run.unmet_heat > 1e-3 * JOULES_PER_KWH:
        tiles.append(("Demand not met", f"{run.unmet_heat / JOULES_PER_KWH:.4g} kWh", True))
    return tiles_of(tiles)


def _is_alarming(run: Run) -> bool:
    """A plan that rides on a limit misses it by a trace in any finer plant."""
    return any(one.unit != "K" or one.amount > NOTICEABLE for one in run.violations)


def _verdict(run: Run) -> str:
    if run.max_violation:
        found = [
            f"Broken by {run.max_violation:.2g} K",
            f"{run.violation_kelvin_hours:.3g}&nbsp;K&nbsp;h",
        ]
    else:
        found = ["Broken"] if run.violations else []
    return ", ".join(found + [f"{len(run.unjudged)} not judged"] * bool(run.unjudged)) or "Kept"


def _comparison(runs: Mapping[str, Run]) -> str:
    totals = pd.concat({name: run.totals() for name, run in runs.items()}, axis=1, sort=False)
    rows = (
        (label, *("" if pd.isna(n) else f"{n:,.2f}" for n in row))
        for label, row in totals.iterrows()
    )
    return table(("", *runs), rows)


def _saving(run: Run, baseline: Run) -> str:
    saving, currency = saving_of(run, baseline), run.units["cost"]
    kind = "cold" if saving.is_cooling else "heat"
    kwh, price = saving.stored / JOULES_PER_KWH, saving.unit_cost * JOULES_PER_KWH * 1e3
    rows = [
        ("The thermostat's bill less this controller's", f"{saving.bill:,.2f}"),
        (
            f"{abs(kwh):,.1f} kWh {'more' if kwh > 0 else 'less'} {kind} left in store, at "
            f"{price:,.2f} {currency}/MWh",
            f"{saving.store:,.2f}",
        ),
        ("Saving", f"{saving.total:,.2f}"),
    ]
    return table(("", currency), rows) + (
        "<p>The thermostat has the lowest set points that keep the limits in its model, if any do. "
        f"Stored {kind} is valued at what the generators paid for {kind} on average, in whichever "
        "of the two runs gives the smaller saving, and never below zero. The percentage is of the "
        "thermostat's bill.</p>"
    )


def _limits(run: Run) -> str:
    judged = len(run.lower_limits.columns.difference(run.unjudged))
    unjudged = (
        "<p>These limits could not be judged, as the plant does not always report their "
        f"quantities: {escape(some_of(run.unjudged, 30))}.</p>"
    ) * bool(run.unjudged)
    if not run.violations:
        which = f"The {judged} other" if run.unjudged else f"All {judged}"
        return unjudged + f"<p>{which} limited quantities stayed within their limits.</p>" * bool(
            judged
        )
    by_name: dict[str, list[Violation]] = {}
    for violation in sorted(run.violations, key=_gravity):
        by_name.setdefault(violation.name, []).append(violation)
    rows = (
        (name, f"{found[0].amount:.3g} {found[0].unit}", _when(run, found[0].time), len(found))
        for name, found in by_name.items()
    )
    return table(("Where", "At worst", "When", "Steps"), rows) + unjudged


def _steps(run: Run) -> str:
    counts = run.steps.groupby(["status", "route"], sort=False).size()
    faults = run.steps.loc[run.steps["faults"] != "", "faults"].value_counts()
    tables = table(("Status", "Route", "Steps"), ((*key, n) for key, n in counts.items()))
    return tables + (table(("Fault", "Steps"), faults.items()) if len(faults) else "")
