"""Follows each tutorial as it is written, in an empty folder, and checks what its text claims.

A block of `sh` or `python` is run, and a block of `text` after it is what that printed. A comment
on the line before a block says what else a reader does with it:

    <!-- write NAME -->     saves it as this file
    <!-- append to NAME --> adds it to the end of the file
    <!-- tables of NAME --> replaces these tables of a TOML file
    <!-- refused -->        runs a command that ends with the status for bad input
    <!-- not run: WHY -->   leaves it
"""

import contextlib
import io
import json
import os
import re
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import tomlkit
from click.testing import CliRunner

from thermohydraulic_mpc.cli import main
from thermohydraulic_mpc.cli.failures import BAD_INPUT

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
DECIMAL = re.compile(r"(-?\d+\.\d+)")
# Optima vary a little with a machine's rounding.
SHARE_OF_A_FIGURE = 0.03


def is_quoted(quote, printed):
    """Whether it has the same words and nearly the same decimals. `...` stands for any text."""
    parts = DECIMAL.split(" ".join(quote.split()))
    words = [".*?".join(map(re.escape, re.split(r" ?\.\.\. ?", part))) for part in parts[::2]]
    found = re.fullmatch(DECIMAL.pattern.join(words), " ".join(printed.split()))
    return bool(found) and all(map(_is_near, parts[1::2], found.groups()))


def _is_near(quoted, printed):
    last_digit = 10.0 ** -len(quoted.partition(".")[2])
    return float(printed) == pytest.approx(
        float(quoted), rel=SHARE_OF_A_FIGURE, abs=1.5 * last_digit
    )


class Reader:
    """Does what a page says. `names` are those of its Python session."""

    def __init__(self):
        self.names = {"__name__": "tutorial"}
        self.printed = ""

    def follow(self, page):
        text = (DOCS / page).read_text(encoding="utf-8")
        blocks = BLOCK.findall(text)
        assert 2 * len(blocks) == text.count("```"), "a block was not recognised"
        for note, language, block in blocks:
            self._do(note, language, block)
        return self.names

    def _do(self, note, language, block):
        match note.split(), language:
            case ["write", name], _:
                Path(name).write_text(block, encoding="utf-8")
            case ["append", "to", name], _:
                with Path(name).open("a", encoding="utf-8") as file:
                    file.write(f"\n{block}")
            case ["tables", "of", name], "toml":
                case = tomlkit.parse(Path(name).read_text(encoding="utf-8")).unwrap()
                case.update(tomlkit.parse(block).unwrap())
                Path(name).write_text(tomlkit.dumps(case), encoding="utf-8")
            case ["not", "run:", *_], _:
                pass
            case [] | ["refused"], "sh":
                status = BAD_INPUT if note else 0
                self.printed = "".join(self._run(line, status) for line in block.splitlines())
            case [], "python":
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    exec(compile(block, "tutorial", "exec"), self.names)
                self.printed = printed.getvalue()
            case [], "text":
                assert is_quoted(block, self.printed), f"quoted:\n{block}printed:\n{self.printed}"
            case _:
                pytest.fail(f"Nothing says what to do with this block:\n{block}")

    def _run(self, line, status):
        match shlex.split(line):
            case ["mkdir", folder]:
                Path(folder).mkdir()
            case ["cd", folder]:
                os.chdir(folder)
            case ["thmpc", *arguments]:
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert result.exit_code == status, result.output
                return result.stderr if status else result.stdout
            case _:
                pytest.fail(f"Unknown command: {line}")
        return ""


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # As in a session that is started in the reader's folder.
    monkeypatch.syspath_prepend("")
    # A process for each run would spend longer on its imports than on the run.
    monkeypatch.setattr(
        "thermohydraulic_mpc.cases.sweeps.executors.OwnProcesses", lambda _: ThreadPoolExecutor(1)
    )
    yield Reader()
    sys.modules.pop("pool", None)


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("48 steps cost  2.03 EUR.\nSee the report.", True),
        ("48 steps cost 2.20 EUR. See the report.", False),
        ("47 steps cost 2.00 EUR. See the report.", False),
        ("48 steps cost 2.00 GBP. See the report.", False),
        ("48 steps cost 2.00 EUR. See the report. It failed.", False),
    ],
)
def test_a_quote_may_differ_only_by_rounding(printed, agrees):
    assert is_quoted("48 steps cost 2.00 EUR. ... report.", printed) == agrees


def test_my_house(reader, no_report):
    reader.follow("tutorials/my-house.md")
    first, second = summary_in("first"), summary_in("second")
    assert first["max_violation_k"] < 0.05 and not first["plant_is_model"]
    assert 0 < first["saving_eur"] < first["thermostat_cost_eur"] - first["cost_eur"]
    assert second["cost_eur"] > first["cost_eur"]


def test_my_network(reader, no_report):
    reader.follow("tutorials/my-network.md")
    assert summary_in("day")["max_violation_k"] < 0.3 and Path("map.png").exists()
    small, large = pd.read_csv("tanks/sweep.csv").itertuples()
    assert small.status == large.status == "done"
    # A 2 m3 tank's last charge is left to rounding, so the page quotes no stored heat.
    assert large.stored_heat_kwh < small.stored_heat_kwh - 300 < -300
    assert 0 < large.saving_eur - small.saving_eur < (small.cost_eur - large.cost_eur) / 2


def test_my_component(reader):
    names = reader.follow("tutorials/my-component.md")
    heat = names["controller"].explain().heat_price["pool.temperature"]
    assert heat.std() / heat.mean() < names["prices"].std() / names["prices"].mean() / 2
    assert "not connected" not in Path("site.svg").read_text(encoding="utf-8")
    assert summary_in("results")["max_violation_k"] < 0.05


def test_my_own_system_in_a_case(reader, no_report):
    reader.follow("own-systems.md")
    assert "arguments.mass" in reader.printed
    assert set(pd.read_csv("sizes/sweep.csv")["status"]) == {"done"}


def test_every_page_that_has_a_reader_write_files_is_followed():
    pages = (page for page in DOCS.rglob("*.md") if "<!-- write" in page.read_text("utf-8"))
    source = Path(__file__).read_text("utf-8")
    assert [page for page in pages if f'"{page.relative_to(DOCS).as_posix()}"' not in source] == []
