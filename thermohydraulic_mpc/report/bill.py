"""The part of a report that breaks the bill down."""

from collections.abc import Mapping

from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.report.markup import table

ITEMS = {
    "electricity": "Imported electricity, at its price",
    "fees": "Surcharge and fees",
    "export": "Exported electricity",
    "peak_charge": "Charge on the peak",
    "co2": "Price of CO₂",
    "fuel": "Fuel and other running costs",
    "starts": "Starts",
}


def bill_of(runs: Mapping[str, Run]) -> str:
    """A column for each run. An item that is zero in all of them is left out."""
    bills = [run.bill.sum() for run in runs.values() if run.bill is not None]
    if len(bills) < len(runs):
        return ""
    rows = [
        (label, *(f"{bill[item]:,.2f}" for bill in bills))
        for item, label in ITEMS.items()
        if any(bill[item] for bill in bills)
    ]
    rows.append(("Total", *(f"{run.cost:,.2f}" for run in runs.values())))
    currency = next(iter(runs.values())).units["cost"]
    return "<h2>The bill</h2>" + table((currency, *runs), rows)
