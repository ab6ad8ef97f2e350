"""The transformation: one difference equation for each derivative and time point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pyomo.core import Constraint, Param, Transformation, TransformationFactory, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.misc import add_discretization_equations

from thermohydraulic_mpc.bdf.division import Counts
from thermohydraulic_mpc.bdf.refinement import refine, retake_integrals
from thermohydraulic_mpc.bdf.stencil import Stencil
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import (
    components,
    derivatives,
    is_discretized,
    join_index,
    split_index,
    time_position,
)

HIGHEST_ORDER = 5
DEFAULT_ELEMENTS = 10


def history_of(state: Var) -> Any:
    """The Param with the state's values before the first time point; None if it has none."""
    return state.parent_block().component(f"{state.local_name}_history")


@TransformationFactory.register("dae.bdf", doc="Discretise by backward differentiation formulas")
class BDFTransformation(Transformation):
    """Discretise a `pyomo.dae` model by a backward differentiation formula.

    Options of `apply_to`:
        wrt: the ContinuousSet; may be left out if there is only one.
        nfe: the least number of intervals. Points that the set already has are kept. By default
            a set with inner points is taken as it is, and any other gets 10 intervals.
        order: 1 to 5, by default 2.
        history: the times before the first point at which the states are known, or True for
            `order - 1` times spaced like the first step. Each state `x` gets a mutable Param
            `x_history`, indexed by these times, for its values there.
        tail: further steps after the set's end, each as a multiple of its first step.
        keep_fixed: whether a Var that is fixed, and is no state, is fixed at the new points too.
        substeps: the parts into which each interval is divided: one count, or a tuple whose last
            holds for all further intervals. Unless it is 1, the formula starts anew from backward
            Euler in each interval, as suits controls that jump between them.
    """

    def _apply_to(
        self,
        model: BlockData,
        wrt: ContinuousSet | None = None,
        nfe: int | None = None,
        order: int = 2,
        history: bool | Sequence[float] = False,
        tail: Sequence[float] = (),
        keep_fixed: bool = False,
        substeps: Counts = 1,
    ) -> None:
        time = _time_set(model, wrt)
        if nfe is None:
            nfe = len(time) - 1 if len(time) > 2 else DEFAULT_ELEMENTS
        # The set changes for everything that it indexes, also outside the block that was passed.
        model = time.model()
        _check(model, time, nfe, order, history)
        _check_substeps(substeps)
        with collector_paused():
            division = refine(model, time, nfe, tail, keep_fixed, substeps)
            grid = list(time)
            past = _past_times(grid, order, history)
            time.get_discretization_info().update(
                scheme=f"BDF{order}",
                nfe=len(grid) - 1,
                history=tuple(past),
                tail=division.tail_points,
            )
            if substeps != 1:
                time.get_discretization_info().update(division=(division.ends, substeps, len(tail)))
            retake_integrals(model)
            weights = division.formulas(past, order)
            for derivative in derivatives(model, time):
                if past:
                    _add_history(derivative.get_state_var(), time, past)
                _discretise(model, derivative, time, weights)


def _time_set(model: BlockData, wrt: ContinuousSet | None) -> ContinuousSet:
    if wrt is None:
        candidates = [
            found for found in components(model.model(), ContinuousSet) if not is_discretized(found)
        ]
        if len(candidates) != 1:
            raise InputError(
                f"The model has {len(candidates)} ContinuousSets left to discretise. "
                "Name the time set with wrt=."
            )
        return candidates[0]
    if not isinstance(wrt, ContinuousSet):
        raise InputError(f"wrt must be a ContinuousSet, not {type(wrt).__name__}.")
    if wrt.model() is not model.model():
        # As in `create_using`, which passes the original's set along with a clone.
        twin = model.model().find_component(wrt)
        if twin is None:
            raise InputError(f"'{wrt.name}' is not in this model. Pass its own time set as wrt.")
        return twin
    return wrt


def _check(
    model: BlockData, time: ContinuousSet, nfe: int, order: int, history: bool | Sequence[float]
) -> None:
    if is_discretized(time):
        raise InputError(f"'{time.name}' is already discretised. Start from a fresh model.")
    require_order(order)
    if not isinstance(nfe, Integral) or nfe < 1:
        raise InputError(f"nfe is {nfe!r}. Give a whole number of intervals, at least 1.")
    if not isinstance(history, bool) and (
        len(set(history)) < len(history) or not all(point < time.first() for point in history)
    ):
        raise InputError(f"history is {history!r}. Give distinct times before {time.first()}.")
    for derivative in derivatives(model, time):
        sets = derivative.get_continuousset_list()
        if sum(wrt is time for wrt in sets) > 1:
            raise InputError(
                f"'{derivative.name}' is a second derivative in time. Give the first derivative "
                "a Var of its own and differentiate that."
            )
        if len(sets) > 1 and history is not False:
            raise InputError(
                f"'{derivative.name}' is a mixed derivative, which cannot carry a history. "
                "Give the derivative in space a Var of its own and differentiate that."
            )


def _check_substeps(substeps: Counts) -> None:
    counts = substeps if isinstance(substeps, tuple) else (substeps,)
    if not counts or not all(isinstance(count, Integral) and count >= 1 for count in counts):
        raise InputError(f"substeps is {substeps!r}. Give a whole number from 1 up, or a tuple.")


def _past_times(grid: list[float], order: int, history: bool | Sequence[float]) -> list[float]:
    if not isinstance(history, bool):
        return sorted(history)
    lags = range(order - 1, 0, -1) if history else ()
    return [grid[0] - lag * (grid[1] - grid[0]) for lag in lags]


def _add_history(state: Var, time: ContinuousSet, past: list[float]) -> None:
    sets = [past if subset is time else subset for subset in state.index_set().subsets()]
    history = Param(*sets, mutable=True, units=state.get_units())
    state.parent_block().add_component(f"{state.local_name}_history", history)


def _discretise(
    model: BlockData, derivative: DerivativeVar, time: ContinuousSet, weights: dict[float, Stencil]
) -> None:
    block = derivative.parent_block()
    position = time_position(derivative, time)
    assert position is not None
    if len(derivative.get_continuousset_list()) == 1:
        rule = _DifferenceEquation(derivative.local_name, position, time.first(), weights)
        rows = Constraint(derivative.index_set(), rule=rule)
        block.add_component(f"{derivative.local_name}_disc_eq", rows)
    else:
        inner = derivative.get_derivative_expression()
        derivative.set_derivative_expression(_in_time(inner, position, weights))
        if not derivative.is_fully_discretized():
            return
        add_discretization_equations(block, derivative)
    block.reclassify_component_type(derivative, Var)
    # Pyomo's Simulator looks for the derivatives in this list.
    vars(model).setdefault("_pyomo_dae_reclassified_derivativevars", []).append(derivative)


@dataclass
class _DifferenceEquation:
    """A rule that finds its variables through the block, so that it survives a clone."""

    derivative: str
    position: int
    start: float
    weights: dict[float, Stencil]

    def __call__(self, block: BlockData, *index: Any) -> Any:
        now, rest = split_index(index, self.position)
        if now == self.start:
            return Constraint.Skip
        derivative = block.component(self.derivative)
        state = derivative.get_state_var()
        terms = []
        for point, weight in self.weights[now]:
            at = join_index(point, rest, self.position)
            if point < self.start:
                terms.append(weight * history_of(state)[at])
            else:
                terms.append(MonomialTermExpression((weight, state[at])))
        slope = LinearExpression(terms)
        if derivative.get_units() is not None:
            slope = slope * derivative.get_units()
            if state.get_units() is not None:
                slope = slope / state.get_units()
        return derivative[join_index(now, rest, self.position)] == slope


def _in_time(
    inner: Callable[..., Any], position: int, weights: dict[float, Stencil]
) -> Callable[..., Any]:
    """The time stencil around another set's, in the protocol of Pyomo's own schemes."""

    def slope(*index: Any) -> Any:
        now, rest = split_index(index, position)
        if now not in weights:
            raise IndexError("no equation at the first point")
        return sum(
            weight * inner(*join_index(point, rest, position)) for point, weight in weights[now]
        )

    return slope


def require_order(order: Any) -> None:
    if not isinstance(order, Integral) or not 1 <= int(order) <= HIGHEST_ORDER:
        raise InputError(f"order is {order!r}. Give a whole number from 1 to {HIGHEST_ORDER}.")
