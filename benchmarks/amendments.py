"""What does an amendment that follows the results do to the error rate? Prints the table of
docs/methods/amendments.md, and exits 1 if one that ignores them misses its target.

python -m benchmarks.amendments [--replicates 100000]

Each trial is run once under every amendment that it might get, and counts under the one that its
own interim chooses. No arm has any effect.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from math import sqrt

import numpy as np

from app.stats.arrays import Flags, Floats, Integers
from app.stats.core.effect import every_effect
from app.stats.core.scored_population import make_population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import run_trials
from app.stats.simulation.summary import report_without_looks
from benchmarks.targets import Figure, Row, finish, print_table

Choice = Callable[[Floats], Integers]
"""Which amendment each trial gets, from its (comparison, batch) z values at the interim."""

_BATCH, _SD = 4_000, 12
_TIMINGS = {"at once": (0, 0, 2), "at six months": (6, 0.5, 4)}
"""The months to the outcome, its lag, and the stage after which the trial is amended."""
_PROMISING, _CONVINCING = 1.0, 1.5


def design_of(arms: int) -> Design:
    return Design.checked(
        {
            "arms": [f"arm {number}" for number in range(arms)],
            "outcome": {"type": "continuous", "better": "higher"},
            "stages": [60] * 5,
            "follow_up_stages": 2,
            "allocation": {"method": "robust", "assignment": "balanced"},
        }
    )


def error_rates(
    designs: Sequence[Design], choose: Choice, timing: str, replicates: int, *, blind: bool = False
) -> dict[str, Figure]:
    after, lag, stage = _TIMINGS[timing]
    scenario = Scenario.checked(
        {
            "arms": {arm: {"mean": 50, "sd": _SD} for arm in designs[0].arms},
            "recruitment_per_month": 20,
            "outcome_after_months": after,
            "reporting_lag_months": lag,
            "dropout": 0.15,
        }
    )
    found = np.hstack(
        [
            _chosen_trials(design, scenario, stage, lambda z, at=at: choose(z) == at, seed)
            for seed in range(-(-replicates // _BATCH))
            for at, design in enumerate(designs)
        ]
    )
    names = "any false finding", "a false benefit", "the same, by own interval", "bias, in SDs"
    most = (0.055, 0.028, np.inf, np.inf) if blind else (np.inf,) * 4
    return {
        name: Figure(values.mean(), values.std() / sqrt(len(values)), high=high)
        for name, values, high in zip(names, found, most, strict=True)
    }


def _chosen_trials(
    design: Design, scenario: Scenario, stage: int, is_chosen: Callable[..., Flags], seed: int
) -> Floats:
    method, chosen = method_for(design), []

    def watch(tally: Tally) -> None:
        if tally.stage == stage:
            z = every_effect(design, method.analyse(design, tally)).z()
            chosen.append(is_chosen(z.reshape(-1, _BATCH)))

    rng, population = np.random.default_rng(seed), make_population(design, scenario)
    tally = run_trials(rng, design, population, _BATCH, lambda: None, watch).tally
    reported = report_without_looks(design, method.analyse(design, tally))
    lower, upper, own, estimate = (
        x.reshape(-1, _BATCH)
        for x in (*reported.simultaneous, reported.limits[0], reported.estimate)
    )
    kept = [arm - 1 for arm in design.open_arms(design.horizon)[1:]]
    figures = [
        ((lower > 0) | (upper < 0)).any(axis=0),
        (lower > 0).any(axis=0),
        (own[kept] > 0).any(axis=0),
        estimate[kept].mean(axis=0) / _SD,
    ]
    return np.array(figures, np.float64)[:, chosen[0]]


def rows(replicates: int, timings: Sequence[str] = tuple(_TIMINGS)) -> Iterator[Row]:
    def first(z: Floats) -> Integers:
        return np.zeros(z.shape[-1], np.intp)

    def promising(z: Floats) -> Integers:
        return np.array((z[0] > _PROMISING) & (z[0] < 2), np.intp)

    def unconvincing(z: Floats) -> Integers:
        return np.array(z[0] < _CONVINCING, np.intp)

    for timing in timings:
        for arms in 3, 4:
            design, stage = design_of(arms), _TIMINGS[timing][2]
            drops = [design.changed(dropped_after={arm: stage}) for arm in design.arms[1:]]
            cases: dict[str, tuple[list[Design], Choice]] = {
                "no amendment": ([design], first),
                "an arm dropped blindly": (drops[:1], first),
                "the worst arm dropped": (drops, lambda z: z.argmin(axis=0)),
            }
            if arms > 3:
                alone = [
                    design.changed(dropped_after={x: stage for x in design.arms[1:] if x != best})
                    for best in design.arms[1:]
                ]
                cases["all but the best dropped"] = alone, lambda z: z.argmax(axis=0)
            for name, (designs, choose) in cases.items():
                figures = error_rates(designs, choose, timing, replicates, blind=choose is first)
                yield f"{arms} arms, outcome {timing}, {name}", figures
        design = design_of(2)
        doubled = design.changed(stages=design.stages * 2)
        for name, figures in {
            "doubled blindly": error_rates([doubled], first, timing, replicates, blind=True),
            "doubled if promising": error_rates([design, doubled], promising, timing, replicates),
            "doubled unless convincing": error_rates(
                [design, doubled], unconvincing, timing, replicates
            ),
        }.items():
            yield f"2 arms, outcome {timing}, {name}", figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100_000)
    misses = print_table("amendments", rows(parser.parse_args().replicates))
    finish(misses)


if __name__ == "__main__":
    main()
