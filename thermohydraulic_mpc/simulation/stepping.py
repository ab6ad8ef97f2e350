"""One implicit time step of a model, solved by Newton's method."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Param
from pyomo.core.expr import identify_variables
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.kinds import owners, refuse_undiscretised
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.algebra.structure import active_constraints
from thermohydraulic_mpc.components.base.quantities import seconds_in
from thermohydraulic_mpc.components.base.saturation import Saturation
from thermohydraulic_mpc.dynamics.signals import Signal, Signals
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.indexing import items_at, time_of
from thermohydraulic_mpc.numerics.staged import SingularSystem, Stage
from thermohydraulic_mpc.simulation.safeguards import capacity_of

MOST_ITERATIONS = 60
TOLERANCE = 1e-10
# Old factors are used for as long as each iteration shrinks the step this much.
CONTRACTION = 0.05
# Of the continuation, as multiples of a state's own inertia.
FIRST_INERTIA, LEAST_INERTIA, MOST_INERTIA = 30.0, 0.3, 1e6
MOST_PSEUDO_STEPS = 60


def difference_formulas(signals: Signals) -> set[int]:
    """The id of each Constraint with which discretising replaced a derivative."""
    return {
        id(rate.parent_block().component(f"{rate.local_name}_disc_eq"))
        for rate in signals.rates.values()
    }


def equations_at(signals: Signals, point: float) -> list[Any]:
    """The physics at one time point, without the formulas for its derivatives.

    Inequalities, and equations among controls alone, bind a controller but not the plant.
    """
    time = signals.time
    differences = difference_formulas(signals)
    controls = {id(control.component) for control in signals.controls.values()}

    def is_on_controls(row: Any) -> bool:
        variables = identify_variables(row.expr)
        return all(id(variable.parent_component()) in controls for variable in variables)

    equations = []
    active = active_constraints(signals.model)
    in_force = set(map(id, active))
    for container in owners(active):
        if id(container) in differences or len(container) < len(time) - 1:
            continue
        rows = [r for r in items_at(container, time, point) if id(r) in in_force and r.equality]
        if container.parent_block().local_name.endswith("_expanded"):
            equations += rows
            continue
        kept = [row for row in rows if not is_on_controls(row)]
        earlier = items_at(container, time, time.prev(point))
        if kept and earlier and _numbers_in(rows[0].expr) != _numbers_in(earlier[0].expr):
            raise InputError(
                f"'{container.name}' changes with the time itself, and a plant repeats one time "
                "point. Put what changes into an input."
            )
        equations += kept
    return equations


def _numbers_in(node: Any) -> list[float]:
    if isinstance(node, int | float):
        return [node]
    if not node.is_expression_type():
        return []
    return [number for argument in node.args for number in _numbers_in(argument)]


def pair_equations(program: Program) -> Indices:
    """For each unknown, the equation that determines it. Raises unless they match."""
    rows, columns = program.functions.pattern
    graph = sparse.csr_matrix(
        (np.ones(len(rows)), (rows, columns)), (program.functions.count, program.size)
    )
    row_of = maximum_bipartite_matching(graph, perm_type="row").astype(np.intp)
    if len(free := np.flatnonzero(row_of < 0)):
        raise InputError(
            f"No equation determines {some_of(program.members[j][0].name for j in free)}. "
            "Add one, or declare the variable that is to be chosen with control=True."
        )
    if len(surplus := np.setdiff1d(np.flatnonzero(program.live), row_of)):
        raise InputError(
            f"{some_of(program.constraints[row].name for row in surplus)}: with the controls "
            "given, there are more equations than unknowns. Remove one, or unfix a variable."
        )
    return row_of


class ImplicitStep:
    """The model's equations at one time point, with `rate = gain * state + offset` for each state.

    Every backward formula has this form, so one translation serves all orders and step lengths.
    The model must have its Arcs expanded, and is only read. `outputs` must use every input and
    control. `feedback` pairs controls that are not given after all with the rows that decide them.
    """

    def __init__(
        self, signals: Signals, outputs: Sequence[Any], feedback: Sequence[tuple[Any, Any]] = ()
    ) -> None:
        self._signals = signals
        self.point = point = signals.time.last()
        states = list(signals.states.values())
        # Kept, as Pyomo's items refer to their model only weakly.
        self._formula = formula = ConcreteModel()
        formula.gain = Param(mutable=True, initialize=1.0)
        formula.offset = Param(range(len(states)), mutable=True, initialize=0.0)
        formula.rates = Constraint(
            range(len(states)),
            rule={
                i: state.at(point, signals.rates[id(state.component)])
                == seconds_in(signals.time) * (formula.gain * state.at(point) + formula.offset[i])
                for i, state in enumerate(states)
            },
        )
        self.given = {**signals.inputs, **signals.controls}
        regulated = {id(control): control for control, _ in feedback}
        self._saturation = saturation = Saturation(
            signals.model, lambda v: v.index() == point and id(v) not in regulated
        )
        self.program = program = Program(
            [
                *equations_at(signals, point),
                *formula.rates.values(),
                *saturation.block.rows.values(),
                *(row for _, row in feedback),
            ],
            frozen=[control.at(point) for control in signals.controls.values()],
            varied=[*saturation.controls, *regulated.values()],
            keep=[state.at(point) for state in states],
            outputs=outputs,
            keeps_bounds=False,
        )
        self._refuse_other_times()
        rates = set(map(id, signals.rates.values()))
        others = (v for v in program.variables if id(v.parent_component()) not in rates)
        refuse_undiscretised(others, program.expressions)
        self._gain = program.symbol(formula.gain)
        self._offsets = np.array([program.symbol(p) for p in formula.offset.values()], np.intp)
        wanted = dict(
            zip(map(id, saturation.controls), saturation.block.wanted.values(), strict=True)
        )
        items = [signal.at(point) for signal in self.given.values()]
        symbols = [program.symbol(wanted.get(id(item), item)) for item in items]
        self._symbols = np.array(symbols, np.intp)
        #: Which of `given` the equations need. A price, for one, is needed only for outputs.
        self.needed = np.isin(self._symbols, list(program.functions.parameters))
        self.state_columns = self._state_columns(states)
        self._rows = pair_equations(program)
        self._stage: Stage | None = None
        self.refresh()

    def refresh(self) -> None:
        """Read the model's Params anew, and forget the old factors."""
        self._saturation.refresh(capacity_of)
        self._data = self.program.read_data(skip=set(self._symbols.tolist()))
        self._factored = False

    def set_parameter(self, parameter: Any, number: float) -> None:
        """Change one Param, which is quicker than `refresh`."""
        parameter.set_value(number)
        if (symbol := self.program.symbol(parameter)) is not None:
            self._data[symbol] = number

    def _state_columns(self, states: list[Signal]) -> Indices:
        for name, state in zip(self._signals.states, states, strict=True):
            if self.program.column(state.at(self.point)) is None:
                raise InputError(f"The state '{name}' is fixed at the last time point. Unfix it.")
        return self.program.columns(state.at(self.point) for state in states)

    def _refuse_other_times(self) -> None:
        time = self._signals.time
        for item in self.program.table.items:
            if item is not None and time_of(item, time) not in (None, self.point):
                raise InputError(
                    f"An equation at time {self.point} uses '{item.name}', from another time. A "
                    "plant steps one point at a time: write the link with a DerivativeVar."
                )

    def solve(self, guess: Vector, given: Vector, gain: float, offsets: Vector) -> Vector:
        """`given` holds the values of the attribute of that name."""
        self._data[self._symbols] = given
        self._set_formula(gain, offsets)
        if not len(guess):
            return guess
        for start in self._starts(guess):
            try:
                return self._newton(start)
            except SingularSystem:
                self._factored = False
        if (found := self._continued(guess, gain, offsets)) is None:
            raise SolveError(
                "The model's equations have no unique solution with these controls and inputs. "
                "If the flow stops, give each Junction a volume."
            )
        return found

    def _set_formula(self, gain: float, offsets: Vector) -> None:
        data = self._data
        data[self._offsets] = offsets
        if self._gain is not None and data[self._gain] != gain:
            # Factors for a much shorter step would make every correction look converged.
            data[self._gain], self._factored = gain, False
        self.program.set_data(data)

    def _continued(self, x: Vector, gain: float, offsets: Vector) -> Vector | None:
        """Pseudo-transient continuation: approach the solution in short steps of a second time.

        Where valves follow the temperatures, Newton's method converges only from nearby. Each
        state gets extra inertia, which shrinks after a success and grows after a failure.
        """
        inertia = FIRST_INERTIA
        for _ in range(MOST_PSEUDO_STEPS if self._gain is not None else 0):
            extra = inertia * gain if inertia >= LEAST_INERTIA else 0.0
            self._set_formula(gain + extra, offsets - extra * x[self.state_columns])
            try:
                x = self._newton(x.copy())
            except SingularSystem:
                self._factored, inertia = False, 10 * inertia
                if inertia > MOST_INERTIA:
                    break
                continue
            if not extra:
                return x
            inertia /= 3
        return None

    def _starts(self, guess: Vector) -> Iterator[Vector]:
        yield guess.copy()
        # At rest, a quadratic pressure loss has no slope to lead Newton's method away.
        flowing = self.program.start()
        flowing[self.state_columns] = guess[self.state_columns]
        yield flowing

    def slopes(
        self, x: Vector, outputs: Sequence[int], given: Sequence[int]
    ) -> tuple[Vector, Vector]:
        """How the states, and below them some outputs, follow each offset and some of `given`.

        `x` is the last solution.
        """
        program, stage, data = self.program, self._stage, self._data
        functions = program.functions
        assert stage is not None
        jacobian, residual, values = functions.jacobian(x), functions(x), program.outputs(x)
        by_given, direct = (
            np.zeros((functions.count, len(given))),
            np.zeros((len(outputs), len(given))),
        )
        for column, symbol in enumerate(self._symbols[list(given)]):
            changed, size = data.copy(), 1e-6 * max(abs(data[symbol]), 1.0)
            changed[symbol] += size
            program.set_data(changed)
            by_given[:, column] = (functions(x) - residual) / size
            direct[:, column] = (program.outputs(x)[outputs] - values[outputs]) / size
        # An offset enters the equations just as the gain times its state does.
        changed = data.copy()
        changed[self._gain] *= 2
        program.set_data(changed)
        by_offset = (functions.jacobian(x) - jacobian)[:, self.state_columns] / data[self._gain]
        program.set_data(data)
        stage.factorise(functions.jacobian_entries(x))
        moves = np.zeros((program.size, by_offset.shape[1] + len(given)))
        moves[stage.unknowns] = -stage.solve(np.hstack([by_offset.toarray(), by_given])[stage.rows])
        shown = np.vstack([moves[self.state_columns], program.outputs.jacobian(x)[outputs] @ moves])
        count = len(self.state_columns)
        shown[count:, count:] += direct
        return shown[:, :count], shown[:, count:]

    def _newton(self, x: Vector) -> Vector:
        functions = self.program.functions
        if self._stage is None:
            typical = functions.jacobian_entries(x)
            entries, columns = np.arange(len(typical)), np.arange(len(x))
            self._stage = Stage(functions, entries, self._rows, columns, typical)
        stage = self._stage
        scale = self.program.scale[stage.unknowns]

        def correction() -> tuple[Vector, float]:
            step = stage.solve(functions(x)[stage.rows])
            return step, float(np.abs(step / scale).max(initial=0.0))

        step, size = correction() if self._factored else (x, np.nan)
        fresh = False
        for _ in range(MOST_ITERATIONS):
            if size < TOLERANCE:
                x[stage.unknowns] -= step
                return x
            if not np.isnan(size):
                # The test is on Newton's next step, which no scaling of the equations affects.
                origin = x[stage.unknowns]
                for length in 0.5 ** np.arange(12 if fresh else 1):
                    x[stage.unknowns] = origin - length * step
                    next_step, next_size = correction()
                    if next_size < size:
                        break
                if next_size < CONTRACTION * size:
                    step, size, fresh = next_step, next_size, False
                    continue
                if fresh and (size < 1e3 * TOLERANCE or self._is_down_to_rounding(x)):
                    return x
                if not (fresh or next_size < size):
                    x[stage.unknowns] = origin
            stage.factorise(functions.jacobian_entries(x))
            self._factored = fresh = True
            step, size = correction()
        raise SingularSystem

    def _is_down_to_rounding(self, x: Vector) -> bool:
        """At a double root, such as a flow at rest, the residual vanishes before the step does."""
        functions = self.program.functions
        rows, columns = functions.pattern
        sizes = np.maximum(np.abs(x), self.program.scale)[columns]
        terms = np.bincount(rows, np.abs(functions.jacobian_entries(x)) * sizes, functions.count)
        return bool(np.all((np.abs(functions(x)) <= 1e-14 * terms)[self._rows]))
