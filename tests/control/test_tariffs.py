"""Plans under a tariff, against the same bill written out by hand and solved by Ipopt."""

from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty, pitch
from thermohydraulic_mpc.decomposition.repeated_problem import RepeatedProblem

MWH, STEPS, START = 3.6e9, 6, 279.6
WEATHER = {"air_temperature": 266.15, "soil_temperature": 276.15}
# Export earns more than import costs in the third and the fifth step. The month ends after three.
INPUTS = pd.DataFrame(
    {
        "price": np.array([90, 40, -30, 120, 10, 80]) / MWH,
        "fee": np.array([20, 20, 20, 5, 5, 5]) / MWH,
        "export_price": 35 / MWH,
        "other_load": [300.0, 900, 200, 400, 100, 700],
        "own_generation": [0.0, 2500, 1500, 0, 3000, 1000],
        **WEATHER,
    }
)
TERMS = {
    "peak_price": 1e-4,
    "peak_so_far": 600.0,
    "billing_period": "month",
    "start": "2030-01-31T18:00:00Z",
    "timezone": "UTC",
}


def heated(tariff=None):
    m = pitch(1, 1, 2 * HOUR * STEPS, tariff=tariff, max_heater_power=8e3, **WEATHER)
    m.pitch.pump_1.mass_flow.fix(0.5)
    return m


def solved(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(m))
    return pyo.value(m.objective)


@pytest.fixture(scope="module")
def optimum():
    """Import and export are two variables in kW, and each choice between them is tried."""
    m = heated()
    th.discretize(m, STEPS, history=True)
    th.Controller(m.pitch).prepare(START, INPUTS[["price"]])
    th.fix_start(m, START)
    steps, ends = range(STEPS), list(m.time)[1:]
    m.bought, m.sold = pyo.Var(steps, bounds=(0, 50)), pyo.Var(steps, bounds=(0, 50))
    m.january, m.february = pyo.Var(bounds=(0.6, None)), pyo.Var(bounds=(0, None))
    m.rows, cost = pyo.ConstraintList(), 0.1 * (m.january - 0.6 + m.february)
    for k, row in INPUTS.iterrows():
        watts = m.pitch.electric_power[ends[k]] + row.other_load - row.own_generation
        m.rows.add(m.bought[k] - m.sold[k] == watts / 1e3)
        m.rows.add(m.bought[k] <= (m.january if k < 3 else m.february))
        cost += 7.2e6 * ((row.price + row.fee) * m.bought[k] - row.export_price * m.sold[k])
    m.objective = pyo.Objective(expr=cost)
    costs = []
    for third, fifth in product([m.bought, m.sold], repeat=2):
        third[2].fix(0), fifth[4].fix(0)
        if pyo.check_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(m)):
            costs.append(pyo.value(cost))
        third[2].unfix(), fifth[4].unfix()
    assert np.ptp(costs) > 0.01
    return min(costs)


@pytest.mark.parametrize(
    ("method", "is_discretised"),
    [
        ("decomposition", False),
        ("decomposition", True),
        ("monolithic", False),
        ("subgradient", True),
    ],
)
def test_a_plan_is_the_optimum_and_costs_what_the_plant_bills(optimum, method, is_discretised):
    m = heated(th.Tariff(export_price=None, **TERMS))
    if is_discretised:
        th.discretize(m, STEPS, history=True)
    controller = th.Controller(m.pitch, STEPS, method=method, restarts=0)
    plan = controller.step(START, INPUTS)
    assert isinstance(controller._planner.problem, RepeatedProblem) != is_discretised
    assert not plan.violations and plan.cost == pytest.approx(optimum, abs=5e-4)
    plant, paid = th.Plant(m.pitch, 2 * HOUR, START), 0.0
    for k in range(STEPS):
        plant.step(plan.trajectory[list(plan.controls)].iloc[k], INPUTS.iloc[k])
        paid += plant.cost
    assert paid == pytest.approx(plan.cost, abs=1e-6)
    controller.load_plan()
    assert pyo.value(th.total_cost(m)) == pytest.approx(plan.cost, abs=1e-6)


def test_another_solver_gets_the_same_problem_from_total_cost():
    def filled():
        m = heated(th.Tariff(export_price=None, **TERMS))
        th.discretize(m, STEPS)
        th.fix_start(m, START)
        for name, values in INPUTS.assign(price=INPUTS["price"].abs() + 40 / MWH).items():
            m.pitch.component(name).store_values(
                dict(zip(m.time, [values[0], *values], strict=True))
            )
        return m

    m = filled()
    m.objective = pyo.Objective(expr=th.total_cost(m))
    assert solved(m) == pytest.approx(th.solve(filled()).cost, abs=1e-4)
    m.pitch.price[4 * HOUR] = -100 / MWH
    th.total_cost(m)
    assert [k for k, v in m.pitch.meter.bill.exports.items() if v.is_binary()] == [1]
    m.objective.set_value(sum(m.pitch.cost_rate[t] for t in m.time))
    with pytest.warns(UserWarning, match="Build it on total_cost"):
        th.Controller(m)


def house(tariff=None, **settings):
    m = empty(8 * HOUR)
    m.house = th.FloorHeating(time=m.time, cells=1, tariff=tariff)
    return th.Controller(m.house, 8, restarts=0, **settings), th.Plant(m.house, HOUR, 294.15)


DAY = pd.DataFrame({"price": np.resize([200, 60, 205, 62], 16) / MWH, "air_temperature": 263.15})


def test_the_cap_comes_before_comfort_and_a_thermostat_is_seen_to_break_it():
    inputs, tariff = DAY.assign(other_load=500.0), th.Tariff(max_import=1200.0)
    run = th.closed_loop(*house(tariff, substeps=2, beyond_horizon=True), inputs, 3)
    assert run.metered("peak") == pytest.approx(1200, abs=15)
    run = th.closed_loop(*house(tariff, method="thermostat"), inputs, 3)
    assert {(v.name, v.unit) for v in run.violations} >= {("meter.net_power", "W")}


def test_a_hard_cap_that_cannot_be_kept_is_named():
    controller, _ = house(th.Tariff(max_import=1e3, other_load=2e3, peak_price=1e-3), limits="hard")
    with pytest.warns(UserWarning, match="nearest plan the upper limit of 'meter.net_power'"):
        assert controller.step(294.15, DAY.assign(min_temperature=285.0)).status == "fallback"
    assert controller.state()["peaks"]["meter"]["watts"] > 2e3


def test_a_cost_on_changes_calms_the_controls_and_is_not_billed():
    mild = DAY.assign(air_temperature=273.15, min_temperature=292.0)
    runs = [th.closed_loop(*house(change_cost=cost), mild, 8) for cost in (0.0, 0.5)]
    jumps = [run.trajectory["heat_pump.heat"].diff().abs().sum() for run in runs]
    assert jumps[1] < jumps[0] / 5
    table = runs[1].trajectory
    assert runs[1].cost == pytest.approx(table["price"] @ table["energy"])

    def objective(method):
        controller, _ = house(change_cost=0.05, method=method, scout=False)
        assert not controller.step(294.15, mild).violations
        return controller._planner.problem.cost(controller._planner.x)

    assert objective("decomposition") == pytest.approx(objective("monolithic"), rel=1e-3)


def test_a_saved_state_has_the_peak_and_the_last_control(tmp_path):
    tariff = th.Tariff(peak_price=1e-3, expected_peak=300.0)
    (first, plant), (second, _) = (house(tariff, change_cost=0.05) for _ in range(2))
    plant.step(first.step(plant.measurement, DAY).controls, DAY.iloc[0])
    first.save(tmp_path / "state.json")
    second.load(tmp_path / "state.json")
    assert first.state()["peaks"]["meter"]["watts"] == pytest.approx(plant.peaks["meter"].watts)
    states = plant.measurement[first.sensors]
    plans = [one.step(states, DAY.iloc[1:]) for one in (first, second)]
    assert plans[0].controls == plans[1].controls and plans[0].cost == plans[1].cost
    with pytest.warns(UserWarning, match="meter.peak had no plausible reading"):
        first.step({**states, "meter.peak": -1.0}, DAY.iloc[2:])
    with pytest.raises(th.InputError, match="damaged"):
        second.restore({**first.state(), "peaks": {"meter": {"watts": 1.0}}})


class Turbine(th.Component):
    def __init__(self, time):
        super().__init__(time=time)
        self.wind = self.input(0.0, pyo.units.W)

        @self.expression
        def electric_power(b, t):
            return -b.wind[t]


def test_a_users_own_generator_is_paid_the_export_price():
    m = empty(HOUR)
    m.house = th.FloorHeating(time=m.time, cells=1, price=0.0, air_temperature=293.0)
    m.turbine = Turbine(m.time)
    m.meter = th.Meter(
        time=m.time, loads=[m.turbine], price=100 / MWH, tariff={"export_price": 30 / MWH}
    )
    controller = th.Controller(m, 1)
    assert controller.step(295.0, {"turbine.wind": 2e3}).cost == pytest.approx(-0.06)
    charges = controller._planner.problem.charges
    assert controller._planner.x[charges.columns] == pytest.approx([2e3])


class Reporting:
    """A plant of somebody else, which knows no tariff."""

    def __init__(self, names):
        self._plant, self._names = house()[1], names
        self.step_length, self.measurement = HOUR, self._plant.measurement

    def step(self, controls, inputs):
        return self._plant.step(controls, {name: inputs[name] for name in DAY})[
            [*self.measurement.index, *self._names]
        ]


@pytest.mark.parametrize("names", [["electric_power", "cost_rate"], []])
def test_another_plant_gets_the_same_bill(names):
    tariff = th.Tariff(peak_price=1e-3, export_price=20 / MWH, max_import=9e3)
    inputs = DAY.assign(own_generation=np.resize([0.0, 6e3, 500], 16))
    own = th.closed_loop(*house(tariff), inputs, 3)
    other = th.closed_loop(house(tariff)[0], Reporting(names), inputs, 3)
    pd.testing.assert_frame_equal(other.bill, own.bill, atol=1e-7)
    assert own.bill["export"].sum() < 0 < own.bill["peak_charge"].sum()
    assert ("cost" in other.modelled) == ("meter.net_power" in other.unjudged) == (not names)


@pytest.mark.parametrize(
    ("period", "last", "first"),
    [
        ("day", "2030-03-30T22:59:59Z", "2030-03-30T23:00:00Z"),
        ("week", "2030-03-31T21:59:59Z", "2030-03-31T22:00:00Z"),
        ("quarter", "2030-06-30T21:59:59Z", "2030-06-30T22:00:00Z"),
        ("year", "2030-12-31T22:59:59Z", "2030-12-31T23:00:00Z"),
    ],
)
def test_periods_follow_the_local_calendar(period, last, first):
    tariff = th.Tariff(billing_period=period, start=last, timezone="Europe/Berlin")
    before, after = (tariff.period_at(pd.Timestamp(time).timestamp()) for time in (last, first))
    assert after == before + 1


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"peak_price": -1.0}, "zero or more"),
        ({"fee": "high"}, "finite number"),
        ({"billing_period": "month", "timezone": "UTC"}, "Give start"),
        ({**TERMS, "start": "2030-01-31 18:00"}, "no time zone"),
    ],
)
def test_wrong_terms_are_refused(terms, message):
    with pytest.raises(th.InputError, match=message):
        th.Tariff(**terms)


def test_inputs_of_another_date_than_the_tariffs_are_refused():
    inputs = DAY.set_index(pd.date_range("2030-02-01", periods=16, freq="h", tz="UTC"))
    with pytest.raises(th.InputError, match="the same start"):
        th.closed_loop(*house(th.Tariff(**TERMS)), inputs, 1)
