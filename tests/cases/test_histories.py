"""Demand that is forecast from its history: in a closed loop, in a case, and on a real plant."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.demand import network_case
from tests.cases.test_resuming import results
from tests.models import thmpc
from thermohydraulic_mpc.cases.live import live_step
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster

START = pd.Timestamp("2030-01-07", tz="UTC")
HOUR = pd.Timedelta("1h")
SMALL = {
    "time.steps": 3,
    "controller.horizon": 3,
    "controller.substeps": 1,
    "controller.restarts": 0,
    "report.thermostat": False,
}
LEARNT = {**SMALL, "inputs.heat_demand.history": True, "forecasts.demand.quantile": 0.9}
SENSORS = ["plant_works.heat_pump.outlet_temperature", "plant_works.pump.mass_flow"]
UNSURE = {
    **LEARNT,
    "forecasts.reach": "8 h",
    "plant.forecast_errors.air_temperature": "2 K",
    "controller.sensors": SENSORS,
}


@pytest.fixture
def network(tmp_path):
    return network_case(tmp_path, days=1, history=5)


def rewrite(network, change):
    path = network.with_name("synthetic_winter.csv")
    table = pd.read_csv(path, index_col=0, parse_dates=True).tz_convert("UTC")
    change(table).to_csv(path)


def scaled_from(time, factor):
    def change(table):
        table.loc[time:, "heat_demand_kw"] *= factor
        return table

    return change


def told_and_run(case):
    """The forecasts that the controller is given, and the run."""
    loop, told = case.loop(), []
    step = loop.controller.step
    loop.controller.step = lambda read, forecast: step(read, told.append(forecast) or forecast)
    for _ in range(case.steps):
        loop.advance()
    return told, loop


@pytest.mark.parametrize(
    ("settings", "known"),
    [(UNSURE, 0), (UNSURE, 1), ({**LEARNT, "controller.method": "thermostat"}, 0)],
)
def test_demand_changes_no_plan_before_it_has_come(network, settings, known):
    settings = {**settings, "time.steps": known + 2}
    told, loop = told_and_run(th.Case(network, settings))
    rewrite(network, scaled_from(START + known * HOUR, 1.2))
    other_told, other = told_and_run(th.Case(network, settings))
    count = len(loop.signals.controls)
    for step in range(known + 1):
        pd.testing.assert_frame_equal(told[step], other_told[step], check_exact=True)
        assert loop.record[step][: count + 2] == other.record[step][: count + 2]
    assert (other_told[-1]["heat_demand"] > told[-1]["heat_demand"]).iloc[0]
    drawn = [one.result().trajectory["heat_demand"].iloc[known] for one in (loop, other)]
    assert drawn[1] == pytest.approx(1.2 * drawn[0])


def test_the_demand_follows_the_forecast_weather_as_far_as_that_reaches(network):
    case = th.Case(network, LEARNT)
    history = case.run_inputs.histories_at(START, START).past
    inputs = th.Case(network, {**SMALL, "time.steps": 12}).inputs
    forecaster, told = DemandForecaster(history[0].iloc[:, 0].rename(None), history[1]), []
    controller, plant = case.build()
    step = controller.step
    controller.step = lambda read, forecast: step(read, told.append(forecast) or forecast)
    colder = inputs.assign(air_temperature=inputs["air_temperature"] - 5)
    run = th.closed_loop(
        controller,
        plant,
        inputs,
        2,
        forecasts=colder,
        forecaster=forecaster,
        forecast_reach=6 * 3600,
    )
    first = forecaster.forecast(6, colder["air_temperature"]).mean
    forecaster.update(inputs["heat_demand"][:1], inputs["air_temperature"][:1])
    second = forecaster.forecast(6, colder["air_temperature"]).mean
    np.testing.assert_allclose([one["heat_demand"] for one in told], [first, second], rtol=1e-9)
    assert run.trajectory["heat_demand"].tolist() == inputs["heat_demand"][:2].tolist()
    missed = [abs(one - inputs["heat_demand"]).dropna().tolist() for one in (first, second)]
    assert run.demand_forecasts["error"].tolist() == pytest.approx(
        [(missed[0][0] + missed[1][0]) / 2, missed[0][1]]
    )
    for arguments, message in (
        ({"demand_quantile": 0.9}, "Give one too"),
        ({"forecaster": forecaster, "demand_quantile": 1}, "between 0 and 1"),
        ({"forecaster": DemandForecaster(history[0].assign(x=1.0))}, "'x' is no column"),
    ):
        with pytest.raises(th.InputError, match=message):
            th.closed_loop(controller, plant, inputs, 2, **arguments)
    with pytest.raises(th.InputError, match="needs the date"):
        th.closed_loop(controller, plant, inputs.reset_index(drop=True), 2, forecaster=forecaster)


def test_a_filter_does_not_correct_the_margin_away(network):
    settings = {
        **LEARNT,
        "controller.sensors": SENSORS,
        "forecasts.demand.quantile": 0.99,
        "time.steps": 4,
    }
    told, loop = told_and_run(th.Case(network, settings))
    margin = told[-2]["heat_demand"].iloc[0] - loop.result().trajectory["heat_demand"].iloc[-2]
    offset = loop.controller.estimate.filter(like="heat_demand").item()
    assert margin > 500 and abs(offset) < 0.1 * margin


def test_a_run_resumes_exactly_and_a_sweep_takes_the_history_along(network, tmp_path, no_report):
    whole = th.run_case(th.Case(network, UNSURE), tmp_path / "whole")
    assert 0 < whole["demand_forecast_error"] < 0.5 and 0 < whole["demand_forecast_coverage"] <= 1
    assert "for the 90 % quantile" in "".join(whole["notes"])

    def stop(plan):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        th.run_case(th.Case(network, UNSURE), tmp_path / "cut", on_step=stop)
    th.run_case(th.Case(network, UNSURE), tmp_path / "cut", resume=True)
    assert results(tmp_path / "cut") == results(tmp_path / "whole")
    with ThreadPoolExecutor(1) as pool:
        table = th.sweep(
            network, {"plant.seed": [0]}, tmp_path / "sweep", overrides=UNSURE, executor=pool
        )
    assert results(tmp_path / "sweep" / table["folder"][0]) == results(tmp_path / "whole")
    rewrite(
        network, lambda t: t.assign(heat_demand_kw=t["heat_demand_kw"].where(t.index != t.index[9]))
    )
    with pytest.raises(th.InputError, match="differs in forecasts.histories"):
        th.run_case(th.Case(network, UNSURE), tmp_path / "cut", resume=True)


def test_each_consumer_may_have_a_history_with_gaps(network):
    def consumers(table):
        load = table["heat_demand_kw"]
        gappy = load.mask(load.index.day == 4).mask(load.index == START + HOUR)
        return table.assign(school=5 * load.shift(2), flats=6 * gappy)

    rewrite(network, consumers)
    file = {"file": "synthetic_winter.csv", "unit": "kW", "history": True}
    wide = {**file, "consumers": ["school", "flats"]}
    each = {name: {**file, "column": name} for name in wide["consumers"]}
    cases = [th.Case(network, {**SMALL, "inputs.heat_demands": own}) for own in (wide, each)]
    assert cases[0].identity() == cases[1].identity()
    told, loop = told_and_run(cases[0])
    drawn = loop.result().trajectory
    assert drawn["consumer_flats.heat_demand"].iloc[0] == pytest.approx(
        6 * drawn["heat_demand"].iloc[0]
    )
    assert drawn["consumer_flats.heat_demand"].iloc[1] == pytest.approx(
        6 * drawn["heat_demand"].iloc[1], rel=0.4
    )
    # The network's own demand has no history, and so is known.
    assert told[0]["heat_demand"].tolist() == drawn["heat_demand"].tolist()
    assert (
        told[0]["consumer_school.heat_demand"].iloc[0]
        != drawn["consumer_school.heat_demand"].iloc[0]
    )


def test_a_history_alone_is_enough_to_check_and_to_run(network, tmp_path, no_report):
    rewrite(network, lambda table: table[: START - HOUR])
    settings = {
        **LEARNT,
        "inputs.air_temperature.history": True,
        "inputs.price": "50 EUR/MWh",
        "inputs.soil_temperature": "5 degC",
    }
    checked = thmpc(
        "check", network, assignments=[f"{k}={json.dumps(v)}" for k, v in settings.items()]
    )
    assert checked.exit_code == 0, checked.stderr
    case = th.Case(network, settings)
    loads, air = case.run_inputs.histories_at(START, START).past
    assert case.inputs["air_temperature"].tolist() == pytest.approx(air.iloc[-24:-19].tolist())
    expected = DemandForecaster(loads, air).forecast(5, case.inputs["air_temperature"]).mean
    np.testing.assert_allclose(case.inputs[["heat_demand"]], expected, rtol=1e-9)
    assert "no reading in 3 of the 3 steps" in "".join(th.run_case(case, tmp_path / "out")["notes"])


def test_live_steps_plan_as_the_rehearsal_does(network, tmp_path):
    case = th.Case(network, {**LEARNT, "time.steps": 2})
    told, _ = told_and_run(case)
    state, measurement, forecast = (tmp_path / f"{name}.json" for name in "smf")
    measurement.write_text(json.dumps(dict.fromkeys(case.controller().sensors, 325.0)))

    def step(number, inputs):
        forecast.write_text(json.dumps(inputs.drop(columns="heat_demand").to_dict("list")))
        answer = live_step(case, state, measurement, forecast, str(START + number * HOUR))
        return answer, json.loads(state.read_text())

    # The file goes on past the present, which must not matter.
    for number, inputs in enumerate(told):
        answer, saved = step(number, inputs)
        assert answer["faults"] == []
        assert saved["forecasts"]["heat_demand"]["values"] == pytest.approx(
            inputs["heat_demand"].tolist()
        )
    assert [air for _, air in saved["told_weather"]] == case.inputs["air_temperature"].tolist()

    rewrite(network, lambda table: table[: START - 5 * HOUR])
    with pytest.warns(UserWarning, match="no sound reading for 6 h"):
        answer, earlier = step(2, told[1])
    assert answer["status"] == "optimal" and len(answer["faults"]) == 1
    network.with_name("synthetic_winter.csv").write_text("")
    with pytest.warns(UserWarning, match="worked around"):
        answer, saved = step(3, told[1])
    assert "the last forecast of the demand stands in" in answer["faults"][0]
    assert (
        saved["forecasts"]["heat_demand"]["values"][:2]
        == earlier["forecasts"]["heat_demand"]["values"][1:]
    )
    state.write_text(json.dumps({**saved, "told_weather": [[0, "warm"]]}))
    with pytest.raises(th.InputError, match="damaged at told_weather"):
        step(4, told[1])
    state.unlink()
    with pytest.raises(th.InputError, match="inputs.heat_demand"):
        step(4, told[1])


def test_a_running_total_with_local_times_is_the_same_history(network):
    loads, _ = th.Case(network, LEARNT).run_inputs.histories_at(START, START).past
    times = (
        pd.date_range(loads.index[0], START, freq="h").tz_convert("Europe/Berlin").tz_localize(None)
    )
    total = pd.Series(np.append(0, loads.cumsum() / 1e3) + 5e4, times, name="Meter reading [kWh]")
    total.to_csv(network.with_name("meter.csv"), index_label="Time")
    meter = {"file": "meter.csv", "timezone": "Europe/Berlin", "history": True}
    found, _ = (
        th.Case(network, {"inputs.heat_demand": meter}).run_inputs.histories_at(START, START).past
    )
    pd.testing.assert_frame_equal(found, loads, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs.price.history": True}, "only a demand and air_temperature"),
        ({"inputs.heat_demand.history": False}, "no demand is forecast"),
        ({"forecasts.demand.quantile": 90}, "forecasts.demand.quantile is 90"),
        ({"forecasts.demand.quantil": 0.9}, "Did you mean 'quantile'"),
        ({"forecasts.demand.timezone": "Mars"}, "forecasts.demand.timezone: 'Mars'"),
        ({"forecasts.demand.holidays": ["Easter"]}, "forecasts.demand.holidays"),
        ({"plant.forecast_errors.heat_demand": "10 %"}, "has the errors of that"),
        ({"time.start": "2030-01-01T23:00:00Z"}, "A forecast needs a history"),
        ({"inputs.heat_demand.column": "nothing"}, "inputs.heat_demand"),
        (
            {"inputs.supply_temperature_limit": {"follows": "heat_demand", "curve": {}}},
            "give the demand away",
        ),
    ],
)
def test_what_does_not_go_with_a_history_is_refused(network, settings, message):
    with pytest.raises(th.InputError, match=message):
        _ = th.Case(network, {**LEARNT, **settings}).forecasts
