import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import differentiate, identify_variables
from scipy.optimize import LinearConstraint, minimize

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, pitch, random_system
from thermohydraulic_mpc.decomposition import coordinates
from thermohydraulic_mpc.decomposition.discretised_problem import DiscretisedProblem
from thermohydraulic_mpc.decomposition.general import GeneralSubproblems
from thermohydraulic_mpc.decomposition.quadratic import QuadraticProgram
from thermohydraulic_mpc.decomposition.reduced_space import ReducedSpace
from thermohydraulic_mpc.decomposition.structured import StructuredSubproblems
from thermohydraulic_mpc.decomposition.trust_region import TrustRegionMaster
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.numerics import sensitivities
from thermohydraulic_mpc.solvers.choice import resolve

PENALTY = 100.0


def frosty(pipes=2, cells=2, steps=6, start=279.15, **parameters):
    m = pitch(pipes, cells, **{**FROST, **parameters})
    th.discretize(m, steps)
    for number, t in enumerate(m.time):
        m.pitch.price[t] = FROST["price"] * (1 + 0.6 * np.sin(number))
        m.pitch.pumps[-1].mass_flow[t].value = 1.0  # Unequal flows are the harder start.
    th.fix_start(m, start)
    return m


def add_nonlinear_cost(m):
    """Heat costs more the hotter it is delivered, as from a heat pump."""
    heater = m.pitch.heater
    extra = sum(
        1e-6 * heater.electric_power[t] * (heater.outlet_temperature[t] - 273) for t in m.time
    )
    m.cost = pyo.Objective(expr=th.total_cost(m) + extra)
    return m


def space_and_point(m, seed=0):
    problem = DiscretisedProblem(Signals(m), from_state=True)
    problem.program.refresh()
    x = problem.program.start()
    space = ReducedSpace(problem, x)
    space.refresh()
    flows = space.independent[problem.is_flow[space.independent]]
    x[flows] = problem.program.scale[flows] * np.random.default_rng(seed).uniform(
        1.5, 3, len(flows)
    )
    return space, x


def assert_gradient_matches_differences(subproblems, x, penalty):
    assert subproblems.solve(x, penalty).admissible
    gradient = subproblems.gradient()
    for seed in range(3):
        step = np.zeros(len(x))
        step[subproblems.primal] = 1e-3 * x[subproblems.primal]
        step[subproblems.primal] *= np.random.default_rng(seed).uniform(0, 1, len(gradient))
        up, down = (subproblems.solve(x + sign * step, penalty).merit(PENALTY) for sign in (1, -1))
        assert gradient @ step[subproblems.primal] == pytest.approx((up - down) / 2, rel=1e-4)


@pytest.mark.parametrize(
    "make, route",
    [
        (frosty, "hydraulic by HiGHS, thermal by HiGHS"),
        (lambda: add_nonlinear_cost(frosty()), "hydraulic by HiGHS, thermal by {0}"),
        (lambda: random_system(0), "hydraulic by {0}, thermal by HiGHS"),
    ],
)
def test_subgradient_from_the_suffixes_matches_differences(make, route, solver):
    space, x = space_and_point(make())
    subproblems = GeneralSubproblems(space, resolve(solver), x)
    assert subproblems.route.endswith(route.format(resolve(solver), x))
    assert_gradient_matches_differences(subproblems, x, None)


@pytest.mark.parametrize(
    "make",
    [*(lambda seed=seed: random_system(seed) for seed in range(6)), lambda: frosty(5, 6, 3)]
    + [lambda: frosty(start=277.5)],
)
def test_structured_route_gives_the_values_and_gradients_of_the_general_one(make):
    space, x = space_and_point(make(), seed=1)
    general, structured = (
        GeneralSubproblems(space, "ipopt_embedded", x),
        StructuredSubproblems(space),
    )
    slow, fast = general.solve(x, PENALTY), structured.solve(x, PENALTY)
    assert fast.cost > 0.01
    assert fast.merit(PENALTY) == pytest.approx(slow.merit(PENALTY), rel=1e-6)
    expected = general.gradient()
    assert structured.gradient() == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
    assert_gradient_matches_differences(structured, x, PENALTY)


@pytest.fixture
def narrow_panels(monkeypatch):
    """Divides the sensitivities of a small system as those of a town are divided."""
    monkeypatch.setattr(sensitivities, "NARROWEST_PANEL", 8)
    monkeypatch.setattr(sensitivities, "FEWEST_ENTRIES", 1)


@pytest.mark.parametrize("example", ["underground_heating", "district_heating"])
def test_sensitivities_in_panels_match_differences_of_the_solution(example, narrow_panels):
    case = th.Case(th.EXAMPLES / f"{example}.toml", {"controller.horizon": 8})
    controller = th.Controller(case.model().system, 8, restarts=0, max_iterations=1)
    controller.step(case.system.initial_temperature, case.inputs.iloc[:8])
    problem, x = controller._planner.problem, controller._planner.x
    space = ReducedSpace(problem, x)
    space.refresh()
    x, columns = space.marched(x), space.independent
    steps = space.program.scale[columns]
    space.linearise(x)
    # The second call writes over the first one's arrays.
    for factor in (-3.0, 1.0):
        changes = space.sensitivities(columns, np.arange(len(columns)), factor * steps)
    assert len(changes.panels) > 1
    assert changes.panels[-1].first > 0
    direction, sides = np.random.default_rng(0).normal(size=len(columns)), []
    for sign in (1e-4, -1e-4):
        moved = x.copy()
        moved[columns] += sign * steps * direction
        sides.append(space.marched(moved) / space.program.scale)
    expected = pytest.approx((sides[0] - sides[1]) / 2e-4, rel=1e-3, abs=1e-3)
    assert changes @ direction / space.program.scale == expected
    assert changes[np.arange(len(x))] @ direction / space.program.scale == expected


@pytest.mark.parametrize("in_panels", [False, True])
def test_hessian_matches_differences_of_the_adjoint_gradient(in_panels, request, monkeypatch):
    if in_panels:
        request.getfixturevalue("narrow_panels")
        monkeypatch.setattr("thermohydraulic_mpc.decomposition.reduced_hessian.ROWS_AT_A_TIME", 5)
    space, x = space_and_point(random_system(2))
    structured, columns = StructuredSubproblems(space), space.independent
    plan = structured.solve(x, PENALTY)
    steps = space.program.scale[columns]
    space.linearise(plan.x)
    changes = space.sensitivities(columns, np.arange(len(columns)), steps)
    hessian = space.hessian(plan.x, space.adjoint(plan.multipliers)[1], changes)
    direction, sides = np.random.default_rng(0).normal(size=len(columns)), []
    for sign in (1e-4, -1e-4):
        space.linearise(plan.x + sign * (changes @ direction))
        sides.append(space.adjoint(plan.multipliers)[0][columns] * steps)
    expected = (sides[0] - sides[1]) / 2e-4
    assert hessian @ direction == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rows_in_band", [3, 128])
def test_quadratic_program_against_scipy(seed, rows_in_band, monkeypatch):
    monkeypatch.setattr("thermohydraulic_mpc.decomposition.quadratic.ROWS_IN_BAND", rows_in_band)
    monkeypatch.setattr("thermohydraulic_mpc.decomposition.quadratic.SHARE_OF_GAIN_LEFT", 0.0)
    random = np.random.default_rng(seed)
    root, slopes = random.normal(size=(6, 6)), random.normal(size=(9, 6))
    slopes = random.permutation(np.tril(slopes))
    gradient, residual, box = 5 * random.normal(size=6), -random.uniform(0, 1, 9), np.ones(6)
    program = QuadraticProgram(
        gradient, root @ root.T, residual, slopes, np.full(9, 1e4), -box, box
    )
    peer = minimize(
        lambda d: d @ (gradient + root @ root.T @ d / 2),
        np.zeros(6),
        bounds=[(-1, 1)] * 6,
        constraints=LinearConstraint(slopes, ub=-residual),
        tol=1e-10,
    )
    assert peer.success
    assert program.gain(program.solve(1e-9, 1.0)[0]) == pytest.approx(-peer.fun, abs=1e-6)


def by_ipopt_on_the_pyomo_model(m):
    """Through an executable and Pyomo's own writer, without any of the package's algebra."""
    if m.component("cost") is None:
        m.cost = pyo.Objective(expr=th.total_cost(m))
    # With its usual barrier steps, it takes up to ten times as long to the same optimum.
    results = pyo.SolverFactory("pounce").solve(m, options={"mu_strategy": "adaptive"})
    pyo.assert_optimal_termination(results)
    return pyo.value(m.cost)


def largest_residual(m):
    """As the least change of one variable that would mend the worst row."""
    worst = 0.0
    for row in m.component_data_objects(pyo.Constraint, active=True):
        if (miss := -min(row.lslack(), row.uslack())) > 1e-9:
            slopes = differentiate(row.body, wrt_list=list(identify_variables(row.body)))
            worst = max(worst, miss / max(map(abs, slopes)))
    return worst


def ramp(m):
    flow = m.pitch.pump_1.mass_flow
    m.ramp = pyo.Constraint(
        list(m.time)[1:], rule=lambda m, t: (-0.2, flow[t] - flow[m.time.prev(t)], 0.2)
    )


def ramp_of_power(m):
    power = m.pitch.heater.electric_power
    m.ramp = pyo.Constraint(
        list(m.time)[1:], rule=lambda m, t: (-1e3, power[t] - power[m.time.prev(t)], 1e3)
    )


def end_warm(m):
    m.terminal = pyo.Constraint(expr=m.pitch.cell(5).temperature[24 * HOUR] == 284)


def shared_supply(m):
    m.total = pyo.Constraint(
        m.time, rule=lambda m, t: sum(pump.mass_flow[t] for pump in m.pitch.pumps) <= 1.5
    )


def proportional_flows(m):
    first, second = m.pitch.pumps
    m.ratio = pyo.Constraint(
        m.time, rule=lambda m, t: first.mass_flow[t] == 2 * second.mass_flow[t]
    )


def peak_charge(m):
    m.peak = pyo.Var(bounds=(0, None))
    m.below = pyo.Constraint(m.time, rule=lambda m, t: m.pitch.meter.electric_power[t] <= m.peak)
    m.cost = pyo.Objective(expr=th.total_cost(m) + 1e-4 * m.peak)


def battery(m):
    m.charge, m.stored = pyo.Var(m.time, bounds=(-5e3, 5e3)), pyo.Var(m.time, bounds=(0, 2e4))
    m.stored[0].fix(0)
    later = list(m.time)[1:]
    m.storing = pyo.Constraint(
        later, rule=lambda m, t: m.stored[t] == m.stored[m.time.prev(t)] + 4 * m.charge[t]
    )
    m.no_export = pyo.Constraint(
        later, rule=lambda m, t: m.pitch.meter.electric_power[t] + m.charge[t] >= 0
    )
    charging = sum(4 * HOUR * m.pitch.price[t] * m.charge[t] for t in later)
    m.cost = pyo.Objective(expr=th.total_cost(m) + charging)


def pump_limit(m):
    m.pitch.pump_1.pressure_rise.setub(500)


def fixed_pump(m):
    m.pitch.pump_2.mass_flow.fix(1.0)


def negative_prices(m):
    for t in list(m.time)[2:4]:
        m.pitch.price[t] = -0.2 * FROST["price"]


ADDITIONS = [
    ramp,
    ramp_of_power,
    end_warm,
    shared_supply,
    proportional_flows,
    peak_charge,
    battery,
    pump_limit,
    fixed_pump,
    negative_prices,
    add_nonlinear_cost,
]


@pytest.mark.parametrize("addition", ADDITIONS)
def test_users_additions_are_honoured_at_the_optimum(addition):
    ours, theirs = frosty(), frosty()
    addition(ours)
    addition(theirs)
    plan, optimum = th.solve(ours), by_ipopt_on_the_pyomo_model(theirs)
    assert plan.status == "optimal"
    assert plan.route.startswith("linearised" if addition is add_nonlinear_cost else "structured")
    assert plan.cost <= optimum + 2e-3 * abs(optimum)
    assert largest_residual(ours) < 1e-4
    assert plan.cost == pytest.approx(pyo.value(getattr(ours, "cost", th.total_cost(ours))))


@pytest.mark.parametrize("seed", range(4))
def test_random_systems_reach_the_optimum(seed):
    plan = th.solve(random_system(seed))
    alone = th.solve(random_system(seed), method="monolithic", scout=False)
    assert not plan.violations
    assert plan.cost <= 1.002 * alone.cost


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_the_unit_of_money_changes_nothing(factor):
    m = frosty()
    for t in m.time:
        m.pitch.price[t] = factor * m.pitch.price[t].value
    plan = th.solve(m)
    assert not plan.violations
    assert plan.cost == pytest.approx(factor * th.solve(frosty()).cost, rel=1e-3)


def test_shared_directions_end_at_an_optimum_of_all_flows(monkeypatch):
    def solve():
        return th.solve(frosty(4, 1, nominal_pressure_loss=[2e5, 8e5, 16e5, 40e5]), restarts=3)

    alone = solve()
    monkeypatch.setattr(coordinates, "MOST_FLOW_DIRECTIONS_PER_STEP", 2)
    shared = solve()
    assert shared.iterations["cost"][1] != alone.iterations["cost"][1]
    assert shared.cost == pytest.approx(alone.cost, rel=5e-3)


@pytest.mark.parametrize("method", ["decomposition", "subgradient"])
def test_time_limit_returns_the_best_feasible_plan(method):
    m = frosty()
    plan = th.solve(m, method=method, time_limit=1e-9)
    assert (plan.status, plan.message) == ("stopped", "the time limit was reached")
    assert largest_residual(m) < 1e-5


@pytest.mark.parametrize("make", [frosty, lambda: random_system(1)])
def test_subgradient_keeps_its_best_iterate_and_the_model_as_it_was(make):
    m = make()

    def state():
        variables = [(v.name, v.fixed, v.bounds) for v in m.component_data_objects(pyo.Var)]
        return variables, [(c.name, c.active) for c in m.component_objects()]

    before = state()
    plan = th.solve(m, method="subgradient")
    log = plan.iterations
    assert state() == before
    assert plan.cost == log["cost"].min() < 0.99 * log["cost"].dropna().iloc[0]
    assert plan.cost <= 1.1 * th.solve(make()).cost


def test_subgradient_moves_the_flows_whose_slopes_are_small(winter):
    """In one unit for all flows, only those that feed the coldest soil would move."""
    paper, ours = (
        th.Controller(pitch(5, 2).pitch, 12, method=method, restarts=0).step(279.15, winter)
        for method in ("subgradient", "decomposition")
    )
    assert paper.cost <= 1.21 * ours.cost and not paper.violations


def test_subgradient_steps_shrink_with_the_root_and_halve_when_infeasible():
    m = frosty()
    m.enough = pyo.Constraint(m.time, rule=lambda m, t: m.pitch.heater.mass_flow[t] >= 3.3)
    log = th.solve(m, method="subgradient", tolerance=1e-12, max_iterations=4).iterations
    log = log[log["step"] > 0]
    alpha, iteration, factor, backtracks = log["step"].iloc[0], 1, 1.0, 0
    for step, violation in zip(log["step"], log["violation"], strict=True):
        assert step == pytest.approx(factor * alpha / np.sqrt(iteration))
        iteration, factor = (iteration + 1, 1.0) if violation == 0 else (iteration, factor / 2)
        backtracks += violation != 0
    assert backtracks and iteration > 2


@pytest.mark.parametrize("method", ["decomposition", "subgradient", "monolithic"])
def test_impossible_constraints_raise_and_change_nothing(method):
    m = frosty()
    m.impossible = pyo.Constraint(expr=m.pitch.heater.mass_flow[8 * HOUR] >= 100)
    before = [v.value for v in m.component_data_objects(pyo.Var)]
    with pytest.raises(th.SolveError, match="No plan"):
        th.solve(m, method=method)
    assert [v.value for v in m.component_data_objects(pyo.Var)] == before


@pytest.mark.parametrize("pipes, is_restarted", [(2, False), (4, True)])
def test_a_later_plan_with_many_flows_is_restarted_before_a_burst(pipes, is_restarted, monkeypatch):
    controller = th.Controller(pitch(pipes, 2).pitch, 6, restarts=1)
    forecast = {**FROST, "price": FROST["price"] * np.array([1, 50, 50, 50, 50, 50])}
    controller.step(279.15, forecast)
    restarts, restart = [], TrustRegionMaster._restart
    monkeypatch.setattr(
        TrustRegionMaster, "_restart", lambda *given: restarts.append(given[1]) or restart(*given)
    )
    assert controller.step(279.15, forecast).status == "optimal"
    assert restarts == [1] * is_restarted
