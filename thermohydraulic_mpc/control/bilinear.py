"""The paper's bilinear form of a model, as sparse matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from scipy import sparse

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.quantities import Role, seconds_in
from thermohydraulic_mpc.dynamics.physics import equations_at, expanded
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError

GROUPS = ("states", "controls", "algebraics", "disturbances")


@dataclass(frozen=True)
class BilinearForm:
    """`dθ/dt = A θ + B u + C z + D d + Σ X[v] ((Y[v] ṁ) ∘ (Z[v] v))`, for v in θ, u, z and d.

    Attributes:
        states, flows, controls, algebraics, disturbances: The names of the entries of θ, ṁ, u, z
            and d. Equal variables appear once. The disturbance "1" is the number one, and is there
            if a rate has a constant term.
        A, B, C, D: The matrices of the linear terms.
        X, Y, Z: The matrices of the bilinear terms, under the keys "states", "controls",
            "algebraics" and "disturbances".
    """

    states: list[str]
    flows: list[str]
    controls: list[str]
    algebraics: list[str]
    disturbances: list[str]
    A: sparse.csr_array
    B: sparse.csr_array
    C: sparse.csr_array
    D: sparse.csr_array
    X: dict[str, sparse.csr_array]
    Y: dict[str, sparse.csr_array]
    Z: dict[str, sparse.csr_array]

    def rates(self, values: dict[str, float]) -> Vector:
        """The rates dθ/dt, from the `values` by name of everything in the five lists."""
        known = {"1": 1.0, **values}
        flows = np.array([known[name] for name in self.flows])
        total = np.zeros(len(self.states))
        for group, linear in zip(GROUPS, (self.A, self.B, self.C, self.D), strict=True):
            v = np.array([known[name] for name in getattr(self, group)])
            total += linear @ v + self.X[group] @ ((self.Y[group] @ flows) * (self.Z[group] @ v))
        return total


def bilinear_form(model: BlockData) -> BilinearForm:
    """The model's differential equations in the paper's form.

    Args:
        model: A Block of components. It is not changed.

    Raises:
        InputError: If an equation is not of that form. The message names it. Upwinding is bilinear
            only where bounds keep the flow from reversing, as a Pump's do.
    """
    signals = Signals(expanded(model))
    point = signals.time.last()
    states = [state.at(point) for state in signals.states.values()]
    rates = [s.at(point, signals.rates[id(s.component)]) for s in signals.states.values()]
    controls = [control.at(point) for control in signals.controls.values()]
    inputs = [signal.at(point) for signal in signals.inputs.values()]
    program = Program(
        equations_at(signals, point), keep=[*states, *rates, *controls], varied=inputs
    )
    program.set_data(program.read_data())
    state, other, factor, number = _terms(program, program.columns(rates))
    number = number / seconds_in(signals.time)

    names = {j: _name(group, signals) for j, group in enumerate(program.members)}
    names[program.size] = "1"
    flow_variables = [v for p in parts(signals.model) for v, role in p.roles if role is Role.FLOW]
    is_flow = np.zeros(program.size + 1, bool)
    is_flow[[j for v in flow_variables if (j := program.column(v[point])) is not None]] = True
    given = [j for item in inputs if (j := program.column(item)) is not None]
    is_flow[[j for j in given if names[j].endswith("mass_flow")]] = True
    swap = is_flow[other] & (factor < program.size)
    other, factor = np.where(swap, factor, other), np.where(swap, other, factor)
    product = factor < program.size
    for term in np.flatnonzero(product & ~is_flow[factor]):
        raise InputError(
            f"The rate of '{list(signals.states)[state[term]]}' multiplies '{names[other[term]]}' "
            f"by '{names[factor[term]]}', and neither is a mass flow. It has no bilinear form."
        )

    used = set(other.tolist())
    columns = {
        "states": program.columns(states).tolist(),
        "controls": [j for j in map(program.column, controls) if j in used or not is_flow[j]],
        "disturbances": [j for j in (*given, program.size) if j in used],
    }
    columns["algebraics"] = sorted(used.difference(*columns.values()))
    flows, flow_position = np.unique(factor[product], return_inverse=True)
    linear, X, Y, Z = [], {}, {}, {}
    for group in GROUPS:
        position = np.full(program.size + 1, -1)
        position[columns[group]] = np.arange(len(columns[group]))
        width, at = len(columns[group]), position[other]
        plain, mixed = (at >= 0) & ~product, (at >= 0) & product
        linear.append(_matrix(number[plain], state[plain], at[plain], (len(states), width)))
        # One product for each volume and flow, as in the paper: Z holds differences of ±1.
        keys = state[mixed] * len(flows) + flow_position[mixed[product]]
        pairs, pair = np.unique(keys, return_inverse=True)
        size, count = np.zeros(len(pairs)), np.arange(len(pairs))
        np.maximum.at(size, pair, np.abs(number[mixed]))
        volume, flow = np.divmod(pairs, max(len(flows), 1))
        X[group] = _matrix(size, volume, count, (len(states), len(pairs)))
        Y[group] = _matrix(np.ones(len(pairs)), count, flow, (len(pairs), len(flows)))
        Z[group] = _matrix(number[mixed] / size[pair], pair, at[mixed], (len(pairs), width))
    u, z, d = ([names[j] for j in columns[group]] for group in GROUPS[1:])
    A, B, C, D = linear
    return BilinearForm(
        list(signals.states), [names[j] for j in flows], u, z, d, A, B, C, D, X, Y, Z
    )


def _terms(program: Program, rates: Indices) -> tuple[Indices, Indices, Indices, Vector]:
    """Each term of each rate: the state's position, two columns, and the coefficient."""
    functions = program.functions
    state_of = np.full(program.size + 1, -1)
    state_of[rates] = np.arange(len(rates))
    own = state_of[functions.first] >= 0
    rows, columns = functions.pattern
    with_rate = rows[state_of[columns] >= 0]
    irregular = np.bincount(with_rate, minlength=functions.count) > 1
    irregular[functions.row[own & (functions.second < program.size)]] = True
    irregular[functions.row[state_of[functions.second] >= 0]] = True
    if functions.remainder:
        irregular[np.intersect1d(functions.remainder.rows, with_rate)] = True
    for row in np.flatnonzero(irregular):
        raise InputError(
            f"'{program.constraints[row].parent_component().name}' is not bilinear. If it carries "
            "heat with a flow, bound that flow at zero so that it cannot reverse."
        )
    row_state, divisor = np.full(functions.count, -1), np.ones(functions.count)
    row_state[functions.row[own]] = state_of[functions.first[own]]
    divisor[functions.row[own]] = -functions.coefficients[own]
    terms = ~own & (row_state[functions.row] >= 0) & (functions.coefficients != 0)
    row = functions.row[terms]
    numbers = functions.coefficients[terms] / divisor[row]
    return row_state[row], functions.first[terms], functions.second[terms], numbers


def _name(group: list[Any], signals: Signals) -> str:
    """Among equal variables, a state's or a control's name says the most."""
    names = [v.parent_component().getname(True, relative_to=signals.model) for v in group]
    return str(max(names, key=lambda name: name in signals.states or name in signals.controls))


def _matrix(
    entries: Vector, rows: Indices, columns: Indices, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((entries, (rows, columns)), shape)
