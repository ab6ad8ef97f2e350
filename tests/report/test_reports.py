import base64
import io
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from matplotlib.image import imread

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, empty, pitch, random_system, thmpc
from thermohydraulic_mpc.report.canvas import Picture
from thermohydraulic_mpc.report.time_axis import TimeAxis

SHORT = {"time.steps": 3, "controller.horizon": 4, "controller.beyond_horizon": False}


@pytest.mark.parametrize("kind", ["underground_heating", "district_heating", "floor_heating"])
def test_the_report_stands_alone_and_states_the_saving(case, tmp_path, kind):
    summary = th.run_case(th.Case(case.with_stem(kind), SHORT), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    bill = summary["thermostat_cost_eur"] - summary["cost_eur"]
    stored = summary["stored_heat_kwh"] - summary["thermostat_stored_heat_kwh"]
    saving = bill + stored * summary["heat_cost_eur_per_kwh"]
    assert summary["saving_eur"] == pytest.approx(saving) and f"<td>{bill:.2f}</td>" in page
    assert summary["plant_is_model"] and "own model" in page and "plant.substeps=auto" in page
    assert f"thermostat<b>{saving:.2f} EUR" in page and "Limits<b>Kept" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    images = [
        imread(io.BytesIO(base64.b64decode(png))) for png in re.findall(r'base64,([^"]*)', page)
    ]
    assert len(images) == 5 and all(image.std() > 0.05 for image in images)


def test_the_reports_thermostat_is_the_method_of_that_name(case, tmp_path, no_report):
    mpc, conventional = (
        th.run_case(
            th.Case(case, {"time.steps": 14, "controller.method": method}), tmp_path / method
        )
        for method in ("decomposition", "thermostat")
    )
    assert mpc["thermostat_cost_eur"] == pytest.approx(conventional["cost_eur"], rel=0.01)


def test_users_names_stay_text_and_broken_limits_are_listed(case, tmp_path):
    name = "<script>$\\frac$"
    for table in ("synthetic_nodes.csv", "synthetic_pipes.csv"):
        path = case.parent / table
        path.write_text(path.read_text().replace("school", name))
    hostile = case.with_name("district_heating.toml").rename(case.with_name("<b>&.toml"))
    weak = {"system.plants.works.heat_pump": "5 kW", "system.initial_temperature": "30 degC"}
    two_consumers = th.Case(hostile, {**SHORT, **weak, "system.consumers": [name, "flats"]})
    with pytest.warns(UserWarning, match="they are none, and draw no heat"):
        th.run_case(two_consumers, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<h1>&lt;b&gt;&amp;.toml" in page
    assert "Broken by" in page and "Demand not met" in page and "consumer_flats.inlet_temp" in page


def test_figure_has_the_papers_panels(case):
    loaded = th.Case(case, {"time.steps": 2})
    figure = th.plot_run(th.closed_loop(*loaded.build(), loaded.inputs, 2))
    labels = [axis.get_ylabel().split()[0] for axis in figure.axes]
    assert labels == ["Pipe", "Soil", "Mass", "Temperature", "Weather", "Price"]
    assert [len(axis.lines) for axis in figure.axes[:2]] == [6, 24]


def test_the_pitchs_map_has_each_cell_in_its_place():
    m = pitch(2, 3)
    names = (m.pitch.cell(n).temperature.name.removeprefix("pitch.") for n in range(1, 31))
    figure = th.plot_map(m.pitch, {name: 273.15 + n for n, name in enumerate(names, 1)})
    shown = [axis.collections[0].get_array() for axis in figure.axes[:2]]
    assert np.ravel(shown) == pytest.approx(range(1, 31)) and shown[0].shape == (5, 3)


def test_maps_without_positions():
    m = empty()
    pipes = pd.DataFrame({"from": list("abb"), "to": list("bcd"), "length": 50, "diameter": 0.03})
    pipes["loss_coefficient"] = 0
    m.network = th.DistrictHeating(time=m.time, pipes=pipes, plants={"a": {"boiler": 1e4}})
    dots = th.plot_map(m.network, th.Plant(m.network, 1, 320).measurement).axes[0].collections[1]
    a, b, c, d = np.array(dots.get_offsets())
    assert np.linalg.norm(c - d) > 1.3 * np.linalg.norm(a - b)
    other = random_system(0)
    plant = th.Plant(other, 1, 290)
    assert len(th.plot_map(other, plant.measurement).axes[0].patches) == len(plant.states)


def test_results_show_as_tables_and_pictures_in_a_notebook():
    m, plans = pitch(1, 1), []
    inputs = pd.DataFrame([FROST] * 14)
    run = th.closed_loop(
        th.Controller(m.pitch), th.Plant(m.pitch, 2 * HOUR, 278.5), inputs, 2, on_step=plans.append
    )
    assert f"<td>{run.cost:.3f}</td>" in run._repr_html_()
    assert "<th>pump_1.mass_flow</th>" in plans[0]._repr_html_()
    figure = th.plot_convergence(run)
    assert figure.axes[0].lines[1].get_ydata()[-1] == pytest.approx(plans[0].cost)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (["plant.system.initial_temperature=8 degC", "plant.system.pipes=2"], "own model"),
        (["plant.substeps=2", "controller.substeps=2"], "own model"),
        (["controller.substeps=2"], "own model"),
        (["controller.substeps=2", "plant.substeps=1"], "longer steps"),
        (["plant.substeps=2"], None),
        (["plant.system.soil_conductivity=1.3 W/m/K"], None),
    ],
)
def test_the_command_says_when_the_plant_is_the_model(case, tmp_path, no_report, changes, note):
    short = ["time.steps=1", "controller.horizon=2", "report.thermostat=false"]
    done = thmpc("run", case, "--out", tmp_path, assignments=short + changes)
    assert note in done.stdout if note else "finer" not in done.stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["plant_is_model"] == (note == "own model") and summary["saving_eur"] is None


def test_a_thermostat_that_breaks_limits_is_flagged(case, tmp_path):
    cold = {**SHORT, "controller.set_point": "35 degC", "controller.restarts": 0}
    summary = th.run_case(th.Case(case.with_stem("district_heating"), cold), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "thermostat's limits<b>Broken by" in page and "Limits<b>Kept" in page
    assert summary["thermostat_violation_kelvin_hours"] > 1 > summary["violation_kelvin_hours"]


def test_a_long_run_is_drawn_by_days_and_keeps_its_extremes(case):
    loaded = th.Case(case, {"time.steps": 2, "controller.method": "thermostat"})
    short = th.closed_loop(*loaded.build(), loaded.inputs, 2)
    times = pd.date_range("2030-01-01", periods=12 * 365, freq="2h", tz="UTC")
    tables = {
        name: getattr(short, name).iloc[[0] * len(times)].set_axis(times)
        for name in ("trajectory", "steps", "lower_limits", "upper_limits")
    }
    tables["trajectory"].loc[times[1000], "soil_16.temperature"] = 270.15
    soil = th.plot_run(replace(short, **tables)).axes[1]
    days = num2date(np.unique(soil.lines[0].get_xdata()))
    assert days == list(pd.date_range(times[0], periods=366))
    assert soil.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(-3)


@pytest.mark.parametrize("days", [2, 6, 20])
def test_a_tick_at_midnight_names_its_month_and_cannot_be_read_as_an_hour(days):
    figure = Picture()
    axis = figure.subplots()
    TimeAxis(pd.date_range("2030-01-07", periods=24 * days, freq="h", tz="UTC"), HOUR).label(axis)
    figure.draw_without_rendering()
    labels = [label.get_text() for label in axis.get_xticklabels()]
    assert any("Jan" in label for label in labels)
    assert all(re.fullmatch(r"\d\d Jan|\d\d:\d\d", label) for label in labels)


def test_a_buildings_rooms_are_drawn_first_and_its_sun_too(case):
    case = th.Case(case.with_stem("building"), {**SHORT, "system.control": "outlet_temperature"})
    run = th.closed_loop(*case.build(), case.inputs, steps=3)
    axes = {axis.get_ylabel().split("\n")[0]: axis for axis in th.plot_run(run).axes}
    assert next(iter(axes)) == "Room" and "Tank" not in axes
    assert {"Wall", "Radiator", "Supply set", "Irradiance"} <= axes.keys()
    drawn = {line.get_label(): line.get_ydata() for line in axes["Room"].lines}
    for room in ("living", "bedrooms", "hall"):
        assert drawn[room] == pytest.approx(run.trajectory[f"{room}.temperature"] - 273.15)
