"""What a fit takes from a log."""

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.cases.fitting.conftest import TRUE_LOSS
from tests.models import HOUR
from thermohydraulic_mpc.cases.fitting.problem import FitProblem


def problem_of(house, log, **changes):
    log.to_csv(house.with_name("log.csv"))
    return FitProblem(th.Case(house, {k.replace("__", "."): v for k, v in changes.items()}))


def test_measurements_stay_samples(house, log):
    extra = log.iloc[[5, 9]].assign(**{"room [degC]": [30.0, 31.0]})
    extra.index += pd.to_timedelta([0, 417], "s")
    log = pd.concat([log, extra]).astype(object)
    log.iloc[20:35, 2] = np.nan
    log.iloc[[2, 3], 2] = ["error", -127]
    with pytest.warns(UserWarning, match="2 of the rows cannot be used.*line 4: 'error'"):
        observed = problem_of(house, log).observed
    room = observed.measured["zone.temperature"] - 273.15
    assert len(room) == len(log) - 17 and room[9 * HOUR + 417] == pytest.approx(31)
    assert list(room[5 * HOUR]) == pytest.approx([log.iloc[5, 2], 30])
    assert list(observed.inputs["heat_pump.heat"]) == pytest.approx(list(1e3 * log.iloc[:48, 1]))


def test_an_inputs_rows_at_one_time_are_averaged(house, log):
    twice = pd.concat([log, log.iloc[[5]] + [2, 0, 0]])
    with pytest.warns(UserWarning, match="rows at one time differ"):
        air = problem_of(house, twice).observed.inputs["air_temperature"]
    assert air[5 * HOUR] == pytest.approx(log.iloc[5, 0] + 274.15)


def test_a_fit_goes_on_after_the_logger_was_down(house, log):
    problem = problem_of(house, log.drop(log.index[14:26]))
    assert list(np.flatnonzero(problem.observed.inputs["heat_pump.heat"].isna())) == [
        *range(14, 26)
    ]
    with pytest.warns(UserWarning, match="is unknown from"):
        found = problem.solve()
    assert 1e3 * found.values["loss_conductance"] == pytest.approx(TRUE_LOSS, rel=0.01)
    problem.require_reproduced(
        th.Case(house, {"system.loss_conductance": f"{found.values['loss_conductance']} kW/K"}),
        found,
    )


def test_a_wrong_unit_is_refused_and_not_dropped(house, log):
    with pytest.raises(th.InputError, match="49 rows of 'room .K.' cannot be used"):
        problem_of(house, log.rename(columns={"room [degC]": "room [K]"}))


def test_flows_pressures_and_meters(house, log, true_house):
    log["FLOW (M³/H)"], log["Rise [Mbar]"] = 1.08, true_house["pump.pressure_rise"].to_numpy() / 100
    log["meter [kWh]"] = 5000 + log.pop("heat [kW]").shift(fill_value=0).cumsum()
    log["loss [kW]"] = true_house["zone.heat_loss"].to_numpy() / 1e3
    inputs = {"pump.mass_flow": "flow", "heat_pump.heat": {"column": "meter", "meter": True}}
    measured = {"pump.pressure_rise": "rise", "zone.heat_loss": "loss"}
    observed = problem_of(house, log, fit__inputs=inputs, fit__measured=measured).observed
    assert observed.units == {"pump.pressure_rise": "Pa", "zone.heat_loss": "W"}
    for name, series in observed.measured.items():
        assert list(series) == pytest.approx(list(true_house[name]))
    for name in inputs:
        assert list(observed.inputs[name]) == pytest.approx(list(true_house[name].iloc[1:]))
    measured["pump.pressure_rise"] = {"column": "rise", "unit": "bar"}
    with pytest.raises(th.InputError, match="is in mbar, and unit says bar"):
        problem_of(house, log, fit__inputs=inputs, fit__measured=measured)


def test_the_period_and_the_cases_own_inputs(house, log):
    observed = problem_of(
        house,
        log,
        inputs__heat_gain={
            "follows": "air_temperature",
            "curve": {"-9 degC": "0 W", "9 degC": "18 W"},
        },
        inputs__price={"file": "none.csv"},
        fit__start="2030-01-07T06:00:00Z",
        fit__end="2030-01-08T07:00:00Z",
        fit__step="2 h",
        fit__held_out="4 h",
    ).observed
    air = log["outside [degC]"].iloc[6:30].to_numpy().reshape(-1, 2).mean(axis=1)
    assert list(observed.inputs["heat_gain"]) == pytest.approx(air + 9)
    assert observed.held_out == 4 * HOUR and "price" not in observed.inputs
    assert list(observed.measured["zone.temperature"].index) == list(HOUR * np.arange(25))


def test_a_trimmed_trajectory_is_asked_about(house, log):
    log["zone.temperature [K]"] = log.pop("room [degC]").shift(-1) + 273.15
    with pytest.warns(UserWarning, match="fit.trajectory"):
        problem_of(house, log, fit__measured={})
    problem = problem_of(house, log, fit__measured={}, fit__trajectory=True)
    assert 1e3 * problem.solve().values["loss_conductance"] == pytest.approx(TRUE_LOSS, rel=1e-4)


@pytest.mark.parametrize("is_wide", [True, False])
def test_consumers_demands_come_from_the_log_or_else_from_the_case(case, log, is_wide):
    log = pd.DataFrame({"T [degC]": 50.0, "school [kW]": 7.0, "flats [kW]": 9.0}, log.index)
    log.to_csv(case.with_name("log.csv"))
    wide = {"file": "log.csv", "consumers": ["school", "flats"]}
    controls = {"heat_pump.heat": "9 kW", "pump.pressure_rise": "1 bar"}
    changes = {
        "inputs.heat_demands": wide if is_wide else {"school": {"file": "none"}, "flats": "9 kW"},
        "fit.file": "log.csv",
        "fit.parameters.plants.works.tank_loss": ["1 W/K", "99 W/K"],
        "fit.inputs.plant_works": {**controls, "charging_pump.mass_flow": "1 kg/s"},
        "fit.inputs.consumer_school.heat_demand": {"column": "flats"},
        "fit.measured.supply_node_flats.temperature": "T",
    }
    inputs = FitProblem(th.Case(case.with_stem("district_heating"), changes)).observed.inputs
    for consumer in ("school", "flats"):
        assert inputs[f"consumer_{consumer}.heat_demand"].to_numpy() == pytest.approx(9e3)
    assert inputs["heat_demand"][0] == pytest.approx(4620)
