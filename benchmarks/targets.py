"""Simulated figures against their targets, as tables."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf, sqrt
from typing import NoReturn

from app.stats.simulation.schemas import Estimate


@dataclass(frozen=True)
class Figure:
    value: float
    se: float
    low: float = -inf
    high: float = inf

    @classmethod
    def of(cls, estimate: Estimate | None, low: float = -inf, high: float = inf) -> "Figure":
        assert estimate and estimate.value is not None and estimate.se is not None
        return cls(estimate.value, estimate.se, low, high)

    @classmethod
    def share(cls, share: float, trials: int, low: float = -inf, high: float = inf) -> "Figure":
        """Of so many trials. For a mean of numbers between 0 and 1, its error is an upper bound."""
        return cls(share, sqrt(share * (1 - share) / trials), low, high)

    def holds(self, errors_allowed: float = 0) -> bool:
        margin = errors_allowed * self.se
        return self.low - margin <= self.value <= self.high + margin

    def __str__(self) -> str:
        digits = f"{self.value:.4f}" if self.se < 0.001 else f"{self.value:.3f}"
        return digits if self.holds() else f"**{digits}**"


Row = tuple[str, dict[str, Figure]]


def print_table(title: str, rows: Iterable[Row]) -> list[str]:
    """In Markdown, with misses in bold. Returns the misses."""
    misses = []
    print(f"\n{title}\n")
    for position, (name, figures) in enumerate(rows):
        if position == 0:
            print(f"| case | {' | '.join(figures)} |\n{'|---' * (len(figures) + 1)}|")
        print(f"| {name} | {' | '.join(map(str, figures.values()))} |", flush=True)
        misses += [f"{name}, {what}: {f.value:.4f}" for what, f in figures.items() if not f.holds()]
    return misses


def finish(misses: list[str]) -> NoReturn:
    print(f"\nTargets missed: {len(misses)}", *misses, sep="\n")
    raise SystemExit(bool(misses))


def run_parts(usage: str, parts_for: Callable[[int], Mapping[str, Iterable[Row]]]) -> NoReturn:
    """Print the tables that the command line asks for. `parts_for` takes the replicates."""
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("--replicates", type=int, default=20_000)
    parser.add_argument("--part", action="append")
    arguments = parser.parse_args()
    parts = parts_for(arguments.replicates)
    if unknown := set(arguments.part or ()) - parts.keys():
        parser.error(f"There is no part {min(unknown)!r}. Choose from: {', '.join(parts)}.")

    misses = []
    for part in arguments.part or parts:
        misses += print_table(part, parts[part])
    finish(misses)
