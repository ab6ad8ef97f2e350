"""What export and the peak add to a meter's `cost_rate`, as linear rows over a plan's steps.

With the mean `net` power of a step, and `most` beyond any that it can have:

    export >= 0,    export >= -net,    export <= most * exports,
    export <= -net + most * (1 - exports),    net <= free + the rise of its period's peak

Export that earns less than import costs is pressed against its two floors. Only where it earns more
do the ceilings matter, and `exports` must then be zero or one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, Constraint, Expression, Param, Reals, Suffix, Var, value
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.bdf.division import Division
from thermohydraulic_mpc.components.base.quantities import seconds_in, units
from thermohydraulic_mpc.components.tariff import Peak, Tariff

# A meter's rating is a guess, and `most` must never bind.
HEADROOM = 100.0

At = Callable[[Any, float], Any]


def _item(quantity: Any, point: float) -> Any:
    return quantity[point]


def write_bill(block: BlockData, meter: Any, division: Division, at: At = _item) -> None:
    """Fill an empty block, by the numbers of the steps. `at` gives a quantity at a time point."""
    tariff, seconds = meter.tariff, np.array(division.ends, float) * seconds_in(meter.time)
    steps, lengths = range(len(seconds) - 1), np.diff(seconds).tolist()
    periods = range(tariff.most_periods(seconds[-1] - seconds[0]) if tariff.has_peak_price else 0)
    block.begins = (seconds[:-1] - seconds[0]).tolist()
    block.export = Var(steps, bounds=(0, None), initialize=0.0, units=units.W)
    block.exports = Var(steps, bounds=(0, 1), initialize=0.0)
    block.rise = Var(periods, bounds=(0, None), initialize=0.0, units=units.W)
    block.scaling_factor = Suffix(direction=Suffix.EXPORT)
    for power in (block.export, block.rise):
        block.scaling_factor.set_value(power, 10 / meter.rating, expand=False)
    block.free = Param(steps, mutable=True, initialize=0.0, units=units.W)
    block.is_in = Param(steps, periods, mutable=True, initialize=0.0)
    net = [
        sum(share * at(meter.net_power, point) for point, share in substeps)
        for substeps in shares_of(division)
    ]
    ends, export, exports = division.ends[1:], block.export, block.exports
    most = [HEADROOM * meter.rating * units.W + abs(at(meter.base_load, end)) for end in ends]

    def rows(listed: Sequence[Any]) -> Constraint:
        return Constraint(range(len(listed)), rule=dict(enumerate(listed)))

    block.floor = rows([(0.0, export[k] + net[k], None) for k in steps])
    block.if_importing = rows([(None, export[k] - most[k] * exports[k], 0.0) for k in steps])
    block.if_exporting = rows(
        [(None, export[k] + net[k] - most[k] * (1 - exports[k]), 0.0) for k in steps]
    )
    rises = [sum(block.is_in[k, p] * block.rise[p] for p in periods) for k in steps]
    block.peak = rows([(0.0, block.free[k] + rises[k] - net[k], None) for k in steps if periods])
    losses = (lengths[k] * units.s * at(meter.export_loss, ends[k]) * export[k] for k in steps)
    block.cost = Expression(
        expr=sum(losses) + sum(meter.peak_price * block.rise[p] for p in periods)
    )
    follow_peak(block, tariff, tariff.first_peak)


def shares_of(division: Division) -> list[list[tuple[float, float]]]:
    """For each step, the ends of its substeps, each with its share of the step."""
    points, last = division.points, division.at_end.tolist()
    return [
        [
            (points[i], (points[i] - points[i - 1]) / (points[end] - points[begin]))
            for i in range(begin + 1, end + 1)
        ]
        for begin, end in zip(last, last[1:], strict=False)
    ]


def follow_peak(block: BlockData, tariff: Tariff, peak: Peak) -> None:
    """Say which period each step is in, and up to what power that is paid for."""
    if len(block.rise):
        first = tariff.period_at(peak.time)
        for k, begin in enumerate(block.begins):
            period = tariff.period_at(peak.time + begin) - first
            block.free[k] = max(tariff.expected_peak, 0.0 if period else tariff.reached(peak))
            for p in block.rise:
                block.is_in[k, p] = float(p == period)


def choose_binaries(meter: Any) -> None:
    """For other solvers: `exports` is binary in the steps whose prices, as they now are, ask it."""
    ends, most_generated = Division.of(meter.time).ends[1:], meter.most_generated
    for exports, end in zip(meter.bill.exports.values(), ends, strict=True):
        loss, base = (value(q[end], exception=False) for q in (meter.export_loss, meter.base_load))
        is_concave = (loss or 0.0) < 0 and not (base or 0.0) >= most_generated
        exports.domain = Binary if is_concave else Reals


def add_bill(meter: Any) -> None:
    """Give the Meter of a discretised model the block `bill`."""
    meter.bill = Block(concrete=True)
    write_bill(meter.bill, meter, Division.of(meter.time))
    choose_binaries(meter)
