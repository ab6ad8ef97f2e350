import re
import shutil
from pathlib import Path

import pytest

import thermohydraulic_mpc as th
from thermohydraulic_mpc import EXAMPLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page, "python")), page.name, "exec"), {"__name__": "example"})


def test_example_cases_run(tmp_path):
    shutil.copy(EXAMPLES / "synthetic_winter.csv", tmp_path)
    (tmp_path / "case.toml").write_text(examples(ROOT / "docs" / "cases.md", "toml")[0])
    for path in (tmp_path / "case.toml", *(ROOT / "data").glob("*.toml")):
        summary = th.run_case(th.Case(path, {"time.steps": 2}), tmp_path / path.stem)
        assert summary["fallback_steps"] == 0


def test_every_export_is_documented_and_every_link_resolves():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in th.__all__ if not re.search(rf"\b{name}\b", text)] == []
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
