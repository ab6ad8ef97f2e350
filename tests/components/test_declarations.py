"""What is made from a pattern cannot be told from what Pyomo's constructors make."""

import io

import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from pyomo.network import Arc, Port

from tests.models import empty
from thermohydraulic_mpc.components.base.declarations import (
    arc_between,
    constant_over,
    derivative_of,
    mutable_parameter,
    plain_unit,
    port_of,
    ruled_over,
    variable_over,
)

units = pyo.units


def loss(b, t):
    return b.conductance * b.temperature[t]


def balance(b, t):
    return b.loss[t] == t


def by_pyomo():
    m = empty()
    m.temperature = pyo.Var(m.time, units=units.K, initialize=280.0, bounds=(0.0, None))
    m.free = pyo.Var(m.time, units=units.kg / units.s, initialize=1)
    m.conductance = pyo.Param(initialize=2.5, units=units.W / units.K, mutable=True)
    m.loss = pyo.Expression(m.time, rule=loss)
    m.balance = pyo.Constraint(m.time, rule=balance)
    m.port = Port(initialize={"temperature": m.temperature, "flow": (m.free, Port.Extensive)})
    m.other = Port(extends=m.port)
    m.arc = Arc(source=m.port, destination=m.other)
    m.rate = DerivativeVar(m.temperature, wrt=m.time, units=units.K / units.s, initialize=0)
    m.gain = pyo.Expression(m.time, initialize=0.0 * units.W)
    return m


def from_patterns():
    m = empty()
    m.temperature = variable_over(m.time, units.K, 280.0, 0.0, None)
    m.free = variable_over(m.time, units.kg / units.s, 1, None, None)
    m.conductance = mutable_parameter(2.5, units.W / units.K)
    m.loss = ruled_over(pyo.Expression, m.time, loss)
    m.balance = ruled_over(pyo.Constraint, m.time, balance)
    m.port = port_of({"temperature": m.temperature, "flow": m.free}, {"flow": Port.Extensive})
    m.other = Port(extends=m.port)
    m.arc = arc_between(m.port, m.other)
    m.rate = derivative_of(m.temperature, m.time, units.K / units.s)
    m.gain = constant_over(m.time, 0.0 * units.W)
    return m


def printed(m):
    m.pprint(stream := io.StringIO())
    return stream.getvalue()


def test_they_print_clone_and_discretise_alike():
    models = by_pyomo(), from_patterns()
    for theirs, ours in zip(*(m.component_objects() for m in models), strict=True):
        assert type(ours) is type(theirs) and vars(ours).keys() == vars(theirs).keys()
    assert models[1].port.rule_for("flow") is Port.Extensive
    assert printed(models[0]) == printed(models[1])
    clones = [m.clone() for m in models]
    for clone in clones:
        pyo.TransformationFactory("dae.finite_difference").apply_to(clone, nfe=3)
        assert clone.port.dests() == clone.other.sources() == clone.other.arcs() == [clone.arc]
        pyo.TransformationFactory("network.expand_arcs").apply_to(clone)
    assert printed(clones[0]) == printed(clones[1]) != printed(models[1])


def test_a_change_to_one_reaches_no_other():
    changed = from_patterns()
    changed.temperature.fix(1.0)
    changed.temperature.setub(5)
    changed.conductance.set_value(9)
    changed.balance.deactivate()
    changed.port.remove("flow")
    assert printed(from_patterns()) == printed(by_pyomo())


def test_a_parameter_converts_units():
    m = from_patterns()
    m.conductance.set_value(3 * units.kW / units.K)
    assert m.conductance.value == pytest.approx(3000)


def test_products_of_units_are_told_apart():
    m, s = units.m, units.s
    products = [m / s, s / m, m * s, m**2, m**3, m, units.km]
    assert [str(plain_unit(unit)) for unit in products] == [
        str(units.get_units(unit)) for unit in products
    ]
    assert plain_unit(m / s) is plain_unit(m / s)
