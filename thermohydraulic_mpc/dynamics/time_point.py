"""A system's equations at one time point, read and differentiated once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Param, Var
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.arrays import Indices
from thermohydraulic_mpc.algebra.functions import CompiledPolynomials
from thermohydraulic_mpc.algebra.kinds import refuse_undiscretised
from thermohydraulic_mpc.algebra.reduction import Reduction
from thermohydraulic_mpc.components.base.quantities import seconds_in
from thermohydraulic_mpc.components.base.saturation import Saturation
from thermohydraulic_mpc.dynamics.connections import Connections
from thermohydraulic_mpc.dynamics.feedback import Feedback
from thermohydraulic_mpc.dynamics.physics import equations_at
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import time_of


class Dynamics:
    """The physics at the last time point, with `rate = gain * state + offset` for each state.

    Every backward formula has this form, so one translation serves all orders and step lengths.
    A plant solves it step after step, a filter differentiates it, a thermostat adds its feedback,
    and a planner repeats it over a horizon. Each selects its rows, and keeps data of its own.

    The columns are the unknowns, the offsets, and the controls but for those that are fixed and
    always reached. The model is only read.

    Args:
        reads_arcs: whether its Arcs are still to be expanded, and plain.
        estimated: Params, fixed Vars and controls that a fit varies. They are columns too, so that
            the equations are differentiated in them like in any unknown.

    Attributes:
        reduction: the polynomials, the columns and the data.
        functions: the physics, the rows of `saturation` and of `feedback`, and the step's cost.
        limits: the components' limits. `one_way` and `mixed` are those of their envelopes.
        gain, step_length: the places of these in the data, in 1/s and s.
    """

    def __init__(self, signals: Signals, reads_arcs: bool, estimated: Sequence[Any] = ()) -> None:
        self.signals, self.point = signals, signals.time.last()
        point, parts = self.point, signals.parts
        self._connections = Connections(signals.model, point) if reads_arcs else None
        self._formula = formula = self._difference_formula()
        self.saturation = Saturation(parts, lambda control: control.index() == point)
        self.feedback = Feedback(signals, point)
        self.limits = [c[point] for part in parts for c in part.limits if c[point].active]
        self.one_way = [flow for part in parts for flow in part.envelope.one_way]
        self.mixed = [part.envelope.mixed for part in parts if part.envelope.mixed]
        states = [state.at(point) for state in signals.states.values()]
        controls = [control.at(point) for control in signals.controls.values()]
        net_powers = [meter.net_power[point] for meter in signals.tariffed.values()]
        links = self._connections.links if self._connections else []
        optional = [*self.saturation.block.rows.values(), *self.feedback.rows.values()]
        cost_rate = sum(rate[point] for rate in signals.quantities("cost_rate"))
        wanted = zip(self.saturation.controls, self.saturation.block.wanted.values(), strict=True)
        set_points = {id(control): given for control, given in wanted}
        estimated = [set_points.get(id(item), item) for item in estimated]
        self.reduction = reduction = Reduction(
            [*equations_at(signals, point), *links, *formula.rates.values()],
            formula.step_length * cost_rate,
            optional=optional,
            outputs=self._outputs(cost_rate),
            varied=[*self.saturation.controls, *formula.offset.values(), *estimated],
            keep=[*states, *controls, *net_powers, *(limit.body for limit in self.limits)],
            redefined=self._connections.heat_flows if self._connections else {},
            keeps_bounds=False,
        )
        self._refuse_other_times()
        rates = set(map(id, signals.rates.values()))
        others = (v for v in reduction.variables if id(v.parent_component()) not in rates)
        refuse_undiscretised(others, reduction.expressions)
        self.physics: Indices = np.arange(len(reduction.rows) - len(optional))
        self._row_of = {id(row): len(self.physics) + i for i, row in enumerate(optional)}
        self.cost_row = len(reduction.rows)
        polynomials = [*reduction.rows, reduction.objective]
        self.functions = reduction.compile(polynomials)
        #: By row, a simpler form that holds as long as the bounds do.
        self.within_bounds = {
            row: simpler
            for row, simpler in enumerate(reduction.within_bounds(polynomials))
            if simpler is not polynomials[row]
        }
        self.gain, self.step_length = map(reduction.symbol, (formula.gain, formula.step_length))
        self.offset_columns = reduction.columns(formula.offset.values())
        self.estimated_columns = reduction.columns(estimated)
        self.state_columns = self._state_columns(states)

    @property
    def model(self) -> BlockData:
        return self.signals.model

    def _difference_formula(self) -> ConcreteModel:
        signals, point = self.signals, self.point
        states, unit = list(signals.states.values()), seconds_in(signals.time)
        formula = ConcreteModel()
        formula.gain = Param(mutable=True, initialize=1.0)
        formula.step_length = Param(mutable=True, initialize=1.0)
        formula.offset = Var(range(len(states)), initialize=0.0)
        formula.offset.fix()
        rows = {
            i: state.at(point, signals.rates[id(state.component)])
            == unit * (formula.gain * state.at(point) + formula.offset[i])
            for i, state in enumerate(states)
        }
        formula.rates = Constraint(range(len(states)), rule=rows)
        return formula

    def _outputs(self, cost_rate: Any) -> list[Any]:
        signals, point = self.signals, self.point
        sides = [limit.to_bounded_expression() for limit in self.limits]
        sections = {
            "reported": [signal.at(point) for signal in signals.reported.values()],
            "lower": [-np.inf if lower is None else lower for lower, _, _ in sides],
            "limited": [body for _, body, _ in sides],
            "upper": [np.inf if upper is None else upper for _, _, upper in sides],
            "one_way": [flow[point] for flow in self.one_way],
            "mixed": [sum(flow[point] for flow in flows) for flows in self.mixed],
            "totals": [
                cost_rate,
                sum(meter.electric_power[point] for meter in signals.meters),
                sum(unmet[point] for unmet in signals.quantities("unmet_heat")),
            ],
        }
        outputs: list[Any] = []
        #: Where each kind stands among the `outputs`.
        self.sections: dict[str, slice] = {}
        for name, expressions in sections.items():
            self.sections[name] = slice(len(outputs), len(outputs) + len(expressions))
            outputs += expressions
        return outputs

    @cached_property
    def outputs(self) -> CompiledPolynomials:
        return self.reduction.compile(self.reduction.observed)

    def row_of(self, constraint: Any) -> int:
        """That of one of the rows of `saturation` or of `feedback`."""
        return self._row_of[id(constraint)]

    def is_current(self) -> bool:
        return self.reduction.is_current() and self.feedback.is_current()

    def _state_columns(self, states: list[Any]) -> Indices:
        for name, state in zip(self.signals.states, states, strict=True):
            if self.reduction.column(state) is None:
                raise InputError(f"The state '{name}' is fixed at the last time point. Unfix it.")
        return self.reduction.columns(states)

    def _refuse_other_times(self) -> None:
        time, point = self.signals.time, self.point
        for item in self.reduction.table.items:
            if item is None or item._index == point:
                continue
            if time_of(item, time) not in (None, point):
                raise InputError(
                    f"An equation at time {point} uses '{item.name}', from another time. A "
                    "plant steps one point at a time: write the link with a DerivativeVar."
                )
