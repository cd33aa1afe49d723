"""Prints the tables of docs/methods/checks.md and stopping.md, and exits 1 on a miss.

python -m benchmarks.checks [PART ...] [--scale 0.1]
"""

import argparse

from benchmarks.checks.early_events import early_events
from benchmarks.checks.reports import checks, delay_dependence, risk_ratios
from benchmarks.checks.rerandomization import rerandomization
from benchmarks.checks.stopping import stopping_coverage, stopping_elsewhere, stopping_level
from benchmarks.targets import finish, print_table

PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        checks,
        delay_dependence,
        risk_ratios,
        stopping_level,
        stopping_elsewhere,
        stopping_coverage,
        early_events,
        rerandomization,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="of the usual replicates")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    misses = []
    for name in options.parts or PARTS:
        misses += print_table(name, PARTS[name](options.scale))
    finish(misses)


if __name__ == "__main__":
    main()
