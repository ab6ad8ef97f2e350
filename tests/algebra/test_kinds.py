"""Every kind of Pyomo component is read or refused, by every way into the package."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.incidence_analysis import solve_strongly_connected_components
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, empty

METHODS = ["decomposition", "subgradient", "monolithic"]


class Doubling(ExternalGreyBoxModel):
    def input_names(self):
        return ["given"]

    def output_names(self):
        return ["twice"]


class Veto(ActiveComponent):
    """A kind that no solver has heard of."""

    def __init__(self):
        super().__init__(ctype=Veto)


def disjunct(block, x, y):
    block.odd = Disjunct()
    block.odd.row = pyo.Constraint(expr=x >= 1)


def disjunction(block, x, y):
    block.odd = Disjunction(expr=[[x == 0], [y == 0]])


def complementarity(block, x, y):
    block.odd = Complementarity(expr=complements(x >= 0, y >= 0))


def ordered_set(block, x, y):
    block.odd = pyo.SOSConstraint(rule=lambda _: [x, y], sos=1)


def logic(block, x, y):
    block.wanted = pyo.BooleanVar()
    block.odd = pyo.LogicalConstraint(expr=pyo.lor(block.wanted, x >= 1))


def piecewise(block, x, y):
    block.odd = pyo.Piecewise(
        y, x, pw_pts=[0, 1, 1e4], f_rule=[0, 2, 1], pw_constr_type="EQ", pw_repn="SOS2"
    )


def grey_box(block, x, y):
    block.odd = ExternalGreyBoxBlock()
    block.odd.set_external_model(Doubling(), inputs=[x], outputs=[y])


def matrix(block, x, y):
    block.odd = MatrixConstraint([1, 1], [0, 1], [0, 2], [1], [None], [x, y])


def unknown(block, x, y):
    block.odd = Veto()


KINDS = [disjunct, disjunction, complementarity, ordered_set, logic, piecewise, grey_box, matrix]
KINDS.append(unknown)


def bowl():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=(m.x - 2.5) ** 2 + (m.y - 3) ** 2)
    return m


def solved(m, solver=None):
    pyo.assert_optimal_termination((solver or pyo.SolverFactory("ipopt_embedded")).solve(m))
    return m


def house():
    """Warm enough to need no heat for two hours."""
    m = empty(2 * HOUR)
    m.house = th.FloorHeating(time=m.time, cells=1, air_temperature=293.15, price=PRICE)
    return m


def heats(m):
    return m.house.heat_pump.heat[HOUR * 2], m.house.heat_pump.heat[0]


def discretised_house():
    m = house()
    th.discretize(m, 2, history=True)
    return m


@pytest.mark.parametrize("add", KINDS)
def test_the_solver_refuses_it_also_between_solves_and_behind_a_reference(add):
    m, solver = bowl(), pyo.SolverFactory("ipopt_embedded")
    solved(m, solver)
    m.extra = pyo.Block()
    add(m.extra, m.x, m.y)
    with pytest.raises(th.InputError, match=r"'extra\.odd.* is an active"):
        solver.solve(m)
    view = pyo.ConcreteModel()
    view.extra = pyo.Reference([m.extra])
    with pytest.raises(th.InputError, match=r"'extra\.odd"):
        solver.solve(view)
    m.extra.deactivate()
    assert solved(m, solver).x.value == pytest.approx(2.5)
    m.extra.activate()
    with pytest.raises(th.InputError, match=r"'extra\.odd"):
        solver.solve(m)


@pytest.mark.parametrize("add", KINDS)
def test_plans_and_plants_refuse_it_before_changing_the_model(add):
    m = house()
    add(m, *heats(m))
    for enter in (
        *(lambda method=method: th.Controller(m, 2, method=method) for method in METHODS),
        lambda: th.Controller(m, 2, method="thermostat"),
        lambda: th.solve(m),
        lambda: th.Plant(m, HOUR, 295),
        lambda: th.simulate(m, step=HOUR, initial_temperature=295),
        lambda: th.bilinear_form(m),
    ):
        with pytest.raises(th.InputError, match="'odd.* is an active"):
            enter()
    assert len(m.time) == 2


@pytest.mark.parametrize("add", KINDS)
def test_a_controller_refuses_it_outside_its_block_if_it_involves_the_block(add):
    m = discretised_house()
    m.far = pyo.Var(range(2), bounds=(0, 1))
    m.unrelated, m.related = pyo.Block(), pyo.Block()
    if add is not unknown:
        add(m.unrelated, *m.far.values())
    controller = th.Controller(m.house)
    add(m.related, *heats(m))
    with pytest.raises(th.InputError, match=r"'related\.odd.* 'house' but lies outside"):
        controller.step(295.15)


@pytest.mark.parametrize("add", [disjunction, ordered_set, logic])
def test_activating_it_is_noticed(add):
    m, solver = bowl(), pyo.SolverFactory("ipopt_embedded")
    add(m, m.x, m.y)
    for part in (m.odd, *m.component_objects(Disjunct)):
        part.deactivate()
    solved(m, solver)
    m.odd.activate()
    with pytest.raises(th.InputError, match="'odd'"):
        solver.solve(m)


def test_the_remedies_work():
    m = bowl()
    disjunction(m, m.x, m.y)
    for side, chosen in zip(m.odd.disjuncts, (True, False), strict=True):
        side.indicator_var.fix(chosen)
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(m)
    assert (solved(m).x.value, m.y.value) == pytest.approx((0, 3), abs=1e-6)

    m = bowl()
    complementarity(m, m.x, m.y)
    marked = pyo.TransformationFactory("mpec.nl").create_using(m)
    with pytest.raises(th.InputError, match="'odd' is an active Complementarity"):
        solved(marked)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert solved(m).x.value * m.y.value == pytest.approx(0, abs=1e-6)


def test_a_convex_piecewise_function_is_read_and_an_untransformed_one_refused():
    m = bowl()
    m.floor = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 10], f_rule=[0, 1, 19], pw_constr_type="LB")
    # The point nearest to (2.5, 3) on y = 2 x - 1.
    assert (solved(m).x.value, m.y.value) == pytest.approx((2.1, 3.2))
    m.table = PiecewiseLinearFunction(points=[0, 1, 10], function=lambda x: x * x)
    with pytest.raises(th.InputError, match="'table' is an active PiecewiseLinearFunction"):
        solved(m)


def test_arcs_and_connectors_must_be_expanded():
    m = bowl()
    m.left, m.right = Port(initialize={"level": m.x}), Port(initialize={"level": m.y})
    m.link = Arc(source=m.left, destination=m.right)
    with pytest.raises(th.InputError, match="'link' is an active Arc"):
        solved(m)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert solved(m).x.value == pytest.approx(2.75)

    m = bowl()
    m.left, m.right = pyo.Connector(), pyo.Connector()
    m.left.add(m.x, "level")
    m.right.add(m.y, "level")
    m.link = pyo.Constraint(expr=m.left == m.right)
    with pytest.raises(th.InputError, match="Connector 'left' is not expanded"):
        solved(m)


def test_derivatives_and_integrals_must_be_discretised():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: (m.x[t] - t**2) ** 2 + t**2)
    m.cost = pyo.Objective(rule=lambda m: m.area)
    with pytest.raises(th.InputError, match="Integral 'area'"):
        solved(m)
    m.rate = DerivativeVar(m.x)
    m.rise = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == 2 * t)
    with pytest.raises(th.InputError, match="DerivativeVar 'rate'"):
        solved(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=2)
    assert pyo.value(solved(m).cost) == pytest.approx(1 / 3, rel=1e-3)


def test_a_derivative_declared_after_discretising_is_refused_by_a_plan():
    m = discretised_house()
    m.slope = DerivativeVar(m.house.heat_pump.heat, wrt=m.time)
    m.gentle = pyo.Constraint(m.time, rule=lambda m, t: m.slope[t] <= 0.1)
    with pytest.raises(th.InputError, match="DerivativeVar 'slope'"):
        th.Controller(m)


def test_a_boolean_is_no_number():
    m = bowl()
    m.wanted = pyo.BooleanVar(initialize=True)
    m.row = pyo.Constraint(expr=pyo.Expr_if(m.wanted, m.x, m.y) <= 1)
    with pytest.raises(th.InputError, match="'wanted' is a ScalarBooleanVar"):
        solved(m)


def test_references_are_read_once_and_followed():
    m, solver = bowl(), pyo.SolverFactory("ipopt_embedded")
    m.part = pyo.Block(range(2))
    m.part[0].cap = pyo.Constraint(expr=m.x**2 == 4)
    m.part[1].cap = pyo.Constraint(expr=m.y <= 1)
    view = pyo.ConcreteModel()
    view.cost, view.again = pyo.Reference(m.cost), pyo.Reference([m.cost])
    view.caps, view.first = pyo.Reference(m.part[:].cap), pyo.Reference([m.part[0]])
    solved(view, solver)
    assert (m.x.value, m.y.value) == pytest.approx((2, 1))
    m.part[1].cap.set_value(m.y <= 2)
    solved(view, solver)
    assert m.y.value == pytest.approx(2)
    m.part[0].more = pyo.Constraint(expr=m.y <= 0.5)
    m.cost.sense = pyo.maximize
    solved(view, solver)
    assert m.y.value == pytest.approx(0, abs=1e-6)


def test_pyomo_solves_strongly_connected_components_with_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=2)
    m.rows = pyo.ConstraintList()
    for row in (m.x[0] ** 3 == 27, m.x[1] * m.x[2] == 4 * m.x[0], m.x[1] ** 2 - m.x[2] == 13):
        m.rows.add(row)
    solve_strongly_connected_components(m, solver=pyo.SolverFactory("ipopt_embedded"))
    assert [x.value for x in m.x.values()] == pytest.approx([3, 4, 3])


def test_vars_count_wherever_they_are_declared():
    m, other = bowl(), pyo.ConcreteModel()
    other.z = pyo.Var(bounds=(None, 1))
    m.off = pyo.Block()
    m.off.w = pyo.Var(bounds=(None, 2))
    m.off.never = pyo.Constraint(expr=m.x == 9)
    m.off.deactivate()
    m.below = pyo.Constraint(range(2), rule={0: m.x <= other.z, 1: m.y <= m.off.w})
    assert (solved(m).x.value, m.y.value) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda m: setattr(m.x, "domain", pyo.Integers), "'x' is discrete"),
        (lambda m: setattr(m.x, "domain", pyo.RangeSet(0, 10, 2)), "'x' is discrete"),
        (lambda m: m.switch.unfix(), "'switch' is discrete"),
        (lambda m: m.end.unfix(), "'within' is a range with a variable end"),
        (lambda m: m.x.setub(float("nan")), "bound has no usable value"),
        (lambda m: m.other.activate(), "cost, other are all active"),
    ],
)
def test_a_change_that_cannot_be_honoured_is_refused(change, message):
    m, solver = bowl(), pyo.SolverFactory("ipopt_embedded")
    m.switch, m.end = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.switch.fix(1)
    m.end.fix(9)
    m.within = pyo.Constraint(expr=pyo.inequality(0, m.x + m.switch, m.end))
    m.other = pyo.Objective(expr=m.x)
    m.other.deactivate()
    change(solved(m, solver))
    with pytest.raises(th.InputError, match=message):
        solver.solve(m)


def test_a_continuous_domain_and_a_replaced_block_are_honoured():
    m, solver = bowl(), pyo.SolverFactory("ipopt_embedded")
    m.part = pyo.Block(pyo.Any)
    m.part[1].cap = pyo.Constraint(expr=m.y <= 1)
    solved(m, solver).x.domain = pyo.UnitInterval
    assert solved(m, solver).x.value == pytest.approx(1)
    del m.part[1]
    m.part[2].cap = pyo.Constraint(expr=m.y <= 2)
    assert solved(m, solver).y.value == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_plans_honour_referenced_constraints_and_objectives(method):
    m = discretised_house()
    heat = m.house.heat_pump.heat
    m.least = pyo.Constraint(m.time, rule=lambda m, t: heat[t] >= 700)
    m.house.least = pyo.Reference(m.least)
    controller = th.Controller(m.house, method=method, restarts=0)
    assert controller.step(295.15).controls["heat_pump.heat"] == pytest.approx(700, rel=1e-4)

    m.most = pyo.Constraint(m.time, rule=lambda m, t: heat[t] <= 900)
    m.warmth = pyo.Objective(expr=sum(heat.values()), sense=pyo.maximize)
    m.house.most, m.house.warmth = pyo.Reference(m.most), pyo.Reference(m.warmth)
    assert controller.step(295.15).controls["heat_pump.heat"] == pytest.approx(900, rel=1e-4)

    heat[HOUR].domain = pyo.Integers
    heat[HOUR].setub(850.5)
    assert controller.step(295.15).controls["heat_pump.heat"] == 850
    heat[HOUR].domain = pyo.RangeSet(0, 1000, 100)
    with pytest.raises(th.InputError, match="is discrete"):
        controller.step(295.15)


def test_a_reference_to_a_foreign_block_is_refused_by_a_controller():
    m = house()
    m.rules = pyo.Block()
    m.house.rules = pyo.Reference([m.rules])
    with pytest.raises(th.InputError, match="Reference to the block 'rules'"):
        th.Controller(m.house, 2)


@pytest.mark.parametrize("times", [[HOUR, 2 * HOUR], [2 * HOUR]])
def test_a_thermostat_refuses_an_equation_that_only_a_plan_can_keep(times):
    m = discretised_house()
    m.held = pyo.Constraint(times, rule=lambda m, t: m.house.heat_pump.heat[t] == 500)
    with pytest.raises(th.InputError, match="thermostat cannot honour the constraint 'held'"):
        th.Controller(m, method="thermostat")


def test_a_thermostat_takes_an_equation_that_only_defines_a_total():
    m = discretised_house()
    m.total = pyo.Var()
    m.adding = pyo.Constraint(expr=m.total == sum(m.house.heat_pump.heat.values()))
    assert th.Controller(m, method="thermostat").step(295.15).status == "conventional"
    m.total.setlb(5000)
    with pytest.raises(th.InputError, match="thermostat cannot honour the constraint 'adding'"):
        th.Controller(m, method="thermostat")


def test_a_plant_refuses_an_integral_over_a_set_that_is_not_discretised():
    m = house()
    m.depth = ContinuousSet(bounds=(0, 1))
    m.weight, m.share = Integral(m.depth, wrt=m.depth, rule=lambda m, z: z**2), pyo.Var(m.time)
    heat = m.house.heat_pump.heat
    m.sharing = pyo.Constraint(m.time, rule=lambda m, t: m.share[t] == m.weight * heat[t])
    with pytest.raises(th.InputError, match="Integral 'weight'"):
        th.Plant(m, HOUR, 295)


def test_a_plant_counts_a_referenced_equation_once():
    m = house()
    m.house.twice = pyo.Var(m.time)
    heat = m.house.heat_pump.heat
    m.doubling = pyo.Constraint(m.time, rule=lambda m, t: m.house.twice[t] ** 3 == 8 * heat[t])
    m.house.twice[:] = 10
    m.house.doubling, m.house.again = pyo.Reference(m.doubling), pyo.Reference(m.doubling)
    after = th.Plant(m.house, HOUR, 295).step({"pump.mass_flow": 0.3, "heat_pump.heat": 1000})
    assert after["twice"] == pytest.approx(20)


def test_fix_flows_leaves_a_disjunct_to_the_solver():
    m = discretised_house()
    flow = m.house.pump.mass_flow
    m.slow, m.fast = Disjunct(), Disjunct()
    m.slow.row = pyo.Constraint(expr=flow[HOUR] <= 0.1)
    m.fast.row = pyo.Constraint(expr=flow[HOUR] >= 0.2)
    m.either = Disjunction(expr=[m.slow, m.fast])
    flow.fix(0.3)
    th.fix_flows(m)
    assert m.slow.row.active and m.fast.row.active
    assert m.house.pipe.outlet.mass_flow[HOUR].value == pytest.approx(0.3)
