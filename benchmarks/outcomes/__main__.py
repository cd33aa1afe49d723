"""Prints the tables of docs/methods/validity-outcomes.md, and exits 1 on a miss.

python -m benchmarks.outcomes [--replicates 20000] [--part NAME]
"""

from benchmarks.outcomes import validity
from benchmarks.outcomes.memory import simulation_memory
from benchmarks.outcomes.sizes import sizes
from benchmarks.targets import run_parts

if __name__ == "__main__":
    run_parts(
        __doc__,
        lambda replicates: {
            "coverage": validity.coverage(replicates),
            "small": validity.small_trials(replicates),
            "false-findings": validity.false_findings(replicates),
            "postponed": validity.postponed_deaths(replicates),
            "sizes": sizes(replicates),
            "memory": simulation_memory(),
        },
    )
