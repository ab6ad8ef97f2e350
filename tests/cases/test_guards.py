"""What is too large, too deep or too small is refused by name, before it takes time or memory."""

import json
import pickle
from functools import reduce
from operator import getitem
from pathlib import Path, PureWindowsPath

import pytest

import thermohydraulic_mpc as th
from tests.cases.damage import refusal
from tests.models import thmpc
from thermohydraulic_mpc.cases.toml import parse_value, parse_values, read_toml
from thermohydraulic_mpc.files import located

DEEP = "[" * 3000 + "]" * 3000
FORMATS = Path(__file__).parents[1] / "formats" / "1"


@pytest.mark.parametrize(
    "line, expected",
    [
        ("a" + ".a" * 40_000 + " = 1", "line 25 is nested more than 16 deep"),
        ("[" + " . ".join(['"="'] * 40_000) + "]", "line 25 is nested more than 16 deep"),
        (f"a = {DEEP}", "is nested more than 16 deep"),
        (f"a = {'[' * 200}{']' * 200}", "report.a is nested more than 16 deep"),
        ("a = " + "7" * 5000, "more than 100 digits"),
        ("a = 0x" + "f" * 5000, "report.a has a number of more than 100 digits"),
        (f'a = "{" " * 100_000}"', "report.a is longer than 4,096 characters"),
        ("a = [" + "{}," * 300_000 + "]", "more than 200,000 tables"),
        ('a = "' + '\\"' * 100_000, "Correct the TOML"),
        ("b" * 100_000 + " = 1", "is an unknown key. Choose from: thermostat"),
    ],
    ids=range(10),
)
def test_a_monstrous_case_file(small_case, line, expected):
    small_case.write_text(f"{small_case.read_text()}{line}\n")
    assert expected in refusal("check", small_case)


def test_dots_in_comments_and_texts_are_no_keys(small_case):
    dots = ".a" * 40
    small_case.write_text(f"# it's {dots}\na = '{dots}'\nb = \"\\\"{dots}\"\nc = '''\n{dots}'''")
    assert read_toml(small_case) == {"a": dots, "b": f'"{dots}', "c": dots}


@pytest.mark.parametrize(
    "assignment, expected",
    [
        (f"system.pipes={DEEP}", "system.pipes: it is nested"),
        ("system" + ".a" * 3000 + "=1", "is nested more than 16 deep"),
        ("system.pipes=" + "7" * 5000, "system.pipes: it has a number of more than 100 digits"),
        ("system.pipes=1\nother=2", "system.pipes is '1\\nother=2'"),
        ("system.cell_length=1e-320 m", "too small to compute with"),
        ("system.cell_length=1e300 m", "system.cell_length: 1e+300, in SI units, is too large"),
        ("system.pump_efficiency=1e-300", "system.pump_efficiency: 1e-300"),
        ('system.nominal_pressure_loss=["1e300 Pa"]', "system.nominal_pressure_loss: 1e+300"),
        ("controller.max_iterations=3000000000", "controller.max_iterations is 3000000000"),
        ("inputs.price=1e300 EUR/MWh", "inputs.price: 2.77778e+290"),
        ("plant.forecast_errors.air_temperature=1e308 K", "air_temperature: 1e+308"),
        ("time.step=1e-12 s", "time.step: 1e-12 s is not from a millisecond to a year"),
        ("time.start=0001-01-01T00:00:00+23:00", "time.start: the year 1 is not from"),
    ],
    ids=range(13),
)
@pytest.mark.parametrize("option", ["--set", "--vary"])
def test_monstrous_values(small_case, tmp_path, option, assignment, expected, monkeypatch):
    # The runs of this sweep need no process each.
    monkeypatch.setattr(
        "thermohydraulic_mpc.cases.sweeps.executors.OwnProcesses._call", call_in_place
    )
    command = "run" if option == "--set" else "sweep"
    message = refusal(command, small_case, "--out", tmp_path / "out", option, assignment)
    assert expected in message and (message.startswith("Error: ") or "Sweeping" in message)
    assert not list(tmp_path.glob("out/*"))


def call_in_place(_, call):
    function, args, kwargs = pickle.loads(call)
    return function(*args, **kwargs)


def test_a_list_that_holds_itself(small_case, tmp_path):
    endless = []
    endless += [endless, endless]
    with pytest.raises(th.InputError, match="system.pipes is nested"):
        th.sweep(small_case, {"system.pipes": [endless]}, tmp_path / "out")


@pytest.mark.parametrize(
    "settings",
    [
        ["controller.horizon=100"],
        ["controller.horizon=50", "system.pipe_defaults.wall_heat_capacity=2 kJ/m/K"],
    ],
)
def test_a_network_too_large_is_refused_from_its_tables(case, monkeypatch, settings):
    rows = (f"n{number},n{number + 1},3000,0.1\n" for number in range(275))
    (case.parent / "long.csv").write_text("from,to,length,inner_diameter\n" + "".join(rows))
    monkeypatch.setattr(th.DistrictHeating, "__init__", None)
    network = case.with_name("district_heating.toml")
    message = refusal("check", network, assignments=["system.pipes=long.csv", *settings])
    assert "1,000,000 cells times steps" in message


def test_a_size_that_vanishes_in_a_table(case):
    pipes = "from,to,length,inner_diameter,loss_coefficient\nworks,b,10,1e-90,0.1\n"
    (case.parent / "synthetic_pipes.csv").write_text(pipes)
    case.write_text(case.with_name("district_heating.toml").read_text().replace("nodes =", "#"))
    assert "too small" in refusal("check", case)


@pytest.mark.parametrize(
    "assignment, expected",
    [
        ("system.initial_temperature=20", '20 has no unit, and can only be in °C. Write "20 degC"'),
        ("system.max_temperature=35 K", "'35 K' can only be in °C. Write \"35 degC\""),
        ("controller.set_point=7.5", 'Write "7.5 degC"'),
        ("plant.system.min_temperature=0 K", 'Write "0 degC"'),
        ("inputs.air_temperature=-4", "inputs.air_temperature: -4 has no unit, and can only be"),
        ('inputs.soil_temperature={daily={"23:00"="3 K"},timezone="UTC"}', 'Write "3 degC"'),
        ("system.initial_temperature=-200 degC", "73.15 K is not a plausible"),
        ("inputs.air_temperature=150 K", "not a plausible temperature"),
    ],
)
def test_what_can_only_be_celsius_is_named(small_case, assignment, expected):
    assert expected in refusal("check", small_case, assignments=[assignment])


def test_static_pressure_is_a_key(case):
    loaded = th.Case(case.with_name("district_heating.toml"), {"system.static_pressure": "5 bar"})
    plant = th.Plant(loaded.model().system, 3600, 330)
    at_rest = plant.at_rest(loaded.inputs.iloc[0])
    assert at_rest["return_node_works.pressure"] == pytest.approx(5e5)


@pytest.mark.parametrize(
    "written, meant",
    [
        (r'"\\server\share\new\prices.csv"', r"\\server\share\new\prices.csv"),
        (r'"\\\\server\\share\\prices.csv"', r"\\server\share\prices.csv"),
        (r"'\\server\share\prices.csv'", r"\\server\share\prices.csv"),
        (r"“\\server\share\prices.csv”", r"\\server\share\prices.csv"),
        (r'"\\data\\prices.csv"', r"C:\data\prices.csv"),
        (r'"D:\Users\tom.csv"', r"D:\Users\tom.csv"),
        (r'"data\temperature.csv"', r"C:\cases\data\temperature.csv"),
    ],
)
def test_windows_paths_keep_their_meaning(small_case, written, meant):
    """Only the text is looked at: no such path is opened."""
    small_case.write_text(f"price = {{ file = {written} }}", encoding="utf-8")
    texts = [read_toml(small_case)["price"]["file"]]
    if "“" not in written:
        texts += [parse_value("inputs.price.file", written)]
        texts += parse_values("inputs.price.file", f"{written}, {written}")
    for text in texts:
        assert located(PureWindowsPath(r"C:\cases"), text) == PureWindowsPath(meant)


@pytest.mark.parametrize(
    "option, content, expected",
    [
        ("forecast", '{"price": [[0, 1e-8], [7200, 2e-8]]}', "price: the list holds pairs"),
        ("forecast", '{"price": [["06:00", 1e-8]]}', "price: the list holds pairs"),
        ("forecast", '[["price", 1e-8]]', "not a JSON object"),
        ("forecast", '{"air_temperature": 1' + "0" * 400 + "}", "air_temperature: a number is too"),
        ("forecast", '{"air_temperature": ' + "7" * 5000 + "}", "thousands of digits"),
        ("forecast", '{"air_temperature": [true]}', "not all numbers"),
        ("forecast", '{"price": 1e-8, "price": 2e-8}', "'price' is given twice"),
        ("forecast", f'{{"price": {DEEP}}}', "nested too deeply"),
        ("forecast", '{"price": [' + "[]," * 5000 + "[]]}", "millions of lists"),
        ("measurement", '{"soil_1.temperature": [279, 280]}', "Give the one latest reading"),
        ("state", '{"format_version": 1, "answer": {"status": "optimal"}}', "at answer.time"),
        ("state", '{"format_version": 1, "answer": [1]}', "damaged at answer"),
        ("state", '{"format_version": true}', "is not a controller's state"),
        ("state", f'{{"format_version": 1, "a": {[[]] * 5000}}}', "is not a controller's state"),
        ("state", f'{{"format_version": 1, "a": {[0] * 6000}}}', "is not a controller's state"),
    ],
    ids=range(15),
)
def test_bad_files_of_a_step(small_case, tmp_path, monkeypatch, option, content, expected):
    for limit in ("MOST_CONTAINERS", "MOST_VALUES"):
        monkeypatch.setattr(f"thermohydraulic_mpc.json_files.{limit}", 4000)
    path = tmp_path / f"{option}.json"
    path.write_text(content)
    options = {"--state": tmp_path / "state.json", f"--{option}": path}
    assert expected in refusal("step", small_case, *sum(options.items(), ()))
    assert {found.name for found in tmp_path.iterdir()} == {small_case.name, path.name}


@pytest.mark.parametrize("option", ["--forecast", "--measurement", "--state"])
def test_a_huge_file_is_not_read(small_case, tmp_path, option):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(600_000_000)
    options = {"--state": tmp_path / "state.json", option: tmp_path / "huge.json"}
    assert "huge.json: the file is larger" in refusal("step", small_case, *sum(options.items(), ()))


def test_a_state_of_ours_opens_at_any_size(small_case, tmp_path, monkeypatch):
    monkeypatch.setattr("thermohydraulic_mpc.json_files.LARGEST_FILE", 10)
    for _ in range(2):
        assert thmpc("step", small_case, "--state", tmp_path / "state.json").exit_code == 0


def test_a_state_in_a_missing_folder(small_case, tmp_path):
    assert "a folder that exists" in refusal("step", small_case, "--state", tmp_path / "a" / "b")


def changed(name, place, wrong):
    content = json.loads((FORMATS / name).read_text())
    reduce(getitem, place[:-1], content)[place[-1]] = wrong
    return content


@pytest.mark.parametrize(
    "place, wrong",
    [
        (("estimate", "past"), []),
        (("estimate", "covariance"), []),
        (("estimate", "covariance", 0, 0), -5.0),
        (("estimate", "disturbances"), [0.0]),
        (("forecasts", "price", "past"), 1.0),
        (("acted", "price"), 10**400),
        (("remaining", 0), [1.0]),
    ],
    ids=range(7),
)
def test_a_damaged_state_is_refused(place, wrong):
    state = changed("state.json", place, wrong)
    with pytest.raises(th.InputError, match="the state is damaged"):
        th.Case(FORMATS / "case.toml").controller().restore(state)


def test_a_damaged_warm_start_is_only_left_out(small_case):
    loaded = th.Case(small_case)
    first, second = loaded.controller(), loaded.controller()
    first.step(278.6, loaded.inputs)
    state = json.loads(json.dumps(first.state()))
    second.restore(state)
    assert second.state() == state
    state["warm_start"]["hints"] = [10**9]
    second.restore(state)
    plan = second.step(278.6, loaded.inputs[1:])
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(first.step(278.6, loaded.inputs[1:]).cost, rel=0.02)


@pytest.mark.parametrize(
    "place, wrong",
    [
        (("record",), []),
        (("record", 0, 0), "fast"),
        (("record", 0, 2), "\ud800"),
        (("record", 1, 4), None),
        (("first_search", 0, 0), float("nan")),
        (("controls", 0), "pump_9.mass_flow"),
    ],
    ids=range(6),
)
def test_a_damaged_checkpoint_is_refused(tmp_path, place, wrong):
    (tmp_path / "checkpoint.json").write_text(json.dumps(changed("checkpoint.json", place, wrong)))
    message = refusal("run", FORMATS / "case.toml", "--out", tmp_path, "--resume")
    assert "checkpoint.json" in message and "--overwrite" in message
