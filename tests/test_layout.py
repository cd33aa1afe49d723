"""What import-linter cannot hold of docs/architecture.md."""

import ast
import re
import tomllib
from collections import Counter

from tests.support.data import ROOT


def folders(top):
    return {path.parent.relative_to(ROOT / top) for path in (ROOT / top).rglob("*.py")}


def test_the_tests_mirror_the_package():
    strays = {str(folder) for folder in folders("tests") - folders("app")}
    assert {folder.partition("/")[0] for folder in strays} == {"frozen", "support"}


def test_no_two_public_classes_share_a_name():
    modules = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "app").rglob("*.py"))
    names = Counter(
        x.name for module in modules for x in module.body if isinstance(x, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_the_diagram_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    outer, inner = (x["layers"] for x in contracts["contracts"] if x["type"] == "layers")
    at = outer.index("stats") + 1
    enforced = [re.findall(r"\w+", layer) for layer in (*outer[:at], *inner, *outer[at:])]
    diagram = (ROOT / "docs" / "architecture.md").read_text().split("```")[1]
    rows = re.findall(r"(?m)^ {2,4}(\w\S*(?: \S+)*)", diagram)
    assert [re.findall(r"(\w+)(?:/|\.py)", row) for row in rows] == enforced
