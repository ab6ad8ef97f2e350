"""The kind `building`: its zones, their inputs, and irradiance from weather files."""

import numpy as np
import pytest
from pyomo.core import value

import thermohydraulic_mpc as th
from tests.series.files import written
from tests.series.test_weather import FILES

SHORT = {"time.steps": 2, "controller.horizon": 4}


@pytest.fixture
def example(case):
    return case.with_name("building.toml")


def test_the_example_runs_and_has_a_report(example, tmp_path):
    summary = th.run_case(th.Case(example, SHORT), tmp_path / "out")
    assert summary["fallback_steps"] == 0 and summary["max_violation_k"] < 0.01
    assert "saving_eur" in summary and (tmp_path / "out" / "report.html").exists()


def test_the_map_has_the_mean_of_each_part_of_each_zone(example):
    _, plant = th.Case(example, SHORT).build()
    temperatures = plant.measurement.copy()
    temperatures["living.floor.slab_1.temperature"] += 3
    axis = th.plot_map(plant.signals.model, temperatures).axes[0]
    assert [label.get_text() for label in axis.get_yticklabels()] == ["living", "bedrooms", "hall"]
    assert sorted(text.get_text() for text in axis.texts) == [*["21.0"] * 8, "22.5"]


def test_keys_are_the_params_and_parts_can_be_switched(example):
    changes = {
        "system.zones.living.floor": {"heat_capacity": "2 kWh/K"},
        "system.zones.living.wall": False,
        "system.zones.hall.radiator": True,
        "system.zones.hall.windows.south": True,
    }
    system = th.Case(example, changes).model().system
    assert value(system.living.floor.heat_capacity) == pytest.approx(7.2e6)
    assert value(system.hall.radiator.nominal_heat) == 1500
    assert system.living.component("wall") is None and system.hall.component("wall") is not None
    assert system.hall.component("window_south") is not None


def test_a_zone_follows_its_own_inputs_or_else_those_of_all(example):
    changes = {
        "inputs.min_temperature": "19.5 degC",
        "inputs.hall.min_temperature": "10 degC",
        "inputs.hall.heat_gain": "0.1 kW",
    }
    case = th.Case(example, {**SHORT, **changes})
    controller, plant = case.build()
    lowest = th.closed_loop(controller, plant, case.inputs, 1).lower_limits.iloc[0] - 273.15
    rooms = [f"{zone}.temperature" for zone in ("living", "bedrooms", "hall")]
    assert lowest[rooms].tolist() == pytest.approx([19.5, 17, 10])
    assert plant.measurement["hall.internal_gain"] == pytest.approx(100 + 400 * 15 / 140)


def sun_from(example, text, key):
    written(example.parent, text, name="weather.csv")
    inputs = {"price": "50 EUR/MWh", "air_temperature": "0 degC", "soil_temperature": "8 degC"}
    inputs.update({"irradiance": "0 W/m2", "irradiance_south": "0 W/m2"})
    inputs[key] = {"file": "weather.csv"}
    time = {"start": "2019-01-01T04:00:00Z", "step": "2 h", "steps": 2}
    changes = {"inputs": inputs, "time": time, "controller.horizon": 2}
    return th.Case(example, changes).inputs[key].to_numpy()


@pytest.mark.parametrize("publisher", FILES)
def test_the_global_irradiance_is_found_in_each_publishers_file(example, publisher):
    found = sun_from(example, FILES[publisher], "irradiance")
    assert found == pytest.approx(100 + 9 * np.array([5, 7, 9]), abs=1e-3)


def test_a_reference_year_adds_its_direct_and_diffuse_irradiance(example):
    header, *rows = FILES["dwd reference year"].splitlines()
    with_direct = [" ".join([*row.split()[:6], "40", row.split()[7]]) for row in rows]
    found = sun_from(example, "\n".join([header, *with_direct]), "irradiance")
    assert found == pytest.approx(140 + 9 * np.array([5, 7, 9]), abs=1e-3)


@pytest.mark.parametrize("publisher", ["epw", "open-meteo", "dwd reference year"])
def test_a_facade_does_not_take_the_horizontal_irradiance_unasked(example, publisher):
    with pytest.raises(th.InputError, match="Name it as column if that is meant"):
        sun_from(example, FILES[publisher], "irradiance_south")


@pytest.mark.parametrize(
    ("key", "given", "message"),
    [
        ("system.zones.living.wall.conductence", "1 W/K", "Did you mean 'conductance'"),
        ("system.zones.living.windows.south.aperture", "1 m2", "Did you mean 'solar_aperture'"),
        ("system.zones.wall", {"floor_area": "9 m2", "flor": True}, "Did you mean 'floor'"),
        ("system.zones.living.wall.conductance", "0.3 W/m2/K", "wrong kind of unit"),
        ("system.zones.living.floor", "yes", "living.floor is 'yes'"),
        ("system.zones.hall.neighbours", {"livng": "1 W/K"}, "Did you mean 'living'"),
        ("system.zones.hall.wall", {"layers": 10**7}, "too many"),
        ("system.zones.hall.windows.north", True, "inputs.irradiance_north is missing"),
        ("system.boiler", "9 kW", "heat_pump and a boiler"),
        ("inputs.bedroom.heat_gain", "1 W", "inputs.bedroom is an unknown key"),
        ("inputs.hall.min_temprature", "9 degC", "Did you mean 'hall.min_temperature'"),
        ("inputs.irradiance", "100 W", "wrong kind of unit"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(example, key, given, message):
    with pytest.raises(th.InputError, match=message):
        case = th.Case(example, {**SHORT, key: given})
        case.model(), case.inputs
