"""The report's section on the model: its diagram, and its table."""

import math
from html import escape

from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.report.markup import table
from thermohydraulic_mpc.views.diagram import diagram
from thermohydraulic_mpc.views.table import describe

MOST_ROWS_OF_A_KIND = 100


def model_section(system: BlockData) -> str:
    parts = ["<h2>The model</h2>", diagram(system)._repr_html_()]
    for kind, quantities in describe(system).groupby("kind", sort=False):
        rows = (
            (row.Index, row.unit, _figure(row.lower), _figure(row.upper), row.note)
            if kind != "parameter"
            else (row.Index, row.unit, _figure(row.value))
            for row in quantities.itertuples()
        )
        columns = ("Value",) if kind == "parameter" else ("Lowest", "Highest", "Note")
        listed = table(("Name", "Unit", *columns), rows, MOST_ROWS_OF_A_KIND)
        heading = escape(f"{len(quantities)} {kind}{'s' * (len(quantities) > 1)}")
        parts.append(f"<details><summary>{heading}</summary>{listed}</details>")
    return "".join(parts)


def _figure(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.6g}"
