"""The columns of a log, which may have gaps, wild values, and repeated or uneven times."""

import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.fitting.table import FitTable, LogFile, LoggedColumn
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.files import located
from thermohydraulic_mpc.series.averaging import means_over
from thermohydraulic_mpc.series.columns import choose
from thermohydraulic_mpc.series.defects import LONGEST_FILLED_GAP, Record, mended
from thermohydraulic_mpc.series.records import SeriesFiles, Source, read_record
from thermohydraulic_mpc.series.stated_units import normalised
from thermohydraulic_mpc.series.units import converts, plausible_range, to_si
from thermohydraulic_mpc.systems.networks.columns import without_unit

MASS_FLOW, VOLUME_FLOW, PLAIN = "kg/s", "m^3/s", "dimensionless"
SPELLINGS = {"-": PLAIN, "1": PLAIN} | {
    unit.lower(): unit for unit in ("Pa", "hPa", "kPa", "MPa", "mbar", "bar", "psi")
}
# A column with a larger share of rows that cannot be used is misread, and not just faulty.
MOST_DROPPED = 0.25


@dataclass(frozen=True)
class Readings:
    """A column's usable rows in order of time, in SI units. Rows at one time are all kept.

    Attributes:
        source: its file and its header, for a report.
        are_means: a row stands for the interval that it starts, and not for an instant.
    """

    record: Record
    path: Path
    source: str
    are_means: bool

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.record.times).as_unit("ns").tz_localize("UTC")

    @property
    def ends(self) -> pd.DatetimeIndex:
        return self.times + pd.to_timedelta(np.nan_to_num(self.record.steps), "s")

    def step_means(self, edges: pd.DatetimeIndex) -> Vector:
        """As an input, which has one value at a time. Steps in a long gap have NaN."""
        record = self.record
        _, firsts, group = np.unique(record.times, return_index=True, return_inverse=True)
        means = np.bincount(group, record.values) / np.bincount(group)
        differs = record.values != record.values[firsts][group]
        differs &= (self.times >= edges[0]) & (self.times < edges[-1])
        for row in np.flatnonzero(differs)[:1]:
            warnings.warn(
                f"In '{record.name}', rows at one time differ, first in line {record.lines[row]}. "
                "Their mean is taken.",
                stacklevel=2,
            )
        record = replace(_only(record, firsts), values=means)
        times, ends = self.times[firsts], self.ends[firsts]
        after_gaps = 1 + np.flatnonzero(
            (times[1:] - ends[:-1]).total_seconds() > LONGEST_FILLED_GAP
        )
        found = np.full(len(edges) - 1, np.nan)
        for rows in np.split(np.arange(len(firsts)), after_gaps):
            # A period that reaches beyond the column's own ends is refused.
            first = edges.searchsorted(times[rows[0]]) if rows[0] else 0
            is_last = rows[-1] == len(firsts) - 1
            last = len(edges) if is_last else edges.searchsorted(ends[rows[-1]], "right")
            if len(own := edges[first:last]) > 1:
                with within(self.path):
                    stretch = mended(_only(record, rows), own[0], own[-1])
                found[first : last - 1] = means_over(stretch, own)
        return found


class Log:
    """The files of a `[fit]` table.

    Args:
        folder: that of the case file.
        origin: the time from which a log's elapsed times count.
        density: kg/m³, which turns a volume flow into a mass flow.
    """

    def __init__(
        self, table: FitTable, folder: Path, origin: pd.Timestamp, density: float | None
    ) -> None:
        self._table, self._folder, self._origin, self._density = table, folder, origin, density
        self._files = SeriesFiles()

    @cached_property
    def names(self) -> dict[str, list[str]]:
        """The headers of the log's columns of numbers, by what they say before any unit."""
        names = defaultdict(list)
        if self._table.file is not None:
            source = self._source(LoggedColumn())
            with within(f"fit.file: {source.path}"):
                for column in self._files.opened(source).columns:
                    names[without_unit(column.name)].append(column.name)
        return dict(names)

    @cached_property
    def is_trajectory(self) -> bool:
        """Whether a row has the temperatures at the end of its step, as in a run's results."""
        if self._table.trajectory is not None or not self.names:
            return bool(self._table.trajectory)
        headers = self._files.opened(self._source(LoggedColumn())).table.names
        return "energy [kWh]" in headers and {"cost", "status"} <= set(map(without_unit, headers))

    def read(
        self,
        entry: LoggedColumn,
        name: str,
        unit: str,
        period: tuple[pd.Timestamp, pd.Timestamp] | None = None,
    ) -> Readings:
        """The column for the model's quantity of this `name` and SI `unit`.

        A typical year is laid over the `period`.
        """
        source = self._source(entry)
        with within(source.path):
            file = self._files.opened(source)
            wanted = name if entry.column is None and entry.file is None else entry.column
            if entry.file is None and len(self.names.get(wanted or "", ())) == 1:
                wanted = self.names[wanted or ""][0]
            column = choose(file.columns, wanted, unit, name, file.conventions.usual)
            stated = self._stated_unit(entry, column.name, column.unit, unit)
            is_volume = unit == MASS_FLOW and self._density and converts(stated, VOLUME_FLOW)
            source = replace(source, column=column.name, unit=stated)
            is_typical = file.timeline.kind == "typical"
            start, end = period if period and is_typical else (self._origin, None)
            if is_typical and not period:
                raise InputError("it holds a typical year, and no measurements. Give a log.")
            target = VOLUME_FLOW if is_volume else unit
            record = _usable(read_record(source, target, name, start, end, self._files))
        if is_volume and self._density:
            record.values = record.values * self._density
        is_amount = not converts(record.written_unit, target)
        are_means = is_amount or source.time_marks in ("start", "end")
        return Readings(record, source.path, f"{source.path.name}: {column.name}", are_means)

    def _source(self, entry: LoggedColumn) -> Source:
        shared = set(LogFile.model_fields) if entry.file is None else {"timezone"}
        options = self._table.model_dump(include=shared) | entry.model_dump(exclude_none=True)
        if options["file"] is None:
            raise InputError('fit.file is missing. Name the log, as in file = "log.csv".')
        return Source(located(self._folder, options.pop("file")), **options)

    def _stated_unit(self, entry: LoggedColumn, header: str, known: str | None, unit: str) -> str:
        """The readers know the units of temperature and power in a header, and no others."""
        targets = [unit, *[VOLUME_FLOW] * (unit == MASS_FLOW)]
        found = re.search(r"[\[(]([^\[\]()]+)[\])]\s*$", header)
        written = _spelt(found[1]) if found else ""
        in_brackets = next((t for t in targets if written and converts(written, t)), None)
        if entry.unit is None:
            if not (known or in_brackets):
                example = {"K": "degC", "delta_K": "K", PLAIN: "%"}.get(unit, unit)
                raise InputError(
                    f"the unit of '{header}' is not stated, or not known. Add unit, such as "
                    f"'{example}'."
                )
            return known or written
        given = _spelt(entry.unit)
        if in_brackets and not (
            converts(given, in_brackets)
            and np.isclose(to_si(7.0, given, in_brackets), to_si(7.0, written, in_brackets), atol=0)
        ):
            raise InputError(
                f"'{header}' is in {written}, and unit says {entry.unit}. Leave unit out, or "
                "correct the file's header."
            )
        return given


def _spelt(unit: str) -> str:
    """Headers come in any letter case, in which Pint would take a millibar for a megabar."""
    lowered = unit.replace(" ", "").lower()
    if any(converts(lowered, flow) for flow in (MASS_FLOW, VOLUME_FLOW)):
        return lowered
    return SPELLINGS.get(lowered) or normalised(unit.strip())


def _only(record: Record, rows: np.ndarray) -> Record:
    fields = ("times", "steps", "values", "lines", "offsets")
    return replace(record, **{name: getattr(record, name)[rows] for name in fields})


def _usable(record: Record) -> Record:
    """A logger writes words and impossible numbers where a sensor fails. Those become gaps."""
    faults = [message.rpartition(". ")[0] for _, message in record.defects]
    is_usable = np.isfinite(record.values) & ~np.isnat(record.times)
    if record.unit == "K":
        low, high = plausible_range(f"{record.purpose} {record.name}")
        wild = np.flatnonzero(is_usable & ((record.values < low) | (record.values > high)))
        is_usable[wild] = False
        faults += (
            f"line {record.lines[row]}: in {record.written_unit}, it is "
            f"{record.values[row] - 273.15:.5g} degC, which is not a plausible temperature"
            for row in wild
        )
    rows = np.flatnonzero(is_usable)
    if len(faults) > MOST_DROPPED * (len(faults) + len(rows)):
        raise InputError(
            f"{len(faults)} rows of '{record.name}' cannot be used, such as {faults[0]}. Check the "
            "column and its unit, and empty the cells that mark missing values."
        )
    if not len(rows):
        raise InputError(f"'{record.name}' has no values. Choose another column.")
    if faults:
        warnings.warn(
            f"In '{record.name}', {len(faults)} of the rows cannot be used and are left out, such "
            f"as {faults[0]}.",
            stacklevel=3,
        )
    return replace(_only(record, rows[np.argsort(record.times[rows], kind="stable")]), defects=[])
