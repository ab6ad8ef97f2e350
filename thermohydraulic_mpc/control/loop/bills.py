"""A run's meters and starts, step by step, as tables."""

from collections.abc import Sequence

import pandas as pd

from thermohydraulic_mpc.control.loop.outcome import Outcome
from thermohydraulic_mpc.simulation.billing import CHARGED, MEASURED, name_in


def readings(outcomes: Sequence[Outcome], index: pd.Index) -> tuple[pd.DataFrame, dict[str, str]]:
    """What a calculation of the bill by hand takes beside the inputs, and each column's unit."""
    columns, units = {}, {}
    for meter in outcomes[0].statements:
        for quantity, unit in MEASURED.items():
            units[name := name_in(meter, quantity)] = unit
            columns[name] = [getattr(outcome.statements[meter], quantity) for outcome in outcomes]
    for generator in outcomes[0].starts:
        units[name := name_in(generator, "starts")] = "-"
        columns[name] = [float(outcome.starts[generator]) for outcome in outcomes]
    return pd.DataFrame(columns, index), units


def itemised(outcomes: Sequence[Outcome], index: pd.Index) -> pd.DataFrame | None:
    """Each step's cost in its parts, or None if no meter has a tariff."""
    if not outcomes[0].statements:
        return None
    rows = []
    for outcome in outcomes:
        statements = outcome.statements.values()
        row = {item: sum(getattr(one, item) for one in statements) for item in CHARGED}
        rows.append({**row, "fuel": outcome.other_costs, "starts": outcome.cost_of_starts})
    return pd.DataFrame(rows, index)
