"""How the assignment rules behave, apart from any outcome."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Chances, Floats, Integers
from app.stats.assignment.batch import BatchAssignment
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_chances
from benchmarks.cases import Raw

_SITE_SHARES = np.array([8, 6, 4, 3, 2, 2, 1, 1]) / 27
_USUAL: Raw = {"site": {"type": "site"}, "age": {"levels": ["young", "old"]}}
_MANY: Raw = {f"variable {number}": {"levels": ["no", "yes"]} for number in range(19)}
_MANY["site"] = {"type": "site"}
_BATCH = 5_000


@dataclass(frozen=True)
class RuleCase:
    design: Design
    targets: Chances

    @classmethod
    def of(cls, rule: str, *parts: int, baseline: Raw = _USUAL) -> Self:
        arms = [f"arm {number}" for number in range(len(parts))]
        ratio = {"objective": "fixed", "ratio": dict(zip(arms, parts, strict=True))}
        raw = {
            "arms": arms,
            "factors": {"sex": ["F", "M"]},
            "outcome": {"type": "binary"},
            "stages": [1],
        }
        robust = Design.checked(raw | {"baseline": baseline, "allocation": ratio})
        if rule == "dbcd":
            return cls(
                Design.checked(raw | {"allocation": {"assignment": rule}}),
                unadapted_chances(robust),
            )
        design = Design.checked(
            raw | {"baseline": baseline, "allocation": ratio | {"assignment": rule}}
        )
        return cls(design, unadapted_chances(design))

    def target_array(self, trials: int) -> Floats:
        return np.tile(np.array(self.targets)[:, None, None], (1, len(self.design.strata), trials))

    def __str__(self) -> str:
        shares = " : ".join(f"{100 * chance:.0f}" for chance in self.targets)
        many = f", {len(self.design.baseline)} variables" * (len(self.design.baseline) > 2)
        return f"{self.design.allocation.assignment}, {shares}{many}"


RULE_CASES = [
    RuleCase.of("coin", 1, 1),
    RuleCase.of("coin", 3, 2, 2),
    RuleCase.of("dbcd", 27, 73),
    *(
        RuleCase.of("balanced", *parts)
        for parts in [(1, 1), (1, 2), (1, 9), (10, 7, 7), (15, 1, 2, 2)]
    ),
    *(RuleCase.of("balanced", *parts, baseline=_MANY) for parts in [(1, 1), (1, 2), (1, 9)]),
    *(RuleCase.of("minimization", *parts) for parts in [(1, 1), (1, 2), (1, 1, 1), (3, 2, 2)]),
    RuleCase.of("minimization", 1, 2, baseline=_MANY),
    *(RuleCase.of("blocks", *parts) for parts in [(1, 1), (1, 2), (3, 2, 2)]),
]


class Newcomers(NamedTuple):
    """At eight uneven sites. All other levels are equally common."""

    stages: Integers
    strata: Integers
    baseline: Floats

    @classmethod
    def of(cls, rng: Generator, design: Design, people: int, trials: int) -> Self:
        shape = people, trials
        baseline = np.empty((len(design.baseline), *shape))
        for values, variable in zip(baseline, design.variables.variables, strict=True):
            is_site = variable.kind == "site"
            values[:] = (
                rng.choice(8, shape, p=_SITE_SHARES) if is_site else rng.integers(2, size=shape)
            )
        return cls(np.ones((people, 1), np.intp), rng.integers(2, size=shape), baseline)


def assigned(case: RuleCase, people: int, trials: int, seed: int) -> tuple[Newcomers, Integers]:
    rng = np.random.default_rng(seed)
    newcomers = Newcomers.of(rng, case.design, people, trials)
    batch = BatchAssignment(case.design, *newcomers)
    return newcomers, batch.draw(
        slice(people), case.target_array(trials), rng.random((people, trials))
    )


def position_chances(case: RuleCase, people: int, trials: int) -> Floats:
    """(position, arm): how often each got each, for a multiple of 5,000 trials."""
    arms = np.arange(len(case.targets))
    batches = (assigned(case, people, _BATCH, seed)[1] for seed in range(trials // _BATCH))
    shares: Floats = np.mean([(x[..., None] == arms).mean(axis=1) for x in batches], axis=0)
    return shares


def site_figures(case: RuleCase, people: int) -> tuple[float, float]:
    """How many people the worst site is off by, and how often a site guesses the next arm by
    naming the one that it is most short of."""
    newcomers, arms = assigned(case, people, _BATCH, seed=1)
    targets, trials = np.array(case.targets), np.arange(_BATCH)
    surplus, guessed = np.zeros((_BATCH, len(_SITE_SHARES), len(targets))), 0.0
    for sites, given in zip(
        newcomers.baseline[case.design.variables.site].astype(int), arms, strict=True
    ):
        guessed += ((targets - surplus[trials, sites]).argmax(axis=1) == given).mean() / people
        surplus[trials, sites] += np.eye(len(targets))[given] - targets
    return float(np.abs(surplus).max(axis=(1, 2)).mean()), guessed
