import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import thermohydraulic_mpc as th
from tests.cases.test_starters import options, started, uncommented
from tests.models import thmpc
from thermohydraulic_mpc.cases.fitting.rewriting import with_moved_schema
from thermohydraulic_mpc.cases.kinds import KINDS

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def schema():
    return json.loads(thmpc("schema").stdout)


def complaints(schema, text):
    # An editor gives TOML's dates to the schema as text.
    content = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.json_path for error in Draft7Validator(schema).iter_errors(content)]


def test_it_is_a_schema(schema):
    Draft7Validator.check_schema(schema)
    assert '"null"' not in json.dumps(schema)


@pytest.mark.parametrize("kind", KINDS)
def test_a_starter_names_it_and_suits_it_with_all_options(schema, kind, tmp_path):
    text = started(kind, tmp_path).read_text()
    named = tmp_path / text.splitlines()[0].removeprefix("#:schema ")
    assert json.loads(named.read_text()) == schema
    assert complaints(schema, text) == []
    assert complaints(schema, uncommented(text, set().union(*options(text)))) == []


def test_it_accepts_released_cases_and_every_table_in_the_manual(schema):
    for path in (*(ROOT / "data").glob("*.toml"), *(ROOT / "tests" / "formats").rglob("*.toml")):
        assert complaints(schema, path.read_text(encoding="utf-8")) == [], path
    # The manual shows parts of cases.
    lenient = json.loads(json.dumps(schema))
    for table in (lenient, *lenient["definitions"].values()):
        table.pop("required", None)
    for page in (ROOT / "docs").rglob("*.md"):
        for text in re.findall(r"```toml\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            if text.startswith(("[", "format_version")):
                assert complaints(lenient, text) == [], f"{page.name}:\n{text}"


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("pipes = 2", "pipe = 2", "$.system"),
        ("pipes = 2", "floor_area = '9 m2'", "$.system"),
        ("pipes = 2", "cell_length = 20", "$.system"),
        ("horizon = 12", "method = 'fastest'", "$.controller.method"),
        ("horizon = 12", "horizon = 0", "$.controller.horizon"),
        ('column = "price', 'colum = "price', "$.inputs.price"),
        ("start = 2030-01-07T00:00:00Z", "", "$.time"),
    ],
)
def test_it_marks_what_a_case_refuses(schema, case, old, new, place):
    case.write_text(case.read_text().replace(old, new))
    assert complaints(schema, case.read_text()) == [place]
    with pytest.raises(th.InputError):
        _ = th.Case(case).inputs


def test_keys_are_explained_and_quantities_have_an_example(schema):
    tables = schema["definitions"]
    for name in ("TimeTable", "ControllerTable", *(table.__name__ for table in KINDS.values())):
        keys = tables[name]["properties"]
        lacking = [key for key, entry in keys.items() if not entry.get("description")]
        assert lacking == [], name
    assert tables["FloorHeatingTable"]["properties"]["loss_conductance"]["examples"] == ["1 W/K"]


def test_a_fitted_case_in_another_folder_still_finds_it(tmp_path):
    moved = with_moved_schema("#:schema ./case.schema.json\nx = 1\n", tmp_path, tmp_path / "fit")
    assert moved == "#:schema ../case.schema.json\nx = 1\n"
    assert with_moved_schema("x = 1\n", tmp_path, tmp_path / "fit") == "x = 1\n"
