import tomllib

import pytest

from thermohydraulic_mpc.cases.fitting.keys import keys_of, put
from thermohydraulic_mpc.cases.fitting.rewriting import moved, rewritten
from thermohydraulic_mpc.cases.toml import read_toml, toml_text

LAYOUTS = [
    '[system.zones.a]\nwall.conductance = "1 W/K" # mine\nfloor = true\n[time]\nsteps = 1',
    '[system]\nzones.a = { wall = { conductance = "1 W/K" }, floor = true } # mine\nkind = "x"\n',
    'system.zones.a.floor = true # mine\nsystem.kind = "x"\nsystem.zones.a.floor_area = "1 m2"\n',
    "[system]\nk = 1\n[time]\n# mine\nk = 1\n[system.zones.a]\nfloor = true\n[plant]\nseed = 1",
    "[system]\npipes = “data”  # mine\n[system.zones.a]\n[plant.system.zones.b]\nx = 1\n",
    '[system.zones]\na = { floor_area = "1 m2" } # mine\n',
    '[system]\npipes = "data\\tables\\x.csv"  # mine\n',
]


@pytest.mark.parametrize("text", LAYOUTS)
def test_any_layout_takes_values_and_remarks(text, tmp_path):
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    content = read_toml(tmp_path / "case.toml")
    paths = [
        ("system", "zones", "a", "wall", "conductance"),
        ("system", "zones", "a", "floor", "area"),
        ("plant", "system", "zones", "a", "floor", "area"),
    ]
    for path in paths:
        put(content, path, "2 units")
    new = rewritten(toml_text(tmp_path / "case.toml"), content, dict.fromkeys(paths, "one\nline"))
    assert tomllib.loads(new) == content
    assert new.count("# mine") == 1 and new.count("one line") == 3


def test_paths_lead_to_the_same_files_through_a_link(tmp_path):
    for folder in ("cases", "far/away"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "out").symlink_to(tmp_path / "far" / "away")
    content = {
        "system": {"pipes": "net\\pipes.csv"},
        "inputs": {"price": {"file": str(tmp_path / "p.csv")}, "heat_demands": {"file": "3 kW"}},
        "plant": {"file": "../plant.py"},
        "fit": {"file": "log.csv", "measured": {"a": {"file": "a.csv"}}},
    }
    new = moved(content, tmp_path / "cases", tmp_path / "out")
    assert new["inputs"] == content["inputs"] and new["plant"]["file"] == "../../plant.py"
    assert new["system"]["pipes"] == "../../cases/net/pipes.csv"
    assert new["fit"]["measured"]["a"]["file"] == "../../cases/a.csv"


def test_bounds_take_the_unit_of_the_value():
    system = {
        "kind": "district_heating",
        "pipes": "",
        "plants": {},
        "return_temperature": "86 degF",
    }
    bounds = {"return_temperature": ["20 degC", "313.15 K"], "temperature_drop": ["9 degF", "30 K"]}
    level, drop = keys_of(bounds, system)
    assert (level.lower, level.old, level.upper) == pytest.approx((68, 86, 104))
    assert level.scale * 50 + level.offset == pytest.approx(283.15)
    assert (drop.lower, drop.upper, drop.unit, drop.offset) == (5, 30, "K", 0)
