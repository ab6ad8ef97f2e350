"""Combined heat and power, electric boilers, waste heat and mixing valves in a network's plant."""

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty, join

PER_MWH, DEMAND, HORIZON = 1 / 3.6e9, 50e3, 4
PIPE = {"from": ["works"], "to": ["town"], "length": [100.0], "inner_diameter": [0.05]}
PIPE["loss_coefficient"] = [0.3]
THREE = {"chp": 60e3, "boiler": 80e3, "electric_boiler": 70e3}


def network(plant, **options):
    m = empty(HORIZON * HOUR)
    m.net = th.DistrictHeating(
        time=m.time,
        pipes=pd.DataFrame(PIPE),
        plants={"works": plant},
        temperature_drop=20,
        **options,
    )
    return m.net


def run(plant, steps=4, settings=(), **changes):
    """The means of the plant's controls in each step, in a finer plant, and the run."""
    inputs = {"price": 50 * PER_MWH, "fuel_price": 40 * PER_MWH, "heat_demand": DEMAND}
    inputs.update(air_temperature=278.15, soil_temperature=283.15, **changes)
    table = pd.DataFrame({name: np.resize(v, steps + HORIZON) for name, v in inputs.items()})
    settings = {"substeps": "auto", "restarts": 0, **dict(settings)}
    controller = th.Controller(network(plant), horizon=HORIZON, **settings)
    result = th.closed_loop(
        controller, th.Plant(network(plant), HOUR, 323.15, substeps="auto"), table, steps
    )
    assert "fallback" not in set(result.steps["status"])
    return result.trajectory.rename(columns=lambda name: name.removeprefix("plant_works.")), result


@pytest.mark.parametrize(
    "more", [{}, {"min_heat": {"chp": 30e3}, "min_on_time": 2 * HOUR}], ids=["free", "switched"]
)
def test_the_engine_runs_at_high_prices_and_the_electric_boiler_at_low_ones(more):
    # Heat costs 44 EUR/MWh from the boiler, 80 - 0.76 price from the engine, or price / 0.99.
    steps, result = run({**THREE, **more}, price=np.array([5, 5, 200, 200]) * PER_MWH)
    cheap, dear = steps.iloc[:2], steps.iloc[2:]
    assert cheap["electric_boiler.heat"].mean() > 0.7 * DEMAND > 10 * cheap["chp.heat"].max()
    assert dear["chp.heat"].min() > DEMAND > 20 * dear["electric_boiler.heat"].max()
    # At the change, the boiler warms the cold water that stood upstream of the electric one.
    assert steps["boiler.heat"].drop(2).max() < 0.01 * DEMAND
    assert result.max_violation < 1 and all(v.unit in ("K", "Pa") for v in result.violations)
    # The cost of heat is the bill, but for the pump's few watts.
    made = HOUR * steps.filter(regex=r"\.heat$").sum().sum()
    assert result.generation.heating == pytest.approx(made)
    assert result.generation.cost == pytest.approx(result.cost, abs=0.05)


def test_exported_electricity_earns_the_price_without_the_surcharge():
    net = network({"chp": 60e3}, surcharge=100 * PER_MWH)
    inputs = {"price": 80 * PER_MWH, "fuel_price": 40 * PER_MWH, "heat_demand": DEMAND}
    plant = th.Plant(net, HOUR, 323.15)
    controls = {"plant_works.chp.heat": 50e3, "plant_works.pump.pressure_rise": 1e5}
    state = plant.step(controls, {**inputs, "soil_temperature": 283.15})
    exported = 38e3 - state["plant_works.pump.electric_power"]
    assert plant.cost == pytest.approx(HOUR * PER_MWH * (40 * 100e3 - 80 * exported))


@pytest.mark.parametrize("method", ["decomposition", "monolithic", "thermostat"])
def test_free_heat_is_used_first_and_its_surplus_curtailed(method):
    offered = np.array([20e3, 20e3, 400e3, 400e3])
    plant = {"waste_heat": 300e3, "boiler": 80e3}
    steps, result = run(plant, settings={"method": method}, available_heat=offered)
    share, burnt = steps["waste_heat.used_share"], steps["boiler.heat"]
    assert share[:2].min() > 0.97 and share[2:].max() < 0.35
    assert burnt[3] < 0.05 * DEMAND and steps["waste_heat.outlet_temperature"].max() < 359
    taken = share @ np.minimum(offered, 300e3)
    assert result.generation.heating == pytest.approx(HOUR * (taken + burnt.sum()))
    assert result.generation.cost == pytest.approx(HOUR * burnt.sum() / 0.9 * 40 * PER_MWH)


@pytest.mark.parametrize("tank", [0.0, 0.5])
@pytest.mark.parametrize(("demand", "running"), [(15e3, 1), (35e3, 2), (70e3, 3)])
def test_a_thermostat_calls_on_the_engine_then_the_boiler_then_electricity(tank, demand, running):
    plant = {"chp": 25e3, "boiler": 30e3, "electric_boiler": 70e3, "tank_volume": tank}
    settings = {"method": "thermostat", "set_point": 323.15}
    steps, _ = run(plant, 6, settings, heat_demand=demand)
    heats = steps[["chp.heat", "boiler.heat", "electric_boiler.heat"]].iloc[2:].mean()
    assert (heats > 2e3).tolist() == [True] * running + [False] * (3 - running)
    assert heats.tolist()[: running - 1] == pytest.approx([25e3, 30e3][: running - 1], rel=0.1)


def test_a_mixing_valve_lets_the_tank_be_hotter_than_the_network_may_be():
    plant = {"electric_boiler": 150e3, "tank_volume": 3.0}
    plant.update(mixing_valve=True, max_mixed_temperature=325.15)
    steps, result = run(plant, price=np.array([5, 5, 200, 200]) * PER_MWH)
    assert steps["tank.layer_1_temperature"].max() > 335
    assert steps["mixing_valve.outlet_temperature"].max() < 325.15 + 1.5
    assert steps["electric_boiler.heat"][2:].max() < 0.1 * DEMAND and result.unmet_heat == 0


def mixing(**options):
    m = empty(HOUR)
    m.valve = th.MixingValve(time=m.time, nominal_mass_flow=2, nominal_pressure_loss=1e4, **options)
    m.hot = th.Source(time=m.time, pressure=2.1e5, temperature=350)
    m.cold = th.Source(time=m.time, pressure=2.1e5, temperature=300)
    m.sink = th.Sink(time=m.time, pressure=2e5)
    join(m, m.hot.outlet, m.valve.supply_inlet)
    join(m, m.cold.outlet, m.valve.bypass_inlet)
    join(m, m.valve.outlet, m.sink.inlet)
    return m


@pytest.mark.parametrize("opening", [0.0, 0.3, 1.0])
def test_a_mixing_valve_keeps_its_flow_and_mixes_in_proportion(opening):
    state = th.Plant(mixing(leakage=1e-6), HOUR, 320).step({"valve.opening": opening})
    assert state["valve.mass_flow"] == pytest.approx(2, rel=1e-4)
    assert state["valve.outlet_temperature"] == pytest.approx(300 + 50 * opening, abs=0.01)


def test_a_thermostat_holds_a_mixing_valves_own_set_temperature():
    controller = th.Controller(mixing(set_temperature=310), horizon=1, method="thermostat")
    plan = controller.step({"valve.outlet_temperature": 320}, {})
    assert plan.controls["valve.opening"] == pytest.approx(0.2, abs=2e-3)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"chp": 1e4, "chiller": 1e4}, "a chiller cannot share"),
        ({"chp": 1e4, "chp_thermal_efficiency": 50}, "add up to 50.38"),
        ({"boiler": 1e4, "available_heat": 5e3}, "Give waste_heat"),
        ({"waste_heat": 1e4, "min_heat": 5e3}, "curtailed, and not switched"),
        ({"waste_heat": 1e4, "supply_temperature": 340}, "too little to hold"),
        ({"chp": 1e4, "min_heat": {"cph": 5e3}}, "it has no 'cph'.*chp"),
        ({"chp": 1e4, "tank_charged_by": ["chp"]}, "needs a tank"),
        ({"chp": 1e4, "tank_volume": 1, "tank_charged_by": ["boiler"]}, "it has no 'boiler'"),
        ({"boiler": 1e4, "tank_volume": 1}, "nothing charges its tank"),
        ({"boiler": 1e4, "max_mixed_temperature": 340}, "needs a mixing_valve"),
    ],
)
def test_what_cannot_be_built_is_refused(plant, message):
    with pytest.raises(th.InputError, match=message):
        network(plant)
