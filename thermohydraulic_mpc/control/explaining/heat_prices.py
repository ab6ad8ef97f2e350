"""The marginal price of heat: the slope of a plan's Lagrangian in the heat drawn at each place."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.inputs import Kind, kind_of
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.decomposition.problem import Problem

# The step of the difference quotient: this share of the largest demand, or of a small house's.
DEMAND_STEP, SMALL_DEMAND = 1e-6, 1e3


def heat_prices(problem: Problem, x: Vector, weights: Vector) -> pd.DataFrame:
    """`weights` are those of the program's functions in the Lagrangian."""
    ends = pd.Index(problem.grid.seconds, name="time")
    lengths = np.diff(ends, prepend=0.0)
    per_watt = dict([*_at_demands(problem, x, weights), *_at_stores(problem, x, weights)])
    prices = {name: slopes[: len(ends)] / lengths for name, slopes in per_watt.items()}
    return pd.DataFrame(prices, ends, dtype=float)


def _at_demands(problem: Problem, x: Vector, weights: Vector) -> Iterator[tuple[str, Vector]]:
    """An input may stand for many consumers. Its price is that of a watt among them all."""
    signals = problem.signals
    demanding = {id(p): p for p in signals.parts if p.component("heat_demand") is not None}
    drawn = [
        part.heat_demand
        for part in demanding.values()
        if not any(id(inner) in demanding for inner in parts(part) if inner is not part)
    ]
    inputs = {n: s for n, s in signals.inputs.items() if kind_of(s.component) is Kind.DEMAND}
    if not (drawn and inputs):
        return
    before = problem.values_over_time(drawn, x)
    amount = DEMAND_STEP * max(before.max(), SMALL_DEMAND)
    for name, signal in inputs.items():
        rise, after = problem.with_more_input(signal, amount, x, weights, drawn)
        if watts := float((after - before)[0].sum()):
            yield name, rise / watts


def _at_stores(problem: Problem, x: Vector, weights: Vector) -> Iterator[tuple[str, Vector]]:
    """A watt that is drawn from a heat capacity C takes 1/C from the rate of its temperature."""
    signals = problem.signals
    capacities = {
        id(state): value(capacity, exception=False)
        for part in signals.parts
        if not isinstance(part.parent_block(), Pipe)
        for state, capacity in part.heat_stores
    }
    if not any(capacities.values()):
        return
    slopes = problem.cost_of_drifts(x, weights).T
    for (name, state), slope in zip(signals.states.items(), slopes, strict=True):
        if capacity := capacities.get(id(state.component)):
            yield name, -slope / capacity
