import doctest
import re
import shutil
from importlib import import_module
from pathlib import Path

import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from thermohydraulic_mpc import EXAMPLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PACKAGE = Path(th.__file__).parent


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


# test_tutorials.py follows the pages that have a reader write files, with their commands.
@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if examples(page, "python") and "<!-- write" not in page.read_text("utf-8")
    ],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page, "python")), page.name, "exec"), {"__name__": "example"})


def test_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        assert "```python" not in source, f"{path}: write an example after >>>, so that it runs"
        if ">>> " in source:
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            outcome = doctest.testmod(module, extraglobs={"th": th, "pyo": pyo}, verbose=False)
            assert outcome.attempted and not outcome.failed, path


def test_example_cases_run(tmp_path, no_report):
    shutil.copy(EXAMPLES / "synthetic_winter.csv", tmp_path)
    (tmp_path / "case.toml").write_text(examples(ROOT / "docs" / "cases.md", "toml")[0])
    for path in (tmp_path / "case.toml", *(ROOT / "data").glob("*.toml")):
        summary = th.run_case(th.Case(path, {"time.steps": 2}), tmp_path / path.stem)
        assert summary["fallback_steps"] == 0


def test_every_export_is_documented_and_every_link_resolves():
    guides = [page for page in PAGES if page.parent.name != "reference"]
    text = "".join(page.read_text(encoding="utf-8") for page in guides)
    assert [name for name in th.__all__ if not re.search(rf"\b{name}\b", text)] == []
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
