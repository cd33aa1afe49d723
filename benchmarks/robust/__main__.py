"""Is the robust method valid? Prints the tables of docs/methods/validity-robust.md.

It exits 1 if a target is missed.

python -m benchmarks.robust [--replicates 100000] [--workers 2] [--part NAME]
"""

import argparse

from benchmarks.cases import CASES, ROBUST_CASES
from benchmarks.robust.hard_cases import HARD_CASES
from benchmarks.robust.validity import RobustValidity
from benchmarks.targets import finish, print_table
from benchmarks.validity import SUCCESS_RATES

_SEVERAL_ARMS = [
    "three-alike",
    "three-unequal",
    "four-binary",
    "four-drift",
    "eight-arms",
    "sparse-three-arms",
]
_TWO_ARMS = ["sex", "sex-small", "binary", "skewed", "steep-drift", "baseline-value", "sparse"]
_MARGINS = {"sex": 0.3, "skewed": 0.3, "baseline-value": 0.3, "sparse": 0.3, "three-unequal": 0.3}
_MARGINS |= {"binary": 0.1, "binary-common": 0.1, "binary-drift": 0.1, "binary-rare": 0.04}
_SUBGROUPS = [
    "sex",
    "sex-small",
    "four-strata",
    "twelve-strata",
    "skewed",
    "binary",
    "binary-twelve",
]
_SUBGROUPS += ["drift-in-one", "steep-drift", "three-unequal", "four-binary", "baseline-value"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100_000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--part", action="append")
    arguments = parser.parse_args()
    validity = RobustValidity(arguments.replicates, arguments.workers)
    parts = {
        "precision": validity.precision(CASES | ROBUST_CASES),
        "hard": validity.precision(HARD_CASES),
        "rules": validity.other_rules(
            [
                "eight-sites",
                "eight-sites-unequal",
                "baseline-value",
                "three-unequal",
                "binary-drift",
            ]
        ),
        "rejections": validity.false_rejections([*_SEVERAL_ARMS, *_TWO_ARMS]),
        "failures": validity.failures(),
        "failures-null": validity.failures_without_effect(["binary", "four-binary"], SUCCESS_RATES),
        "failures-hard": validity.failures_without_effect(
            ["binary-eight", "binary-long", "binary-large"], (0.2, 0.35, 0.5)
        ),
        "margin": validity.at_the_margin(_MARGINS),
        "subgroups": validity.subgroups(_SUBGROUPS),
        "positions": validity.positions(),
    }
    if unknown := set(arguments.part or ()) - parts.keys():
        parser.error(f"There is no part {min(unknown)!r}. Choose from: {', '.join(parts)}.")
    misses = [miss for part in arguments.part or parts for miss in print_table(part, parts[part])]
    finish(misses)


if __name__ == "__main__":
    main()
