"""Energy, of each interval or as a meter's running total, turned into power."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.series.defects import LONGEST_FILLED_GAP, Record, usual_steps
from thermohydraulic_mpc.series.meters import counted, is_meter
from thermohydraulic_mpc.series.timeline import Timeline
from thermohydraulic_mpc.series.times import SECOND, Times
from thermohydraulic_mpc.series.units import AMOUNTS, to_si

LONGEST_RISE_OF_A_LOAD = 18 * 3600


def _in_order(times: Times, values: NDArray[np.float64]) -> NDArray[np.intp]:
    rows = np.flatnonzero(~np.isnat(times) & np.isfinite(values))
    return rows[np.argsort(times[rows], kind="stable")]


def is_running_total(name: str, timeline: Timeline, values: NDArray[np.float64]) -> bool:
    times = timeline.wall - np.nan_to_num(timeline.offsets).astype(np.int64) * SECOND
    rows = _in_order(times, values)
    # The hour that autumn repeats is not told apart yet, so each time counts once.
    distinct, firsts = np.unique(times[rows], return_index=True)
    if not is_meter(name, values[rows[firsts]]):
        return False
    if len(distinct) and np.ptp(distinct) < LONGEST_RISE_OF_A_LOAD * SECOND:
        warnings.warn(
            f"'{name}' is taken for a meter's running total. Add meter, as true or false, to say "
            "whether it is.",
            stacklevel=2,
        )
    return True


def as_rates(record: Record, is_total: bool) -> Record:
    """The record, whose values are amounts in its written unit, as rates in its SI unit."""
    per_unit = to_si(1.0, record.written_unit, AMOUNTS[record.unit])
    if is_total:
        record = _between_readings(record)
        return replace(record, values=per_unit * record.values)
    if not np.any(record.steps > 0):
        raise InputError(f"'{record.name}' has one row, and so no interval. Give it more.")
    return replace(record, values=per_unit * record.values / record.steps)


def _between_readings(record: Record) -> Record:
    """A row for each interval between a meter's readings. The last reading only ends one."""
    rows = _in_order(record.times, record.values)
    is_repeat = np.diff(record.times[rows]) == 0 * SECOND
    for at in np.flatnonzero(is_repeat & (np.diff(record.values[rows]) != 0)):
        time, (first, second) = record.times[rows[at]], record.lines[rows[at : at + 2]]
        message = f"lines {first} and {second} have different values for {time}Z. Keep one."
        record.defects.append((time, message))
    rows = np.delete(rows, 1 + np.flatnonzero(is_repeat))
    if len(rows) < 2:
        raise InputError(f"'{record.name}' has fewer than two readings. Give it more.")
    with within(f"'{record.name}'"):
        count = counted(record.times[rows].astype(np.int64), record.values[rows])
    for event, positions in count.events.items():
        record.cautions += [(record.times[row], f"the meter {event}") for row in rows[positions]]
    times = record.times[rows[count.kept]]
    spans, usual = np.diff(times) / SECOND, usual_steps(times)[:-1]
    missed = (spans > usual_steps(record.times[rows])[count.kept[:-1]]) & (np.diff(count.kept) == 1)
    record.cautions += [(time, "the meter misses readings") for time in times[:-1][missed]]
    # The energy of a long gap is known, but not when it was used.
    rates = np.where(spans - usual > LONGEST_FILLED_GAP, np.nan, count.rates)
    # Every time in the file keeps its row, also one whose reading is not believed.
    grid = np.unique(record.times[(record.times >= times[0]) & (record.times <= times[-1])])
    interval = np.searchsorted(times, grid[:-1], "right") - 1
    starts = rows[count.kept[interval]]
    return replace(
        record,
        times=grid[:-1],
        steps=np.diff(grid) / SECOND,
        values=rates[interval],
        lines=record.lines[starts],
        offsets=record.offsets[starts],
    )
