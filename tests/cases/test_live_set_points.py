import json

import pytest

import thermohydraulic_mpc as th
from thermohydraulic_mpc.cases.live import live_step

SUPPLY = "plant_works.heat_pump.outlet_temperature"
SETTINGS = {
    "controller.send": "set_points",
    "controller.substeps": 2,
    "controller.horizon": 3,
    "controller.restarts": 0,
    "controller.beyond_horizon": False,
    "controller.sensors": [
        SUPPLY,
        "plant_works.pump.mass_flow",
        "consumer_flats.pressure_difference",
    ],
}


def test_a_step_prints_its_set_points_and_the_next_one_predicts_with_them(tmp_path):
    case = th.Case(th.EXAMPLES / "district_heating.toml", SETTINGS)
    state, measurement, forecast = (tmp_path / f"{name}.json" for name in "smf")
    forecast.write_text(json.dumps(case.inputs[:3].to_dict("list")))
    readings = {
        SUPPLY: "50 degC",
        "plant_works.pump.mass_flow": 1.5,
        "consumer_flats.pressure_difference": "0.8 bar",
        "consumer_flats.heat": "40 kW",
    }
    measurement.write_text(json.dumps(readings))
    answer = live_step(case, state, measurement, forecast, None)
    units = {name: answer["units"][name] for name in answer["set_points"]}
    assert units == {SUPPLY: "K", "worst_pressure_difference": "Pa"}
    assert answer["format_version"] == 1
    with pytest.warns(UserWarning, match="no plausible reading"):
        live_step(case, state, None, forecast, None)
    saved = json.loads(state.read_text())
    estimated = saved["estimate"]["past"][0][saved["states"].index(SUPPLY)]
    heat = answer["controls"]["plant_works.heat_pump.heat"]
    assert estimated == pytest.approx(answer["set_points"][SUPPLY], abs=1e-4 if heat else 1.0)
