"""The report of a fit."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import combinations
from typing import Any

import pandas as pd

from thermohydraulic_mpc.report.findings import Estimate, Findings
from thermohydraulic_mpc.report.fit_plots import Shown, Trace, plot_errors_ahead, plot_traces
from thermohydraulic_mpc.report.markup import MOST_ROWS, document, image, table, tiles_of
from thermohydraulic_mpc.report.time_axis import DAY, HOUR, TimeAxis

MOST_PLOTTED, MOST_LISTED = 6, 200
STRONG_CORRELATION = 0.8
# Starts whose costs are within this factor have found the same fit, or one as good.
AS_GOOD = 1.01


def fit_page(title: str, findings: Findings, settings: Mapping[str, Any]) -> str:
    fit, edges = findings.fit, findings.edges
    step = (edges[1] - edges[0]).total_seconds()
    time, names = TimeAxis(edges[:-1], step), findings.worst_first
    traces = [
        Trace(
            name,
            findings.shown(name),
            fit.measured[name],
            fit.outliers[name],
            fit.simulated[name],
            fit.residuals[name],
            fit.errors_ahead[name],
        )
        for name in names[:MOST_PLOTTED]
    ]
    which = f" The plots show the {MOST_PLOTTED} with the largest errors." * (
        len(names) > MOST_PLOTTED
    )
    period = "fitted" if fit.held_out_from is None else "held-out"
    body = [
        f"<h1>{escape(title)}</h1>",
        _period(findings, step),
        _tiles(findings),
        *(f'<p class="note">{escape(note)}</p>' for note in findings.notes),
        _warnings(findings),
        "<h2>Values</h2>",
        _values(findings),
        _correlations(findings),
        "<h2>Measured and simulated</h2>",
        "<p>The model runs freely from its fitted starting temperatures, and is not corrected by "
        f"the measurements. Outliers count in no figure.{which}</p>",
        image(
            plot_traces(traces, time, fit.held_out_from, residuals=False),
            "Measured and simulated quantities over time",
        ),
        _errors(findings),
        "<h2>Residuals</h2>",
        "<p>Measured less simulated. Even scatter is the sensor's noise. A pattern, such as a "
        "daily one, is something that the model lacks.</p>",
        image(plot_traces(traces, time, fit.held_out_from, residuals=True), "Residuals over time"),
        "<h2>Errors ahead</h2>",
        f"<p>How well the model predicts in the {period} period, if it starts from what was "
        "measured until then and knows the inputs. A controller depends on this.</p>",
        _errors_ahead(traces),
        "<h2>Starts</h2>",
        _starts(findings),
        "<details><summary>Where the data are from</summary>",
        table(("Quantity", "Source"), findings.sources.items(), most=1000),
        "</details><details><summary>The case before the fit</summary>",
        table(("Key", "Value"), settings.items(), most=1000),
        "</details>",
    ]
    return document(title, body)


def _figures(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    return f'<div class="figures">{table(header, rows, MOST_LISTED)}</div>'


def _period(findings: Findings, step: float) -> str:
    edges, held_out_from = findings.edges, findings.fit.held_out_from
    seconds = (edges[-1] - edges[0]).total_seconds()
    held_out = "Nothing is held out, so the errors flatter the model."
    if held_out_from is not None:
        since = edges[0] + pd.Timedelta(seconds=held_out_from)
        held_out = f"From {since:%Y-%m-%d %H:%M} on, the log is held out, and only judges the fit."
    span = f"{seconds / DAY:.4g} days" if seconds > 4 * DAY else f"{seconds / HOUR:.4g} hours"
    return (
        f"<p>{len(edges) - 1} steps of {step / HOUR:.3g} h, {span} from "
        f"{edges[0]:%Y-%m-%d %H:%M} UTC. {held_out}</p>"
    )


def _tiles(findings: Findings) -> str:
    fit, count = findings.fit, len(findings.estimates)
    doubtful = {name for group in fit.confounded for name in group}
    doubtful.update(one.name for one in findings.estimates if one.is_at_bound)
    tiles = [("Values determined", f"{count - len(doubtful)} of {count}", bool(doubtful))]
    label = "RMSE" if len(findings.units) == 1 else "Largest RMSE"
    for period, errors in (("fitted", fit.rmse), ("held out", fit.held_out_rmse)):
        largest = pd.Series(errors, dtype=float).groupby(findings.units).max()
        texts = [Shown.of(unit).difference(error) for unit, error in largest.items()]
        tiles += [(f"{label}, {period}", escape(", ".join(texts)), False)] * bool(texts)
    return tiles_of(tiles)


def _warnings(findings: Findings) -> str:
    shown, rest = findings.warnings[:MOST_ROWS], len(findings.warnings) - MOST_ROWS
    texts = [*shown, *[f"fit.json lists {rest} more."] * (rest > 0)]
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<h2>Warnings</h2><ul>{items}</ul>" * bool(items)


def _values(findings: Findings) -> str:
    def row(one: Estimate) -> tuple[str, ...]:
        bare = one._replace(unit="")
        value = bare.rounded + " (bound)" * one.is_at_bound
        bounds = f"{one.lower:.6g} to {one.upper:.6g}"
        return one.name, one.unit, value, bare.error, bare.bias, bare.with_unit(one.old), bounds

    header = "Key", "Unit", "Fitted", "Standard error", "Step error", "Before", "Bounds"
    return _figures(header, map(row, findings.estimates)) + (
        "<p>If the model has the system's form and the inputs are right, the true value lies "
        "within two standard errors about 19 times in 20. The step error comes on top: it is "
        "about how much too high a value is because the steps are not shorter.</p>"
    )


def _correlations(findings: Findings) -> str:
    correlations = findings.fit.correlations
    pairs = [(*pair, correlations.loc[pair]) for pair in combinations(correlations.index, 2)]
    strong = [pair for pair in pairs if abs(pair[2]) >= STRONG_CORRELATION]
    if not strong:
        return ""
    rows = (
        (first, second, "too high" if number > 0 else "too low", f"{number:.3f}")
        for first, second, number in sorted(strong, key=lambda pair: -abs(pair[2]))
    )
    return table(("If this is too high,", "this is likely", "", "Correlation"), rows)


def _errors(findings: Findings) -> str:
    fit = findings.fit
    rows = (
        (name, *findings.errors(name), len(fit.measured[name]), len(fit.outliers[name]))
        for name in findings.worst_first
    )
    header = "Measured", "RMSE, fitted", "RMSE, held out", "Readings", "Outliers"
    return _figures(header, rows)


def _errors_ahead(traces: list[Trace]) -> str:
    if not (known := [trace for trace in traces if trace.errors_ahead.notna().any()]):
        return "<p>That period has too few measurements to tell.</p>"
    return image(plot_errors_ahead(known), "RMSE by the hours ahead")


def _starts(findings: Findings) -> str:
    starts = findings.fit.starts
    good = int((starts["relative_cost"] <= AS_GOOD).sum())
    verdict = f"{good} of the {len(starts)} starts ended within {AS_GOOD - 1:.0%} of the best cost."
    if good == 1:
        verdict += " More starts may find a better fit."
    shown = starts.nsmallest(MOST_PLOTTED, "relative_cost").sort_index()
    rows = [
        ("Cost over the best", *(f"{cost:.4g}" for cost in shown["relative_cost"])),
        ("Converged", *("yes" if done else "no" for done in shown["converged"])),
        *(
            (one.name + f" ({one.unit})" * bool(one.unit), *(f"{n:.4g}" for n in shown[one.name]))
            for one in findings.estimates
        ),
    ]
    return (
        f"<p>The search set out from the case's values, and from others within the bounds. "
        f"{verdict} The best was then refined without the outliers.</p>"
    ) + _figures(("Start", *shown.index), rows)
