"""Prints the tables of docs/validity-outcomes.md, and exits 1 on a miss.

python -m benchmarks.outcomes [--replicates 20000] [--part NAME]
"""

import argparse

from benchmarks.outcomes import validity
from benchmarks.outcomes.sizes import sizes
from benchmarks.outcomes.speed import simulation_speed
from benchmarks.targets import finish, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20_000)
    parser.add_argument("--part", action="append")
    arguments = parser.parse_args()

    parts = {
        "coverage": validity.coverage(arguments.replicates),
        "small": validity.small_trials(arguments.replicates),
        "false-findings": validity.false_findings(arguments.replicates),
        "postponed": validity.postponed_deaths(arguments.replicates),
        "sizes": sizes(arguments.replicates),
        "speed": simulation_speed(),
    }
    if unknown := set(arguments.part or ()) - parts.keys():
        parser.error(f"There is no part {min(unknown)!r}. Choose from: {', '.join(parts)}.")
    misses = []
    for part in arguments.part or parts:
        misses += print_table(part, parts[part])
    finish(misses)


if __name__ == "__main__":
    main()
