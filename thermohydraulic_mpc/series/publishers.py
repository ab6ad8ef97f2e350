"""Recognising the files of well-known publishers."""

import re
from zoneinfo import ZoneInfo

from thermohydraulic_mpc.series import market_documents
from thermohydraulic_mpc.series.conventions import Conventions
from thermohydraulic_mpc.series.grids import Grid
from thermohydraulic_mpc.series.tables import Table, series_table
from thermohydraulic_mpc.series.weather import energy_plus, is_energy_plus, weather_conventions
from thermohydraulic_mpc.series.zones import CENTRAL_EUROPE

_ENERGINET_PRICE = re.compile(r"^(?:spot|dayahead)price(dkk|eur)$", re.IGNORECASE)


def recognise(grid: Grid) -> tuple[Table, Conventions]:
    """The file's table, with clearer names where its publisher's are codes."""
    if is_energy_plus(grid):
        return energy_plus(grid)
    if (first := list(grid.cells.iloc[0]))[:-1] == market_documents.HEADER:
        table = Table(first, grid.cells.iloc[1:], grid.separator)
        return table, Conventions(ignored=[1], durations=1, label=2)
    table = series_table(grid)
    return table, weather_conventions(table) or _market_conventions(table)


def _market_conventions(table: Table) -> Conventions:
    header = " ".join(table.names).upper()
    if re.search(r"\b(HOUR|TIME)UTC\b", header):
        table.names = [_ENERGINET_PRICE.sub(r"\g<0> [\1/MWh]", name) for name in table.names]
    if re.search(r"\bMTU\b", header):
        # ENTSO-E says CET and means the local clock.
        is_central = re.search(r"MTU \(CET", header)
        return Conventions(ZoneInfo(CENTRAL_EUROPE) if is_central else None, day_first=True)
    if (
        re.search(r"AUFL.{1,2}SUNG|RESOLUTIONS?\b|DEUTSCHLAND/LUX|GERMANY/LUX", header)
        and "MWH]" in header
    ):
        # SMARD.
        return Conventions(ZoneInfo(CENTRAL_EUROPE))
    return Conventions()
