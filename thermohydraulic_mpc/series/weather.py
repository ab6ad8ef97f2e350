"""The codes, units and times of weather files."""

import re
from datetime import UTC

import numpy as np
import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.conventions import Conventions, TimeMarks
from thermohydraulic_mpc.series.grids import Grid
from thermohydraulic_mpc.series.numbers import numbers
from thermohydraulic_mpc.series.tables import Table
from thermohydraulic_mpc.series.zones import fixed_zone

#: By the pattern of a column's name: what it holds, and what the row's time is to it.
Codes = dict[str, tuple[str, TimeMarks]]
GLOBAL, DIFFUSE = "global horizontal irradiance (GHI)", "diffuse horizontal irradiance (DHI)"
DIRECT = "direct normal irradiance (DNI)"
DWD_STATION: Codes = {
    "TT_TU|TT_10|TT_STD|TT_TER|TT": ("air temperature [°C]", "instant"),
    "TMK": ("air temperature [°C]", "start"),
    r"V_TE0*(\d+)": (r"soil temperature at \1 cm [°C]", "instant"),
    r"V_TE0*(\d+)M": (r"soil temperature at \1 cm [°C]", "start"),
    "FG_LBERG|GS_10": (f"{GLOBAL} [J/cm²]", "end"),
    "FD_LBERG|DS_10": (f"{DIFFUSE} [J/cm²]", "end"),
    "ATMO_LBERG|LS_10": ("long-wave irradiance [J/cm²]", "end"),
    "FG_STRAHL": (f"{GLOBAL} [J/cm²]", "start"),
    "FD_STRAHL": (f"{DIFFUSE} [J/cm²]", "start"),
    "TD_10|TD|TM5_10|TF_STD": ("", "instant"),
}
DWD_REFERENCE_YEAR: Codes = {
    "t": ("air temperature [°C]", "instant"),
    "B": ("direct horizontal irradiance [W/m²]", "end"),
    "D": (f"{DIFFUSE} [W/m²]", "end"),
    r"B\+D": (f"{GLOBAL} [W/m²]", "end"),
}
PVGIS: Codes = {
    "T2m": ("air temperature [°C]", "instant"),
    r"G\(h\)": (f"{GLOBAL} [W/m²]", "instant"),
    r"Gb\(n\)": (f"{DIRECT} [W/m²]", "instant"),
    r"Gd\(h\)": (f"{DIFFUSE} [W/m²]", "instant"),
    r"IR\(h\)": ("long-wave irradiance [W/m²]", "instant"),
    r"G\(i\)": ("global irradiance on the plane [W/m²]", "instant"),
    r"Gb\(i\)": ("direct irradiance on the plane [W/m²]", "instant"),
    r"Gd\(i\)": ("diffuse irradiance on the plane [W/m²]", "instant"),
    r"Gr\(i\)": ("reflected irradiance on the plane [W/m²]", "instant"),
    "P": ("photovoltaic power [W]", "instant"),
}
OPEN_METEO: Codes = {
    r".*_(max|min|mean|sum)(?![a-z]).*": ("", "start"),
    r".*(_instant|temperature|dew_?point).*": ("", "instant"),
    r".*(radiation|irradiance).*": ("", "end"),
}
BRIGHT_SKY: Codes = {"temperature|dew_point": ("", "instant"), "solar": ("", "end")}
#: By position: the name, what the row's time is to it, and the number that stands for none.
EPW_COLUMNS: dict[int, tuple[str, TimeMarks, str]] = {
    6: ("dry bulb air temperature [°C]", "instant", "99[.,]90*"),
    7: ("dew point [°C]", "instant", "99[.,]90*"),
    13: (f"{GLOBAL} [W/m²]", "end", "9999([.,]0*)?"),
    14: (f"{DIRECT} [W/m²]", "end", "9999([.,]0*)?"),
    15: (f"{DIFFUSE} [W/m²]", "end", "9999([.,]0*)?"),
}


def weather_conventions(table: Table) -> Conventions | None:
    """Those of the table's publisher, if it is a known one. Coded names get their meaning."""
    names = [re.sub(r"[\s_]+", "_", name.upper()) for name in table.names]
    if {"MESS_DATUM", "MESSDATUM"} & set(names):
        return _dwd_station(table, names)
    if {"MM", "DD", "HH", "T"} <= set(names) and {"RW", "RG"} & set(names):
        return _dwd_reference_year(table, names)
    if {"TIME", "TIME(UTC)", "TIME_(UTC)"} & set(names) and (
        {"T2M", "G(H)"} <= set(names) or "H_SUN" in names
    ):
        return _pvgis(table, is_typical="H_SUN" not in names)
    if "utc_offset_seconds" in table.notes:
        # Open-Meteo names a zone, and keeps the offset of the day of the download all year.
        zone = fixed_zone(_seconds(table.notes["utc_offset_seconds"]) / 3600)
        return _explained(table, OPEN_METEO, Conventions(zone))
    if {"TIMESTAMP", "SOURCE_ID", "TEMPERATURE"} <= set(names):
        return _explained(table, BRIGHT_SKY, Conventions())
    return None


def _explained(table: Table, codes: Codes, conventions: Conventions) -> Conventions:
    for column, name in enumerate(table.names):
        for pattern, (meaning, marks) in codes.items():
            if found := re.fullmatch(pattern, name.replace(" ", "_"), re.IGNORECASE):
                table.names[column] = f"{name}: {found.expand(meaning)}" if meaning else name
                conventions.time_marks[column] = marks
                break
        if re.search(r": global |^shortwave_radiation(?!_)", table.names[column]):
            conventions.usual.append(column)
    return conventions


def _dwd_station(table: Table, names: list[str]) -> Conventions:
    ignored = [i for i, name in enumerate(names) if re.match("STATIONS_?ID|QN|EOR|.*_WOZ", name)]
    column = names.index("MESS_DATUM" if "MESS_DATUM" in names else "MESSDATUM")
    if any(name.endswith("_10") for name in names):
        # The ten-minute values were kept in Central European standard time until 2000.
        times = table.rows[column]
        early = times.str.replace(r"^(19\d{6})(\d{4})$", r"\1T\2+01:00", regex=True)
        if not early.equals(times):
            table.rows = table.rows.copy()
            table.rows[column] = early.str.replace(r"^(2\d{7})(\d{4})$", r"\1T\2Z", regex=True)
    return _explained(table, DWD_STATION, Conventions(UTC, ignored=ignored))


def _dwd_reference_year(table: Table, names: list[str]) -> Conventions:
    """It has the direct and the diffuse irradiance, and gets a column of their sum."""
    if {"B", "D"} <= set(names):
        parts = table.rows[[names.index("B"), names.index("D")]]
        watts = parts.apply(pd.to_numeric, errors="coerce")
        # A negative part marks a missing value.
        total = watts.where(watts >= 0).sum(axis=1, skipna=False)
        table.rows = table.rows.copy()
        table.rows[len(names)] = total.map("{:g}".format).mask(total.isna(), "")
        table.names.append("B+D")
    return _explained(table, DWD_REFERENCE_YEAR, Conventions(fixed_zone(1)))


def _pvgis(table: Table, is_typical: bool) -> Conventions:
    conventions = _explained(table, PVGIS, Conventions(UTC, is_typical=is_typical))
    stated = [text for key, text in table.notes.items() if "irradiance_time_offset" in key]
    if stated:
        conventions.delays = _delays(table, _number(stated[0]))
    return conventions


def _delays(table: Table, hours: float) -> dict[int, int]:
    """PVGIS tells when in the hour its satellite saw the place."""
    if not abs(hours) <= 1:
        raise InputError("its irradiance time offset is not within an hour. Download it again.")
    sunlight = [i for i, name in enumerate(table.names) if re.search(r"\(\w+I\)", name)]
    return dict.fromkeys(sunlight, round(3600 * hours))


def is_energy_plus(grid: Grid) -> bool:
    return bool(grid.cells.iat[0, 0].upper() == "LOCATION" and grid.cells.shape[1] > 20)


def energy_plus(grid: Grid) -> tuple[Table, Conventions]:
    cells = grid.cells
    rows = cells.loc[cells[0].str.fullmatch(r"\d{1,4}"), [1, 2, 3, *EPW_COLUMNS]]
    if rows.empty or rows[[1, 2, 3]].duplicated().any():
        raise InputError(
            "this EPW file has no rows, several rows an hour, or several years. Use an hourly one."
        )
    rows = rows[(rows[1].str.lstrip("0") != "2") | (rows[2] != "29")].copy()
    for column, (_, _, missing) in EPW_COLUMNS.items():
        rows[column] = rows[column].mask(rows[column].str.fullmatch(missing), "")
    names = ["month", "day", "hour ending", *(name for name, _, _ in EPW_COLUMNS.values())]
    table = Table(names, rows.set_axis(range(len(names)), axis=1), grid.separator)
    conventions = Conventions(fixed_zone(_number(cells.iat[0, 8])), usual=[3, 5])
    conventions.time_marks = {i: marks for i, (_, marks, _) in enumerate(EPW_COLUMNS.values(), 3)}
    head = " ".join(np.ravel(cells.iloc[:8, :10]))
    offset = re.search(r"Irradiance Time Offset \(h\): ?([-+.\d]+)", head)
    if offset or (cells.iat[0, 1] == "unknown" and cells.iat[0, 4] == "ECMWF/ERA"):
        # Whatever zone it names, PVGIS writes as hour 1 what its other files have at 00:00 UTC.
        conventions.zone = fixed_zone(1)
        conventions.time_marks = dict.fromkeys(conventions.time_marks, "instant")
        conventions.delays = _delays(table, _number(offset[1]) + 1) if offset else {}
    return table, conventions


def _seconds(offset: str) -> int:
    digits = re.sub(r"[.,]0{1,2}$|[.,'\s]", "", offset)
    if not re.fullmatch(r"[-+]?\d{1,6}", digits) or int(digits) % 900:
        raise InputError(f"utc_offset_seconds is '{offset}'. Write whole seconds, such as 3600.")
    return int(digits)


def _number(text: str) -> float:
    return float(numbers(pd.Series([text]), None, usual="any")[0][0])
