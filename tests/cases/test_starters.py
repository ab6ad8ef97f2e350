import errno
import json
import re
import shlex
from pathlib import Path

import pytest

import thermohydraulic_mpc as th
from tests.models import thmpc
from thermohydraulic_mpc.cases.kinds import KINDS
from thermohydraulic_mpc.cases.starters import example_names

# A key on a line of its own, or a whole table, behind "# ".
OPTION = re.compile(r"^# (?:([\w.]+) = .*\n|\[(\w+)\]\n(?:# .*\n)+)", re.MULTILINE)
SHORT = ["time.steps=1", "controller.horizon=2", "controller.substeps=1"]
SHORT += ["controller.restarts=0", "report.thermostat=false"]


def started(kind, folder):
    assert thmpc("init", kind, "--out", folder).exit_code == 0
    return folder / "case.toml"


def uncommented(text, keys):
    def line(found):
        is_chosen = (found[1] or found[2]) in keys
        return re.sub("(?m)^# ", "", found[0]) if is_chosen else found[0]

    return OPTION.sub(line, text)


def options(text):
    """Each option's key, with that of any other that it needs."""
    found = OPTION.finditer(text)
    return [{one[1] or one[2], *re.findall(r"  # needs (\S+)", one[0])} for one in found]


def test_every_kind_has_a_starter():
    assert set(example_names()) == set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_starter_is_the_example_and_each_of_its_options_is_valid(kind, tmp_path):
    case = started(kind, tmp_path)
    text = case.read_text()
    assert "synthetic" in text.partition("format_version")[0]
    plain = th.Case(case).data
    assert plain == th.Case(th.EXAMPLES / f"{kind}.toml").data
    assert len(options(text)) >= 5
    for keys in options(text):
        case.write_text(uncommented(text, keys))
        changed = th.Case(case)
        assert changed.data != plain and len(changed.forecasts), keys
        changed.model()


@pytest.mark.parametrize("kind", KINDS)
def test_a_starter_runs_with_all_its_options(kind, tmp_path, no_report):
    case = started(kind, tmp_path)
    text = case.read_text()
    case.write_text(uncommented(text, set().union(*options(text)) - {"fit"}))
    assert not re.search(r"(?m)^# *\S+ = ", case.read_text().partition("# [fit]")[0])
    result = thmpc("run", case, "--out", tmp_path / "out", assignments=SHORT)
    assert result.exit_code == 0, result.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["fallback_steps"] == 0


def test_the_houses_starter_can_be_fitted_to_its_log(tmp_path):
    case = started("floor_heating", tmp_path)
    case.write_text(uncommented(case.read_text(), {"fit"}))
    lines = " ".join(thmpc("check", case, assignments=SHORT).stdout.split())
    assert "fit: loss_conductance" in lines and "log: 240 steps" in lines


@pytest.mark.parametrize("out", [[], ["--out", "."], ["--out=-my house's/first try"]])
def test_it_lists_what_it_wrote_and_its_next_commands_work(out, tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    lines = [line.strip() for line in thmpc("init", "underground_heating", *out).stdout.split("\n")]
    written = {str(path) for path in Path().rglob("*") if path.is_file()}
    assert written and written <= set(lines)
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("thmpc ")]
    assert [thmpc(*command, assignments=SHORT).exit_code for command in commands] == [0, 0]


def test_a_second_starter_gets_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thmpc("init", "building"), thmpc("init", "building")
    assert {path.name for path in tmp_path.iterdir()} == {"thmpc-building", "thmpc-building-2"}


@pytest.mark.parametrize("name", ["case.toml", "synthetic_winter.csv"])
def test_a_users_file_is_kept_and_nothing_is_written(name, tmp_path):
    (tmp_path / name).write_text("mine")
    result = thmpc("init", "building", "--out", tmp_path)
    assert result.exit_code == 2 and name in result.stderr and "--out" in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "house").write_text("mine")
    result = thmpc("init", "building", "--out", tmp_path / "house" / "new")
    assert result.exit_code == 2 and "house is not a folder" in result.stderr


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    def opened(path, mode="r", *more, real=Path.open, **keywords):
        if path.name == "case.toml":
            assert list(path.parent.iterdir())
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, mode, *more, **keywords)

    monkeypatch.setattr(Path, "open", opened)
    result = thmpc("init", "building", "--out", tmp_path / "a" / "b")
    assert result.exit_code == 1 and "Make room, and try again" in result.stderr
    assert not list(tmp_path.iterdir())
