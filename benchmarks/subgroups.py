"""Do the subgroups' intervals and tests of interaction hold in a trial like the 300-person example?
Prints the subgroups table of docs/methods/checks.md, and exits 1 on a miss.

python -m benchmarks.subgroups [--replicates 10000]
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.subgroups import subgroup_analyses
from benchmarks.targets import Figure, Row, finish, print_table

_SITES = np.array([0.26, 0.2, 0.15, 0.12, 0.1, 0.08, 0.06, 0.03])
_PEOPLE, _STAGES = 300, 5


def _design(kind: str) -> Design:
    return Design.checked(
        {
            "arms": ["usual", "new"],
            "factors": {"sex": ["F", "M"]},
            "baseline": {
                "age": {"levels": ["young", "old"]},
                "pain": {"type": "number"},
                "site": {"type": "site"},
            },
            "outcome": {"type": kind},
            "stages": [_PEOPLE // _STAGES] * _STAGES,
        }
    )


def _records(rng: np.random.Generator, design: Design, effect: float, *, leaning: bool) -> Records:
    """Every variable and the stage move the outcome, and the effect is the same for everyone."""
    stage = np.repeat(np.arange(1, _STAGES + 1), design.stages)
    sex, age = rng.integers(2, size=(2, _PEOPLE))
    pain, site = rng.normal(size=_PEOPLE), 1 + rng.choice(len(_SITES), _PEOPLE, p=_SITES)
    arm = (rng.random(_PEOPLE) < 0.5 + leaning * (stage > 2) * (0.4 * sex - 0.2)).astype(np.intp)
    shift = 0.3 * (sex + age + site % 2) + 0.1 * stage + 0.5 * np.tanh(pain)
    value = rng.normal(shift + effect * arm, 1 + leaning * arm)
    if design.outcome.type == "binary":
        value = 1.0 * (rng.random(_PEOPLE) < 0.25 + 0.15 * shift + effect * arm)
    delay = np.where(rng.random(_PEOPLE) < 0.15, np.nan, 0)
    return Records(stage, arm, sex, value + delay, delay, np.array([age, pain, site], np.float64))


def rows(replicates: int) -> Iterator[Row]:
    cases = {
        "continuous": ("continuous", 0.3, False),
        "continuous, unequal SDs and shares": ("continuous", 0.3, True),
        "binary": ("binary", 0.15, False),
    }
    for name, (kind, effect, leaning) in cases.items():
        design, rng = _design(kind), np.random.default_rng(1)
        found = defaultdict[str, list[bool]](list)
        for _ in range(replicates):
            records = _records(rng, design, effect, leaning=leaning)
            for analysis in subgroup_analyses(design, records, list("ABCDEFGH")):
                p_value = analysis.interactions[0].p_value
                found[analysis.variable].append(p_value is not None and p_value < 0.05)
                limits = (x.effects[0].limits for x in analysis.subgroups)
                covered = "coverage, sites" if analysis.variable == "site" else "coverage, others"
                found[covered] += [x[0] <= effect <= x[1] for x in limits if x]
        yield name, {what: _figure(what, found[what]) for what in sorted(found, key=len)}


def _figure(what: str, happened: list[bool]) -> Figure:
    bounds = {"low": 0.935} if "coverage" in what else {"high": 0.06}
    return Figure.share(float(np.mean(happened)), len(happened), **bounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    misses = print_table("subgroups", rows(parser.parse_args().replicates))
    finish(misses)


if __name__ == "__main__":
    main()
