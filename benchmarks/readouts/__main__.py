"""Prints the tables of docs/methods/readouts.md, and exits 1 on a miss.

python -m benchmarks.readouts [--replicates 20000] [--part NAME]
"""

from benchmarks.readouts import validity
from benchmarks.readouts.speed import simulation_speed
from benchmarks.targets import run_parts

if __name__ == "__main__":
    run_parts(
        __doc__,
        lambda replicates: {
            "gains": validity.gains(replicates),
            "coverage": validity.coverage(replicates),
            "false-findings": validity.false_findings(replicates),
            "speed": simulation_speed(),
        },
    )
