"""What the files of well-known publishers mean but do not say."""

import re
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.grids import Grid
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.tables import Table, plain, series_table
from thermohydraulic_mpc.series.zones import CENTRAL_EUROPE, fixed_zone

DWD_COLUMNS = {
    r"(TT_TU|TT_10|TT|TMK)": "air temperature [°C]",
    r"V_TE0*(\d+)M?": r"soil temperature at \1 cm [°C]",
}
EPW_COLUMNS = {
    1: "month",
    2: "day",
    3: "hour",
    6: "dry bulb air temperature [°C]",
    7: "dew point [°C]",
}


@dataclass
class Conventions:
    """`usual` is the column that is meant if none is named, and `missing` a number that is none."""

    zone: tzinfo | None = None
    day_first: bool | None = None
    usual: int | None = None
    missing: float | None = None
    ignored: list[int] = field(default_factory=list)


def recognise(grid: Grid) -> tuple[Table, Conventions]:
    """The file's table, with clearer names where its publisher's are codes."""
    if grid.cells.iat[0, 0].upper() == "LOCATION" and grid.cells.shape[1] > 20:
        return _energy_plus(grid)
    table = series_table(grid)
    names = [plain(name).upper().replace(" ", "_") for name in table.names]
    header = " ".join(table.names).upper()
    if {"MESS_DATUM", "MESSDATUM"} & set(names):
        return table, _weather_service(table, names)
    if {"MM", "DD", "HH", "T"} <= set(names) and {"RW", "RG"} & set(names):
        # The German weather service's test reference years.
        table.names[names.index("T")] = "t: air temperature [°C]"
        return table, Conventions(fixed_zone(1))
    if "utc_offset_seconds" in table.notes:
        # Open-Meteo names a zone, and keeps the offset of the day of the download all year.
        return table, Conventions(fixed_zone(_seconds(table.notes["utc_offset_seconds"]) / 3600))
    if {"HOURUTC", "TIMEUTC"} & set(names):
        # Energinet's Energi Data Service.
        price = re.compile(r"^(?:spot|dayahead)price(dkk|eur)$", re.IGNORECASE)
        table.names = [price.sub(r"\g<0> [\1/MWh]", name) for name in table.names]
    if re.search(r"\bMTU\b", header):
        # ENTSO-E says CET and means the local clock.
        is_central = re.search(r"MTU \(CET", header)
        return table, Conventions(ZoneInfo(CENTRAL_EUROPE) if is_central else None, day_first=True)
    if (
        re.search(r"AUFL.{1,2}SUNG|RESOLUTIONS?\b|DEUTSCHLAND/LUX|GERMANY/LUX", header)
        and "MWH]" in header
    ):
        # SMARD.
        return table, Conventions(ZoneInfo(CENTRAL_EUROPE))
    return table, Conventions()


def _weather_service(table: Table, names: list[str]) -> Conventions:
    for column, name in enumerate(names):
        for pattern, meaning in DWD_COLUMNS.items():
            if found := re.fullmatch(pattern, name):
                table.names[column] = f"{table.names[column]}: {found.expand(meaning)}"
    ignored = [i for i, name in enumerate(names) if re.match("STATIONS_?ID|QN|EOR", name)]
    return Conventions(UTC, ignored=ignored)


def _energy_plus(grid: Grid) -> tuple[Table, Conventions]:
    cells = grid.cells
    rows = cells.loc[cells[0].str.fullmatch(r"\d{1,4}"), list(EPW_COLUMNS)]
    if len(rows) not in (8760, 8784) and rows[[1, 2, 3]].duplicated().any():
        raise InputError(
            "this EPW file has several rows an hour, or several years. Use an hourly one."
        )
    rows = rows[(rows[1].str.lstrip("0") != "2") | (rows[2] != "29")]
    names = list(EPW_COLUMNS.values())
    table = Table(names, rows.set_axis(range(len(names)), axis=1), grid.separator)
    return table, Conventions(fixed_zone(_number(cells.iat[0, 8])), usual=3, missing=99.9)


def _seconds(offset: str) -> int:
    digits = re.sub(r"[.,]0{1,2}$|[.,'\s]", "", offset)
    if not re.fullmatch(r"[-+]?\d+", digits) or int(digits) % 900:
        raise InputError(f"utc_offset_seconds is '{offset}'. Write whole seconds, such as 3600.")
    return int(digits)


def _number(text: str) -> float:
    return float(numbers(pd.Series([text]), None, usual=".")[0][0])
