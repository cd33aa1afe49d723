"""What import-linter cannot hold of docs/reference/architecture.md."""

import ast
import re
import tomllib

from tests.support.data import ROOT


def folders(top):
    return {path.parent.relative_to(ROOT / top) for path in (ROOT / top).rglob("*.py")}


def test_the_tests_mirror_the_package():
    strays = {str(folder) for folder in folders("tests") - folders("app")}
    assert {folder.partition("/")[0] for folder in strays} == {"client", "frozen", "support"}


def test_the_diagram_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    outer, inner = (x["layers"] for x in contracts["contracts"] if x["type"] == "layers")
    at = outer.index("stats") + 1
    enforced = [re.findall(r"\w+", layer) for layer in (*outer[:at], *inner, *outer[at:])]
    diagram = (ROOT / "docs/reference/architecture.md").read_text().split("```")[1]
    rows = re.findall(r"(?m)^ {2,4}(\w\S*(?: \S+)*)", diagram)
    assert [re.findall(r"(\w+)(?:/|\.py)", row) for row in rows] == enforced


def test_no_line_packs_several_assignments_or_multiplies_text_by_a_condition():
    puzzles = []
    for path in (ROOT / "app").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if packs_assignments(node) or multiplies_by_a_condition(node):
                puzzles.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert puzzles == []


def packs_assignments(node):
    if not isinstance(node, ast.Assign):
        return False
    is_unpacked = isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    return is_unpacked or len(node.targets) > 1


def multiplies_by_a_condition(node):
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    is_text = isinstance(getattr(node.left, "value", None), str)
    is_sequence = is_text or isinstance(node.left, ast.List | ast.JoinedStr)
    return is_sequence and isinstance(node.right, ast.Compare | ast.BoolOp | ast.UnaryOp)
