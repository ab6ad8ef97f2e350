import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, pitch
from thermohydraulic_mpc import EXAMPLES


def regulated(inputs, steps=30, start=279.15, parameters=None, **settings):
    m = pitch(1, 2, **(parameters or {}))
    controller = th.Controller(m.pitch, 12, method="thermostat", **settings)
    return th.closed_loop(controller, th.Plant(m.pitch, 2 * HOUR, start), inputs, steps)


def supply(run):
    table = run.trajectory
    return table["pipe_1.cell_2.temperature"] + table["heater.temperature_lift"]


def test_it_holds_the_lowest_set_point_that_keeps_the_limits_and_ignores_prices(winter):
    run = regulated(winter)
    assert set(run.steps["status"]) == {"conventional"} and not run.violations
    assert supply(run).to_numpy() == pytest.approx(supply(run)[0], abs=1e-3)
    assert regulated(winter, set_point=supply(run)[0] - 0.1).violations
    assert supply(regulated(winter.assign(price=-1e-8))).to_numpy() == pytest.approx(supply(run))


def test_it_keeps_the_heaters_power(winter):
    run = regulated(winter, parameters={"max_heater_power": 3e3}, set_point=310)
    power = 4200 * run.trajectory["pump_1.mass_flow"] * run.trajectory["heater.temperature_lift"]
    assert power.max() <= 3e3 and power.min() == pytest.approx(3e3, rel=1e-4)


def test_a_heater_too_small_runs_flat_out(winter):
    run = regulated(winter, parameters={"max_heater_power": 500})
    assert run.violations and run.trajectory["energy"].min() > 500 * 2 * HOUR


def test_a_cold_start_does_not_set_it_high_for_good(winter):
    run = regulated(winter, start=276)
    assert 0 < max(v.time for v in run.violations) <= 30 * HOUR and supply(run).max() < 300


def test_nor_does_a_start_that_the_most_effort_would_mend_in_one_step():
    def mean_temperature(start):
        m = pyo.ConcreteModel()
        m.time = ContinuousSet(bounds=(0, 12 * HOUR))
        m.house = th.FloorHeating(time=m.time, heat_pump=3e4, air_temperature=278, price=1e-8)
        controller = th.Controller(m.house, 6, method="thermostat")
        inputs = pd.DataFrame({"min_temperature": [293.15] * 30})
        run = th.closed_loop(controller, th.Plant(m.house, 2 * HOUR, start), inputs, 24)
        return run.trajectory["zone.temperature"].iloc[-6:].mean()

    assert mean_temperature(292.85) == pytest.approx(293.15, abs=0.5)


def test_stepped_alone_it_keeps_the_limits_through_its_forecast():
    m = pitch(1, 2)
    controller = th.Controller(m.pitch, 12, method="thermostat")
    plant = th.Plant(m.pitch, 2 * HOUR, 279.15)
    for _ in range(20):
        plant.step(controller.step(plant.measurement, FROST).controls, FROST)
        assert not plant.violations
    assert plant.measurement.filter(regex=r"^soil_\d+.temperature$").min() < 278.6


def test_it_refuses_a_constraint_by_name():
    m = pitch(1, 2)
    m.pitch.cap = pyo.Constraint(m.time, rule=lambda b, t: b.electric_power[t] <= 1e3)
    with pytest.raises(th.InputError, match="cannot honour the constraint 'pitch.cap'"):
        th.Controller(m.pitch, method="thermostat")


@pytest.mark.parametrize("example", ["district_heating", "floor_heating"])
def test_in_the_examples_mpc_keeps_the_same_limits_for_less(example, tmp_path, no_report):
    # Limits are kept to rounding only where the plant takes the model's steps.
    alike = {"controller.substeps": 1, "plant.substeps": 1}
    settings = {**alike, "time.steps": 30, "report.thermostat": False}
    mpc, conventional = (
        th.run_case(
            th.Case(EXAMPLES / f"{example}.toml", {"controller.method": method, **settings}),
            tmp_path / method,
        )
        for method in ("decomposition", "thermostat")
    )
    for summary in (mpc, conventional):
        assert summary["max_violation_k"] < 1e-3
        assert summary["unmet_heat_kwh"] == summary["fallback_steps"] == 0
    # Heat left over is worth no more than making it at the mean price and a COP of 2.
    worth = conventional["cost_eur"] / conventional["energy_kwh"] / 2
    left_over = max(conventional["stored_heat_kwh"] - mpc["stored_heat_kwh"], 0)
    assert mpc["cost_eur"] + worth * left_over < conventional["cost_eur"]


def test_a_night_setback_follows_the_local_clock_through_its_change():
    constants = {"price": "50 EUR/MWh", "air_temperature": "0 degC", "heat_gain": "0 W"}
    overrides = {f"inputs.{name}": text for name, text in constants.items()}
    case = th.Case(EXAMPLES / "floor_heating.toml", {**overrides, "time.start": "2030-03-30"})
    limit = case.inputs["min_temperature"]
    rises = limit.index[limit.diff() > 1]
    assert list(rises[:2]) == list(pd.to_datetime(["2030-03-30T05:00Z", "2030-03-31T04:00Z"]))
