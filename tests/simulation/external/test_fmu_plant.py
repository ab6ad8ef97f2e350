import gc
import sys
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, empty
from tests.simulation.external.fmus import CAPACITY, CONDUCTANCE, INPUTS, OUTPUTS, build_room

ZERO = 273.15
HEATING, FROST = {"heat_pump.heat": 6e3}, {"air_temperature": ZERO - 5, "price": PRICE}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return build_room(tmp_path_factory.mktemp("fmu"))


def plant_of(path, **options):
    return th.FmuPlant(path, HOUR, **{"inputs": INPUTS, "outputs": OUTPUTS, **options})


@pytest.mark.parametrize("version", [2, 3])
def test_the_room_follows_its_closed_form_in_si_units(room, version, tmp_path):
    path = room if version == 2 else build_room(tmp_path, version)
    with plant_of(path, substeps=4, start_values={"UA": 0.3}) as plant:
        assert isinstance(plant, th.AnyPlant)
        assert plant.measurement["zone.temperature"] == pytest.approx(ZERO + 20)
        first, second = plant.step({"heat_pump.heat": 9e3}, FROST), plant.step({})
    assert list(first.index) == list(second.index) == [900, 1800, 2700, 3600]
    expected = ZERO + 25 - 5 * np.exp(-900 * np.arange(1, 9) * 300 / CAPACITY)
    found = pd.concat([first, second])
    assert found["zone.temperature"].to_numpy() == pytest.approx(expected, abs=1e-9)
    assert found["electric_power"].to_numpy() == pytest.approx(3e3)


def test_a_switch_is_given_as_a_number(room):
    with plant_of(room, inputs={**INPUTS, "on": "enabled"}) as plant:
        powers = [plant.step({**HEATING, "on": on}, FROST).iloc[0, 1] for on in (1.0, 0.0)]
    assert powers == pytest.approx([2e3, 0])


def test_a_controller_heats_the_room_in_cheap_hours_and_keeps_its_limit(room):
    m = empty(4 * HOUR)
    m.house = th.FloorHeating(
        time=m.time,
        cells=1,
        slab_heat_capacity=100,
        zone_heat_capacity=CAPACITY / 140,
        loss_conductance=CONDUCTANCE,
        heat_pump=12e3,
        max_floor_temperature=320,
    )
    controller = th.Controller(m.house, 4, sensors=["zone.temperature"], restarts=0, substeps=2)
    prices = PRICE * np.tile([1, 5], 5)
    inputs = pd.DataFrame({"price": prices, "air_temperature": ZERO - 5})
    with plant_of(room, substeps=3, ignore=["pump.mass_flow"]) as plant:
        run = th.closed_loop(controller, plant, inputs, 6)
    heat = run.trajectory["heat_pump.heat"].to_numpy()
    assert run.max_violation < 0.2 and heat[::2].sum() > 3 * heat[1::2].sum()
    assert run.cost == pytest.approx(HOUR * prices[:6] @ heat / 3)


def test_no_control_or_link_is_dropped_silently(room):
    with plant_of(room) as plant:
        with pytest.raises(th.InputError, match="not given pump.mass_flow. .* ignore"):
            plant.step({**HEATING, "pump.mass_flow": 1.0}, FROST)
        with pytest.raises(th.InputError, match="links air_temperature, but .* outside"):
            plant.step(HEATING, {"outside": ZERO})
        with pytest.raises(th.InputError, match="heat_pump.heat: no finite value"):
            plant.step({"heat_pump.heat": np.nan}, FROST)
        assert plant.time == 0


@pytest.mark.parametrize(
    "options, message",
    [
        ({"inputs": {"a": "T_ou"}}, "inputs.a: 'T_ou' is not an input .* mean 'T_out'"),
        ({"inputs": {"a": "P"}}, "'P' is not an input"),
        ({"inputs": {"a": "Q", "b": "Q"}}, "'Q' is linked to several"),
        ({"outputs": {"zone.temperature": "P"}}, "'kW' cannot be converted to K"),
        ({"outputs": {"a": {"variable": "T", "unit": "fathomz"}}}, "'fathomz' is unknown"),
        ({"outputs": {"a": {"name": "T"}}}, "is no variable"),
        ({"outputs": {}}, "outputs is empty"),
        ({"start_values": {"UAA": 1}}, "Did you mean 'UA'"),
        ({"start_values": {"UA": "1 kW/K"}}, "Give a value of type Real"),
        ({"substeps": 0}, "substeps"),
    ],
)
def test_wrong_arguments_are_named(room, options, message):
    with pytest.raises(th.InputError, match=message):
        plant_of(room, **options)


def test_degrees_without_a_unit_are_not_taken_for_kelvins(room):
    with (
        plant_of(room, outputs={"air_temperature": "T_out"}) as plant,
        pytest.raises(th.InputError, match='"unit": "degC"'),
    ):
        plant.step(HEATING, FROST)


def test_files_that_cannot_run_are_refused(room, tmp_path, monkeypatch):
    (tmp_path / "text.fmu").write_text("a room")
    with zipfile.ZipFile(room) as whole, zipfile.ZipFile(tmp_path / "bare.fmu", "w") as bare:
        bare.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
    for name, message in {"none": "no such", "text": "is no FMU", "bare": "no platform"}.items():
        with pytest.raises(th.InputError, match=f"{name}.fmu: .*{message}"):
            plant_of(tmp_path / f"{name}.fmu")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(th.InputError, match="extra 'fmu'"):
        plant_of(room)


def test_a_failed_step_is_an_error_and_nothing_is_left_behind(room, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with plant_of(room, start_values={"fail_at": HOUR}) as plant:
        plant.step(HEATING, FROST)
        assert list(tmp_path.iterdir())
        with pytest.raises(th.SolveError, match="failed in the step from 3600 s"):
            plant.step(HEATING, FROST)
    plant.close()
    with pytest.raises(th.InputError, match="is closed"):
        plant.step(HEATING, FROST)
    plant_of(room)
    gc.collect()
    assert not list(tmp_path.iterdir())
