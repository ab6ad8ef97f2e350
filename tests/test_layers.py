"""Imports point down the table of the architecture page."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "thermohydraulic_mpc"
UPWARDS = {("components/base/component.py", "views")}


def levels():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| ((?:`\w+/`(?:, )?)+) \|", text)
    return {name: level for level, row in enumerate(rows) for name in re.findall(r"\w+", row)}


def test_the_table_names_every_package():
    assert set(levels()) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def test_imports_point_down():
    level, upwards = levels(), set()
    for path in PACKAGE.glob("*/**/*.py"):
        file = path.relative_to(PACKAGE)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(f"{PACKAGE.name}."):
                target = node.module.split(".")[1]
                if level.get(target, len(level)) < level[file.parts[0]]:
                    upwards.add((file.as_posix(), target))
    assert upwards == UPWARDS
