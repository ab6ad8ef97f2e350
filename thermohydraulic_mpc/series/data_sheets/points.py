"""A data sheet's points in SI units, checked against what a machine can do."""

import io
import warnings
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.constants import zero_Celsius

from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within
from thermohydraulic_mpc.series.data_sheets.labels import FIELDS, SIDES, Temperature
from thermohydraulic_mpc.series.data_sheets.layouts import Entry, Layouts, NoLayout
from thermohydraulic_mpc.series.decoding import is_workbook, read_bytes
from thermohydraulic_mpc.series.grids import Grid, as_text, read_grid
from thermohydraulic_mpc.series.units import PLAUSIBLE_KELVINS, plausible, to_si

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
# In K: by how much the water warms or cools in the tests of EN 14511, at its most usual point.
USUAL_SPREAD = 5.0
# Heat without a unit is in W, but no machine is so small that all its numbers are below this.
LEAST_WATTS = 1000.0
# The share by which a stated COP may differ from heat over power, as all three are rounded.
ROUNDING = 0.05
MOST_POINTS = 5000


def read_points(
    source: Source,
    *,
    cooling: bool,
    sheet: str | None,
    columns: Mapping[str, str],
    decimal: str | None,
    spread: float | None,
) -> pd.DataFrame:
    """A row for each pair of temperatures, with a column for each of the `FIELDS`."""
    for name in columns.keys() - set(FIELDS):
        raise InputError(f"columns: '{name}' is not a field. {suggestion(str(name), FIELDS)}")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
    layouts = Layouts(cooling, {name: str(header) for name, header in columns.items()}, decimal)
    place = name_of(source)
    with within(place):
        entries = _entries(source, sheet, layouts)
        points = _points(entries, place)
        if spread is None and layouts.inlet_header:
            spread = USUAL_SPREAD
            _warn(
                f"{place}: '{layouts.inlet_header}' is taken for the water's inlet, and the outlet "
                f"for {spread:g} K {'colder' if cooling else 'warmer'}. Give spread to say so, "
                "or as 0 K if it is the outlet."
            )
        points["outlet_temperature"] += (spread or 0.0) * (-1 if cooling else 1)
        _require_physical(points, cooling)
        return _at_full_load(points, place)


def name_of(source: Source) -> str:
    return "the performance table" if isinstance(source, pd.DataFrame) else str(source)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _entries(source: Source, sheet: str | None, layouts: Layouts) -> list[Entry]:
    if isinstance(source, pd.DataFrame):
        return layouts.entries(_as_grid(source))
    path = Path(source)
    sheets = _sheets(path) if sheet is None else []
    if len(sheets) < 2:
        return layouts.entries(read_grid(path, sheet, part_key="sheet"))
    # Of several sheets, those count that hold a table with headers.
    found, faults = {}, []
    for name in sheets:
        try:
            grid = read_grid(path, name, part_key="sheet")
        except InputError:
            continue
        try:
            with within(f"sheet {name}"):
                found[name] = layouts.entries(grid)
        except NoLayout as fault:
            faults.append((grid.cells.size, str(fault)))
    if len(found) > 1:
        raise InputError(f"the sheets {some_of(found)} each hold a table. Name one as sheet.")
    if not found:
        raise InputError(max(faults)[1] if faults else "no sheet has a table. Check the file.")
    return found.popitem()[1]


def _sheets(path: Path) -> list[str]:
    """The visible ones of a workbook. What is wrong with a file is left to `read_grid` to say."""
    import openpyxl

    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            if not is_workbook(content):
                return []
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    except Exception:  # The XML and zip readers below openpyxl raise what they like.
        return []
    return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _as_grid(frame: pd.DataFrame) -> Grid:
    """With its headers as rows, and its index as columns unless that only counts the rows."""
    index = frame.index
    is_pivoted = (
        any(index.names)
        or not pd.api.types.is_integer_dtype(index)
        or not any(isinstance(name, str) for name in frame.columns)
    )
    frame = frame.reset_index(allow_duplicates=True) if is_pivoted else frame
    headers = [frame.columns.get_level_values(i) for i in range(frame.columns.nlevels)]
    rows = [
        ["" if pd.isna(cell) else as_text(cell) for cell in row]
        for row in (*headers, *frame.to_numpy(object))
    ]
    if not frame.size:
        raise InputError("it is empty. Give it a header and rows.")
    return Grid(pd.DataFrame(rows, range(1 - len(headers), len(frame) + 1), dtype=object))


def _points(entries: list[Entry], place: str) -> pd.DataFrame:
    """Indexed by where each stands."""
    sources = _kelvins([entry.source for entry in entries], SIDES[0], place)
    outlets = _kelvins([entry.outlet for entry in entries], SIDES[1], place)
    grouped: dict[object, dict[str, float]] = defaultdict(dict)
    places = {}
    for entry, number, *sides in zip(entries, _in_si(entries), sources, outlets, strict=True):
        point = grouped[key := (entry.point, *sides)]
        if point.setdefault(entry.quantity, number) != number:
            raise InputError(
                f"{entry.place}: {entry.quantity} is given twice at these temperatures. Keep the "
                "table of one machine at full load."
            )
        point.update(zip(SIDES, sides, strict=True))
        places[key] = entry.place
    points = pd.DataFrame(grouped.values(), list(places.values()), list(FIELDS), dtype=float)
    # Makers write zero where the machine does not run.
    points = points[(points[list(FIELDS[2:])].fillna(0.0) != 0).any(axis=1)]
    if not 0 < len(points) <= MOST_POINTS:
        raise InputError(f"it has {len(points):,} points. Give between 1 and {MOST_POINTS:,}.")
    return _completed(points, place)


def _kelvins(temperatures: list[Temperature], side: str, place: str) -> list[float]:
    are_kelvins = min(t.number for t in temperatures) >= PLAUSIBLE_KELVINS[0]
    if are_kelvins and any(t.unit == "degC" for t in temperatures):
        _warn(
            f"{place}: {side} is said to be in °C, but {temperatures[0].number:g} and the others "
            "can only be kelvins, and are read so. Correct the unit."
        )
    converted = {}
    for written in set(temperatures):
        unit = written.unit or "degC"
        with within(side):
            kelvins = to_si(written.number, "K" if are_kelvins and unit == "degC" else unit, "K")
            converted[written] = plausible(round(float(kelvins), 6))
    return [converted[written] for written in temperatures]


def _in_si(entries: list[Entry]) -> list[float]:
    """A power without a unit has that of the heat, and the other way round."""
    powers = [entry for entry in entries if entry.quantity != "cop"]
    usual = next((entry.unit for entry in powers if entry.unit), None)
    if usual is None and powers and max(entry.number for entry in powers) < LEAST_WATTS:
        raise InputError(
            "the heat has no unit, and is too small to be in W. Put the unit into its header, as "
            "in 'heat [kW]'."
        )
    factors: dict[tuple[str, str | None], float] = {}
    for entry in entries:
        if (key := (entry.quantity, entry.unit)) not in factors:
            unit, target = (entry.unit, "") if key[0] == "cop" else (entry.unit or usual, "W")
            with within(entry.quantity):
                factors[key] = float(to_si(1.0, unit, target)) if unit else 1.0
    return [entry.number * factors[entry.quantity, entry.unit] for entry in entries]


def _completed(points: pd.DataFrame, place: str) -> pd.DataFrame:
    """Two of heat, power and COP give the third."""
    given = points[list(FIELDS[2:])]
    for at, row in given[(given <= 0).any(axis=1)].iterrows():
        raise InputError(f"{at}: {row.idxmin()} is {row.min():g}. Give a positive number.")
    for at, row in given[given.count(axis=1) < 2].iterrows():
        raise InputError(
            f"{at} has only {row.first_valid_index()}. Give the heat, and electric_power or cop. "
            "If the table has them under other headers, name those in columns."
        )
    heat, power, cop = given.to_numpy().T
    heat = np.where(np.isnan(heat), power * cop, heat)
    power = np.where(np.isnan(power), heat / cop, power)
    if (differs := np.abs(heat / power / cop - 1) > ROUNDING).any():
        _warn(
            f"{place}: the COP is not heat over power in {some_of(points.index[differs])}. Heat "
            "and power are used. Check these numbers."
        )
    return points.assign(heat=heat, electric_power=power, cop=heat / power)


def _require_physical(points: pd.DataFrame, cooling: bool) -> None:
    source, outlet, cop = (points[name].to_numpy() for name in (*SIDES, "cop"))
    lift = source - outlet if cooling else outlet - source
    if np.median(lift) <= 0:
        raise InputError(
            f"its outlet is {'warmer' if cooling else 'colder'} than its source, so it is no "
            f"{'chiller' if cooling else 'heat pump'}'s. Check which column is which."
        )
    for i in np.flatnonzero(cop * lift >= outlet):
        raise InputError(
            f"{points.index[i]}: a COP of {cop[i]:.3g} at {source[i] - zero_Celsius:g} °C and "
            f"{outlet[i] - zero_Celsius:g} °C is above Carnot's, {outlet[i] / lift[i]:.3g}. Check "
            "the numbers and their units."
        )
    if np.median(cop) <= (0.2 if cooling else 1.0):
        raise InputError(
            f"its COP is about {np.median(cop):.3g}, which is too low for a compressor. Check "
            "which column is which, and their units."
        )


def _at_full_load(points: pd.DataFrame, place: str) -> pd.DataFrame:
    points = points.drop_duplicates().sort_values([*SIDES[::-1], "heat", "cop"])
    if (is_part_load := points.duplicated(list(SIDES), keep="last")).any():
        _warn(
            f"{place}: {some_of(points.index[is_part_load])} left out as part load, since another "
            "has more heat at the same temperatures. Keep only one machine's full load."
        )
    return points[~is_part_load].reset_index(drop=True)
