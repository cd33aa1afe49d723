"""The numbers that are written in the robust method's source, and what happens if one is changed.

No set of cases can notice every one, since a tolerance or a guard moves a result only rarely. So
the numbers themselves are pinned too, in `robust_v1_constants.json`.

`python -m tests.frozen.constants [PATH ...]` changes each in turn, in memory, and says which the
pinned cases do not notice. It takes some minutes, and needs a system that can fork.
"""

import ast
import json
import os
import signal
import sys
import warnings
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import SourceFileLoader

from tests.frozen.release import HERE
from tests.support.data import ROOT

STATS = ROOT / "app" / "stats"
SOURCES = [
    "methods/robust_v1/*.py",
    "methods/shared/aims.py",
    "methods/shared/effect_measures.py",
    "methods/shared/projection.py",
    "methods/shared/score_tests.py",
    "methods/shared/tipping_point.py",
    "assignment/balanced.py",
    "assignment/blocks.py",
    "assignment/interface.py",
    "assignment/minimization.py",
    "stopping/boundaries.py",
    "stopping/final_look.py",
    "stopping/inference.py",
    "stopping/normal_chance.py",
    "stopping/paths.py",
    "stopping/rule.py",
    "core/baseline_sums.py",
    "core/dunnett.py",
    "core/effect.py",
    "core/student.py",
    "measures/risk_difference.py",
]

# The whole numbers that these take name an axis or a position, and are no part of a formula.
_TAKE_AN_AXIS = {
    "total",
    "swapaxes",
    "moveaxis",
    "transpose",
    "reshape",
    "slice",
    "enumerate",
    "roll",
    "take_along_axis",
}
_ESTIMATES_OF_WORK = {"fitting_cost"}
_IMPORTED_AFRESH = ("app.stats.", "app.features", "tests.frozen.robust_numbers")
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Constant:
    file: str
    line: int
    column: int
    value: int | float

    @property
    def changed(self):
        """Move a count by 1, a tolerance tenfold, and any other number by a twentieth."""
        if isinstance(self.value, int) or self.value == 0:
            return self.value + 1
        if 1e-3 < self.value < 1e3:
            return self.value * 0.95
        return self.value * 10


def constants_in(pattern):
    return [
        Constant(path.relative_to(STATS).as_posix(), node.lineno, node.col_offset, node.value)
        for path in sorted(STATS.glob(pattern))
        for node in _numbers_under(ast.parse(path.read_text("utf-8")))
    ]


def as_written():
    """Give each file's numbers, in the order in which they stand."""
    by_file = {}
    for pattern in SOURCES:
        for constant in constants_in(pattern):
            by_file.setdefault(constant.file, []).append(constant.value)
    return by_file


def as_released():
    return json.loads((HERE / "robust_v1_constants.json").read_text())


def _numbers_under(node):
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield node
    for child in _parts_with_formulas(node):
        yield from _numbers_under(child)


def _parts_with_formulas(node):
    if isinstance(node, ast.FunctionDef) and node.name in _ESTIMATES_OF_WORK:
        return []
    if isinstance(node, ast.keyword) and node.arg == "axis":
        return []
    if isinstance(node, ast.Subscript):
        return [node.value]
    if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in _TAKE_AN_AXIS:
        formulas = [x for x in node.args if not isinstance(x, ast.Constant | ast.Tuple)]
        return [node.func, *(x for x in formulas if not _is_negative_number(x))]
    return ast.iter_child_nodes(node)


def _is_negative_number(node):
    return isinstance(node, ast.UnaryOp) and isinstance(node.operand, ast.Constant)


def _load_with(constant):
    """Have the constant's module compiled with the changed value when it is imported."""
    path = STATS / constant.file
    tree = ast.parse(path.read_text("utf-8"))
    for node in _numbers_under(tree):
        if (node.lineno, node.col_offset) == (constant.line, constant.column):
            node.value = constant.changed
    usual = SourceFileLoader.get_code

    def get_code(loader, name):
        if loader.path == str(path):
            return compile(tree, path, "exec")
        return usual(loader, name)

    SourceFileLoader.get_code = get_code


def _cases_still_hold():
    pin = import_module("tests.frozen.robust_numbers")
    return not any(pin.departures(old, pin.numbers(name)) for name, old in pin.pinned().items())


def is_noticed(constant):
    """Try the change in a child process. A crash or a hang would fail the tests too."""
    child = os.fork()
    if child == 0:
        holds = False
        try:
            signal.alarm(_PATIENCE_SECONDS)
            warnings.simplefilter("ignore")
            _load_with(constant)
            holds = _cases_still_hold()
        finally:
            os._exit(0 if holds else 1)
    return os.waitpid(child, 0)[1] != 0


def main(patterns):
    if not _cases_still_hold():
        sys.exit("The pinned cases fail with nothing changed.")
    # Each child imports these afresh, and keeps the libraries that are loaded by now.
    for name in list(sys.modules):
        if name.startswith(_IMPORTED_AFRESH) and not name.startswith("app.stats.design"):
            del sys.modules[name]
    constants = [constant for pattern in patterns for constant in constants_in(pattern)]
    missed = 0
    for constant in constants:
        if not is_noticed(constant):
            missed += 1
            print(f"{constant.file}:{constant.line}:{constant.column} {constant.value}", flush=True)
    print(f"The cases notice {len(constants) - missed} of {len(constants)} changes.")


if __name__ == "__main__":
    main(sys.argv[1:] or SOURCES)
