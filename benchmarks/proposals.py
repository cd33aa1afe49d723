"""What do the proposed designs save? Prints the table of docs/methods/proposals.md.

python -m benchmarks.proposals [--replicates 4000] [--workers 2] [--all] [EXAMPLE ...]

Each example's design and scenario are taken as they are, and a design is proposed for 90% power.
It exits 1 if a target is missed.
"""

import argparse
import time
from math import inf
from pathlib import Path

import yaml

from app.stats.simulation.proposal_schemas import Proposal
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from benchmarks.targets import finish

_EXAMPLES = Path(__file__).parent.parent / "examples"
# These are the most people that the recommended design may need, as a share of the conventional's.
_MOST_PEOPLE = {"knee": 0.9, "knee-arms": 0.75, "stroke": inf, "exacerbation": inf, "cancer": inf}
_MOST_FALSE_FINDINGS = 0.055
_MOST_SECONDS = 300
_COLUMNS = (
    "example",
    "design",
    "people: works, does not, at most",
    "against the conventional",
    "months: works, does not, at most",
    "power",
    "false findings",
    "seconds",
)


def request_for(example: str, replicates: int) -> SimulationRequest:
    plan = yaml.safe_load((_EXAMPLES / f"{example}-plan.yaml").read_text())
    request = {name: plan[name] for name in ("designs", "scenarios", "seed")}
    return SimulationRequest.checked(
        request | {"replicates": replicates, "propose": {"power": 0.9}}
    )


def row(example: str, proposal: Proposal, conventional: Proposal, seconds: float) -> str:
    people = proposal.expected_size
    months = proposal.expected_months
    cells = (
        example,
        proposal.name,
        f"{people.effect:,.0f}, {people.null:,.0f}, {proposal.size:,}",
        f"{people.mean / conventional.expected_size.mean:.3f}",
        f"{months.effect:.1f}, {months.null:.1f}, {proposal.months:.1f}",
        f"{proposal.power:.3f}",
        f"{proposal.type_one_error:.3f}",
        f"{seconds:.0f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(_MOST_PEOPLE))
    parser.add_argument("--replicates", type=int, default=4_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--all", action="store_true", help="show every proposal")
    arguments = parser.parse_args()

    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    misses = []
    for example in arguments.examples:
        started = time.monotonic()
        output = simulate(request_for(example, arguments.replicates), workers=arguments.workers)
        seconds = time.monotonic() - started

        assert output.proposals, "it was asked to propose"
        best = output.proposals[0]
        [conventional] = [proposal for proposal in output.proposals if proposal.conventional]
        for proposal in output.proposals:
            if arguments.all or proposal is best or proposal is conventional:
                print(row(example, proposal, conventional, seconds), flush=True)
            if proposal.type_one_error > _MOST_FALSE_FINDINGS:
                misses.append(f"{example}, {proposal.name}: false findings")
        if best.expected_size.mean > _MOST_PEOPLE[example] * conventional.expected_size.mean:
            misses.append(f"{example}: people")
        if seconds > _MOST_SECONDS:
            misses.append(f"{example}: seconds")
    finish(misses)


if __name__ == "__main__":
    main()
