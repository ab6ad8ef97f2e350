"""When a user's file runs, and what is said if it or its result is wrong."""

import sys
from pathlib import Path

import pytest

import thermohydraulic_mpc as th
from tests.cases.own.rooms import CASE, CODE, changed, written
from tests.models import thmpc

RETURN = "    return site\n"


def test_it_says_that_it_runs_code_and_making_a_case_runs_none(tmp_path):
    case = written(tmp_path, CODE + "open(__file__ + '.ran', 'a').write('x')\n")
    th.Case(case).code()
    assert not (tmp_path / "room.py.ran").exists()
    result = thmpc("check", case)
    assert result.stderr == f"This case runs the Python code in {tmp_path / 'room.py'}.\n"
    assert (tmp_path / "room.py.ran").read_text() == "x"


@pytest.mark.parametrize("table", ["system", "plant.system"])
def test_a_built_in_kind_takes_no_code(case, table):
    (case.parent / "mine.py").write_text("raise SystemExit('it ran')\ndef build(time): ...")
    keys = [f"{table}.file=mine.py", f"{table}.function=build"]
    keys += ["plant.system.kind=python"] * (table != "system")
    result = thmpc("check", case, assignments=keys)
    assert result.exit_code == 2 and "code" not in result.stderr and "ran" not in result.stderr
    assert th.Case(case).code() == {}


def test_two_cases_keep_their_own_modules_of_one_name(tmp_path):
    code = "import losses\n" + changed(CODE, "(conductance,", "(losses.CONDUCTANCE,")
    cases = []
    for number in (1, 2):
        cases.append(written(tmp_path / str(number), code))
        (tmp_path / str(number) / "losses.py").write_text(f"CONDUCTANCE = {number}")
    assert [th.Case(case).model().system.room.conductance.value for case in cases] == [1, 2]
    assert "losses" not in sys.modules


@pytest.mark.parametrize(
    ("written_as", "arrives_as"),
    [
        ('"2 kW"', 2000.0),
        ('"5 degC"', 278.15),
        ('"36 EUR/MWh"', 1e-8),
        ("3", 3),
        ("true", True),
        ('"north"', "north"),
        ('"2030-01-07"', "2030-01-07"),
        ('{ text = "2 kW" }', "2 kW"),
        ('["1 km", "2 m"]', [1000.0, 2.0]),
        ('{ inner = { depth = "20 cm" } }', {"inner": {"depth": 0.2}}),
        ('{ file = "room.py" }', Path("room.py")),
    ],
)
def test_how_an_argument_arrives(tmp_path, monkeypatch, written_as, arrives_as):
    monkeypatch.chdir(tmp_path)
    code = changed(CODE, "(time, conductance):", "(time, conductance, other):")
    code = changed(code, RETURN, "    site.other = [other]\n" + RETURN)
    case = written(Path(), code, changed(CASE, "[time]", f"other = {written_as}\n[time]"))
    (arrived,) = th.Case(case).model().system.other
    assert type(arrived) is type(arrives_as)
    assert arrived == (pytest.approx(arrives_as) if isinstance(arrives_as, float) else arrives_as)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (RETURN, "", "returned nothing"),
        (RETURN, "    return [site]\n", "returned a list"),
        (RETURN, "    return site.room\n", "part of another model"),
        (RETURN, "    time.model().extra = th.Sink(time=time)\n" + RETURN, "has put extra"),
        (RETURN, "    return 1 / 0\n", "room.py, line 35: ZeroDivisionError"),
        (RETURN, "    raise SystemExit(3)\n", "sys.exit(3)"),
        (RETURN, "    return (\n", "not valid Python"),
        ("def build(", "def built(", "Did you mean 'built'"),
        (
            "def build(time, conductance)",
            "def build(time, conductance, area)",
            "arguments.area is missing",
        ),
        ("import thermohydraulic_mpc", "import no_such_module", "line 4: ModuleNotFoundError"),
        ("b.air_temperature[t])", "b.air[t])", "line 23: AttributeError"),
        (
            "Room(time=time,",
            "Room(time=type(time)(bounds=(0, 1), initialize=[0, 1]),",
            "time",
        ),
    ],
)
def test_a_mistake_in_the_code_is_named(tmp_path, old, new, message):
    result = thmpc("check", written(tmp_path, changed(CODE, old, new)))
    assert result.exit_code == 2 and message in result.stderr
    assert "Traceback" not in result.stderr and len(result.stderr.splitlines()) <= 2


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("system.file=absent.py", "absent.py"),
        ("system.conductance=1 W/K", "put it in [system.arguments]"),
        ("system.arguments.conductanc=1 W/K", "Did you mean 'conductance'"),
        ("system.arguments.conductance=1 wats", "not a known unit"),
        ("system.parameters.room.conductance=3 m", "wrong kind of unit"),
        ("system.parameters.room.gain=3 W", "Give it in [inputs]"),
        ("system.initial_states.rom=20 degC", "Did you mean 'room'"),
        ("system.surcharge=3 EUR/MWh", "has no such parameter"),
        ("system.tariff.max_import=3 kW", "has no such parameter"),
        ("inputs.room.air=3 degC", "unknown key"),
        ("inputs.room.gain=3", "has no unit"),
        ("inputs.room.air_temperature=5 K", "°C"),
    ],
)
def test_a_mistake_in_the_case_is_named(tmp_path, assignment, message):
    result = thmpc("check", written(tmp_path), assignments=[assignment])
    assert result.exit_code == 2 and message in result.stderr


def test_an_input_is_required_only_if_the_system_reads_it(tmp_path):
    code = changed(CODE, RETURN, "    site.wind = site.input(None, units.m / units.s)\n" + RETURN)
    case = written(tmp_path, code)
    assert thmpc("check", case).exit_code == 0
    idle = thmpc("check", case, assignments=["inputs.wind=36 km/h"])
    assert idle.exit_code == 0 and "wind, so it has no effect" in idle.stderr
    case.write_text(changed(CASE, 'room.tariff = "9 ct/kWh"\n', ""))
    assert "inputs.room.tariff is missing" in thmpc("check", case).stderr
