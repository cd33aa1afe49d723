"""What import-linter cannot hold of docs/architecture.md."""

import re
import tomllib

from tests.support.data import ROOT


def folders(top):
    return {path.parent.relative_to(ROOT / top) for path in (ROOT / top).rglob("*.py")}


def test_the_tests_mirror_the_package():
    strays = {str(folder) for folder in folders("tests") - folders("app")}
    assert {folder.partition("/")[0] for folder in strays} == {"frozen", "support"}


def test_the_diagram_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    outer, inner = (x["layers"] for x in contracts["contracts"] if x["type"] == "layers")
    at = outer.index("stats") + 1
    enforced = [re.findall(r"\w+", layer) for layer in (*outer[:at], *inner, *outer[at:])]
    diagram = (ROOT / "docs" / "architecture.md").read_text().split("```")[1]
    rows = re.findall(r"(?m)^ {2,4}(\w\S*(?: \S+)*)", diagram)
    assert [re.findall(r"(\w+)(?:/|\.py)", row) for row in rows] == enforced
