"""How a component shows itself in a notebook."""

from contextlib import suppress

from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.views.diagram import diagram
from thermohydraulic_mpc.views.table import describe

OPEN_ROWS, MOST_ROWS = 20, 200


def as_html(block: BlockData) -> str:
    """Its diagram and its table. A long table is folded, and a very long one is cut."""
    picture = diagram(block)._repr_html_()
    with suppress(InputError):
        table = describe(block)
        if len(table):
            counts = table["kind"].value_counts(sort=False).items()
            summary = ", ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts)
            rows = table.to_html(
                na_rep="", max_rows=MOST_ROWS, float_format="{:.6g}".format, border=0
            )
            state = " open" * (len(table) <= OPEN_ROWS)
            return f"{picture}<details{state}><summary>{summary}</summary>{rows}</details>"
    return picture
