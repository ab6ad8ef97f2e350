"""A system as a Block in other people's models, and under other people's tools."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import Heater
from oemof import solph
from pyomo.contrib.mpc import DynamicModelInterface
from pyomo.dae import ContinuousSet
from pyomo.network import Arc
from pyomo.util.check_units import assert_units_consistent

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, PRICE, chain, conduct, empty, join, pitch

PRICES = PRICE * np.array([0.6, 0.4, 0.9, 1.6, 1.8, 1.0, 0.7, 1.2])
WEATHER = {"air_temperature": 268.15, "soil_temperature": 276.15}


def two_sites(grid_limit):
    """A pitch and a house, with sun and a battery behind one connection. Powers are in kW."""
    m = empty(16 * HOUR)
    m.site = pyo.Block(["north", "south"])
    m.site["north"].system = th.UndergroundHeating(
        time=m.time, pipes=1, cells_per_pipe=2, price=0, **WEATHER
    )
    m.site["south"].system = th.FloorHeating(time=m.time, price=0, air_temperature=268.15)
    th.discretize(m, 8)
    th.fix_start(m.site["north"], 278.8)
    th.fix_start(m.site["south"], 294)
    steps = list(m.time)[1:]
    sun = dict(zip(steps, [0, 0, 1, 3, 4, 2, 0, 0], strict=True))
    m.grid = pyo.Var(steps, bounds=(0, grid_limit))
    m.solar = pyo.Var(steps, bounds=lambda m, t: (0, sun[t]))
    m.charging = pyo.Var(steps, bounds=(-2, 2))
    m.stored = pyo.Var(m.time, bounds=(0, 5))
    m.stored[0].fix(1)
    m.battery = pyo.Constraint(
        steps, rule=lambda m, t: m.stored[t] == 0.99 * m.stored[m.time.prev(t)] + 2 * m.charging[t]
    )
    m.bus = pyo.Constraint(
        steps,
        rule=lambda m, t: (
            m.grid[t] + m.solar[t] - m.charging[t]
            == sum(site.system.electric_power[t] for site in m.site.values()) / 1e3
        ),
    )
    m.bill = pyo.Objective(
        expr=sum(p * 7.2e6 * m.grid[t] for p, t in zip(PRICES, steps, strict=True))
    )
    return m


def test_two_sites_cost_the_same_whole_and_decomposed():
    costs = {}
    for method in ("decomposition", "monolithic"):
        m = two_sites(20)
        plan = th.solve(m, method=method, scout=False)
        assert plan.status == "optimal" and not plan.violations
        assert max(m.grid.extract_values().values()) == pytest.approx(20, abs=1e-3)
        assert max(abs(pyo.value(row.body - row.upper)) for row in m.bus.values()) < 1e-4
        costs[method] = pyo.value(m.bill)
    assert costs["decomposition"] == pytest.approx(costs["monolithic"], rel=2e-3)
    assert th.solve(two_sites(50)).cost < 0.99 * costs["monolithic"]


def test_with_too_little_power_both_methods_find_the_same_least_violation():
    plans = [th.solve(two_sites(8), method=m, scout=False) for m in ("decomposition", "monolithic")]
    split, whole = (sum(violation.amount for violation in plan.violations) for plan in plans)
    assert split > 1 and split == pytest.approx(whole, rel=1e-3)


def test_a_system_exposes_its_totals_and_imposes_no_objective():
    m = empty(6 * HOUR)
    m.first, m.second = (th.UndergroundHeating(time=m.time, pipes=1, **FROST) for _ in range(2))
    controls = {"pump_1.mass_flow": 2, "heater.temperature_lift": 1}
    given = {f"{site}.{name}": n for site in ("first", "second") for name, n in controls.items()}
    plant = th.Plant(m, HOUR, 280)
    state = plant.step(given)
    assert state["first.heat"] == pytest.approx(8400)
    assert state["first.electric_power"] == pytest.approx(8400 + 2**3 / 0.9)
    assert plant.cost == pytest.approx(2 * HOUR * state["second.cost_rate"])
    assert not list(m.component_objects(pyo.Objective))


def boiler_and_slab():
    m = empty(6 * HOUR)
    m.pump = th.Pump(time=m.time, max_mass_flow=1)
    m.boiler = th.Boiler(time=m.time, max_heat=1e4, fuel_price=PRICE)
    m.pipe = th.Pipe(time=m.time, length=60, inner_diameter=0.02)
    m.room = th.Zone(
        time=m.time,
        heat_capacity=8e6,
        loss_conductance=150,
        air_temperature=270,
        min_temperature=293,
    )
    m.meter = th.Meter(time=m.time, loads=[m.pump], price=PRICE)
    chain(m, m.pump, m.boiler, m.pipe, m.pump)
    conduct(m, m.pipe.surfaces[0], m.room.heat, 500)
    m.pump.mass_flow.fix(0.2)
    return m


def test_an_on_off_boiler_by_highs_finds_the_best_of_all_patterns():
    m = boiler_and_slab()
    th.discretize(m, 6, order=1)
    th.fix_start(m, 294)
    th.fix_flows(m)
    m.is_on = pyo.Var(m.time, domain=pyo.Binary)
    m.switch = pyo.Constraint(m.time, rule=lambda m, t: m.boiler.heat[t] == 1e4 * m.is_on[t])
    m.bill = pyo.Objective(expr=th.total_cost(m))
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))

    plant, costs = th.Plant(boiler_and_slab(), HOUR, 294, order=1), []
    start = plant.checkpoint()
    for pattern in np.ndindex(*[2] * 6):
        plant.restore(start)
        steps = [
            (plant.step({"boiler.heat": 1e4 * on}), plant.cost, plant.violations) for on in pattern
        ]
        costs += [] if any(broken for *_, broken in steps) else [sum(cost for _, cost, _ in steps)]
    assert 1 < len(costs) < 64 and pyo.value(m.bill) == pytest.approx(min(costs))


def fixed_pitch(m):
    m.pitch.pump_1.mass_flow.fix(1.0)
    th.discretize(m, 8)
    th.fix_start(m, 278.8)
    return th.fix_flows(m.pitch)


def test_on_the_electricity_bus_of_an_oemof_model():
    index = pd.date_range("2030-01-07", periods=9, freq="2h")
    system = solph.EnergySystem(timeindex=index, infer_last_interval=False)
    bus = solph.Bus(label="electricity")
    grid = solph.components.Source(
        label="grid", outputs={bus: solph.Flow(variable_costs=3.6e6 * PRICES)}
    )
    heating = solph.components.Sink(label="heating", inputs={bus: solph.Flow()})
    system.add(bus, grid, heating)
    m = solph.Model(system)
    m.time = ContinuousSet(initialize=2 * HOUR * np.arange(9.0))
    m.pitch = th.UndergroundHeating(time=m.time, pipes=1, cells_per_pipe=2, price=0, **WEATHER)
    fixed_pitch(m)
    m.link = pyo.Constraint(
        m.TIMESTEPS,
        rule=lambda m, k: m.flow[bus, heating, k] == m.pitch.electric_power[m.time.at(k + 2)] / 1e3,
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))

    alone = pitch(1, 2, 16 * HOUR, price=0, **WEATHER)
    fixed_pitch(alone)()
    for t, price in zip(list(alone.time)[1:], PRICES, strict=True):
        alone.pitch.price[t] = price
    assert pyo.value(m.objective) == pytest.approx(th.solve(alone).cost, rel=1e-5)
    assert pyo.value(m.objective) > 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.pump.mass_flow.unfix(), "pump.mass_flow: not fixed"),
        (lambda m: m.pump.pressure_rise.setub(10), "pump.pressure_rise.* cannot hold"),
    ],
)
def test_flows_that_cannot_be_fixed_are_named(change, message):
    m = boiler_and_slab()
    th.discretize(m, 2)
    change(m)
    with pytest.raises(th.InputError, match=message):
        th.fix_flows(m)
    assert m.pump.momentum_balance.active and not m.pump.pressure_rise[0].fixed


def flowsheet(hours):
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=True, time_set=[0, hours], time_units=pyo.units.hour)
    return m


def test_a_time_set_in_hours_changes_nothing(winter):
    runs = []
    in_hours, in_seconds = flowsheet(24), empty()
    for m, time in ((in_hours, in_hours.fs.time), (in_seconds, in_seconds.time)):
        m.pitch = th.UndergroundHeating(time=time, pipes=1, cells_per_pipe=2)
        controls = {"pump_1.mass_flow": 1, "heater.temperature_lift": 1, **FROST}
        simulated = th.simulate(m.pitch, step=HOUR, initial_temperature=279, inputs=controls)
        # At the default tolerance, rounding decides where the search stops.
        settings = {"sensors": ["soil_7.temperature"], "beyond_horizon": True, "tolerance": 1e-7}
        controller = th.Controller(m.pitch, 12, **settings)
        run = th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, 278.8), winter, 4)
        runs.append(
            (simulated["soil_7.temperature"], run.steps["plan_cost"], th.bilinear_form(m.pitch).A)
        )
    pd.testing.assert_series_equal(runs[0][0], runs[1][0])
    pd.testing.assert_series_equal(runs[0][1], runs[1][1], rtol=5e-4)
    assert runs[0][2].toarray() == pytest.approx(runs[1][2].toarray())


def test_a_loop_through_an_idaes_heater():
    m = flowsheet(2)
    fs, time = m.fs, m.fs.time
    fs.water = SaponificationParameterBlock()
    water = th.Fluid(density=997.8, specific_heat=75.327 * 55388 / 997.8)
    fs.heater = Heater(property_package=fs.water, dynamic=False, has_holdup=False)
    fs.adapter = th.IdaesAdapter(time=time, properties=fs.water, fluid=water)
    fs.pump = th.Pump(time=time, max_mass_flow=1, fluid=water)
    fs.pipe = th.Pipe(time=time, length=50, inner_diameter=0.1, cells=3, fluid=water)
    chain(fs, fs.pump, fs.adapter, fs.pipe, fs.pump)
    join(fs, fs.adapter.to_unit, fs.heater.inlet)
    fs.back = Arc(source=fs.heater.outlet, destination=fs.adapter.from_unit)
    th.discretize(m, 8)
    th.fix_start(m, 300)
    fs.pump.mass_flow.fix(0.5)
    fs.heater.heat_duty.fix(3e3)
    for (_, substance), share in fs.adapter.to_unit.conc_mol_comp.items():
        share.fix(55388 if substance == "H2O" else 1e-3)
    assert_units_consistent(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(m))
    capacity = water.density * water.specific_heat * 50 * np.pi * 0.05**2
    mean = np.mean([cell.temperature[2].value for cell in fs.pipe.cells])
    assert mean - 300 == pytest.approx(3e3 * 2 * HOUR / capacity, rel=1e-4)


def test_pyomos_own_receding_horizon_interface():
    m = empty(8 * HOUR)
    m.air = pyo.Var(m.time, initialize=268.15)
    m.pitch = th.UndergroundHeating(
        time=m.time, pipes=1, cells_per_pipe=2, **{**FROST, "air_temperature": m.air}
    )
    th.discretize(m, 4, order=1)
    th.fix_start(m, 278.6)
    m.air.fix()
    m.air[8 * HOUR].fix(260)
    interface = DynamicModelInterface(m, m.time)
    th.solve(m)
    later = interface.get_data_at_time(2 * HOUR).get_data_from_key(m.pitch.soil_7.temperature[:])
    interface.shift_values_by_time(2 * HOUR)
    assert m.pitch.soil_7.temperature[0].value == later < 278.6 and m.air[6 * HOUR].value == 260
    plan = th.solve(m)
    start = {name: m.find_component(name)[0].value for name in plan.trajectory.columns[2:]}
    state = th.Plant(m, 2 * HOUR, start, order=1).step(plan.controls, {"air": 268.15})
    assert plan.trajectory.iloc[0].to_numpy() == pytest.approx(
        state[plan.trajectory.columns], abs=1e-5
    )


@pytest.mark.parametrize("is_discretized", [False, True])
def test_a_clone_is_independent_of_its_original(is_discretized):
    m = empty(4 * HOUR)
    m.house = th.FloorHeating(time=m.time, price=PRICE, air_temperature=265)
    pipes = pd.DataFrame({"from": ["a"], "to": "b", "length": 50, "diameter": 0.03})
    pipes["loss_coefficient"] = 0
    plants = {"a": {"heat_pump": 3e4, "boiler": 1e4, "tank_volume": 0.3}}
    inputs = {"price": PRICE, "fuel_price": PRICE, "air_temperature": 270, "heat_demand": 2e4}
    m.network = th.DistrictHeating(time=m.time, pipes=pipes, plants=plants, **inputs)
    if is_discretized:
        th.discretize(m, 4, history=True)
    twin = m.clone()

    def cost(model):
        controller = th.Controller(model, 4, restarts=0)
        return controller.step({n: 294 if "house" in n else 325 for n in controller.sensors}).cost

    expected = cost(m)
    m.house.price[:] = m.network.heat_demand[:] = 0
    assert cost(twin) == pytest.approx(expected, rel=1e-3) and cost(m) < expected / 2


def test_written_as_nl_and_lp(tmp_path):
    import highspy

    m = pitch(1, 2, 16 * HOUR, **FROST)
    release = fixed_pitch(m)
    m.bill = pyo.Objective(expr=th.total_cost(m))
    m.write(str(tmp_path / "pitch.lp"), io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "pitch.lp"))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    release()
    assert highs.getObjectiveValue() == pytest.approx(th.solve(m).cost, rel=1e-5)
    m.pitch.pump_1.mass_flow.unfix()
    m.pitch.pump_1.mass_flow[0].fix()
    best = th.solve(m).cost
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(m))
    assert pyo.value(m.bill) == pytest.approx(best, rel=2e-3)
